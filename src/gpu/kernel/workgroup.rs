//! The FFT for hardware: radices of up to 16 in registers, and an exchange between them. It
//! decimates in frequency on the way in and in time on the way back, so no stage reorders anything
//! and each works in place.

use super::{
    Coverage, Kernel, Resource, butterfly,
    code::{Code, Direction, Phase, Value},
    engine::{self, Engine, Position},
    module::Module,
};
use crate::gpu::{Profile, layout::Layout};

const LARGEST_RADIX: usize = 16;
const LARGEST_GROUP: usize = 256;
/// Mirrored pairs of modes per task: loads enough in flight, and registers to spare.
const MODES_PER_TASK: usize = 5;

pub(super) struct Workgroup {
    cells: usize,
    length: usize,
    axis: usize,
    radices: Vec<usize>,
    /// Pairs of lines in the exchange, and invocations on each.
    pairs: usize,
    threads: usize,
    /// Whether the exchange is a buffer, for want of workgroup memory.
    spills: bool,
}

impl Workgroup {
    pub fn new(axis: usize, reduces: bool, layout: &Layout, profile: &Profile) -> Self {
        let (shape, width) = (layout.pitches.shape, layout.precision.bytes());
        let (cells, length) = (shape[axis], spinodal_kernels::fft_length(shape[axis]));
        let radices = radices(length);
        let tasks = length / radices[0];
        let all_pairs =
            if axis == 0 { layout.pitches.rows().div_ceil(2) } else { shape[0].div_ceil(2) * shape[3 - axis] };

        let tree_bytes = if reduces { LARGEST_GROUP * 4 * width } else { 0 };
        let room =
            profile.workgroup_bytes.min(48 << 10).saturating_sub(tree_bytes) / (padded(length, axis) * 2 * width);
        // Across rows, 16 pairs make whole 128-byte lines of memory, and one alone wastes most of a load.
        let (wanted, least) = if axis == 0 { (1, 1) } else { (16, 2) };
        let spills = room < least.min(all_pairs);
        let pairs = if spills {
            (layout.exchange_budget() / (length * 2 * width)).clamp(1, all_pairs)
        } else {
            1 << wanted.max(128 / tasks).min(room).min(all_pairs.next_power_of_two()).ilog2()
        };
        let threads = if spills { 1 } else { tasks.min(LARGEST_GROUP / pairs) };
        Self { cells, length, axis, radices, pairs, threads, spills }
    }

    fn convolves(&self) -> bool {
        self.length != self.cells
    }

    fn last_stage(&self) -> usize {
        self.radices.len() - 1
    }

    /// The distance between the inputs of a butterfly.
    fn span(&self, stage: usize) -> usize {
        self.radices[stage + 1..].iter().product()
    }

    fn slots(&self, code: &mut Code, stage: usize) -> Vec<Position> {
        let (radix, span) = (self.radices[stage], self.span(stage));
        let first = code.per_task(format!("task / {span} * {} + task % {span}", span * radix));
        (0..radix).map(|q| Position::new(format!("{first} + {}", q * span), [0, self.length - 1], |_| 0)).collect()
    }

    fn mode_slots(&self, code: &mut Code) -> Vec<Position> {
        let slot = |mode: Position| Position { index: format!("slot_of({})", mode.index), ..mode };
        self.modes(code).into_iter().map(slot).collect()
    }

    /// Where a DFT leaves its results, or finds those of its inverse.
    fn result_slots(&self, code: &mut Code) -> Vec<Position> {
        if self.convolves() {
            engine::natural(self.cells, self.natural_tasks())
        } else {
            self.slots(code, self.last_stage())
        }
    }

    fn move_between(&self, code: &mut Code, values: &[Value], from: usize, to: usize) -> Vec<Value> {
        let slots = self.slots(code, from);
        put(code, &slots, values);
        code.begin_phase(self.length / self.radices[to]);
        let slots = self.slots(code, to);
        take(code, &slots)
    }

    /// Wraps the phases in a kernel.
    pub fn finish(&self, mut module: Module, phases: &[Phase], layout: &Layout) -> Kernel {
        module.constant("PAIRS", self.pairs);
        module.include(&self.slot_function());
        for (index, phase) in phases.iter().enumerate() {
            module.include(&format!(
                "fn phase_{index}(pair: Pair, local: u32, task: u32) {{\n    {}\n}}\n",
                phase.lines.join("\n    ")
            ));
        }
        if self.spills {
            return self.finish_spilled(module, phases, layout);
        }
        module.constant("THREADS", self.threads);
        module.constant("GROUP_SIZE", self.threads * self.pairs);
        module.constant("PADDED_LENGTH", padded(self.length, self.axis));
        let run = |(index, Phase { tasks, .. }): (usize, &Phase)| match *tasks <= self.threads {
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
        let group_size = 128;
        module.constant("GROUP_SIZE", group_size);
        module.constant("FFT_LENGTH", self.length);
        module.bind("exchange", "complex", Resource::Exchange, true);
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
            group_size,
            exchange_bytes: self.pairs * self.length * 2 * layout.precision.bytes(),
        };
        module.finish((0..phases.len()).map(|index| format!("main_{index}")).collect(), coverage)
    }

