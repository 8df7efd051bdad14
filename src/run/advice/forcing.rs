//! Warnings about what drives a run: a flow that does not do what it seems to, a mobility that moves nothing, and pulses
//! that step control may miss.

use crate::{
    config::{Problem, Stage},
    formula::{Expr, Var},
    grid::{AXIS_NAMES, Axis, Boundary},
    model::{Flow, Landscape, Medium, Sample, enclose, spread},
    run::advice,
    scheme::{Family, SCHEMES},
    text,
};

/// About the number of places at which a flow is looked at, and the number of intervals in time.
const PLACES: f64 = 4096.0;
const TIMES: usize = 4;
/// A smooth flow's divergence, or its speed across a wall, is negligible below this share of its own scale.
const NEGLIGIBLE: f64 = 1e-2;
/// The same for what is only summed or differenced coarsely.
const ROUGHLY_NEGLIGIBLE: f64 = 0.1;

/// The warnings for a problem whose start spans `range`.
pub(in crate::run) fn warnings(problem: &Problem, range: [f64; 2]) -> Vec<String> {
    let mut warnings = Vec::new();
    match &problem.model.flow {
        Some(Flow::Imposed(velocity)) => {
            warnings.extend(crossed_boundaries(problem, velocity));
            warnings.extend(divergence(problem, velocity));
        }
        Some(Flow::Driven(fluid)) if fluid.density == 0.0 => warnings.extend(mean_force(problem, &fluid.force)),
        _ => (),
    }
    warnings.extend(negative_mobility(problem, range));
    warnings.extend(moving_pulse(problem));
    warnings
}

/// The end of a remedy for a step that is past its limit, if another scheme would carry an imposed flow at that step.
pub(in crate::run) fn better_carrier(problem: &Problem, stage: &Stage, landscape: &Landscape) -> Option<String> {
    let is_carried = matches!(problem.model.flow, Some(Flow::Imposed(_)));
    // Of the exponential schemes, that of the highest order is stable on the longest stretch of the imaginary axis.
    let exponential = SCHEMES.iter().filter(|scheme| is_carried && scheme.family == Family::Exponential);
    let scheme = exponential.max_by_key(|scheme| scheme.order)?;
    (advice::step_limit(problem, &Stage { scheme, ..*stage }, landscape) > stage.dt)
        .then(|| format!(", or use `{}`, which does not amplify a pattern that the flow carries", scheme.name))
}

/// Samples at the centres of a few thousand equal boxes, at a few times if the formulas use the time. Also returns the
/// boxes' widths.
fn lattice(problem: &Problem, formulas: &[Expr]) -> (Vec<Sample>, Vec<f64>) {
    let scope = &problem.model.scope;
    let is_timed = formulas.iter().any(|formula| formula.uses(Var::is_time));
    // The times are uneven, so that they do not all fall on the zeros of a periodic flow.
    let times = if is_timed { spread(0.0, 1.0, TIMES) } else { vec![0.0] };
    let at = |share: f64| Sample { time: scope.end * share.sqrt(), ..scope.cells[0].clone() };
    let mut samples: Vec<Sample> = times.into_iter().map(at).collect();
    let mut widths = Vec::new();
    let most = PLACES.powf(1.0 / problem.grid.axes.len() as f64).round() as usize;
    for (axis, along) in problem.grid.axes.iter().enumerate() {
        let boxes = Axis { cells: along.cells.min(most), ..*along };
        let row =
            |sample: &Sample| (0..boxes.cells).map(|cell| moved(sample, axis, boxes.centre(cell))).collect::<Vec<_>>();
        samples = samples.iter().flat_map(row).collect();
        widths.push(boxes.spacing());
    }
    (samples, widths)
}

fn moved(sample: &Sample, axis: usize, position: f64) -> Sample {
    let mut moved = sample.clone();
    moved.place[axis] = position;
    moved
}

/// A formula's values once each sample is moved along an axis, `to` a position that follows from its own.
fn values_at(samples: &[Sample], formula: &Expr, axis: usize, to: impl Fn(f64) -> f64) -> Vec<f64> {
    let samples: Vec<Sample> = samples.iter().map(|sample| moved(sample, axis, to(sample.place[axis]))).collect();
    Sample::values(&samples, formula)
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).filter(|value| value.is_finite()).fold(0.0, f64::max)
}

/// Whether a formula is known everywhere: it uses no field, not even a fixed one.
fn is_prescribed(formula: &Expr) -> bool {
    !formula.uses(|var| !matches!(var, Var::Position(_) | Var::Time))
}

/// Warns of a velocity that crosses a wall, or that differs between the two ends of a periodic axis.
fn crossed_boundaries(problem: &Problem, velocity: &[Expr]) -> Vec<String> {
    let (samples, _) = lattice(problem, velocity);
    let least = NEGLIGIBLE * largest(problem.model.imposed_speeds());
    let warning = |(axis, along): (usize, &Axis)| {
        let [low, high] =
            [along.origin, along.origin + along.size].map(|end| values_at(&samples, &velocity[axis], axis, |_| end));
        let (speed, fault, remedy) = match along.boundary {
            Boundary::Periodic => {
                let jump = largest(low.iter().zip(&high).map(|(low, high)| high - low));
                (jump, "jumps between the two ends of", "make it periodic")
            }
            _ => (largest([low, high].concat()), "crosses a wall of", "make it 0 there, or make the axis periodic"),
        };
        (speed > least).then(|| {
            let [name, speed] = [AXIS_NAMES[axis], &text::rounded(speed)];
            format!("`model.flow.velocity` {fault} the {name} axis, with a speed of up to {speed}, so the fields will pile up or drain there; {remedy}")
        })
    };
    let axes = problem.grid.axes.iter().enumerate();
    axes.filter(|(axis, along)| along.cells > 1 && is_prescribed(&velocity[*axis])).filter_map(warning).collect()
}

