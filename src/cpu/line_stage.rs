//! A stage within a pass along an axis. It takes a bundle a few rows at a time, so that its fields stay in the L1 cache.

use super::{
    Context,
    bundle::{Bundle, across},
};
use crate::{
    formula::{Evaluator, Var},
    plan::{Field, Pointwise, Totals},
    real::Real,
};
use spinodal_kernels::{Aligned, Place, Prefetch, finish_streams};

/// The size of a piece of a bundle. It is a whole number of the evaluator's blocks.
const PIECE_BYTES: usize = 8 << 10;

/// Where one of a stage's inputs or outputs lies.
#[derive(Clone, Copy)]
enum Operand<T> {
    /// In the bundle that the pass carries.
    Carried,
    /// In a buffer for the whole bundle.
    Whole(*mut T),
    /// In a buffer for the present piece.
    Piece(*mut T),
    /// In one block, which serves all cells.
    Block(*mut T),
}

pub(super) struct StageWorker<'a, T: 'static> {
    context: &'a Context<'a, T>,
    evaluator: Evaluator<'a, T>,
    /// The cells in a line, and the lines in a bundle.
    length: usize,
    width: usize,
    /// The rows of a piece.
    rows: usize,
    /// The inputs, and then the outputs.
    operands: Vec<Operand<T>>,
    places: Vec<Place<T>>,
    /// The fields that are assigned, each with its buffer and whether it is stored past the caches.
    assigns: Vec<(Field, *mut T, bool)>,
    /// The buffers of the outputs whose totals are taken.
    tallied: Option<[*mut T; 3]>,
    /// Owns the memory of the operands.
    _buffers: Vec<Aligned<T>>,
}

impl<'a, T: Real> StageWorker<'a, T> {
    /// For bundles of `width` lines along an `axis`.
    pub fn new(
        context: &'a Context<'a, T>,
        stage: &'a Pointwise,
        (axis, width): (usize, usize),
        reduces: bool,
        streamed: &[Field],
    ) -> Self {
        let length = context.pitches.shape[axis];
        let rows = length.min(PIECE_BYTES / size_of::<T>() / width);
        let evaluator = Evaluator::new(&stage.program, &context.parameters);
        let mut buffers: Vec<Aligned<T>> = Vec::new();
        let mut allocate = |size: usize| buffers.push_mut(Aligned::zeros(size)).address();
        let input = |var: &Var| match *var {
            Var::Table(table) if context.plan.tables[table].axis == axis => {
                let start = allocate(length * width);
                // SAFETY: it has just been allocated.
                let rows = unsafe { std::slice::from_raw_parts_mut(start, length * width) }.chunks_exact_mut(width);
                rows.zip(&context.tables[table]).for_each(|(row, &entry)| row.fill(entry));
                Operand::Whole(start)
            }
            Var::Table(_) => Operand::Block(allocate(T::kernels().cells.block())),
            Var::Field(_) | Var::Noise(_) => Operand::Piece(allocate(rows * width)),
            _ => Operand::Carried,
        };
        let mut operands: Vec<Operand<T>> = evaluator.inputs().iter().map(input).collect();

        // An output may lie where an input does.
        let mut spare: Vec<*mut T> = operands
            .iter()
            .filter_map(|operand| if let Operand::Piece(start) = *operand { Some(start) } else { None })
            .collect();
        let count = stage.program.output_count() - usize::from(!reduces);
        let outputs: Vec<*mut T> = (0..count).map(|_| spare.pop().unwrap_or_else(|| allocate(rows * width))).collect();
        operands.extend((!reduces).then_some(Operand::Carried));
        operands.extend(outputs.iter().map(|&start| Operand::Piece(start)));
        let assigns =
            stage.assigns.iter().zip(&outputs).map(|(&field, &start)| (field, start, streamed.contains(&field)));
        let tallied = match outputs[..] {
            [values, densities] if reduces => Some([values, densities, values]),
            [.., sums, densities, extremes] if stage.tallies => Some([sums, densities, extremes]),
            _ => None,
        };
        let assigns = assigns.collect();
        Self {
            context,
            evaluator,
            length,
            width,
            rows,
            operands,
            places: Vec::new(),
            assigns,
            tallied,
            _buffers: buffers,
        }
    }

