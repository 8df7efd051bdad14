//! `spinodal verify`. Each paper is printed as soon as it is done.

use super::console;
use crate::{
    config::Compute,
    error::{Error, Result},
    run::Target,
    text,
    verify::{Finding, Lab, PAPERS, Paper},
};
use std::time::Instant;

pub(super) fn report(words: &[String], overrides: &[String]) -> Result<String> {
    let is_named = |paper: &Paper, word: &String| text::folded(paper.name).contains(&text::folded(word));
    if let Some(word) = words.iter().find(|word| !PAPERS.iter().any(|paper| is_named(paper, word))) {
        let names = text::alternatives(PAPERS.iter().map(|paper| paper.name));
        return Err(Error::Input(format!("no paper's name contains `{}`; choose {names}", word.escape_debug())));
    }
    let compute = Compute::from_overrides(overrides)?;
    let (target, began) = (Target::choose(&compute)?, Instant::now());
    target.notice(&compute).inspect(|notice| console::tell("note", notice));
    console::print(&format!(
        "On {}, in {} unless a case needs f64.\n",
        target.device_name(),
        compute.precision.name()
    ))?;
    let (lab, mut verdicts) = (Lab::new(target, compute.precision), Vec::new());
    for paper in PAPERS.iter().filter(|paper| words.is_empty() || words.iter().any(|word| is_named(paper, word))) {
        let (started, findings) = (Instant::now(), lab.examine(paper));
        let head = ["  check", "from", "published", "obtained", "tolerance", "verdict"].map(String::from).to_vec();
        let table = console::table(&[head].into_iter().chain(findings.iter().map(row)).collect::<Vec<_>>());
        let remarks: String = paper.remarks.iter().map(|remark| format!("  note: {remark}\n")).collect();
        console::print(&format!("\n{} ({:.0} s)\n{table}{remarks}", paper.name, started.elapsed().as_secs_f64()))?;
        verdicts.extend(findings.iter().map(Finding::holds));
    }
    match verdicts.iter().filter(|holds| !**holds).count() {
        0 => Ok(format!("\nAll {} checks pass, in {:.0} s.\n", verdicts.len(), began.elapsed().as_secs_f64())),
        failed => Err(Error::Failure(format!("{failed} of {} checks fail", verdicts.len()))),
    }
}

fn row(finding: &Finding) -> Vec<String> {
    let shown = |number: f64| text::significant(number, 7);
    let (published, tolerance) = match finding.bounds {
        _ if finding.obtained.is_err() => Default::default(),
        [f64::NEG_INFINITY, most] => (format!("at most {}", shown(most)), String::new()),
        [least, f64::INFINITY] => (format!("at least {}", shown(least)), String::new()),
        [low, high] => (shown(low.midpoint(high)), text::significant(0.5 * (high - low), 2)),
    };
    let verdict = match (&finding.obtained, finding.holds()) {
        (Err(cause), _) => format!("FAILS: {cause}"),
        (_, false) => "FAILS".into(),
        _ if finding.is_from_cpu => "ok, on the CPU: this device has no f64".into(),
        _ => "ok".into(),
    };
    let obtained = finding.obtained.as_ref().map_or(String::new(), |&number| shown(number));
    vec![format!("  {}", finding.what), finding.source.name().into(), published, obtained, tolerance, verdict]
}
