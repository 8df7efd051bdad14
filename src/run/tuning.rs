//! Tries a back end's options on the run's own steps, one choice after the other, and keeps the fastest of each.
//! No option changes a bit of the result, so neither does the timing.

use crate::{
    error::Result,
    plan::{Backend, Knob, Plan},
};
use std::time::{Duration, Instant};

/// Smaller grids fit a GPU's cache anyway, and their steps are too short to time.
const FEWEST_CELLS: usize = 1 << 21;
/// Each option is timed on this many steps, and the fastest of them counts.
const STEPS_PER_OPTION: usize = 3;
/// An option must beat the present one by this factor, so that noise does not decide.
const CLEAR_GAIN: f64 = 0.97;
/// Options that need kernels of their own wait until the run has shown that it is long.
const BEFORE_COMPILING: Duration = Duration::from_secs(10);

/// The timing of one option of one knob, as `bench` prints it.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Trial {
    pub choice: String,
    pub option: String,
    /// The time of a whole step with this option.
    pub milliseconds: f64,
    pub is_chosen: bool,
}

pub(super) struct Tuner {
    knobs: Vec<Knob>,
    /// The index of the knob that is being tried.
    present: usize,
    /// The time of each step so far with that knob.
    seconds: Vec<f64>,
    compiles_from: Instant,
    pub trials: Vec<Trial>,
}

impl Tuner {
    /// A tuner that `is_eager` tunes a grid of any size, and does not wait before it compiles.
    pub fn new(plan: &Plan, backend: &mut dyn Backend, is_eager: bool) -> Self {
        let is_worth_it = is_eager || plan.cell_count() >= FEWEST_CELLS;
        Self {
            knobs: if is_worth_it && plan.has_even_steps() { backend.knobs() } else { Vec::new() },
            present: 0,
            seconds: Vec::new(),
            compiles_from: Instant::now() + if is_eager { Duration::ZERO } else { BEFORE_COMPILING },
            trials: Vec::new(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.present == self.knobs.len()
    }

    /// Sets the option to try in the coming step. Returns when that began, if it is to be timed.
    pub fn begin(&mut self, backend: &mut dyn Backend) -> Result<Option<Instant>> {
        if self.is_done() || (self.knobs[self.present].compiles && Instant::now() < self.compiles_from) {
            return Ok(None);
        }
        // The options take turns, so that a device that warms up or slows down favours none.
        backend.set_knob(self.present, self.seconds.len() % self.knobs[self.present].options.len())?;
        backend.wait().map(|()| Some(Instant::now()))
    }

    /// Records a timed step. After a knob's last, keeps its fastest option.
    pub fn end(&mut self, backend: &mut dyn Backend, began: Instant) -> Result<()> {
        backend.wait()?;
        self.seconds.push(began.elapsed().as_secs_f64());
        let Knob { name, options, .. } = &self.knobs[self.present];
        if self.seconds.len() < STEPS_PER_OPTION * options.len() {
            return Ok(());
        }
        let least =
            |option: usize| self.seconds[option..].iter().step_by(options.len()).copied().fold(f64::MAX, f64::min);
        let chosen = (1..options.len())
            .fold(0, |best, option| if least(option) < least(best).min(CLEAR_GAIN * least(0)) { option } else { best });
        self.trials.extend(options.iter().enumerate().map(|(index, option)| Trial {
            choice: name.clone(),
            option: option.clone(),
            milliseconds: 1e3 * least(index),
            is_chosen: index == chosen,
        }));
        backend.set_knob(self.present, chosen)?;
        self.present += 1;
        self.seconds.clear();
        Ok(())
    }
}
