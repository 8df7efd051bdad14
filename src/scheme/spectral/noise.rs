//! Thermal noise on the spectrum. The basis is orthonormal, so noise that is white in the cells is white in the modes; and
//! while the mobility is the same everywhere, it is drawn there.

use super::{SpectralScheme, part::field_name};
use crate::{
    formula::Function::Sqrt,
    scheme::{flux, gaussian, noise, transform},
};

/// Sets each component's noise, and begins the step with the passes that draw it.
pub(super) fn add_noise(scheme: &mut SpectralScheme) {
    let setting = scheme.setting;
    let count = scheme.components().len();
    if setting.model.temperature == 0.0 {
        return;
    }
    let is_in_cells = (0..count).any(|component| setting.model.basis.has_excess(component));
    for part in &mut scheme.parts[..count] {
        let is_conserved = setting.model.basis.components[part.index].is_conserved;
        let weight = match (is_in_cells, is_conserved && !part.weight.is_zero()) {
            (false, _) => part.weight.clone(),
            (true, true) => flux::unresolved(&mut scheme.plan, setting),
            (true, false) => 0.0.into(),
        };
        let variance = 2.0 * setting.model.temperature / setting.grid.volume() * part.mobility_dt() * &part.time_factor;
        part.noise = variance.apply(Sqrt) * weight.apply(Sqrt) * gaussian(part.index);
    }
    if is_in_cells {
        let name = |component: usize, what: &str| field_name(setting.model, component, what);
        let changes = noise::draw(&mut scheme.plan, setting, &mut scheme.actions, name);
        for (part, noise) in scheme.parts.iter_mut().zip(changes) {
            transform::to_spectrum(&mut scheme.plan, &mut scheme.actions, noise, noise);
            let keeps_mass = setting.model.basis.components[part.index].is_conserved;
            part.noise =
                &part.noise + if keeps_mass { part.spectrum.symbol().select(noise, 0.0) } else { noise.into() };
        }
        scheme.plan.stepper.prelude.append(&mut scheme.actions);
    }
}
