//! A crystal that grows into its undercooled melt, in Karma and Rappel's units, by Lee and Lee's splitting:
//!
//!   `a^2 phi_t = phi - phi^3 - coupling u (1 - phi^2)^2 + div J`, and `u_t = diffusivity Lap u + phi_t / 2`.
//!
//! The reaction and an isotropic heat flow are exact. All the rest is an explicit source, on the stencil.

use super::{Bound, Keys, Preset};
use crate::{
    error::Result,
    formula::{Expr, Var},
    grid::Grid,
    key::{Key, NUMBER, key},
    model::{Equation, Kind, Model, Potential, Scale, Unknown, spread, tanh_flow},
    plan::{Column, Field, PassBuilder, Plan},
    scheme::{
        Scheme, Setting, Term,
        anisotropy::{self, Gradient},
        heat::Substep,
    },
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("anisotropy", NUMBER, "0.05", "`e`, the strength of the crystal's cubic anisotropy."),
    key("coupling", NUMBER, "", "`lambda`, by which the temperature drives the phase."),
    key("diffusivity", NUMBER, "", "`D`, that of heat."),
];

const LIE: Scheme = Scheme {
    name: "lie",
    unsupported: |setting| {
        super::takes_a_plain_box(setting, &[Term::Anisotropy], "is written for a crystal and its heat in a plain box")
    },
    plan: |setting| Crystal::new(setting).first_order(),
    step_limit,
    ..Scheme::PLAIN
};

const STRANG: Scheme = Scheme {
    name: "strang",
    order: 2,
    plan: |setting| Crystal::new(setting).second_order(),
    // The reaction's own time is 1. A quarter of the limit leaves the tip about 0.1% off.
    accurate_step: |setting| Some((0.25 * step_limit(setting, 0.0)).min(0.125)),
    ..LIE
};

pub(super) static PRESET: Preset = Preset {
    equation: Equation {
        name: "dendrite",
        summary: "a crystal, phi, that grows into a melt of temperature u",
        formula: "a² ∂φ/∂t = −δE/δφ,   ∂u/∂t = D ∇²u + ½ ∂φ/∂t,   a = 1 − 3ε + 4ε Σ nᵢ⁴\nE = ∫ ½ a² |∇φ|² − φ²/2 + φ⁴/4 + λ u φ (1 − 2φ²/3 + φ⁴/5)",
        kind: Kind::Other,
        ..Equation::PLAIN
    },
    keys: KEYS,
    schemes: &[LIE, STRANG],
    read,
    ..Preset::PLAIN
};

const PHI: Field = Field(0);
const U: Field = Field(1);

/// The keys of this equation that the model has no place for.
#[derive(Debug, PartialEq)]
struct Melt {
    coupling: f64,
    diffusivity: f64,
}

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    model.potential = Potential::DoubleWell;
    model.anisotropy = keys.number("anisotropy", Some("0.05"), Bound::Between(-0.25, 0.25))?;
    model.set_unknowns(vec![Unknown::new("phi", Scale::Wells), Unknown::new("u", Scale::Frame)]);
    let diffusivity = keys.number("diffusivity", None, Bound::Positive)?;
    Ok(model.with_parameters(Melt { coupling: keys.number("coupling", None, Bound::NonNegative)?, diffusivity }))
}

/// The explicit source, linearised in an interface, damps a change of phi in two ways: through the slope of its own
/// drive, and through the heat that the change releases. A step overshoots once it is past 2 over their sum.
fn step_limit(setting: Setting, _: f64) -> f64 {
    let model: &Model = setting.model;
    let melt: &Melt = model.parameters();
    // A start from a file is not known here. A melt that is colder than 1 would freeze whole, so that is the usual most.
    let undercooling = model.unknowns[U.0].start_range.map_or(1.0, |[low, high]| low.abs().max(high.abs()));
    let damping = |phi: f64| {
        let weight = 1.0 - phi * phi;
        melt.coupling * (4.0 * undercooling * phi * weight + 0.5 * weight * weight)
    };
    // `a` along an axis, and along the diagonal.
    let diagonal = 1.0 - 3.0 * model.anisotropy + 4.0 * model.anisotropy / setting.grid.curved_axes().len() as f64;
    let inertia = diagonal.min(1.0 + model.anisotropy).powi(2);
    2.0 * inertia / spread(0.0, 1.0, 100).into_iter().map(damping).fold(0.0, f64::max)
}

/// A plan of the splitting while it is being written.
struct Crystal<'a> {
    plan: Plan,
    setting: Setting<'a>,
    melt: &'a Melt,
    /// The field that becomes phi at the end of the step.
    next: Field,
    /// The field that holds `a^2`, the factor of `phi_t`.
    inertia: Field,
}

impl<'a> Crystal<'a> {
    fn new(setting: Setting<'a>) -> Self {
        let mut plan = super::new_plan(setting, &["phi", "u"]);
        let [next, inertia] = ["next_phi", "inertia"].map(|name| plan.add_field(name));
        plan.swaps = vec![[PHI, next]];
        plan.observables.scratch = Some(inertia);
        Self { plan, setting, melt: setting.model.parameters(), next, inertia }
    }

