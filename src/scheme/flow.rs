//! The velocity that the fields drive, and what it carries. Derivatives are always spectral.
//!
//! A velocity is stored *flipped*, as [`flux::gradient`] leaves a derivative: negated, and between walls with the sign
//! of every other cell along its own axis flipped again. Its modes along that axis are then the mirrored ones, which
//! between walls are sines; so such walls are free-slip. Forces are in units of `viscosity / h^2`, which makes
//! velocities of them.
//!
//! The capillary force is taken as `mu grad phi`, and the advection as `u . grad phi`. Each is the other's transpose,
//! so flow can only lower the energy. `-phi grad mu` differs by a gradient, but on a grid it is stiff in the shortest
//! waves.

use super::{Setting, bind_to, flux, potential, spectrum::tabulate, transform};
use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary, Derivatives},
    model::{Flow, Fluid},
    plan::{Action, Column, Field, Pass, Plan},
};

/// The cells of one stage.
pub(super) struct StageCells<'a> {
    pub time: &'a Expr,
    /// The model's fields, as far as the user's formulas need them.
    pub fields: &'a [Expr],
    /// Each advected field, and its mu.
    pub carried: &'a [[Field; 2]],
}

/// The flow at one stage.
pub(super) struct Motion {
    /// The flipped velocity along each of the user's axes.
    velocity: Vec<Expr>,
    /// With inertia: the forces, less the pressure's gradient.
    pub forces: Vec<Field>,
    is_solenoidal: bool,
}

/// The signs that flip a vector's component along one of the user's axes, or flip it back.
fn flip(plan: &mut Plan, axis: usize) -> Expr {
    let stored = plan.stored_axis(axis);
    match plan.axes[stored] {
        Axis { boundary: Boundary::Periodic, .. } => (-1.0).into(),
        Axis { cells, .. } => tabulate(plan, "turn", stored, (0..cells).map(|cell| [-1.0, 1.0][cell % 2]).collect()),
    }
}

/// The fields that hold the cells of a velocity with inertia.
pub(super) fn stepped_velocity(plan: &mut Plan, setting: Setting) -> Vec<Field> {
    let axes = 0..setting.model.inertial_fluid().map_or(0, |fluid| fluid.force.len());
    axes.map(|axis| plan.shared_field(&format!("velocity_{axis}_work"))).collect()
}

/// Each stored axis's part of `-h^2 Lap`. Along a `flipped_axis` between walls, a velocity's modes are sines.
pub(super) fn symbols(plan: &mut Plan, flipped_axis: Option<usize>) -> [Expr; 3] {
    [0, 1, 2].map(|axis| {
        let mut along = plan.axes[axis];
        if flipped_axis == Some(plan.order[axis]) && along.boundary == Boundary::NoFlux {
            along.boundary = Boundary::Dirichlet([0.0; 2]);
        }
        let symbols = along.symbols(Derivatives::Spectral).map(|symbol| symbol * plan.spacing.powi(2)).collect();
        tabulate(plan, "symbol", axis, symbols)
    })
}

/// Solves for the flow, or evaluates an imposed one. The result is ready after `actions`.
pub(super) fn motion(
    plan: &mut Plan,
    setting: Setting,
    flow: &Flow,
    cells: &StageCells,
    actions: &mut Vec<Action>,
) -> Motion {
    let Flow::Driven(fluid) = flow else {
        let flipped = |(axis, speed): (usize, &Expr)| flip(plan, axis) * bind_to(plan, speed, cells.time, cells.fields);
        return Motion {
            velocity: flow.formulas().iter().enumerate().map(flipped).collect(),
            forces: Vec::new(),
            is_solenoidal: false,
        };
    };
    let forces = force_spectra(plan, setting, fluid, cells, actions);
    let stepped = stepped_velocity(plan, setting);
    let (waves, pressure) = pressure(plan, &forces);
    let symbol: Expr = symbols(plan, None).into_iter().sum();
    // Without inertia, a mean force is borne by a gradient of the pressure.
    let response = if stepped.is_empty() { symbol.select(1.0 / &symbol, 0.0) } else { 1.0.into() };
    let mut assigns = Vec::new();
    for (axis, &force) in forces.iter().enumerate() {
        // The first mirrored mode between walls is the shortest sine, which no derivative sees.
        let is_seen = match plan.axes[plan.stored_axis(axis)].boundary {
            Boundary::Periodic => 1.0.into(),
            _ => waves[axis].select(1.0, 0.0),
        };
        assigns.push((force, is_seen * &response * (Expr::from(force) - &waves[axis] * &pressure)));
    }
    actions.push(plan.action(plan.over(forces[0]).assign("project", &assigns)));
    for (axis, &force) in forces.iter().enumerate() {
        transform::from_mirrored(plan, actions, force, &[plan.stored_axis(axis)]);
    }
    let formulas = |fields: &[Field]| fields.iter().map(|&field| field.into()).collect();
    match stepped.is_empty() {
        true => Motion { velocity: formulas(&forces), forces: Vec::new(), is_solenoidal: true },
        false => Motion { velocity: formulas(&stepped), forces, is_solenoidal: true },
    }
}

