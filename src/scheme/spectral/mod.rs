//! The frame shared by schemes that keep the spectra of the model's components, and evaluate its forces in the cells.
//!
//! Between stages a component's work field holds its cells. The first may instead be left transformed along rows, and its
//! pass along rows then evaluates all forces. With one field, a stage in 3D is thus four passes: x (inverse, force,
//! forward), y (forward), z (forward, update, inverse), y (inverse).

mod cutoff;
mod force;
mod noise;
mod part;
mod source;
mod space;
mod whole;

pub(super) use force::{Evaluation, is_pointwise};
pub(super) use part::{Part, StepError};

use super::{
    Setting, Term, closure,
    companions::{self, Companions},
    domain, first_fault,
    half_work::HalfWork,
    layered, mass, spectrum, transform, typed,
};
use crate::{
    formula::{Expr, Function, Program, Var},
    grid::{Boundary, Derivatives},
    matrix,
    model::Kind,
    plan::{Action, Field, Mixing, Pass, PassBuilder, Plan, View},
};

/// The most components whose forces one pass along rows evaluates. With more, it would run out of registers.
const MOST_FUSED_FIELDS: usize = 4;

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let of_typed = || setting.model.is_typed.then(|| typed::unsupported_on_spectra(setting)).flatten();
    unsupported_with(
        setting,
        &[Term::Noise, Term::Typed],
        "transforms the whole box, and steps by the present rate alone",
    )
    .or_else(of_typed)
}

/// Why a spectral scheme cannot solve a problem, if it takes `further` terms besides those that are part of the force.
pub(super) fn unsupported_with(setting: Setting, further: &[Term], method: &str) -> Option<String> {
    use Term::*;
    const TAKEN: [Term; 15] = [
        SeveralFields,
        Elasticity,
        Flow,
        WallEnergy,
        UnlikeWalls,
        Anisotropy,
        VaryingEnergy,
        VaryingKappa,
        VaryingMobility,
        Immobility,
        Source,
        Feedback,
        Fourier,
        Dealiasing,
        WideStencil,
    ];
    let model = setting.model;
    let grid = setting.grid;
    let conserved =
        || (0..model.basis.components.len()).filter(|&component| model.basis.components[component].is_conserved);
    // A typed model's fluxes are operators like any other.
    let has_flux = !model.is_typed
        && (model.has_varying_kappa() || conserved().any(|component| model.basis.has_excess(component)));
    let is_wide = matches!(grid.derivatives, Derivatives::NinePoint | Derivatives::Compact);
    let has_maps = model.energy().uses(|var| matches!(var, Var::Map(_)));
    let has_varying_values = model.has_varying_wall_values();
    let faults = [
        (
            has_flux && grid.has_mixed_walls() && grid.derivatives == Derivatives::Spectral,
            "needs fluxes for a mobility or a `kappa` that varies; where a Dirichlet wall faces another kind, those need `grid.derivatives = \"finite-difference\"`",
        ),
        (
            has_varying_values && (model.has_varying_kappa() || !spectrum::is_separable(grid)),
            "takes a Dirichlet wall that varies only with a constant `kappa`, and derivatives that act along each axis alone",
        ),
        (
            grid.kept_share < 1.0 && !model.walls.is_empty(),
            "would smear out what the walls add, under `grid.dealias`; turn that off",
        ),
        (
            has_flux && is_wide,
            "needs fluxes for a mobility or a `kappa` that varies, which only `spectral` and `finite-difference` derivatives have",
        ),
        (
            has_maps
                && grid.has_fixed_walls()
                && conserved().next().is_some()
                && grid.derivatives != Derivatives::FiniteDifference,
            "needs mu on a Dirichlet wall, which a fixed field in the energy gives only with `finite-difference` derivatives",
        ),
    ];
    setting.takes_only(&[&TAKEN, further].concat(), method).or(first_fault(faults))
}

/// A plan of a spectral scheme while it is being written.
pub(super) struct SpectralScheme<'a> {
    pub plan: Plan,
    pub setting: Setting<'a>,
    /// The model's components, and then those of a velocity with inertia or the scalars that are stepped.
    pub parts: Vec<Part>,
    /// The actions of the step being written.
    pub actions: Vec<Action>,
    half_work: Option<HalfWork>,
    companions: Companions,
    /// The passes that an integrator's last evaluation has left open.
    open: Vec<PassBuilder>,
    /// If later stages work on their increment alone: the field that keeps the cells at the start of the step.
    start_cells: Option<Field>,
}

