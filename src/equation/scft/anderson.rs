//! Anderson mixing: the combination of the last iterates whose residual is least, moved along that residual.
//! The iterates stay on the device; the host sees their inner products, and the box's size.

use super::{DENSITIES, POTENTIALS, Shared};
use crate::{
    formula::{Expr, Function::*},
    plan::{Action, Field, Machine, Plan, Scalar},
};

/// The box is one more unknown. Its residual is this times minus the stress, and counts this much in inner products.
const BOX_STEP: f64 = 0.3;
const BOX_WEIGHT: f64 = 100.0;

/// The device's part of the history, and the scalars that index it.
#[derive(Clone, Copy)]
pub(super) struct Mixer {
    /// The number of iterates so far.
    pub count: Scalar,
    /// The iterate that the stacks select.
    layer: Scalar,
    /// A scalar that passes one number at a time between the passes and the notes.
    carried: Scalar,
    depth: usize,
    /// The stacks of the two fields, and then of their residuals.
    history: [Field; 4],
}

/// The host's part of the history, laid out in the notes.
struct Notes<'a> {
    /// The inner products of the residuals, as a square matrix.
    products: &'a mut [f64],
    stretches: &'a mut [f64],
    stresses: &'a mut [f64],
    shares: &'a mut [f64],
}

impl Mixer {
    pub fn new(plan: &mut Plan, depth: usize) -> Self {
        let [count, layer, carried] = ["iterates", "layer", "carried"].map(|name| plan.add_scalar(name));
        let history = ["past_w_a", "past_w_b", "past_d_a", "past_d_b"].map(|name| plan.add_stack(name, depth, layer));
        plan.schema.state.extend(history);
        plan.schema.notes = depth * (depth + 3);
        Self { count, layer, carried, depth, history }
    }

    /// An action on the host. `work` takes the scalars, the notes, and the places of the newest iterate and of the
    /// selected one.
    fn on_host(self, work: impl Fn(&mut [f64], Notes, [usize; 2]) + Send + Sync + 'static) -> Action {
        Action::call(move |Machine { scalars, notes, .. }, _| {
            let (products, rest) = notes.split_at_mut(self.depth * self.depth);
            let (stretches, rest) = rest.split_at_mut(self.depth);
            let (stresses, shares) = rest.split_at_mut(self.depth);
            let places = [scalars[self.count.0] as usize % self.depth, scalars[self.layer.0] as usize];
            work(scalars, Notes { products, stretches, stresses, shares }, places);
            Ok(())
        })
    }

    /// Replaces the fields and the box. The densities serve as working space.
    pub fn mix(self, plan: &mut Plan, shared: &Shared) -> Vec<Action> {
        let Self { count, layer, carried, depth, history } = self;
        let stretch = shared.stretch;
        let stress = shared.stress;
        let pass = plan.over(POTENTIALS[0]);
        let now = [POTENTIALS, shared.residuals].concat();
        let kept = history.into_iter().zip(now.iter().map(|&field| field.into()));
        let kept: Vec<(Field, Expr)> = kept.chain(DENSITIES.map(|sum| (sum, 0.0.into()))).collect();
        let newest = Expr::from(count) - depth as f64 * (Expr::from(count) / depth as f64).apply(Floor);
        let mut actions = vec![Action::set(layer, newest), plan.action(pass.clone().assign("remember", &kept))];

        let used = (Expr::from(count) + 1.0).with(Min, depth as f64);
        let product = shared.mean(plan, "product", Expr::from(now[2]) * history[2] + Expr::from(now[3]) * history[3]);
        let note = self.on_host(move |scalars, notes, [newest, other]| {
            notes.stretches[newest] = scalars[stretch.0];
            notes.stresses[newest] = scalars[stress.0];
            let product = scalars[carried.0] + BOX_WEIGHT * notes.stresses[newest] * notes.stresses[other];
            notes.products[newest * depth + other] = product;
            notes.products[other * depth + newest] = product;
        });
        actions.extend(Action::repeat(layer, &used, vec![Action::set(carried, product), note]));

        // Early steps are short, while the history is.
        let reach = 1.0 - Expr::from(0.9).pow(Expr::from(count) + 1.0);
        let rounding = plan.precision.epsilon();
        let reach_at = reach.clone();
        actions.push(self.on_host(move |scalars, notes, [_, used]| {
            let shares = best_shares(notes.products, depth, used, rounding);
            let reach = reach_at.at(scalars[count.0]);
            let moved = |(past, share): (usize, &f64)| {
                share * (notes.stretches[past] - reach * BOX_STEP * notes.stresses[past])
            };
            scalars[stretch.0] = shares.iter().enumerate().map(moved).sum();
            notes.shares[..used].copy_from_slice(&shares);
        }));

        // The shares may be large, so they only multiply differences.
        let gathered = [0, 1].map(|side| {
            let [w, d] = [side, side + 2].map(|index| Expr::from(history[index]) - now[index]);
            (DENSITIES[side], (w + &reach * d) * carried + DENSITIES[side])
        });
        let fetch = self.on_host(move |scalars, notes, [_, past]| scalars[carried.0] = notes.shares[past]);
        actions.extend(Action::repeat(layer, used, vec![fetch, plan.action(pass.clone().assign("gather", &gathered))]));
        let mixed = [0, 1].map(|side| (now[side], &reach * now[side + 2] + DENSITIES[side] + now[side]));
        actions.extend([plan.action(pass.assign("mix", &mixed)), Action::set(count, Expr::from(count) + 1.0)]);
        actions
    }
}

/// The shares, adding up to 1, that make the combination of the first `used` residuals shortest. Their inner
/// products are nearly singular and only good to `rounding`, so the diagonal is raised until Cholesky's method holds.
fn best_shares(products: &[f64], depth: usize, used: usize, rounding: f64) -> Vec<f64> {
    let sizes: Vec<f64> = (0..used).map(|row| products[row * depth + row].max(1e-200).sqrt()).collect();
    let solve = |raise: f64| {
        let mut factor = vec![vec![0.0; used]; used];
        for (row, column) in (0..used).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let known: f64 = (0..column).map(|inner| factor[row][inner] * factor[column][inner]).sum();
            factor[row][column] = match row == column {
                true => Some(1.0 + raise - known).filter(|&pivot| pivot > 0.5 * raise)?.sqrt(),
                false => {
                    (products[row * depth + column] / (sizes[row] * sizes[column]) - known) / factor[column][column]
                }
            };
        }
        let mut shares: Vec<f64> = sizes.iter().map(|size| size.recip()).collect();
        for row in 0..used {
            shares[row] = (shares[row] - (0..row).map(|other| factor[row][other] * shares[other]).sum::<f64>())
                / factor[row][row];
        }
        for row in (0..used).rev() {
            shares[row] = (shares[row] - (row + 1..used).map(|other| factor[other][row] * shares[other]).sum::<f64>())
                / factor[row][row];
        }
        let total: f64 = shares.iter().zip(&sizes).map(|(share, size)| share / size).sum();
        Some(shares.iter().zip(&sizes).map(|(share, size)| share / size / total).collect())
    };
    (0..40).find_map(|tries| solve(8.0 * rounding * 4f64.powi(tries))).unwrap_or(vec![1.0 / used as f64; used])
}
