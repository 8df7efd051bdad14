//! Step control: which step to try, whether to accept it, and what to try next. All its state is in the
//! clock, so a resumed run takes the same steps.

use crate::{
    config::Stage,
    formula::Expr,
    model::{Model, last_where, spread},
    output::checkpoint::Clock,
    plan::Step,
    scheme::Control,
};
use std::f64::consts::SQRT_2;

/// The share of the tolerance that steps aim at, so that few are rejected.
const AIM: f64 = 0.8;
/// Below the 1 + sqrt(2) up to which two-step schemes are stable.
const LARGEST_GROWTH: f64 = 2.0;
/// A step is searched for jumps in this many intervals.
const SEARCHED_INTERVALS: usize = 1024;
/// The time of a jump is known to this share of itself, since its formula rounds.
const JUMP_ROUNDING: f64 = 1e-14;

/// Chooses the steps of one stage from its scheme's error estimate.
pub(super) struct Controller {
    control: Control,
    /// The power of `dt` in the estimate.
    order: f64,
    dt_max: f64,
    /// See [`Model::switches`].
    switches: Vec<Expr>,
}

impl Controller {
    /// `None` for a stage with fixed steps.
    pub fn new(stage: &Stage, model: &Model) -> Option<Self> {
        let order = stage.scheme.estimate_order? as f64;
        Some(Self { control: stage.options.control?, order, dt_max: stage.dt_max, switches: model.switches() })
    }

    /// A step without its very ends, if the model has jumps. One that ends at a jump then sees only the values before
    /// it, and the next only those after it.
    pub fn between_jumps(&self, step: Step) -> Step {
        if self.switches.is_empty() {
            return step;
        }
        let margin = (JUMP_ROUNDING * (step.time + step.dt)).min(step.dt / 4.0);
        Step { time: step.time + margin, dt: step.dt - 2.0 * margin, ..step }
    }

    /// The time of the first jump within a step. No estimate sees a jump that is undone within the same step, and that
    /// of a two-step scheme sees any only a step late.
    fn first_jump(&self, time: f64, dt: f64) -> Option<f64> {
        let jump_of = |switch: &Expr| {
            let inner = self.between_jumps(Step { time, dt, ..Step::NONE });
            let times = spread(inner.time, inner.time + inner.dt, SEARCHED_INTERVALS);
            let values = switch.at_each(&times);
            let has_jumped = |value: f64| value != values[0] && !value.is_nan();
            let after = values.iter().position(|&value| has_jumped(value))?;
            Some(last_where(times[after], times[after - 1], |time| has_jumped(switch.at(time))))
        };
        self.switches.iter().filter_map(jump_of).reduce(f64::min)
    }

    /// The clock as it would be after the next try, which passes neither the time `until` nor a jump.
    pub fn trial(&self, clock: Clock, until: Option<f64>, has_history: bool) -> Clock {
        let mut dt = clock.dt.min(self.dt_max);
        if has_history {
            dt = dt.min(LARGEST_GROWTH * clock.last_dt);
        }
        let left = until.map_or(f64::INFINITY, |until| until - clock.time);
        let (dt, time) = match until {
            Some(until) if left <= dt * (1.0 + 1e-9) => (left, until),
            // Two even steps are better than a long one and a sliver.
            _ if left < 2.0 * dt && matches!(self.control, Control::Tolerance(_)) => {
                (left / 2.0, clock.time + left / 2.0)
            }
            _ => (dt, clock.time + dt),
        };
        let (dt, time) = self.first_jump(clock.time, dt).map_or((dt, time), |jump| (jump - clock.time, jump));
        Clock { step: clock.step + 1, time, last_dt: dt, origin_step: clock.step + 1, origin_time: time, ..clock }
    }

    /// The clock to go on with: `trial` if its estimate passes, and else `before`, with a shorter try.
    pub fn accept_or_reject(&self, before: Clock, trial: Clock, estimate: f64) -> Clock {
        let bound = match self.control {
            Control::Tolerance(bound) | Control::RateTolerance(bound) | Control::GradientChange([_, bound]) => bound,
        };
        let error = if estimate.is_finite() { (estimate / bound).max(1e-10) } else { f64::INFINITY };
        let factor = match self.control {
            // Gustafsson's proportional term calms the step where stability limits it.
            Control::Tolerance(_) if error <= 1.0 && before.last_error > 0.0 => {
                let integral = (AIM / error).powf(0.3);
                let proportional = (before.last_error / error).powf(0.4);
                (integral * proportional).powf(1.0 / self.order).clamp(0.5, LARGEST_GROWTH)
            }
            Control::Tolerance(_) => (0.9 * error.powf(-1.0 / self.order)).clamp(0.1, LARGEST_GROWTH),
            Control::RateTolerance(_) => (0.84 * error.powf(-1.0 / self.order)).clamp(0.1, 4.0),
            Control::GradientChange(_) if error > 1.0 => 1.0 / SQRT_2,
            Control::GradientChange([low, _]) if estimate <= low => SQRT_2,
            Control::GradientChange(_) => 1.0,
        };
        let dt = (factor * trial.last_dt).min(self.dt_max);
        if error > 1.0 {
            return Clock { dt, rejected_steps: before.rejected_steps + 1, last_error: 0.0, ..before };
        }
        // A step that was cut short says little about the next.
        let was_cut = trial.last_dt < before.dt.min(self.dt_max) && factor >= 1.0;
        if was_cut {
            Clock { dt: dt.max(before.dt), last_error: 0.0, ..trial }
        } else {
            Clock { dt, last_error: error, ..trial }
        }
    }
}
