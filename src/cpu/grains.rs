//! The passes over a polycrystal; the twins of the files in `shaders/grains`.

use super::{Context, for_each_task};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    grid::Boundary,
    plan::{Census, Field, GrainWalk, GrainWork, Totals},
    real::Real,
    system,
};
use rustc_hash::FxHashSet;
use spinodal_kernels::{
    Number,
    grains::{FRACTION_BITS, FULL, Gauges, Law, Outcome, Row, Rules, Slots, hash},
};

/// A task takes this many rows through this many planes, so that the rows beside each are still in the cache.
const TASK_SIZE: [usize; 2] = [16, 16];
/// A vector may reach this many cells past the end of a row.
const OVERHANG: usize = 16;
/// A cell of a step is about as much work as this many of a plain stencil.
const WORK_PER_CELL: usize = 16;

impl<T: Real> Context<'_, T> {
    /// One row of a field, as 32-bit values.
    ///
    /// # Safety
    /// Nothing may write the row while the result lives.
    unsafe fn row<W: bytemuck::Pod>(&self, field: Field, [y, z]: [usize; 2]) -> &[W] {
        bytemuck::cast_slice(unsafe { self.fields[field.0].get(self.pitches.index([0, y, z]), self.pitches.shape[0]) })
    }

    /// # Safety
    /// Nothing else may read or write the row while the result lives.
    #[expect(clippy::mut_from_ref, reason = "callers promise disjoint rows")]
    unsafe fn row_mut<W: bytemuck::Pod>(&self, field: Field, [y, z]: [usize; 2]) -> &mut [W] {
        bytemuck::cast_slice_mut(unsafe {
            self.fields[field.0].get_mut(self.pitches.index([0, y, z]), self.pitches.shape[0])
        })
    }

    /// The index of a cell's neighbour along an axis. Beyond a closed wall, that is the cell itself.
    fn beside(&self, axis: usize, cell: usize, side: i8) -> usize {
        self.plan.beside(self.plan.axes[axis].boundary, axis, cell, side).index
    }

    /// Calls `work` with the `[y, z]` of each row, and merges the results in a fixed order.
    fn for_each_row<W>(
        &self,
        prepare: impl Fn() -> W + Sync,
        work: impl Fn(&mut W, [usize; 2]) -> Totals + Sync,
    ) -> Totals {
        let [nx, ny, nz] = self.pitches.shape;
        let [rows, planes] = TASK_SIZE;
        let bands = ny.div_ceil(rows);
        for_each_task(bands * nz.div_ceil(planes), WORK_PER_CELL * nx * ny * nz, prepare, |workspace, task| {
            let [first_y, first_z] = [task % bands * rows, task / bands * planes];
            let places = (first_z..nz.min(first_z + planes))
                .flat_map(|z| (first_y..ny.min(first_y + rows)).map(move |y| [y, z]));
            places.fold(Totals::NEUTRAL, |totals, place| totals.merge(work(workspace, place)))
        })
    }
}

pub(super) fn run<T: Real>(context: &Context<T>, walk: GrainWalk) -> Totals {
    let convert = |from: Field, to: Field, convert: fn(u32) -> u32| {
        context.for_each_row(
            || (),
            |(), place| {
                // SAFETY: each task has rows of its own.
                let (from, to) = unsafe { (context.row(from, place), context.row_mut(to, place)) };
                to.iter_mut().zip(from).for_each(|(to, &from)| *to = convert(from));
                Totals::NEUTRAL
            },
        )
    };
    match walk.work {
        GrainWork::Start(leaders) => convert(leaders, walk.slots[0], |bits| match f32::from_bits(bits) as u32 {
            0 => 0,
            grain => grain << FRACTION_BITS | FULL,
        }),
        GrainWork::Lead(leaders) => convert(walk.slots[0], leaders, |word| ((word >> FRACTION_BITS) as f32).to_bits()),
        GrainWork::Advance(_) | GrainWork::Measure => step(context, walk),
        GrainWork::Stamp(radius) => stamp(context, walk.slots[0], radius),
        GrainWork::Count => unreachable!("a census has a call of its own"),
    }
}

