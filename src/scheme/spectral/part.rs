//! One component's equation on its modes: `phi_t = -mobility (force + weight linear_mu)`, where the force holds all
//! that is not linear. A mobility that varies is taken implicitly at its largest, and the force makes up the difference.

use crate::{
    formula::{Expr, Function, Var},
    grid::{Axis, Boundary},
    model::{Component, Coupling, Fluid, Kind, Law, Model},
    plan::{Field, Plan, Reduction},
    scheme::{
        Setting, companions, flow,
        flux::{self, Walls},
        layered,
        spectrum::{self, Lifting, Spectrum},
        survey, transform,
        typed::{self, Implicit},
    },
};

/// The name of one of a component's arrays. Checkpoints store it.
pub(super) fn field_name(model: &Model, component: usize, what: &str) -> String {
    match (model.equation.kind, what) {
        _ if let Some(scalar) = companions::scalar_stepped_as(model, component) => format!("scalar_{scalar}_{what}"),
        _ if let Some(axis) = component.checked_sub(model.basis.components.len()) => format!("velocity_{axis}_{what}"),
        (Kind::Phi, "hat") => "phi_hat".into(),
        (Kind::Phi, _) => what.into(),
        _ => format!("part_{}_{what}", component + 1),
    }
}

/// The fields and the coefficients of one component, or of a velocity along one axis.
#[derive(Clone)]
pub(in crate::scheme) struct Part {
    pub index: usize,
    /// The spectrum in the state.
    pub hat: Field,
    /// The field that holds the cells of a stage, and in which they are transformed.
    pub work: Field,
    /// The field that holds the stage's spectrum, if a linear term of another component needs it.
    pub(super) stage: Option<Field>,
    pub spectrum: Spectrum,
    /// The unit of the mobility, in units of `h`.
    pub mobility: f64,
    /// What turns mu into the rate of change, over the mobility: the Laplacian's symbol if conserved, and else 1. It is
    /// 0 for an immobile component.
    pub weight: Expr,
    /// Whether the force includes the linear part. A mobility that changes in time may fall by many orders of magnitude, and
    /// the two would then cancel.
    pub(super) has_whole_rate: bool,
    /// The values of mu on the walls, as formulas of the model.
    pub(super) mu_walls: Walls,
    mu_lifting: Lifting,
    /// 1 for the modes that dealiasing keeps, and else 0.
    mask: Expr,
    /// The walls between which it is transformed.
    walls: [Boundary; 3],
    /// The rate at which the linear terms of a typed source damp a mode, and the stabilisation of a plain rate.
    source_damping: Expr,
    source_stabilization: Expr,
    may_grow: bool,
    /// The stabilisation `S`.
    pub stabilization: Expr,
    /// The shares of the units of mobility and of `kappa` that are taken implicitly.
    implicit_mobility: Expr,
    implicit_kappa: Expr,
    /// The weight of the Nyquist modes, and 0 in the others. A spectral first derivative of those modes vanishes in every
    /// cell, so no flux can carry them, and they move with the mobility's mean.
    pub(super) unresolved: Expr,
    /// What `S` must be raised by on that part.
    unresolved_stabilization: Expr,
    /// The part of the symbol that no gradient sees, and that so keeps the unit of a `kappa` that varies.
    unresolved_by_kappa: Expr,
    /// See [`Component::time_factor`].
    pub(super) time_factor: Expr,
    /// What noise adds to the spectrum in this step.
    pub(super) noise: Expr,
}

impl Part {
    pub(super) fn new(plan: &mut Plan, setting: Setting, index: usize) -> Self {
        let walls = setting.model.basis.components[index].walls;
        transform::between(plan, setting, walls, |plan, setting| Self::of_component(plan, setting, index))
    }

