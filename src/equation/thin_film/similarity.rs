//! The peak and the dip of a film that levels, and the constants of `h = f(alpha (x - x0))`, where
//! `alpha^-4 = 1 - 4 A (t - t0)`.

use super::HEIGHT;
use crate::{
    equation::cell,
    formula::{Expr, Function::*, Var},
    plan::{Action, Column, Plan},
};

/// The vertex of the parabola through the highest or the lowest cell and its neighbours.
struct Vertex {
    /// Finds that cell's value.
    locate: Action,
    height: Expr,
    position: Expr,
}

fn position(plan: &Plan, cells: Expr) -> Expr {
    plan.axes[0].origin + plan.axes[0].spacing() * cells
}

fn vertex(plan: &mut Plan, name: &'static str, is_highest: bool) -> Vertex {
    let value = Expr::from(Var::Value);
    let extreme = plan.add_scalar(name);
    let all = plan.add_reduction(plan.over(HEIGHT).reduce("totals", &value));
    let [left, right] = [-1, 1].map(|side| HEIGHT.beside(0, side) - &value);
    // Beside a wall, the vertex may lie beyond it.
    let bend = &left + &right;
    let offset = bend.select(0.5 * (&left - &right) / &bend, 0.0).with(Max, -0.5).with(Min, 0.5);
    let is_it = value.with(Equal, extreme);
    let place = cell(plan) + &offset;
    let rise = 0.5 * &offset * (right - left + bend * &offset);
    let pass = plan.over(HEIGHT).reaching(HEIGHT, plan.walls());
    let found = plan.add_reduction(pass.clone().reduce_both(name, &is_it.select(place, 0.0), &is_it.select(rise, 0.0)));
    let ties = plan.add_reduction(pass.reduce(name, &is_it));
    Vertex {
        locate: Action::set(extreme, if is_highest { all.max } else { all.min }),
        height: found.mean_density / ties.mean_density + extreme,
        position: position(plan, found.max),
    }
}

/// `reference_time` is `t0`.
pub(super) fn add_columns(plan: &mut Plan, reference_time: Option<f64>) {
    let peak = vertex(plan, "peak", true);
    let dip = vertex(plan, "dip", false);
    plan.before_diagnostics = vec![peak.locate.clone(), dip.locate];
    let columns = [
        ("peak", peak.height),
        ("peak_position", peak.position.clone()),
        ("dip", dip.height),
        ("dip_position", dip.position),
    ];
    plan.columns.extend(columns.map(|(name, value)| Column::new(name, value)));
    let (Some(wanted), Some([low, high])) = (reference_time, plan.axes[0].boundary.lifted()) else { return };

    let reference = plan.add_field("reference");
    let value = Expr::from(Var::Value);
    let end = Expr::from(Var::Time) + Var::Dt;
    let [time, first_peak] = ["reference_time", "reference_peak"].map(|name| plan.add_scalar(name));
    plan.state.push(reference);
    let keep = vec![
        plan.action(plan.over(HEIGHT).map(&value).store("keep", reference)),
        peak.locate,
        Action::Set(vec![(time, end.clone()), (first_peak, peak.position.clone())]),
    ];
    plan.step.push(Action::If(
        Expr::from(time).select(0.0, Expr::from(wanted * (1.0 - 1e-12)).with(LessOrEqual, end)),
        keep,
    ));

    // On the slope of the step, the two profiles cross at the point that stays put.
    let here = Expr::from(reference) - &value;
    let next = reference.beside(0, 1) - HEIGHT.beside(0, 1);
    let is_on_slope = ((Expr::from(reference) - high) / (low - high) - 0.5).apply(Abs).with(Less, 0.4);
    let crosses = is_on_slope * (1.0 - here.with(Less, 0.0).with(Equal, next.with(Less, 0.0)));
    let place = crosses.select(cell(plan) + &here / (&here - next), 0.0);
    let pass = plan.over(HEIGHT).reaching(HEIGHT, plan.walls()).reaching(reference, plan.walls());
    let found = plan.add_reduction(pass.reduce_both("fixed_point", &place, &crosses));
    let origin = position(plan, found.max);
    let alpha = (Expr::from(first_peak) - &origin) / (peak.position - &origin);
    let a = (1.0 - alpha.pow(-4.0)) / (4.0 * (Expr::from(Var::Time) - time));
    let is_known = Expr::from(time) * (Expr::from(time) * (1.0 + 1e-12)).with(Less, Var::Time) * found.mean_density;
    let columns = [("similarity_x0", origin), ("similarity_alpha", alpha), ("similarity_a", a)];
    plan.columns.extend(columns.map(|(name, value)| Column { is_known: is_known.clone(), ..Column::new(name, value) }));
}
