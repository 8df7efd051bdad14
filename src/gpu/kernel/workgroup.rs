//! The FFT for hardware: butterflies in registers, and an exchange between them. It decimates in frequency on the way
//! in and in time on the way back, so no stage reorders anything and each works in place.

use super::{
    butterfly,
    code::{Code, Direction, Value},
    dispatch::Kernel,
    engine::{self, Engine},
    group::{Exchange, Group},
    module::Module,
    position::Position,
    stages::{Butterflies, stages},
};
use crate::{
    gpu::{layout::Layout, profile::Profile},
    plan::{Op, Pass},
    real::Precision,
};
use spinodal_kernels::root_of_unity;

/// The mirrored pairs of modes per task after a convolution: enough loads in flight, and registers to spare.
const MODES_PER_TASK: usize = 5;

/// A stage has so many loads in flight at a time. Their values take registers beside those of the line.
const LOADS_PER_BATCH: usize = 6;

pub(super) struct Workgroup {
    cells: usize,
    /// The length of the FFT, which exceeds `cells` for Bluestein's convolution.
    length: usize,
    stages: Vec<Butterflies>,
    group: Group,
    /// Whether the last of two stages applies the twiddle factors between them.
    twiddles_late: bool,
}

/// How values are spread over the tasks of a phase.
#[derive(Clone, Copy)]
enum Arrangement {
    /// As a stage's butterflies need them.
    Stage(usize),
    /// As a convolution leaves them.
    Natural,
    Modes,
    /// Neighbouring modes in neighbouring registers.
    Twos,
}

impl Workgroup {
    pub fn new(axis: usize, pass: &Pass, layout: &Layout, profile: &Profile) -> Self {
        let cells = layout.pitches.shape[axis];
        let length = spinodal_kernels::fft_length(cells);
        let stages = stages(length, length == cells, layout.precision == Precision::F32);
        let group = Group::new(axis, &stages, pass.has_totals(), layout, profile);
        // A phase that ends one transform and begins the next would hold its factors throughout, beside its values.
        let inverts_then_transforms = pass.ops.iter().skip_while(|op| **op != Op::Inverse).any(|op| *op == Op::Forward);
        let twiddles_late = inverts_then_transforms && matches!(stages[..], [_, last] if last.is_mirrored);
        Self { cells, length, stages, group, twiddles_late }
    }

    fn convolves(&self) -> bool {
        self.length != self.cells
    }

    fn last(&self) -> Butterflies {
        self.stages[self.stages.len() - 1]
    }

    /// The first mode of each of a task's butterflies in the last stage. Those that follow lie evenly spaced.
    fn first_modes(&self, code: &mut Code) -> Vec<Position> {
        let Butterflies { radix, tasks, is_mirrored, .. } = self.last();
        let count = self.length / radix;
        let own = Position::new("task".into(), [0, tasks - 1], |_| 0);
        if !is_mirrored {
            return vec![own];
        }
        // Butterflies 0 and count / 2 are their own mirror images, and share task 0.
        let index = code.per_task(format!("select({count} - task, {}, task == 0)", count / 2));
        let guard = (count % 2 == 1).then(|| "task > 0".into());
        vec![own, Position { guard, ..Position::new(index, [count / 2, count - 1], |_| 0) }]
    }

    /// WGSL for the slot that holds a mode. The FFT leaves each in the slot that has its digits reversed.
    fn slot_of(&self, mode: &str) -> String {
        if self.convolves() {
            return mode.into();
        }
        let digit = |stage: &Butterflies| {
            format!("{mode} / {} % {} * {}", self.length / (stage.radix * stage.span), stage.radix, stage.span)
        };
        self.stages.iter().map(digit).collect::<Vec<_>>().join(" + ")
    }

    /// A slot's index in the exchange.
    fn place(&self, code: &mut Code, slot: String) -> Value {
        let slot = code.per_task(format!("u32({slot})"));
        let gaps = self.group.gap_every.map_or(String::new(), |every| format!(" + {slot} / {every}"));
        code.per_task(format!("exchange_index(local, {slot}{gaps})"))
    }

    fn tasks(&self, arrangement: Arrangement) -> usize {
        match arrangement {
            Arrangement::Stage(stage) => self.stages[stage].tasks,
            Arrangement::Natural => self.natural_tasks(),
            Arrangement::Modes => self.mode_tasks(),
            Arrangement::Twos => self.natural_tasks().min(self.cells.div_ceil(2)),
        }
    }

    /// The positions of the registers in [`Arrangement::Twos`].
    fn twos(&self) -> Vec<Position> {
        let both = |word: Position| {
            let index = |half: usize| format!("min(2 * {} + {half}, {})", word.index, self.cells - 1);
            [0, 1].map(|half| Position { index: index(half), ..word.clone() })
        };
        engine::natural(self.cells.div_ceil(2), self.tasks(Arrangement::Twos)).into_iter().flat_map(both).collect()
    }

