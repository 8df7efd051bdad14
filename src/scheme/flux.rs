//! Gradients and fluxes of fields that are in the cells, by differences or along each axis's modes. In units of `h`.

use super::{
    Setting,
    faces::{self, Reach},
    spectrum,
};
use crate::{
    formula::{Expr, Function, Var},
    grid::{Boundary, Derivatives},
    plan::{Action, Field, Pass, PassBuilder, Plan},
    text::distinct,
};

pub(super) use crate::model::equations::Walls;

/// The boundaries of mu, for one field whose potential is the same everywhere. A Dirichlet wall holds mu at its bulk value.
pub(super) fn mu_walls(setting: Setting, plan: &Plan) -> [Boundary; 3] {
    setting.model.on_walls(setting.grid, 0, &setting.model.force()).boundaries(plan.walls())
}

/// The flux `coefficient grad potential`.
pub(super) struct Flux<'a> {
    pub potential: Field,
    /// The potential's values on the walls.
    pub walls: &'a Walls,
    pub coefficient: Field,
    /// The coefficient's values on the walls. Unless they are numbers, a wall's face has the coefficient of its cell.
    pub coefficient_walls: Option<Walls>,
    /// If given, a face takes the harmonic mean over its two cells of the coefficient plus this offset. That is exact
    /// for layers.
    pub harmonic_from: Option<Expr>,
}

impl Flux<'_> {
    /// Stores `base` less the flux's divergence in a field. `base` is 0, or that field.
    pub fn add_outflow(&self, plan: &mut Plan, setting: Setting, actions: &mut Vec<Action>, mut base: Expr, to: Field) {
        if setting.grid.derivatives == Derivatives::FiniteDifference {
            let mut reach = Reach::default();
            let inflow =
                faces::all(plan).map(|face| faces::weight(plan, face.0) * self.through(plan, &mut reach, face));
            let sum = base - inflow.sum::<Expr>();
            let (pass, sum) = reach.open(plan, &[sum], to);
            return actions.push(plan.action(pass.map(&sum[0]).store("flux", to)));
        }
        for axis in plan.curved_axes() {
            let (pass, gradient) = gradient(plan, axis, self.potential, &self.walls.ends(axis));
            let (pass, outflow) = outflow(plan, axis, pass.map(&(gradient * self.coefficient)));
            let base = std::mem::replace(&mut base, to.into());
            actions.push(plan.action(pass.map(&(outflow + base)).store("flux", to)));
        }
    }

    /// What enters a cell through one face: the face's coefficient times the potential's rise across it.
    pub fn through(&self, plan: &mut Plan, reach: &mut Reach, face @ (axis, side): (usize, i8)) -> Expr {
        let rise = reach.rise(plan, self.potential, self.walls, face);
        let known =
            self.coefficient_walls.as_ref().filter(|walls| walls.are_constant() && self.harmonic_from.is_none());
        reach.add(self.coefficient, known.map_or(plan.sealed_walls(), |walls| walls.boundaries(plan.walls())));
        let own = Expr::from(self.coefficient);
        let other = self.coefficient.beside(axis, side);
        let on_face = self.harmonic_from.as_ref().map_or(0.5 * (&other + &own), |base| {
            let [one, other] = [&own, &other].map(|excess| (excess + base).with(Function::Max, 0.0));
            2.0 * &one * (&other / (&one + &other).with(Function::Max, plan.precision.tiny())) - base
        });
        reach.by_openness(plan, face, [on_face * rise, own * faces::rise_into_solid(self.potential, self.walls, face)])
    }
}

/// As [`Flux::add_outflow`] with spectral derivatives, for a sum of fluxes into each of several fields. Each potential's
/// gradient is taken once, and so is each sum's divergence.
pub(super) fn add_outflows(plan: &mut Plan, actions: &mut Vec<Action>, sums: &[(Vec<Flux>, Expr, Field)]) {
    let all = || sums.iter().flat_map(|sum| &sum.0);
    let potentials = distinct(all().map(|flux| flux.potential));
    // An array holds a gradient, and then a flux.
    let arrays: Vec<Field> =
        (0..potentials.len().max(sums.len())).map(|number| plan.shared_field(&format!("gradient_{number}"))).collect();
    let array_of =
        |potential: Field| arrays[potentials.iter().position(|&known| known == potential).expect("it is listed")];
    for (number, axis) in plan.curved_axes().into_iter().enumerate() {
        for &potential in &potentials {
            let walls = all().find(|flux| flux.potential == potential).expect("it is listed").walls;
            let (pass, gradient) = gradient(plan, axis, potential, &walls.ends(axis));
            actions.push(plan.action(pass.map(&gradient).store("gradient", array_of(potential))));
        }
        let total =
            |fluxes: &[Flux]| fluxes.iter().map(|flux| Expr::from(flux.coefficient) * array_of(flux.potential)).sum();
        let totals: Vec<(Field, Expr)> = arrays.iter().zip(sums).map(|(&array, sum)| (array, total(&sum.0))).collect();
        actions.push(plan.action(plan.over(array_of(sums[0].0[0].potential)).assign("fluxes", &totals)));
        for (&array, (_, base, to)) in arrays.iter().zip(sums) {
            let (pass, outflow) = outflow(plan, axis, Pass::along(axis, array));
            let base = if number == 0 { base.clone() } else { (*to).into() };
            actions.push(plan.action(pass.map(&(outflow + base)).store("flux", *to)));
        }
    }
}

