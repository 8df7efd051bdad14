//! The rigid motions that no support holds. A misfit never loads them, so a solve needs no labels for loose pieces. But
//! tractions must not load them either, and output leaves them out.

use super::{
    lattice::{Face, HERE, Lattice},
    operator::Material,
    passes::Passes,
    pieces::{self, PieceMeans},
    vector::Vector,
};
use crate::{
    error::Error,
    formula::{Expr, Function::*, Var},
    grid::AXIS_NAMES,
    matrix::{self, Matrix},
    model::Restraint,
    plan::{Action, Scalar, Step},
    text,
};
use std::sync::{Arc, OnceLock};

#[derive(Clone, Copy)]
enum Mode {
    Shift(usize),
    /// From the first axis towards the second.
    Turn(usize, usize),
}

impl Mode {
    /// All that a piece may have. Without a solid, the walls that hold one are known at once.
    fn all(lattice: &Lattice) -> Vec<Self> {
        let axes = || 0..lattice.dimensions();
        let turns = axes().flat_map(|second| (0..second).map(move |first| Self::Turn(first, second)));
        let may_be_free = |mode: &Self| lattice.fluid.is_some() || mode.holding(lattice).is_zero();
        axes()
            .map(Self::Shift)
            .chain(turns)
            .filter(|mode| !lattice.supports.has_rigid_solid && may_be_free(mode))
            .collect()
    }

    /// Its component along an axis, as a formula in the place. It turns about the middle of the box, and is at most about 1.
    fn along(self, lattice: &Lattice, component: usize) -> Expr {
        let longest = lattice.axes.iter().map(|axis| axis.size).fold(0.0, f64::max);
        let arm = |axis: usize| {
            (Expr::from(Var::Position(axis)) - (lattice.axes[axis].origin + 0.5 * lattice.axes[axis].size)) / longest
        };
        match self {
            Self::Shift(axis) => f64::from(axis == component).into(),
            Self::Turn(first, second) => {
                f64::from(component == second) * arm(first) - f64::from(component == first) * arm(second)
            }
        }
    }

    /// Positive in the cells that keep their piece from moving so. A piece that reaches round a periodic axis cannot turn.
    fn holding(self, lattice: &Lattice) -> Expr {
        let holds = |wall: Face, restraint: &Restraint| match self {
            Self::Shift(axis) => restraint.holds(wall.axis, axis),
            Self::Turn(first, second) => restraint.holds(wall.axis, first) || restraint.holds(wall.axis, second),
        };
        let of_walls =
            lattice.walls().map(|(wall, restraint)| lattice.by_wall(wall, f64::from(holds(wall, restraint)), 0.0));
        let turned = if let Self::Turn(first, second) = self { vec![first, second] } else { Vec::new() };
        let seams = turned.into_iter().filter(|&axis| lattice.supports.walls[axis].is_none());
        let seams = seams.map(|axis| {
            Expr::from(Var::Position(axis)).with(Less, lattice.axes[axis].origin + lattice.axes[axis].spacing())
        });
        of_walls.chain(seams).sum()
    }
}

/// For each two modes in turn, the density of their product.
fn products(modes: &[Vec<Expr>]) -> Vec<Expr> {
    (0..modes.len()).flat_map(|one| (0..=one).map(move |other| Expr::dot(&modes[one], &modes[other]))).collect()
}

/// The weights of the free modes whose sum is nearest to a vector, given the means of [`products`] and of the vector's own with each.
fn fit(products: &[f64], with_vector: &[f64], is_free: impl Fn(usize) -> bool) -> Vec<f64> {
    let count = with_vector.len();
    let product = |one: usize, other: usize| products[one.max(other) * (one.max(other) + 1) / 2 + one.min(other)];
    let gram: Matrix =
        matrix::from_fn(count, count, |one, other| f64::from(is_free(one) && is_free(other)) * product(one, other));
    let (values, vectors) = matrix::eigen(&gram);
    // A piece of one cell has no turn.
    let least = 1e-7 * values.iter().copied().fold(0.0, f64::max);
    let inverses: Vec<f64> = values.iter().map(|&value| if value > least { value.recip() } else { 0.0 }).collect();
    let inverse =
        matrix::product(&matrix::product(&vectors, &matrix::diagonal(&inverses)), &matrix::transposed(&vectors));
    inverse.iter().map(|row| row.iter().zip(with_vector).map(|(entry, own)| entry * own).sum()).collect()
}

