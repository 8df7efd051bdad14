//! A mixture of many species, with a full matrix of mobilities.

use super::*;
use crate::{
    formula::{Expr, Program, VISITS, Var},
    model::Sample,
};

fn mixture(count: usize, time: &str) -> Problem {
    let each = |text: &dyn Fn(usize) -> String, between: &str| (0..count).map(text).collect::<Vec<_>>().join(between);
    let entry = |i: usize, j: usize| if i == j { format!("'u{i}*(1 - u{i})'") } else { format!("'-u{i}*u{j}'") };
    let rest = each(&|i| format!("u{i}"), " - ");
    let energy = each(&|i| format!("u{i}*ln(u{i}) + u{i}*u{}", (i + 1) % count), " + ");
    let rows = each(&|i| format!("[{}]", each(&|j| entry(i, j), ", ")), ", ");
    let fields = each(&|i| format!("{{ name = 'u{i}', conserved = true }}"), ", ");
    let starts = each(&|i| format!("u{i} = '(0.5 + 0.2*noise)/{count}'"), ", ");
    Problem::from_toml(&format!(
        "grid.cells = [4]\ndefinitions.rest = '1 - {rest}'\ninitial = {{ {starts} }}\ntime = {{ {time} }}
         model = {{ equation = 'system', energy = '{energy} + rest*ln(rest)', mobility = [{rows}], field = [{fields}] }}"
    ))
    .unwrap()
}

/// The change of basis is a product of matrices, so twice the species may take eight times the work, and no more.
#[test]
fn the_set_up_grows_as_the_cube_of_the_species() {
    let visits = |count: usize| {
        let before = VISITS.get();
        Assembly::first(&mixture(count, "scheme = 'sbdf2', dt = 1e-3, tolerance = 1e-3, end = 1")).unwrap();
        VISITS.get() - before
    };
    let [few, many] = [9, 18].map(visits);
    assert!(many < 8 * few, "{few} and {many}");
}

#[test]
fn the_mobilities_between_many_components_are_those_between_the_fields() {
    const COUNT: usize = 9;
    let basis = mixture(COUNT, "scheme = 'sbdf1', dt = 1e-3, steps = 1").model.basis;
    let u = |field: usize| 0.02 + 0.01 * field as f64;
    let at = |formula: &Expr| formula.evaluate(|var: Var| u(var.as_unknown().unwrap()));
    let pairs = || (0..COUNT).flat_map(|one| (0..COUNT).map(move |other| (one, other)));
    assert!(!basis.is_plain());
    for (i, j) in pairs() {
        let term = |(a, b): (usize, usize)| basis.to_fields[i][a] * at(&basis.mobilities[a][b]) * basis.to_fields[j][b];
        let found: f64 = pairs().map(term).sum();
        assert!((found - u(i) * (f64::from(i == j) - u(j))).abs() < 1e-13, "{i} {j}");
    }
}

#[test]
fn a_long_program_has_the_same_values_in_many_samples_as_in_each() {
    let model = mixture(9, "scheme = 'sbdf1', dt = 1e-3, steps = 1").model;
    let program = Program::new(&[model.basis.mobilities.concat(), model.forces()].concat());
    let states: Vec<Sample> = model.states(0.0).into_iter().cycle().take(300).collect();
    for (state, found) in states.iter().zip(Sample::evaluate_each(&states, &program)) {
        assert!(state.evaluate(&program).iter().zip(found).all(|(expected, found)| (expected - found).abs() < 1e-12));
    }
}
