//! What can be tuned on a GPU, and the dispatching of passes over runs of planes.

use super::{
    Gpu, PlannedKernel, Profile,
    kernel::{Blueprint, Kernel, Naming},
    profile::Width,
};
use crate::{
    error::Result,
    grid::AXIS_NAMES,
    plan::{Backend, Knob, Sink, Step, Walk},
};

/// The sizes to try for a run of planes. The last-level caches of recent cards lie between them.
const RUN_BYTES: [usize; 4] = [1 << 20, 4 << 20, 16 << 20, 48 << 20];
/// The most passes to hold back, since a plan whose passes all stay in their planes must still submit now and then.
const MOST_QUEUED: usize = 8;

/// What the options of one knob stand for.
pub(super) enum Choice {
    /// How many planes successive passes take at a time, for each option after the first, which is all planes.
    Runs(Vec<usize>),
    /// The passes of one walk, and each option's kernels for them, as indices into [`Tuning::alternatives`].
    Widths { passes: Vec<usize>, kernels: Vec<Vec<usize>> },
}

#[derive(Default)]
pub(super) struct Tuning {
    /// The meaning of each knob.
    choices: Vec<Choice>,
    /// Each pass's kernel at each [`Width`].
    alternatives: Vec<Kernel>,
    /// How many planes successive passes take at a time; `None` for all.
    planes_per_run: Option<usize>,
    /// The passes that are held back.
    queued: Vec<(usize, Step)>,
}

impl Gpu {
    /// Whether a pass can run on some planes of a slab without the others.
    fn stays_in_planes(&self, pass: usize) -> bool {
        let walk = self.plan.passes[pass].walk;
        let sink = self.plan.passes[pass].sink;
        // A tally's sums would be taken in another order.
        let is_whole = self.kernels[pass].kernel.spills() || self.plan.passes[pass].tallies();
        matches!((walk, sink), (Walk::Lines { axis: 0 | 1 }, Sink::Field(_))) && !is_whole
    }

    pub(super) fn list_knobs(&mut self) -> Vec<Knob> {
        let mut knobs = Vec::new();
        let passes = self.plan.step_passes();
        self.tuning.choices.clear();
        if passes.windows(2).any(|pair| pair.iter().all(|&pass| self.stays_in_planes(pass))) {
            let plane_bytes = self.layout.pitches.plane * self.plan.precision.bytes();
            // An even number, so that rows are paired as they are in a whole slab.
            let mut runs = RUN_BYTES.map(|bytes| (bytes / plane_bytes / 2).max(1) * 2).to_vec();
            runs.iter_mut().for_each(|planes| *planes = (self.layout.planes_per_slab / 4 * 2).min(*planes));
            runs.dedup();
            runs.retain(|&planes| planes > 0);
            let options = ["all".to_owned()].into_iter().chain(runs.iter().map(usize::to_string)).collect();
            knobs.push(Knob { name: "planes at a time".into(), options, compiles: false });
            self.tuning.choices.push(Choice::Runs(runs));
        }

        let widths = [("usual", Width::Usual), ("narrow", Width::Narrow), ("wide", Width::Wide)];
        for (_, width) in widths {
            let blueprint =
                Blueprint::new(&self.plan, self.layout, &Profile { width, ..self.profile }, Naming::Numbered);
            self.tuning.alternatives.extend(blueprint.kernels);
        }
        let alternatives = &self.tuning.alternatives;
        let count = self.plan.passes.len();
        for axis in [Some(0), Some(1), Some(2), None] {
            let is_of_walk = |&pass: &usize| match self.plan.passes[pass].walk {
                Walk::Lines { axis: along } => axis == Some(along),
                walk => axis.is_none() && matches!(walk, Walk::Cells { .. }),
            };
            let own: Vec<usize> = (0..count).filter(|pass| passes.contains(pass)).filter(is_of_walk).collect();
            let code = |width: usize, pass: usize| alternatives[width * count + pass].code();
            let differs = |&width: &usize| width == 0 || own.iter().any(|&pass| code(width, pass) != code(0, pass));
            let offered: Vec<usize> = (0..widths.len()).filter(differs).collect();
            let walk = axis.map_or("over cells".into(), |axis| format!("along {}", AXIS_NAMES[axis]));
            let options = offered.iter().map(|&width| widths[width].0.to_owned()).collect();
            let kernels = offered.iter().map(|width| own.iter().map(|pass| width * count + pass).collect()).collect();
            knobs.push(Knob { name: format!("workgroups {walk}"), options, compiles: true });
            self.tuning.choices.push(Choice::Widths { passes: own, kernels });
        }
        let mut has_options = knobs.iter().map(|knob| knob.options.len() > 1);
        self.tuning.choices.retain(|_| has_options.next() == Some(true));
        knobs.retain(|knob| knob.options.len() > 1);
        knobs
    }

    pub(super) fn choose_option(&mut self, knob: usize, option: usize) -> Result<()> {
        self.flush()?;
        match &self.tuning.choices[knob] {
            Choice::Runs(runs) => {
                self.tuning.planes_per_run = option.checked_sub(1).map(|run| runs[run]);
                Ok(())
            }
            Choice::Widths { passes, kernels } => {
                for (&pass, &alternative) in passes.iter().zip(&kernels[option]) {
                    let kernel = self.tuning.alternatives[alternative].clone();
                    self.kernels[pass] = PlannedKernel::new(kernel, pass, &self.plan, &self.layout);
                }
                // The step that follows is timed.
                self.compile(&passes.clone())
            }
        }
    }

    /// Holds a pass back if it can share the cache with the next, and says whether it did.
    pub(super) fn hold_back(&mut self, pass: usize, step: Step) -> Result<bool> {
        let is_held = self.tuning.planes_per_run.is_some() && self.stays_in_planes(pass);
        let is_other_step = self.tuning.queued.last().is_some_and(|(_, last)| last.dt != step.dt);
        if !is_held || is_other_step || self.tuning.queued.len() == MOST_QUEUED {
            self.flush()?;
        }
        self.tuning.queued.extend(is_held.then_some((pass, step)));
        Ok(is_held)
    }

    /// Dispatches the passes that were held back, each in turn over one run of planes before the next.
    pub(super) fn flush(&mut self) -> Result<()> {
        let queued = std::mem::take(&mut self.tuning.queued);
        let Some(most) = self.tuning.planes_per_run.filter(|_| queued.len() > 1) else {
            return queued.into_iter().try_for_each(|(pass, step)| self.dispatch(pass, step, None, 0));
        };
        for slab in 0..self.layout.slab_count() {
            let planes = self.layout.planes(slab).len();
            for run in (0..planes).step_by(most).map(|first| first..planes.min(first + most)) {
                for &(pass, step) in &queued {
                    let dispatches = self.kernels[pass].kernel.on_planes(&self.layout, slab, &run);
                    self.dispatch(pass, step, Some(&dispatches), 0)?;
                }
            }
        }
        Ok(())
    }
}
