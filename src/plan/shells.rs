//! Spherical shells of equal thickness in the space of wavenumbers. Shell `s` is centred on `s`
//! thicknesses, and together they hold every mode but the mean.

use crate::grid::{Axis, Boundary};

/// Shells grow thicker than the gap between modes if there would otherwise be more than this.
const MOST_SHELLS: f64 = 8192.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shells {
    pub count: usize,
    pub thickness: f64,
    /// Each axis's gap between harmonics, in thicknesses.
    pub gaps: [f64; 3],
}

/// What one shell holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Shell {
    /// The sum of the squared coefficients.
    pub power: f64,
    pub modes: f64,
}

impl Shells {
    /// The squared radius at which a shell begins is lowered by this much. On the usual grids that
    /// moves no mode, and keeps modes off the edge, where devices might round them apart.
    pub const EDGE_MARGIN: f64 = 1.0 / 16.0;

    pub fn new(axes: &[Axis; 3]) -> Self {
        let gaps = axes.map(|axis| axis.has_curvature().then(|| axis.fundamental()));
        let highest = |axis: &Axis| if let Boundary::Periodic = axis.boundary { axis.cells / 2 } else { axis.cells };
        let corner = axes.iter().zip(gaps).map(|(axis, gap)| (gap.unwrap_or(0.0) * highest(axis) as f64).powi(2));
        let corner = corner.sum::<f64>().sqrt();
        let thickness = gaps.into_iter().flatten().reduce(f64::min).unwrap_or(1.0).max(corner / MOST_SHELLS);
        let gaps = gaps.map(|gap| gap.map_or(1.0, |gap| gap / thickness));
        Self { count: (corner / thickness) as usize + 2, thickness, gaps }
    }
}

impl std::iter::Sum for Shell {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self { power: sum.power + part.power, modes: sum.modes + part.modes })
    }
}