/// Warns of a velocity that compresses the fields. One that is read from files is not looked at.
fn divergence(problem: &Problem, velocity: &[Expr]) -> Option<String> {
    const EFFECT: &str =
        "so it compresses and dilutes even a pure phase; unless that is meant, derive it from a stream function";
    let axes = || (0..velocity.len()).filter(|&axis| problem.grid.axes[axis].cells > 1);
    if axes().any(|axis| velocity[axis].uses(Var::is_unknown)) {
        return Some(format!("`model.flow.velocity` depends on the fields and thus has a divergence, {EFFECT}"));
    } else if !velocity.iter().all(is_prescribed) {
        return None;
    }
    let (samples, widths) = lattice(problem, velocity);
    // Only a difference across a whole box sees a jump within it.
    let has_jumps = velocity.iter().any(|part| !part.switches().is_empty());
    let (reach, negligible) = if has_jumps { (0.5, ROUGHLY_NEGLIGIBLE) } else { (1e-3, NEGLIGIBLE) };
    let slopes = |axis: usize| -> Vec<f64> {
        let step = reach * widths[axis];
        let [below, above] = [-step, step].map(|by| values_at(&samples, &velocity[axis], axis, |own| own + by));
        above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * step)).collect()
    };
    let slopes: Vec<Vec<f64>> = axes().map(slopes).collect();
    let divergence = largest((0..samples.len()).map(|sample| slopes.iter().map(|slopes| slopes[sample]).sum()));
    let rounding = 1e-9 * largest(problem.model.imposed_speeds()) / problem.grid.spacing();
    (divergence > negligible * largest(slopes.concat()) + rounding)
        .then(|| format!("`model.flow.velocity` has a divergence of up to {}, {EFFECT}", text::rounded(divergence)))
}

/// Warns of a prescribed force with a mean along a periodic axis, where it seems to drive a stream.
fn mean_force(problem: &Problem, force: &[Expr]) -> Option<String> {
    let has_mean = |&axis: &usize| {
        let (samples, _) = lattice(problem, &force[axis..=axis]);
        let values = Sample::values(&samples, &force[axis]);
        let at_one_time = samples.iter().filter(|sample| sample.time == 0.0).count();
        let means = values.chunks(at_one_time).map(|values| values.iter().sum::<f64>() / at_one_time as f64);
        largest(means) > ROUGHLY_NEGLIGIBLE * largest(values)
    };
    let is_held = |axis: usize| problem.model.supports(Medium::Fluid).is_some_and(|supports| supports.hold(axis));
    let is_open = |&axis: &usize| {
        problem.grid.axes[axis].boundary == Boundary::Periodic && is_prescribed(&force[axis]) && !is_held(axis)
    };
    let axis = (0..force.len()).filter(is_open).find(has_mean)?;
    Some(format!(
        "the mean of `model.flow.force` along {} moves nothing, since in Stokes flow the pressure bears it; for a stream, give the fluid a `density`, or impose a `velocity`",
        AXIS_NAMES[axis]
    ))
}

/// Warns of a field's mobility that is nowhere positive: in any state, or for a single field within the start's `range`.
fn negative_mobility(problem: &Problem, range: [f64; 2]) -> Option<String> {
    let model = &problem.model;
    let is_negative = |&field: &usize| {
        let mobility = &model.mobilities[field][field];
        let mut probes = model.probes(std::slice::from_ref(mobility));
        if model.has_one_field() {
            let [low, high] = advice::with_wall_values(problem, range);
            probes.iter_mut().for_each(|probe| probe.fields[0] = probe.fields[0].max(low).min(high));
        }
        let extremes = Sample::finite_values(&probes, mobility).into_iter().map(|value| [value; 2]).reduce(enclose);
        extremes.is_some_and(|[least, greatest]| least < 0.0 && greatest <= 0.0)
    };
    let field = (0..model.unknowns.len()).find(is_negative)?;
    Some(format!(
        "the `mobility` of `{}` is nowhere positive at the start's values, and negative values count as 0, so it will not move that field; check its sign",
        model.unknowns[field].name
    ))
}

/// Step control looks ahead in a few places only, so it can miss a pulse that reaches none of them.
fn moving_pulse(problem: &Problem) -> Option<String> {
    let is_unbounded = |stage: &Stage| stage.options.control.is_some() && stage.dt_max.is_infinite();
    (problem.time.stages.iter().any(is_unbounded) && problem.model.may_have_moving_pulse()).then(|| {
        "a formula may hold a pulse whose time depends on the place, which step control can pass over; set `time.dt_max` to half of the time that it lasts in one place".into()
    })
}
