//! The unknowns of a solve on the staggered grid: as arrays, and as formulas on the faces.

use super::lattice::{Face, HERE, HIGH, LOW, Lattice, Offset};
use crate::{
    formula::Expr,
    plan::{Field, Scalar},
};

/// A displacement in units of `h`, a velocity in `h` per time, or the forces on either.
#[derive(Clone)]
pub(super) struct Vector {
    /// An array for the high faces along each axis, which is 0 where a wall or a solid holds them. Then one for each open
    /// end at the low side, whose faces no cell would store otherwise.
    pub faces: Vec<(Face, Field)>,
    pub pressure: Option<Field>,
    /// The entries of the mean strain that are unknown, with shears doubled.
    pub means: Vec<(usize, Scalar)>,
}

impl Vector {
    pub fn array(&self, face: Face) -> Option<Field> {
        self.faces.iter().find(|own| own.0 == face).map(|own| own.1)
    }

    pub fn arrays(&self) -> Vec<Field> {
        self.faces.iter().map(|own| own.1).chain(self.pressure).collect()
    }

    pub fn high(&self, axis: usize) -> Field {
        self.faces[axis].1
    }
}

/// A vector as the operator sees it.
#[derive(Clone)]
pub(super) struct Motion {
    pub vector: Vector,
    /// If it is a prediction: the share by which it lies towards another vector, and that vector.
    pub towards: Option<(Expr, Vector)>,
    /// The given motion of each wall, if it is a whole solution. Otherwise it is a correction, which has no misfit or loads.
    pub given: Option<Given>,
}

/// How the walls' motions enter a vector.
#[derive(Clone)]
pub(super) struct Given {
    /// What turns them into its unit.
    pub per_unit: f64,
    /// A further factor for fluid that leaves, with which it equals the fluid that enters.
    pub outflow_factor: Option<Scalar>,
}

impl Motion {
    pub fn correction(vector: &Vector) -> Self {
        Self { vector: vector.clone(), towards: None, given: None }
    }

    /// A formula for a part of a whole solution, and 0 for a correction.
    pub fn if_whole(&self, formula: &Expr) -> Expr {
        f64::from(self.given.is_some()) * formula
    }

    /// Something that is linear in a vector's arrays.
    fn combined(&self, part: impl Fn(&Vector) -> Expr) -> Expr {
        let own = part(&self.vector);
        self.towards.as_ref().map_or(own.clone(), |(share, other)| share * (part(other) - &own) + &own)
    }

    pub fn pressure(&self) -> Expr {
        self.combined(|vector| vector.pressure.map_or(0.0.into(), Expr::from))
    }

    /// The component on a face of the cell at an `offset` along the other axes. On a free low wall it is that of the
    /// cell's high face, and the operator makes up the difference.
    pub fn on_face(&self, lattice: &Lattice, face: Face, offset: Offset) -> Expr {
        let inside = self.combined(|vector| lattice.near(vector.high(face.axis), face.owner(offset)));
        match lattice.wall(face) {
            Some(wall) if wall.holds_normal => {
                let given = lattice.shifted(&self.on_wall(lattice, face, face.axis), offset.map(f64::from));
                let given = lattice.unless_solid(offset, given);
                if face.side == HIGH && given.is_zero() { inside } else { lattice.by_wall(face, given, inside) }
            }
            _ if face.side == LOW && self.vector.array(face).is_some() => {
                let open = |vector: &Vector| lattice.near(vector.array(face).expect("they are alike"), offset);
                lattice.by_wall(face, self.combined(open), inside)
            }
            _ => inside,
        }
    }

    /// The component that the wall on the side of a face gives.
    pub fn on_wall(&self, lattice: &Lattice, face: Face, component: usize) -> Expr {
        let Some((given, wall)) = self.given.as_ref().zip(lattice.wall(face)) else { return 0.0.into() };
        let motion = given.per_unit * &wall.motion[component];
        match given.outflow_factor.filter(|_| component == face.axis && !motion.is_zero()) {
            Some(factor) => {
                let leaves = Expr::from(0.0).with(crate::formula::Function::Less, face.sign() * &motion);
                leaves.select(&motion * factor, motion)
            }
            None => motion,
        }
    }

    /// What the component on the face `own` rises by, to the cell `across` another face. Beyond a wall that
    /// holds the component lies a ghost.
    pub fn rise(&self, lattice: &Lattice, [own, across]: [Face; 2]) -> Expr {
        let here = self.on_face(lattice, own, HERE);
        let inside = self.on_face(lattice, own, across.beyond(HERE)) - &here;
        match lattice.wall(across).filter(|wall| wall.holds_tangent) {
            Some(_) => {
                let on_wall = lattice.on(own, &self.on_wall(lattice, across, own.axis));
                lattice.by_wall(across, 2.0 * (on_wall - here), inside)
            }
            None => inside,
        }
    }

    pub fn in_centre(&self, lattice: &Lattice, axis: usize) -> Expr {
        0.5 * Face::both(axis).map(|face| self.on_face(lattice, face, HERE)).into_iter().sum::<Expr>()
    }

    pub fn divergence(&self, lattice: &Lattice) -> Expr {
        lattice.divergence(|face| self.on_face(lattice, face, HERE))
    }
}
