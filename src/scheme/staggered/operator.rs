//! The one operator of stress and flow: from a vector to its stresses, and from those to the forces on the faces.
//!
//! It is minus the gradient of `sum_cells (e - e0):C:(e - e0)/2 + sum_edges G (g - g0)^2/2`, with the stretches `e` and the
//! doubled shears `g`. An edge's `G` is the harmonic mean of its four cells', which is exact for layers. In it a rigid solid
//! counts as infinitely stiff, and a void as infinitely soft. A fluid has `C = 2 viscosity`, and a pressure besides.

use super::{
    lattice::{Face, HERE, HIGH, LOW, Lattice, edges_of, round_edge, turns},
    passes::Passes,
    vector::{Given, Motion, Vector},
};
use crate::{
    formula::{Expr, Function::*, solve_linear},
    matrix::{self, Matrix},
    model::{
        Medium,
        elasticity::{PAIRS, entry},
    },
    plan::{Field, Plan},
    scheme::Setting,
};

/// The compliance that stands for a void's.
const VOID: f64 = 1e30;

/// A property of the cells that edges need.
#[derive(Clone)]
enum Property {
    Uniform(f64),
    Stored(Field),
}

/// A body or a fluid on the staggered grid. Its formulas are the model's, and its stresses are in its `unit`.
#[derive(Clone)]
pub(super) struct Material {
    pub lattice: Lattice,
    pub medium: Medium,
    /// A typical shear modulus, or viscosity.
    pub unit: f64,
    /// Voigt's matrix, and the misfit and the given mean strain with doubled shears.
    pub moduli: Matrix<Expr>,
    pub misfit: [Expr; 6],
    pub mean_strain: [Expr; 6],
    /// The entries of the mean strain that follow from a mean stress, each with that stress.
    pub mean_stresses: Vec<(usize, Expr)>,
    /// Under inertia: the density, and the velocity that carries the momentum.
    pub carrier: Option<(f64, Motion)>,
    pub given: Given,
    /// For each shear, `1/G` and the misfit; and the arrays that hold any of those, with their formulas.
    shears: Vec<(usize, [Property; 2])>,
    stored: Vec<(Field, Expr)>,
    /// The array of each stress, and for a turned crystal of what the other strains add to each shear.
    stresses: Vec<(usize, Field)>,
    couplings: Vec<(usize, Field)>,
}

impl Material {
    pub fn new(plan: &mut Plan, Setting { model, .. }: Setting, medium: Medium) -> Self {
        let lattice = Lattice::new(plan, model.supports(medium).expect("it is on the staggered grid"));
        let zeros = || [0.0; 6].map(Expr::from);
        let has_outlets = medium == Medium::Fluid && lattice.supports.are_crossed() && lattice.open_ends().count() == 0;
        let outflow_factor = has_outlets.then(|| plan.add_scalar("outflow_factor"));
        let mut material = Self {
            lattice,
            medium,
            unit: 1.0,
            moduli: Vec::new(),
            misfit: zeros(),
            mean_strain: zeros(),
            mean_stresses: Vec::new(),
            carrier: None,
            given: Given { per_unit: plan.spacing.recip(), outflow_factor },
            shears: Vec::new(),
            stored: Vec::new(),
            stresses: Vec::new(),
            couplings: Vec::new(),
        };
        match (medium, &model.elasticity, model.fluid()) {
            (Medium::Body, Some(body), _) => {
                material.unit = body.reference(&model.states(0.0))[1];
                material.moduli =
                    matrix::from_fn(6, 6, |row, column| material.unit.recip() * &body.stiffness[row][column]);
                let doubled = |tensor: &[Expr; 6]| std::array::from_fn(|entry| (1 + entry / 3) as f64 * &tensor[entry]);
                material.misfit = doubled(&body.misfit);
                let is_periodic =
                    |entry: &usize| PAIRS[*entry].iter().all(|&axis| material.lattice.supports.walls[axis].is_none());
                let periodic = body.entries().into_iter().filter(is_periodic);
                match body.holds_stress {
                    true => {
                        material.mean_stresses =
                            periodic.map(|entry| (entry, material.unit.recip() * &body.load[entry])).collect()
                    }
                    false => material.mean_strain = doubled(&body.load),
                }
            }
            (_, _, fluid) => {
                let [least, greatest] = model.viscosities();
                material.unit = least.sqrt() * greatest.sqrt();
                let viscosity = material.unit.recip() * &fluid.expect("the model has a fluid").viscosity;
                material.moduli = matrix::diagonal(&[2.0, 2.0, 2.0, 1.0, 1.0, 1.0].map(|factor| factor * &viscosity));
            }
        }
        material.add_arrays(plan);
        material
    }

