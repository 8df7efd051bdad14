//! The frame shared by schemes that keep the spectrum of phi and evaluate `A f'` in the cells. For each
//! mode, `phi_t = -mobility (force + weight linear_mu)`, where the force holds all that is not linear.
//!
//! Between stages the work field holds phi transformed along rows only. A stage in 3D is four passes:
//! x (inverse, `A f'`, forward), y (forward), z (forward, update, inverse), y (inverse).

use super::{
    Setting, Term, anisotropy, gaussian,
    half_work::HalfWork,
    mobility,
    spectrum::{self, Lifting, Spectrum},
    survey::Survey,
};
use crate::{
    formula::{Expr, Function, Var},
    grid::{Boundary, Derivatives},
    plan::{Action, Field, Pass, PassBuilder, Plan, View},
};

pub(super) const PHI_HAT: Field = Field(0);

pub(super) fn objection(setting: Setting) -> Option<&'static str> {
    objection_with(setting, Term::Noise)
}

/// For a scheme that takes one `further` term besides those that are part of the force.
pub(super) fn objection_with(setting: Setting, further: Term) -> Option<&'static str> {
    use Term::{Anisotropy, Dealiasing, Fourier, Source, VaryingMobility};
    let has_flux = setting.model.mobility_formula.is_some() && setting.model.equation.conserved;
    let is_wide = matches!(setting.grid.derivatives, Derivatives::NinePoint | Derivatives::Compact);
    let reason =
        "needs fluxes for a mobility that varies, which only `spectral` and `finite-difference` derivatives have";
    setting
        .beyond(&[Anisotropy, VaryingMobility, Source, Fourier, Dealiasing, further])
        .or((has_flux && is_wide).then_some(reason))
}

/// Transforms what a pass along rows carries, by way of `work`. The pass along the last axis is left open.
pub(crate) fn forward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, rows: PassBuilder) -> PassBuilder {
    let mut pass = rows.forward();
    for (index, axis) in plan.transformed_axes().into_iter().enumerate().skip(1) {
        actions.push(plan.action(pass.store(if index == 1 { "force" } else { "forward" }, work)));
        pass = Pass::along(axis, work).forward();
    }
    pass
}

/// The start of a pass along the last axis, on a spectrum.
pub(crate) fn modes(plan: &Plan, spectrum: Field) -> PassBuilder {
    Pass::along(plan.transformed_axes().pop().expect("rows are always transformed"), spectrum)
}

/// Transforms what a pass along the last axis carries back into `work`, but for the rows.
pub(crate) fn backward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, modes: PassBuilder) {
    let axes = plan.transformed_axes();
    actions.push(plan.action(if axes.len() > 1 { modes.inverse() } else { modes }.store("update", work)));
    for &axis in axes.iter().rev().skip(1).filter(|&&axis| axis > 0) {
        actions.push(plan.action(Pass::along(axis, work).inverse().store("inverse", work)));
    }
}

pub(super) struct SpectralScheme<'a> {
    pub plan: Plan,
    pub setting: Setting<'a>,
    pub spectrum: Spectrum,
    /// Of the step being written.
    pub actions: Vec<Action>,
    pub work: Field,
    half_work: Option<HalfWork>,
    mu_lifting: Lifting,
    mask: Expr,
    /// `S`, and the share of the largest mobility that is taken implicitly.
    pub stabilization: Expr,
    implicit_mobility: Expr,
}

/// A pass that has just transformed along the last axis, and the force as a formula in its value.
pub(super) struct Evaluation {
    pub pass: PassBuilder,
    pub force: Expr,
}

