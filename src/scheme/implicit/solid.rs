//! A solid in the box: sealed, with a contact angle, or as Jeong, Yang and Kim's third phase.

use super::frame::{ImplicitScheme, NEXT, PHI, StepEquation};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::{Boundary, Solid},
    model::Wells,
    plan::{Action, Field, Pass, PassBuilder, Plan},
    scheme::{Setting, stencil},
};

/// The name of the field that holds [`wall_area`].
pub(in crate::scheme) const WALL: &str = "wall";

pub(super) fn is_sealed(setting: Setting) -> bool {
    matches!(setting.grid.solid, Some(Solid::Sealed { .. }))
}

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let suits = setting.model.is_conserved()
        && Wells::of(setting.model).ends == [0.0, 1.0]
        && !setting.grid.has_fixed_walls()
        && super::suits_multigrid(setting);
    let reason = "takes a `plain` or `alternating` solid only for `cahn-hilliard` by `finite-difference`, with wells at 0 and 1 and no Dirichlet wall";
    (matches!(setting.grid.solid, Some(Solid::ThirdPhase { .. })) && !suits).then(|| reason.into())
}

/// An open pass over a field, and in it the sum over a cell's open faces of `term` of the rise across them.
fn over_open_faces(
    plan: &Plan,
    field: Field,
    walls: [Boundary; 3],
    fluid: Field,
    term: impl Fn(Expr) -> Expr,
) -> (PassBuilder, Expr) {
    let faces = plan.stencil_weights().into_iter().enumerate().flat_map(|face| [(face, -1), (face, 1)]);
    let sum = faces.map(|((axis, weight), side)| {
        weight * fluid.beside(axis, side).select(term(field.beside(axis, side) - Var::Value), 0.0)
    });
    (
        Pass::over_cells(walls, field).reaching(field, walls).reaching(fluid, plan.sealed_walls()),
        Expr::from(fluid).select(sum.sum::<Expr>(), 0.0),
    )
}

/// An open pass over a field, and in it `h^2` times its Laplacian within the fluid.
pub(in crate::scheme) fn laplacian(plan: &Plan, field: Field, walls: [Boundary; 3]) -> (PassBuilder, Expr) {
    match plan.fluid {
        Some(fluid) => over_open_faces(plan, field, walls, fluid, |rise| rise),
        None => (Pass::over_cells(walls, field), Var::Laplacian.into()),
    }
}

/// Adds the solid's fields, its share of the energy, and the diagnostics.
pub(super) fn install(scheme: &mut ImplicitScheme, solid: Solid) {
    let setting = scheme.setting;
    let Solid::Sealed { .. } = solid else {
        let third = scheme.plan.add_field("third_phase");
        let phi = Expr::from(Var::Value);
        scheme.plan.schema.material = Some(third);
        scheme.plan.schema.state.push(third);
        let coupling =
            coupling(setting) * Expr::from(third) * phi.pow(2.0) * (&phi / 3.0 - 0.5 * (1.0 - Expr::from(third)));
        return stencil::add_diagnostics_with(&mut scheme.plan, setting, coupling);
    };
    let plan = &mut scheme.plan;
    let value = Expr::from(Var::Value);
    let [low, high] = scheme.wells.ends;
    let fluid = plan.add_field("fluid");
    let walls = plan.walls();
    plan.schema.material = Some(NEXT);
    plan.fluid = Some(fluid);
    plan.schema.state.push(fluid);
    // In the solid, phi rests midway between the wells, where pictures show it as neither phase.
    let is_fluid = value.with(Less, 0.5);
    let mask = Pass::over_cells(walls, NEXT).update(&is_fluid, &[(PHI, is_fluid.select(PHI, low.midpoint(high)))]);
    plan.stepper.start = vec![plan.action(mask.store("fluid", fluid))];

    let preference = preference(setting);
    if preference != 0.0 || setting.model.walls.iter().any(|wall| wall.surface.face.is_none()) {
        let wall = plan.add_field(WALL);
        let pass = Pass::over_cells(plan.sealed_walls(), fluid)
            .reaching(fluid, plan.sealed_walls())
            .map(&wall_area(plan, fluid));
        plan.stepper.restore = vec![plan.action(pass.store("wall", wall))];
        plan.stepper.start.extend(plan.stepper.restore.clone());
        scheme.concavity = &scheme.concavity + 6.0 * preference.abs() / (high - low).powi(2) * Expr::from(wall);
    }

    let of_walls = wall_energy(plan, setting) + setting.bind_now(plan, &setting.model.wall_energy());
    if !of_walls.is_zero() {
        scheme.force = &scheme.force + of_walls.derivative(Var::Value);
        scheme.energy = &scheme.energy + of_walls;
    }
    let (pass, squares) = over_open_faces(plan, PHI, walls, fluid, |rise| rise.pow(2.0));
    let is_fluid = Expr::from(fluid);
    let density = is_fluid.select(&scheme.energy, 0.0) + 0.25 * setting.kappa() * squares;
    let totals = plan.add_reduction(pass.reduce_both("energy", &(&is_fluid * &value), &density));
    let [least, greatest] = [1e30, -1e30].map(|far| {
        plan.add_reduction(Pass::over_cells(walls, PHI).reduce_both(
            "extreme",
            &is_fluid.select(&value, far),
            &is_fluid,
        ))
    });
    plan.observables.diagnostics = vec![totals.mean_density, totals.mean / least.mean_density, least.min, greatest.max];
}