    /// A pass over a stage of phi, and `a^2` at the centres.
    fn near(&self, phi: Field) -> (PassBuilder, Expr) {
        let inertia = Gradient::new(&self.plan, phi, None).factor(self.setting.model.anisotropy).pow(2.0);
        (self.plan.over(phi).reaching(phi, self.plan.walls()), inertia)
    }

    /// What the reaction and the heat flow leave out of `phi_t`, as a formula in the pass of [`Self::near`].
    fn source(&self, phi: Field, u: Expr) -> Expr {
        let divergence = anisotropy::flux_divergence(&self.plan, phi, self.setting.model.anisotropy);
        let drive = self.melt.coupling * u * (1.0 - Expr::from(phi).pow(2.0)).pow(2.0);
        let per_area = self.setting.kappa();
        (per_area * divergence - drive) / self.near(phi).1 - per_area * Expr::from(Var::Laplacian)
    }

    fn reaction(&self, phi: impl Into<Expr>, share: f64, inertia: impl Into<Expr>) -> Expr {
        tanh_flow(&phi.into(), &(share * Expr::from(Var::Dt) / inertia), self.setting.precision)
    }

    /// Lets heat flow for a `share` of the step. If it `releases`, the latent heat since the start of the step is added
    /// first.
    fn conduct(&mut self, share: f64, releases: bool) {
        let mut model = self.setting.model.clone();
        model.basis.components[0].kappa = self.melt.diffusivity;
        let before = releases.then(|| Expr::from(Var::Value) + 0.5 * (Expr::from(self.next) - PHI));
        Substep { before, after: None, share }.append(&mut self.plan, Setting { model: &model, ..self.setting }, U, U);
    }

    fn first_order(mut self) -> Plan {
        let (pass, inertia) = self.near(PHI);
        let next = self.next;
        let driven = Expr::from(PHI) + self.source(PHI, U.into()) * Var::Dt;
        self.plan.then(pass.update(&driven, &[(self.inertia, inertia)]).store("source", next));
        let after = Some(self.reaction(Var::Value, 1.0, self.inertia));
        Substep { before: None, after, share: 1.0 }.append(&mut self.plan, self.setting, next, next);
        self.conduct(1.0, true);
        self.finish()
    }

    fn second_order(mut self) -> Plan {
        let next = self.next;
        let middle = self.plan.shared_field("middle");
        let dt = Expr::from(Var::Dt);
        let (pass, inertia) = self.near(PHI);
        self.plan.then(pass.update(&self.source(PHI, U.into()), &[(self.inertia, inertia)]).store("source", middle));
        let before = Some(self.reaction(Var::Value, 0.5, self.inertia));
        Substep { before, after: None, share: 0.5 }.append(&mut self.plan, self.setting, PHI, next);
        self.conduct(0.5, false);
        self.plan.then(self.plan.over(next).map(&(0.5 * &dt * middle + next)).store("predict", middle));

        let (pass, inertia) = self.near(middle);
        let driven = dt * self.source(middle, 0.5 * (Expr::from(middle) - PHI) + U) + next;
        self.plan.then(pass.clone().update(&driven, &[(self.inertia, inertia.clone())]).store("source", next));
        Substep { before: None, after: None, share: 0.5 }.append(&mut self.plan, self.setting, next, next);
        // The last reaction takes its rate from a first try of itself.
        self.plan.then(self.plan.over(next).map(&self.reaction(next, 0.5, self.inertia)).store("try", middle));
        self.plan.then(pass.map(&self.reaction(next, 0.5, inertia)).store("react", next));
        self.conduct(0.5, true);
        self.finish()
    }

    /// Adds the diagnostics and the columns.
    fn finish(self) -> Plan {
        let Self { mut plan, setting, melt, .. } = self;
        let phi = Expr::from(PHI);
        let square = Expr::from(PHI).pow(2.0);
        let tilt = melt.coupling * &phi * U * (1.0 - 2.0 / 3.0 * &square + square.pow(2.0) / 5.0);
        let density = 0.5 * setting.kappa() * Expr::from(Var::GradientSquared) + &square * (&square / 4.0 - 0.5) + tilt;
        let totals = plan.add_reduction(plan.over(PHI).reduce_both("energy", &(0.5 + 0.5 * phi), &density));
        let excess = anisotropy::excess_energy(&mut plan, PHI, setting.kappa(), setting.model.anisotropy);
        let ([_, tip], has_tip) = super::crossings(&mut plan, PHI, &0.0.into());
        plan.observables.columns = vec![
            Column::new("solid_fraction", totals.mean),
            Column { is_known: has_tip, ..Column::new("tip_position", tip) },
        ];
        super::add_diagnostics(&mut plan, setting.model, totals.mean_density + excess, &1.0.into());
        plan
    }
}
