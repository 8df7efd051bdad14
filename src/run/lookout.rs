//! Watches a run for signs that it no longer solves what its user meant. Each is told once.

use super::advice;
use crate::{config::Problem, plan::Watch, text};

#[derive(Default)]
pub(super) struct Lookout {
    /// One for each of the plan's watches.
    readings: Vec<Reading>,
    has_told_of_continuation: bool,
    /// Those that have not been passed on yet.
    pub warnings: Vec<String>,
}

struct Reading {
    watch: Watch,
    first: f64,
    latest: f64,
    is_told: bool,
}

impl Lookout {
    pub fn observe(&mut self, watches: &[Watch], values: &[f64], step: u64) {
        for (watch, &value) in watches.iter().zip(values).skip(self.readings.len()) {
            self.readings.push(Reading { watch: watch.clone(), first: value, latest: value, is_told: false });
        }
        self.readings.iter_mut().zip(values).for_each(|(reading, &value)| reading.latest = value);
        self.tell(|reading| match reading.watch.is_for_start {
            true => step == 0 && reading.latest > reading.watch.threshold,
            false => reading.latest > reading.first + reading.watch.threshold,
        });
    }

    /// At the end of a run.
    pub fn conclude(&mut self) {
        self.tell(|reading| !reading.watch.is_for_start && reading.latest > reading.watch.threshold);
    }

    fn tell(&mut self, is_due: impl Fn(&Reading) -> bool) {
        for reading in self.readings.iter_mut().filter(|reading| !reading.is_told && is_due(reading)) {
            self.warnings.push((reading.watch.warning)(reading.latest));
            reading.is_told = true;
        }
    }

    /// For a field that spans `range` at this `time`.
    pub fn observe_range(&mut self, problem: &Problem, range: [f64; 2], time: f64) {
        let [low, high] = advice::with_wall_values(problem, range);
        let [lower, upper] = problem.model.bulk.continued_past;
        let passed = lower.filter(|&limit| low < limit).or(upper.filter(|&limit| high > limit));
        if let Some(limit) = passed.filter(|_| !self.has_told_of_continuation) {
            let [time, limit] = [text::rounded(time), text::significant(limit, 5)];
            self.warnings.push(format!(
                "by t = {time} phi has passed {limit}, beyond which the potential is regularised: it goes on as a parabola, so phi may leave its domain a little; a lower `model.regularization` is nearer the truth, and needs shorter steps"
            ));
            self.has_told_of_continuation = true;
        }
    }
}
