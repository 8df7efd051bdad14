//! A vector that prefers unit length: `u_t = M (kappa Lap u + A (1 - |u|^2) u)` (Yang, Du and Zhang 2018).

use super::{Keys, Preset, keys};
use crate::{
    error::Result,
    formula::{Expr, Function, Var},
    grid::Grid,
    model::{Equation, Model, Portrait, Potential, Scale, Unknown, saturation},
    plan::{Column, Field, Plan},
    scheme::{Scheme, Setting, heat::Substep},
};

const LIE: Scheme = Scheme {
    name: "lie",
    unsupported: |setting| {
        super::takes_a_plain_box(setting, &[], "solves the reaction and each heat flow in closed form")
    },
    plan: |setting| splitting(setting, &[1.0]),
    step_limit: |_, _| f64::INFINITY,
    ..Scheme::PLAIN
};

pub(super) static PRESET: Preset = Preset {
    equation: Equation {
        name: "ginzburg-landau",
        summary: "a vector u1 ... uN that prefers unit length; vortices",
        formula: "∂u/∂t = M (κ ∇²u + A (1 − |u|²) u)\nE = ∫ A (|u|² − 1)²/4 + ½ κ |∇u|²",
        portrait: Portrait::Director,
        ..Equation::PLAIN
    },
    keys: keys::OF_LIKE_FIELDS,
    schemes: &[LIE, Scheme { name: "strang", order: 2, plan: |setting| splitting(setting, &[0.5, 0.5]), ..LIE }],
    read,
    extend: add_length,
    ..Preset::PLAIN
};

fn square(vector: &[Expr]) -> Expr {
    vector.iter().map(|part| part.pow(2.0)).sum()
}

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    keys::read_like_fields(keys, &mut model, Unknown::new("u", Scale::Fixed([-1.0, 1.0])), 1, Potential::DoubleWell)?;
    let square = square(&model.fields());
    model.coupled_energy = (!model.has_one_field()).then(|| model.scale * (&square - 1.0).pow(2.0) / 4.0);
    model.stiffness_bound = Some(model.scale * (3.0 * square - 1.0));
    Ok(model)
}

/// The reaction takes the first of `shares` of the step before the heat flow, and any second after it.
fn splitting(setting: Setting, shares: &[f64]) -> Plan {
    let model = setting.model;
    let mut plan = super::plan_in_cells(setting);
    let fields = plan.inputs();
    let square = square(&plan.observables.unknowns);
    let divisor = |share: f64| {
        saturation(&square, &(share * model.mobility() * model.scale * Expr::from(Var::Dt)), setting.precision)
    };
    let shrink = plan.add_field("shrink");
    plan.observables.scratch = Some(shrink);
    plan.then(plan.over(fields[0]).map(&divisor(shares[0])).store("reaction", shrink));
    let substep = Substep { before: Some(Expr::from(Var::Value) / shrink), after: None, share: 1.0 };
    fields.iter().for_each(|&field| substep.append(&mut plan, setting, field, field));
    if let Some(divisor) = shares.get(1).map(|&share| divisor(share)) {
        let reacted: Vec<(Field, Expr)> = fields.iter().map(|&field| (field, Expr::from(field) / &divisor)).collect();
        plan.then(plan.over(fields[0]).assign("reaction", &reacted));
    }
    plan
}

/// Adds the columns of the vector's least and greatest length.
fn add_length(plan: &mut Plan, _: Setting) {
    let length = square(&plan.observables.unknowns).apply(Function::Sqrt);
    let [shortest, longest] = [Function::Min, Function::Max].map(|extreme| plan.extreme("length", &length, extreme));
    plan.observables.columns.extend([Column::new("shortest", shortest), Column::new("longest", longest)]);
}
