//! The V-cycle under walls and plans that the schemes' common tests do not reach.

use super::*;
use crate::{
    formula::{Expr, Var},
    plan::{Cycle, Faces, Field, Machine, MassTransport, Pass, Plan, Step, View, Walk},
    real::Samples,
    scheme::conjugate::{ConjugateGradients, Sums, Vectors},
};
use std::{f64::consts::PI, sync::Arc};

/// A closed wall is a mirror, so the box is one half of a box with two fixed walls.
#[test]
fn a_fixed_wall_that_faces_a_closed_one_is_half_of_its_mirror_image() {
    const SOLID: &str = "grid.solid = 'abs(abs(x) - 5.5) + abs(y - 2) < 2.2'";
    let cases =
        [("backward-euler", "ac", "", 1), ("convex-splitting", "ch", SOLID, 0), ("crank-nicolson", "ch", "", 1)];
    for (scheme, equation, solid, fixed_side) in cases {
        let load = |cells: usize, origin: i32, walls: &str, precision: &str| {
            Problem::from_toml(&format!(
                "grid.cells = [{cells}, 4]\ngrid.origin = [{origin}, 0]\ngrid.size = [{cells}, 4]\ngrid.boundary = [{walls}, 'periodic']\n{solid}
                 model.equation = '{equation}'\ninitial.phi = '0.6*cos(x)*sin(y + 1)'\ncompute.precision = '{precision}'
                 time = {{ scheme = '{scheme}', solver = 'multigrid', dt = 0.3, steps = 2 }}"
            ))
            .unwrap()
        };
        let walls =
            ["{ low.dirichlet = 0.7, high = 'no-flux' }", "{ low = 'no-flux', high.dirichlet = 0.7 }"][fixed_side];
        let half = |precision: &str| load(7, [-7, 0][fixed_side], walls, precision);
        let (whole, of_whole) = solve(&load(14, -7, "{ dirichlet = 0.7 }", "f64"), &Target::Cpu, 2);
        let expected: Vec<f64> = whole.chunks(7).skip(fixed_side).step_by(2).flatten().copied().collect();
        let (found, of_half) = solve(&half("f64"), &Target::Cpu, 2);
        assert_near(largest_difference(&found, &expected), 0.0, 1e-11);
        assert_near(2.0 * of_half.energy, of_whole.energy, 1e-10);
        if scheme != "crank-nicolson" {
            assert_near(largest_difference(&solve(&half("f32"), &gpu(), 2).0, &expected), 0.0, 5e-6);
        }
    }
}

#[test]
fn only_multigrid_takes_a_fixed_wall_that_faces_a_closed_one() {
    let refusal = |value: &str, solver: &str| {
        let config = format!(
            "grid = {{ cells = [8], boundary = {{ low.dirichlet = {value}, high = 'no-flux' }} }}\nmodel.equation = 'ac'\ninitial.phi = 0
             time = {{ scheme = 'backward-euler', solver = '{solver}', dt = 0.1, steps = 1 }}"
        );
        Problem::from_toml(&config).unwrap_err().to_string()
    };
    assert!(refusal("1", "krylov").contains("faces another kind; use `multigrid`"));
    assert!(refusal("'t'", "multigrid").contains("a Dirichlet wall that varies"));
}

/// A plan without passes, on 12 by 5 cells. Its wall at x = 0 holds 0, and the others are closed.
pub(super) fn empty_plan(precision: Precision) -> Plan {
    let problem = Problem::from_toml(
        "grid = { cells = [12, 5], size = [12, 5], boundary = [{ low.dirichlet = 0, high = 'no-flux' }, 'no-flux'] }
         model.equation = 'ac'\ninitial.phi = 0\ntime = { scheme = 'sbdf1', dt = 0.1, steps = 1 }",
    );
    Plan::new(&problem.unwrap().grid, precision, "given")
}

/// A mode of the Laplacian on the grid of [`empty_plan`], and minus its eigenvalue.
pub(super) fn mode(along_x: f64, along_y: f64) -> (Vec<f64>, f64) {
    let [kx, ky] = [(along_x + 0.5) * PI / 12.0, along_y * PI / 5.0];
    let at = |cell: u8| (kx * (f64::from(cell % 12) + 0.5)).sin() * (ky * (f64::from(cell / 12) + 0.5)).cos();
    ((0..60).map(at).collect(), 4.0 - 2.0 * kx.cos() - 2.0 * ky.cos())
}

