//! Lee, Lee, Lee and Kim; Kim and Bae; Hao, Lee, Xu and Xu; Ham and others.

use crate::{after, assert_near, on_gpu, shipped};

const SOLVERS: [&str; 2] = ["time.solver = 'multigrid'", "time.solver = 'krylov'"];

#[test]
fn lee_six_schemes() {
    let rows = [
        ("scheme = 'euler', dt = 4e-6", 1000, 0.140474, 0.746237),
        ("scheme = 'backward-euler', solver = 'multigrid'", 20, 0.138972, 0.752312),
        ("scheme = 'crank-nicolson', solver = 'krylov'", 20, 0.140459, 0.746165),
        ("scheme = 'sbdf1'", 20, 0.144450, 0.729782),
        ("scheme = 'sbdf1', stabilization = 2", 20, 0.167385, 0.682359),
        ("solver = 'multigrid'", 20, 0.149536, 0.706961),
    ];
    for (keys, steps, energy, max) in rows {
        let mut simulation = shipped("papers/lee-ch-comparison-2013/six-schemes", &format!("time = {{ {keys} }}"));
        simulation.advance(steps).unwrap();
        let totals = simulation.diagnostics().unwrap();
        assert_near(totals.energy, energy, 2e-6);
        assert_near(totals.max, max, 5e-6);
    }
}

/// With `d` the step's change: `E' - E <= -|d|^2 / 2 - kappa |grad d|^2 / 2`, less a further term in mu.
#[test]
fn kim_bae_energy_inequality() {
    for (dt, solver) in [1e-5, 1e-2, 1e3].into_iter().flat_map(|dt| SOLVERS.map(|solver| (dt, solver))) {
        let changes =
            format!("grid.cells = [32, 32]\nconstants.eps = 0.03\ninitial.phi = 'noise'\ntime.dt = {dt}\n{solver}");
        let mut simulation = shipped("papers/kim-bae-amr-2008/spinodal", &changes);
        for _ in 0..4 {
            let (before, energy) = (simulation.field().unwrap(), simulation.diagnostics().unwrap().energy);
            simulation.advance(1).unwrap();
            let change: Vec<f64> = simulation.field().unwrap().iter().zip(before).map(|(new, old)| new - old).collect();
            let rises = (0..1024).flat_map(|cell| {
                [cell / 32 * 32 + (cell + 1) % 32, (cell + 32) % 1024].map(|next| change[next] - change[cell])
            });
            let least_drop = change.iter().map(|d| d * d).sum::<f64>() / 2048.0
                + 0.03 * 0.03 / 2.0 * rises.map(|rise| rise * rise).sum::<f64>();
            assert!(simulation.diagnostics().unwrap().energy < energy - least_drop, "{changes}");
        }
    }
}

#[test]
fn kim_bae_band_and_disc() {
    for ((case, steps, energy), solver) in [("band", 50, 0.009327), ("disc", 25, 0.009068)].into_iter().zip(SOLVERS) {
        let mut simulation = shipped(&format!("papers/kim-bae-amr-2008/{case}"), solver);
        simulation.advance(steps).unwrap();
        assert_near(simulation.diagnostics().unwrap().energy, energy, 1e-6);
    }
}

#[test]
fn a_thousand_implicit_steps_keep_the_mean() {
    for solver in SOLVERS {
        let mut simulation = on_gpu(&format!(
            "grid = {{ cells = [12, 10], derivatives = 'fd' }}\nmodel.equation = 'ch'\ninitial.phi = '0.2 + 0.5*noise'
             time.scheme = 'convex-splitting'\ntime.dt = 0.7\ntime.steps = 1\n{solver}"
        ));
        let start = simulation.diagnostics().unwrap().mean;
        simulation.advance(1000).unwrap();
        assert_near(simulation.diagnostics().unwrap().mean, start, 2e-7);
    }
}

#[test]
fn hao_single_steps() {
    let steps = [
        ("crank-nicolson", 1.9931, -0.984364, 2e-6),
        ("crank-nicolson", 5.074, -4.80026, 1e-5),
        ("dirk", 22.70665, 7.0, 5e-5),
        ("dirk", 95.72, 67.99993, 2e-4),
        ("backward-euler", 1.9931, 1.258470, 2e-6),
        ("modified-cn", 3.5, -1.092119, 2e-6),
    ];
    for (scheme, start, end, tolerance) in steps {
        let field = after(
            shipped("papers/hao-bifurcation/wrong-well", &format!("initial.phi = {start}\ntime.scheme = '{scheme}'")),
            1,
        );
        field.iter().for_each(|&phi| assert_near(phi, end, tolerance));
    }
}

#[test]
fn hao_wrong_wells() {
    let cases = [
        ("crank-nicolson", 1.6, 1.0),
        ("crank-nicolson", 1.9931, -1.0),
        ("modified-cn", 3.5, -1.0),
        ("dirk", 7.0, -1.0),
        ("backward-euler", 7.0, 1.0),
    ];
    for (scheme, start, well) in cases {
        let field = after(
            shipped(
                "papers/hao-bifurcation/wrong-well",
                &format!("constants.start = {start}\ntime.scheme = '{scheme}'"),
            ),
            20,
        );
        field.iter().for_each(|&phi| assert_near(phi, well, 1e-4));
    }
}

#[test]
fn yang_convex_splitting_keeps_the_bounds() {
    for changes in ["", "time = { scheme = 'crank-nicolson', dt = 0.24 }"] {
        let mut simulation = shipped("papers/yang-du-zhang-2018/convex-splitting", changes);
        for _ in 0..10 {
            simulation.advance(1).unwrap();
            let totals = simulation.diagnostics().unwrap();
            assert!(totals.max.max(-totals.min) < 1.0 + 1e-6);
        }
    }
}

#[test]
fn ham_table_1_within_three_percent() {
    for (cells, limit) in [(64, 3.613), (128, 3.627)] {
        let is_stable = |share: f64| {
            let changes = format!("grid.cells = [{cells}, {cells}]\nconstants.factor = {}", share * limit);
            let mut simulation = shipped("papers/ham-narrow-band-2022/stability", &changes);
            simulation.advance(100).unwrap();
            simulation.diagnostics().is_ok_and(|totals| totals.max <= 1.7)
        };
        assert!(is_stable(0.97) && !is_stable(1.03), "{cells}");
    }
}

#[test]
fn ham_square() {
    let mut simulation = shipped("papers/ham-narrow-band-2022/square", "");
    assert_near(simulation.diagnostics().unwrap().energy, 0.115344, 1e-6);
    simulation.advance(1000).unwrap();
    let totals = simulation.diagnostics().unwrap();
    assert_near(totals.energy, 0.052826, 1e-6);
    assert_near(totals.mean, -0.5, 1e-7);
}
