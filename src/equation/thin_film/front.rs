//! Where a film's front is, and at what angle it meets the precursor.

use super::HEIGHT;
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Column, Field, Plan},
};

/// `work` holds nothing between steps.
pub(super) fn add_columns(plan: &mut Plan, [upstream, precursor]: [Expr; 2], work: Field) {
    let ([least, greatest], has_front) = crate::equation::crossings(plan, HEIGHT, &(0.5 * upstream));
    let columns = [("front_min", least), ("front_max", greatest)];
    plan.observables
        .columns
        .extend(columns.map(|(name, place)| Column { is_known: has_front.clone(), ..Column::new(name, place) }));
    let angle = contact_angle(plan, precursor, work);
    plan.observables.columns.push(angle);
}

/// Down the normal, in steps of `h`: the parabola through the last three heights above twice the precursor's,
/// and its slope where it comes down to that. A parabola that never does counts with its least slope, 0.
fn contact_angle(plan: &mut Plan, precursor: Expr, work: Field) -> Column {
    let axes = plan.curved_axes();
    let scales = plan.stencil_weights().map(f64::sqrt);
    let height = Expr::from(Var::Value);
    let fall = |&axis: &usize| scales[axis] * (HEIGHT.beside(axis, -1) - HEIGHT.beside(axis, 1));
    let length = axes.iter().map(|axis| fall(axis).pow(2.0)).sum::<Expr>().with(Max, plan.precision.tiny()).apply(Sqrt);
    // Interpolates linearly, at `steps` along the normal.
    let sample = |field: Field, steps: f64| -> Expr {
        let spread = |corners: Vec<([i8; 3], Expr)>, axis: &usize| {
            let offset = steps * scales[*axis] * fall(axis) / &length;
            let with_side = |(mut place, weight): ([i8; 3], Expr), side: i8| {
                place[*axis] = side;
                (place, weight * (1.0 - (&offset - f64::from(side)).apply(Abs)).with(Max, 0.0))
            };
            corners.into_iter().flat_map(|corner| [-1, 0, 1].map(|side| with_side(corner.clone(), side))).collect()
        };
        let corners = axes.iter().fold(vec![([0; 3], Expr::from(1.0))], spread);
        corners.into_iter().map(|(place, weight)| weight * Var::Near(field.0, place)).sum()
    };
    let behind = sample(HEIGHT, -1.0);
    let ahead = sample(HEIGHT, 1.0);
    let further = sample(work, 1.0);
    let near = plan.over(HEIGHT).reaching(HEIGHT, plan.walls());
    plan.observables.before_diagnostics = vec![plan.action(near.clone().map(&ahead).store("ahead", work))];

    let floor = 2.0 * &precursor;
    let is_middle = floor.with(LessOrEqual, &ahead) * further.with(Less, &floor) * ahead.with(Less, &height);
    let slope = 0.5 * (&ahead - &behind);
    let bend = ahead - 2.0 * &height + behind;
    let final_slope =
        (slope.pow(2.0) - 2.0 * bend * (height - precursor)).with(Max, 0.0).apply(Sqrt) / (plan.spacing * plan.width());
    let angles = is_middle.select(final_slope.apply(Atan), 0.0);
    let totals =
        plan.add_reduction(near.reaching(work, plan.sealed_walls()).reduce_both("contact_angle", &angles, &is_middle));
    let degrees = 1f64.to_degrees() * totals.mean / &totals.mean_density;
    Column { is_known: totals.mean_density, ..Column::new("contact_angle", degrees) }
}