impl<'a> SpectralScheme<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        let mut plan = Plan::new(setting.grid, setting.precision, "phi_hat");
        let (work, spectrum) = (plan.add_field("work"), Spectrum::new(&mut plan, setting));
        (plan.input, plan.scratch) = (work, Some(work));
        let half_work = setting.is_mixed.then(|| HalfWork::install(&mut plan, setting, work));
        plan.unpacking = half_work.as_ref().map(|half| half.unpack_cells.clone());
        let cells = Pass::along(0, work).inverse().map_if(plan.unpacking.as_ref());
        plan.view = View::Pass(plan.add_pass(cells.show("view")));
        let mu_walls =
            if setting.model.equation.conserved { mobility::mu_walls(setting, &plan) } else { [Boundary::NoFlux; 3] };
        let mu_lifting = Lifting::new(&mut plan, "mu", mu_walls);
        let mask = spectrum::dealiasing_mask(&mut plan, setting.grid.kept_share);
        let stabilization = Survey::stabilization(&mut plan, setting);
        let implicit_mobility = Survey::implicit_mobility(&mut plan, setting);
        let actions = Vec::new();
        let mut scheme = Self {
            plan,
            setting,
            spectrum,
            actions,
            work,
            half_work,
            mu_lifting,
            mask,
            stabilization,
            implicit_mobility,
        };

        if !setting.is_mixed {
            let whole = scheme.forward(Pass::along(0, work));
            scheme.run(whole.store("start", PHI_HAT));
            scheme.plan.start = std::mem::take(&mut scheme.actions);
        }
        let quadratic = scheme.quadratic_energy(&Var::Value.into()) + anisotropy::energy(&mut scheme);
        scheme.plan.add_diagnostics(&setting.model.bulk_energy(), quadratic);
        if let Some(half) = &scheme.half_work {
            scheme.plan.diagnostics[1] = half.mean.clone();
        }
        scheme
    }

    /// The mean of the energy density less `A f`, for the spectrum `phi`: a formula in that of the state.
    pub fn quadratic_energy(&mut self, phi: &Expr) -> Expr {
        let pass = Pass::over_cells(self.plan.walls(), PHI_HAT).reduce("gradient_energy", &self.spectrum.energy(phi));
        self.plan.cell_count() as f64 * self.plan.add_reduction(pass).mean_density
            + spectrum::lifting_energy(self.setting)
    }

    /// What turns mu into the rate of change, over the mobility.
    pub fn weight(&self) -> Expr {
        if self.setting.model.equation.conserved { self.spectrum.symbol() } else { 1.0.into() }
    }

    /// The force that comes of a transformed `A f'`.
    pub fn force_of(&self, transformed: &Expr) -> Expr {
        match self.setting.model.equation.conserved {
            true => &self.mask * self.spectrum.minus_laplacian(transformed, &self.mu_lifting),
            false => self.masked(transformed),
        }
    }

    pub fn masked(&self, transformed: &Expr) -> Expr {
        &self.mask * transformed
    }

    /// `dt phi_t` at the spectrum `phi`, with the step's noise.
    pub fn change(&self, force: &Expr, phi: &Expr) -> Expr {
        let (model, mobility_dt) = (self.setting.model, self.setting.mobility_dt());
        let drift = -mobility_dt.clone() * (force + self.weight() * self.spectrum.linear_mu(phi));
        if model.temperature == 0.0 {
            return drift;
        }
        // The basis is orthonormal, so noise that is white in the cells is white in the modes.
        let variance = 2.0 * model.temperature / self.setting.grid.volume() * mobility_dt;
        drift + variance.apply(Function::Sqrt) * self.weight().apply(Function::Sqrt) * gaussian(0)
    }

    /// `dt` times the rate at which the linear part of mu, with the stabilisation, damps a mode.
    pub fn damping(&self) -> Expr {
        self.setting.mobility_dt()
            * self.weight()
            * (&self.implicit_mobility * self.spectrum.stiffness() + &self.stabilization)
    }

    /// What that exceeds the linear part's own damping by, at the largest mobility.
    pub fn stabilizer(&self) -> Expr {
        let excess = (&self.implicit_mobility - 1.0) * self.spectrum.stiffness() + &self.stabilization;
        excess * self.setting.mobility_dt() * self.weight()
    }

    /// What step control judges a step by, given the spectrum of its estimated `error`.
    ///
    /// The implicit part divides a mode's change and its estimated error alike. Where that damping is artificial, a
    /// step can stall and still seem exact; so the error is multiplied back by as much.
    pub fn estimate(&mut self, error: Field) -> Expr {
        let (scales, value) = (Survey::error_scales(&mut self.plan, self.setting), Expr::from(Var::Value));
        let least_mobility = Survey::least_mobility(&mut self.plan, self.setting);
        let natural = self.setting.mobility_dt() * self.weight() * &least_mobility * self.spectrum.stiffness();
        let artificial = (self.damping() - &natural).with(Function::Max, 0.0);
        let stall = 1.0 + artificial / (1.0 + natural.apply(Function::Abs));

        let scaled = value * self.spectrum.symbol().select(1.0 / &scales.pattern, 1.0 / scales.size);
        let pass = self.plan.over(error).reduce_both("error", &scaled.pow(2.0), &(stall * &scaled).pow(2.0));
        let (squares, modes) = (self.plan.add_reduction(pass), self.plan.cell_count() as f64);
        let [plain, restored] = [squares.mean, squares.mean_density].map(|mean| (modes * mean).apply(Function::Sqrt));
        // Rounding must not be multiplied, or a field at rest could never take long steps.
        let above_rounding = plain.select(1.0 - scales.rounding / scales.pattern / &plain, 0.0);
        // Where the mobility is low, each step lags in the same way, and the errors add up. The power is measured.
        let contrast = match self.setting.model.mobility_formula {
            Some(_) => (&self.implicit_mobility / (least_mobility + 1e-30)).with(Function::Min, 1e3),
            None => 1.0.into(),
        };
        plain.with(Function::Max, restored * above_rounding * contrast.pow(1.0 / 6.0))
    }

    pub fn run(&mut self, pass: Pass) {
        let action = self.plan.action(pass);
        self.actions.push(action);
    }

    /// The start of a pass along rows that carries the stage's cells.
    pub fn cells(&self) -> PassBuilder {
        self.plan.over_phi()
    }

    pub fn forward(&mut self, rows: PassBuilder) -> PassBuilder {
        forward(&mut self.plan, &mut self.actions, self.work, rows)
    }

    pub fn modes(&self, spectrum: Field) -> PassBuilder {
        modes(&self.plan, spectrum)
    }

    pub fn backward(&mut self, modes: PassBuilder) {
        let modes = modes.map_if(self.half_work.as_ref().map(|half| &half.pack_modes));
        backward(&mut self.plan, &mut self.actions, self.work, modes);
    }

    /// Whether the force is one transform of one pointwise formula.
    pub fn is_pointwise(&self) -> bool {
        let model = self.setting.model;
        model.mobility_formula.is_none() && !(model.equation.conserved && model.source.is_some())
    }

    /// The source's share of the force, at `share` of the way through the step.
    pub fn source_force(&mut self, share: f64) -> Expr {
        -1.0 / self.setting.mobility() * self.setting.source(&mut self.plan, share)
    }

    /// The force at the stage in the work field, which has the spectrum `phi` and lies at `share` of the
    /// step. `keep` receives the stage's cells.
    pub fn evaluate(&mut self, phi: &Expr, share: f64, keep: Option<Field>) -> Evaluation {
        let (model, value, source) = (self.setting.model, Expr::from(Var::Value), self.source_force(share));
        let mut assigns: Vec<(Field, Expr)> = keep.map(|field| (field, value.clone())).into_iter().collect();
        let (cells, bulk_force) = anisotropy::bulk_force(self);
        if self.is_pointwise() {
            let (packed, unpacked) = match &self.half_work {
                Some(half) => (half.pack_force.of(&bulk_force), half.unpack_force.clone()),
                None => (bulk_force + source, value),
            };
            return Evaluation { pass: self.forward(cells.update(&packed, &assigns)), force: self.force_of(&unpacked) };
        }

        // The rest of the force is gathered in the cells, and takes a second transform.
        let (bulk, rest) = (self.plan.add_field("bulk_force"), self.plan.add_field("other_force"));
        let excess = model.mobility_excess().map(|formula| (self.plan.add_field("mobility_excess"), formula));
        assigns.extend([(rest, source)].into_iter().chain(excess.clone()));
        let transformed = self.forward(cells.update(&bulk_force, &assigns));
        if let Some((excess, _)) = excess {
            self.backward(transformed.update(&(&value + self.spectrum.linear_mu(phi)), &[(bulk, value.clone())]));
            mobility::add_excess_force(self, excess, rest);
        } else {
            self.run(transformed.store("force", bulk));
        }
        // A divergence has no mean, except by rounding.
        let keeps_mass = model.equation.conserved && model.source.is_none();
        let other = if keeps_mass { self.weight().select(&value, 0.0) } else { value };
        Evaluation {
            pass: self.forward(Pass::along(0, rest)),
            force: self.force_of(&bulk.into()) + self.masked(&other),
        }
    }

    /// Ends a step: the state takes on `updated` and `history`, and `others` are assigned. Returns the
    /// step's actions. Under step control the state goes to twins, and a swap accepts it.
    pub fn commit(
        &mut self,
        pass: PassBuilder,
        updated: &Expr,
        history: &[(Field, Expr)],
        others: &[(Field, Expr)],
    ) -> Vec<Action> {
        // Restoring is this same pass at dt = 0, when its other inputs may hold anything.
        let is_plain = self.plan.fields.len() == 2 && self.plan.transformed_axes().len() > 1;
        let is_moving = Expr::from(0.0).with(Function::Less, Var::Dt);
        let mut assigns = [&[(PHI_HAT, updated.clone())], history].concat();
        for (field, value) in &mut assigns {
            if !is_plain {
                *value = is_moving.select(&*value, *field);
            }
            if !self.plan.state.contains(field) {
                self.plan.state.push(*field);
            }
        }
        if self.setting.options.control.is_some() {
            for ((field, _), name) in assigns.iter_mut().zip(["next_phi_hat", "next_change", "next_force"]) {
                let twin = self.plan.add_field(name);
                self.plan.swaps.push([std::mem::replace(field, twin), twin]);
            }
        }
        let before = self.actions.len();
        self.backward(pass.update(&assigns[0].1, &[&assigns, others].concat()));
        self.plan.restore = self.actions[before..].to_vec();
        std::mem::take(&mut self.actions)
    }
}
