//! Mixed precision: the work array is stored in f16, and all else stays in f32.
//!
//! f16 has eleven bits and a narrow range. So the work array holds phi less the start's mean, or the force less its value
//! there, times a power of two that suits the field's range. The mean thus costs no digits, and any units fit. No
//! coefficient exceeds twice the largest value, so one scale serves between all the transforms.

use super::{Control, Family, Scheme, Setting, Term, first_fault, spectrum};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Boundary,
    model::{Kind, Model, enclose, spread},
    plan::{Action, Field, Pass, Plan},
};

const PHI_HAT: Field = Field(0);
/// The relative rounding of f16.
const ROUNDING: f64 = 1.0 / 2048.0;
/// What the expected range is scaled to. f16 ends at 64 times that.
const SCALED_RANGE: f64 = 1024.0;
/// The faintest scaled pattern that counts as resolved: a hundred times the smallest step of f16.
const FAINTEST_SCALED: f64 = 6e-6;
/// Below this, step control would take the rounding for error.
const LEAST_TOLERANCE: f64 = 1e-3;
/// A well must lie this many roundings inside the potential's domain.
const LEAST_ROOM: f64 = 20.0;
/// The most that rounding may raise the energy of a well by, as a share of the barrier's height.
const MOST_ENERGY_ERROR: f64 = 1e-4;

/// The values that the field is expected to take.
fn range(model: &Model) -> [f64; 2] {
    enclose(model.bulk.expected_range, model.unknowns[0].start_range.unwrap_or(model.bulk.expected_range))
}

/// How far off f16 leaves a value of phi.
pub(crate) fn rounding(model: &Model) -> f64 {
    let [low, high] = range(model);
    ROUNDING * 0.5 * (high - low)
}

/// Why a stage cannot run in mixed precision, as the end of a sentence.
pub(crate) fn unsupported(scheme: &Scheme, setting: Setting) -> Option<String> {
    let model = setting.model;
    let is_known = matches!(scheme.family, Family::Multistep | Family::Exponential);
    let has_own_arrays = setting.beyond(&[Term::Fourier, Term::Noise, Term::Dealiasing, Term::WideStencil]).is_some()
        || model.is_oblique;
    let is_tight = matches!(setting.options.control, Some(Control::Tolerance(bound)) if bound < LEAST_TOLERANCE);
    first_fault([
        (model.equation.kind != Kind::Phi, "is for the equations of one field"),
        (!is_known, "is for the semi-implicit multistep schemes and the exponential ones"),
        (!setting.grid.is_uniform(), "is for transforms, which need a uniform grid"),
        (
            has_own_arrays,
            "takes no solid, image, elasticity, flow, special wall, source, anisotropy, fractional order, oblique `fourier_term`, or coefficient that varies",
        ),
        (is_tight, "cannot resolve a `time.tolerance` below 1e-3"),
        (is_too_steep(model), "cannot resolve wells as steep as those of this deep quench"),
    ])
}

/// Whether rounding to f16 would push a well out of the potential's domain, or raise its energy too much.
fn is_too_steep(model: &Model) -> bool {
    let Some(wells @ [low, high]) = model.bulk.wells else { return false };
    let energy = model.bulk_energy();
    let curvature = model.force().derivative(Var::Value);
    let error = rounding(model);
    let barrier = energy.at_each(&spread(low, high, 64)).into_iter().fold(f64::MIN, f64::max)
        - energy.at(low).min(energy.at(high));
    let is_near_an_end =
        |well: f64| model.bulk.phases.edges.iter().flatten().any(|edge| (edge - well).abs() < LEAST_ROOM * error);
    wells
        .into_iter()
        .any(|well| is_near_an_end(well) || curvature.at(well) * error * error > MOST_ENERGY_ERROR * barrier)
}

/// The conversions to and from the f16 work array, as formulas in the value that a pass carries.
pub(super) struct HalfWork {
    /// From the spectrum of phi to the work array, and from there to its cells.
    pub pack_modes: Expr,
    pub unpack_cells: Expr,
    /// From the force in the cells to the work array, and from there to its spectrum.
    pub pack_force: Expr,
    pub unpack_force: Expr,
    /// The mean of phi, from its spectrum.
    pub mean: Expr,
}