/// Takes one step of a plan whose first field is `given`, and returns the machine.
pub(super) fn stepped(plan: &Plan, target: &Target, given: &[f64]) -> Machine {
    let plan = Arc::new(plan.clone());
    let mut machine = Machine::new(Arc::clone(&plan), target.open(Arc::clone(&plan)).unwrap());
    machine.backend.write(Field(0), 0, 0, &Samples::F64(given.into()).converted(plan.precision)).unwrap();
    machine.perform(&plan.stepper.step, Step { dt: 1.0, ..Step::NONE }).unwrap();
    machine
}

pub(super) fn values_of(machine: &mut Machine, field: Field) -> Vec<f64> {
    let mut values = Vec::new();
    let mut collect = |piece: Samples| {
        values.extend(piece.iter());
        Ok(())
    };
    machine.read(View::Field(field), 0..machine.plan.rows(), &mut collect).unwrap();
    values
}

/// A cycle on `u` for the force `slope u`.
pub(super) fn linear_cycle(cycle: Cycle, (u, target): (Field, Field), slope: f64, tau: f64) -> Pass {
    let force = slope * Expr::from(Var::Value);
    Pass::walking(Walk::Cycle(cycle), u)
        .terms(&[force.clone(), slope.into(), target.into(), tau.into()])
        .terms(&[force, slope.into(), tau.into()])
        .store("cycle", u)
}

/// The cycles take turns, so each finds the coarse levels as another has left them. Only the last has a solid's
/// geometry, and one has a slope of the size that SI units give.
#[test]
fn cycles_of_several_kinds_share_the_coarse_levels() {
    let mut plan = empty_plan(Precision::F32);
    let (given, eigenvalue) = mode(0.0, 0.0);
    let walls = plan.walls();
    let fluid = plan.add_field("fluid");
    let kinds = [(false, 0.0, 2.0, 1.0), (false, 3.0, 0.1, 9.0), (true, 0.0, 2e10, 1e-9), (true, 1.5, 0.5, 40.0)];
    let mut round = Vec::new();
    let mut expected = Vec::new();
    for (index, (is_conserved, kappa, slope, tau)) in kinds.into_iter().enumerate() {
        let u = plan.add_field(&format!("u_{index}"));
        let mu = is_conserved.then(|| (plan.add_field(&format!("mu_{index}")), walls));
        let cycle = Cycle {
            walls,
            smooths_finest: true,
            mu,
            fluid: (index == 3).then_some(fluid),
            faces: Faces::Masked,
            kappa,
            transport: None,
        };
        round.push(plan.action(linear_cycle(cycle, (u, Field(0)), slope, tau)));
        let rate = (slope + kappa * eigenvalue) * if is_conserved { eigenvalue } else { 1.0 };
        expected.push((u, given.iter().map(|value| value / (1.0 + tau * rate)).collect::<Vec<_>>()));
    }
    // A pass this wide makes a GPU keep all the fields in one buffer.
    (0..3).for_each(|spare| _ = plan.add_field(&format!("spare_{spare}")));
    let start = |field: usize| (Field(field), f64::from(Field(field) == fluid).into());
    let starts: Vec<(Field, Expr)> = (1..plan.fields.len()).map(start).collect();
    plan.then(plan.over(Field(0)).assign("start", &starts));
    plan.stepper.step.extend(vec![round; 14].concat());
    for target in [Target::Cpu, gpu()] {
        let mut machine = stepped(&plan, &target, &given);
        for (u, expected) in &expected {
            let miss = largest_difference(&values_of(&mut machine, *u), expected);
            assert!(miss < 5e-6, "{miss} in {u:?} on the {}", target.backend_name());
        }
    }
}

/// The mobility and the flux are not the film's, and the result is put back into the equation by plain differences.
#[test]
fn a_cycle_takes_its_mobility_and_its_drift_from_its_stages() {
    let mut plan = empty_plan(Precision::F32);
    let given: Vec<f64> = mode(1.0, 1.0).0.iter().map(|value| 1.0 + 0.5 * value).collect();
    let [u, mu, rise] = ["u", "mu", "rise"].map(|name| plan.add_field(name));
    let walls = plan.sealed_walls();
    let transport = Some(MassTransport::Conservative { rise });
    let value = Expr::from(Var::Value);
    let cycle = Pass::walking(
        Walk::Cycle(Cycle {
            walls,
            smooths_finest: true,
            mu: Some((mu, walls)),
            fluid: None,
            faces: Faces::Masked,
            kappa: 0.0,
            transport,
        }),
        u,
    )
    .terms(&[value.clone(), 1.0.into(), Field(0).into(), 2.0.into()])
    .terms(&[value.clone(), 1.0.into(), 2.0.into()])
    .terms(&[1.0 / (1.0 + value.pow(2.0))])
    .terms(&[0.1 * value.pow(2.0), 0.2 * &value]);
    plan.then(plan.over(Field(0)).map(&value).store("guess", u));
    (0..15).for_each(|_| plan.then(cycle.clone().store("cycle", u)));
    for target in [Target::Cpu, gpu()] {
        let found = values_of(&mut stepped(&plan, &target, &given), u);
        for (cell, &own) in found.iter().enumerate() {
            let (x, y) = (cell % 12, cell / 12);
            let near = [(x.max(1) - 1, y), ((x + 1).min(11), y), (x, y.max(1) - 1), (x, (y + 1).min(4))]
                .map(|(x, y)| found[x + 12 * y]);
            let inflow: f64 = near.iter().map(|other| (other - own) / (1.0 + own.midpoint(*other).powi(2))).sum();
            assert_near(own - given[cell], 2.0 * (inflow - 0.1 * (own * own - near[0] * near[0])), 5e-6);
        }
    }
}

