//! The densities of chains in given fields. One propagator is kept for every point of the contour, and the other
//! meets it on the way back.

use super::{DENSITIES, POTENTIALS, Parts, propagator::Propagator};
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Plan},
};

/// Leaves the densities in [`DENSITIES`], and sets `log_q` and `stress`.
pub(super) fn find_densities(plan: &mut Plan, parts: &Parts) -> Vec<Action> {
    let melt = parts.melt;
    let propagator = Propagator::new(plan, parts);
    let [slice, counter, weight, gain, boost, partition, gain_a, gain_b] =
        ["slice", "counter", "weight", "gain", "boost", "partition", "gain_a", "gain_b"]
            .map(|name| plan.add_scalar(name));
    let slices = plan.add_stack("slices", melt.blocks[0].1 + melt.blocks[1].1 + 1, slice);
    let q = propagator.q;
    let over_q = plan.over(propagator.q);
    let gains = [gain_a, gain_b];
    let (advance, advanced) = propagator.advance(plan);
    let advanced = advanced * gain;

    // Q may be beyond f32. So each step is scaled to undo the growth in the deepest well, and `boost` makes up for
    // what that took too much last time. Powers of two would be too coarse; these few digits are exact too.
    let scaled = [0, 1].map(|block| {
        let deepest =
            plan.add_reduction(plan.over(POTENTIALS[block]).reduce("totals", &(&parts.weight * Var::Value))).min;
        let exact = ((deepest + boost) * (melt.blocks[block].0 / melt.blocks[block].1 as f64)).apply(Exp);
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
        actions.extend(Action::repeat(
            counter,
            melt.blocks[block].1 as f64,
            [&advance[..], &[shift(1.0), keep.clone()]].concat(),
        ));
    }
    let found = Expr::from(partition).apply(Log);
    let log_gain: Expr =
        [0, 1].map(|block| melt.blocks[block].1 as f64 * Expr::from(gains[block]).apply(Log)).into_iter().sum();
    actions.extend([
        Action::set(partition, parts.mean(plan, "partition", q.into())),
        Action::Require(
            found.apply(Abs).with(Less, -plan.precision.tiny().ln()),
            "the chains' partition function is out of range; start from weaker fields, go through a list of `model.chi_n`, or use more `model.contour_steps`",
        ),
        Action::Set(vec![(parts.log_q, &found - log_gain), (boost, (Expr::from(boost) - found).with(Min, 60.0))]),
    ]);

    let tension = melt.relaxes_box.then(|| plan.add_field("tension"));
    let cleared = DENSITIES.into_iter().chain(tension).map(|field| (field, 0.0.into()));
    actions.push(
        plan.action(
            over_q.clone().assign("other_end", &[(q, 1.0.into())].into_iter().chain(cleared).collect::<Vec<_>>()),
        ),
    );
    let pull =
        tension.map_or(Vec::new(), |tension| propagator.add_curvature(plan, tension, Expr::from(weight) * slices));
    for block in [1, 0] {
        let density = DENSITIES[block];
        let (share, steps) = melt.blocks[block];
        let weigh =
            |node: Expr| Action::set(weight, melt.method.quadrature(&node, steps) * (share / steps as f64) / partition);
        let mut meet = |now: Expr| {
            let assigns = [(density, &now * weight * slices + density), (q, now)];
            [&[plan.action(over_q.clone().assign("meet", &assigns))], &pull[..]].concat()
        };
        let at_first = meet(q.into());
        let later = meet(advanced.clone());
        actions.extend([enter(plan, block), vec![weigh(0.0.into())], at_first].concat());
        let body = [advance.clone(), vec![shift(-1.0), weigh(Expr::from(counter) + 1.0)], later].concat();
        actions.extend(Action::repeat(counter, steps as f64, body));
    }
    actions.extend(tension.map(|tension| Action::set(parts.stress, -2.0 * parts.mean(plan, "stress", tension.into()))));
    actions
}
