//! A flux that is any formula in values on a face. Both cells of a face get the same bits for it, so it conserves.

use super::Operators;
use crate::{
    formula::{Expr, Function::*, Var},
    model::equations::{FaceFlux, FaceRule, FaceValue},
    plan::Plan,
    scheme::faces::{self, Reach},
};

impl Operators<'_> {
    /// A flux's component on one face.
    pub(super) fn component_on(
        &mut self,
        plan: &mut Plan,
        reach: &mut Reach,
        flux: &FaceFlux,
        face: (usize, i8),
    ) -> Expr {
        let formula = &flux.along[face.0];
        let bound = self.bind(plan, std::slice::from_ref(formula));
        let mut component = self.with_results(&bound).remove(0).substitute(|var| {
            let Var::Face(value) = var else { return None };
            Some(self.value_on(plan, reach, self.equations.face_values[value], face))
        });
        for border in [false, true].map(|is_solid| faces::border(face, is_solid)) {
            let is_mirrored_slope = |var: Var| {
                let Var::Face(value) = var else { return false };
                let FaceValue { operand, rule } = self.equations.face_values[value];
                rule == FaceRule::Slope(face.0) && self.equations.operands[operand].walls[border].is_none()
            };
            let vanishes = formula.specialised(|var| is_mirrored_slope(var).then(|| 0.0.into())).is_zero();
            // What a solid's cells hold may make any formula NaN.
            component = match border.is_solid {
                _ if flux.open.contains(&border) => component,
                true => reach.if_open(plan, face, component),
                false if vanishes => component,
                false => faces::at_wall(plan, face.0, face.1).select(0.0, component),
            };
        }
        component
    }

    fn value_on(
        &mut self,
        plan: &mut Plan,
        reach: &mut Reach,
        value: FaceValue,
        face @ (across, side): (usize, i8),
    ) -> Expr {
        let walls = self.walls(plan, value.operand);
        let field = self.array(value.operand);
        let own = Expr::from(field);
        let other = reach.beyond(plan, field, &walls, face);
        let [low, high] = if side < 0 { [other, own] } else { [own, other] };
        let per_length = |axis: usize| plan.stencil_weights()[axis].sqrt();
        match value.rule {
            FaceRule::Arithmetic => 0.5 * (low + high),
            FaceRule::Harmonic => {
                let [low, high] = [low, high].map(|value| value.with(Max, 0.0));
                2.0 * &low * (&high / (&low + &high).with(Max, plan.precision.tiny()))
            }
            FaceRule::Slope(axis) if axis == across => per_length(axis) * (high - low) / plan.width(),
            FaceRule::Slope(axis) => {
                let near = |cell: i8, along: i8| {
                    let offset = |of: usize| if of == across { cell } else { i8::from(of == axis) * along };
                    Expr::from(Var::Near(field.0, [0, 1, 2].map(offset)))
                };
                let [low, high] = [side.min(0), side.max(0)].map(|cell| near(cell, 1) - near(cell, -1));
                0.25 * per_length(axis) * (low + high)
            }
        }
    }
}
