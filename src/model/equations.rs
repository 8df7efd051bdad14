//! A model's equations as plain data: pointwise formulas in the fields and in the results of operators. Each piece of
//! local physics is written here, and a space only has to evaluate the operators. Lengths are in units of `h`.

use super::{Fractions, Model};
use crate::{
    formula::{Expr, Var},
    grid::{self, Axis, Grid},
};

/// Values on the low and the high wall of each stored axis. Only those on Dirichlet walls count.
pub(crate) type Walls = [[Expr; 2]; 3];

/// A formula whose neighbouring cells an operator reads.
#[derive(Clone, Debug)]
pub(crate) struct Operand {
    /// The name of the array that holds it.
    pub name: String,
    pub formula: Expr,
    /// Its values on Dirichlet walls. Without them, it is mirrored there.
    pub walls: Option<Walls>,
}

/// What [`Var::Operator`] stands for. The numbers are those of operands.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    /// The operand itself.
    Value(usize),
    Laplacian(usize),
    /// The divergence of a sum of fluxes.
    Divergence(Vec<Flux>),
    /// `grad a . grad b`.
    GradientProduct([usize; 2]),
    /// What the model's anisotropy adds to mu.
    AnisotropicForce(usize),
    /// What it adds to the energy density.
    AnisotropicEnergy(usize),
}

/// `factor coefficient grad potential`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Flux {
    pub factor: f64,
    pub coefficient: Coefficient,
    pub potential: usize,
}

/// The value that a flux's coefficient has on a face.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Coefficient {
    /// The arithmetic mean of an operand.
    Arithmetic(usize),
    /// The harmonic mean of an operand, which is exact for layers.
    Harmonic(usize),
    /// A formula, at the face's values of the fields; see [`Fractions`].
    AtLogarithmicMeans(Expr),
}

/// The operators that the formulas of one model refer to. Each operand uses only the operators before its own.
#[derive(Clone, Debug)]
pub(crate) struct Equations<'a> {
    model: &'a Model,
    grid: &'a Grid,
    /// The first operands are the model's fields.
    pub operands: Vec<Operand>,
    pub operators: Vec<Operator>,
    /// Each field's mu, without the terms that are linear with constant coefficients, the tangent's slope, and stress.
    pub forces: Vec<Expr>,
    /// The fractions at whose logarithmic means the mobilities are taken, with the operands of each and of its logarithm.
    pub fractions: Option<(Fractions, Vec<[usize; 2]>)>,
    /// Whether the formulas are those of [`Self::of_change`].
    is_of_change: bool,
}

/// The right sides: `du/dt = transport + source`, for each field.
pub(crate) struct Rates {
    pub transport: Vec<Expr>,
    pub sources: Vec<Expr>,
}

impl<'a> Equations<'a> {
    pub fn new(model: &'a Model, grid: &'a Grid) -> Self {
        let mut equations = Self::without_forces(model, grid, false);
        let of_walls = model.wall_energy();
        let local = |field: usize| model.force_on(field) + of_walls.derivative(Var::unknown(field));
        let mut forces: Vec<Expr> = (0..model.unknowns.len()).map(local).collect();
        if model.anisotropy != 0.0 {
            forces[0] = &forces[0] + equations.apply(Operator::AnisotropicForce(0));
        }
        // The energy `excess |grad u|^2 / 2` adds `-div(excess grad u)`, and its slope in each field.
        for (field, _) in model.varying_kappas() {
            let excess = model.kappa_excess(field, grid.spacing());
            let coefficient = equations.operand(format!("kappa_excess_{field}"), excess.clone(), None);
            let flux = Flux { factor: 1.0, coefficient: Coefficient::Arithmetic(coefficient), potential: field };
            forces[field] = &forces[field] - equations.apply(Operator::Divergence(vec![flux]));
            let square = equations.apply(Operator::GradientProduct([field; 2]));
            for (other, force) in forces.iter_mut().enumerate() {
                *force = &*force + 0.5 * excess.derivative(Var::unknown(other)) * &square;
            }
        }
        Self { forces, ..equations }
    }

    /// For one field whose operators are linear: the equations of what its transport changes by, when the field moves by
    /// [`Var::Value`] from `Var::Unknown(1)`. That difference carries no rounding of the field itself.
    pub fn of_change(model: &'a Model, grid: &'a Grid) -> Self {
        let force = model.force_change(&Var::Unknown(1).into(), &Var::Value.into());
        Self { forces: vec![force], ..Self::without_forces(model, grid, true) }
    }

    fn without_forces(model: &'a Model, grid: &'a Grid, is_of_change: bool) -> Self {
        let (operands, operators, forces) = Default::default();
        let mut equations = Self { model, grid, operands, operators, forces, fractions: None, is_of_change };
        for (field, formula) in model.fields().into_iter().enumerate() {
            equations.operand(format!("cells_{field}"), formula.clone(), Some(&formula));
        }
        equations
    }

