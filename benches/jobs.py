#!/usr/bin/env python3
"""Time and weigh whole jobs, and print a line for each figure.

Build first, with `cargo build --release`. It needs Linux.
"""

import argparse
import csv
import itertools
import json
import math
import os
import random
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARY = ROOT / "target/release/spinodal"
ROUNDS = 3
BACKENDS = ("cpu", "gpu")
CONFIG = """
model.equation = "cahn-hilliard"
initial.phi = "0.05*noise"
time = { scheme = "sbdf1", dt = 0.1 }
"""
NO_OUTPUT = ["output.formats=[]", "output.frames=1", "output.series_every=1000000"]


def cube(side: int) -> str:
    return f"grid.cells = {[side] * 3}{CONFIG}"


def command(binary: Path, folder: Path, config: str, backend: str, settings: list[str]) -> list[str]:
    (folder / "job.toml").write_text(config)
    sets = [f"--set={setting}" for setting in settings]
    where = [str(folder / "job.toml"), "--out", str(folder / "out"), "--overwrite"]
    return [str(binary), "run", *where, "--quiet", "--backend", backend, *sets]


def record(folder: Path) -> Any:
    return json.loads((folder / "out/run.json").read_text())


def last(folder: Path, column: str) -> float:
    with (folder / "out/series.csv").open() as series:
        return float(list(csv.DictReader(series))[-1][column])


@dataclass
class Cost:
    seconds: float
    peak_bytes: int


def cost(binary: Path, folder: Path, config: str, backend: str, settings: list[str]) -> Cost:
    """The stepping time and the peak memory of a run without output."""
    arguments = command(binary, folder, config, backend, [*NO_OUTPUT, *settings])
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, binary, arguments), 0)
    if status != 0:
        raise SystemExit(f"failed: {' '.join(arguments)}")
    return Cost(record(folder)["stepping_seconds"], 1024 * usage.ru_maxrss)


def compare(binary: Path, folder: Path, config: str, backend: str, one: list[str], other: list[str]) -> str:
    """The time and the memory with `one` set of keys, over those with the `other`, as medians of paired runs."""
    pairs = [[cost(binary, folder, config, backend, keys) for keys in (one, other)] for _ in range(ROUNDS)]
    seconds = median(first.seconds / second.seconds for first, second in pairs)
    peak = median(first.peak_bytes / second.peak_bytes for first, second in pairs)
    return f"on the {backend}: {seconds:.2f} times the time, and {peak:.2f} times the memory"


def first_step(binary: Path, folder: Path) -> None:
    """Until the run has its first row, with none of its kernels in Mesa's cache."""
    for side in (251, 512):
        series = folder / "out/series.csv"
        series.unlink(missing_ok=True)
        cold = os.environ | {"MESA_SHADER_CACHE_DIR": str(folder / f"cache-{side}")}
        started = time.perf_counter()
        one_step = command(binary, folder, cube(side), "gpu", [*NO_OUTPUT, "time.steps=1"])
        with subprocess.Popen(one_step, env=cold) as run:
            while run.poll() is None and not series.exists():
                time.sleep(0.05)
            print(f"to the first step at {side}^3: {time.perf_counter() - started:.1f} s", flush=True)


def coarsening(binary: Path, folder: Path) -> None:
    """96^3 from noise to t = 5000. The first run stands for a converged one."""
    runs = [("etdrk4", 5e-5), ("sbdf2", 1e-4), ("sbdf2", 1e-3), ("sbdf2", 1e-2)]
    converged = None
    for scheme, tolerance in runs:
        settings = [*NO_OUTPUT, "time.end=5000", f"time.scheme={scheme}", f"time.tolerance={tolerance}"]
        subprocess.run(command(binary, folder, cube(96), "cpu", settings), check=True)
        energy = last(folder, "energy")
        converged = converged or energy
        seconds, steps = record(folder)["stepping_seconds"], record(folder)["steps"]
        off = energy / converged - 1
        print(f"{scheme} at {tolerance:g}: {steps} steps in {seconds:.1f} s, energy {off:+.2%} off", flush=True)