    fn of_component(plan: &mut Plan, setting: Setting, index: usize) -> Self {
        let model = setting.model;
        let walls = plan.walls();
        let basis = &model.basis;
        let component @ &Component { is_conserved, mobility, ref time_factor, .. } = &basis.components[index];
        let [hat, work] = ["hat", "work"].map(|what| plan.field_between(&field_name(model, index, what), walls));
        let is_coupled = basis.couplings.iter().any(|coupling| coupling.between.contains(&index));
        let mut spectrum = Spectrum::of(plan, setting, component);
        if plan.is_layered {
            spectrum.symbols = [layered::SYMBOL.into(), 0.0.into(), 0.0.into()];
        }
        let has_mu_walls = is_conserved && setting.grid.has_fixed_walls() && !model.is_typed;
        let mu_walls = match has_mu_walls {
            true => model.on_walls(setting.grid, 0, &basis.by_components(&model.forces())[index]),
            false => Walls::default(),
        };
        let stage = (is_coupled && !model.is_typed).then(|| plan.add_field(&field_name(model, index, "stage")));
        let mu_lifting = Lifting::new(plan, "mu", mu_walls.boundaries(plan.walls()));
        let mask = spectrum::dealiasing_mask(plan, setting.grid.kept_share);
        let stabilization = survey::stabilization(plan, setting, index);
        let implicit_mobility = survey::implicit_mobility(plan, setting, index);
        let implicit_kappa = survey::implicit_kappa(plan, setting, index);
        let mut unresolved_if = |varies: bool| if varies { flux::unresolved(plan, setting) } else { 0.0.into() };
        let unresolved = unresolved_if(is_conserved && basis.has_excess(index) && !model.is_typed);
        let unresolved_by_kappa = unresolved_if(implicit_kappa.number().is_none());
        let unresolved_stabilization = match unresolved.is_zero() {
            true => 0.0.into(),
            false => (survey::unit_stabilization(plan, setting, index) - &stabilization).with(Function::Max, 0.0),
        };
        let of_source = Implicit::of(setting, index);
        let per_stabilization =
            if of_source.is_diffusive { spectrum.symbol() / plan.spacing.powi(2) } else { 1.0.into() };
        Self {
            index,
            hat,
            work,
            stage,
            walls,
            may_grow: of_source.may_grow,
            source_damping: plan.tabulated(&of_source.damping, "wave", Axis::wavenumber),
            source_stabilization: f64::from(model.unknowns[index].law == Law::Rate)
                * &stabilization
                * per_stabilization,
            mobility: mobility * setting.per_area(index),
            weight: f64::from(!time_factor.is_zero()) * if is_conserved { spectrum.symbol() } else { 1.0.into() },
            spectrum,
            has_whole_rate: model.is_typed || model.mobility_uses(Var::is_time),
            mu_lifting,
            mu_walls,
            mask,
            stabilization,
            implicit_mobility,
            implicit_kappa,
            unresolved,
            unresolved_stabilization,
            unresolved_by_kappa,
            time_factor: if time_factor.is_zero() { 1.0.into() } else { time_factor.clone() },
            noise: 0.0.into(),
        }
    }

    /// A velocity with inertia is stepped like one more component for each axis: it diffuses, and the rest is its force.
    pub(super) fn of_velocity(plan: &mut Plan, setting: Setting, fluid: &Fluid, axis: usize) -> Self {
        let index = setting.model.basis.components.len() + axis;
        let hat = plan.add_field(&field_name(setting.model, index, "hat"));
        let work = flow::stepped_velocity(plan, setting)[axis];
        let mut part = Self::at_rest(plan, index, [hat, work], plan.walls());
        part.spectrum = Spectrum { symbols: flow::symbols(plan, Some(axis)), kappa: 1.0, ..part.spectrum };
        Self {
            mobility: fluid.uniform_viscosity() / fluid.density / plan.spacing.powi(2),
            weight: 1.0.into(),
            mask: spectrum::dealiasing_mask(plan, setting.grid.kept_share),
            ..part
        }
    }

    /// A scalar with a rate is stepped like one more component, which is uniform.
    pub(super) fn of_scalar(plan: &mut Plan, setting: Setting, index: usize) -> Self {
        let walls = plan.sealed_walls();
        let fields = ["hat", "work"].map(|what| plan.field_between(&field_name(setting.model, index, what), walls));
        Self { has_whole_rate: true, ..Self::at_rest(plan, index, fields, walls) }
    }