    /// For each register: its index in the exchange, and when it may be written there.
    fn places(&self, code: &mut Code, arrangement: Arrangement) -> Vec<(Value, Option<String>)> {
        let positions = match arrangement {
            Arrangement::Stage(stage) => return self.places_in(code, self.stages[stage]),
            Arrangement::Modes if !self.convolves() => return self.places_in(code, self.last()),
            Arrangement::Modes => self.modes(code),
            Arrangement::Natural => engine::natural(self.cells, self.natural_tasks()),
            Arrangement::Twos => self.twos(),
        };
        positions.into_iter().map(|mode| (self.place(code, self.slot_of(&mode.index)), mode.guard)).collect()
    }

    /// Like [`Self::places`], for the butterflies of a stage.
    fn places_in(&self, code: &mut Code, stage: Butterflies) -> Vec<(Value, Option<String>)> {
        let Butterflies { radix, span, tasks, copies, .. } = stage;
        let firsts: Vec<(String, Option<String>)> = if stage.is_mirrored {
            self.first_modes(code).into_iter().map(|mode| (self.slot_of(&mode.index), mode.guard)).collect()
        } else {
            let first =
                |start: usize| format!("(task + {start}) / {span} * {} + (task + {start}) % {span}", span * radix);
            (0..copies).map(|copy| (first(copy * tasks), None)).collect()
        };
        let firsts: Vec<_> = firsts.into_iter().map(|(slot, guard)| (self.place(code, slot), guard)).collect();
        let stride = span + usize::from(self.group.gap_every == Some(span));
        let place = |register: usize| {
            let (first, guard) = &firsts[register % copies];
            (format!("{first} + {} * SLOT_STRIDE", register / copies * stride), guard.clone())
        };
        (0..radix * copies).map(place).collect()
    }

    /// Passes values from one arrangement to another through the exchange, which begins a new phase.
    fn exchange(&self, code: &mut Code, values: &[Value], from: Arrangement, to: Arrangement) -> Vec<Value> {
        let put = |code: &mut Code, part: &dyn Fn(usize) -> String| {
            for (register, (place, guard)) in self.places(code, from).iter().enumerate() {
                code.guarded(guard.as_deref(), format!("exchange[{place}] = {};", part(register)));
            }
            code.begin_phase(self.tasks(to));
            self.places(code, to).into_iter().map(|(place, _)| format!("exchange[{place}]")).enumerate()
        };
        if self.group.exchange != Exchange::InParts {
            let taken = put(code, &|register| format!("pack({})", values[register]));
            return taken.map(|(_, slot)| code.value(format!("unpack({slot})"))).collect();
        }
        for (register, value) in values.iter().enumerate() {
            code.line(format!("unsent[{register}] = {value}.y;"));
        }
        for (register, slot) in put(code, &|register| format!("{}.x", values[register])) {
            code.line(format!("received[{register}] = {slot};"));
            code.most_held = code.most_held.max(register + 1).max(values.len());
        }
        code.begin_phase(self.tasks(from));
        let taken = put(code, &|register| format!("unsent[{register}]"));
        taken.map(|(register, slot)| code.value(format!("complex(received[{register}], {slot})"))).collect()
    }

    /// Writes a task's butterflies of one stage, with their twiddle factors.
    fn butterflies(
        &self,
        code: &mut Code,
        stage: Butterflies,
        mut values: Vec<Value>,
        direction: Direction,
    ) -> Vec<Value> {
        let Butterflies { radix, span, tasks, copies, .. } = stage;
        let twiddles_first = (direction == Direction::Forward) == self.twiddles_late;
        for copy in 0..copies {
            // The butterfly's index among the `count` that have different twiddle factors.
            let (index, count) = match self.twiddles_late {
                false => (format!("(task + {}) % {span}", copy * tasks % span), span),
                true if stage.is_mirrored => (self.first_modes(code).swap_remove(copy).index, self.length / radix),
                true => (String::new(), 1),
            };
            let mut own: Vec<Value> = values[copy..].iter().step_by(copies).cloned().collect();
            if twiddles_first {
                apply_twiddles(code, &index, count, &mut own, direction);
            }
            own = butterfly::dft(code, &own, direction);
            if !twiddles_first {
                apply_twiddles(code, &index, count, &mut own, direction);
            }
            values[copy..].iter_mut().step_by(copies).zip(own).for_each(|(value, result)| *value = result);
        }
        values
    }

