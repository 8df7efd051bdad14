//! When a run ends and saves frames. All of it follows from the clock, so output never changes a fixed
//! step, and a resumed run keeps to the same schedule.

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

    /// Times this close to the clock's count as equal to it.
    fn slack(&self) -> f64 {
        1e-9 * self.last_dt + 1e-14 * self.time
    }

    pub fn has_reached(&self, end: End) -> bool {
        match end {
            End::Time(time) => self.time + self.slack() >= time,
            End::Steps(steps) => self.step >= steps,
        }
    }

    pub fn has_passed(&self, end: End) -> bool {
        match end {
            End::Time(time) => self.time - self.slack() > time,
            End::Steps(steps) => self.step > steps,
        }
    }

    /// After a step of `dt`, or a shorter one if that would pass `until`.
    pub fn after_step(self, until: Option<f64>) -> Self {
        let whole = Self { step: self.step + 1, time: self.time_at(self.step + 1), last_dt: self.dt, ..self };
        match until.filter(|&until| whole.has_passed(End::Time(until))) {
            Some(until) => Self { time: until, last_dt: until - self.time, ..whole },
            None => whole,
        }
    }

    /// Where steps of `dt` come to an end.
    pub fn at_end(self, end: End) -> Self {
        match end {
            _ if self.has_reached(end) => self,
            End::Steps(step) => Self { step, time: self.time_at(step), last_dt: self.dt, ..self },
            End::Time(time) => {
                let near =
                    self.origin_step.saturating_add(((time - self.origin_time) / self.dt) as u64).saturating_sub(1);
                let clocks = std::iter::successors(Some(self.at_end(End::Steps(near))), |clock| {
                    Some(clock.after_step(Some(time)))
                });
                clocks.take(4).find(|clock| clock.has_reached(end)).unwrap_or(self)
            }
        }
    }
}

pub(crate) struct Schedule {
    frames: Frames,
    pub end: End,
    pub last_step: u64,
    pub end_time: f64,
}

impl Schedule {
    pub fn new(clock: Clock, end: End, frames: &Frames) -> Self {
        let Clock { step: last_step, time: end_time, .. } = clock.at_end(end);
        let frames = match *frames {
            Frames::Linear(count) => Frames::Every(end_time / count as f64),
            Frames::Logarithmic(count) => Frames::Times(logarithmic(count, clock.dt, end_time)),
            ref other => other.clone(),
        };
        Self { frames, end, last_step, end_time }
    }

    /// The time that no step may pass.
    pub fn landing(&self) -> Option<f64> {
        if let End::Time(time) = self.end { Some(time) } else { None }
    }

    /// When the next frame is due, unless the run ends before.
    pub fn next_frame(&self, clock: Clock) -> End {
        let now = clock.time + clock.slack();
        let time = match self.frames {
            Frames::Every(interval) if interval > clock.slack() => {
                [1.0, 2.0].into_iter().map(|more| ((now / interval).floor() + more) * interval).find(|&time| time > now)
            }
            Frames::Times(ref times) => times.get(times.partition_point(|&time| time <= now)).copied(),
            _ => return End::Steps(clock.step + 1),
        };
        time.map_or(self.end, End::Time)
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
        let (mut clock, schedule, mut steps) =
            (Clock::start(dt), Schedule::new(Clock::start(dt), end, &frames), vec![0]);
        while !clock.has_reached(end) {
            let frame = schedule.next_frame(clock);
            clock = clock.after_step(schedule.landing());
            steps.extend((clock.has_reached(frame) || clock.has_reached(end)).then_some(clock.step));
        }
        assert_eq!((clock.step, clock.time), (schedule.last_step, schedule.end_time));
        steps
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
        let last = |end| Clock::start(0.1).at_end(End::Time(end));
        assert_eq!((last(0.3).step, last(0.3).last_dt), (3, 0.1));
        assert_eq!((last(0.25).step, last(0.25).last_dt), (3, 0.25 - 0.2));
        assert_eq!((last(1e-12).step, last(1e-12).time), (1, 1e-12));
    }
}