    fn add_arrays(&mut self, plan: &mut Plan) {
        let entries: Vec<usize> = (0..6).filter(|&entry| PAIRS[entry][1] < self.lattice.dimensions()).collect();
        let shears = || entries.iter().copied().filter(|&entry| entry >= 3);
        let is_coupled =
            |shear: usize| entries.iter().any(|&other| other != shear && !self.moduli[shear][other].is_zero());
        let mut array = |what: &str, entry: usize| (entry, plan.shared_field(&self.name(&format!("{what}_{entry}"))));
        let stresses = entries.iter().map(|&entry| array("stress", entry)).collect();
        let couplings = shears().filter(|&shear| is_coupled(shear)).map(|shear| array("coupling", shear)).collect();
        (self.stresses, self.couplings) = (stresses, couplings);

        let in_solid = if self.lattice.supports.has_rigid_solid { 0.0 } else { VOID };
        for shear in shears() {
            let compliance = 1.0 / &self.moduli[shear][shear];
            let compliance = self.lattice.fluid.map_or(1.0.into(), Expr::from).select(compliance, in_solid);
            let misfit = self.lattice.unless_solid(HERE, self.misfit[shear].clone());
            let properties = [compliance, misfit].map(|formula| self.property(plan, formula));
            self.shears.push((shear, properties));
        }
    }

    fn property(&mut self, plan: &mut Plan, formula: Expr) -> Property {
        if let Some(number) = formula.number() {
            return Property::Uniform(number);
        }
        let known = self.stored.iter().find(|known| known.1 == formula).map(|known| known.0);
        Property::Stored(known.unwrap_or_else(|| {
            let array = plan.shared_field(&self.name(&format!("property_{}", self.stored.len())));
            self.stored.push_mut((array, formula)).0
        }))
    }

    /// The name of one of its arrays or scalars. Checkpoints store some.
    pub fn name(&self, what: &str) -> String {
        format!("{}_{what}", if self.medium == Medium::Body { "body" } else { "fluid" })
    }

    /// The vector of this name. A fluid's has a pressure if it is `whole`.
    pub fn vector(&self, plan: &mut Plan, name: &str, is_whole: bool) -> Vector {
        let is_fluid = self.medium == Medium::Fluid;
        let high = (0..self.lattice.dimensions()).map(|axis| Face { axis, side: HIGH });
        let low = self.lattice.open_ends().filter(|face| is_fluid && face.side == LOW);
        let named = |what: String| self.name(&format!("{name}_{what}"));
        let array = |face: Face| (face, plan.shared_field(&named(format!("{}{}", ["end_", ""][face.side], face.axis))));
        Vector {
            faces: high.chain(low).map(array).collect(),
            pressure: (is_fluid && is_whole).then(|| plan.shared_field(&named("pressure".into()))),
            means: self
                .mean_stresses
                .iter()
                .map(|own| (own.0, plan.add_scalar(&named(format!("mean_{}", own.0)))))
                .collect(),
        }
    }

    /// A vector as a whole solution.
    pub fn whole(&self, vector: &Vector) -> Motion {
        Motion { given: Some(self.given.clone()), ..Motion::correction(vector) }
    }

    /// The entries of the stress, each with its array.
    pub fn stresses(&self) -> &[(usize, Field)] {
        &self.stresses
    }

    pub fn stress(&self, entry: usize) -> Field {
        self.stresses.iter().find(|own| own.0 == entry).expect("the stress has this entry").1
    }

    /// Whether stretches and shears act on each other, as in a turned crystal.
    pub fn is_turned(&self) -> bool {
        !self.couplings.is_empty()
    }

    /// Stores what the edges need of the cells. Returns the material for all that follows, whose moduli come from those
    /// arrays where they are multiples of a shear modulus.
    pub fn prepared(&self, passes: &mut Passes) -> Self {
        passes.assign("moduli", &self.stored);
        let stored = |modulus: &Expr| {
            let (scale, shape) = modulus.split_scale();
            self.shears.iter().find_map(|(shear, [compliance, _])| {
                match (compliance, self.moduli[*shear][*shear].split_scale()) {
                    (&Property::Stored(array), (own, like)) if modulus.number().is_none() && like == shape => {
                        Some(scale / own * (1.0 / Expr::from(array)))
                    }
                    _ => None,
                }
            })
        };
        let moduli = matrix::from_fn(6, 6, |row, column| {
            stored(&self.moduli[row][column]).unwrap_or(self.moduli[row][column].clone())
        });
        Self { moduli, ..self.clone() }
    }

