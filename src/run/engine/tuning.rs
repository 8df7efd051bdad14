//! Tries a back end's options on the run's own steps, one choice after the other, and keeps the fastest of each.
//! Only options that change no bit of the result are tried, so the timing changes none either.

use super::rehearsal::Rehearsal;
use crate::{
    error::Result,
    plan::{Backend, Knob, Machine, Plan, Step},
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
/// They wait a second longer for so many bytes of state, which their rehearsal copies some twenty times.
const BYTES_PER_SECOND_OF_WAITING: u64 = 20 << 20;

/// The timing of one option of one knob, as `bench` prints it.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Trial {
    pub choice: String,
    pub option: String,
    /// The time of a whole step with this option.
    pub milliseconds: f64,
    pub is_chosen: bool,
}

pub(in crate::run) struct Tuner {
    knobs: Vec<Knob>,
    /// The options of each knob that may be tried. Those with kernels of their own must first pass a rehearsal.
    options: Vec<Vec<usize>>,
    has_rehearsed: bool,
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
        let knobs = if is_worth_it && plan.has_even_steps() { backend.knobs() } else { Vec::new() };
        let wait = BEFORE_COMPILING + Duration::from_secs(Rehearsal::bytes(plan) / BYTES_PER_SECOND_OF_WAITING);
        Self {
            options: knobs.iter().map(|knob| (0..knob.options.len()).collect()).collect(),
            knobs,
            has_rehearsed: false,
            present: 0,
            seconds: Vec::new(),
            compiles_from: Instant::now() + if is_eager { Duration::ZERO } else { wait },
            trials: Vec::new(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.present == self.knobs.len()
    }

    /// Sets the option to try in the coming `step`. Returns when that began, if it is to be timed.
    pub fn begin(&mut self, machine: &mut Machine, step: Step) -> Result<Option<Instant>> {
        if self.is_done() || (self.knobs[self.present].compiles && Instant::now() < self.compiles_from) {
            return Ok(None);
        }
        if self.knobs[self.present].compiles && !self.has_rehearsed {
            self.drop_options_that_round_otherwise(machine, step)?;
        }
        // The options take turns, so that a device that warms up or slows down favours none.
        let options = &self.options[self.present];
        machine.backend.set_knob(self.present, options[self.seconds.len() % options.len()])?;
        machine.backend.wait().map(|()| Some(Instant::now()))
    }

    /// A compiler may fuse or reorder the arithmetic of two kernels differently, so each must show that it did not.
    fn drop_options_that_round_otherwise(&mut self, machine: &mut Machine, step: Step) -> Result<()> {
        self.has_rehearsed = true;
        let compiled = (0..self.knobs.len()).filter(|&knob| self.knobs[knob].compiles);
        let Some(rehearsal) = Rehearsal::prepare(machine, step)? else {
            compiled.for_each(|knob| self.options[knob] = vec![0]);
            return Ok(());
        };
        let expected = rehearsal.checksum(machine)?;
        for knob in compiled {
            self.options[knob] = vec![0];
            for option in 1..self.knobs[knob].options.len() {
                machine.backend.set_knob(knob, option)?;
                self.options[knob].extend((rehearsal.checksum(machine)? == expected).then_some(option));
            }
            machine.backend.set_knob(knob, 0)?;
        }
        rehearsal.rewind(machine)
    }

    /// Records a timed step. After a knob's last, keeps its fastest option.
    pub fn end(&mut self, backend: &mut dyn Backend, began: Instant) -> Result<()> {
        backend.wait()?;
        self.seconds.push(began.elapsed().as_secs_f64());
        let knob = &self.knobs[self.present];
        let options = &self.options[self.present];
        if self.seconds.len() < STEPS_PER_OPTION * options.len() {
            return Ok(());
        }
        let least =
            |option: usize| self.seconds[option..].iter().step_by(options.len()).copied().fold(f64::MAX, f64::min);
        let chosen = (1..options.len())
            .fold(0, |best, option| if least(option) < least(best).min(CLEAR_GAIN * least(0)) { option } else { best });
        self.trials.extend(options.iter().enumerate().map(|(index, &option)| Trial {
            choice: knob.name.clone(),
            option: knob.options[option].clone(),
            milliseconds: 1e3 * least(index),
            is_chosen: index == chosen,
        }));
        backend.set_knob(self.present, options[chosen])?;
        self.present += 1;
        self.seconds.clear();
        Ok(())
    }
}