/// The fields that hold the mirrored spectra of the forces after `actions`.
fn force_spectra(
    plan: &mut Plan,
    setting: Setting,
    fluid: &Fluid,
    cells: &StageCells,
    actions: &mut Vec<Action>,
) -> Vec<Field> {
    let forces: Vec<Field> = (0..fluid.force.len()).map(|axis| plan.shared_field(&format!("flow_{axis}"))).collect();
    let scale = plan.spacing / fluid.uniform_viscosity();
    let no_walls = [0.0, 0.0].map(Expr::from);
    let varying: Vec<usize> =
        (0..forces.len()).filter(|&axis| plan.transformed_axes().contains(&plan.stored_axis(axis))).collect();
    // Unless inertia adds to a force, its last pass goes on into the transform along its own axis.
    let is_fused = |axis: usize| fluid.density == 0.0 && varying.contains(&axis);
    for (axis, &force) in forces.iter().enumerate() {
        let mut sum = Expr::from(0.0);
        if !fluid.force[axis].is_zero() || !varying.contains(&axis) {
            let body =
                scale * plan.spacing * flip(plan, axis) * bind_to(plan, &fluid.force[axis], cells.time, cells.fields);
            actions.push(plan.action(plan.over(force).map(&body).store("body_force", force)));
            sum = force.into();
        }
        for (number, &[field, mu]) in (1..).zip(cells.carried).filter(|_| varying.contains(&axis)) {
            let (pass, slope) = flux::gradient(plan, plan.stored_axis(axis), field, &no_walls);
            let pass = pass.map(&(sum + scale * slope * mu));
            let pass = if is_fused(axis) && number == cells.carried.len() { pass.forward().mirror() } else { pass };
            actions.push(plan.action(pass.store("capillary", force)));
            sum = force.into();
        }
    }

    // Inertia is taken as `u x curl u`, which does no work in any cell. The rest of it is a gradient.
    let velocity = stepped_velocity(plan, setting);
    for (i, j) in varying.iter().flat_map(|&i| (0..velocity.len()).map(move |j| (i, j))).filter(|(i, j)| i != j) {
        let (pass, slope) = flux::gradient(plan, plan.stored_axis(i), velocity[j], &no_walls);
        let rate = scale * fluid.density * slope;
        let assigns =
            [(forces[i], &rate * velocity[j] + forces[i]), (forces[j], Expr::from(forces[j]) - &rate * velocity[i])];
        actions.push(plan.action(pass.assign("inertia", &assigns)));
    }
    for (axis, &force) in forces.iter().enumerate() {
        let own = plan.stored_axis(axis);
        for along in plan.transformed_axes().into_iter().filter(|&along| along != own || !is_fused(axis)) {
            actions
                .push(plan.action(Pass::along(along, force).forward().mirror_if(along == own).store("forward", force)));
        }
    }
    forces
}

/// In a mode: the wavenumbers of the first derivatives, and the pressure in units of `viscosity / h`.
fn pressure(plan: &mut Plan, forces: &[Field]) -> (Vec<Expr>, Expr) {
    let waves: Vec<Expr> = (0..forces.len()).map(|axis| flux::wavenumber(plan, plan.stored_axis(axis))).collect();
    let square = Expr::dot(&waves, &waves);
    let pressure = square.select(Expr::dot(&waves, forces.iter().copied()) / &square, 0.0);
    (waves, pressure)
}