    /// Stores each shear's stress under its own strain alone.
    pub fn store_shears(&self, passes: &mut Passes, motion: &Motion) {
        passes.assign("shears", &self.shear_stresses(motion, false));
    }

    /// Stores all stresses, for [`Self::force`].
    pub fn store_stresses(&self, passes: &mut Passes, motion: &Motion) {
        if self.is_turned() {
            self.store_shears(passes, motion);
        }
        let strains = self.elastic_strains(motion);
        let in_cell = |formula: Expr| self.lattice.unless_solid(HERE, formula);
        let normal = |axis: usize| {
            let speed = |(density, carrier): &(f64, Motion)| *density * carrier.in_centre(&self.lattice, axis).pow(2.0);
            let momentum = self.carrier.as_ref().map_or(0.0.into(), speed);
            let stress = Expr::dot(&self.moduli[axis], &strains) - motion.pressure() - motion.if_whole(&momentum);
            (self.stress(axis), in_cell(stress))
        };
        let coupling = |&(shear, array): &(usize, Field)| {
            let others =
                (0..6).filter(|&other| other != shear).map(|other| &self.moduli[shear][other] * &strains[other]);
            (array, in_cell(others.sum::<Expr>() / &self.moduli[shear][shear]))
        };
        let mut assigns: Vec<_> =
            (0..self.lattice.dimensions()).map(normal).chain(self.couplings.iter().map(coupling)).collect();
        if self.is_turned() {
            passes.assign("stretches", &std::mem::take(&mut assigns));
        }
        assigns.extend(self.shear_stresses(motion, true));
        passes.assign("stresses", &assigns);
    }

    fn shear_stresses(&self, motion: &Motion, is_total: bool) -> Vec<(Field, Expr)> {
        let on_high_edge =
            |shear: usize| self.on_edge(motion, PAIRS[shear].map(|axis| Face { axis, side: HIGH }), is_total);
        self.shears.iter().map(|shear| (self.stress(shear.0), on_high_edge(shear.0))).collect()
    }

    pub fn mean_strain_of(&self, motion: &Motion, entry: usize) -> Expr {
        let unknown = motion.vector.means.iter().find(|own| own.0 == entry);
        unknown.map_or_else(|| motion.if_whole(&self.mean_strain[entry]), |own| own.1.into())
    }

    /// A cell's strains less its misfit. A turned crystal needs [`Self::store_shears`] first; in any other, the shears are left out.
    pub fn elastic_strains(&self, motion: &Motion) -> [Expr; 6] {
        let lattice = &self.lattice;
        let mut strains: [Expr; 6] = std::array::from_fn(|entry| match entry {
            _ if entry < lattice.dimensions() => {
                let stretch = lattice.difference(entry, |face| motion.on_face(lattice, face, HERE));
                stretch + self.mean_strain_of(motion, entry) - motion.if_whole(&self.misfit[entry])
            }
            2 => -motion.if_whole(&self.misfit[entry]),
            _ if self.couplings.iter().any(|own| own.0 == entry) => self.mean_shear(motion, entry, 1.0),
            _ => 0.0.into(),
        });

        // The face on a free low wall is in no array. It enters only its cell's stretch, which is thus what balances that face.
        let free: Vec<Face> =
            lattice.open_ends().filter(|face| face.side == LOW && self.medium == Medium::Body).collect();
        let row = |&face: &Face| {
            let balanced = -self.load_on(motion, face) / lattice.per_length(face.axis);
            let lacking = balanced - Expr::dot(&self.moduli[face.axis], &strains);
            let moduli = free
                .iter()
                .map(|&other| lattice.by_wall(face, &self.moduli[face.axis][other.axis], f64::from(other == face)));
            moduli.chain([lattice.by_wall(face, lacking, 0.0)]).collect()
        };
        for (face, change) in free.iter().zip(solve_linear(free.iter().map(row).collect())) {
            strains[face.axis] = &strains[face.axis] + change;
        }
        strains
    }

