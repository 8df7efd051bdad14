//! Thin films.

use super::{
    Evidence::{Exact, Independent, Regression},
    Lab, Paper,
    shape::rms_difference,
};
use crate::error::Result;

pub(super) static LI_JEONG_KIM: Paper = Paper {
    name: "li-thin-film-amr-2014",
    cases: &[("flat front", flat_front), ("wavy front", wavy_front), ("fronts", speeds_and_fingers)],
    remarks: &[
        "The paper's advection is not conservative: on its usual grid it loses 15% of the inflow. It is an option here.",
        "Its greatest height of 1.61 for silicone oil, and its contact angles, have not been reproduced.",
    ],
};

const FLAT: &str = "li-thin-film-amr-2014/flat-front";

fn flat_front(lab: &Lab) -> Result<()> {
    let rows = [
        ("non-conservative", 256, [43.969, 0.8579, 1.2505, 0.8503]),
        ("non-conservative", 512, [47.661, 0.9554, 1.3501, 0.9466]),
        ("non-conservative", 1024, [48.947, 0.9923, 1.4308, 0.9827]),
        ("conservative", 256, [49.957, 1.0102, 1.2762, 1.0]),
        ("conservative", 512, [49.786, 1.0100, 1.3632, 1.0]),
        ("conservative", 1024, [49.632, 1.0101, 1.4358, 1.0]),
    ];
    for (form, cells, [place, speed, ridge, kept]) in rows {
        let changes = format!("grid.cells = [{cells}]\nmodel.advection = '{form}'\ntime.dt = '51.2 / {cells}'");
        let mut simulation = lab.start(FLAT, &changes)?;
        let first_mean = simulation.diagnostics()?.mean;
        simulation.advance(cells * 100 / 256)?;
        let half_way = simulation.reading("front_max")?;
        simulation.finish()?;
        let front = simulation.reading("front_max")?;
        let totals = simulation.diagnostics()?;
        let name = format!("{form}, {cells} cells");
        lab.near(Independent, format!("{name}, place"), front, place, 1e-3);
        lab.near(Independent, format!("{name}, speed"), (front - half_way) / 20.0, speed, 1e-4);
        lab.near(Independent, format!("{name}, ridge"), totals.max, ridge, 1e-4);
        let source = if form == "conservative" { Exact } else { Independent };
        lab.near(source, format!("{name}, inflow kept"), 100.0 * (totals.mean - first_mean) / 40.0, kept, 1e-4);
    }
    Ok(())
}

fn wavy_front(lab: &Lab) -> Result<()> {
    for (gravity, expected) in [(0.0, [46.701, 47.494, 1.1453]), (0.5, [50.026, 50.757, 1.1125])] {
        let changes = format!(
            "grid = {{ cells = [96, 64], size = [75, 50] }}\ntime.end = 60
             model = {{ normal_gravity = {gravity}, advection = 'non-conservative' }}"
        );
        let mut simulation = lab.finish("li-thin-film-amr-2014/slope", &changes)?;
        let found = [simulation.reading("front_min")?, simulation.reading("front_max")?, simulation.diagnostics()?.max];
        for ((name, found), expected) in ["rear", "tip", "ridge"].into_iter().zip(found).zip(expected) {
            lab.near(Independent, format!("D = {gravity}, {name}"), found, expected, 2e-5 * expected + 5e-5);
        }
    }
    Ok(())
}