def random_foam() -> str:
    """A periodic solid that fills 40% of 64^3 cells: a sum of waves about 18 cells long, cut at a level."""
    draw = random.Random(1)
    counts = range(-4, 5)
    waves = [wave for wave in itertools.product(counts, repeat=3) if wave > (0, 0, 0) and 3 < math.hypot(*wave) < 4]
    terms = [f"cos(pi*({i}*x + {j}*y + {k}*z)/32 + {draw.uniform(0, math.tau):.3f})" for i, j, k in waves]
    return f"{' + '.join(terms)} > {0.253 * math.sqrt(len(terms) / 2):.3f}"


def foam(binary: Path, folder: Path) -> None:
    """A mixture in a foam, to t = 2000 by `rkc2`, in plain steps of `sbdf1`. The first run stands for a converged one."""
    config = f"""
    grid = {{ cells = [64, 64, 64], solid = "{random_foam()}" }}
    model.equation = "cahn-hilliard"
    initial.phi = "0.05*noise"
    time.end = 2000
    """
    converged = None
    for tolerance in (1e-5, 1e-3, 1e-2):
        plain = cost(binary, folder, cube(64), "cpu", ["time.steps=3000"]).seconds / 3000
        seconds = cost(binary, folder, config, "cpu", [f"time.tolerance={tolerance}"]).seconds
        energy = last(folder, "energy")
        converged = converged or energy
        work = (
            f"{record(folder)['rate_evaluations']} evaluations in {seconds:.1f} s, or {seconds / plain:.0f} plain steps"
        )
        print(f"at {tolerance:g}: {work}; energy {energy / converged - 1:+.2%} off", flush=True)


def explicit_fields(binary: Path, folder: Path) -> None:
    """Two Allen-Cahn fields by `euler` at 128^3, against one."""
    config = """
    grid = { cells = [128, 128, 128], derivatives = "fd" }
    time = { scheme = "euler", dt = 0.05, steps = 1000 }
    """
    one = ["model.equation=allen-cahn", "initial.phi=noise"]
    two = ["model.equation=ginzburg-landau", "model.components=2", "initial.u1=0.5*noise", "initial.u2=0.5*noise"]
    print("two fields against one", compare(binary, folder, config, "cpu", two, one), flush=True)


