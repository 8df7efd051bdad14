//! Multigrid's equations on a row of cells:
//!
//! ```text
//! conserved:      u - target = tau Lap mu,  mu = g - kappa Lap u
//! not conserved:  u - target = -tau (g - kappa Lap u)
//! ```

use crate::{Number, vector::Vector};

/// A row of one level. Pairs are for `u` and `mu`, and faces go west, east, south, north, below, above.
pub struct LevelRow<'a, T> {
    pub is_conserved: bool,
    pub kappa: T,
    pub own: [&'a [T]; 2],
    /// The unknowns beyond each face.
    pub beyond: [[&'a [T]; 2]; 6],
    /// The weights in the Laplacians, of the two faces along the row and then of the other four.
    pub along: [[&'a [T]; 2]; 2],
    pub across: [[T; 2]; 4],
    /// The open share of each face, and the share of the cell that is fluid.
    pub open: [&'a [T]; 6],
    pub fluid: &'a [T],
    /// `g`, `dg/du`, the target and `tau`.
    pub terms: [&'a [T]; 4],
}

/// Writes a pair for each cell. If it `RELAXES`, that is the unknowns, after a Newton step in the `chosen` cells. Otherwise
/// it is the residuals, which are 0 in a solid. The row must fill at least one vector.
#[inline(always)]
pub(crate) fn run<V: Vector, const IS_CONSERVED: bool, const RELAXES: bool>(
    token: V::Token,
    row: &LevelRow<V::Number>,
    chosen: &[V::Number],
    [first, second]: [&mut [V::Number]; 2],
) {
    let length = chosen.len();
    let pairs = [row.own.as_slice(), row.beyond.as_flattened(), row.along.as_flattened()];
    let others = [row.open.as_slice(), &row.terms, &[row.fluid, first, second]];
    assert!(
        length >= V::LANES
            && [pairs, others].as_flattened().iter().all(|all| all.iter().all(|cells| cells.len() >= length))
    );
    let [zero, one, kappa] =
        [V::repeat(token, Number::of(0.0)), V::repeat(token, Number::of(1.0)), V::repeat(token, row.kappa)];
    // The last vector may overlap the one before.
    for cell in (0..length).step_by(V::LANES).map(|cell| cell.min(length - V::LANES)) {
        macro_rules! load {
            ($cells:expr) => {
                // SAFETY: the lengths have been checked.
                unsafe { V::load(token, $cells.as_ptr().add(cell)) }
            };
        }
        let own = [load!(row.own[0]), load!(row.own[1])];
        let fluid = load!(row.fluid);
        let per_fluid = one / fluid;
        let mut laplacians = [zero; 2];
        let mut diagonals = [zero; 2];
        for part in 0..1 + usize::from(IS_CONSERVED) {
            for face in 0..6 {
                let weight =
                    if face < 2 { load!(row.along[face][part]) } else { V::repeat(token, row.across[face - 2][part]) };
                let weight = weight * load!(row.open[face]);
                laplacians[part] = weight.times_plus(load!(row.beyond[face][part]) - own[part], laplacians[part]);
                diagonals[part] = diagonals[part] + weight;
            }
            laplacians[part] = laplacians[part] * per_fluid;
            diagonals[part] = diagonals[part] * per_fluid;
        }

        let tau = load!(row.terms[3]);
        let mu = load!(row.terms[0]) - kappa * laplacians[0];
        let lack = load!(row.terms[2]) - own[0];
        let residuals = if IS_CONSERVED { [lack + tau * laplacians[1], mu - own[1]] } else { [lack - tau * mu, zero] };
        let results = if RELAXES {
            let stiffness = load!(row.terms[1]) + kappa * diagonals[0];
            let response = if IS_CONSERVED { tau * diagonals[1] } else { tau };
            let change = (residuals[0] - response * residuals[1]) / (one + response * stiffness);
            let moves = fluid * load!(chosen);
            [moves.choose(own[0] + change, own[0]), moves.choose(own[1] + (residuals[1] + stiffness * change), own[1])]
        } else {
            [fluid.choose(residuals[0], zero), fluid.choose(residuals[1], zero)]
        };
        // SAFETY: as above.
        unsafe { results[0].store(first.as_mut_ptr().add(cell)) };
        if IS_CONSERVED || !RELAXES {
            // SAFETY: as above.
            unsafe { results[1].store(second.as_mut_ptr().add(cell)) };
        }
    }
}