fn step<T: Real>(context: &Context<T>, walk: GrainWalk) -> Totals {
    let plan = context.plan;
    let [nx, ny, _] = context.pitches.shape;
    let given = plan.grain_rules();
    let rules = Rules {
        width: given.width as f32,
        dimensions: plan.dimensions(),
        grains: &given.roster,
        symmetry: given.symmetry,
        is_driven: given.is_driven,
    };
    let ends = [context.beside(0, 0, -1), context.beside(0, nx - 1, 1)];
    let salt = (context.step as u32).wrapping_mul(0x9e37_79b9) ^ plan.seed as u32;
    // SAFETY: a step reads only these slots, and writes others.
    let slots = |place: [usize; 2]| -> Slots { walk.slots.map(|slot| unsafe { context.row(slot, place) }) };
    context.for_each_row(
        || StageLaw::new(context),
        |law, place @ [y, z]| {
            let [south, north, below, above] = [(1, y, -1), (1, y, 1), (2, z, -1), (2, z, 1)]
                .map(|(axis, cell, side)| context.beside(axis, cell, side));
            let across = [[south, z], [north, z], [y, below], [y, above]].map(slots);
            let number = ((plan.first_cell()[2] + z) * ny + y) as u32;
            let row = Row {
                own: slots(place),
                across: &across[if ny > 1 { 0 } else { 2 }..],
                ends,
                key: hash(hash(number).wrapping_add(salt)),
            };
            let mut gauges = Gauges { energy: 0.0, crowded: 0.0, least: 0.0, stiffest: 0.0 };
            let outcome = match walk.work {
                // SAFETY: each task has rows of its own.
                GrainWork::Advance(next) => Outcome::Next(next.map(|slot| unsafe { context.row_mut(slot, place) })),
                _ => Outcome::Measured(&mut gauges),
            };
            law.begin_row(place);
            f32::kernels().cells.step_grains(&rules, &row, law, outcome);
            Totals {
                sum: gauges.crowded,
                density: gauges.energy,
                min: gauges.least.into(),
                max: gauges.stiffest.into(),
            }
        },
    )
}

/// The pass's stage as the boundaries' law, along one row.
struct StageLaw<'a, T> {
    context: &'a Context<'a, T>,
    evaluator: Evaluator<'a, f32>,
    /// The row of each of the stage's inputs that depends on the place.
    inputs: Vec<(Var, Vec<f32>)>,
    /// The row of both outputs, if the law does not depend on the disorientation.
    outputs: [Vec<f32>; 2],
}

impl<'a, T: Real> StageLaw<'a, T> {
    fn new(context: &'a Context<'a, T>) -> Self {
        let evaluator = Evaluator::new(&context.pass.only_stage().program, &context.parameters);
        let row = vec![0.0; context.pitches.shape[0] + OVERHANG];
        let inputs =
            evaluator.inputs().iter().filter(|&&var| var != Var::Value).map(|&var| (var, row.clone())).collect();
        Self { context, evaluator, inputs, outputs: Default::default() }
    }

    fn begin_row(&mut self, place: [usize; 2]) {
        let context = self.context;
        let length = context.pitches.shape[0];
        for (var, row) in &mut self.inputs {
            match *var {
                // SAFETY: no pass over grains writes a fixed field.
                Var::Field(map) => row[..length].copy_from_slice(unsafe { context.row(Field(map), place) }),
                Var::Table(table) => {
                    match (context.plan.tables[table].axis, bytemuck::cast_slice(&context.tables[table])) {
                        (0, entries) => row[..length].copy_from_slice(entries),
                        (axis, entries) => row.fill(entries[place[axis - 1]]),
                    }
                }
                other => unreachable!("{other:?} is no part of a boundary's law"),
            }
        }
        let is_known = self.inputs.is_empty() && !self.outputs[0].is_empty();
        if context.plan.grain_rules().symmetry.is_none() && !is_known {
            let cells = length + OVERHANG;
            let mut outputs = std::mem::take(&mut self.outputs);
            outputs.iter_mut().for_each(|output| output.resize(cells, 0.0));
            for first in (0..cells).step_by(BLOCK) {
                let count = BLOCK.min(cells - first);
                self.evaluate(first, count, &[], outputs.each_mut().map(|output| &mut output[first..first + count]));
            }
            self.outputs = outputs;
        }
    }

