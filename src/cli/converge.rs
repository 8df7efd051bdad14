//! `spinodal converge`.

use super::console;
use crate::{
    config::Problem,
    error::{Error, Result},
    output::{self, Folder},
    picture::chart::{Chart, Line},
    real::Precision,
    run::{
        DeviceChoice,
        converge::{self, Level, Refined},
    },
    text,
};
use clap::{Args, ValueEnum};
use std::path::{Path, PathBuf};

const FILES: [&str; 2] = ["converge.csv", "converge.png"];

#[derive(Args)]
pub(super) struct Flags {
    /// What to refine [default: the tolerance if there is one, or else dt]
    #[arg(long)]
    refine: Option<Refined>,
    /// The number of runs
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(2..=16))]
    levels: u32,
    /// The folder for the table and the plot [default: out/<config name>-converge]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier study's files in that folder
    #[arg(long)]
    overwrite: bool,
}

/// A measure of the error, for the levels that have it.
type Measure = (&'static str, fn(&Level) -> Option<f64>);

pub(super) fn report(config: &Path, flags: &Flags, overrides: &[String]) -> Result<String> {
    let load = |more: &[String]| Problem::load_with(config, &[overrides, more].concat());
    let base = load(&[])?;
    let is_controlled = base.time.is_controlled();
    let refined = flags.refine.unwrap_or(if is_controlled { Refined::Tolerance } else { Refined::Dt });
    let problems = converge::problems(load, refined, flags.levels)?;
    // The last level has the most work.
    let DeviceChoice { target, notice } = DeviceChoice::for_problem(problems.last().unwrap_or(&base))?;
    problems.iter().try_for_each(|problem| target.check_fit(problem).map(drop))?;
    let mut taken =
        flags.out.iter().flat_map(|folder| FILES.map(|file| folder.join(file))).filter(|path| path.exists());
    if let Some(path) = taken.next().filter(|_| !flags.overwrite) {
        return Err(Error::Input(format!("{} is already there; add --overwrite to replace it", path.display())));
    }
    notice.inspect(|notice| console::tell("note", notice));
    let levels = converge::study(&problems, refined, &target, |index| {
        console::tell("note", &format!("run {} of {}", index + 1, flags.levels))
    })?;

    let name = refined.to_possible_value().map_or(String::new(), |value| value.get_name().to_owned());
    let measures: [Measure; 2] = [("difference", |level| level.difference), ("error", |level| level.error)];
    let measures = &measures[..1 + usize::from(base.output.request.exact.is_some())];
    let smallest = levels.iter().filter_map(|level| level.difference).fold(f64::INFINITY, f64::min);
    if base.compute.precision() == Precision::F32 && smallest < 30.0 * Precision::F32.epsilon() {
        console::tell(
            "warning",
            "the smallest differences are near the rounding of f32, which spoils their orders; use `--precision f64`",
        );
    }

    let name_of_folder = format!("{}-converge", config.file_stem().unwrap_or_default().display());
    let folder = match &flags.out.clone().or(flags.overwrite.then(|| Path::new("out").join(&name_of_folder))) {
        Some(path) => {
            std::fs::create_dir_all(path).map(|()| path.clone()).map_err(|cause| Error::unwritable(path, &cause))?
        }
        None => Folder::numbered(&name_of_folder, Vec::new())?.path,
    };
    let csv: String = rows(&name, &levels, measures, text::exact).iter().map(|row| row.join(",") + "\n").collect();
    let [table_path, plot_path] = FILES.map(|file| folder.join(file));
    output::write_file(table_path, csv.as_bytes())?;
    output::write_file(plot_path.clone(), &plot(&console::title(&base), &name, &levels, measures)?)?;
    let table = console::table(&rows(&name, &levels, measures, |number| text::significant(number, 4)));
    Ok(format!(
        "{table}\nA difference is the root mean square against the next run. The plot is {}\n",
        plot_path.display()
    ))
}

/// The study's table, with its header. `written` formats a number.
fn rows(refined: &str, levels: &[Level], measures: &[Measure], written: impl Fn(f64) -> String) -> Vec<Vec<String>> {
    let names = measures.iter().flat_map(|measure| [measure.0.to_owned(), format!("{}_order", measure.0)]);
    let row = |(index, level): (usize, &Level)| {
        let with_order = |(_, of): &Measure| {
            let order = |coarser: &Level| Some((of(coarser)? / of(level)?).ln() / (coarser.size / level.size).ln());
            let order = levels[..index].last().and_then(order).filter(|order| order.is_finite());
            [of(level), order].map(|number| number.map_or(String::new(), &written))
        };
        let first = [written(level.size), level.steps.to_string(), text::rounded(level.seconds)];
        first.into_iter().chain(measures.iter().flat_map(with_order)).collect()
    };
    let header = [refined, "steps", "seconds"].map(String::from).into_iter().chain(names).collect();
    [header].into_iter().chain(levels.iter().enumerate().map(row)).collect()
}

fn plot(title: &str, refined: &str, levels: &[Level], measures: &[Measure]) -> Result<Vec<u8>> {
    let line = |(name, of): &Measure| {
        let points: Vec<[f64; 2]> =
            levels.iter().filter_map(|level| Some([level.size, of(level).filter(|&value| value > 0.0)?])).collect();
        let slope = points.last_chunk().map(|[a, b]| format!(", order {:.2}", (a[1] / b[1]).ln() / (a[0] / b[0]).ln()));
        Line { name: format!("{name}{}", slope.unwrap_or_default()), points }
    };
    let lines: Vec<Line> = measures.iter().map(line).collect();
    let range = |side: usize| {
        let values = || lines.iter().flat_map(|line| &line.points).map(|point| point[side]);
        [f64::min, f64::max].map(|pick| values().reduce(pick).unwrap_or(1.0))
    };
    let ranges = [range(0), range(1)];
    Chart { title, labels: [refined, "root mean square"], ranges, is_logarithmic: true, lines, width: 800 }.png()
}
