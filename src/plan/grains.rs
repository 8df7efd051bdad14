//! A polycrystal, as the back ends hold it: six words for each cell, and a table of its grains.

use super::{Field, Plan};
use spinodal_kernels::grains::{FRACTION_BITS, SLOTS, Symmetry, hash};

/// What all the passes over a polycrystal share. Lengths are in cells.
#[derive(Debug)]
pub(crate) struct GrainRules {
    /// For each index: the grain's quaternion `w, x, y, z`, and its stored energy. Index 0 is the solid.
    pub roster: Vec<[f32; 5]>,
    pub width: f64,
    /// Set if the boundaries' law depends on the disorientation.
    pub symmetry: Option<Symmetry>,
    pub is_driven: bool,
    /// The most entries that a census may use for pairs; at least one for each grain.
    pub room_for_pairs: usize,
}

/// A pass over a polycrystal's `slots`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct GrainWalk {
    pub slots: [Field; SLOTS],
    pub work: GrainWork,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum GrainWork {
    /// Gives each cell wholly to the grain whose index this field holds.
    Start(Field),
    /// Writes the index of each cell's leading grain to this field.
    Lead(Field),
    /// Takes a step, into these slots. The pass's stage turns the cosine of half a disorientation into the boundary's
    /// energy, and its mobility times the step.
    Advance([Field; SLOTS]),
    /// Reduces what such a step would meet: the sum counts the cells that lack slots, the density is the energy, the
    /// minimum is that of the stage's outputs, and the maximum is the step over its limit.
    Measure,
    /// Stamps a nucleus of this radius. The pass's stage gives its middle cell, and then its index.
    Stamp(f64),
    /// See [`super::Backend::census`].
    Count,
}

impl GrainWalk {
    pub fn reads(self) -> Vec<Field> {
        match self.work {
            GrainWork::Start(leaders) => vec![leaders],
            GrainWork::Advance(_) | GrainWork::Measure => self.slots.into(),
            _ => vec![self.slots[0]],
        }
    }

    pub fn writes(self) -> Vec<Field> {
        match self.work {
            GrainWork::Start(_) | GrainWork::Stamp(_) => vec![self.slots[0]],
            GrainWork::Lead(leaders) => vec![leaders],
            GrainWork::Advance(next) => next.into(),
            GrainWork::Measure | GrainWork::Count => Vec::new(),
        }
    }

    /// The fields whose neighbouring cells it reads.
    pub fn reached(self) -> Vec<Field> {
        let reaches = matches!(self.work, GrainWork::Advance(_) | GrainWork::Measure | GrainWork::Count);
        if reaches { self.reads() } else { Vec::new() }
    }
}

impl Plan {
    pub fn grain_rules(&self) -> &GrainRules {
        self.grains.as_ref().expect("a plan with passes over grains has their rules")
    }

    /// The number of axes of the whole grid that have more than one cell.
    pub fn dimensions(&self) -> usize {
        self.whole_axes().iter().filter(|axis| axis.cells > 1).count()
    }

    /// The cells from the middle of a ball to its edge, along each stored axis.
    pub fn reaches_of_ball(&self, radius: f64) -> [usize; 3] {
        self.whole_axes().map(|axis| (radius as usize).min(axis.cells - 1))
    }
}

/// Which grains lead which cells.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Census {
    /// For each index: the number of cells that the grain leads. That of the solid is left at 0.
    pub cells: Vec<u64>,
    /// The grains that lead cells on either side of some face, the lesser first. The pairs are sorted and distinct.
    pub pairs: Vec<[u32; 2]>,
}

impl Census {
    /// Entries of the hash table for each grain. A grain of a Voronoi structure in 3D brings about eight pairs.
    pub const ROOM_PER_GRAIN: usize = 16;

    /// The census of two parts of a grid together.
    pub fn merge(mut self, other: Self) -> Self {
        self.cells.resize(self.cells.len().max(other.cells.len()), 0);
        self.cells.iter_mut().zip(other.cells).for_each(|(all, more)| *all += more);
        self.pairs.extend(other.pairs);
        self.pairs.sort();
        self.pairs.dedup();
        self
    }

    /// The pairs in the hash table of `shaders/grains/census.wgsl`.
    pub fn pairs_in(table: &[u32]) -> Vec<[u32; 2]> {
        let room = table.len();
        let pair = |(place, &entry): (usize, &u32)| {
            let (greater, probe) = (entry >> FRACTION_BITS, entry as usize % (1 << FRACTION_BITS));
            [((place + 2 * room - probe - hash(greater) as usize % room) % room) as u32, greater]
        };
        table.iter().enumerate().filter(|(_, entry)| **entry != 0).map(pair).collect()
    }

    /// The number of neighbours of each index.
    pub fn neighbours(&self) -> Vec<u32> {
        let mut counts = vec![0; self.cells.len()];
        self.pairs.iter().flatten().for_each(|&grain| counts[grain as usize] += 1);
        counts
    }
}
