//! The workgroup of a pass along an axis: how many pairs of lines it takes, and where they trade values.

use super::{
    code::Phase,
    dispatch::{Coverage, Kernel},
    module::Module,
    resource::Resource,
    stages::Butterflies,
};
use crate::gpu::{layout::Layout, profile::Profile};

/// Sizes of workgroups, in invocations.
const USUAL_GROUP: usize = 128;
const LARGEST_GROUP: usize = 256;
/// This many invocations with 128 registers each take all the registers of a compute unit.
const LARGEST_GROUP_IN_PARTS: usize = 512;
/// Across rows, a load should take a whole line of the cache, and at least half of one.
const WANTED_BYTES: usize = 128;
const ENOUGH_BYTES: usize = 64;

/// How values pass from one phase of an FFT to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exchange {
    /// Through workgroup memory, as complex numbers.
    Whole,
    /// Real parts, then imaginary parts, which takes half the workgroup memory and three times the barriers.
    InParts,
    /// Through a buffer, with a dispatch for each phase.
    Spilled,
}

/// The shape of a workgroup, or for spilled lines, of a batch.
pub(super) struct Group {
    axis: usize,
    /// The length of the FFT.
    length: usize,
    pub exchange: Exchange,
    /// The pairs of lines that it takes.
    pairs: usize,
    /// The invocations on each pair.
    pub threads: usize,
    /// A spare slot follows every so many slots, which spreads strided accesses over the banks of workgroup memory.
    pub gap_every: Option<usize>,
}

impl Group {
    pub fn new(axis: usize, stages: &[Butterflies], reduces: bool, layout: &Layout, profile: &Profile) -> Self {
        let shape = layout.pitches.shape;
        let width = layout.precision.bytes();
        let length = stages[0].radix * stages[0].span;
        let span = stages[0].span;
        let all_pairs =
            if axis == 0 { layout.pitches.rows().div_ceil(2) } else { shape[0].div_ceil(2) * shape[3 - axis] };
        let gap_every = (axis == 0 && span.is_multiple_of(2)).then_some(span);
        let group = Self { axis, length, exchange: Exchange::Whole, pairs: 1, threads: 1, gap_every };

        // How many pairs fit workgroup memory.
        let room = |slot_bytes: usize, invocations: usize| {
            let tree_bytes = if reduces { invocations * 4 * width } else { 0 };
            profile.workgroup_bytes.saturating_sub(tree_bytes) / (group.slots() * slot_bytes)
        };
        // How many pairs lie side by side in so many bytes of a row.
        let across =
            |bytes: usize| (if axis == 0 { 1 } else { bytes / (2 * width) }).min(all_pairs.next_power_of_two());
        let largest = LARGEST_GROUP_IN_PARTS.min(profile.workgroup_size);
        let most_tasks = stages.iter().map(|stage| stage.tasks).fold(1, usize::max);
        let whole = power_of_two_in(room(2 * width, LARGEST_GROUP));
        let in_parts = power_of_two_in(room(width, largest).min(largest / most_tasks).min(across(ENOUGH_BYTES)));

        // One pair alone would waste most of each load.
        if whole.max(in_parts) < across(4 * width).min(all_pairs) {
            let pairs = (layout.exchange_budget() / (length * 2 * width)).clamp(1, all_pairs);
            return Self { exchange: Exchange::Spilled, pairs, gap_every: None, ..group };
        }
        if in_parts > whole {
            return Self { exchange: Exchange::InParts, pairs: in_parts, threads: most_tasks, ..group };
        }
        // Across rows, the invocations that a phase leaves idle are whole waves, which cost nothing.
        let tasks = if axis == 0 { stages[0].tasks } else { most_tasks };
        let usual = power_of_two_in(across(WANTED_BYTES).max(USUAL_GROUP / tasks).min(whole));
        let threads = tasks.min(LARGEST_GROUP / usual);
        // A reduction is not tuned, since its sums would be taken in another order.
        let tuned = if reduces { usual } else { profile.width.of(usual) };
        let pairs = tuned.min(whole).min(all_pairs.next_power_of_two()).min(power_of_two_in(LARGEST_GROUP / threads));
        Self { pairs, threads, ..group }
    }

    /// The slots that one pair takes in the exchange.
    fn slots(&self) -> usize {
        self.length + self.gap_every.map_or(0, |every| self.length / every)
    }

    /// Wraps the phases in a kernel. `held` is the most values that a task passes on.
    pub fn finish(&self, mut module: Module, phases: &[Phase], held: usize, layout: &Layout) -> Kernel {
        module.constant("PAIRS", self.pairs);
        module.constant("SLOTS", self.slots());
        for (index, phase) in phases.iter().enumerate() {
            module.include(&format!(
                "fn phase_{index}(pair: Pair, local: u32, task: u32) {{\n    {}\n}}\n",
                phase.lines.join("\n    ")
            ));
        }
        match self.exchange {
            Exchange::Spilled => return self.finish_spilled(module, phases, layout),
            Exchange::Whole => module.include("alias Slot = Stored;\n"),
            Exchange::InParts => {
                module.constant("HELD", held.max(1));
                module.include(include_str!("../../../shaders/fft/in_parts.wgsl"));
            }
        }
        module.constant("THREADS", self.threads);
        module.constant("GROUP_SIZE", self.threads * self.pairs);
        // Even where its condition always holds, the branch keeps a compiler from carrying a phase's addresses and
        // factors over to the next in registers.
        let run = |(index, &Phase { tasks, .. }): (usize, &Phase)| match tasks <= self.threads {
            true => format!("    if first < {tasks} {{ phase_{index}(pair, local, first); }}\n"),
            false => format!(
                "    for (var task = first; task < {tasks}; task += THREADS) {{ phase_{index}(pair, local, task); }}\n"
            ),
        };
        let runs = phases.iter().enumerate().map(run).collect::<Vec<_>>().join("    workgroupBarrier();\n");
        module.include(&format!("fn run_phases(pair: Pair, local: u32, first: u32) {{\n{runs}}}\n"));
        module.include(include_str!("../../../shaders/fft/workgroup.wgsl"));
        module.finish(vec!["main".into()], Coverage::Lines { axis: self.axis, pairs: self.pairs })
    }

    fn finish_spilled(&self, mut module: Module, phases: &[Phase], layout: &Layout) -> Kernel {
        module.constant("GROUP_SIZE", USUAL_GROUP);
        module.bind("exchange", "Stored", Resource::Exchange, true);
        module.include(include_str!("../../../shaders/fft/spilled.wgsl"));
        for (index, Phase { tasks, .. }) in phases.iter().enumerate() {
            let entry_point = include_str!("../../../shaders/fft/spilled_phase.wgsl")
                .replace("PHASE", &index.to_string())
                .replace("TASKS", &format!("{tasks}u"))
                .replace("IS_LAST", &(index + 1 == phases.len()).to_string());
            module.include(&entry_point);
        }
        let coverage = Coverage::Spilled {
            axis: self.axis,
            pairs: self.pairs,
            tasks: phases.iter().map(|phase| phase.tasks).collect(),
            group_size: USUAL_GROUP,
            exchange_bytes: self.pairs * self.length * 2 * layout.precision.bytes(),
        };
        module.finish((0..phases.len()).map(|index| format!("main_{index}")).collect(), coverage)
    }
}

/// The largest power of two that does not exceed `number`; 0 for 0.
fn power_of_two_in(number: usize) -> usize {
    number.checked_ilog2().map_or(0, |bits| 1 << bits)
}
