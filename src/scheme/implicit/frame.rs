//! What the implicit schemes share: phi in the cells, one form of equation, and the end of a step.

use super::{krylov, linear, multigrid, suits_multigrid, third_phase};
use crate::{
    formula::{Expr, Var},
    grid::Solid,
    model::{Wells, equations::Equations},
    plan::{Action, Column, Field, Plan, Scalar},
    scheme::{Setting, Solver, heat, iteration, mass, stencil, survey::typical_size},
};

pub(super) const PHI: Field = Field(0);
/// Receives each solution.
pub(super) const NEXT: Field = Field(1);

/// The equation of one solve, for `u = phi + d`: `d - momentum` is `share dt` times the rate that this
/// chemical potential drives: `force(u)`, plus the linear part of mu at `phi + linear_offset + implicit d`.
/// All are formulas in the cell's own fields, with `u` as [`Var::Value`].
pub(super) struct StepEquation {
    /// The share of the step over which the rate acts.
    pub share: Expr,
    /// The part of the change that is known before the solve.
    pub momentum: Expr,
    pub force: Expr,
    /// The part of the force that coarse levels evaluate: a formula in `u` alone.
    pub coarse_force: Expr,
    pub linear_offset: Expr,
    pub implicit: f64,
}

impl Default for StepEquation {
    fn default() -> Self {
        let zero = || Expr::from(0.0);
        Self {
            share: 1.0.into(),
            momentum: zero(),
            force: zero(),
            coarse_force: zero(),
            linear_offset: zero(),
            implicit: 1.0,
        }
    }
}

/// A plan of an implicit scheme while it is being written.
pub(super) struct ImplicitScheme<'a> {
    pub plan: Plan,
    pub setting: Setting<'a>,
    pub wells: Wells,
    /// `A f`, with the energy of any wall in the cell, and its derivative.
    pub energy: Expr,
    pub force: Expr,
    /// Adding this much of `phi^2 / 2` makes that energy convex.
    pub concavity: Expr,
    /// V-cycles, or conjugate-gradient steps, in the last time step.
    pub iterations: Scalar,
    solver: Solver,
}

impl<'a> ImplicitScheme<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        let mut plan = Plan::new(setting.grid, setting.precision, "phi");
        let model = setting.model;
        assert_eq!(plan.add_field("next_phi"), NEXT);
        let wells = Wells::of(model);
        let iterations = plan.add_scalar("iterations");
        plan.observables.columns.push(Column::new("iterations", iterations));
        plan.stepper.step.push(Action::set(iterations, 0.0));
        if setting.grid.solid == Some(Solid::Sealed) {
            stencil::solid::install(&mut plan, setting, &[PHI]);
        }
        match setting.grid.solid {
            Some(Solid::ThirdPhase { .. }) => third_phase::install(&mut plan, setting),
            _ if suits_multigrid(setting) => stencil::add_diagnostics(&mut plan, setting, 0.0.into()),
            _ => heat::add_diagnostics(&mut plan, setting),
        }
        let mut equations = Equations::new(model, setting.grid);
        let energy = model.bulk_energy() + equations.further_energy().into_iter().sum::<Expr>();
        let concavity = wells.concavity + model.concavity_of_contact_angle() * Expr::from(Var::SolidArea);
        let [energy, force, concavity] =
            [&energy, &equations.forces[0], &concavity].map(|formula| setting.bind_now(&mut plan, formula));
        // Where both apply, Newton-Krylov was measured to be the faster at every step size.
        let needs_multigrid = super::needs_multigrid(setting) || !setting.grid.is_uniform();
        let solver = setting.options.solver.unwrap_or(if needs_multigrid { Solver::Multigrid } else { Solver::Krylov });
        mass::keep_ledger(
            &mut plan,
            setting,
            mass::Storage::Cells { fields: &[PHI], work: Some(NEXT), is_corrected: true },
        );
        Self { plan, setting, wells, energy, force, concavity, iterations, solver }
    }

    /// What the source adds in a step, at the rate that it has at `share` of the way.
    pub fn source(&mut self, share: f64) -> Expr {
        if !self.setting.model.has_source() {
            return 0.0.into();
        }
        // Multigrid's kernels read fields, but no tables.
        let added = self.setting.source(&mut self.plan, share) * Var::Dt;
        self.keep(if share == 0.0 { "first_source" } else { "source" }, &added).into()
    }

    /// Stores a formula in the cell's fields, as the step's next pass.
    pub fn keep(&mut self, name: &'static str, formula: &Expr) -> Field {
        let field = self.plan.shared_field(name);
        self.plan.then(self.plan.over(PHI).map(formula).store(name, field));
        field
    }

    /// Makes a field start as a formula in phi, and returns the action that does so.
    pub fn begin_with(&mut self, field: Field, formula: &Expr) -> Action {
        let action = self.plan.action(self.plan.over(PHI).map(formula).store("start", field));
        self.plan.stepper.start.push(action.clone());
        action
    }

    /// 1 where a cell takes part.
    pub fn fluid(&self) -> Expr {
        self.plan.fluid.map_or(1.0.into(), Expr::from)
    }

    /// The integral over the fluid of a formula in phi.
    pub fn integral(&mut self, density: &Expr) -> Expr {
        let pass = self.plan.over(PHI).reduce("integral", &self.fluid().select(density, 0.0));
        self.setting.grid.volume() * self.plan.add_reduction(pass).mean_density
    }

    /// The size of a cell's change, relative to its value or else to the field's typical size.
    pub fn relative(&self, change: Expr, value: &Expr) -> Expr {
        iteration::relative(change, value, typical_size(self.setting))
    }

    /// Adds the solve of an equation to the step. It leaves the solution in [`NEXT`].
    pub fn solve(&mut self, equation: StepEquation) {
        match self.solver {
            _ if linear::applies(self.setting, &equation) => linear::solve(self, &equation),
            Solver::Multigrid => multigrid::solve(self, &equation),
            Solver::Krylov => krylov::solve(self, &equation),
        }
    }

    /// Ends the step: phi becomes `updated`, and `history` is assigned.
    pub fn finish(mut self, updated: Expr, history: &[(Field, Expr)]) -> Plan {
        let mut corrected = updated.clone();
        let fluid = self.fluid();
        // A solve keeps the mass only as well as it has converged.
        if let Some((find, shift)) = mass::shortfall(&mut self.plan, self.setting, NEXT, &updated) {
            self.plan.stepper.step.push(find);
            corrected = updated + shift;
        }
        let mut assigns = [&[(PHI, fluid.select(corrected, PHI))], history].concat();
        for (field, _) in &mut assigns {
            *field = self.plan.keep(*field, self.setting.options.control.is_some());
        }
        self.plan.then(self.plan.over(NEXT).assign("update", &assigns));
        self.plan
    }
}