/// What the two phases' wall energies differ by, over `h`. By Young's law that is the tension times the contact angle's
/// cosine.
fn preference(setting: Setting) -> f64 {
    let Some(Solid::Sealed { contact_angle }) = setting.grid.solid else { return 0.0 };
    Wells::of(setting.model).tension / setting.grid.spacing() * (90.0 - contact_angle).to_radians().sin()
}

/// What a solid's `contact_angle` adds to the energy density, as a formula in phi.
pub(in crate::scheme) fn wall_energy(plan: &mut Plan, setting: Setting) -> Expr {
    let preference = preference(setting);
    if preference == 0.0 {
        return 0.0.into();
    }
    preference * Expr::from(plan.add_field(WALL)) * Wells::of(setting.model).wetting()
}

/// The area of solid wall in a fluid cell, over the cell's volume, times `h`. Each closed face counts by the
/// component across it of the smoothed normal, so that a staircase has the area of the slope it stands for.
fn wall_area(plan: &Plan, fluid: Field) -> Expr {
    let per_length = plan.stencil_weights().map(f64::sqrt);
    let offsets = || {
        (0..27i8)
            .map(|number| [number % 3 - 1, number / 3 % 3 - 1, number / 9 - 1])
            .filter(|offset| (0..3).all(|axis| offset[axis] == 0 || per_length[axis] > 0.0))
    };
    let slope = |axis: usize| {
        let weight = |offset: [i8; 3]| {
            (0..3)
                .map(|along| f64::from(if along == axis { offset[along] } else { 2 - offset[along].abs() }))
                .product::<f64>()
        };
        per_length[axis] * offsets().map(|offset| weight(offset) * Expr::from(Var::Near(fluid.0, offset))).sum::<Expr>()
    };
    let slopes = [0, 1, 2].map(slope);
    let length = slopes.iter().map(|slope| slope.pow(2.0)).sum::<Expr>().apply(Sqrt);
    let area = |axis: usize| {
        let closed = 2.0 - fluid.beside(axis, -1) - fluid.beside(axis, 1);
        // In a gap one cell wide there is no normal, and both faces count whole.
        let share = closed.with(Less, 2.0).select(length.select(slopes[axis].apply(Abs) / &length, 1.0), 1.0);
        per_length[axis] * closed * share
    };
    (0..3).map(area).sum::<Expr>() * Var::Value
}

/// The factor of the third phase's term: 1 for the paper's potential, `phi^2 (1 - phi)^2 / 4`, and in proportion to the
/// barrier.
fn coupling(setting: Setting) -> f64 {
    64.0 * setting.model.bulk_energy().at(0.5)
}

/// The equation of convex splitting, with the third phase's term if there is one. When the phases alternate,
/// every other step solves for `1 - phi - third`; written for phi, that mirrors the force.
pub(super) fn with_third_phase(scheme: &mut ImplicitScheme, equation: StepEquation) -> StepEquation {
    let Some(Solid::ThirdPhase { alternates }) = scheme.setting.grid.solid else { return equation };
    let third = scheme.plan.add_field("third_phase");
    let other = |phi: Expr| 1.0 - phi - third;
    let force = &equation.force - coupling(scheme.setting) * Expr::from(PHI) * other(PHI.into()) * third;
    if !alternates {
        return StepEquation { force, ..equation };
    }
    let solves_for_phi = scheme.plan.add_scalar("turn");
    scheme.plan.stepper.step.push(Action::set(solves_for_phi, 1.0 - Expr::from(solves_for_phi)));
    let mirrored = -force.substitute(|var| (var == Var::Value || var == Var::Field(PHI.0)).then(|| other(var.into())));
    StepEquation {
        force: Expr::from(solves_for_phi).select(force, mirrored),
        linear_offset: Expr::from(solves_for_phi).select(0.0, third),
        ..equation
    }
}