/// Solves `x - 30 Lap x = b`, where `b` is a sum of modes. Without a preconditioner, each mode takes a round.
#[test]
fn a_cycle_preconditions_conjugate_gradients() {
    let modes: Vec<_> = (0..40).map(|number| mode(f64::from(number % 10), f64::from(number / 10))).collect();
    let sum = |gain: fn(f64) -> f64| -> Vec<f64> {
        (0..60).map(|cell| modes.iter().map(|(values, eigenvalue)| gain(*eigenvalue) * values[cell]).sum()).collect()
    };
    let [plain, preconditioned] = [false, true].map(|has_cycle| {
        let mut plan = empty_plan(Precision::F64);
        let [solution, direction, image, z, product] =
            ["x", "p", "image", "z", "product"].map(|name| plan.add_field(name));
        let residual = Field(0);
        let value = Expr::from(Var::Value);
        let cycle = Cycle {
            walls: plan.walls(),
            smooths_finest: true,
            mu: None,
            fluid: None,
            faces: Faces::Masked,
            kappa: 1.0,
            transport: None,
        };
        let guess = plan.over(residual).map(&(f64::from(!has_cycle) * &value)).store("guess", z);
        let matrix = plan.over(z).map(&(&value - 30.0 * Expr::from(Var::Laplacian))).store("matrix", product);
        let passes = [Some(guess), has_cycle.then(|| linear_cycle(cycle, (z, residual), 0.0, 30.0)), Some(matrix)];
        let measure = passes.into_iter().flatten().map(|pass| plan.action(pass)).collect();
        let [rho, delta, coupling] = [residual, product, image]
            .map(|other| plan.add_reduction(plan.over(z).reduce("dot", &(&value * other))).mean_density);
        let sums = Sums {
            rho,
            delta,
            coupling: has_cycle.then_some(coupling),
            reverse_coupling: None,
            threshold: 1e-22.into(),
        };
        let solver = ConjugateGradients::new(&mut plan, "", 200.0);
        let assigns = solver.advance(Vectors { solution, residual, direction, image }, z.into(), product.into());
        let advance = plan.action(plan.over(direction).assign("advance", &assigns));
        plan.stepper.step = vec![solver.begin(), solver.iterate(measure, sums, vec![advance])];
        assert_eq!(plan.stepper.step[1].waits(), 1);
        let mut machine = stepped(&plan, &Target::Cpu, &sum(|_| 1.0));
        let expected = sum(|eigenvalue| 1.0 / (1.0 + 30.0 * eigenvalue));
        assert_near(largest_difference(&values_of(&mut machine, solution), &expected), 0.0, 1e-10);
        machine.scalars[solver.rounds.0]
    });
    assert!(plain <= 45.0 && preconditioned <= 12.0, "{plain} and {preconditioned} rounds");
}

/// A burst of cycles ends with one look at it, and a later solve's first burst is about as long as it needs.
#[test]
fn the_host_looks_at_few_of_the_cycles() {
    let config = "grid = { cells = [20, 18, 16], solid = 'gyroid(x/10, y/9, z/8) > 0.5' }\nmodel.equation = 'ch'
        initial.phi = '0.5*noise'\ntime = { scheme = 'sbdf1', dt = 0.2, steps = 12 }";
    let mut simulation = Simulation::start(&Problem::from_toml(config).unwrap(), &Target::Cpu).unwrap();
    simulation.advance(4).unwrap();
    let expected = simulation.machine().unwrap().plan.find_scalar("expected_rounds_0").unwrap();
    for _ in 0..8 {
        let first_burst = simulation.machine().unwrap().scalars[expected.0].ceil();
        simulation.advance(1).unwrap();
        let cycles = column(&mut simulation, "iterations");
        assert!(first_burst >= 4.0 && cycles - first_burst <= 2.0, "{first_burst} of {cycles}");
    }
}
