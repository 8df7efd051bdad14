//! The grains of a polycrystal. Users know a grain by its *number*, and the back ends by its *index*.

use super::{Orientation, Symmetry};

/// An index has 22 bits, and 0 stands for the solid.
pub(crate) const MOST_GRAINS: usize = (1 << 22) - 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grain {
    pub number: i32,
    pub orientation: Orientation,
    /// Per volume.
    pub stored_energy: f64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Roster {
    pub symmetry: Symmetry,
    /// By index, and so in the order of their numbers: the solid, the grains of the start, and any nuclei to come.
    pub grains: Vec<Grain>,
    /// The value by which the start names each of its grains, from index 1 on.
    pub labels: Vec<f64>,
    /// What may be amiss with the start, as warnings.
    pub doubts: Vec<String>,
}

impl Roster {
    /// A roster with only the solid.
    pub fn empty(symmetry: Symmetry) -> Self {
        let solid = Grain { number: -1, orientation: Orientation::IDENTITY, stored_energy: 0.0 };
        Self { symmetry, grains: vec![solid], labels: Vec::new(), doubts: Vec::new() }
    }

    /// The grains of the start, from index 1 on.
    pub fn first_grains(&self) -> &[Grain] {
        &self.grains[1..=self.labels.len()]
    }

    pub fn first_nucleus(&self) -> usize {
        self.labels.len() + 1
    }

    pub fn largest_number(&self) -> i32 {
        self.grains[self.grains.len() - 1].number
    }

    /// The number of the grain whose index a field holds.
    pub fn number_at(&self, index: f64) -> i32 {
        self.grains[index as usize].number
    }

    pub fn index_of(&self, number: f64) -> Option<usize> {
        self.grains.binary_search_by(|grain| f64::from(grain.number).total_cmp(&(number + 0.0))).ok()
    }

    /// The disorientation between the grains with these indices, in degrees.
    pub fn disorientation(&self, one: usize, other: usize) -> f64 {
        self.grains[one].orientation.disorientation(self.grains[other].orientation, self.symmetry)
    }

    /// The least and the greatest stored energy at the start.
    pub fn stored_energies(&self) -> [f64; 2] {
        let energies = self.first_grains().iter().map(|grain| grain.stored_energy);
        [energies.clone().fold(f64::INFINITY, f64::min), energies.fold(0.0, f64::max)]
    }

    /// A sum that any change to the start's grains would alter, and that other roundings of them would not.
    pub fn fingerprint(&self) -> f64 {
        let unit = self.stored_energies()[1].max(f64::MIN_POSITIVE);
        let of_grain = |(index, grain): (usize, &Grain)| {
            let [x, y, z, w] = grain.orientation.0.to_array();
            let number = (f64::from(grain.number) * 0.618_033_988_749_895).fract();
            let own = 3.0 + 0.1 * x + 0.2 * y + 0.3 * z + 0.5 * w + number + grain.stored_energy / unit;
            (1.0 + (index as f64 * std::f64::consts::SQRT_2).fract()) * own
        };
        self.first_grains().iter().enumerate().map(of_grain).sum::<f64>() + unit.ln() * 1e-3
    }
}
