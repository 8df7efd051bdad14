//! The defaults, held to a solver that shares no code with them.

use super::*;

const CELLS: [usize; 2] = [16, 6];
const SPACINGS: [f64; 2] = [1.0, 1.25];

/// The sum over a cell's four faces of `flux(cell, neighbour)`, each over the square of its spacing.
fn divergence(flux: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let [nx, ny] = CELLS;
    let at = |cell: usize| {
        let i = cell % nx;
        let j = cell / nx;
        let along_x = flux(cell, (i + 1) % nx + nx * j) + flux(cell, (i + nx - 1) % nx + nx * j);
        let along_y = flux(cell, i + nx * ((j + 1) % ny)) + flux(cell, i + nx * ((j + ny - 1) % ny));
        along_x / SPACINGS[0].powi(2) + along_y / SPACINGS[1].powi(2)
    };
    (0..nx * ny).map(at).collect()
}

fn rate(material: &Material, u: &[f64]) -> Vec<f64> {
    let laplacian = divergence(|cell, next| u[next] - u[cell]);
    let mu: Vec<f64> = u.iter().zip(laplacian).map(|(&u, laplacian)| material.slope(u) - laplacian).collect();
    let mobility: Vec<f64> = u.iter().map(|&u| material.mobility(u)).collect();
    match material.is_conserved {
        true => divergence(|cell, next| mobility[cell].midpoint(mobility[next]) * (mu[next] - mu[cell])),
        false => mu.iter().zip(mobility).map(|(mu, mobility)| -mobility * mu).collect(),
    }
}

/// Heun's method, at half the stable step of the stiffest cell.
fn explicit_solution(material: &Material, mut u: Vec<f64>, end: f64) -> Vec<f64> {
    let symbol: f64 = SPACINGS.iter().map(|spacing| 4.0 / (spacing * spacing)).sum();
    let mut time = 0.0;
    while time < end {
        let most = |of: &dyn Fn(f64) -> f64| u.iter().map(|&u| of(u)).fold(0.0, f64::max);
        let curvature = most(&|u| (material.slope(u + 1e-7) - material.slope(u - 1e-7)) / 2e-7);
        let damping = most(&|u| material.mobility(u)) * (symbol + curvature);
        let dt = (1.0 / damping / if material.is_conserved { symbol } else { 10.0 }).min(end - time);
        let first = rate(material, &u);
        let second = rate(material, &u.iter().zip(&first).map(|(u, rate)| u + dt * rate).collect::<Vec<_>>());
        u.iter_mut().zip(first.iter().zip(second)).for_each(|(u, (first, second))| *u += dt * first.midpoint(second));
        time += dt;
    }
    u
}

/// The field at the end, in the material's own units; or what the user was told instead.
fn silent_answer(problem: &Problem, units: Units) -> std::result::Result<Vec<f64>, String> {
    let mut simulation = Simulation::start(problem, &Target::Cpu).map_err(|error| error.to_string())?;
    // The reference has the same cells, so a warning of them excuses nothing.
    let warnings = advice::warnings(problem, simulation.start.range, None);
    warnings.into_iter().find(|warning| !warning.contains("cells wide")).map_or(Ok(()), Err)?;
    let end = problem.time.end();
    while !simulation.clock.has_reached(end) {
        simulation.queue_step(end.time(), None).map_err(|error| error.to_string())?;
        assert!(simulation.clock.step < 200_000, "it crawls:\n{}", problem.to_toml("cpu"));
    }
    let field = simulation.field().map_err(|error| error.to_string())?;
    simulation.monitor.warnings.pop().map_or(Ok(()), Err)?;
    Ok(field.into_iter().map(|phi| phi / units.field).collect())
}

#[test]
fn the_defaults_are_right_or_say_otherwise() {
    let mut rng = Rng::with_seed(15);
    let mut runs = 0;
    let mut wrong = Vec::new();
    let mut told = Vec::new();
    for index in 0..quick_or(20, 48) {
        let material = Material::drawn(index, &mut rng);
        let units = Units::drawn(&mut rng, material.is_conserved);
        // Well into separation; or, with one well, while a pattern is left.
        let has_one_well = matches!(&material.energy, Energy::Polynomial(roots) if roots.len() == 1);
        let end = [[5.0, 30.0], [0.5, 2.0]][usize::from(has_one_well)][usize::from(material.is_conserved)];
        let load = |units: Units, time: &str| material.problem(units, CELLS, [end / 600.0, end], time);
        let start = solve(&load(Units::PLAIN, "time.scheme = 'etd1'\ncompute.precision = 'f64'"), &Target::Cpu, 0).0;
        let expected = explicit_solution(&material, start, end);

        let splits = !material.is_conserved && material.contrast == 0.0;
        let other = if splits { "strang" } else { ["etdrk2", "etdrk3", "cnab", "imex2"][index / 2 % 4] };
        // An explicit scheme would crawl at the pace of the fastest phase.
        let explicit = (material.contrast == 0.0).then_some("rkf45");
        let schemes = ["etdrk4", "sbdf2", other].into_iter().chain(explicit);
        for time in schemes.map(|scheme| format!("'{scheme}'\ntime.tolerance = 1e-4")).chain(["'etdrk4'".into()]) {
            let is_controlled = time.contains("tolerance");
            runs += usize::from(is_controlled);
            match silent_answer(&load(units, &format!("time.scheme = {time}")), units) {
                Ok(found) if relative_error(&found, &expected) < 0.05 => {}
                Ok(found) => wrong.push(format!("{index}: {} {time} {material:?}", relative_error(&found, &expected))),
                Err(message) => told.extend(is_controlled.then(|| format!("{index}: {time}: {message}"))),
            }
        }
    }

    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(told.len() < runs / 10, "step control should seldom need an excuse: {told:#?}");
}
