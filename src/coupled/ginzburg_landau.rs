//! A vector that prefers unit length: `u_t = M (kappa Lap u + A (1 - |u|^2) u)` (Yang, Du and Zhang 2018).

use super::{
    Family, Keys,
    mixture::{self, Mixture},
};
use crate::{
    error::Result,
    formula::{Expr, Function, Var},
    grid::Grid,
    key::{KAPPA, MOBILITY, POTENTIAL_SCALE},
    model::{Equation, Model, Portrait, Potential, Scale, Unknown, saturation},
    plan::{Column, Field, Plan},
    scheme::{Scheme, Setting, heat::Substep},
};

const LIE: Scheme = Scheme {
    name: "lie",
    plan: |setting| splitting(setting, &[1.0]),
    step_limit: |_, _| f64::INFINITY,
    ..Scheme::PLAIN
};

pub(super) static FAMILY: Family = Family {
    equation: Equation {
        name: "ginzburg-landau",
        summary: "a vector u1 ... uN that prefers unit length; vortices",
        formula: "∂u/∂t = M (κ ∇²u + A (1 − |u|²) u)\nE = ∫ A (|u|² − 1)²/4 + ½ κ |∇u|²",
        portrait: Portrait::Director,
        ..Equation::PLAIN
    },
    keys: &[super::COMPONENTS, POTENTIAL_SCALE, KAPPA, MOBILITY],
    schemes: &[
        LIE,
        Scheme { name: "strang", order: 2, plan: |setting| splitting(setting, &[0.5, 0.5]), ..LIE },
        Scheme { plan: |setting| with_length((mixture::SBDF1.plan)(setting)), ..mixture::SBDF1 },
        Scheme { plan: |setting| with_length((mixture::SBDF2.plan)(setting)), ..mixture::SBDF2 },
    ],
    read,
    ..Family::PLAIN
};

fn square(components: usize) -> Expr {
    (0..components).map(|field| Expr::from(Field(field)).pow(2.0)).sum()
}

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    let components = mixture::read_alike(keys, &mut model, 1)?;
    model.potential = Potential::DoubleWell;
    model.unknowns =
        (1..=components.len()).map(|number| Unknown::new(&format!("u{number}"), Scale::Fixed([-1.0, 1.0]))).collect();
    let energy = model.scale * (square(components.len()) - 1.0).pow(2.0) / 4.0;
    Ok(model.with_own(Mixture { components, energy, is_closed: false }))
}

/// The reaction takes the first of `shares` of the step before the heat flow, and any second after it.
fn splitting(setting: Setting, shares: &[f64]) -> Plan {
    let (model, mixture): (&Model, &Mixture) = (setting.model, setting.model.own());
    let (mut plan, fields) = (mixture.frame(setting), mixture.fields());
    let divisor = |share: f64| {
        saturation(
            &square(fields.len()),
            &(share * model.mobility * model.scale * Expr::from(Var::Dt)),
            setting.precision,
        )
    };
    let shrink = plan.add_field("shrink");
    plan.scratch = Some(shrink);
    plan.then(plan.over(fields[0]).map(&divisor(shares[0])).store("reaction", shrink));
    let substep = Substep { before: Some(Expr::from(Var::Value) / shrink), after: None, share: 1.0 };
    fields.iter().for_each(|&field| substep.append(&mut plan, setting, field, field));
    if let Some(divisor) = shares.get(1).map(|&share| divisor(share)) {
        let reacted: Vec<(Field, Expr)> = fields.iter().map(|&field| (field, Expr::from(field) / &divisor)).collect();
        plan.then(plan.over(fields[0]).assign("reaction", &reacted));
    }
    with_length(plan)
}

fn with_length(mut plan: Plan) -> Plan {
    let length = square(1 + plan.others.len()).apply(Function::Sqrt);
    let lengths = plan.add_reduction(plan.over(Field(0)).reduce_both("length", &length, &length));
    plan.columns.extend([Column::new("shortest", lengths.min), Column::new("longest", lengths.max)]);
    plan
}
