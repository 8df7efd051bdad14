//! Inverts Laplacians on the whole box by the cells' own transforms. That preconditions every solve, and projects a flow.

use super::{
    lattice::{Face, HIGH, LOW, Lattice},
    passes::Passes,
    vector::Vector,
};
use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary, Derivatives},
    plan::{Field, Pass, Plan},
    scheme::{spectrum::tabulate, transform},
};
use std::f64::consts::PI;

/// `-sum weight d^2/dx^2` in the modes between these walls. The weights go by the user's axes.
fn symbol(plan: &mut Plan, walls: [Boundary; 3], weights: [f64; 3]) -> Expr {
    let along = |axis: usize| {
        let factor = weights[plan.order[axis]] * plan.spacing.powi(2);
        let symbols = Axis { boundary: walls[axis], ..plan.axes[axis] }
            .symbols(Derivatives::FiniteDifference)
            .map(|own| factor * own)
            .collect();
        tabulate(plan, "symbol", axis, symbols)
    };
    (0..3).map(along).sum()
}

fn transform_between(plan: &mut Plan, array: Field, walls: [Boundary; 3]) {
    plan.field_between(&plan.fields[array.0].clone(), walls);
}

/// Stores the `potential` whose Laplacian is this divergence, and which is 0 on open ends.
pub(super) fn store_potential(passes: &mut Passes, lattice: &Lattice, potential: Field, divergence: Expr) {
    passes.assign("divergence", &[(potential, divergence)]);
    let (plan, actions) = (&mut *passes.plan, &mut passes.operators.actions);
    let walls = lattice.boundaries(|_, wall| !wall.holds_normal);
    transform_between(plan, potential, walls);
    let symbol = symbol(plan, walls, [1.0; 3]);
    let modes = transform::forward(plan, actions, potential, Pass::along(0, potential));
    transform::to_cells(plan, actions, potential, modes.map(&symbol.select(-Expr::from(Var::Value) / &symbol, 0.0)));
}

/// What stands in for the operator's inverse: for each component alone, that of a Laplacian. High faces count as cells.
pub(super) struct Preconditioner {
    /// For each component, the modulus along each axis.
    pub moduli: [[f64; 3]; 3],
    /// What the operator has on its diagonal besides.
    pub shift: Expr,
    /// Whether a uniform force is left out where nothing holds the component. Otherwise it counts as the longest wave.
    pub drops_means: bool,
    /// Each face's factor before and after the transform, which is 0 on a rigid solid.
    pub weights: Option<Vector>,
}

impl Preconditioner {
    /// Takes the forces `from` to the vector `to`, which may be the same one. Returns the mean of their product, for the host.
    pub fn apply(&self, passes: &mut Passes, lattice: &Lattice, from: &Vector, to: &Vector) -> Expr {
        let mut product: Expr =
            (0..lattice.dimensions()).map(|axis| self.of_component(passes, lattice, axis, [from, to])).sum();
        // The face on an open low end follows the one above it, and yields to its own force besides.
        for &(face, array) in to.faces.iter().filter(|own| own.0.side == LOW) {
            let force = Expr::from(from.array(face).expect("they are alike"));
            let yielded = self.weight(face).pow(2.0) * &force / (self.moduli[face.axis][face.axis] + 0.5 * &self.shift);
            product = product + passes.means("open_end", &[force * &yielded]).remove(0);
            passes.assign("open_end", &[(array, lattice.if_unknown(face, yielded + to.high(face.axis)))]);
        }
        product
    }

    fn weight(&self, face: Face) -> Expr {
        self.weights.as_ref().and_then(|weights| weights.array(face)).map_or(1.0.into(), Expr::from)
    }

    fn of_component(&self, passes: &mut Passes, lattice: &Lattice, axis: usize, [from, to]: [&Vector; 2]) -> Expr {
        let (plan, actions) = (&mut *passes.plan, &mut passes.operators.actions);
        let value = Expr::from(Var::Value);
        let unless_plain = |formula: Expr| Some(formula).filter(|formula| formula.var() != Some(Var::Value));
        let high = Face { axis, side: HIGH };
        let array = to.high(axis);
        let walls = lattice.boundaries(|across, wall| wall.holds(across, axis));
        transform_between(plan, array, walls);

        let tied = from.array(Face { axis, side: LOW }).map_or(value.clone(), |low| &value + low);
        let rows = Pass::along(0, from.high(axis)).map_if(unless_plain(self.weight(high) * tied).as_ref());
        let modes = transform::forward(plan, actions, array, rows);

        let symbol = symbol(plan, walls, self.moduli[axis]) + &self.shift;
        let of_mean = f64::from(!self.drops_means) * (lattice.longest() / PI).powi(2);
        let is_regular = walls.iter().any(|wall| wall.has_fixed_wall());
        let yielded = if is_regular { &value / symbol } else { symbol.select(&value / &symbol, of_mean * &value) };
        let tally = [&value * &yielded, 0.0.into(), 0.0.into()];
        let first = actions.len();
        let finish = unless_plain(lattice.unless_held(high, self.weight(high) * &value));
        transform::to_cells_and_map(
            plan,
            actions,
            array,
            modes.update_and_tally(&yielded, &[], Some(&tally)),
            finish.as_ref(),
        );
        let tallying = actions[first].pass().expect("the pass along the last axis comes first");
        plan.cell_count() as f64 * plan.tally_of(tallying).mean
    }
}
