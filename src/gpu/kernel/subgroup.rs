//! The FFT for software devices: each of a few lanes transforms its share of the line in
//! registers, and a stage across the lanes finishes the job with shuffles.

use super::{
    butterfly,
    code::{Code, Direction, Value},
    dispatch::{Coverage, Kernel},
    engine::{self, Engine},
    module::Module,
    position::{MOST_LANES, Position},
};
use crate::{
    gpu::{layout::Layout, profile::Profile},
    real::Precision,
};
use spinodal_kernels::root_of_unity;

/// How many pairs of lines a lane works on in turn, which spreads the cost of loading the tables.
const ROUNDS: usize = 64;

pub(super) struct Subgroup {
    cells: usize,
    axis: usize,
    /// The invocations that share a pair of lines.
    lanes: usize,
    /// The complex values that each lane holds.
    registers: usize,
    group_size: usize,
}

impl Subgroup {
    /// `None` where this engine does not suit the device or the length.
    pub fn new(axis: usize, is_in_step: bool, layout: &Layout, profile: &Profile) -> Option<Self> {
        let group_size = profile.software_lanes.filter(|_| layout.precision == Precision::F32)?;
        let cells = layout.pitches.shape[axis];
        let length = spinodal_kernels::fft_length(cells);
        let lanes = (1 << length.trailing_zeros()).min(group_size).min(MOST_LANES);
        let registers = length / lanes;
        // The time to compile grows with the square of the registers; only a step earns that back.
        (registers <= if is_in_step { 64 } else { 32 }).then_some(Self { cells, axis, lanes, registers, group_size })
    }

    fn convolves(&self) -> bool {
        self.lanes * self.registers != self.cells
    }

    /// Whether the stage across lanes is a transposition and a butterfly in registers, which leaves
    /// the modes in natural order, so that a register stays within one slab. Otherwise each lane ends
    /// with a block of neighbouring modes, which suits loads along rows.
    fn transposes(&self) -> bool {
        self.registers.is_multiple_of(self.lanes) && (self.axis > 0 || self.convolves())
    }

    /// Swaps the roles of lane and register in a square block.
    fn transposed(&self, code: &mut Code, mut block: Vec<Value>) -> Vec<Value> {
        for distance in (0..block.len().ilog2()).map(|bit| 1 << bit) {
            let is_upper = code.per_task(format!("(task & {distance}) != 0"));
            for (low, high) in (0..block.len()).filter(|low| low & distance == 0).map(|low| (low, low + distance)) {
                let sent = format!("select({}, {}, {is_upper})", block[high], block[low]);
                let received = code.value(self.shuffle_xor(&sent, distance));
                block[low] = code.value(format!("select({}, {received}, {is_upper})", block[low]));
                block[high] = code.value(format!("select({received}, {}, {is_upper})", block[high]));
            }
        }
        block
    }

    /// The mode that a lane has in a register after the FFT.
    fn frequency(&self, lane: usize, register: usize) -> usize {
        let block = usize::from((lane as u8).reverse_bits()) >> (8 - self.lanes.ilog2());
        if self.transposes() { lane + self.lanes * register } else { register + self.registers * block }
    }

    /// WGSL for `lane` with its bits reversed: after the FFT, which block of modes that lane holds.
    fn reversed(&self, lane: &str) -> String {
        format!("(reverseBits({lane}) >> 24 >> {})", 8 - self.lanes.ilog2())
    }

    fn shuffle_xor(&self, value: &str, mask: usize) -> String {
        if mask == 0 { value.into() } else { format!("subgroupShuffleXor({value}, {mask}u)") }
    }

    fn shuffle(&self, code: &mut Code, value: &str, lane: &str) -> Value {
        let source = code.per_task(format!("thread - task + {lane}"));
        code.value(format!("subgroupShuffle({value}, {source})"))
    }

    /// Lanes `distance` apart form a butterfly: the lower takes the sum, the upper the difference.
    fn cross(&self, code: &mut Code, value: &str, distance: usize) -> Value {
        let sign = code.per_task(format!("select(real(1), real(-1), (task & {distance}) != 0)"));
        code.value(format!("{} + {sign} * {value}", self.shuffle_xor(value, distance)))
    }

    /// Applies the twiddle factors that go with [`Self::cross`] at this distance.
    fn cross_twiddle(&self, code: &mut Code, value: Value, distance: usize, direction: Direction) -> Value {
        match distance {
            1 => value,
            2 => {
                let is_rotated = code.per_task("(task & 3) == 3".into());
                let sign = if direction == Direction::Forward { "-" } else { "" };
                code.value(format!("select({value}, {sign}times_i({value}), {is_rotated})"))
            }
            _ => {
                let entry = move |lane: usize| root_of_unity(lane.saturating_sub(distance), 2 * distance);
                let factor =
                    code.lookup(format!("lanes {distance}"), 2 * distance, &Position::task_modulo(2 * distance), entry);
                code.times(&value, &factor, direction)
            }
        }
    }

    /// The distances between the lanes of a butterfly, in each stage across lanes.
    fn distances(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.lanes.ilog2()).map(|bit| 1 << bit)
    }

    pub fn finish(&self, mut module: Module, code: &Code) -> Kernel {
        let pairs = ROUNDS * self.group_size / self.lanes;
        module.constant("GROUP_SIZE", self.group_size);
        module.constant("LANES", self.lanes);
        module.constant("PAIRS", pairs);
        module.constant("SLOTS", 0);
        module.include(&format!(
            "fn run_rounds(first: u32, end: u32, thread: u32) {{\n    let task = thread % LANES;\n    {}\n    \
             for (var index = first; index < end; index += GROUP_SIZE / LANES) {{\n        \
             let pair = find_pair(index + thread / LANES);\n        {}\n    }}\n}}\n",
            code.prelude.iter().flatten().cloned().collect::<Vec<_>>().join("\n    "),
            code.phases[0].lines.join("\n        "),
        ));
        module.include(include_str!("../../../shaders/fft/subgroup.wgsl"));
        module.finish(vec!["main".into()], Coverage::Lines { axis: self.axis, pairs })
    }
}

