//! The forces on the components at one stage: all that a scheme takes explicitly.
//!
//! As a rule that is one transform of one formula for each. Whatever the Laplacian must not act on is gathered in the
//! cells as the *rest*, and takes a second transform.

use super::{Part, SpectralScheme, source, whole::is_on_stencil};
use crate::{
    formula::{Expr, Var},
    grid::Derivatives,
    matrix::{self, Matrix},
    plan::{Field, Pass, PassBuilder, View},
    scheme::{
        Setting, bind_to,
        closure::{self, Occasion},
        flow,
        flux::{self, Flux, Walls},
        time_at, transform, walls,
    },
};

/// A pass that has just transformed along the last axis, and the force as a formula in its value.
pub(in crate::scheme) struct Evaluation {
    pub pass: PassBuilder,
    pub force: Expr,
}

/// Whether each force is one transform of a pointwise formula: no component has a rest.
pub(in crate::scheme) fn is_pointwise(setting: Setting) -> bool {
    !setting.model.is_typed && (0..setting.model.basis.components.len()).all(|component| !has_rest(setting, component))
}

fn has_rest(setting: Setting, component: usize) -> bool {
    let model = setting.model;
    let own = &model.basis.components[component];
    let source_joins_force = !own.is_conserved && own.time_factor.number() == Some(1.0);
    let has_varying_walls = own.is_conserved
        && setting.grid.has_fixed_walls()
        && (model.energy().uses(Var::is_place_or_time) || model.has_varying_wall_values());
    needs_mu(setting, component)
        || model.flow.is_some()
        || has_varying_walls
        || !(source_joins_force || source::in_cells(setting, component).is_zero())
}

/// Whether the excess of a component's mobility drives fluxes.
pub(super) fn has_fluxes(setting: Setting, component: usize) -> bool {
    let basis = &setting.model.basis;
    basis.components[component].is_conserved && basis.has_excess(component)
}

/// Whether the rests need this component's mu in the cells.
fn needs_mu(setting: Setting, component: usize) -> bool {
    setting.model.basis.has_excess(component)
        || setting.model.source_uses(Var::is_mu)
        || setting.model.fluid().is_some()
}

