//! The heat flow of a splitting scheme, with a reaction riding on either end.
//!
//! Only the change goes back through the transforms, and is added to phi. Were phi itself to make the
//! round trip, the same rounding would recur at every step, and an interface at rest would drift.

use super::{
    Diffusion, Setting, conjugate,
    spectrum::{self, Spectrum},
    stencil, transform,
};
use crate::{
    formula::{Expr, Function, Program, Var},
    grid::{Boundary, Derivatives, Grid},
    plan::{Field, Pass, Plan},
    real::Precision,
};

/// Whether a reaction is too heavy to ride in a transform's pass. Beside its arithmetic, a pass of its own then costs
/// little.
fn needs_own_pass(reaction: &Expr, precision: Precision) -> bool {
    Program::new(std::slice::from_ref(reaction)).series_in(Var::Value) > transform::most_fused_series(precision)
}

/// One heat flow, with the reactions before and after it.
pub(crate) struct Substep {
    /// The reactions, as formulas in phi.
    pub before: Option<Expr>,
    pub after: Option<Expr>,
    /// The share of the step for which the heat flows.
    pub share: f64,
}

impl Diffusion {
    /// The relative change of a mode, over `dt` times its rate of decay, `z`.
    pub(super) fn response(self, z: &Expr) -> Expr {
        match self {
            Self::Exact => z.select((-z.clone()).apply(Function::Expm1) / z, -1.0),
            Self::Explicit => (-1.0).into(),
            Self::Implicit => -1.0 / (1.0 + z),
            Self::CrankNicolson => -1.0 / (1.0 + 0.5 * z),
        }
    }
}

pub(super) fn is_on_stencil(setting: Setting) -> bool {
    let model = setting.model;
    setting.options.diffusion == Diffusion::Explicit
        && setting.grid.derivatives == Derivatives::FiniteDifference
        && !model.has_fourier_term()
}

fn is_on_triangles(setting: Setting) -> bool {
    setting.grid.surface.is_some() && setting.options.diffusion != Diffusion::Exact
}

/// Whether the linear part of mu is a sum of one term per axis.
pub(super) fn is_sum_over_axes(setting: Setting) -> bool {
    spectrum::is_separable(setting.grid) && !setting.model.has_fourier_term()
}

/// Whether the heat flow can be solved axis by axis. Exact flows along two axes commute, unless their walls hold
/// different values.
fn separates(plan: &Plan, setting: Setting) -> bool {
    let fixed = plan.axes.iter().filter(|axis| matches!(axis.boundary, Boundary::Dirichlet(_)));
    let commute = fixed.count() < 2 || plan.axes.iter().all(|axis| axis.boundary.nonzero_values().is_none());
    is_sum_over_axes(setting)
        && commute
        && (setting.options.diffusion == Diffusion::Exact || plan.curved_axes().len() == 1)
}

impl Substep {
    /// Appends the substep's passes to the plan's step. `from` and `to` may be the same field.
    pub fn append(&self, plan: &mut Plan, setting: Setting, from: Field, to: Field) {
        let passes = if is_on_stencil(setting) {
            self.on_stencil(plan, setting, from, to)
        } else if self.before.iter().chain(&self.after).any(|reaction| needs_own_pass(reaction, setting.precision)) {
            self.before.iter().for_each(|before| plan.then(plan.over(from).map(before).store("react", to)));
            let from = if self.before.is_some() { to } else { from };
            Self { before: None, after: None, share: self.share }.append(plan, setting, from, to);
            self.after.iter().map(|after| plan.over(to).map(after).store("react", to)).collect()
        } else if is_on_triangles(setting) {
            vec![self.on_triangles(plan, setting, from, to)]
        } else if separates(plan, setting) {
            self.axis_by_axis(plan, setting, from, to)
        } else {
            self.all_at_once(plan, setting, from, to)
        };
        for pass in passes {
            plan.then(pass);
        }
    }

    fn on_stencil(&self, plan: &mut Plan, setting: Setting, mut from: Field, to: Field) -> Vec<Pass> {
        let mut passes = Vec::new();
        let value = Expr::from(Var::Value);
        if self.before.is_some() || from == to {
            let work = work(plan);
            passes.push(plan.over(from).map(&reacted(self.before.as_ref(), &value)).store("react", work));
            from = work;
        }
        let heated = value + self.share * setting.kappa() * setting.mobility_dt() * Var::Laplacian;
        passes.push(plan.over(from).map(&reacted(self.after.as_ref(), &heated)).store("heat", to));
        passes
    }

    /// Adds the solve to the step, and returns the pass that ends it.
    fn on_triangles(&self, plan: &mut Plan, setting: Setting, from: Field, to: Field) -> Pass {
        let work = work(plan);
        let value = Expr::from(Var::Value);
        plan.then(plan.over(from).map(&reacted(self.before.as_ref(), &value)).store("react", work));
        let flow = self.share * setting.kappa() * setting.mobility_dt() * Var::Laplacian;
        let implicit = if setting.options.diffusion == Diffusion::Implicit { 1.0 } else { 0.5 };
        let change = conjugate::solve(plan, work, (plan.over(work), flow.clone()), |plan, direction, product| {
            vec![plan.over(direction).map(&(Expr::from(Var::Averaged) - implicit * flow)).store("matrix", product)]
        });
        plan.over(work).map(&reacted(self.after.as_ref(), &(value + change))).store("heat", to)
    }

