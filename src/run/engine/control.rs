//! Step control: which step to try, whether to accept it, and what to try next. All its state is in the
//! clock, so a resumed run takes the same steps.

use super::lookahead::Lookahead;
use crate::{
    config::{Problem, Stage},
    output::checkpoint::Clock,
    scheme::Control,
};
use std::f64::consts::SQRT_2;

/// The share of the tolerance that steps aim at, so that few are rejected.
const AIM: f64 = 0.8;
/// Below the 1 + sqrt(2) up to which two-step schemes are stable.
const LARGEST_GROWTH: f64 = 2.0;
/// The same for three-step schemes, whose bound is the golden ratio.
const LARGEST_GROWTH_OF_THREE: f64 = 1.5;

/// Chooses the steps of one stage from its scheme's error estimate.
pub(in crate::run) struct Controller {
    control: Control,
    /// The power of `dt` in the estimate.
    order: f64,
    dt_max: f64,
    /// The most that a step with a history may be, over the one before.
    largest_ratio: f64,
    pub lookahead: Lookahead,
}

impl Controller {
    /// `None` for a stage with fixed steps.
    pub fn new(problem: &Problem, stage: &Stage) -> Option<Self> {
        let order = stage.scheme.estimate_order? as f64;
        let control = stage.options.control?;
        let largest_ratio = if stage.scheme.has_three_steps() { LARGEST_GROWTH_OF_THREE } else { LARGEST_GROWTH };
        Some(Self {
            control,
            order,
            largest_ratio,
            dt_max: stage.dt_max,
            lookahead: Lookahead::new(problem, control.bound()),
        })
    }

    /// The clock as it would be after the next try, which does not pass the time `until`.
    pub fn trial(&self, clock: Clock, until: Option<f64>, has_history: bool) -> Clock {
        let mut dt = clock.dt.min(self.dt_max);
        if has_history {
            dt = dt.min(self.largest_ratio * clock.last_dt);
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
        let cut = self.lookahead.cut(clock.time, dt, has_history.then_some(clock.last_dt));
        let (dt, time) = cut.map_or((dt, time), |cut| (cut - clock.time, cut));
        Clock { step: clock.step + 1, time, last_dt: dt, origin_step: clock.step + 1, origin_time: time, ..clock }
    }

    /// The clock to go on with: `trial` if its estimate passes, and else `before`, with a shorter try.
    pub fn accept_or_reject(&self, before: Clock, trial: Clock, estimate: f64) -> Clock {
        let error = if estimate.is_finite() { (estimate / self.control.bound()).max(1e-10) } else { f64::INFINITY };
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