    pub fn finish(&self, module: Module, code: &Code, layout: &Layout) -> Kernel {
        self.group.finish(module, &code.phases, code.most_held, layout)
    }
}

/// Multiplies by the twiddle factors. Most are products of two from the table, which spares loads.
fn apply_twiddles(code: &mut Code, index: &str, span: usize, values: &mut [Value], direction: Direction) {
    let radix = values.len();
    let at = Position::new(index.into(), [0, span - 1], |_| 0);
    let factor = |code: &mut Code, power: usize| {
        code.lookup(format!("twiddles {radix} {span} {power}"), span, &at, move |j| {
            root_of_unity(power * j, radix * span)
        })
    };
    let base = radix.isqrt();
    for (power, value) in values.iter_mut().enumerate().skip(1).filter(|_| span > 1) {
        let factor = if power < base || power.is_multiple_of(base) {
            factor(code, power)
        } else {
            let high = factor(code, power - power % base);
            let low = factor(code, power % base);
            code.per_task(format!("times({high}, {low})"))
        };
        *value = code.times(value, &factor, direction);
    }
}

impl Engine for Workgroup {
    fn natural_tasks(&self) -> usize {
        self.stages[0].tasks
    }

    fn scramble(&self, code: &mut Code, mut values: Vec<Value>) -> Vec<Value> {
        for (number, &stage) in self.stages.iter().enumerate() {
            if number > 0 {
                values = self.exchange(code, &values, Arrangement::Stage(number - 1), Arrangement::Stage(number));
            }
            values = self.butterflies(code, stage, values, Direction::Forward);
        }
        values
    }

    fn unscramble(&self, code: &mut Code, mut values: Vec<Value>) -> Vec<Value> {
        for (number, &stage) in self.stages.iter().enumerate().rev() {
            values = self.butterflies(code, stage, values, Direction::Inverse);
            if number > 0 {
                values = self.exchange(code, &values, Arrangement::Stage(number), Arrangement::Stage(number - 1));
            }
        }
        values
    }

    fn frequencies(&self, register: usize) -> (String, Vec<usize>) {
        let Butterflies { radix, tasks, copies, .. } = self.last();
        let mode = |slot: usize| {
            let digit =
                |stage: &Butterflies| slot / stage.span % stage.radix * self.length / (stage.radix * stage.span);
            self.stages.iter().map(digit).sum()
        };
        let slots = (0..tasks).map(|task| (task + register % copies * tasks) * radix + register / copies);
        (format!("{:?}", self.stages), slots.map(mode).collect())
    }

    fn mode_tasks(&self) -> usize {
        let halves = self.cells / 2 + 1;
        let threads = self.group.threads;
        match self.group.exchange {
            _ if !self.convolves() => self.last().tasks,
            Exchange::InParts => threads.min(halves),
            _ => (halves.div_ceil(threads * MODES_PER_TASK) * threads).min(halves),
        }
    }

    fn modes(&self, code: &mut Code) -> Vec<Position> {
        let n = self.cells;
        if !self.convolves() {
            let shifted = |first: &Position, by: usize| Position {
                index: format!("({} + {by})", first.index),
                range: first.range.map(|end| end + by),
                ..first.clone()
            };
            let firsts = self.first_modes(code);
            let shifts = (0..n).step_by(n / self.last().radix);
            return shifts.flat_map(|by| firsts.iter().map(move |first| shifted(first, by))).collect();
        }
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

    fn batch(&self, fields: usize) -> Option<usize> {
        // A mode stays with its mirror image.
        Some((LOADS_PER_BATCH / fields.max(1) / 2).max(1) * 2)
    }

    fn has_adjacent_modes(&self) -> bool {
        false
    }

    fn collect_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        if self.convolves() { self.exchange(code, &values, Arrangement::Natural, Arrangement::Modes) } else { values }
    }

    fn spread_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        if self.convolves() { self.exchange(code, &values, Arrangement::Modes, Arrangement::Natural) } else { values }
    }

    fn mirrored(&self, code: &mut Code, values: &[Value]) -> Vec<Value> {
        let count = values.len();
        let mirror = |register: usize| match (self.convolves(), self.last().is_mirrored) {
            (true, _) => values[register ^ 1].clone(),
            (_, false) => values[(count - register) % count].clone(),
            // In task 0, each butterfly has its own mirror images.
            _ => {
                let across = &values[count - 1 - register];
                let within = &values[(count - register) % count];
                code.value(format!("select({across}, {within}, task == 0)"))
            }
        };
        (0..count).map(mirror).collect()
    }

    fn by_twos(&self, code: &mut Code, values: &[Value]) -> (Vec<Position>, Vec<Value>) {
        (self.twos(), self.exchange(code, values, Arrangement::Modes, Arrangement::Twos))
    }
}