    /// Adds an operand, which takes the value of the formula `on_walls` on Dirichlet walls.
    fn operand(&mut self, name: String, formula: Expr, on_walls: Option<&Expr>) -> usize {
        let walls = on_walls.map(|value| self.model.on_walls(self.grid, &(f64::from(!self.is_of_change) * value)));
        self.operands.push(Operand { name, formula, walls });
        self.operands.len() - 1
    }

    /// The result of an operator.
    fn apply(&mut self, operator: Operator) -> Expr {
        let known = self.operators.iter().position(|known| *known == operator);
        Var::Operator(known.unwrap_or_else(|| {
            self.operators.push(operator);
            self.operators.len() - 1
        }))
        .into()
    }

    /// The terms of the energy density besides `f`, the symbols and stress: those that [`Self::forces`] derive from.
    pub fn further_energy(&mut self) -> Vec<Expr> {
        let model = self.model;
        let mut terms = vec![model.wall_energy()];
        terms.extend((model.anisotropy != 0.0).then(|| self.apply(Operator::AnisotropicEnergy(0))));
        for (field, _) in model.varying_kappas() {
            let square = self.apply(Operator::GradientProduct([field; 2]));
            terms.push(0.5 * model.kappa_excess(field, self.grid.spacing()) * square);
        }
        terms.retain(|term| !term.is_zero());
        terms
    }

    /// The terms of `sum K_ij grad u_i . grad u_j / 2`, for the constant `K`.
    pub fn gradient_energy(&mut self) -> Vec<Expr> {
        let count = self.forces.len();
        let of_row = |field: usize| {
            let kappas = self.kappas(field);
            if kappas.iter().enumerate().all(|(other, &kappa)| other == field || kappa == 0.0) {
                return 0.5 * kappas[field] * self.apply(Operator::GradientProduct([field; 2]));
            }
            let sum = Expr::dot(&kappas, self.model.fields());
            let sum = self.operand(format!("kappa_sum_{field}"), sum.clone(), Some(&sum));
            0.5 * self.apply(Operator::GradientProduct([field, sum]))
        };
        (0..count).map(of_row).collect()
    }

    /// A row of the constant `K`.
    fn kappas(&self, field: usize) -> Vec<f64> {
        self.model.basis.kappas[field].iter().map(|kappa| kappa / self.grid.spacing().powi(2)).collect()
    }

    /// Each field's mu, less the tangent's slope.
    pub fn mus(&mut self) -> Vec<Expr> {
        let model = self.model;
        let mut laplacians: Vec<Expr> =
            (0..model.basis.components.len()).map(|field| self.apply(Operator::Laplacian(field))).collect();
        laplacians.extend(model.adds_up_to_one.then(|| -laplacians.iter().cloned().sum::<Expr>()));
        let forces = model.constrained(self.forces.clone());
        forces
            .into_iter()
            .enumerate()
            .map(|(field, force)| force - Expr::dot(self.kappas(field), &laplacians))
            .collect()
    }

    /// The right sides. With `keeps_fractions_positive`, mobilities are taken at the logarithmic means of any fractions.
    pub fn rates(&mut self, keeps_fractions_positive: bool) -> Rates {
        let model = self.model;
        let mut mus = self.mus();
        // A Dirichlet wall holds mu at its bulk value.
        let on_walls =
            model.constrained(if self.grid.has_fixed_walls() { model.forces() } else { self.forces.clone() });
        let mut potentials = vec![None; mus.len()];
        for field in (0..model.basis.components.len()).filter(|&field| model.unknowns[field].is_conserved) {
            let potential = self.operand(format!("mu_{field}"), mus[field].clone(), Some(&on_walls[field]));
            potentials[field] = Some(potential);
            mus[field] = self.apply(Operator::Value(potential));
        }
        if keeps_fractions_positive {
            self.add_fractions();
        }

        let mut coefficients = Vec::new();
        let transport = |field: usize| match model.unknowns[field].is_conserved {
            true => self.diffusion(field, &potentials, &mut coefficients),
            false => -Expr::dot((0..mus.len()).map(|other| model.held_mobility(field, other)), &mus),
        };
        let transport = (0..model.basis.components.len()).map(transport).collect();
        let with_mu =
            |var: Var| if let Var::Mu(field) = var { Some(&mus[field] + model.bulk.slopes[field]) } else { None };
        let sources: Vec<Expr> = model.sources().take(model.basis.components.len()).collect();
        Rates { transport, sources: Expr::substitute_all(&sources, with_mu) }
    }