impl Engine for Subgroup {
    fn natural_tasks(&self) -> usize {
        self.lanes
    }

    fn scramble(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let mut values = butterfly::dft(code, &values, Direction::Forward);
        engine::apply_twiddles(code, &mut values, self.lanes, Direction::Forward);
        if self.transposes() {
            let finish = |block: &[Value]| {
                let block = self.transposed(code, block.to_vec());
                butterfly::dft(code, &block, Direction::Forward)
            };
            let blocks: Vec<Vec<Value>> = values.chunks(self.lanes).map(finish).collect();
            return (0..self.registers).map(|q| blocks[q % blocks.len()][q / blocks.len()].clone()).collect();
        }
        let across = |value: Value| {
            self.distances().rev().fold(value, |value, distance| {
                let crossed = self.cross(code, &value, distance);
                self.cross_twiddle(code, crossed, distance, Direction::Forward)
            })
        };
        values.into_iter().map(across).collect()
    }

    fn unscramble(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let mut values: Vec<Value> = if self.transposes() {
            let blocks = self.registers / self.lanes;
            let begin = |first: usize| {
                let block: Vec<Value> = values[first..].iter().step_by(blocks).cloned().collect();
                let block = butterfly::dft(code, &block, Direction::Inverse);
                self.transposed(code, block)
            };
            (0..blocks).flat_map(begin).collect()
        } else {
            let across = |value: Value| {
                self.distances().fold(value, |value, distance| {
                    let rotated = self.cross_twiddle(code, value, distance, Direction::Inverse);
                    self.cross(code, &rotated, distance)
                })
            };
            values.into_iter().map(across).collect()
        };
        engine::apply_twiddles(code, &mut values, self.lanes, Direction::Inverse);
        butterfly::dft(code, &values, Direction::Inverse)
    }

    fn frequencies(&self, register: usize) -> (String, Vec<usize>) {
        (format!("{} lanes", self.lanes), (0..self.lanes).map(|lane| self.frequency(lane, register)).collect())
    }

    fn mode_tasks(&self) -> usize {
        self.lanes
    }

    fn modes(&self, code: &mut Code) -> Vec<Position> {
        if self.convolves() || self.transposes() {
            return engine::natural(self.cells, self.lanes);
        }
        let first = code.per_task(format!("{} * {}", self.registers, self.reversed("task")));
        let position = |q: usize| {
            let range = [q, q + self.cells - self.registers];
            Position::new(format!("({first} + {q})"), range, |lane| self.frequency(lane % self.lanes, q))
        };
        (0..self.registers).map(position).collect()
    }

    fn has_adjacent_modes(&self) -> bool {
        !self.convolves() && !self.transposes() && self.registers.is_multiple_of(2)
    }

    fn adjacent_cells(&self) -> Option<Vec<Position>> {
        let position = |register: usize| {
            let first = register / 2 * 2 * self.lanes + register % 2;
            let lanes = self.lanes;
            let index = format!("((task & ~1u) + (task & 1) * LANES + {first})");
            Position::new(index, [first, first + 2 * lanes - 2], |task| first + task % lanes / 2 * 2 + task % 2 * lanes)
        };
        let has_twos = self.axis == 0 && !self.convolves() && self.lanes > 1 && self.registers.is_multiple_of(2);
        has_twos.then(|| (0..self.registers).map(position).collect())
    }

    fn trade(&self, code: &mut Code, values: &[Value]) -> Vec<Value> {
        values.chunks(2).flat_map(|two| self.transposed(code, two.to_vec())).collect()
    }

    fn collect_modes(&self, _: &mut Code, values: Vec<Value>) -> Vec<Value> {
        values
    }

    fn spread_modes(&self, _: &mut Code, values: Vec<Value>) -> Vec<Value> {
        values
    }

    fn by_twos(&self, _: &mut Code, _: &[Value]) -> (Vec<Position>, Vec<Value>) {
        unreachable!("fields in f16 take the other engine")
    }

    fn mirrored(&self, code: &mut Code, values: &[Value]) -> Vec<Value> {
        if !self.convolves() && !self.transposes() {
            let first =
                self.shuffle(code, &values[0], &self.reversed(&format!("(LANES - {}) % LANES", self.reversed("task"))));
            let others = values[1..].iter().rev().map(|value| code.value(self.shuffle_xor(value, self.lanes - 1)));
            return [first].into_iter().chain(others).collect();
        }
        // Position n - (task + LANES q) lies in lane (n - task) mod LANES, in one of two registers.
        let whole = self.cells / self.lanes;
        let rest = self.cells % self.lanes;
        let register = |index: usize| &values[index.min(values.len() - 1)];
        let mirror = |q: usize| {
            let offered =
                format!("select({}, {}, task <= {rest})", register(whole.saturating_sub(q + 1)), register(whole - q));
            let received = self.shuffle(code, &offered, &format!("({} - task) % LANES", self.cells));
            if q == 0 { code.value(format!("select({received}, {}, task == 0)", values[0])) } else { received }
        };
        (0..values.len()).map(mirror).collect()
    }
}
