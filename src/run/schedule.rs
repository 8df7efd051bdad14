//! At which steps a run ends and saves frames. All of it follows from the step number, so output
//! never changes a step, and a resumed run keeps to the same schedule.

use crate::{
    config::{End, Frames},
    output::checkpoint::Clock,
};

impl Clock {
    pub fn start(dt: f64) -> Self {
        Self { step: 0, time: 0.0, last_dt: 0.0, dt, origin_step: 0, origin_time: 0.0 }
    }

    pub fn time_at(&self, step: u64) -> f64 {
        self.origin_time + (step - self.origin_step) as f64 * self.dt
    }

    /// Counts from here if the step size changes, or if the last step was shortened.
    pub fn with_dt(self, dt: f64) -> Self {
        let is_regular = dt == self.dt && self.step >= self.origin_step && self.time == self.time_at(self.step);
        if is_regular { self } else { Self { dt, origin_step: self.step, origin_time: self.time, ..self } }
    }

    /// The first step at or past `time`, and whether it is at it, both within rounding.
    fn step_at(&self, time: f64) -> (u64, bool) {
        let steps = (time - self.origin_time) / self.dt;
        let is_whole = (steps - steps.round()).abs() <= 1e-9 + 1e-14 * time / self.dt;
        (self.origin_step.saturating_add(if is_whole { steps.round() } else { steps.ceil() } as u64), is_whole)
    }
}

pub(crate) struct Schedule {
    clock: Clock,
    frames: Frames,
    pub last_step: u64,
    pub end_time: f64,
    is_shortened: bool,
}

impl Schedule {
    pub fn new(clock: Clock, end: End, frames: &Frames) -> Self {
        let (last_step, lands) = match end {
            End::Steps(steps) => (steps.max(clock.origin_step), true),
            End::Time(time) => match clock.step_at(time) {
                // An end within a rounding error of the start is still one step away.
                (0, _) if time > 0.0 => (1, false),
                found => found,
            },
        };
        let end_time = match end {
            End::Time(time) if !lands => time,
            _ => clock.time_at(last_step),
        };
        let frames = match *frames {
            Frames::Linear(count) => Frames::Every(end_time / count as f64),
            Frames::Logarithmic(count) => Frames::Times(logarithmic(count, clock.dt, end_time)),
            ref other => other.clone(),
        };
        Self { clock, frames, last_step, end_time, is_shortened: !lands }
    }

    /// The time that the step after `step` must land on, if it is to be shortened.
    pub fn landing(&self, step: u64) -> Option<f64> {
        (self.is_shortened && step + 1 == self.last_step).then_some(self.end_time)
    }

    pub fn next_frame(&self, after: u64) -> u64 {
        let step_at = |time: f64| self.clock.step_at(time).0;
        let next = match self.frames {
            Frames::Every(interval) if interval > self.clock.dt => {
                let passed = (self.clock.time_at(after) / interval).floor();
                (0..3).map(|more| step_at((passed + f64::from(more)) * interval)).find(|&step| step > after)
            }
            Frames::Times(ref times) => {
                times.get(times.partition_point(|&time| step_at(time) <= after)).map(|&time| step_at(time))
            }
            _ => Some(after + 1),
        };
        next.unwrap_or(self.last_step).min(self.last_step)
    }
}

/// `count` times in geometric progression from the first step to `end`, at least a step apart.
fn logarithmic(count: u64, dt: f64, end: f64) -> Vec<f64> {
    let time = |index: u64| (end / dt).powf(index as f64 / (count - 1) as f64).round().max(index as f64 + 1.0) * dt;
    (0..count - 1).map(time).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(dt: f64, end: End, frames: Frames) -> Vec<u64> {
        let schedule = Schedule::new(Clock::start(dt), end, &frames);
        std::iter::successors(Some(0), |&step| (step < schedule.last_step).then(|| schedule.next_frame(step))).collect()
    }

    #[test]
    fn no_frame_slips_in_a_long_run() {
        assert!(frames(0.001, End::Time(300.0), Frames::Every(0.01)).into_iter().eq((0..=300_000).step_by(10)));
    }

    #[test]
    fn a_frame_is_the_first_step_at_or_past_its_time() {
        assert_eq!(frames(0.1, End::Time(1.0), Frames::Every(0.25)), [0, 3, 5, 8, 10]);
        assert_eq!(frames(0.1, End::Time(0.75), Frames::Times(vec![0.0, 0.3, 0.31, 0.32, 5.0])), [0, 3, 4, 8]);
        assert_eq!(frames(0.1, End::Steps(3), Frames::Linear(10)), [0, 1, 2, 3]);
        assert_eq!(frames(0.1, End::Steps(0), Frames::Linear(10)), [0]);
        assert_eq!(frames(0.5, End::Steps(1000), Frames::Logarithmic(4)), [0, 1, 10, 100, 1000]);
        assert_eq!(frames(0.5, End::Steps(20), Frames::Logarithmic(10)).len(), 11);
    }

    #[test]
    fn only_an_end_between_steps_shortens_the_last() {
        let schedule = |end| Schedule::new(Clock::start(0.1), End::Time(end), &Frames::Linear(1));
        assert_eq!((schedule(0.3).last_step, schedule(0.3).landing(2)), (3, None));
        assert_eq!((schedule(0.25).landing(1), schedule(0.25).landing(2)), (None, Some(0.25)));
        assert_eq!(schedule(1e-12).landing(0), Some(1e-12));
    }
}