    /// The mean of a `power` of the shear that a cell takes under the stress of each of its edges, after [`Self::store_shears`].
    pub fn mean_shear(&self, motion: &Motion, shear: usize, power: f64) -> Expr {
        let sum: Expr = edges_of(shear).map(|edge| self.stored_on_edge(motion, edge, false).pow(power)).sum();
        0.25 * sum / self.moduli[shear][shear].pow(power)
    }

    /// The modulus and the elastic shear on the edge where two faces meet. If it `is_total`, that includes what a turned
    /// crystal's other strains add.
    fn shear_on(&self, motion: &Motion, edge @ [one, other]: [Face; 2], is_total: bool) -> [Expr; 2] {
        let lattice = &self.lattice;
        let shear = entry(one.axis, other.axis);
        let [compliance, misfit] = &self.shears.iter().find(|own| own.0 == shear).expect("it is a shear").1;
        let round = |property: &Property| match *property {
            Property::Uniform(number) => [number; 4].map(Expr::from),
            Property::Stored(array) => round_edge(edge).map(|offset| lattice.near(array, offset)),
        };
        let mean = |property: &Property| 0.25 * round(property).into_iter().sum::<Expr>();
        let slopes =
            turns(edge).map(|pair| pair[1].sign() * lattice.per_length(pair[1].axis) * motion.rise(lattice, pair));
        let coupling = self.couplings.iter().find(|own| own.0 == shear && is_total);
        let strain = slopes.into_iter().sum::<Expr>() + self.mean_strain_of(motion, shear)
            - motion.if_whole(&mean(misfit))
            + coupling.map_or(0.0.into(), |own| mean(&Property::Stored(own.1)));
        [self.edge_modulus(round(compliance)), strain]
    }

    /// The shear stress on an edge.
    fn on_edge(&self, motion: &Motion, edge: [Face; 2], is_total: bool) -> Expr {
        let lattice = &self.lattice;
        let [modulus, strain] = self.shear_on(motion, edge, is_total);
        let mut stress = modulus * strain;
        if let Some((density, carrier)) = self.carrier.as_ref().filter(|_| motion.given.is_some()) {
            let [first, second] =
                turns(edge).map(|pair| carrier.on_face(lattice, pair[0], HERE) + 0.5 * carrier.rise(lattice, pair));
            stress = stress - *density * first * second;
        }
        turns(edge).into_iter().fold(stress, |stress, pair| self.unless_slipping(motion, pair, stress))
    }

    /// The density of `z.Az` for a correction, which is twice its energy. It needs no stress to be stored, but for a turned crystal.
    pub fn curvature(&self, passes: &mut Passes, correction: &Motion) -> Expr {
        let lattice = &self.lattice;
        if self.is_turned() {
            self.store_shears(passes, correction);
        }
        let strains = self.elastic_strains(correction);
        let of_row = |row: usize| {
            let columns = (0..6).filter(|&column| row < 3 || column != row);
            &strains[row] * columns.map(|column| &self.moduli[row][column] * &strains[column]).sum::<Expr>()
        };
        // A cell counts the edges that it stores, and those on low walls. An edge on a wall stands for half a cell.
        let is_counted = |face: &Face| face.side == HIGH || lattice.wall(*face).is_some_and(|wall| wall.holds_tangent);
        let of_edge = |edge: [Face; 2]| {
            let [modulus, strain] = self.shear_on(correction, edge, false);
            edge.into_iter().fold(modulus * strain.pow(2.0), |energy, face| match lattice.wall(face) {
                Some(wall) => lattice.by_wall(face, 0.5 * f64::from(wall.holds_tangent), face.side as f64) * energy,
                None => energy,
            })
        };
        let edges = self.shears.iter().flat_map(|shear| edges_of(shear.0)).filter(|edge| edge.iter().all(is_counted));
        lattice.unless_solid(HERE, (0..6).map(of_row).sum()) + edges.map(of_edge).sum::<Expr>()
    }

    /// The modulus of an edge, given the compliances of its cells.
    fn edge_modulus(&self, compliances: [Expr; 4]) -> Expr {
        let sum: Expr = compliances.iter().cloned().sum();
        match (self.lattice.fluid, self.medium) {
            (None, _) => 4.0 / sum,
            // The drag of a staircase is nearer that of its slope if a corner adds nothing to the viscosity.
            (_, Medium::Fluid) => {
                let count: Expr = compliances.iter().map(|own| own.select(1.0, 0.0)).sum();
                sum.select(count.with(Equal, 3.0).select(3.0, 4.0) / &sum, 0.0)
            }
            _ if self.lattice.supports.has_rigid_solid => sum.select(4.0 / &sum, 0.0),
            _ => sum.with(Less, 0.5 * VOID).select(4.0 / sum, 0.0),
        }
    }