impl SpectralScheme<'_> {
    /// The forces at the stage in the work fields, which has the spectra `stage` and lies at `share` of the step.
    /// `keep` receives the first component's cells.
    pub fn evaluate(&mut self, stage: &[Expr], share: impl Into<Expr>, keep: Option<Field>) -> Vec<Evaluation> {
        let setting = self.setting;
        let time = time_at(share);
        if setting.model.is_typed || is_on_stencil(setting) {
            return self.evaluate_whole(stage, &time);
        }
        let value = Expr::from(Var::Value);
        let parts = self.components().to_vec();
        let coupled: Vec<Expr> = parts.iter().map(|part| self.couple(part)).collect();
        let forces = closure::forces(&mut self.plan, setting, (Occasion::Step, &time), &mut self.actions);
        let mut forces = setting.model.basis.by_components(&forces);
        let mut assigns: Vec<(Field, Expr)> = keep.map(|field| (field, value.clone())).into_iter().collect();
        let mut rests = Vec::new();
        let mut later = Vec::new();
        for (part, force) in parts.iter().zip(&mut forces) {
            let early =
                if setting.model.source_uses(Var::is_mu) { 0.0.into() } else { source::in_cells(setting, part.index) };
            let early = setting.bind(&mut self.plan, &early, &time) + self.wall_force(part, &time);
            let fields = has_rest(setting, part.index)
                .then(|| ["bulk_force", "other_force"].map(|what| part.field(&mut self.plan, setting, what)));
            match fields {
                Some([_, rest]) => {
                    // The first flux can begin a rest that is 0 so far.
                    let is_begun = !(early.is_zero() && has_fluxes(setting, part.index));
                    assigns.extend(is_begun.then_some((rest, early)));
                    later.push(Rest {
                        part: part.clone(),
                        base: if is_begun { rest.into() } else { 0.0.into() },
                        field: rest,
                    });
                }
                None => *force = self.half_work.as_ref().map_or(&*force + early, |half| half.pack_force.of(force)),
            }
            rests.push(fields);
        }
        let kept = self.keep_for_rests(&time, &mut assigns);

        let mut passes = Vec::new();
        for (part, pass) in parts.iter().zip(self.transform(&forces, &assigns, &self.works())) {
            let plan = &mut self.plan;
            let actions = &mut self.actions;
            match rests[part.index] {
                None => passes.push(pass),
                Some([bulk, _]) if needs_mu(setting, part.index) => {
                    let mu = &value + part.spectrum.linear_mu(&stage[part.index]) + &coupled[part.index];
                    transform::to_cells(plan, actions, part.work, pass.update(&mu, &[(bulk, value.clone())]));
                }
                Some([bulk, _]) => actions.push(plan.action(pass.store("force", bulk))),
            }
        }
        for (rest, pointwise) in later.iter().zip(self.add_mobility_excesses(&later, &time, &kept, true)) {
            self.add_terms_in_mu(rest, pointwise, &time, &kept);
        }

        let accelerations = self.advect(&time, &kept, &rests);
        let past_cutoff = self.forces_past_cutoff(stage, &coupled, &time, &kept);

        let mut passes = passes.into_iter();
        let evaluation = |part: &Part| {
            let (pass, bulk, rest) = match rests[part.index] {
                None => {
                    let bulk = self.half_work.as_ref().map_or(value.clone(), |half| half.unpack_force.clone());
                    (passes.next().expect("it was left open"), bulk, 0.0.into())
                }
                Some([bulk, rest]) => {
                    // A divergence has no mean, except by rounding.
                    let keeps_mass = setting.model.basis.components[part.index].is_conserved
                        && source::in_cells(setting, part.index).is_zero();
                    let pass = transform::forward(&mut self.plan, &mut self.actions, part.work, Pass::along(0, rest));
                    let rest = if keeps_mass { part.spectrum.symbol().select(&value, 0.0) } else { value.clone() };
                    (pass, bulk.into(), rest)
                }
            };
            let own = if part.has_whole_rate { part.spectrum.linear_mu(&stage[part.index]) } else { 0.0.into() };
            let scaled = part.force_of(&bulk) + &part.weight * (own + &coupled[part.index]);
            let rest = rest + source::in_modes(&mut self.plan, setting, part.index, &time);
            Evaluation {
                pass,
                force: part.time_factor_at(&time) * scaled + part.masked(&rest) + &past_cutoff[part.index],
            }
        };
        parts.iter().map(evaluation).chain(accelerations).collect()
    }

    /// Adds the advection to each rest. Returns the forces on a velocity with inertia.
    fn advect(&mut self, time: &Expr, kept: &Kept, rests: &[Option<[Field; 2]>]) -> Vec<Evaluation> {
        let Some(flow) = &self.setting.model.flow else { return Vec::new() };
        let carried: Vec<[Field; 2]> =
            kept.components.iter().zip(self.works()).map(|(&cells, mu)| [cells, mu]).collect();
        let plan = &mut self.plan;
        let actions = &mut self.actions;
        let stage = flow::StageCells { time, fields: &kept.fields, carried: &carried };
        let motion = flow::motion(plan, self.setting, flow, &stage, actions);
        for ((part, &cells), [_, rest]) in self.parts.iter().zip(&kept.components).zip(rests.iter().flatten()) {
            motion.add_outflow(plan, actions, cells, 1.0 / part.mobility, *rest);
        }
        let acceleration = |(part, &force): (&Part, &Field)| Evaluation {
            pass: transform::forward(plan, actions, part.work, Pass::along(0, force)),
            force: -part.masked(&Var::Value.into()),
        };
        self.parts[carried.len()..].iter().zip(&motion.forces).map(acceleration).collect()
    }

    /// Evaluates `formulas` in the stage's cells, with `assigns` on the way, and transforms each in its own work field.
    pub fn transform(&mut self, formulas: &[Expr], assigns: &[(Field, Expr)], works: &[Field]) -> Vec<PassBuilder> {
        let stores: Vec<(Field, Expr)> =
            works.iter().copied().zip(formulas.iter().cloned()).chain(assigns.iter().cloned()).collect();
        let mut rows: Vec<PassBuilder> = works.iter().map(|&work| Pass::along(0, work)).collect();
        match self.plan.observables.view {
            View::Pass(_) => rows[0] = self.plan.over_phi().update(&formulas[0], &stores[1..]),
            _ => self.run(self.plan.over_phi().assign("forces", &stores)),
        }
        let forward =
            |(rows, &work): (PassBuilder, &Field)| transform::forward(&mut self.plan, &mut self.actions, work, rows);
        rows.into_iter().zip(works).map(forward).collect()
    }

    /// The spectrum of what the other components' linear terms add to this one's mu.
    fn couple(&mut self, part: &Part) -> Expr {
        let setting = self.setting;
        let mut sum = Expr::from(0.0);
        for coupling in setting.model.basis.couplings.iter().filter(|coupling| coupling.between.contains(&part.index)) {
            let other = &self.parts[coupling.between.iter().sum::<usize>() - part.index];
            let stage = other.stage.expect("a coupled component keeps its stage");
            sum = sum + other.coupled(&mut self.plan, setting, coupling).linear_mu(&stage.into());
        }
        let Some(stage) = part.stage else { return sum };
        let field = part.field(&mut self.plan, setting, "coupled_mu");
        self.run(self.plan.over(stage).map(&sum).store("couple", field));
        field.into()
    }

    /// What Dirichlet walls add to the force where their mu is not a constant. The lifting function is linear in those
    /// values, so each multiplies a table.
    fn wall_force(&mut self, part: &Part, time: &Expr) -> Expr {
        let setting = self.setting;
        let plan = &mut self.plan;
        let mut force = Expr::from(0.0);
        let all = (0..3).map(|axis| (axis, part.mu_walls.ends(axis)));
        for (axis, values) in all.filter(|(_, values)| values.iter().any(|value| value.number().is_none())) {
            for (value, ends) in values.iter().zip([[1.0, 0.0], [0.0, 1.0]]) {
                force = force - walls::lifting_laplacian(plan, setting, axis, ends) * setting.bind(plan, value, time);
            }
        }
        f64::from(!part.weight.is_zero()) * part.time_factor_at(time) * force
    }

    /// Keeps the formulas that the explicit remainders need, in the stage's cells, which the forces are about to replace.
    fn keep_for_rests(&mut self, time: &Expr, assigns: &mut Vec<(Field, Expr)>) -> Kept {
        let setting = self.setting;
        let count = self.components().len();
        let model = setting.model;
        // Beside a fixed wall, the shortest waves also carry the wall's value, and they keep the largest `kappa`.
        let is_cut = setting.grid.kept_share < 1.0 && !setting.grid.has_fixed_walls();
        let varying: Vec<usize> = model.varying_kappas().filter(|_| is_cut).map(|(field, _)| field).collect();
        let has_flow = model.flow.is_some();
        let sources = model
            .unknowns
            .iter()
            .filter_map(|unknown| unknown.source.as_ref())
            .filter(|_| model.source_uses(Var::is_mu));
        let late: Vec<&Expr> = sources.chain(model.flow.iter().flat_map(|flow| flow.formulas())).collect();
        let is_needed = |field: &Expr| late.iter().any(|formula| formula.uses(|var| Some(var) == field.var()));
        let mut formulas = matrix::from_fn(count, count, |a, b| model.basis.mobility_excess(a, b)).concat();
        formulas.extend(varying.iter().map(|&field| model.kappa_excess(field, self.plan.spacing)));
        formulas.extend(model.fields().into_iter().map(|field| if is_needed(&field) { field } else { 0.0.into() }));
        formulas.extend(model.basis.components_of(&model.fields()).into_iter().filter(|_| has_flow));

        let mut kept = self.keep(&formulas, time, assigns).into_iter();
        Kept {
            excesses: (0..count).map(|_| kept.by_ref().take(count).collect()).collect(),
            kappa_excesses: varying.into_iter().filter_map(|field| Some((field, kept.next()??))).collect(),
            fields: kept
                .by_ref()
                .take(model.unknowns.len())
                .map(|field| field.map_or(0.0.into(), Expr::from))
                .collect(),
            components: kept.flatten().collect(),
        }
    }

    /// Assigns each formula but 0 to a field. Equal ones share theirs.
    fn keep(&mut self, formulas: &[Expr], time: &Expr, assigns: &mut Vec<(Field, Expr)>) -> Vec<Option<Field>> {
        let earlier = assigns.len();
        let firsts = Expr::first_alike(formulas);
        let mut fields: Vec<Option<Field>> = Vec::new();
        for (index, bound) in self.setting.bind_all(&mut self.plan, formulas, time).into_iter().enumerate() {
            let known = fields.get(firsts[index]).copied();
            fields.push(known.unwrap_or_else(|| {
                let name = (!formulas[index].is_zero()).then(|| format!("kept_{}", assigns.len() - earlier))?;
                Some(assigns.push_mut((self.plan.shared_field(&name), bound)).0)
            }));
        }
        fields
    }

    /// Adds to each rest the fluxes that the mobility's excess drives by each mu, which the work fields hold. On fixed
    /// walls, mu is 0 unless it `has_wall_values`. For each component that is not conserved, returns the terms to add instead.
    pub(super) fn add_mobility_excesses(
        &mut self,
        rests: &[Rest],
        time: &Expr,
        kept: &Kept,
        has_wall_values: bool,
    ) -> Vec<Expr> {
        let setting = self.setting;
        let model = setting.model;
        let plan = &mut self.plan;
        let mut bound = |value: &Expr| setting.bind(plan, &(f64::from(has_wall_values) * value), time);
        let has_any = rests.iter().any(|rest| has_fluxes(setting, rest.part.index));
        let walls: Vec<Walls> =
            self.parts.iter().filter(|_| has_any).map(|part| part.mu_walls.map(&mut bound)).collect();
        let drivers = |part: &Part| {
            let excesses = self.parts.iter().zip(&kept.excesses[part.index]);
            excesses.filter_map(|(other, excess)| Some((other, (*excess)?)))
        };
        let flux = |part: &Part, (other, coefficient): (&Part, Field)| Flux {
            potential: other.work,
            walls: &walls[other.index],
            coefficient,
            coefficient_walls: (model.temperature == 0.0 && setting.grid.derivatives == Derivatives::FiniteDifference)
                .then(|| model.on_walls(setting.grid, 0, &model.basis.mobility_excess(part.index, other.index))),
            harmonic_from: (other.index == part.index && model.is_layered(part.index))
                .then(|| part.time_factor_at(time)),
        };
        let sum = |Rest { part, base, field }: &Rest| {
            (drivers(part).map(|driver| flux(part, driver)).collect(), base.clone(), *field)
        };
        let sums: Vec<(Vec<Flux>, Expr, Field)> =
            rests.iter().filter(|rest| has_fluxes(setting, rest.part.index)).map(sum).collect();

        let count = sums.iter().map(|sum| sum.0.len()).sum::<usize>();
        if setting.grid.derivatives == Derivatives::Spectral && count > 2 * sums.len() {
            flux::add_outflows(plan, &mut self.actions, &sums);
        } else {
            for (fluxes, mut base, field) in sums {
                for flux in fluxes {
                    flux.add_outflow(
                        plan,
                        setting,
                        &mut self.actions,
                        std::mem::replace(&mut base, field.into()),
                        field,
                    );
                }
            }
        }
        let pointwise = |Rest { part, .. }: &Rest| {
            let terms = drivers(part).filter(|_| !has_fluxes(setting, part.index));
            terms.map(|(other, coefficient)| Expr::from(coefficient) * other.work).sum()
        };
        rests.iter().map(pointwise).collect()
    }

    /// Adds to a rest these `pointwise` terms, and any source in mu, which the work fields hold.
    fn add_terms_in_mu(
        &mut self,
        &Rest { ref part, field: rest, .. }: &Rest,
        mut pointwise: Expr,
        time: &Expr,
        kept: &Kept,
    ) {
        let setting = self.setting;
        let model = setting.model;
        let plan = &mut self.plan;
        if model.source_uses(Var::is_mu) {
            let mus = model.basis.by_fields(&self.parts.iter().map(|part| part.work.into()).collect::<Vec<_>>());
            let with_mu =
                |var: Var| if let Var::Mu(field) = var { Some(&mus[field] + model.bulk.slopes[field]) } else { None };
            pointwise = pointwise
                + bind_to(plan, &source::in_cells(setting, part.index), time, &kept.fields).substitute(with_mu);
        }
        if !pointwise.is_zero() {
            self.run(self.plan.over(rest).map(&(pointwise + Var::Value)).store("rest", rest));
        }
    }
}

/// A component's rest while it is being gathered in its `field`. `base` is what it has so far: 0, or that field.
pub(super) struct Rest {
    pub part: Part,
    pub base: Expr,
    pub field: Field,
}

/// What the rests need of a stage's cells.
pub(super) struct Kept {
    /// For each two components, the field that holds their mobility's excess, if they have one.
    excesses: Matrix<Option<Field>>,
    /// Under dealiasing: each field whose `kappa` varies, and the field that holds that `kappa`'s excess.
    pub kappa_excesses: Vec<(usize, Field)>,
    /// The model's fields, as far as the flow or a source in mu uses them.
    fields: Vec<Expr>,
    /// The cells of each component, if a flow advects them.
    components: Vec<Field>,
}