    fn add_fractions(&mut self) {
        let Some(fractions) = Fractions::of(self.model) else { return };
        let operands = |(number, [value, logarithm]): (usize, [Expr; 2])| {
            [("fraction", value), ("logarithm", logarithm)]
                .map(|(name, formula)| self.operand(format!("{name}_{number}"), formula, None))
        };
        let operands = fractions.values_and_logarithms().into_iter().enumerate().map(operands).collect();
        self.fractions = Some((fractions, operands));
    }

    /// `sum div(M_ij grad mu_j)` for the field `i`. `known` has the coefficients of the fields before, by their entries.
    fn diffusion(&mut self, field: usize, potentials: &[Option<usize>], known: &mut Vec<([usize; 2], usize)>) -> Expr {
        let model = self.model;
        let per_area = self.grid.spacing().powi(-2);
        let is_alone =
            model.mobilities[field].iter().enumerate().all(|(other, entry)| other == field || entry.is_zero());
        let mut uniform = Expr::from(0.0);
        let mut fluxes = Vec::new();
        for (other, potential) in potentials.iter().enumerate().filter_map(|(other, mu)| Some((other, (*mu)?))) {
            let mobility = model.held_mobility(field, other);
            if !mobility.uses(|var| !var.is_time()) {
                if !mobility.is_zero() {
                    uniform = uniform + per_area * mobility * self.apply(Operator::Laplacian(potential));
                }
                continue;
            }
            // In this unit, products of mobilities stay within f32.
            let unit = model.basis.mobility_units[field].sqrt() * model.basis.mobility_units[other].sqrt();
            let share = mobility * unit.recip();
            let coefficient = if self.fractions.is_some() {
                Coefficient::AtLogarithmicMeans(share)
            } else if is_alone && model.is_layered(field) {
                Coefficient::Harmonic(self.operand(format!("mobility_{field}"), share, None))
            } else if let Some(&(_, operand)) = known.iter().find(|known| known.0 == [other, field]) {
                Coefficient::Arithmetic(operand)
            } else {
                // Noise is in balance with the mobility of a wall's own cell.
                let on_walls = (model.temperature == 0.0).then(|| share.clone());
                let operand = self.operand(format!("mobility_{field}_{other}"), share, on_walls.as_ref());
                known.push(([field, other], operand));
                Coefficient::Arithmetic(operand)
            };
            fluxes.push(Flux { factor: per_area * unit, coefficient, potential });
        }
        if fluxes.is_empty() { uniform } else { uniform + self.apply(Operator::Divergence(fluxes)) }
    }
}

impl Model {
    /// The forces, less the Lagrange multiplier that keeps the sum of any fractions at 1.
    pub fn constrained(&self, forces: Vec<Expr>) -> Vec<Expr> {
        if !self.adds_up_to_one {
            return forces;
        }
        let multiplier = forces.iter().cloned().sum::<Expr>() * (1.0 / forces.len() as f64);
        forces.into_iter().map(|force| force - &multiplier).collect()
    }

    /// Whether faces take the harmonic mean of a field's or a component's mobility: it varies in place, and nothing
    /// couples it. Noise is only in balance with the arithmetic mean.
    pub fn is_layered(&self, index: usize) -> bool {
        let basis = &self.basis;
        let is_coupled = |other: usize| other != index && !basis.mobility_excess(index, other).is_zero();
        basis.mobilities[index][index].uses(Var::is_place)
            && self.temperature == 0.0
            && !(0..basis.components.len()).any(is_coupled)
    }

    /// `(kappa - K) / h^2`, where `K` is the constant that stands for a field's own `kappa`.
    pub fn kappa_excess(&self, field: usize, spacing: f64) -> Expr {
        let per_area = spacing.powi(-2);
        per_area * &self.kappas[field][field] - per_area * self.basis.kappas[field][field]
    }

    /// One of the model's formulas, on the walls where its fields are fixed.
    pub fn on_walls(&self, grid: &Grid, formula: &Expr) -> Walls {
        let order = grid::storage_order(&grid.shape());
        let on_wall = |axis: usize, side: usize| {
            let Axis { boundary, origin, size, .. } = grid.stored_axes()[axis];
            let Some(side) = boundary.fixing(side) else { return 0.0.into() };
            let constant = |field: usize| self.unknowns[field].walls[axis].nonzero_values().unwrap_or_default()[side];
            formula.substitute(|var| match var.as_unknown() {
                Some(field) => Some(constant(field) + self.departure(field, (order[axis], side))),
                None => (var == Var::Position(order[axis])).then(|| (origin + side as f64 * size).into()),
            })
        };
        [0, 1, 2].map(|axis| [0, 1].map(|side| on_wall(axis, side)))
    }
}