    /// A part without linear terms.
    fn at_rest(plan: &mut Plan, index: usize, [hat, work]: [Field; 2], walls: [Boundary; 3]) -> Self {
        let no_lifting = Lifting::new(plan, "none", plan.sealed_walls());
        Self {
            index,
            hat,
            work,
            stage: None,
            walls,
            spectrum: Spectrum {
                symbols: [0.0; 3].map(Expr::from),
                kappa: 0.0,
                fourier_term: 0.0.into(),
                lifting: no_lifting.clone(),
            },
            mobility: 1.0,
            weight: 0.0.into(),
            has_whole_rate: false,
            mu_walls: Walls::default(),
            mu_lifting: no_lifting,
            mask: 1.0.into(),
            may_grow: false,
            source_damping: 0.0.into(),
            source_stabilization: 0.0.into(),
            stabilization: 0.0.into(),
            implicit_mobility: 1.0.into(),
            implicit_kappa: 1.0.into(),
            unresolved: 0.0.into(),
            unresolved_stabilization: 0.0.into(),
            unresolved_by_kappa: 0.0.into(),
            time_factor: 1.0.into(),
            noise: 0.0.into(),
        }
    }

    /// Adds a further field for this component.
    pub fn field(&self, plan: &mut Plan, setting: Setting, what: &str) -> Field {
        plan.field_between(&field_name(setting.model, self.index, what), self.walls)
    }

    /// What this component adds to the mu of another.
    pub(super) fn coupled(&self, plan: &mut Plan, setting: Setting, coupling: &Coupling) -> Spectrum {
        let fourier_term = transform::between(plan, setting, self.walls, |plan, setting| {
            spectrum::fourier_term(plan, setting, &coupling.fourier_term)
        });
        Spectrum { kappa: coupling.kappa / plan.spacing.powi(2), fourier_term, ..self.spectrum.clone() }
    }

    pub fn time_factor_at(&self, time: &Expr) -> Expr {
        self.time_factor.at_var(Var::Time, time)
    }

    pub fn mobility_dt(&self) -> Expr {
        self.mobility * Expr::from(Var::Dt)
    }

    /// The force that comes of a transformed `A f'`.
    pub fn force_of(&self, transformed: &Expr) -> Expr {
        match self.weight.number() {
            Some(weight) => weight * self.masked(transformed),
            None => self.masked(&self.mu_lifting.minus_laplacian(&self.spectrum.symbols, transformed)),
        }
    }

    pub fn masked(&self, transformed: &Expr) -> Expr {
        &self.mask * transformed
    }

    /// `dt phi_t` at the spectrum `phi`, with the step's noise.
    pub fn change(&self, force: &Expr, phi: &Expr) -> Expr {
        let linear = if self.has_whole_rate { 0.0.into() } else { &self.weight * self.spectrum.linear_mu(phi) };
        -self.mobility_dt() * (force + linear) + &self.noise
    }

    /// The change from the spectrum `phi` in `share` of a step of `sbdf1`, as a numerator and a denominator.
    pub fn euler_change(&self, share: f64, force: &Expr, phi: &Expr) -> (Expr, Expr) {
        (share * self.change(force, phi), 1.0 + share * self.damping())
    }

    fn implicit_stiffness(&self) -> Expr {
        let unresolved = (1.0 - &self.implicit_kappa) * self.spectrum.kappa * &self.unresolved_by_kappa;
        &self.implicit_kappa * self.spectrum.kappa * self.spectrum.symbol() + unresolved + &self.spectrum.fourier_term
    }

    fn unresolved_damping(&self) -> Expr {
        let of_mobility = (&self.time_factor - &self.implicit_mobility) * &self.unresolved * self.implicit_stiffness();
        of_mobility + &self.unresolved * &self.unresolved_stabilization
    }

    /// `dt` times the rate at which the implicit part, with the stabilisation, damps a mode.
    pub fn damping(&self) -> Expr {
        let implicit = &self.implicit_mobility * self.implicit_stiffness() + &self.stabilization;
        let of_source = Expr::from(Var::Dt) * (&self.source_damping + &self.source_stabilization);
        let of_source = if self.may_grow { of_source.with(Function::Max, typed::LEAST_DAMPING) } else { of_source };
        self.mobility_dt() * &self.weight * implicit + self.mobility_dt() * self.unresolved_damping() + of_source
    }

    /// The force of the implicit part alone, without its stabilisation.
    pub(super) fn implicit_force(&self, phi: &Expr) -> Expr {
        (&self.weight * &self.implicit_mobility * self.implicit_stiffness()
            + self.source_damping.with(Function::Max, 0.0) / self.mobility)
            * phi
    }