    /// The stress on an edge; but if that lies on a `wall` that does not hold the component `along` it, the wall's own.
    fn unless_slipping(&self, motion: &Motion, [wall, along]: [Face; 2], stress: Expr) -> Expr {
        match self.lattice.wall(wall).filter(|own| !own.holds_tangent) {
            Some(_) => self.lattice.by_wall(wall, self.wall_shear(motion, [wall, along]), stress),
            None => stress,
        }
    }

    /// The shear stress that a wall has on its edge with the face `along` it.
    pub fn wall_shear(&self, motion: &Motion, [wall, along]: [Face; 2]) -> Expr {
        let traction = self.lattice.on(along, &self.traction(motion, wall, along.axis));
        wall.sign() * self.lattice.unless_solid(along.beyond(HERE), traction)
    }

    /// One component of the force per area on the wall at the side of a face.
    fn traction(&self, motion: &Motion, wall: Face, component: usize) -> Expr {
        let traction = self.lattice.wall(wall).map_or(0.0.into(), |own| self.unit.recip() * &own.traction[component]);
        self.lattice.unless_solid(HERE, motion.if_whole(&traction))
    }

    /// As [`Self::on_edge`], from the arrays. The edges on low walls are in none.
    fn stored_on_edge(&self, motion: &Motion, edge @ [one, other]: [Face; 2], is_total: bool) -> Expr {
        let mut stress = self.lattice.near(self.stress(entry(one.axis, other.axis)), one.owner(other.owner(HERE)));
        let is_held = |face: &Face| face.side == LOW && self.lattice.wall(*face).is_some_and(|wall| wall.holds_tangent);
        for wall in edge.into_iter().filter(is_held) {
            stress = self.lattice.by_wall(wall, self.on_edge(motion, edge, is_total), stress);
        }
        let on_low_walls = turns(edge).into_iter().filter(|pair| pair[0].side == LOW);
        on_low_walls.fold(stress, |stress, pair| self.unless_slipping(motion, pair, stress))
    }

    /// The force that a free wall's traction puts on its own face, per cell's volume. Shear that varies along the wall adds to it.
    pub fn load_on(&self, motion: &Motion, wall: Face) -> Expr {
        let pull = self.pull(motion, wall, |across| self.wall_shear(motion, [wall, across]));
        self.lattice.per_length(wall.axis) * self.traction(motion, wall, wall.axis) + 0.5 * pull
    }

    /// The force per volume on a face from the `shears` on its edges.
    fn pull(&self, motion: &Motion, face: Face, shears: impl Fn(Face) -> Expr) -> Expr {
        let is_loaded =
            |wall: Face| self.lattice.wall(wall).is_some_and(|own| own.traction.iter().any(|part| !part.is_zero()));
        let on_edge = |across: Face| {
            let stress = shears(across);
            // In a corner, each component feels the traction of the wall that it runs along.
            if is_loaded(face) || is_loaded(across) {
                self.unless_slipping(motion, [across, face], stress)
            } else {
                stress
            }
        };
        (0..self.lattice.dimensions())
            .filter(|&axis| axis != face.axis)
            .map(|axis| self.lattice.difference(axis, on_edge))
            .sum()
    }

    /// The force on a face, per cell's volume, after [`Self::store_stresses`]. It is only meant where the face is an unknown.
    pub fn force(&self, motion: &Motion, face: Face) -> Expr {
        let lattice = &self.lattice;
        let own = self.stress(face.axis);
        let mut beyond = lattice.near(own, face.beyond(HERE));
        if lattice.open_ends().any(|open| open == face) {
            let speed = |(density, carrier): &(f64, Motion)| *density * carrier.on_face(lattice, face, HERE).pow(2.0);
            let momentum = motion.if_whole(&self.carrier.as_ref().map_or(0.0.into(), speed));
            beyond = lattice.by_wall(face, face.sign() * self.traction(motion, face, face.axis) - momentum, beyond);
        }
        let pull = self.pull(motion, face, |across| self.stored_on_edge(motion, [face, across], true));
        face.sign() * lattice.per_length(face.axis) * (beyond - own) + lattice.volume_of(face) * pull
    }
}
