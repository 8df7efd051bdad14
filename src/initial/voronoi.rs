//! Grains: each cell takes the value of the nearest of some random sites.

use super::{
    fill_rows, noise,
    tree::{Item, Nearest, Tree},
};
use crate::grid::{Axis, Boundary, Grid};
use glam::DVec3;
use rustc_hash::FxHashMap;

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

/// A site is tried in the cells within this many mean spacings. Once in 10^5 times, a cell lies further from all.
const REACH: f64 = 1.4;

/// Finds the nearest site of each cell, also across periodic walls.
pub(super) struct Diagram<'a> {
    grid: &'a Grid,
    /// The periodic images of the box.
    shifts: Vec<DVec3>,
    tree: Tree<Site>,
    reach: f64,
    /// The sites and their images near the box, in columns along x that are `reach` wide.
    columns: FxHashMap<[i64; 2], Vec<Site>>,
}

impl<'a> Diagram<'a> {
    pub fn new(sites: Vec<Site>, grid: &'a Grid) -> Self {
        let mut shifts = vec![DVec3::ZERO];
        for (axis, unit) in grid.axes.iter().zip(DVec3::AXES).filter(|(axis, _)| axis.boundary == Boundary::Periodic) {
            shifts = shifts.iter().flat_map(|shift| [0.0, -axis.size, axis.size].map(|by| shift + by * unit)).collect();
        }
        // The radius of the ball that each site has to itself is 0.62 spacings.
        let reach = REACH / 0.62 * grid.radius_of(grid.cell_count() as f64 / sites.len() as f64);
        let is_near = |site: &Site| {
            let margin = |axis: &Axis| if axis.cells > 1 { reach } else { 0.0 };
            grid.axes
                .iter()
                .zip(site.place.to_array())
                .all(|(axis, at)| (axis.origin - margin(axis)..=axis.origin + axis.size + margin(axis)).contains(&at))
        };
        let mut columns: FxHashMap<_, Vec<Site>> = FxHashMap::default();
        let images =
            sites.iter().flat_map(|site| shifts.iter().map(|shift| Site { place: site.place + shift, ..*site }));
        images.filter(is_near).for_each(|site| columns.entry(column_of(site.place, reach)).or_default().push(site));
        Self { grid, shifts, tree: Tree::new(sites), reach, columns }
    }

    /// Gives each cell from `first` on the value of its site.
    pub fn fill(&self, first: usize, values: &mut [f64]) {
        let axis = self.grid.axes[0];
        let centres: Vec<f64> = (0..axis.cells).map(|index| axis.centre(index)).collect();
        let limit = self.reach * self.reach;
        fill_rows(self.grid, first, values, |start, values| {
            let mut squares = vec![limit; values.len()];
            let [y, z] = column_of(start, self.reach);
            let around = (0..9).filter_map(|number| {
                self.columns.get(&[y.wrapping_add(number % 3 - 1), z.wrapping_add(number / 3 - 1)])
            });
            for &Site { place, value } in around.flatten() {
                let across = (place - start).with_x(0.0).length_squared();
                if across >= limit {
                    continue;
                }
                let half = (limit - across).sqrt();
                let [low, high] = [-half, half]
                    .map(|by| (((place.x + by - axis.origin) / axis.spacing() + 0.5) as usize).min(axis.cells));
                for ((least, found), centre) in
                    squares[low..high].iter_mut().zip(&mut values[low..high]).zip(&centres[low..high])
                {
                    let square = across + (centre - place.x).powi(2);
                    (*least, *found) = if square < *least { (square, value) } else { (*least, *found) };
                }
            }
            for index in
                (0..values.len()).filter(|&index| squares[index].partial_cmp(&limit).is_none_or(|order| order.is_eq()))
            {
                values[index] = self.search(start.with_x(centres[index]));
            }
        });
    }

    fn search(&self, point: DVec3) -> f64 {
        let mut nearest = Nearest::within(f64::INFINITY);
        self.shifts.iter().for_each(|shift| self.tree.search(point + shift, &mut nearest));
        // Only distances that overflow find no site; the caller reports the NaN.
        nearest.item.map_or(f64::NAN, |site| site.value)
    }
}

fn column_of(place: DVec3, width: f64) -> [i64; 2] {
    [place.y, place.z].map(|at| (at / width).floor() as i64)
}
