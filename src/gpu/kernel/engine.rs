//! A complex DFT of any length, on top of an FFT that is spread over invocations.

use super::{
    code::{Code, Direction, Value, ZERO},
    position::Position,
};
use spinodal_kernels::root_of_unity;
use spinodal_kernels::{fft_length, has_fast_length, num_complex::Complex64};
use std::{cell::LazyCell, rc::Rc};

/// How the tasks of a pair share an FFT. It has three arrangements of values in registers.
/// *Natural*: register `q` holds position `task + q tasks`. *Scrambled*: the FFT's own output order.
/// *Modes*: any in which each value can be brought together with its mirror image.
pub(super) trait Engine {
    /// The number of tasks in the natural arrangement.
    fn natural_tasks(&self) -> usize;
    /// The forward FFT, from natural to scrambled.
    fn scramble(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value>;
    /// The unscaled inverse FFT, from scrambled to natural.
    fn unscramble(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value>;
    /// Names the scrambled order, and gives the frequency that each task has in `register`.
    fn frequencies(&self, register: usize) -> (String, Vec<usize>);

    /// The number of tasks in the arrangement of modes.
    fn mode_tasks(&self) -> usize;
    /// The mode that each register holds in that arrangement.
    fn modes(&self, code: &mut Code) -> Vec<Position>;
    /// Whether registers `2 i` and `2 i + 1` hold neighbouring modes, the first of them even.
    fn has_adjacent_modes(&self) -> bool;

    /// An arrangement of a row in which registers `2 i` and `2 i + 1` hold neighbouring cells, if tasks can reach it
    /// from the natural one by one [`Self::trade`].
    fn adjacent_cells(&self) -> Option<Vec<Position>> {
        None
    }

    /// Converts between [`Self::adjacent_cells`] and the natural arrangement, either way.
    fn trade(&self, _: &mut Code, _: &[Value]) -> Vec<Value> {
        unreachable!("it has no adjacent cells")
    }

    /// Rearranges values as modes, from scrambled or, after a convolution, from natural.
    fn collect_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value>;
    /// The reverse of [`Self::collect_modes`].
    fn spread_modes(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value>;
    /// For the value at each mode `k`, the one at `n - k`.
    fn mirrored(&self, code: &mut Code, values: &[Value]) -> Vec<Value>;
    /// How many registers a stage that loads so many `fields` takes through at a time, if not all.
    fn batch(&self, _fields: usize) -> Option<usize> {
        None
    }
    /// From modes to an arrangement in which registers `2 i` and `2 i + 1` hold neighbouring ones, the first even.
    fn by_twos(&self, code: &mut Code, values: &[Value]) -> (Vec<Position>, Vec<Value>);
}

/// The natural arrangement of `cells` values, without the registers that only hold padding.
pub(super) fn natural(cells: usize, tasks: usize) -> Vec<Position> {
    let position = |first: usize| {
        let index = format!("(task + {first})");
        let last = cells.min(first + tasks) - 1;
        let position = Position::new(index.clone(), [first, last], |task| last.min(first + task));
        match first + tasks <= cells {
            true => position,
            false => Position {
                index: format!("min({index}, {last})"),
                guard: Some(format!("{index} < {cells}")),
                ..position
            },
        }
    };
    (0..cells).step_by(tasks).map(position).collect()
}

/// Multiplies register `q` by the twiddle factor `W_length^(q j)`, where `j` is the task modulo `span`.
pub(super) fn apply_twiddles(code: &mut Code, values: &mut [Value], span: usize, direction: Direction) {
    let length = span * values.len();
    for (q, value) in values.iter_mut().enumerate().skip(1).filter(|_| span > 1) {
        let factor =
            code.lookup(format!("twiddles {length} {span} {q}"), span, &Position::task_modulo(span), move |j| {
                root_of_unity(q * j, length)
            });
        *value = code.times(value, &factor, direction);
    }
}

/// The DFT of `cells` values: from natural to modes, or unscaled and back.
pub(super) fn dft(
    engine: &dyn Engine,
    code: &mut Code,
    cells: usize,
    values: Vec<Value>,
    direction: Direction,
) -> Vec<Value> {
    let values = if direction == Direction::Inverse { engine.spread_modes(code, values) } else { values };
    let values = match direction {
        _ if !has_fast_length(cells) => bluestein(engine, code, cells, values, direction),
        Direction::Forward => engine.scramble(code, values),
        Direction::Inverse => engine.unscramble(code, values),
    };
    if direction == Direction::Forward { engine.collect_modes(code, values) } else { values }
}

/// `X_k = c_k sum_j (x_j c_j) conj(c_(k - j))` with the chirp `c_j = exp(-i pi j^2 / n)`: a
/// convolution, which an FFT of any length from `2 n - 1` up can do. Natural on both sides.
fn bluestein(
    engine: &dyn Engine,
    code: &mut Code,
    cells: usize,
    values: Vec<Value>,
    direction: Direction,
) -> Vec<Value> {
    let length = fft_length(cells);
    let positions = natural(cells, engine.natural_tasks());
    let chirp = move |j: usize| root_of_unity(j * j, 2 * cells);
    let times_chirp = |code: &mut Code, position: &Position, value: &Value| {
        let factor = code.lookup(format!("chirp {cells}"), cells, position, chirp);
        code.times(value, &factor, direction)
    };

    let mut padded = vec![ZERO.to_owned(); length / engine.natural_tasks()];
    for ((padded, position), value) in padded.iter_mut().zip(&positions).zip(&values) {
        *padded = times_chirp(code, position, value);
        if let Some(guard) = &position.guard {
            *padded = code.value(format!("select({ZERO}, {padded}, {guard})"));
        }
    }

    let filter = Rc::new(LazyCell::new(move || {
        let tap =
            |distance: usize| if distance < cells { chirp(distance).conj() / length as f64 } else { Complex64::ZERO };
        spinodal_kernels::dft(&(0..length).map(|j| tap(j.min(length - j))).collect::<Vec<_>>())
    }));
    let mut spectrum = engine.scramble(code, padded);
    for (register, value) in spectrum.iter_mut().enumerate() {
        let (order, frequencies) = engine.frequencies(register);
        let filter = Rc::clone(&filter);
        let key = format!("filter {cells} {order} {register}");
        let tasks = frequencies.len();
        let factor = code.lookup(key, tasks, &Position::task_modulo(tasks), move |task| filter[frequencies[task]]);
        *value = code.times(value, &factor, direction);
    }
    let convolved = engine.unscramble(code, spectrum);
    positions.iter().zip(&convolved).map(|(position, value)| times_chirp(code, position, value)).collect()
}