impl Motion {
    /// Adds `factor` times `div(u field)` to another field.
    pub fn add_outflow(&self, plan: &mut Plan, actions: &mut Vec<Action>, field: Field, factor: f64, to: Field) {
        for (axis, speed) in self.velocity.iter().enumerate().filter(|(_, speed)| !speed.is_zero()) {
            let stored = plan.stored_axis(axis);
            if plan.axes[stored].cells == 1 {
                continue;
            }
            let speed = factor / plan.spacing * speed;
            let (pass, outflow) = if self.is_solenoidal {
                let (pass, slope) = flux::gradient(plan, stored, field, &[0.0, 0.0].map(Expr::from));
                (pass, speed * slope)
            } else {
                flux::outflow(plan, stored, Pass::along(stored, field).map(&(-speed * Var::Value)))
            };
            actions.push(plan.action(pass.map(&(outflow + to)).store("carry", to)));
        }
    }
}

/// Adds the column of the kinetic energy, and returns its mean density.
pub(super) fn energy(plan: &mut Plan, setting: Setting) -> Expr {
    let Some(fluid) = setting.model.inertial_fluid() else { return 0.0.into() };
    let velocity = stepped_velocity(plan, setting);
    let square = Expr::dot(velocity.iter().copied(), velocity.iter().copied());
    let energy =
        0.5 * fluid.density * plan.add_reduction(plan.over(velocity[0]).reduce("kinetic_energy", &square)).mean_density;
    plan.observables.columns.push(Column::new("kinetic_energy", setting.grid.volume() * &energy));
    energy
}

/// A [`Var::Velocity`] or the [`Var::Pressure`], for a pass that [`Plan::over_phi`] begins after `actions`.
pub(super) fn output(plan: &mut Plan, setting: Setting, wanted: Var, actions: &mut Vec<Action>) -> Expr {
    let flow = setting.model.flow.as_ref().expect("only a flow offers it");
    let stepped = stepped_velocity(plan, setting);
    let fluid = match (flow, wanted) {
        (Flow::Imposed(velocity), Var::Velocity(axis)) => return setting.bind_now(plan, &velocity[axis]),
        (_, Var::Velocity(axis)) if !stepped.is_empty() => return flip(plan, axis) * stepped[axis],
        _ => setting.model.fluid().expect("an imposed flow has no pressure"),
    };
    let with_mu = |field: usize| {
        let stored = plan.shared_field(&format!("shown_mu_{field}"));
        let mu = potential::mu(plan, setting, field, stored, actions);
        actions.push(plan.action(plan.over_phi().map(&mu).store("mu", stored)));
        [plan.cells_of(field, actions), stored]
    };
    let carried: Vec<[Field; 2]> = (0..setting.model.unknowns.len()).map(with_mu).collect();
    let fields: Vec<Expr> = carried.iter().map(|pair| pair[0].into()).collect();
    let cells = StageCells { time: &Var::Time.into(), fields: &fields, carried: &carried };
    if let Var::Velocity(axis) = wanted {
        return flip(plan, axis) * &motion(plan, setting, flow, &cells, actions).velocity[axis];
    }

    let forces = force_spectra(plan, setting, fluid, &cells, actions);
    let pressure = fluid.uniform_viscosity() / plan.spacing * pressure(plan, &forces).1;
    let shown = plan.shown();
    actions.push(plan.action(plan.over(forces[0]).map(&pressure).store("pressure", shown)));
    transform::from_mirrored(plan, actions, shown, &[]);
    // The forms in which the forces are taken have moved these into the pressure.
    let kinetic = 0.5 * fluid.density * Expr::dot(stepped.iter().copied(), stepped.iter().copied());
    let absorbed = kinetic + carried.iter().map(|&[field, mu]| Expr::from(field) * mu).sum::<Expr>();
    let mean = plan.add_scalar("absorbed");
    let totals = plan.add_reduction(plan.over(shown).reduce("absorbed", &absorbed));
    actions.push(Action::set(mean, totals.mean_density));
    let corrected = Expr::from(Var::Value) - absorbed + mean;
    actions.push(plan.action(plan.over(shown).map(&corrected).store("pressure", shown)));
    shown.into()
}