/// Stores the square of a field's gradient, by each axis's modes.
pub(super) fn square_gradient(plan: &mut Plan, actions: &mut Vec<Action>, (field, walls): (Field, &Walls), to: Field) {
    for axis in plan.curved_axes() {
        let (pass, gradient) = gradient(plan, axis, field, &walls.ends(axis));
        let before = if axis == 0 { 0.0.into() } else { Expr::from(to) };
        actions.push(plan.action(pass.map(&(gradient.pow(2.0) + before)).store("gradient", to)));
    }
}

/// The factors of the first derivative `D`, which then mirrors the modes. Between walls it leaves the sign of every
/// other cell flipped (see `plan::basis`), which cancels in `D^T c D`.
fn wavenumbers(plan: &Plan, axis: usize) -> Vec<f64> {
    let along = plan.axes[axis];
    let wavenumber = |index: usize| if index == 0 { 0.0 } else { along.signed_wavenumber(index, 0.0) };
    (0..along.cells).map(|index| wavenumber(index) * plan.spacing).collect()
}

/// [`wavenumbers`] as a table.
pub(super) fn wavenumber(plan: &mut Plan, axis: usize) -> Expr {
    spectrum::tabulate(plan, "wavenumber", axis, wavenumbers(plan, axis))
}

/// The part of `-Lap` that `D^T D` lacks: the derivative of the shortest wave vanishes at every cell.
pub(super) fn unresolved(plan: &mut Plan, setting: Setting) -> Expr {
    let axes = plan.curved_axes().into_iter().filter(|_| setting.grid.derivatives == Derivatives::Spectral);
    let lacking = |axis: usize| {
        let pairs = wavenumbers(plan, axis).into_iter().zip(spectrum::symbols(setting.grid, axis));
        let symbols: Vec<f64> =
            pairs.map(|(wavenumber, symbol)| if wavenumber == 0.0 { symbol } else { 0.0 }).collect();
        if symbols.iter().all(|&symbol| symbol == 0.0) {
            0.0.into()
        } else {
            spectrum::tabulate(plan, "unresolved", axis, symbols)
        }
    };
    axes.map(lacking).sum()
}

/// The share of the way from the low wall to the high one at which each cell's centre lies, as a table.
pub(super) fn centre_shares(plan: &mut Plan, axis: usize) -> Expr {
    let cells = plan.axes[axis].cells;
    spectrum::tabulate(plan, "share", axis, (0..cells).map(|cell| (cell as f64 + 0.5) / cells as f64).collect())
}

/// An open pass along an axis, and `D field` in it.
pub(super) fn gradient(plan: &mut Plan, axis: usize, field: Field, [low, high]: &[Expr; 2]) -> (PassBuilder, Expr) {
    let along = plan.axes[axis];
    let value = Expr::from(Var::Value);
    let mut pass = Pass::along(axis, field);
    let mut slope = Expr::from(0.0);
    if !low.is_zero() || !high.is_zero() {
        let shares = centre_shares(plan, axis);
        let signs =
            spectrum::tabulate(plan, "sign", axis, (0..along.cells).map(|cell| [1.0, -1.0][cell % 2]).collect());
        pass = pass.map(&(&value - (low + (high - low) * shares)));
        slope = (high - low) * (plan.spacing / along.size) * signs;
    }
    let wavenumber = wavenumber(plan, axis);
    (pass.forward().map(&(wavenumber * &value)).mirror().inverse(), value + slope)
}

/// Continues a pass that carries a flux along its axis, and gives `D^T` of that flux.
pub(super) fn outflow(plan: &mut Plan, axis: usize, flux: PassBuilder) -> (PassBuilder, Expr) {
    let wavenumber = wavenumber(plan, axis);
    (flux.forward().mirror().map(&(wavenumber * Var::Value)).inverse(), Var::Value.into())
}
