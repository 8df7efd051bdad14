//! What a face of the box, or a solid's surface, does besides being closed or holding a constant value.

use super::{Model, Sample, Wells};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::{Axis, Derivatives, Grid},
    matrix,
};

/// Under differences, a wall acts on its own cell. Spectral derivatives would then miss the kink that it makes by 9% of a
/// cell's rise. These shares are the least-squares fit to the exact kink, and miss it by 0.3%.
const SPECTRAL_SHARES: [f64; 4] = [1.12689, -0.15935, 0.04014, -0.00768];

/// A wall's energy and varying values. Its flux is a part of the fields' sources.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Wall {
    pub surface: Surface,
    /// The wall's energy per area.
    pub energy: Expr,
    /// The angle in degrees, measured through the higher phase.
    pub contact_angle: Option<f64>,
    /// Each field's flux into the box, per area. Empty if all are 0.
    pub fluxes: Vec<Expr>,
    /// For each field, what its fixed value exceeds the constant one by. Empty if no value varies.
    pub departures: Vec<Expr>,
}

/// Where a wall lies: on a face of the box, or on the solid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Surface {
    /// The user's axis and the side of a face; `None` for the solid's surface.
    pub face: Option<(usize, usize)>,
    /// The axis normal to the surface.
    across: Axis,
    is_spectral: bool,
    /// Whether the wall's energy takes the fields of the cells beside it as its own, as that of `grid.contact_angle` does.
    pub is_gapless: bool,
}

impl Surface {
    pub fn face(grid: &Grid, axis: usize, side: usize) -> Self {
        let is_spectral = grid.derivatives == Derivatives::Spectral && grid.axes[axis].cells > SPECTRAL_SHARES.len();
        Self { face: Some((axis, side)), across: grid.axes[axis], is_spectral, is_gapless: false }
    }

    pub fn solid(grid: &Grid, is_gapless: bool) -> Self {
        let across = Axis { cells: 1, size: grid.spacing(), ..grid.axes[0] };
        Self { face: None, across, is_spectral: false, is_gapless }
    }

    /// Where a face lies along its axis.
    fn place(&self) -> Option<(Var, f64)> {
        self.face.map(|(axis, side)| (Var::Position(axis), self.across.origin + side as f64 * self.across.size))
    }

    /// A formula on the face: with the face's position put in for the coordinate normal to it.
    pub fn restrict(&self, formula: &Expr) -> Expr {
        self.place().map_or(formula.clone(), |(position, place)| formula.at_var(position, &place.into()))
    }

    /// The shares of a wall's term that the cells nearest to it take.
    fn shares(&self) -> &'static [f64] {
        if self.is_spectral { &SPECTRAL_SHARES } else { &[1.0] }
    }

    /// The distance from the surface to the centroid of those shares.
    fn gap(&self) -> f64 {
        (0..).zip(self.shares()).map(|(cell, share)| share * (f64::from(cell) + 0.5)).sum::<f64>()
            * self.across.spacing()
    }

    /// The surface's area per volume in each cell, if it is spread by these `shares`.
    fn area(&self, shares: &[f64]) -> Expr {
        let Some((position, place)) = self.place() else { return Var::SolidArea.into() };
        let cell = ((Expr::from(position) - place).apply(Abs) / self.across.spacing()).apply(Floor);
        Expr::dot(shares, (0..).map(|number| cell.with(Equal, f64::from(number)))) / self.across.spacing()
    }

    /// The source term that stands for a flux through the surface.
    pub fn source(&self, flux: &Expr) -> Expr {
        if !flux.uses(|var| var.is_unknown() || var.is_derived()) {
            return self.area(self.shares()) * flux;
        }
        // A negative share would reverse the sign of a feedback. Away from the wall, the flux need not be defined.
        let area = self.area(&[1.0]);
        area.select(&area * flux, 0.0)
    }
}

impl Wall {
    pub fn new(surface: Surface) -> Self {
        Self { surface, energy: 0.0.into(), contact_angle: None, fluxes: Vec::new(), departures: Vec::new() }
    }

    pub fn has_energy(&self) -> bool {
        !self.energy.is_zero() || self.contact_angle.is_some()
    }
}

impl Model {
    /// A wall's energy per area. By Young's law, the two phases' wall energies differ by the tension times the contact
    /// angle's cosine.
    pub(super) fn energy_of(&self, wall: &Wall) -> Expr {
        let Some(angle) = wall.contact_angle else { return wall.energy.clone() };
        let wells = Wells::of(self);
        wells.tension * (90.0 - angle).to_radians().sin() * wells.wetting()
    }