/// Takes from each piece's displacement, which lies in the centres of the cells, the rigid motion that it is free to make.
pub(super) fn remove_motion(passes: &mut Passes, material: &Material, displacement: &Vector) {
    let lattice = &material.lattice;
    let modes = Mode::all(lattice);
    if modes.is_empty() {
        return;
    }
    let fields: Vec<Vec<Expr>> =
        modes.iter().map(|mode| (0..lattice.dimensions()).map(|axis| mode.along(lattice, axis)).collect()).collect();
    let cavities = Arc::default();
    let holding = modes.iter().map(|mode| mode.holding(lattice));
    let geometry = PieceMeans::new(passes, material, &cavities, &holding.chain(products(&fields)).collect::<Vec<_>>());
    let with_modes: Vec<Expr> = fields.iter().map(|field| Expr::dot(field, displacement.arrays())).collect();
    let with_modes = PieceMeans::new(passes, material, &cavities, &with_modes);

    let (weights, weight) = (material.stress(0), passes.plan.add_scalar("rigid_weight"));
    let spread = passes.apart(|passes| passes.assign("rigid", &[(weights, weight.into())])).0;
    let subtract = |field: &Vec<Expr>| {
        let less = displacement
            .arrays()
            .into_iter()
            .zip(field)
            .map(|(array, own)| (array, Expr::from(array) - lattice.unless_solid(HERE, own * weights)));
        passes.apart(|passes| passes.assign("rigid", &less.collect::<Vec<_>>())).0
    };
    let subtractions: Vec<Vec<Action>> = fields.iter().map(subtract).collect();
    let known = OnceLock::new();
    passes.push(Action::call(move |machine, step| {
        let shapes = match known.get() {
            Some(shapes) => shapes,
            None => geometry.take(machine, step).map(|shapes| known.get_or_init(|| shapes))?,
        };
        let count = subtractions.len();
        let of_piece = |(shape, own): (&Vec<f64>, Vec<f64>)| fit(&shape[count..], &own, |mode| shape[mode] == 0.0);
        let fits: Matrix = shapes.iter().zip(with_modes.take(machine, step)?).map(of_piece).collect();
        for (subtract, of_pieces) in subtractions.iter().zip(matrix::transposed(&fits)) {
            match geometry.divided(machine)? {
                Some(cavities) => cavities.fill(machine, weights, &of_pieces)?,
                None => {
                    machine.scalars[weight.0] = of_pieces[0];
                    machine.perform(&spread, step)?;
                }
            }
            machine.perform(subtract, step)?;
        }
        Ok(())
    }));
}

fn is_loaded(lattice: &Lattice) -> bool {
    lattice.walls().any(|wall| wall.1.traction.iter().any(|part| !part.is_zero()))
}

