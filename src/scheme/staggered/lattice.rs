//! Where things lie on the staggered grid. Axes are the user's, and lengths are in units of `h`.
//!
//! A vector's component lies on the faces across its axis, and each cell stores that of its high face. Shears lie on edges,
//! and each cell stores those where its high faces meet. All arrays are mirrored at walls, and formulas choose what holds there.

use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary},
    model::{Restraint, Supports, elasticity::PAIRS},
    plan::{Field, Plan},
    scheme::faces,
};

pub(super) const LOW: usize = 0;
pub(super) const HIGH: usize = 1;
pub(super) const SIDES: [usize; 2] = [LOW, HIGH];

/// The way from a cell to another, in cells along each axis.
pub(super) type Offset = [i8; 3];
pub(super) const HERE: Offset = [0; 3];

/// One of a cell's faces.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Face {
    pub axis: usize,
    pub side: usize,
}

impl Face {
    pub fn both(axis: usize) -> [Self; 2] {
        SIDES.map(|side| Self { axis, side })
    }

    /// The direction of its outward normal.
    pub fn sign(self) -> f64 {
        [-1.0, 1.0][self.side]
    }

    /// The cell across this face of the cell at an offset.
    pub fn beyond(self, mut offset: Offset) -> Offset {
        offset[self.axis] += [-1, 1][self.side];
        offset
    }

    /// The cell that stores this face of the cell at an offset.
    pub fn owner(self, offset: Offset) -> Offset {
        if self.side == LOW { self.beyond(offset) } else { offset }
    }
}

/// A cell's four edges that have the shear with this number of Voigt's. An edge is where two faces meet.
pub(super) fn edges_of(shear: usize) -> impl Iterator<Item = [Face; 2]> {
    let [firsts, seconds] = PAIRS[shear].map(Face::both);
    firsts.into_iter().flat_map(move |first| seconds.map(|second| [first, second]))
}

/// An edge's two faces, in both orders.
pub(super) fn turns([one, other]: [Face; 2]) -> [[Face; 2]; 2] {
    [[one, other], [other, one]]
}

/// The four cells round the edge where two faces meet.
pub(super) fn round_edge([one, other]: [Face; 2]) -> [Offset; 4] {
    [HERE, one.beyond(HERE), other.beyond(HERE), one.beyond(other.beyond(HERE))]
}

#[derive(Clone)]
pub(super) struct Lattice {
    pub axes: Vec<Axis>,
    pub supports: Supports,
    /// The mask of the cells that take part, if there is a solid.
    pub fluid: Option<Field>,
    spacing: f64,
    order: [usize; 3],
    /// For each axis and side: 1 in the cells beside the wall, and else 0.
    at_walls: Vec<[Expr; 2]>,
}

impl Lattice {
    pub fn new(plan: &mut Plan, supports: &Supports) -> Self {
        let stored: Vec<usize> = (0..supports.walls.len()).map(|axis| plan.stored_axis(axis)).collect();
        Self {
            axes: stored.iter().map(|&axis| plan.axes[axis]).collect(),
            at_walls: stored.iter().map(|&axis| [-1, 1].map(|side| faces::at_wall(plan, axis, side))).collect(),
            supports: supports.clone(),
            fluid: plan.fluid,
            spacing: plan.spacing,
            order: plan.order,
        }
    }

    pub fn dimensions(&self) -> usize {
        self.axes.len()
    }

    /// One over a cell's width along an axis.
    pub fn per_length(&self, axis: usize) -> f64 {
        self.spacing / self.axes[axis].spacing()
    }

    /// The longest side of the box.
    pub fn longest(&self) -> f64 {
        self.axes.iter().map(|axis| axis.size / self.spacing).fold(0.0, f64::max)
    }

    pub fn near(&self, field: Field, offset: Offset) -> Expr {
        if offset == HERE { field.into() } else { Var::Near(field.0, self.order.map(|axis| offset[axis])).into() }
    }

    /// The mean of an array over the two cells of a face.
    pub fn mean_on(&self, face: Face, field: Field) -> Expr {
        0.5 * (self.near(field, face.beyond(HERE)) + field)
    }

    /// The wall that lies on the side of a face, unless the axis is periodic.
    pub fn wall(&self, face: Face) -> Option<&Restraint> {
        self.supports.walls[face.axis].as_ref().map(|walls| &walls[face.side])
    }