    /// Fills the `results`, which run through `lanes` cells from `first` again and again.
    fn evaluate(&mut self, first: usize, lanes: usize, cosines: &[f32], results: [&mut [f32]; 2]) {
        let count = results[0].len();
        self.evaluator.run(count, |var, input| match self.inputs.iter().find(|known| known.0 == var) {
            Some((_, row)) => {
                input.chunks_mut(lanes).for_each(|input| input.copy_from_slice(&row[first..first + lanes]))
            }
            None => input.copy_from_slice(cosines),
        });
        for (output, result) in results.into_iter().enumerate() {
            result.copy_from_slice(&self.evaluator.output(output)[..count]);
        }
    }
}

impl<T: Real> Law for StageLaw<'_, T> {
    fn in_cells(&self) -> [&[f32]; 2] {
        [&self.outputs[0], &self.outputs[1]]
    }

    fn of_pairs(&mut self, first: usize, lanes: usize, cosines: &[f32], [energies, mobilities]: [&mut [f32]; 2]) {
        for (cosines, results) in
            cosines.chunks(BLOCK).zip(energies.chunks_mut(BLOCK).zip(mobilities.chunks_mut(BLOCK)))
        {
            self.evaluate(first, lanes, cosines, results.into());
        }
    }
}

fn stamp<T: Real>(context: &Context<T>, first_slot: Field, radius: f64) -> Totals {
    let plan = context.plan;
    let nucleus = context.pass.only_stage().program.evaluate(|var| match var {
        Var::Parameter(index) => context.parameters[index],
        other => unreachable!("{other:?} is no part of a nucleus"),
    });
    // Along an axis: the square of each offset from the middle, and this rank's cell there.
    let span = |axis: usize| {
        let whole = plan.whole_axes()[axis];
        let reach = plan.reaches_of_ball(radius)[axis] as isize;
        let middle = nucleus[axis] as isize;
        (-reach..=reach).filter_map(move |offset| {
            let cell = if whole.boundary == Boundary::Periodic {
                (middle + offset).rem_euclid(whole.cells as isize)
            } else {
                middle + offset
            };
            let own = usize::try_from(cell - plan.first_cell()[axis] as isize)
                .ok()
                .filter(|&own| own < plan.shape()[axis])?;
            Some((offset * offset, own))
        })
    };
    for ((along_z, z), (along_y, y)) in span(2).flat_map(|z| span(1).map(move |y| (z, y))) {
        // SAFETY: no other thread runs.
        let row: &mut [u32] = unsafe { context.row_mut(first_slot, [y, z]) };
        for (_, x) in span(0).filter(|(along_x, _)| along_x + along_y + along_z <= radius.powi(2) as isize) {
            if plan.grain_rules().roster[(row[x] >> FRACTION_BITS) as usize][4] > 0.0 {
                row[x] = (nucleus[3] as u32) << FRACTION_BITS | FULL;
            }
        }
    }
    Totals::NEUTRAL
}

/// The census of the first so many `grains`.
pub(super) fn census<T: Real>(context: &Context<T>, grains: usize) -> Census {
    let [nx, ny, nz] = context.pitches.shape;
    let parts = system::threads().min(nz);
    // SAFETY: a census writes no field.
    let row = |place: [usize; 2]| -> &[u32] { unsafe { context.row(context.pass.source, place) } };
    let of_part = |part: usize| {
        let mut cells = vec![0; grains];
        let mut pairs = FxHashSet::default();
        for (y, z) in (part * nz / parts..(part + 1) * nz / parts).flat_map(|z| (0..ny).map(move |y| (y, z))) {
            let own = row([y, z]);
            let across = [row([context.beside(1, y, 1), z]), row([y, context.beside(2, z, 1)])];
            let mut first = 0;
            for run in own.chunk_by(|one, other| (one ^ other) <= FULL) {
                let (grain, end) = (run[0] >> FRACTION_BITS, first + run.len());
                cells[grain as usize] += run.len() as u64;
                let next = [own[if end < nx { end } else { context.beside(0, nx - 1, 1) }]];
                let mut noted = grain;
                for words in [&across[0][first..end], &across[1][first..end], &next] {
                    for other in words.iter().map(|word| word >> FRACTION_BITS) {
                        if other != grain && other != noted {
                            pairs.insert([grain.min(other), grain.max(other)]);
                            noted = other;
                        }
                    }
                }
                first = end;
            }
        }
        cells[0] = 0;
        Census { cells, pairs: pairs.into_iter().filter(|pair| pair[0] != 0).collect() }
    };
    system::map_in_parallel(0..parts, of_part).into_iter().fold(Census::default(), Census::merge)
}