/// Tractions that balance still leave a small net force or moment once they are sampled, which no stress can take. This
/// spreads it over the body, as its inertia would.
pub(super) fn relieve(passes: &mut Passes, material: &Material, forces: &Vector) {
    let lattice = &material.lattice;
    let modes = Mode::all(lattice).into_iter().filter(|mode| is_loaded(lattice) && mode.holding(lattice).is_zero());
    let on_face = |mode: Mode, face: Face| {
        let is_there = lattice.fluid.map_or(1.0.into(), |fluid| lattice.mean_on(face, fluid));
        is_there.select(lattice.on(face, &mode.along(lattice, face.axis)), 0.0)
    };
    let fields: Vec<Vec<Expr>> =
        modes.map(|mode| forces.faces.iter().map(|own| on_face(mode, own.0)).collect()).collect();
    if fields.is_empty() {
        return;
    }
    let products = passes.means("rigid", &products(&fields));
    let loads =
        passes.means("net_load", &fields.iter().map(|field| Expr::dot(field, forces.arrays())).collect::<Vec<_>>());
    let weights: Vec<Scalar> =
        (0..fields.len()).map(|mode| passes.plan.add_scalar(&format!("relief_{mode}"))).collect();
    let relieved = |(index, array)| {
        (array, Expr::from(array) - Expr::dot(weights.iter().copied(), fields.iter().map(|field| &field[index])))
    };
    let relieved: Vec<_> = forces.arrays().into_iter().enumerate().map(relieved).collect();
    let known = OnceLock::new();
    passes.push(Action::call(move |machine, step| {
        let products = match known.get() {
            Some(products) => products,
            None => machine.evaluate(&products, step).map(|products| known.get_or_init(|| products))?,
        };
        let fitted = fit(products, &machine.evaluate(&loads, step)?, |_| true);
        weights.iter().zip(fitted).for_each(|(scalar, weight)| machine.scalars[scalar.0] = weight);
        Ok(())
    }));
    passes.assign("relieve", &relieved);
}

/// Refuses tractions with a net force or moment on a piece that nothing holds against it.
pub(super) fn check_loads(passes: &mut Passes, material: &Material) {
    let lattice = &material.lattice;
    let modes = Mode::all(lattice);
    if !is_loaded(lattice) || modes.is_empty() {
        return;
    }
    let over_walls = |term: &dyn Fn(Face, usize, Expr) -> Expr| -> Expr {
        let parts = lattice
            .walls()
            .flat_map(|(wall, own)| (0..lattice.dimensions()).map(move |axis| (wall, axis, &own.traction[axis])));
        let per_volume = |(wall, axis, traction): (Face, usize, &Expr)| {
            lattice.by_wall(wall, term(wall, axis, lattice.per_length(wall.axis) / material.unit * traction), 0.0)
        };
        parts.map(per_volume).sum()
    };
    let of_mode = |mode: &Mode| {
        let work = |wall: Face, axis: usize, traction: Expr| traction * lattice.on(wall, &mode.along(lattice, axis));
        let gross = |wall: Face, axis: usize, traction: Expr| {
            1e-4 * traction.apply(Abs) + work(wall, axis, traction).apply(Abs)
        };
        [mode.holding(lattice), over_walls(&work), over_walls(&gross)]
    };
    let sums = PieceMeans::new(passes, material, &Arc::default(), &modes.iter().flat_map(of_mode).collect::<Vec<_>>());
    let (times, allowed) = (pieces::times_to_check(passes, material), pieces::sampling_error(material));
    passes.push(Action::call(move |machine, step| {
        for &time in &times {
            let pieces = sums.take(machine, Step { time, ..step })?;
            let mut each = pieces.iter().flat_map(|piece| modes.iter().zip(piece.as_chunks().0));
            let Some((mode, _)) = each.find(|(_, [held, net, gross])| *held == 0.0 && net.abs() > allowed * gross) else { continue };
            let load = match *mode {
                Mode::Shift(axis) => format!("force along {}", AXIS_NAMES[axis]),
                Mode::Turn(first, second) => format!("moment about {}", AXIS_NAMES[3 - first - second]),
            };
            let whom = if pieces.len() > 1 { "a piece of the body" } else { "the body" };
            let when = if times.len() > 1 { format!(" at t = {}", text::rounded(time)) } else { String::new() };
            return Err(Error::Input(format!(
                "the walls' `traction` puts a net {load} on {whom}{when}, and no support takes it; balance it, or make a wall `fixed` or `sliding`"
            )));
        }
        Ok(())
    }));
}
