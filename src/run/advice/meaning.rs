//! Warnings of input that is solved as it is written, but that likely means something else than its author thinks.

use crate::{
    analysis::Measure,
    config::{Format, Problem},
    formula::Var,
    model::Portrait,
    text,
};

pub(in crate::run) fn warnings(problem: &Problem) -> Vec<String> {
    let hidden = problem.hidden_names().into_iter().map(|(name, taker)| {
        format!("`{name}` means your {taker} here, which hides the built-in `{name}`; rename the {taker}, so that each has its own name")
    });
    let others = [uneven_temperature, guessed_level, unlike_grains, measures_of_some_grains];
    hidden.chain(others.into_iter().filter_map(|warning| warning(problem))).collect()
}

fn uneven_temperature(problem: &Problem) -> Option<String> {
    let model = &problem.model;
    let diffuses = model.unknowns.iter().any(|unknown| unknown.is_conserved);
    (diffuses && model.kelvins.as_ref()?.uses(Var::is_place)).then(|| {
        "the `temperature` depends on the place, so the database's terms for the pure elements drive diffusion, though they are only a choice of reference state; use one temperature, or remove those terms".into()
    })
}

fn guessed_level(problem: &Problem) -> Option<String> {
    let request = &problem.output.request;
    let is_used = request.measures.iter().any(|&measure| measure != Measure::LengthScale)
        || (request.field > 0 && problem.output.formats.contains(&Format::Stl));
    (is_used && request.is_level_guessed).then(|| {
        format!(
            "the start and the energy show no two phases of `{}`, so the measures cut it at {}; give `output.level`",
            problem.frame_fields()[request.field],
            text::rounded(request.level)
        )
    })
}

fn unlike_grains(problem: &Problem) -> Option<String> {
    let model = Some(&problem.model).filter(|model| model.equation.portrait == Portrait::Grains)?;
    let mut derived = problem.output.derived.iter();
    let culprit = match model.term_that_tells_fields_apart() {
        Some(key) => key,
        None => &derived.find(|(_, formula)| model.tells_fields_apart(formula))?.0,
    };
    Some(format!(
        "`{culprit}` tells the fields apart, but grains move between them, so a field is no orientation; write it alike in all fields, or use a `system`"
    ))
}

fn measures_of_some_grains(problem: &Problem) -> Option<String> {
    let request = &problem.output.request;
    let field =
        problem.model.unknowns.get(request.field).filter(|_| problem.model.equation.portrait == Portrait::Grains)?;
    let sees_one =
        |measure: &Measure| !request.covers_grains || [Measure::LengthScale, Measure::Curvature].contains(measure);
    let measures =
        Measure::ALL.into_iter().filter(|(_, measure)| request.measures.contains(measure) && sees_one(measure));
    let keys = [("moments", !request.moments.is_empty()), ("probes", !request.probes.is_empty())];
    let key = measures.map(|measure| measure.0).chain(keys.into_iter().filter(|key| key.1).map(|key| key.0)).next()?;
    let remedy = if request.covers_grains {
        "set `output.measure` to a definition in all fields"
    } else {
        "remove `output.measure`"
    };
    Some(format!(
        "`{key}` sees only the grains that `{}` holds at the time, and grains move between the fields; {remedy}",
        field.name
    ))
}
