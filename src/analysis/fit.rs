//! Power laws through points.

use serde::Serialize;

/// `y = factor x^exponent`, fitted over `span`.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct PowerLaw {
    pub exponent: f64,
    pub factor: f64,
    pub span: [f64; 2],
}

/// Least squares on log axes over the last decade of x. Each point counts for the stretch of log x
/// around it, so the spacing of the rows does not matter. `None` with too little to go on.
pub(crate) fn late_power_law(points: &[[f64; 2]]) -> Option<PowerLaw> {
    let end = points.iter().rfind(|point| point[1] > 0.0)?[0];
    let is_late = |point: &&[f64; 2]| point[0] > 0.0 && point[0] >= end / 10.0 && point[1] > 0.0;
    let logs: Vec<[f64; 2]> = points.iter().filter(is_late).map(|point| point.map(f64::ln)).collect();
    let last = logs.len().checked_sub(1).filter(|&last| last >= 2)?;
    let weight = |index: usize| logs[last.min(index + 1)][0] - logs[index.saturating_sub(1)][0];
    let mean = |term: &dyn Fn([f64; 2]) -> f64| {
        (0..=last).map(|index| weight(index) * term(logs[index])).sum::<f64>() / (0..=last).map(weight).sum::<f64>()
    };
    let x = mean(&|log| log[0]);
    let y = mean(&|log| log[1]);
    let exponent = mean(&|log| (log[0] - x) * (log[1] - y)) / mean(&|log| (log[0] - x).powi(2));
    exponent.is_finite().then(|| PowerLaw { exponent, factor: (y - exponent * x).exp(), span: [logs[0][0].exp(), end] })
}