    /// One pass per axis. The line is read a second time, from the cache.
    fn axis_by_axis(&self, plan: &mut Plan, setting: Setting, from: Field, to: Field) -> Vec<Pass> {
        let value = Expr::from(Var::Value);
        let axes = plan.curved_axes();
        let decay = self.share * setting.kappa() * setting.mobility_dt() * &value;
        let loss = setting.options.diffusion.response(&decay) * decay;
        let pass = |&axis: &usize| {
            let (source, before) = if axis == 0 { (from, self.before.as_ref()) } else { (to, None) };
            let after = self.after.as_ref().filter(|_| axes.last() == Some(&axis));
            let change = plan.add_table("loss", axis, spectrum::symbols(setting.grid, axis), loss.clone())
                * above_lifting(plan, axis);
            let finished = reacted(after, &(reacted(before, &source.into()) + &value));
            let cells = before.into_iter().fold(Pass::along(axis, source), |pass, before| pass.map(before));
            cells.forward().map(&change).inverse().map(&finished).store("heat", to)
        };
        axes.iter().map(pass).collect()
    }

    /// Transforms along all axes, for a heat flow that does not separate.
    fn all_at_once(&self, plan: &mut Plan, setting: Setting, from: Field, to: Field) -> Vec<Pass> {
        let work = work(plan);
        let spectrum = Spectrum::new(plan, setting);
        let value = Expr::from(Var::Value);
        let time = self.share * setting.mobility_dt();
        let change =
            setting.options.diffusion.response(&(&time * spectrum.stiffness())) * time * spectrum.linear_mu(&value);
        let finished = reacted(self.after.as_ref(), &(reacted(self.before.as_ref(), &from.into()) + &value));

        let mut actions = Vec::new();
        let rows = Pass::along(0, from).map(&reacted(self.before.as_ref(), &value));
        let modes = transform::forward(plan, &mut actions, work, rows).map(&change);
        let rows = if plan.transformed_axes().len() == 1 {
            modes
        } else {
            transform::backward(plan, &mut actions, work, modes);
            Pass::along(0, work)
        };
        plan.stepper.step.extend(actions);
        vec![rows.inverse().map(&finished).store("heat", to)]
    }
}

fn reacted(reaction: Option<&Expr>, phi: &Expr) -> Expr {
    reaction.map_or(phi.clone(), |reaction| reaction.of(phi))
}

/// A field that holds nothing between steps.
pub(super) fn work(plan: &mut Plan) -> Field {
    let work = plan.shared_field("work");
    *plan.observables.scratch.insert(work)
}

/// The coefficient being carried, less that of the axis's lifting function.
pub(super) fn above_lifting(plan: &mut Plan, axis: usize) -> Expr {
    let line = plan.axes[axis].boundary.nonzero_values().map_or(0.0.into(), |values| {
        let coefficients = spectrum::line_between(&plan.axes[axis], values);
        spectrum::tabulate(plan, "lifting", axis, coefficients)
    });
    Expr::from(Var::Value) - line
}

/// Sets the diagnostics of a plan that keeps phi in the cells. Where the gradient energy separates by axis, that needs
/// no second array.
pub(super) fn add_diagnostics(plan: &mut Plan, setting: Setting) {
    if is_on_stencil(setting) || is_on_triangles(setting) {
        return stencil::add_diagnostics(plan, setting, 0.0.into());
    }
    let phi = plan.schema.input;
    let mut quadratic = Expr::from(spectrum::lifting_energy(setting));
    if is_sum_over_axes(setting) {
        quadratic = quadratic + gradient_energy(plan, setting.grid, phi, setting.kappa());
    } else {
        let work = work(plan);
        let energy = Spectrum::new(plan, setting).energy(&Var::Value.into());
        let mut actions = Vec::new();
        transform::to_spectrum(plan, &mut actions, phi, work);
        plan.observables.before_diagnostics = actions;
        let modes = plan.add_reduction(plan.over(work).reduce("gradient_energy", &energy));
        quadratic = quadratic + plan.cell_count() as f64 * modes.mean_density;
    }
    plan.add_diagnostics(&setting.model.bulk_energy(), quadratic);
}

/// The mean of `kappa |grad field|^2 / 2`, axis by axis, with `kappa` in units of `h`.
pub(crate) fn gradient_energy(plan: &mut Plan, grid: &Grid, field: Field, kappa: f64) -> Expr {
    let along = |axis: usize| {
        let symbols = spectrum::tabulate(plan, "gradient", axis, spectrum::symbols(grid, axis));
        let density = 0.5 * kappa * plan.axes[axis].cells as f64 * symbols * above_lifting(plan, axis).pow(2.0);
        plan.add_reduction(Pass::along(axis, field).forward().reduce("gradient_energy", &density)).mean_density
    };
    grid.curved_axes().into_iter().map(along).sum()
}