/// How the first spectra are made.
#[derive(Clone, Copy, PartialEq)]
enum FirstTransform {
    /// The work fields keep their cells.
    KeepsCells,
    /// The work fields are transformed in place, and so overwritten.
    InPlace,
    /// Only the planes are transformed; see [`layered`].
    Layered,
}

/// How a step ends for one component.
pub(super) struct Update {
    /// The open pass along the last axis, and the new spectrum as a formula in it.
    pub pass: PassBuilder,
    pub spectrum: Expr,
    /// The assigns to the rest of the component's state.
    pub history: Vec<(Field, Expr)>,
    /// The assigns to fields outside the state.
    pub others: Vec<(Field, Expr)>,
    /// The error by which step control is to judge the step.
    pub error: Option<StepError>,
}

impl Update {
    /// An update that changes nothing but the spectrum.
    pub fn new(pass: PassBuilder, spectrum: Expr) -> Self {
        Self { pass, spectrum, history: Vec::new(), others: Vec::new(), error: None }
    }
}

impl<'a> SpectralScheme<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        Self::with(setting, FirstTransform::KeepsCells)
    }

    /// For a scheme whose start needs only the spectra. On several ranks, those then need no room in the slabs.
    pub fn lean(setting: Setting<'a>) -> Self {
        Self::with(
            setting,
            if setting.is_split && !setting.model.has_companions() {
                FirstTransform::InPlace
            } else {
                FirstTransform::KeepsCells
            },
        )
    }

    /// For a scheme on the spectra of planes; see [`super::layered`].
    pub fn layered(setting: Setting<'a>) -> Self {
        Self::with(setting, FirstTransform::Layered)
    }

    fn with(setting: Setting<'a>, start: FirstTransform) -> Self {
        let model = setting.model;
        let count = model.basis.components.len();
        let mut plan = Plan::new(setting.grid, setting.precision, &part::field_name(model, 0, "hat"));
        plan.is_layered = start == FirstTransform::Layered;
        plan.transforms_planes = plan.is_layered;
        let mut parts: Vec<Part> = (0..count).map(|component| Part::new(&mut plan, setting, component)).collect();
        let work = parts[0].work;
        plan.schema.input = work;
        plan.observables.scratch = Some(work);
        plan.schema.others = parts[1..].iter().map(|part| part.work).collect();
        let stored: Vec<Expr> =
            [Var::Value.into()].into_iter().chain(plan.schema.others.iter().map(|&field| field.into())).collect();
        plan.observables.unknowns = model.basis.fields(&stored);

        for field in model.solved_fields() {
            let cells = companions::present_array(&mut plan, setting, field);
            plan.observables.unknowns[field] = cells.into();
            plan.schema.others.push(cells);
            plan.schema.state.push(cells);
        }
        parts.extend(
            (0..model.stepped_scalars().count()).map(|number| Part::of_scalar(&mut plan, setting, count + number)),
        );
        if let Some(fluid) = model.inertial_fluid() {
            parts.extend((0..fluid.force.len()).map(|axis| Part::of_velocity(&mut plan, setting, fluid, axis)));
            plan.schema.carried = parts[count..].iter().map(|part| part.hat).collect();
        }
        let half_work = setting.is_mixed.then(|| HalfWork::install(&mut plan, setting, work));
        plan.observables.unpacking = half_work.as_ref().map(|half| half.unpack_cells.clone());
        let cells = Pass::along(0, work).inverse().map_if(plan.observables.unpacking.as_ref());
        plan.observables.view =
            if is_fused(setting) { View::Pass(plan.add_pass(cells.show("view"))) } else { View::Field(work) };

        let mut scheme = Self {
            plan,
            setting,
            parts,
            actions: Vec::new(),
            half_work,
            companions: Companions::default(),
            open: Vec::new(),
            start_cells: None,
        };
        if !setting.is_mixed {
            scheme.add_start(stored, start);
        }
        scheme.add_diagnostics();
        let spectra: Vec<Field> = scheme.components().iter().map(|part| part.hat).collect();
        mass::keep_ledger(&mut scheme.plan, setting, mass::Storage::Spectra(&spectra));
        noise::add_noise(&mut scheme);
        scheme.companions = Companions::install(&mut scheme.plan, setting);
        scheme
    }

    /// Makes the start turn the model's fields, which the work fields hold as `stored`, into the components' spectra.
    fn add_start(&mut self, mut stored: Vec<Expr>, start: FirstTransform) {
        let model = self.setting.model;
        if model.adds_up_to_one {
            stored.push(1.0 - stored.iter().cloned().sum::<Expr>());
            let last = self.plan.shown();
            self.plan.schema.others.push(last);
        }
        if !model.basis.is_plain() {
            let assigns: Vec<(Field, Expr)> =
                self.works().into_iter().zip(model.basis.components_of(&stored)).collect();
            self.run(self.plan.over(assigns[0].0).assign("combine", &assigns));
        }
        let count = model.basis.components.len();
        for (scalar, part) in model.stepped_scalars().zip(&self.parts[count..]) {
            self.actions.push(companions::fill(&mut self.plan, scalar, part.work));
        }
        for part in &self.parts[..count + model.stepped_scalars().count()] {
            let by_way_of = if start == FirstTransform::InPlace { part.work } else { part.hat };
            let modes = transform::forward(&mut self.plan, &mut self.actions, by_way_of, Pass::along(0, part.work));
            self.actions.push(self.plan.action(modes.store("forward", part.hat)));
        }
        self.plan.stepper.start = std::mem::take(&mut self.actions);
    }

    fn add_diagnostics(&mut self) {
        let setting = self.setting;
        let spectra = self.spectra();
        let quadratic = if self.plan.is_layered {
            layered::quadratic_energy(&mut self.plan, &self.parts)
        } else {
            self.quadratic_energy(&spectra)
        };
        let rest = quadratic + closure::energy(&mut self.plan, setting, &setting.model.basis.fields(&spectra));
        let bulk = setting.bind_now(&mut self.plan, &setting.model.bulk_energy());
        self.plan.add_diagnostics(&bulk, rest);
        self.plan.add_field_columns(&setting.model.field_names(), &1.0.into());
        if let Some(half) = &self.half_work {
            self.plan.observables.diagnostics[1] = half.mean.clone();
        }
        domain::watch_mobility(&mut self.plan, setting);
    }

    /// The spectra in the state, one for each part.
    pub fn spectra(&self) -> Vec<Expr> {
        self.parts.iter().map(|part| part.hat.into()).collect()
    }

    /// The parts of the model's components, without those of a velocity.
    pub fn components(&self) -> &[Part] {
        &self.parts[..self.setting.model.basis.components.len()]
    }

    /// The work fields of the model's components.
    pub fn works(&self) -> Vec<Field> {
        self.components().iter().map(|part| part.work).collect()
    }

    /// The mean of the energy density's linear terms, for `spectra` that are formulas in the state.
    pub fn quadratic_energy(&mut self, spectra: &[Expr]) -> Expr {
        let mut densities: Vec<(Field, Expr)> =
            self.components().iter().zip(spectra).map(|(part, phi)| (part.hat, part.spectrum.energy(phi))).collect();
        let setting = self.setting;
        let plan = &mut self.plan;
        for coupling in &setting.model.basis.couplings {
            let [one, other] = coupling.between;
            let spectrum = self.parts[one].coupled(plan, setting, coupling);
            let density = spectrum.product(&spectra[one], (&spectra[other], &self.parts[other].spectrum.lifting));
            densities.push((self.parts[one].hat, density));
        }
        if setting.model.adds_up_to_one {
            // The fractions' common centre has a share in a Fourier term.
            let share = 0.5 * setting.model.basis.centre * &self.parts[0].spectrum.fourier_term;
            densities[0].1 = &densities[0].1 + share * spectrum::of_one(plan, setting.grid).pow(2.0);
        }
        let cells = plan.cell_count() as f64;
        let sum = |(field, density): (Field, Expr)| {
            plan.add_reduction(plan.over(field).reduce("gradient_energy", &density)).mean_density
        };
        cells * densities.into_iter().map(sum).sum::<Expr>() + spectrum::lifting_energy(setting)
    }

    /// Adds a pass to the step being written.
    pub fn run(&mut self, pass: Pass) {
        let action = self.plan.action(pass);
        self.actions.push(action);
    }

    /// The start of a pass along the last axis, on a spectrum.
    pub fn modes(&self, spectrum: Field) -> PassBuilder {
        transform::modes(&self.plan, spectrum)
    }

    /// Makes the work fields hold the stage whose spectra these passes carry. They become the first of the new actions.
    pub fn backward(&mut self, passes: Vec<PassBuilder>) {
        // The passes along the last axis come first, so that all the others can follow each other through the cache.
        let mut later = Vec::new();
        for (part, mut pass) in self.parts.iter().zip(passes) {
            if let Some(stage) = part.stage {
                pass = pass.update(&Var::Value.into(), &[(stage, Var::Value.into())]);
            }
            let pass = pass.map_if(self.half_work.as_ref().map(|half| &half.pack_modes));
            let first = later.len();
            let is_fused = part.index == 0 && matches!(self.plan.observables.view, View::Pass(_));
            let inverse = if is_fused { transform::backward } else { transform::to_cells };
            inverse(&mut self.plan, &mut later, part.work, pass);
            self.actions.push(later.remove(first));
        }
        self.actions.extend(later);
    }

    /// Ends a step, and returns its actions. Under step control the state goes to twins, and a swap accepts it. The
    /// errors are tallied on the way, and set the plan's estimate.
    pub fn commit(&mut self, updates: Vec<Update>) -> Vec<Action> {
        // Restoring is these same passes at dt = 0, when their other inputs may hold anything.
        let is_plain = self.plan.fields.len() == 2 * self.parts.len()
            && self.plan.transformed_axes().len() > 1
            && !self.setting.model.mobility_uses(Var::is_time);
        let is_moving = Expr::from(0.0).with(Function::Less, Var::Dt);
        let mut passes = Vec::new();
        let mut states = Vec::new();
        let mut errors = Vec::new();
        for (part, Update { pass, spectrum, history, others, error }) in self.parts.iter().zip(updates) {
            let mut assigns = [vec![(part.hat, spectrum)], history].concat();
            states.push(assigns.iter().map(|assign| assign.0).collect::<Vec<_>>());
            for (field, value) in &mut assigns {
                if !is_plain {
                    *value = is_moving.select(&*value, *field);
                }
                *field = self.plan.keep(*field, self.setting.options.control.is_some());
            }
            let tally = error.as_ref().map(|error| part.tally(&mut self.plan, self.setting, error));
            passes.push(pass.update_and_tally(&assigns[0].1, &[assigns.clone(), others].concat(), tally.as_ref()));
            errors.extend(error);
        }
        let before = self.actions.len();
        self.backward(passes);
        self.plan.stepper.restore = self.actions[before..].to_vec();

        let updates = self.actions[before..].iter().filter_map(Action::pass);
        let estimates = self.parts.iter().zip(updates).zip(errors).map(|((part, pass), error)| {
            let totals = self.plan.tally_of(pass);
            part.estimate(&mut self.plan, self.setting, &totals, error.is_damped)
        });
        let estimate = estimates.reduce(|most, own| most.with(Function::Max, own));
        self.plan.stepper.estimate = estimate.map(|estimate| estimate + self.companions.penalty());
        self.note_mixing(&states);
        self.solve_at_end();
        std::mem::take(&mut self.actions)
    }

    /// Tells the plan how its state combines the fields. `states` has each component's fields of the state, in the same
    /// order.
    pub fn note_mixing(&mut self, states: &[Vec<Field>]) {
        let basis = &self.setting.model.basis;
        self.plan.schema.mixing = (self.setting.model.equation.kind != Kind::Phi).then(|| Mixing {
            to_fields: basis.to_fields.clone(),
            from_fields: basis.from_fields.clone(),
            sets: matrix::from_fn(states[0].len(), basis.components.len(), |set, component| states[component][set]),
            upgrade: Vec::new(),
        });
    }
}

/// Whether the first component's pass along rows evaluates the forces.
fn is_fused(setting: Setting) -> bool {
    let model = setting.model;
    let count = model.basis.components.len();
    let is_light = || {
        let in_value =
            |force: &Expr| force.substitute(|var| var.as_unknown().map(|field| Expr::from(Var::Value) + field as f64));
        let forces = if model.is_typed { whole::pointwise_forces(setting)? } else { model.forces() };
        let series = Program::new(&forces.iter().map(in_value).collect::<Vec<_>>()).series_in(Var::Value);
        Some(series <= transform::most_fused_series(setting.precision))
    };
    let is_light = || is_light().unwrap_or(false);
    let takes_one_pass = !matches!(setting.grid.stored_axes()[0].boundary, Boundary::Mixed(..));
    takes_one_pass
        && !model.has_companions()
        && match model.is_typed {
            true => count <= MOST_FUSED_FIELDS && is_light(),
            false => {
                count == 1
                    || (count <= MOST_FUSED_FIELDS && is_pointwise(setting) && !closure::any(setting) && is_light())
            }
        }
}
