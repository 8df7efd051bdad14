//! Where fully implicit steps go wrong while staying stable (Hao, Lee, Xu and Xu).

use crate::{
    model::{Potential, Wells, last_where},
    scheme::{Pitfalls, Setting, stability::limit},
};

/// The largest `dt` at which an equation that is implicit over `share` of the step stays convex.
pub(super) fn unique_step(setting: Setting, share: f64) -> f64 {
    let model = setting.model;
    let concavity = Wells::of(setting.model).concavity;
    let growth = if model.is_conserved() { concavity * concavity / (4.0 * model.kappa()) } else { concavity };
    limit(1.0, share * model.mobility() * growth)
}

/// The step in units of the reaction's own time. `None` unless this is Allen-Cahn with the double well, whose
/// thresholds are known.
fn reaction_time(setting: Setting) -> Option<f64> {
    let model = setting.model;
    Some(model.mobility() * model.scale * setting.dt)
        .filter(|&time| time > 0.0 && !model.is_conserved() && model.potential == Potential::DoubleWell)
}

pub(super) fn crank_nicolson(setting: Setting) -> Pitfalls {
    Pitfalls {
        unique_step: Some(unique_step(setting, 0.5)),
        wrong_well: reaction_time(setting).map(|time| (1.0 + 2.0 / time).sqrt()),
        ..Pitfalls::default()
    }
}

pub(super) fn modified_cn(setting: Setting) -> Pitfalls {
    Pitfalls { wrong_well: reaction_time(setting).map(|time| 2.0 * (1.0 + 1.0 / time).sqrt()), ..Pitfalls::default() }
}

pub(super) fn dirk(setting: Setting) -> Pitfalls {
    let tableau = setting.options.tableau;
    let unique = unique_step(setting, (0..tableau.stages).map(|stage| tableau.a[stage][stage]).fold(0.0, f64::max));
    let threshold = |time: f64| {
        let keeps_sign = |phi: f64| {
            let mut slopes: Vec<f64> = Vec::new();
            let combined = |weights: &[f64], slopes: &[f64]| {
                phi + weights.iter().zip(slopes).map(|(weight, slope)| weight * slope).sum::<f64>()
            };
            for (stage, row) in tableau.a[..tableau.stages].iter().enumerate() {
                let known = combined(row, &slopes);
                let rate = |at: f64| time * (at - at.powi(3));
                let reach = known.abs() + 1.0;
                slopes.push(rate(last_where(-reach, reach, |at| at - row[stage] * rate(at) < known)));
            }
            combined(&tableau.b, &slopes) > 0.0
        };
        let past = (1..400).map(|power| 1.05f64.powi(power)).find(|&phi| !keeps_sign(phi))?;
        Some(last_where(past / 1.05, past, keeps_sign))
    };
    Pitfalls {
        unique_step: Some(unique),
        wrong_well: reaction_time(setting).filter(|_| setting.dt <= unique * (1.0 + 1e-9)).and_then(threshold),
        ..Pitfalls::default()
    }
}