fn speeds_and_fingers(lab: &Lab) -> Result<()> {
    let mut simulation = lab.after("li-thin-film-amr-2014/slip", "model.slip = 0.1\ngrid.cells = [256]", 200)?;
    let half_way = simulation.reading("front_max")?;
    simulation.finish()?;
    lab.near(Exact, "speed with a slip of 0.1", (simulation.reading("front_max")? - half_way) / 20.0, 1.1, 2e-3);

    // A front that does not move has the angle that it is given.
    let wedge = "grid.size = [100, 20]\ngrid.cells = [200, 50]\ninitial.height = 'clamp(0.01*(50 - 0.8*x - 0.6*abs(y - 10)), b, 1)'";
    let angle = lab.start("li-thin-film-amr-2014/contact-angle", wedge)?.reading("contact_angle")?;
    lab.near(Exact, "contact angle of a wedge", angle, 0.01f64.atan().to_degrees(), 0.02);

    let length = |gravity: f64| -> Result<f64> {
        let changes = format!(
            "grid = {{ cells = [160, 24], size = [100, 14] }}\nmodel.normal_gravity = {gravity}\ntime = {{ dt = 0.3, end = 75 }}
             initial.height = '(1 + b - (1 - b)*tanh(3*(x - 10) + cos(2*pi*y/14))) / 2'"
        );
        let mut simulation = lab.finish("li-thin-film-amr-2014/slope", &changes)?;
        Ok(simulation.reading("front_max")? - simulation.reading("front_min")?)
    };
    let steep = length(0.0)?;
    lab.at_least(Regression, "length of a finger that began at 0.67", steep, 5.0);
    lab.at_most(Regression, "the same at D = 0.5, as a share", length(0.5)? / steep, 0.5);
    Ok(())
}

pub(super) static LI_KIM: Paper = Paper {
    name: "li-self-similar-2013",
    cases: &[("levelling", levelling), ("refinement", convergence), ("search", search)],
    remarks: &[
        "The paper's A = -1.81e-4 for t0 = 891 is a misprint: A is -1 / (4 t0). Its alpha of 1.201 is 1 / alpha.",
        "Its search for t0 cannot meet its tolerance of 1e-6, and does not give its t0 of 891.",
    ],
};

const LEVELLING: &str = "li-self-similar-2013/levelling";

/// The steps grow once the start's ringing has died down.
fn levelling(lab: &Lab) -> Result<()> {
    let mut simulation = lab.after(LEVELLING, "time = { dt = 1, end = 300, then = [{ dt = 10, end = 5000 }] }", 470)?;
    let mut sum = 0.0;
    for _ in 0..10 {
        simulation.advance(20)?;
        sum += simulation.reading("similarity_a")?;
    }
    lab.near(Independent, "A for t0 = 2000", sum / 10.0, -1.24e-4, 1e-6);
    simulation.finish()?;
    let columns = [
        ("peak", 0.316124, 3e-6),
        ("peak_position", 39.514, 3e-3),
        ("dip", 0.094393, 3e-6),
        ("dip_position", 56.364, 3e-3),
    ];
    for (name, expected, tolerance) in columns {
        lab.near(Independent, name, simulation.reading(name)?, expected, tolerance);
    }
    lab.near(Exact, "mean", simulation.diagnostics()?.mean, 0.2, 1e-6);
    Ok(())
}

fn convergence(lab: &Lab) -> Result<()> {
    let at = |cells: usize| {
        lab.finish(LEVELLING, &format!("grid.cells = [{cells}]\ntime = {{ dt = 'h', end = 100 }}"))?.field()
    };
    let fields = [at(64)?, at(128)?, at(256)?, at(512)?];
    for (pair, expected) in fields.windows(2).zip([2.27e-3, 3.26e-4, 6.72e-5]) {
        let averaged: Vec<f64> = pair[1].chunks(2).map(|cells| cells[0].midpoint(cells[1])).collect();
        lab.near(
            Independent,
            format!("error on {} cells", pair[0].len()),
            rms_difference(&pair[0], &averaged),
            expected,
            0.005 * expected,
        );
    }
    Ok(())
}

fn search(lab: &Lab) -> Result<()> {
    let mut simulation = lab.after("li-self-similar-2013/search", "", 320)?;
    let found = simulation.reading("similarity_t0")?;
    lab.near(Independent, "t0", found, 290.0, 0.5);
    lab.within(Independent, "its third estimate of A", simulation.reading("similarity_a")?, -8.47512e-4, 1e-4);
    simulation.advance(200)?;
    lab.within(Exact, "A at t = 520, against -1 / (4 t0)", simulation.reading("similarity_a")?, -0.25 / found, 0.04);
    Ok(())
}
