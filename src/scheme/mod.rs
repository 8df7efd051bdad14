//! Time-stepping schemes. Each turns a model and a grid into a [`Plan`], and knows no back end.

pub(crate) mod anisotropy;
mod auxiliary;
mod conjugate;
mod explicit;
mod exponential;
pub(crate) mod fractional;
pub(crate) mod half_work;
pub(crate) mod heat;
mod implicit;
pub(crate) mod iteration;
mod mass;
mod mobility;
pub(crate) mod multistep;
mod options;
mod reaction_scale;
mod saulyev;
pub(crate) mod spectral;
pub(crate) mod spectrum;
mod splitting;
mod stability;
mod stencil;
mod survey;
mod tableau;

pub(crate) use options::{Butcher, Control, Diffusion, NarrowBand, Options, ReactionScale, Solver, Stabilization};
pub(crate) use spectrum::sampled_fourier_term;

use crate::{
    formula::{Expr, Function, Var},
    grid::{Axis, Grid},
    model::{Bulk, Model},
    plan::{Action, Plan},
    real::Precision,
};

/// Everything that a plan is made from.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub grid: &'a Grid,
    pub model: &'a Model,
    pub options: Options,
    /// The step, or under step control the first try.
    pub dt: f64,
    /// How many of them the stage takes, if they are fixed.
    pub steps: u64,
    pub precision: Precision,
    /// Whether the work array is stored in f16.
    pub is_mixed: bool,
}

#[derive(Debug)]
pub(crate) struct Scheme {
    pub name: &'static str,
    pub summary: &'static str,
    pub order: usize,
    /// Its own keys under `[time]`, each with its default; an empty default depends on the model.
    pub options: &'static [(&'static str, &'static str)],
    /// The power of `dt` in its error estimate, if it has one.
    pub estimate_order: Option<usize>,
    /// What it cannot solve in a setting, and why.
    pub objection: fn(Setting) -> Option<&'static str>,
    pub plan: fn(Setting) -> Plan,
    /// The largest step that is linearly stable where `A f''` is the given stiffness; may be infinite, or
    /// NaN if it is not known.
    pub step_limit: fn(Setting, f64) -> f64,
    /// The largest step that is proved to keep phi between its wells, where the equation and the
    /// derivatives do so themselves.
    pub bound_limit: fn(Setting, f64) -> Option<f64>,
    /// For a nonlinear step: where it stops being trustworthy, though it is stable.
    pub pitfalls: fn(Setting) -> Pitfalls,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Pitfalls {
    /// The largest `dt` at which a step has only one solution.
    pub unique_step: Option<f64>,
    /// The size of phi past which one step lands in the opposite well.
    pub wrong_well: Option<f64>,
}

/// A further term of the problem, which not every scheme can take.
#[derive(Clone, Copy, PartialEq)]
enum Term {
    Solid,
    Image,
    Anisotropy,
    VaryingMobility,
    Source,
    Fourier,
    Noise,
    Dealiasing,
    Memory,
}

pub(crate) static SCHEMES: [Scheme; 27] = [
    multistep::SBDF1,
    multistep::SBDF2,
    multistep::SBDF3,
    multistep::IMEX1,
    multistep::IMEX2,
    multistep::CNAB,
    exponential::ETD1,
    exponential::ETDRK2,
    exponential::ETDRK3,
    exponential::ETDRK4,
    splitting::LIE,
    splitting::STRANG,
    splitting::BLANES_MOAN,
    auxiliary::SAV1,
    auxiliary::SAV2,
    implicit::BACKWARD_EULER,
    implicit::CRANK_NICOLSON,
    implicit::CONVEX_SPLITTING,
    implicit::CONVEX_SPLITTING2,
    implicit::MODIFIED_CN,
    implicit::DIRK,
    implicit::IEQ1,
    implicit::IEQ2,
    explicit::EULER,
    explicit::RK4,
    explicit::RKF45,
    saulyev::SAULYEV,
];

impl Scheme {
    /// To fill in what a scheme does not set.
    pub const PLAIN: Self = Self {
        name: "",
        summary: "",
        order: 1,
        options: &[],
        estimate_order: None,
        objection: |_| None,
        plan: |_| unreachable!("every scheme has a plan of its own"),
        step_limit: |_, _| f64::NAN,
        bound_limit: |_, _| None,
        pitfalls: |_| Pitfalls::default(),
    };

    /// Its plan, with what all plans share.
    pub fn build(&self, setting: Setting) -> Plan {
        let mut plan = (self.plan)(setting);
        survey::Survey::install(&mut plan, setting);
        restore_tangent(&mut plan, setting);
        plan
    }

