//! The equations with several fields.

use super::{
    Evidence::{Exact, Independent, Regression},
    Lab, Paper,
    shape::{largest, rms_difference},
};
use crate::{error::Result, run::Simulation};
use std::f64::consts::SQRT_2;

pub(super) static LEE_LEE: Paper = Paper {
    name: "lee-lee-2015",
    cases: &[("four phases", four_phases), ("triple junction", triple_junction), ("dendrite", dendrite)],
    remarks: &["The paper has plots only. Its Eq. (14) must take the multiplier at the midpoint."],
};

fn four_phases(lab: &Lab) -> Result<()> {
    let at = |scheme: &str, level: u32| -> Result<Vec<f64>> {
        let changes = format!("time = {{ scheme = '{scheme}', dt = '0.005 / 2^{level}' }}");
        let mut simulation = lab.finish("lee-lee-2015/four-phases", &changes)?;
        Ok(["c1", "c2", "c3", "c4"]
            .map(|name| simulation.field_named(name))
            .into_iter()
            .collect::<Result<Vec<_>>>()?
            .concat())
    };
    let reference = at("strang", 12)?;
    for (number, (field, mean)) in (1..).zip(reference.chunks(128).zip([0.335013, 0.207622, 0.131274, 0.326092])) {
        lab.near(Independent, format!("mean of c{number}"), field.iter().sum::<f64>() / 128.0, mean, 1e-6);
    }
    let size = rms_difference(&reference, &[0.0; 512]);
    for (scheme, errors) in [("lie", [0.145, 0.0822, 0.0443]), ("strang", [3.07e-3, 7.62e-4, 1.82e-4])] {
        for (level, error) in (8..).zip(errors) {
            let found = rms_difference(&at(scheme, level)?, &reference) / size;
            lab.near(Independent, format!("error of {scheme} in 2^{level} steps"), found, error, 0.005 * error);
        }
    }
    Ok(())
}

/// By von Neumann's law, the upper phase gains area at the rate by which its angle falls short of a straight one.
fn triple_junction(lab: &Lab) -> Result<()> {
    let mut simulation = lab.after("lee-lee-2015/triple-junction", "", 400)?;
    let before = simulation.reading("mean_c3")?;
    simulation.advance(400)?;
    let rate = (simulation.reading("mean_c3")? - before) * 96.0 * 96.0 / 200.0;
    lab.near(Exact, "angle", 180.0 - rate.to_degrees(), 120.0, 2.0);
    Ok(())
}

fn dendrite(lab: &Lab) -> Result<()> {
    let fine_tip = lab.finish("lee-lee-2015/dendrite-tip", "")?.reading("tip_position")?;
    lab.near(Independent, "tip at t = 100", fine_tip, 32.79, 0.01);
    let heat = |simulation: &mut Simulation| Ok(simulation.reading("mean_u")? - 0.5 * simulation.diagnostics()?.mean);
    let mut simulation = lab.start("lee-lee-2015/dendrite-speed", "")?;
    let first_heat: Result<f64> = heat(&mut simulation);
    let mut tips: Vec<f64> = Vec::new();
    for (time, tip) in (100..).step_by(100).zip([32.55, 45.59, 57.67, 69.74, 81.92]) {
        simulation.advance(256)?;
        tips.push(simulation.reading("tip_position")?);
        lab.near(Independent, format!("tip at t = {time}, h = 2/3"), tips[tips.len() - 1], tip, 0.01);
    }
    let capillary_length = 5.0 * SQRT_2 / 8.0 / 3.1913;
    let speed = (tips[4] - tips[2]) / 200.0;
    lab.between(Independent, "steady V d0 / D", speed * capillary_length / 2.0, [0.0167, 0.0169]);
    lab.near(Exact, "change of the mean of u - phi/2", heat(&mut simulation)? - first_heat?, 0.0, 1e-6);
    Ok(())
}

pub(super) static YOON: Paper = Paper {
    name: "yoon-initial-guess-2021",
    cases: &[("five components", five_components)],
    remarks: &["The paper shows these two runs as pictures only."],
};

fn five_components(lab: &Lab) -> Result<()> {
    let names = ["c1", "c2", "c3", "c4", "c5"];
    for (start, spread, tolerance) in [("flatten", 0.0, 1e-3), ("separate", 1.0, 0.03)] {
        let mut simulation = lab.start(&format!("yoon-initial-guess-2021/five-{start}"), "")?;
        let read = |simulation: &mut Simulation| {
            names.iter().map(|name| simulation.field_named(name)).collect::<Result<Vec<_>>>()
        };
        let before = read(&mut simulation)?;
        simulation.finish()?;
        let after = read(&mut simulation)?;
        let totals = simulation.diagnostics()?;
        lab.near(Regression, format!("spread of c1 in `{start}`"), totals.max - totals.min, spread, tolerance);
        let mean = |field: &Vec<f64>| field.iter().sum::<f64>() / field.len() as f64;
        lab.at_most(
            Exact,
            format!("largest change of a mean in `{start}`"),
            largest(before.iter().zip(&after).map(|(a, b)| (mean(a) - mean(b)).abs())),
            2e-7,
        );
        // c5 is stored as 1 less the others, so this tests only the pass that stores it.
        let misses = (0..after[0].len()).map(|cell| (after.iter().map(|field| field[cell]).sum::<f64>() - 1.0).abs());
        lab.at_most(Exact, format!("largest miss of the sum in `{start}`"), largest(misses), 3e-7);
    }
    Ok(())
}