    /// `damping + d(change)/d(phi)` at a fixed force: the part of [`Self::damping`] that is no part of the equation.
    pub fn stabilizer(&self) -> Expr {
        if self.has_whole_rate {
            return self.damping();
        }
        let of_kappa =
            (&self.implicit_kappa - 1.0) * self.spectrum.kappa * (self.spectrum.symbol() - &self.unresolved_by_kappa);
        let excess = (&self.implicit_mobility - 1.0) * self.implicit_stiffness() + of_kappa + &self.stabilization;
        excess * self.mobility_dt() * &self.weight + self.mobility_dt() * self.unresolved_damping()
    }

    /// The implicit part divides a mode's change and its estimated error alike. Where that damping is artificial, a step
    /// can stall and still seem exact; so the error is multiplied back by this factor.
    fn stall(&self, plan: &mut Plan, setting: Setting) -> Expr {
        let least_mobility = survey::least_mobility(plan, setting, self.index);
        let natural = self.mobility_dt() * &least_mobility * &self.weight * self.spectrum.stiffness()
            + &self.source_damping * Var::Dt;
        1.0 + (self.damping() - &natural).with(Function::Max, 0.0) / (1.0 + natural.apply(Function::Abs))
    }

    /// The typical magnitude of its cells. Errors are tallied in that unit, so that their squares neither overflow nor vanish.
    pub(super) fn size(&self, plan: &Plan, setting: Setting) -> Expr {
        let of_scalar = companions::scalar_stepped_as(setting.model, self.index)
            .map(|scalar| companions::typical_size(setting.model, scalar));
        let size = setting.model.basis.components.get(self.index).map(|component| component.size).or(of_scalar);
        // A velocity counts by the cells that it would move the fields in this step.
        size.map_or(plan.spacing / Expr::from(Var::Dt), Expr::from)
    }

    /// The tally of a step's error: its square in all modes but the mean, that with the stall undone, and the mean's error.
    pub(super) fn tally(&self, plan: &mut Plan, setting: Setting, error: &StepError) -> [Expr; 3] {
        let scaled = &error.spectrum * (1.0 / self.size(plan, setting));
        let of_mean = self.spectrum.symbol().select(0.0, &scaled);
        let of_pattern = scaled - &of_mean;
        let restored = if error.is_damped { (self.stall(plan, setting) * &of_pattern).pow(2.0) } else { 0.0.into() };
        [of_pattern.pow(2.0), restored, of_mean]
    }

    /// What step control judges a step by, given the totals of [`Self::tally`].
    pub(super) fn estimate(&self, plan: &mut Plan, setting: Setting, totals: &Reduction, is_damped: bool) -> Expr {
        let scales = survey::error_scales(plan, setting, self.index);
        let (unit, modes) = (self.size(plan, setting), plan.cell_count() as f64);
        let of_mean = totals.max.with(Function::Max, -totals.min.clone()) / &scales.size;
        let norm = |mean_square: &Expr, of_mean: &Expr| {
            &unit * (modes * mean_square / scales.pattern.pow(2.0) + of_mean.pow(2.0)).apply(Function::Sqrt)
        };
        let plain = norm(&totals.mean, &of_mean);
        if !is_damped {
            return plain;
        }
        let stall = self.stall(plan, setting);
        let restored = norm(&totals.mean_density, &(plan.in_first_cell(&stall) * of_mean));
        // Rounding must not be multiplied, or a field at rest could never take long steps.
        let above_rounding = plain.select(1.0 - &scales.rounding / &scales.pattern / &plain, 0.0);
        // Where the mobility is low, each step lags in the same way, and the errors add up. The power is measured.
        let least_mobility = survey::least_mobility(plan, setting, self.index);
        let contrast = match least_mobility.number() {
            None => (&self.implicit_mobility / (least_mobility + 1e-30)).with(Function::Min, 1e3),
            Some(_) => 1.0.into(),
        };
        plain.with(Function::Max, restored * above_rounding * contrast.pow(1.0 / 6.0))
    }
}

/// The estimated error of a component's step.
pub(in crate::scheme) struct StepError {
    pub spectrum: Expr,
    /// Whether the scheme's implicit part has damped it.
    pub is_damped: bool,
}