    /// The largest curvature of a wall's energy in each field, at the start.
    fn curvatures_of(&self, energy: &Expr) -> Vec<f64> {
        let states = self.states(0.0);
        let largest = |field: usize| {
            let curvature = energy.derivative(Var::unknown(field)).derivative(Var::unknown(field));
            Sample::finite_values(&states, &curvature).into_iter().fold(0.0, f64::max)
        };
        (0..self.unknowns.len()).map(largest).collect()
    }

    /// The walls' energy per volume, as a formula in the fields of the cells beside them.
    ///
    /// The fields on a wall differ from those by their slope times the `gap` between the two, which lowers the energy by
    /// `gap w' K^-1 w' / 2`. With the curvature added to `K`, that is exact for a parabola however steep.
    pub fn wall_energy(&self) -> Expr {
        let of_one = |wall: &Wall| {
            let energy = self.energy_of(wall);
            let area = wall.surface.area(wall.surface.shares());
            if wall.surface.is_gapless {
                return area * energy;
            }
            let count = self.unknowns.len();
            let gap = wall.surface.gap();
            let curvatures = self.curvatures_of(&energy);
            let stiffness =
                |i: usize, j: usize| self.basis.kappas[i][j] + if i == j { gap * curvatures[i] } else { 0.0 };
            let mut slopes: Vec<Expr> = (0..count).map(|field| energy.derivative(Var::unknown(field))).collect();
            if self.adds_up_to_one {
                let mean = slopes.iter().cloned().sum::<Expr>() / count as f64;
                slopes.iter_mut().for_each(|slope| *slope = &*slope - &mean);
            }
            // Each factor is a change of the fields, or a slope, so neither leaves the range of f32.
            let compliance = matrix::inverse(&matrix::from_fn(count, count, stiffness));
            let is_diagonal = (0..count).all(|i| (0..i).all(|j| self.kappas[i][j].is_zero()));
            let changes = compliance.iter().enumerate().map(|(field, row)| match &self.kappas[field][field] {
                kappa if is_diagonal && kappa.number().is_none() => {
                    let least = 1e-3 * self.basis.kappas[field][field];
                    &slopes[field] * (gap / (kappa.with(Max, least) + gap * curvatures[field]))
                }
                _ => Expr::dot(row.iter().map(|entry| gap * entry), &slopes),
            });
            area.select(&area * (energy - 0.5 * Expr::dot(changes, &slopes)), 0.0)
        };
        self.walls.iter().filter(|wall| wall.has_energy()).map(of_one).sum()
    }

    /// For each wall, an energy density that is as stiff. The gradient energy spreads a wall's force over a depth of
    /// `kappa / w''`.
    pub(super) fn wall_stiffenings(&self) -> impl Iterator<Item = Expr> {
        self.walls.iter().filter(|wall| wall.has_energy() && !wall.surface.is_gapless).map(|wall| {
            let energy = self.energy_of(wall);
            let curved = self.curvatures_of(&energy).into_iter().enumerate().filter(|(_, curvature)| *curvature > 0.0);
            let depth = curved.map(|(field, curvature)| self.basis.kappas[field][field] / curvature).reduce(f64::min);
            depth.map_or(0.0.into(), |depth| energy / depth.max(wall.surface.across.spacing()))
        })
    }

    pub fn has_wall_energy(&self) -> bool {
        self.walls.iter().any(Wall::has_energy)
    }

    /// The largest `-w''` of `grid.contact_angle`, between the wells and per area.
    pub fn concavity_of_contact_angle(&self) -> f64 {
        let of_one = |wall: &Wall| {
            let curvature = self.energy_of(wall).derivative(Var::Value).derivative(Var::Value);
            curvature.at(Wells::of(self).ends[0]).abs()
        };
        self.walls.iter().filter(|wall| wall.surface.is_gapless).map(of_one).sum()
    }

    pub fn has_varying_wall_values(&self) -> bool {
        self.walls.iter().any(|wall| !wall.departures.is_empty())
    }

    /// What a field's value on a face exceeds the constant one by.
    pub fn departure(&self, field: usize, face: (usize, usize)) -> Expr {
        let wall = self.walls.iter().find(|wall| wall.surface.face == Some(face));
        wall.and_then(|wall| wall.departures.get(field).cloned()).unwrap_or(0.0.into())
    }
}

impl Wells {
    /// A formula in phi that falls from 1/2 in the lower well to -1/2 in the higher, and is level in both.
    pub fn wetting(&self) -> Expr {
        let [low, high] = self.ends;
        let share = (Expr::from(Var::Value) - low) / (high - low);
        0.5 - share.pow(2.0) * (3.0 - 2.0 * &share)
    }
}
