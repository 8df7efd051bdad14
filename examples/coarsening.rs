//! Builds a problem, steps it, and reads the field: `cargo run --release --example coarsening`.

use spinodal::{Error, Problem, Simulation};

const COLUMNS: usize = 96;
const ROWS: usize = 48;

fn main() -> Result<(), Error> {
    let problem = Problem::from_toml(&format!(
        r#"
        grid.cells = [{COLUMNS}, {ROWS}]
        model.equation = "cahn-hilliard"
        initial.phi = "0.05*noise"
        time = {{ scheme = "sbdf2", dt = 0.25, end = 250 }}
        "#
    ))?;
    let mut simulation = Simulation::new(&problem)?;
    for _ in 0..5 {
        simulation.advance(200)?;
        let totals = simulation.diagnostics()?;
        println!("t = {:3}: energy {:.1}", totals.time, totals.energy);
    }

    // x varies fastest, and y points up. A character is about two cells high.
    for row in simulation.field()?.chunks(COLUMNS).rev().step_by(2) {
        println!("{}", row.iter().map(|&phi| if phi > 0.0 { '#' } else { ' ' }).collect::<String>());
    }
    Ok(())
}
