//! `spinodal check`.

use super::console;
use crate::{
    config::Problem,
    error::Result,
    output::checkpoint::Clock,
    run::{
        Assembly, Schedule, Target,
        advice::{self, Outlook},
    },
    text,
};

pub(super) fn report(problem: &Problem) -> Result<String> {
    let target = Target::choose(&problem.compute)?;
    let bytes = target.check_fit(problem)?;
    let plan = Assembly::new(problem)?.plan;
    let range = problem.initial.stream(&problem.grid, plan.precision, |_, _| Ok(()))?.range;
    advice::check_start(problem, range)?;
    let outlook = Outlook::new(problem, range);
    let schedule = Schedule::new(Clock::start(problem.time.dt), problem.time.end, &problem.output.frames);
    target.notice(&problem.compute).inspect(|notice| console::tell("note", notice));
    outlook.warnings(problem, schedule.end_time).iter().for_each(|warning| console::tell("warning", warning));

    let (grid, time) = (&problem.grid, &problem.time);
    let available = target.memory().map_or(String::new(), |memory| format!(" of {} available", text::bytes(memory)));
    let limit = if outlook.step_limit.is_finite() {
        format!("dt < {}", text::rounded(outlook.step_limit))
    } else {
        "none".into()
    };
    let interface = match outlook.interface_cells {
        Some(cells) => format!("{} cells wide, from 5% to 95%", text::rounded(cells)),
        None => "none: the potential has no two wells near the start".into(),
    };
    let facts = [
        ("problem", format!("{} by {}", problem.model.equation.name, time.scheme.name)),
        ("grid", format!("{} cells, h = {}", text::shape(&grid.shape()), text::significant(grid.spacing(), 6))),
        ("start", format!("phi from {} to {}", text::rounded(range[0]), text::rounded(range[1]))),
        (
            "steps",
            format!(
                "{} of dt = {}, to t = {}",
                schedule.last_step,
                text::significant(time.dt, 6),
                text::significant(schedule.end_time, 6)
            ),
        ),
        ("step limit", limit),
        ("interface", interface),
        ("device", format!("{}, in {}", target.device_name(), plan.precision.name())),
        ("memory", format!("{}{available}", text::bytes(bytes))),
        (
            "per cell",
            format!("{} bytes stored, {} moved each step", plan.bytes_stored_per_cell(), plan.bytes_moved_per_cell()),
        ),
    ];
    let faster = advice::faster_sizes(problem, &plan).into_iter().map(|advice| ("faster", advice));
    Ok(console::table(
        &facts.into_iter().chain(faster).map(|(name, fact)| vec![name.to_owned(), fact]).collect::<Vec<_>>(),
    ))
}