    /// Its own objection, or else that of a grid that is not uniform.
    pub fn objection_to(&self, setting: Setting) -> Option<&'static str> {
        let reason = match setting.grid.surface {
            Some(_) => "needs transforms or a nonlinear solve as it is set up here, and triangles have neither",
            None => {
                "needs transforms or sweeps as it is set up here, and a refined grid has only stencils and multigrid"
            }
        };
        let suits = || setting.grid.is_uniform() || (self.plan)(setting).suits_its_cells();
        (self.objection)(setting).or_else(|| (!suits()).then_some(reason))
    }

    pub fn takes(&self, key: &str) -> bool {
        self.options.iter().any(|option| option.0 == key)
    }
}

/// Schemes work without the potential's tangent, and users see their own energy.
fn restore_tangent(plan: &mut Plan, setting: Setting) {
    let Bulk { slope, offset, .. } = setting.model.bulk;
    if [slope, offset] == [0.0; 2] {
        return;
    }
    let density = plan.porosity() * (slope * &plan.diagnostics[1] + offset);
    for column in plan.columns.iter_mut().filter(|column| column.name == "modified_energy") {
        column.value = &column.value + setting.grid.volume() * &density;
    }
    plan.diagnostics[0] = &plan.diagnostics[0] + density;
}

/// Notes that the state holds an energy without the tangent. `migration` makes it anew from phi.
fn depend_on_tangent(plan: &mut Plan, setting: Setting, migration: Vec<Action>) {
    plan.add_convention("tangent_slope", setting.model.bulk.slope);
    plan.add_convention("tangent_offset", setting.model.bulk.offset);
    plan.migration.extend(migration);
}

/// The reason of the first that holds.
fn first_fault<const N: usize>(faults: [(bool, &'static str); N]) -> Option<&'static str> {
    faults.into_iter().find(|fault| fault.0).map(|fault| fault.1)
}

impl Setting<'_> {
    /// Objects to the first term of the problem that is not among those `taken`.
    fn beyond(&self, taken: &[Term]) -> Option<&'static str> {
        let (grid, model) = (self.grid, self.model);
        let terms = [
            (Term::Solid, grid.solid.is_some(), "works on the whole box, so it cannot keep out of a `grid.solid`"),
            (
                Term::Image,
                model.equation.has_image,
                "needs a rate that does not depend on the place, as an image makes it",
            ),
            (Term::Anisotropy, model.anisotropy != 0.0, "has no explicit part that could take `model.anisotropy`"),
            (Term::VaryingMobility, model.mobility_formula.is_some(), "needs a constant mobility for its solve"),
            (
                Term::Source,
                model.source.is_some(),
                "rests on a falling energy or a fixed mass, which a `model.source` would upset",
            ),
            (
                Term::Fourier,
                model.fourier_term.is_some(),
                "makes no transform, so it cannot apply a `model.fourier_term`",
            ),
            (
                Term::Noise,
                model.temperature > 0.0,
                "rests on a falling energy or a smooth path, which `model.noise` would upset",
            ),
            (
                Term::Dealiasing,
                grid.kept_share < 1.0,
                "treats the potential in the cells, so it has no term to dealias",
            ),
            (Term::Memory, model.fractional.is_some(), "keeps no history for a `model.fractional_order`"),
        ];
        terms.into_iter().find(|(term, is_there, _)| *is_there && !taken.contains(term)).map(|term| term.2)
    }

    pub fn with_default_diffusion(mut self, scheme: &Scheme) -> Self {
        self.options.diffusion = if self.grid.surface.is_some() && scheme.takes("diffusion") {
            Diffusion::CrankNicolson
        } else {
            Diffusion::Exact
        };
        self
    }

    /// `kappa`, in units of `h`.
    pub fn kappa(&self) -> f64 {
        self.model.kappa / self.grid.spacing().powi(2)
    }

    /// The mobility, in units of `h`.
    pub fn mobility(&self) -> f64 {
        self.model.mode_mobility(self.grid.spacing().powi(-2))
    }

    pub fn mobility_dt(&self) -> Expr {
        self.mobility() * Expr::from(Var::Dt)
    }

    /// The source as a formula in phi, at `share` of the way through the step.
    fn source(&self, plan: &mut Plan, share: f64) -> Expr {
        let time = Expr::from(Var::Time) + share * Expr::from(Var::Dt);
        let placed = |source: &Expr| plan.tabulated(source, "source", Axis::centre).at_var(Var::Time, &time);
        self.model.source.as_ref().map_or(0.0.into(), placed)
    }
}

/// A standard normal number, by Box and Muller's method. There are two draws, 0 and 1, per cell and step.
fn gaussian(draw: usize) -> Expr {
    let [radius, angle] = [0, 1].map(|part| Expr::from(Var::Noise(2 * draw + part)));
    (-2.0 * (0.5 + 0.5 * radius).apply(Function::Log)).apply(Function::Sqrt)
        * (std::f64::consts::PI * angle).apply(Function::Cos)
}
