//! What holds a body or a fluid on the staggered grid. Stress and flow differ there only in what their vector means: a
//! displacement, or a velocity.

use super::Model;
use crate::{
    formula::{Expr, Var},
    grid::{Boundary, Grid},
};

/// What one wall does. Its vectors are formulas in the place and the time, along the user's axes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Restraint {
    /// Whether it gives the vector's component across the wall, and those along it.
    pub holds_normal: bool,
    pub holds_tangent: bool,
    /// The components that it gives.
    pub motion: [Expr; 3],
    /// The force per area on the other components.
    pub traction: [Expr; 3],
}

/// All that holds a body or a fluid.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Supports {
    /// The low and the high wall of each of the user's axes; `None` if the axis is periodic.
    pub walls: Vec<Option<[Restraint; 2]>>,
    /// Whether there is a solid that holds the vector at 0. Any other solid is a void.
    pub has_rigid_solid: bool,
}

impl Restraint {
    pub fn new(holds_normal: bool, holds_tangent: bool) -> Self {
        let zeros = || [0.0; 3].map(Expr::from);
        Self { holds_normal, holds_tangent, motion: zeros(), traction: zeros() }
    }

    /// Whether it gives a component, if it lies `across` this axis.
    pub fn holds(&self, across: usize, component: usize) -> bool {
        if across == component { self.holds_normal } else { self.holds_tangent }
    }
}

impl Supports {
    /// The same restraint on every wall.
    pub fn all(grid: &Grid, restraint: &Restraint, has_rigid_solid: bool) -> Self {
        let walls = grid.axes.iter().map(|axis| axis.boundary != Boundary::Periodic);
        let walls = walls.map(|has_walls| has_walls.then(|| [restraint.clone(), restraint.clone()]));
        Self { walls: walls.collect(), has_rigid_solid }
    }

    /// Each wall, with its axis and its side.
    pub fn each(&self) -> impl Iterator<Item = (usize, usize, &Restraint)> {
        let pairs = self.walls.iter().enumerate().filter_map(|(axis, pair)| Some((axis, pair.as_ref()?)));
        pairs.flat_map(|(axis, pair)| [(axis, 0, &pair[0]), (axis, 1, &pair[1])])
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.each().flat_map(|(.., wall)| wall.motion.iter().chain(&wall.traction))
    }

    /// Whether anything resists a uniform shift along an axis.
    pub fn hold(&self, component: usize) -> bool {
        self.has_rigid_solid || self.each().any(|(axis, _, wall)| wall.holds(axis, component))
    }

    /// Whether anything pins the vector down in all directions, as a substrate does.
    pub fn are_anchored(&self) -> bool {
        self.has_rigid_solid || self.each().any(|(.., wall)| wall.holds_normal && wall.holds_tangent)
    }

    /// Whether a fluid may pass through any wall.
    pub fn are_crossed(&self) -> bool {
        self.each().any(|(axis, _, wall)| !wall.holds_normal || !wall.motion[axis].is_zero())
    }
}

/// The two things that the staggered grid solves for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Medium {
    Body,
    Fluid,
}

impl Medium {
    /// The variable that stands for its whole solution, among the unknowns that depend on each other.
    pub fn unknown(self) -> Var {
        match self {
            Self::Body => Var::Displacement(0),
            Self::Fluid => Var::Pressure,
        }
    }
}

impl Model {
    /// What holds a medium, if the model has it on the staggered grid.
    pub fn supports(&self, medium: Medium) -> Option<&Supports> {
        match medium {
            Medium::Body => self.elasticity.as_ref()?.supports.as_ref(),
            Medium::Fluid => self.fluid()?.supports.as_ref(),
        }
    }

    pub fn staggered_media(&self) -> impl Iterator<Item = Medium> {
        [Medium::Body, Medium::Fluid].into_iter().filter(|&medium| self.supports(medium).is_some())
    }

    pub fn is_staggered(&self) -> bool {
        self.staggered_media().next().is_some()
    }

    /// The motions and tractions of all walls.
    pub fn formulas_of_supports(&self) -> impl Iterator<Item = &Expr> {
        self.staggered_media().flat_map(|medium| self.supports(medium)).flat_map(Supports::formulas)
    }

    /// All the user's formulas on which a medium's solve depends.
    pub fn formulas_of(&self, medium: Medium) -> Vec<Expr> {
        let of_walls = self.supports(medium).into_iter().flat_map(Supports::formulas);
        let of_body = self.elasticity.iter().flat_map(|own| own.formulas());
        let of_fluid = self.fluid().into_iter().flat_map(|own| own.force.iter().chain([&own.viscosity]));
        match medium {
            Medium::Body => of_walls.chain(of_body).cloned().collect(),
            Medium::Fluid => of_walls.chain(of_fluid).cloned().collect(),
        }
    }
}
