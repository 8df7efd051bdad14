//! Keeps a controlled step from passing over a change in the model's formulas in `t`. An error estimate cannot do that:
//! it misses whatever comes and goes within a step, and a two-step scheme's sees any change only a step late.

use crate::{
    config::Problem,
    formula::Expr,
    model::{last_where, spread},
    plan::Step,
};

/// A step is searched in this many intervals.
const INTERVALS: usize = 1024;
/// A one-step scheme sees both ends of its step. Between them, a signal may leave their chord by this share of its size.
const BULGE: f64 = 0.1;
/// A signal that passes through infinity must not stall the run, so none cuts a step below this share of the time.
const SHORTEST_CUT: f64 = 1e-9;

pub(in crate::run) struct Lookahead {
    /// See [`crate::model::Model::signals`].
    signals: Vec<Expr>,
    /// Formulas in `t`, of which one changes its value wherever a signal has a jump or a kink.
    switches: Vec<Expr>,
    /// A kernel may see the time of a jump off by this share of it.
    rounding: f64,
    /// A two-step scheme extrapolates, and a signal may leave that line by this share of its size.
    bend: f64,
}

impl Lookahead {
    pub fn new(problem: &Problem, tolerance: f64) -> Self {
        let along =
            |axis: usize, share: f64| problem.grid.axes.get(axis).map_or(0.0, |own| own.origin + share * own.size);
        let diagonal = [0.0, 0.5, 1.0].map(|share| [0, 1, 2].map(|axis| along(axis, share)));
        let signals = problem.model.signals(&diagonal);
        Self {
            switches: signals.iter().flat_map(Expr::switches).collect(),
            signals,
            rounding: (2.0 * problem.compute.precision().epsilon()).max(1e-14),
            // A step that follows a signal to within the tolerance bends it by less, so this binds only where the
            // estimate is blind.
            bend: tolerance.sqrt().min(BULGE),
        }
    }

    /// The time at which a step must end instead, if there is one. A two-step scheme gives its `last_dt`.
    pub fn cut(&self, time: f64, dt: f64, last_dt: Option<f64>) -> Option<f64> {
        let margin = self.margin(time, dt);
        let jumps = self.switches.iter().filter_map(|switch| first_change(switch, time + margin, time + dt - margin));
        let jump = jumps.reduce(f64::min);
        let inner = [time + margin, jump.unwrap_or(time + dt) - margin];
        let departures = self.signals.iter().filter_map(|signal| self.departure(signal, inner, last_dt));
        departures.filter(|&cut| cut - time > SHORTEST_CUT * time).chain(jump).reduce(f64::min)
    }

    /// Moves the times at which a step evaluates its formulas off any jump at its ends. A step up to a jump then sees
    /// only the values before it, and the next only those after it.
    pub fn clear_of_jumps(&self, step: Step) -> Step {
        let margin = self.margin(step.time, step.dt);
        let is_jump = |time: f64| {
            self.switches.iter().any(|switch| has_changed(switch.at(time - margin), switch.at(time + margin)))
        };
        match [step.time, step.time + step.dt].map(is_jump) {
            [false, false] => step,
            [true, false] => Step { time: step.time + margin, ..step },
            [false, true] if step.time > margin => Step { time: step.time - margin, ..step },
            _ => Step { time: step.time + margin, dt: step.dt - 2.0 * margin, ..step },
        }
    }

    /// A jump that is this near to an end of a step counts as being at that end.
    fn margin(&self, time: f64, dt: f64) -> f64 {
        (self.rounding * (time + dt)).min(dt / 4.0)
    }

    /// The time at which a signal has left the line that the scheme takes it for, if it does so between these two.
    fn departure(&self, signal: &Expr, [from, to]: [f64; 2], last_dt: Option<f64>) -> Option<f64> {
        let times = spread(from, to, INTERVALS);
        let values = signal.at_each(&times);
        let slope = match last_dt {
            Some(last_dt) => (values[0] - signal.at(from - last_dt)) / last_dt,
            None => (values[INTERVALS] - values[0]) / (to - from),
        };
        let gap = |at: usize| (values[at] - values[0] - slope * (times[at] - from)).abs();
        // The size is taken over a longer time, or the faint tails of a pulse would count as much as its peak.
        let around = signal.at_each(&spread(0.0, 2.0 * to, INTERVALS / 4));
        let finite = values.iter().chain(&around).filter(|value| value.is_finite());
        let size = finite.fold(0.0, |size, value| value.abs().max(size));
        let found = match last_dt {
            Some(_) => (1..INTERVALS).find(|&at| gap(at) > self.bend * size),
            None => (1..INTERVALS).filter(|&at| gap(at) > BULGE * size).max_by(|&a, &b| gap(a).total_cmp(&gap(b))),
        };
        found.map(|at| times[at])
    }
}

/// The first time between these two at which a switch has another value than at the start.
fn first_change(switch: &Expr, from: f64, to: f64) -> Option<f64> {
    let times = spread(from, to, INTERVALS);
    let values = switch.at_each(&times);
    let after = values.iter().position(|&value| has_changed(values[0], value))?;
    Some(last_where(times[after], times[after - 1], |time| has_changed(values[0], switch.at(time))))
}

/// A switch may be undefined for a while, in a branch that is not taken. That is no change.
fn has_changed(before: f64, after: f64) -> bool {
    before != after && !after.is_nan()
}
