//! Thomas's algorithm along each row; the twin of `shaders/stencil/tridiagonal.wgsl`.

use super::{Context, for_each_task};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    plan::Totals,
    real::Real,
};

pub(super) fn run<T: Real>(context: &Context<T>) -> Totals {
    let stage = context.pass.only_stage();
    let nx = context.pitches.shape[0];
    let prepare = || Evaluator::new(&stage.program, &context.parameters);
    for_each_task(context.rows.len(), context.rows.len() * nx, prepare, |diagonals, row| {
        let start = context.pitches.offset(row);
        // SAFETY: each task has a row of its own, and the stage reads neither of these two fields.
        let [values, uppers] =
            [context.pass.source, stage.assigns[0]].map(|field| unsafe { context.fields[field.0].get_mut(start, nx) });
        let mut value = T::zero();
        let mut upper = T::zero();
        for first in (0..nx).step_by(BLOCK) {
            let count = BLOCK.min(nx - first);
            diagonals.run(count, |var, input| {
                let Var::Field(field) = var else { unreachable!("the diagonals are formulas in fields") };
                // SAFETY: as above.
                input.copy_from_slice(unsafe { context.fields[field].get(start + first, count) });
            });
            for cell in 0..count {
                let [below, on, above] = [0, 1, 2].map(|output| diagonals.output(output)[cell]);
                let pivot = on - below * upper;
                value = (values[first + cell] - below * value) / pivot;
                upper = above / pivot;
                values[first + cell] = value;
                uppers[first + cell] = upper;
            }
        }
        for cell in (0..nx - 1).rev() {
            values[cell] = values[cell] - uppers[cell] * values[cell + 1];
        }
        Totals::NEUTRAL
    })
}