    /// The FFT leaves each mode in the slot that has its digits reversed.
    fn slot_function(&self) -> String {
        let digit = |stage: usize| {
            let below: usize = self.radices[..stage].iter().product();
            format!("mode / {below} % {} * {}", self.radices[stage], self.span(stage))
        };
        let slot = if self.convolves() {
            "mode".into()
        } else {
            (0..self.radices.len()).map(digit).collect::<Vec<_>>().join(" + ")
        };
        format!("fn slot_of(mode: u32) -> u32 {{\n    return {slot};\n}}\n")
    }
}

impl Engine for Workgroup {
    fn natural_tasks(&self) -> usize {
        self.length / self.radices[0]
    }

    fn scramble(&self, code: &mut Code, mut values: Vec<Value>) -> Vec<Value> {
        for stage in 0..=self.last_stage() {
            if stage > 0 {
                values = self.move_between(code, &values, stage - 1, stage);
            }
            values = butterfly::dft(code, &values, Direction::Forward);
            engine::twist(code, &mut values, self.span(stage), Direction::Forward);
        }
        values
    }

    fn unscramble(&self, code: &mut Code, mut values: Vec<Value>) -> Vec<Value> {
        for stage in (0..=self.last_stage()).rev() {
            engine::twist(code, &mut values, self.span(stage), Direction::Inverse);
            values = butterfly::dft(code, &values, Direction::Inverse);
            if stage > 0 {
                values = self.move_between(code, &values, stage, stage - 1);
            }
        }
        values
    }

    fn frequencies(&self, register: usize) -> (String, Vec<usize>) {
        let radix = self.radices[self.last_stage()];
        let reversed = |slot: usize| {
            self.radices
                .iter()
                .rev()
                .fold((0, slot), |(mode, rest), radix| (mode * radix + rest % radix, rest / radix))
                .0
        };
        (
            format!("{:?}", self.radices),
            (0..self.length / radix).map(|task| reversed(task * radix + register)).collect(),
        )
    }

    fn mode_tasks(&self) -> usize {
        let halves = self.cells / 2 + 1;
        (halves.div_ceil(self.threads * MODES_PER_TASK) * self.threads).min(halves)
    }

    fn modes(&self, code: &mut Code) -> Vec<Position> {
        let n = self.cells;
        let with_mirror = |low: Position| {
            let mode = code.per_task(low.index);
            // Modes 0 and n/2 are their own mirror images, and count once.
            let distinct = [
                (low.range[0] == 0).then(|| format!("{mode} > 0")),
                (2 * low.range[1] == n).then(|| format!("2 * {mode} < {n}")),
            ];
            let guards: Vec<String> = distinct.into_iter().chain([low.guard.clone()]).flatten().collect();
            let (index, range) = match low.range {
                [0, _] => (format!("select({n} - {mode}, 0, {mode} == 0)"), [0, n - 1]),
                [least, greatest] => (format!("{n} - {mode}"), [n - greatest, n - least]),
            };
            let mirror = Position {
                index: code.per_task(index),
                range,
                guard: (!guards.is_empty()).then(|| guards.join(" && ")),
                ..low
            };
            [Position { index: mode, ..low }, mirror]
        };
        engine::natural(n / 2 + 1, self.mode_tasks()).into_iter().flat_map(with_mirror).collect()
    }

    fn has_adjacent_modes(&self) -> bool {
        false
    }

    fn collect_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let slots = self.result_slots(code);
        put(code, &slots, &values);
        code.begin_phase(self.mode_tasks());
        let slots = self.mode_slots(code);
        take(code, &slots)
    }

    fn spread_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let slots = self.mode_slots(code);
        put(code, &slots, &values);
        code.begin_phase(self.length / self.radices[if self.convolves() { 0 } else { self.last_stage() }]);
        let slots = self.result_slots(code);
        take(code, &slots)
    }

    fn mirrored(&self, _: &mut Code, values: &[Value]) -> Vec<Value> {
        (0..values.len()).map(|register| values[register ^ 1].clone()).collect()
    }
}

fn put(code: &mut Code, slots: &[Position], values: &[Value]) {
    for (slot, value) in slots.iter().zip(values) {
        code.guarded(slot.guard.as_deref(), format!("exchange[exchange_index(local, {})] = {value};", slot.index));
    }
}

fn take(code: &mut Code, slots: &[Position]) -> Vec<Value> {
    slots.iter().map(|slot| code.value(format!("exchange[exchange_index(local, {})]", slot.index))).collect()
}

/// The slots that one pair takes in workgroup memory; see `exchange_index`.
fn padded(length: usize, axis: usize) -> usize {
    if axis == 0 { length + length / 16 } else { length }
}

/// The fewest radices that multiply to `length`, as even as they can be, the largest first.
fn radices(length: usize) -> Vec<usize> {
    fn search(length: usize, stages: u32, largest: usize) -> Option<Vec<usize>> {
        if stages == 1 {
            return (length <= largest).then(|| vec![length]);
        }
        let mut firsts =
            (2..=largest).filter(|&radix| length.is_multiple_of(radix) && radix.saturating_pow(stages) >= length);
        firsts.find_map(|radix| Some([vec![radix], search(length / radix, stages - 1, radix)?].concat()))
    }
    (1..).find_map(|stages| search(length, stages, LARGEST_RADIX)).expect("the length has only small factors")
}
