//! Grains: each cell takes the value of the nearest of some random sites.

use super::{
    fill_rows, noise,
    tree::{Item, Nearest, Tree},
};
use crate::grid::{Boundary, Grid};
use glam::DVec3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Voronoi {
    pub sites: usize,
    /// The sites take these in turn, so that each is used equally often.
    pub values: Vec<f64>,
}

pub(super) struct Site {
    pub place: DVec3,
    pub value: f64,
}

impl Item for Site {
    fn corners(&self) -> &[DVec3] {
        std::slice::from_ref(&self.place)
    }

    fn distance_squared(&self, point: DVec3) -> f64 {
        self.place.distance_squared(point)
    }
}

impl Voronoi {
    /// The random sites. They depend on the box but not on its cells, so a finer grid has the same grains.
    pub(super) fn sites(&self, grid: &Grid, seed: u64) -> Vec<Site> {
        let site = |(index, &value)| {
            let mut place = DVec3::ZERO;
            for (along, axis) in grid.axes.iter().enumerate() {
                // The draws count down from the top, so they are independent of any formula's `noise`.
                let draw = if axis.cells > 1 { noise(seed, index, u32::MAX as usize - along) } else { 0.0 };
                place[along] = axis.origin + 0.5 * axis.size * (1.0 + draw);
            }
            Site { place, value }
        };
        self.values.iter().cycle().take(self.sites).enumerate().map(site).collect()
    }
}

/// Gives each cell from `first` on the value of the nearest site, also across periodic walls.
pub(super) fn fill(sites: &Tree<Site>, grid: &Grid, first: usize, values: &mut [f64]) {
    let mut shifts = vec![DVec3::ZERO];
    for (axis, unit) in grid.axes.iter().zip(DVec3::AXES).filter(|(axis, _)| axis.boundary == Boundary::Periodic) {
        shifts = shifts.iter().flat_map(|shift| [0.0, -axis.size, axis.size].map(|by| shift + by * unit)).collect();
    }
    fill_rows(grid, first, values, |start, values| {
        for (index, value) in values.iter_mut().enumerate() {
            let point = start.with_x(grid.axes[0].centre(index));
            let mut nearest = Nearest::within(f64::INFINITY);
            shifts.iter().for_each(|shift| sites.search(point + shift, &mut nearest));
            // Only distances that overflow find no site; the caller reports the NaN.
            *value = nearest.item.map_or(f64::NAN, |site| site.value);
        }
    });
}
