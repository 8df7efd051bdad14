//! The densities of chains in given fields. One propagator is kept for every point of the contour, and the other
//! meets it on the way back.

use super::{DENSITIES, POTENTIALS, Shared, propagator::Propagator};
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Plan},
};

/// Leaves the densities in [`DENSITIES`], and sets `log_q` and `stress`.
pub(super) fn find_densities(plan: &mut Plan, shared: &Shared) -> Vec<Action> {
    let diblock = shared.diblock;
    let propagator = Propagator::new(plan, shared);
    let [slice, counter, weight, gain, boost, partition, gain_a, gain_b] =
        ["slice", "counter", "weight", "gain", "boost", "partition", "gain_a", "gain_b"]
            .map(|name| plan.add_scalar(name));
    let slices = plan.add_stack("slices", diblock.blocks[0].steps + diblock.blocks[1].steps + 1, slice);
    let q = propagator.q;
    let over_q = plan.over(propagator.q);
    let gains = [gain_a, gain_b];
    let (advance, advanced) = propagator.advance(plan);
    let advanced = advanced * gain;

    // Q may be beyond f32. So each step is scaled to undo the growth in the deepest well, and `boost` makes up for
    // what that took too much last time. Powers of two would be too coarse; these few digits are exact too.
    let scaled = [0, 1].map(|block| {
        let deepest =
            plan.add_reduction(plan.over(POTENTIALS[block]).reduce("totals", &(&shared.weight * Var::Value))).min;
        let exact = ((deepest + boost) * diblock.blocks[block].ds()).apply(Exp);
        (gains[block], (exact * 65536.0).apply(Round).with(Max, 1.0) / 65536.0)
    });
    let enter =
        |plan: &mut Plan, block: usize| [vec![Action::set(gain, gains[block])], propagator.enter(plan, block)].concat();
    let shift = |by: f64| Action::set(slice, Expr::from(slice) + by);

    let mut actions = vec![Action::Set(scaled.into()), Action::set(slice, 0.0)];
    actions.push(plan.action(over_q.clone().assign("free_end", &[(q, 1.0.into()), (slices, 1.0.into())])));
    let keep = plan.action(over_q.clone().assign("keep", &[(q, advanced.clone()), (slices, advanced.clone())]));
    for block in [0, 1] {
        actions.extend(enter(plan, block));
        let body = [&advance[..], &[shift(1.0), keep.clone()]].concat();
        actions.extend(Action::repeat(counter, diblock.blocks[block].steps as f64, body));
    }
    let found = Expr::from(partition).apply(Log);
    let log_gain: Expr =
        [0, 1].map(|block| diblock.blocks[block].steps as f64 * Expr::from(gains[block]).apply(Log)).into_iter().sum();
    actions.extend([
        Action::set(partition, shared.mean(plan, "partition", q.into())),
        Action::Require(
            found.apply(Abs).with(Less, -plan.precision.tiny().ln()),
            "the chains' partition function is out of range; start from weaker fields, go through a list of `model.chi_n`, or use more `model.contour_steps`",
        ),
        Action::Set(vec![(shared.log_q, &found - log_gain), (boost, (Expr::from(boost) - found).with(Min, 60.0))]),
    ]);

    let tension = diblock.relaxes_box.then(|| plan.add_field("tension"));
    let cleared = DENSITIES.into_iter().chain(tension).map(|field| (field, 0.0.into()));
    let restart: Vec<_> = [(q, 1.0.into())].into_iter().chain(cleared).collect();
    actions.push(plan.action(over_q.clone().assign("other_end", &restart)));
    let add_tension =
        tension.map_or(Vec::new(), |tension| propagator.add_curvature(plan, tension, Expr::from(weight) * slices));
    for block in [1, 0] {
        let density = DENSITIES[block];
        let steps = diblock.blocks[block].steps;
        let ds = diblock.blocks[block].ds();
        let weigh = |node: Expr| Action::set(weight, diblock.method.quadrature(&node, steps) * ds / partition);
        let mut meet = |now: Expr| {
            let assigns = [(density, &now * weight * slices + density), (q, now)];
            [&[plan.action(over_q.clone().assign("meet", &assigns))], &add_tension[..]].concat()
        };
        let at_first = meet(q.into());
        let later = meet(advanced.clone());
        actions.extend([enter(plan, block), vec![weigh(0.0.into())], at_first].concat());
        let body = [advance.clone(), vec![shift(-1.0), weigh(Expr::from(counter) + 1.0)], later].concat();
        actions.extend(Action::repeat(counter, steps as f64, body));
    }
    actions
        .extend(tension.map(|tension| Action::set(shared.stress, -2.0 * shared.mean(plan, "stress", tension.into()))));
    actions
}