def output(binary: Path, folder: Path) -> None:
    """A run's time outside its steps, with the default output, against plain writes of as many bytes."""
    ratios: list[float] = []
    piece = os.urandom(1 << 22)
    for _ in range(ROUNDS):
        started = time.perf_counter()
        subprocess.run(command(binary, folder, cube(256), "cpu", ["time.steps=100"]), check=True)
        outside = time.perf_counter() - started - record(folder)["stepping_seconds"]
        size = sum(file.stat().st_size for file in (folder / "out").iterdir())
        started = time.perf_counter()
        with (folder / "plain").open("wb") as plain:
            for _ in range(size // len(piece)):
                plain.write(piece)
        ratios.append(outside / (time.perf_counter() - started))
        (folder / "plain").unlink()
        shutil.rmtree(folder / "out")
    print(f"the time outside the steps, over that of plain writes: {median(ratios):.2f}", flush=True)


def memory(binary: Path, folder: Path) -> None:
    """The whole process at 512^3. The first of two runs leaves the kernels in the driver's cache."""
    for backend in BACKENDS:
        runs = [cost(binary, folder, cube(512), backend, ["time.steps=1"]) for _ in range(2)]
        print(f"peak memory on the {backend}: {runs[1].peak_bytes / 512**3:.1f} bytes a cell", flush=True)


def solvers(binary: Path, folder: Path) -> None:
    """`convex-splitting` on a separated field. The smaller grid takes as many steps of a cell as the larger."""
    config = """
    grid = { cells = [128, 128, 128], derivatives = "fd" }
    model.equation = "cahn-hilliard"
    initial.phi = "tanh(3*gyroid(x/32, y/32, z/32))"
    time = { scheme = "convex-splitting", solver = "multigrid", dt = 0.1, steps = 1 }
    """
    for backend in BACKENDS:
        smaller = ["grid.cells=[64, 64, 64]", "time.steps=8"]
        print("multigrid at 128^3 against 64^3", compare(binary, folder, config, backend, [], smaller))
        print("multigrid against Newton-Krylov", compare(binary, folder, config, backend, [], ["time.solver=krylov"]))


def band(binary: Path, folder: Path) -> None:
    """`saulyev` round a sphere of radius 32 in 128^3."""
    config = """
    grid = { cells = [128, 128, 128], derivatives = "fd", origin = -64, boundary = "no-flux" }
    model.equation = "cahn-hilliard"
    initial.phi = "tanh((32 - sqrt(x^2 + y^2 + z^2)) / sqrt(2))"
    time = { scheme = "saulyev", dt = 0.01, steps = 20 }
    """
    for backend in BACKENDS:
        print("the whole grid against a band", compare(binary, folder, config, backend, [], ["time.narrow_band=true"]))


def refined(binary: Path, folder: Path) -> None:
    """The first step of a film, on a uniform grid of 2048 x 1024 and on blocks that are as fine."""
    config = (ROOT / "configs/papers/li-thin-film-amr-2014/refined.toml").read_text()
    config = config.replace("refine = { levels = 5, threshold = 0.01 }", "")
    uniform = ["time.steps=1", "grid.cells=[2048, 1024]"]
    blocks = ["time.steps=1", "grid.refine={ levels = 5, threshold = 0.01 }"]
    for backend in BACKENDS:
        print("uniform against refined", compare(binary, folder, config, backend, uniform, blocks), flush=True)
    print(f"active cells: {last(folder, 'active_cells') / (2048 * 1024):.1%}")


def typed_rate(binary: Path, folder: Path) -> None:
    """Cahn-Hilliard at 128^3, typed as a rate and built in."""
    config = 'grid.cells = [128, 128, 128]\ninitial.phi = "0.05*noise"\ntime = { dt = 0.005, steps = 600 }'
    typed = ["model.equation=system", "model.field={ name = 'phi', rate = 'lap(phi^3 - phi - lap(phi))' }"]
    for keys in (["time.scheme=sbdf1"], ["time.scheme=euler", "grid.derivatives=fd"]):
        ratios = compare(binary, folder, config, "cpu", keys + typed, [*keys, "model.equation=cahn-hilliard"])
        print(f"typed against built in, with {keys[0]}", ratios, flush=True)


def refined_dendrite(binary: Path, folder: Path) -> None:
    """PFHub 3 to t = 300 with the default scheme, on a uniform grid and on blocks that are as fine."""
    config = (ROOT / "configs/benchmarks/pfhub-3.toml").read_text()
    config = config[: config.index("[time]")]
    common = ["time.end=300", "grid.size=960"]
    for grid in (["grid.cells=[960, 960]"], ["grid.cells=[120, 120]", "grid.refine={ levels = 3, threshold = 0.002 }"]):
        seconds = cost(binary, folder, config, "cpu", common + grid).seconds
        print(f"{grid[-1]}: {seconds:.1f} s, with the tip at {last(folder, 'tip_position'):.2f}", flush=True)


def main() -> None:
    every = (first_step, coarsening, foam, explicit_fields, output, memory, solvers, band, refined)
    jobs = {job.__name__: job for job in (*every, typed_rate, refined_dendrite)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(jobs), choices=list(jobs))
    parser.add_argument("--binary", type=Path, default=BINARY)
    parser.add_argument("--scratch", type=Path, help="where runs write; a folder in memory leaves the disk out")
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            jobs[name](options.binary, Path(folder))


if __name__ == "__main__":
    main()