    /// Each wall, as the face of the cells beside it.
    pub fn walls(&self) -> impl Iterator<Item = (Face, &Restraint)> {
        self.supports.each().map(|(axis, side, wall)| (Face { axis, side }, wall))
    }

    /// The faces on walls that do not hold the normal component.
    pub fn open_ends(&self) -> impl Iterator<Item = Face> {
        self.walls().filter(|wall| !wall.1.holds_normal).map(|wall| wall.0)
    }

    /// `on_wall` where a face lies on a wall, and else `inside`.
    pub fn by_wall(&self, face: Face, on_wall: impl Into<Expr>, inside: impl Into<Expr>) -> Expr {
        let [on_wall, inside] = [on_wall.into(), inside.into()];
        let are_alike = on_wall.number().is_some() && on_wall.number() == inside.number();
        if are_alike { inside } else { self.at_walls[face.axis][face.side].select(on_wall, inside) }
    }

    /// The share of a cell's volume that a face stands for.
    pub fn volume_of(&self, face: Face) -> Expr {
        let is_open = self.wall(face).is_some_and(|wall| !wall.holds_normal);
        if is_open { self.by_wall(face, 0.5, 1.0) } else { 1.0.into() }
    }

    /// A formula, or 0 if the cell at an offset is solid.
    pub fn unless_solid(&self, offset: Offset, formula: Expr) -> Expr {
        match self.fluid {
            Some(fluid) if !formula.is_zero() => self.near(fluid, offset).select(formula, 0.0),
            _ => formula,
        }
    }

    /// A formula on a face whose value is an unknown, and else 0. Of the low faces, only those on a wall count.
    pub fn if_unknown(&self, face: Face, formula: Expr) -> Expr {
        let formula = match self.supports.has_rigid_solid {
            true => self.unless_solid(HERE, self.unless_solid(face.beyond(HERE), formula)),
            false => formula,
        };
        self.unless_held(face, formula)
    }

    /// As [`Self::if_unknown`], but blind to a solid, so that it reads no neighbour.
    pub fn unless_held(&self, face: Face, formula: Expr) -> Expr {
        match (face.side, self.wall(face)) {
            (LOW, _) => self.by_wall(face, formula, 0.0),
            (_, Some(wall)) if wall.holds_normal => self.by_wall(face, 0.0, formula),
            _ => formula,
        }
    }

    /// A formula in the place, taken at some `shift` in cells from a cell's centre.
    pub fn shifted(&self, formula: &Expr, shift: [f64; 3]) -> Expr {
        formula.substitute(|var| match var {
            Var::Position(axis) if shift[axis] != 0.0 => {
                Some(Expr::from(var) + shift[axis] * self.axes[axis].spacing())
            }
            _ => None,
        })
    }

    /// A formula in the place, taken in the middle of a face.
    pub fn on(&self, face: Face, formula: &Expr) -> Expr {
        self.shifted(formula, face.beyond(HERE).map(|cells| 0.5 * f64::from(cells)))
    }

    /// The divergence of a vector with these components on the faces.
    pub fn divergence(&self, component: impl Fn(Face) -> Expr) -> Expr {
        (0..self.dimensions()).map(|axis| self.difference(axis, &component)).sum()
    }

    /// The derivative along an axis of what has these values on the faces across it.
    pub fn difference(&self, axis: usize, value: impl Fn(Face) -> Expr) -> Expr {
        let [low, high] = Face::both(axis).map(value);
        self.per_length(axis) * (high - low)
    }

    /// The derivative across a face of a potential in the cells. That is 0 on open ends, and mirrored at other walls.
    pub fn slope(&self, face: Face, potential: Field) -> Expr {
        let mut rise = self.near(potential, face.beyond(HERE)) - potential;
        if self.open_ends().any(|open| open == face) {
            rise = self.by_wall(face, -2.0 * Expr::from(potential), rise);
        }
        face.sign() * self.per_length(face.axis) * rise
    }

    /// The boundaries, along the stored axes, of an array that is 0 on the walls that `fix` it.
    pub fn boundaries(&self, fix: impl Fn(usize, &Restraint) -> bool) -> [Boundary; 3] {
        self.order.map(|axis| match self.supports.walls.get(axis) {
            Some(Some(walls)) => Boundary::fixed_on(walls.each_ref().map(|wall| fix(axis, wall))),
            _ => Boundary::Periodic,
        })
    }
}
