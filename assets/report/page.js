const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { run, pictures } = data;

/** @type {(table: Element, rows: string[][]) => void} */
function fill(table, rows) {
  for (const [name, value] of rows) {
    const row = add(table, "tr");
    add(row, "th", { scope: "row" }, name);
    add(row, "td", {}, value);
  }
}

/** @type {() => void} */
function describe() {
  const reasons = { steady: ": steady", wall_time: ": out of wall time" };
  const count = (number) => number.toLocaleString("en");
  const [seconds, tries] = [run.stepping_seconds, run.steps + run.rejected_steps];
  document.title = `${data.name} – spinodal`;
  byId("name").textContent = data.name;
  byId("status").textContent = run.status + (reasons[run.stop_reason] ?? "");
  byId("status").className = run.status;
  byId("summary").textContent =
    `${data.equation.name} on ${data.grid}, ${count(run.steps)} steps to t = ${short(run.time, 6)}`;
  byId("error").textContent = run.error ?? "";
  byId("error").hidden = !run.error;
  byId("equation").textContent = data.equation.formula;
  fill(byId("config"), data.config);
  const speeds = [
    ["Per step", `${short((1e3 * seconds) / tries, 3)} ms`],
    ...(data.cells ? [["Speed", `${short((data.cells * tries) / seconds / 1e6, 3)} million cells/s`]] : []),
  ];
  fill(byId("speed"), [
    ["Device", run.device],
    ["Back end", `${run.backend}, ${run.precision}`],
    ["Steps", count(run.steps) + (run.rejected_steps ? `, and ${count(run.rejected_steps)} rejected` : "")],
    ["Stepping time", `${short(seconds, 3)} s`],
    ...(tries > 0 && seconds > 0 ? speeds : []),
    ["Memory", `${short(run.device_bytes / 1e6, 3)} MB`],
    ["Dispatches per step", String(run.dispatches_per_step)],
    ...Object.entries(run.results).map(([name, value]) => [name, JSON.stringify(value)]),
    ["Version", `spinodal ${run.version}`],
  ]);
}

/** @type {() => Chart[]} */
function charts() {
  const curve = (name) => {
    const [time, column] = [data.columns.indexOf("time"), data.columns.indexOf(name)];
    // The first columns are those of the first field.
    const label = data.fields.length > 1 && /^(mean|min|max)$/.test(name) ? `${name}_${data.fields[0]}` : name;
    return { name: label, points: data.rows.map((row) => [row[time], row[column]]).filter((point) => point.every(Number.isFinite)) };
  };
  const unused = new Set(data.columns);
  const chart = (title, pattern, options = {}) => {
    const names = [...unused].filter((name) => pattern.test(name));
    names.forEach((name) => unused.delete(name));
    return { title, x: "time", curves: names.map(curve), ...options };
  };
  ["step", "time", "length_scale"].forEach((name) => unused.delete(name));
  const steps = curve("dt").points.map((point) => point[1]);
  const last = (name) => curve(name).points.at(-1)?.[1];
  const margin = 1e-4 * (last("max") - last("min"));
  const known = [
    chart("Energy", /^(modified_)?energy$/),
    { title: "Domain length", x: "time", logX: true, logY: true, curves: data.lengths },
    // Without a margin, the rounding errors of a conserved mean would fill the plot.
    chart("Mean", /^mean(_|$)/, { includes: [last("mean") - margin, last("mean") + margin] }),
    chart("Step size", /^dt$/, { logY: Math.max(...steps) > 10 * Math.min(...steps) }),
    chart("Extremes", /^(min|max)(_|$)/),
    { title: "Structure factor", x: "k", logX: true, logY: true, curves: data.structure },
    chart("Volume fraction", /^volume_fraction$/),
    chart("Interface area", /^interface_area$/),
    chart("Error", /^error_/, { logY: true }),
    chart("Distance from equilibrium", /^(residual|incompressibility)$/, { logY: true }),
    chart("Probes", /^probe_/),
    chart("Moments", /^moment_/),
  ];
  return [...known, ...[...unused].map((name) => ({ title: name, x: "time", curves: [curve(name)] }))];
}

const slider = byId("slider");
const figures = charts().map((chart) => [add(byId("charts"), "figure"), chart]);
let player = null;

/** @type {() => void} */
function show() {
  const picture = pictures[slider.valueAsNumber];
  if (picture) {
    const { index, step, time } = picture.frame;
    const part = pictures.length < data.frame_count ? ` (showing ${pictures.length} of ${data.frame_count} frames)` : "";
    byId("picture").src = `data:image/png;base64,${picture.png}`;
    byId("picture").alt = `The field at t = ${short(time, 6)}`;
    byId("caption").textContent = `Frame ${index}, step ${step}, t = ${short(time, 6)}${part}`;
  }
  for (const [figure, chart] of figures) draw(figure, chart, picture?.frame.time);
}

/** @type {() => void} */
function togglePlay() {
  const advance = () => {
    slider.value = (slider.valueAsNumber + 1) % pictures.length;
    show();
  };
  player = player ? clearInterval(player) : setInterval(advance, Math.max(80, Math.min(400, 5000 / pictures.length)));
  byId("play").textContent = player ? "Pause" : "Play";
}

describe();
byId("viewer").hidden = pictures.length === 0;
slider.max = slider.value = Math.max(pictures.length - 1, 0);
slider.addEventListener("input", show);
byId("play").addEventListener("click", togglePlay);
addEventListener("resize", show);
show();

// Follow a running run, unless the reader is looking at its past.
if (run.status === "running") setInterval(() => player || slider.value !== slider.max || location.reload(), 10000);
