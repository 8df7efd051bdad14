//! Grains as fields that exclude each other (Fan and Chen 1997), with the symmetric interfaces of Moelans and others (2008).
//! Many grains share a field, and [`tracker`] keeps those apart.

mod tracker;

use super::{Keys, Preset, keys};
use crate::{
    error::Result,
    formula::{Expr, Function::*, Var},
    grid::Grid,
    model::{Equation, Model, Portrait, Potential, Scale, Unknown},
};

pub(super) static PRESET: Preset = Preset {
    equation: Equation {
        name: "grain-growth",
        summary: "any number of grains in the fields eta1 ... etaN, none of which merge",
        formula: "∂ηᵢ/∂t = −M μᵢ,   μᵢ = A ηᵢ (ηᵢ² − 1 + 3 Σⱼ≠ᵢ ηⱼ²) − κ ∇²ηᵢ\nE = ∫ A (¼ + Σ (ηᵢ⁴/4 − ηᵢ²/2) + 3/2 Σᵢ<ⱼ ηᵢ² ηⱼ²) + Σ ½ κ |∇ηᵢ|²",
        portrait: Portrait::Grains,
        ..Equation::PLAIN
    },
    keys: keys::OF_LIKE_FIELDS,
    read,
    extend: tracker::install,
    ..Preset::PLAIN
};

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    // Across an interface two fields add up to 1, and each has half of its energy.
    let one = Unknown::new("eta", Scale::Fixed([0.0, 1.0]));
    let eta = Expr::from(Var::Value);
    keys::read_like_fields(keys, &mut model, one, 2, Potential::Formula((&eta * (1.0 - &eta)).pow(2.0)))?;
    for (key, value) in [("potential_scale", model.scale), ("kappa", model.kappas[0][0].at(0.0))] {
        if value == 0.0 {
            let message = format!("`model.{key}` must be positive, since grains need interfaces of some width");
            return Err(keys.refuse(key, &message));
        }
    }

    // In sums of powers, the pairs cost no more than the fields.
    let sizes: Vec<Expr> = model.fields().iter().map(|eta| eta.apply(Abs)).collect();
    let [squares, fourths] = [2.0, 4.0].map(|power| model.fields().iter().map(|eta| eta.pow(power)).sum::<Expr>());
    model.coupled_energy = Some(model.scale * (0.25 + &squares * (0.75 * &squares - 0.5) - 0.5 * fourths));
    let total: Expr = sizes.iter().cloned().sum();
    let overlap =
        sizes.iter().map(|size| size * (&total - size)).fold(0.0.into(), |most: Expr, overlap| most.with(Max, overlap));
    model.stiffness_bound = Some(model.scale * (3.0 * squares - 1.0 + 6.0 * overlap));
    Ok(model)
}