impl HalfWork {
    /// Makes `work` an array of f16, and gives the plan a start that does without it.
    pub fn install(plan: &mut Plan, setting: Setting, work: Field) -> Self {
        let model = setting.model;
        let value = Expr::from(Var::Value);
        let ones = spectrum::of_one(plan, setting.grid);
        let [low, high] = range(model);
        let width = Some(high - low).filter(|&width| width > 0.0).unwrap_or(low.abs());
        let slopes = model.force().derivative(Var::Value).at_each(&spread(low, high, 64));
        let steepest =
            slopes.into_iter().filter(|slope| slope.is_finite()).fold(0.0, |most, slope| slope.abs().max(most));
        let [scale, force_scale] = [width, width * steepest].map(scale_for);

        let reference = plan.add_scalar("reference");
        let mean = plan.add_reduction(plan.over(PHI_HAT).reduce("mean", &(&value * &ones))).mean_density;
        let mean = plan.cell_count() as f64 * mean;
        let pack_modes = (&value - &ones * reference) * scale;

        plan.schema.input = PHI_HAT;
        plan.observables.scratch = None;
        plan.half_fields = vec![work];
        plan.add_convention("has_reference", 1.0);
        plan.stepper.start = plan.transform_into(Pass::along(0, PHI_HAT), PHI_HAT);
        plan.stepper.start.push(Action::set(reference, &mean));
        let deviation = plan.mean_square("deviation", PHI_HAT, &(&value - &ones * reference)).apply(Sqrt);
        plan.stepper.first_checks = refuse_faintness(plan, setting, deviation, reference.into(), [scale, steepest]);
        plan.schema.migration = [vec![Action::set(reference, &mean)], plan.stepper.first_checks.clone()].concat();
        let back = plan.transformed_axes().into_iter().map(|axis| Pass::along(axis, PHI_HAT).inverse());
        plan.stepper.hand_over = back.map(|pass| plan.action(pass.store("hand_over", PHI_HAT))).collect();

        let offset = model.force().of(&reference.into());
        let feels_offset = !model.is_conserved() || setting.grid.has_fixed_walls();
        Self {
            pack_modes,
            unpack_cells: &value * (1.0 / scale) + reference,
            pack_force: (&value - &offset) * force_scale,
            unpack_force: value * (1.0 / force_scale) + if feels_offset { ones * offset } else { 0.0.into() },
            mean,
        }
    }
}

/// Refuses a field whose pattern, with what noise and walls will add to it, would vanish in f16. One that is exactly
/// uniform, and stays so, loses nothing.
fn refuse_faintness(
    plan: &mut Plan,
    setting: Setting,
    deviation: Expr,
    mean: Expr,
    [scale, steepest]: [f64; 2],
) -> Vec<Action> {
    let model = setting.model;
    let grid = setting.grid;
    let stiffest = steepest + model.kappa() * spectrum::largest_symbol(grid);
    let thermal =
        (model.temperature * grid.cell_count() as f64 / grid.volume() / stiffest.max(f64::MIN_POSITIVE)).sqrt();
    let walls = plan.walls().into_iter().filter_map(|wall| match wall {
        Boundary::Dirichlet(values) => Some(values),
        _ => None,
    });
    let jumps: Expr = walls.flatten().map(|wall| (wall - &mean).apply(Abs)).sum();
    // Transforms along x and y spread a pattern of noise over all their modes.
    let faintest = FAINTEST_SCALED / scale * ((plan.shape()[0] * plan.shape()[1]) as f64).sqrt();

    let pattern = plan.add_scalar("pattern");
    let is_uniform = Expr::from(pattern).with(LessOrEqual, 1e-6 * mean.apply(Abs));
    let is_resolved = Expr::from(faintest).with(Less, pattern) + is_uniform;
    vec![
        Action::set(pattern, deviation + thermal + jumps),
        Action::Require(is_resolved, "the field varies too faintly for `--precision mixed` to resolve; use `f32`"),
    ]
}

/// The factor that takes a range to about [`SCALED_RANGE`]. It is a power of two, which rounds nothing.
fn scale_for(range: f64) -> f64 {
    if range > 0.0 { (SCALED_RANGE / range).log2().floor().exp2() } else { 1.0 }
}