    /// The rows of a transform that take about as long as a bundle does here.
    pub fn cost(&self) -> usize {
        self.evaluator.cost(self.length * self.width)
    }

    /// Runs the stage on the `values` of a bundle, and returns its totals if it has any.
    ///
    /// # Safety
    /// The bundle's cells must be this thread's alone. `values` and `spare` must each hold a bundle.
    pub unsafe fn run(&mut self, bundle: &Bundle<T>, [values, spare]: [*mut T; 2], prefetch: &mut Prefetch) -> Totals {
        self.fill_blocks(bundle);
        let mut totals = Totals::NEUTRAL;
        for first in (0..self.length).step_by(self.rows) {
            let rows = first..self.length.min(first + self.rows);
            let (piece, size) = (bundle.part(rows.clone()), rows.len() * self.width);
            let place = |operand: &Operand<T>| match *operand {
                Operand::Carried => Place::array(values.wrapping_add(first * self.width)),
                Operand::Whole(start) => Place::array(start.wrapping_add(first * self.width)),
                Operand::Piece(start) => Place::array(start),
                Operand::Block(start) => Place::block(start),
            };
            self.places.clear();
            self.places.extend(self.operands.iter().map(place));
            unsafe {
                self.load(&piece, size, spare);
                self.evaluator.run_and_prefetch(size, &self.places, prefetch);
                for &(field, start, is_streamed) in &self.assigns {
                    if is_streamed { piece.stream(start, field, spare) } else { piece.scatter(start, field, spare) }
                }
                totals = totals.merge(self.totals(bundle.lines, size));
            }
        }
        if self.assigns.iter().any(|assign| assign.2) {
            finish_streams();
        }
        totals
    }

    /// Fills in the tables across the lines.
    fn fill_blocks(&mut self, bundle: &Bundle<T>) {
        let context = self.context;
        for (&var, &operand) in self.evaluator.inputs().iter().zip(&self.operands) {
            let (Var::Table(table), Operand::Block(start)) = (var, operand) else { continue };
            let axis = context.plan.tables[table].axis;
            // SAFETY: the block is this worker's.
            let block = unsafe { std::slice::from_raw_parts_mut(start, T::kernels().cells.block()) };
            let lines = if axis == across(context.pitches, bundle.axis) { bundle.lines } else { 1 };
            let entries = &context.tables[table][bundle.first[axis]..][..lines];
            for row in block.chunks_exact_mut(self.width) {
                row[..lines].copy_from_slice(entries);
                row[lines..].fill(entries[lines - 1]);
            }
        }
    }

    /// Fills in the fields and the noise of a piece, which has `size` numbers.
    unsafe fn load(&self, piece: &Bundle<T>, size: usize, spare: *mut T) {
        for (&var, place) in self.evaluator.inputs().iter().zip(&self.places) {
            match var {
                Var::Field(field) => unsafe { piece.gather(Field(field), place.at(0), spare) },
                Var::Noise(draw) => {
                    let axes = [across(self.context.pitches, piece.axis), piece.axis];
                    let keys = self.context.noise_keys(draw, piece.first, axes, self.width);
                    T::kernels().cells.noise(&keys, unsafe { std::slice::from_raw_parts_mut(place.at(0), size) });
                }
                _ => (),
            }
        }
    }

    /// The totals of a piece, without its spare lanes.
    unsafe fn totals(&self, lines: usize, size: usize) -> Totals {
        let Some(tallied) = self.tallied else { return Totals::NEUTRAL };
        let (run, counted) = if lines == self.width { (size, size) } else { (self.width, lines) };
        let of_run = |first: usize| {
            super::tally_of(tallied.map(|start| unsafe { std::slice::from_raw_parts(start.add(first), counted) }))
        };
        (0..size).step_by(run).map(of_run).fold(Totals::NEUTRAL, Totals::merge)
    }
}
