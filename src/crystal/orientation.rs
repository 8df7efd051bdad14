//! Orientations of cubic and hexagonal crystals.

use super::Symmetry;
use glam::{DQuat, DVec3};
use std::{
    f64::consts::{FRAC_PI_2, FRAC_PI_3, FRAC_PI_6, PI, SQRT_2, TAU},
    sync::LazyLock,
};

pub(crate) const SYMMETRIES: [(&str, Symmetry); 2] = [("cubic", Symmetry::Cubic), ("hexagonal", Symmetry::Hexagonal)];

/// The rotation from a crystal's frame to the sample's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Orientation(pub DQuat);

/// The rotations that take a crystal to itself.
fn rotations(symmetry: Symmetry) -> &'static [DQuat] {
    static ALL: LazyLock<[Vec<DQuat>; 2]> = LazyLock::new(|| {
        let flips = [DQuat::IDENTITY, DQuat::from_rotation_x(PI)];
        let diagonal = [0.0, 1.0, 2.0].map(|thirds| DQuat::from_axis_angle(DVec3::ONE.normalize(), thirds * TAU / 3.0));
        let dihedral = |turns: u32, angle: f64| {
            (0..turns).flat_map(move |turn| flips.map(|flip| DQuat::from_rotation_z(f64::from(turn) * angle) * flip))
        };
        [
            dihedral(4, FRAC_PI_2).flat_map(|one| diagonal.map(|other| one * other)).collect(),
            dihedral(6, FRAC_PI_3).collect(),
        ]
    });
    &ALL[symmetry as usize]
}

impl Orientation {
    pub const IDENTITY: Self = Self(DQuat::IDENTITY);

    /// From Bunge's angles `phi1, Phi, phi2`, in radians.
    pub fn from_angles([first, tilt, second]: [f64; 3]) -> Self {
        Self(DQuat::from_rotation_z(first) * DQuat::from_rotation_x(tilt) * DQuat::from_rotation_z(second))
    }

    /// Bunge's angles in degrees, from 0 to 360, 180 and 360.
    pub fn angles(self) -> [f64; 3] {
        let [x, y, z, w] = self.0.to_array();
        let (upright, tilted) = (w.hypot(z), x.hypot(y));
        // Without a tilt only the sum of the two turns counts, and upside down only their difference.
        let (half_sum, half_difference) = match (z.atan2(w), y.atan2(x)) {
            (half_sum, _) if tilted < 1e-9 => (half_sum, half_sum),
            (_, half_difference) if upright < 1e-9 => (half_difference, half_difference),
            both => both,
        };
        let angles = [half_sum + half_difference, 2.0 * tilted.atan2(upright), half_sum - half_difference];
        angles.map(|angle| ((angle.to_degrees() * 1e6).round() / 1e6).rem_euclid(360.0) + 0.0)
    }

    /// An orientation that is uniformly distributed if the three numbers are so from 0 to 1 (Shoemake 1992).
    pub fn uniform([share, one, other]: [f64; 3]) -> Self {
        let [(x, y), (z, w)] = [one, other].map(|turn| libm::sincos(TAU * turn));
        let [near, far] = [share, 1.0 - share].map(f64::sqrt);
        Self(DQuat::from_xyzw(near * x, near * y, far * z, far * w))
    }

    /// The equivalent of this orientation that lies nearest to another, with the sign of that one.
    pub fn nearest_to(self, other: Self, symmetry: Symmetry) -> DQuat {
        let between = self.0.conjugate() * other.0;
        let closeness = |rotation: &&DQuat| rotation.dot(between).abs();
        let best = rotations(symmetry).iter().max_by(|one, other| closeness(one).total_cmp(&closeness(other)));
        let nearest = self.0 * *best.expect("the identity is among them");
        if nearest.dot(other.0) < 0.0 { -nearest } else { nearest }
    }

    /// The least angle by which one crystal turns into the other, in degrees.
    pub fn disorientation(self, other: Self, symmetry: Symmetry) -> f64 {
        2.0 * self.nearest_to(other, symmetry).dot(other.0).min(1.0).acos().to_degrees()
    }

    /// The direction in the crystal that lies along the sample's z axis.
    pub fn pole(self) -> DVec3 {
        self.0.conjugate() * DVec3::Z
    }
}

/// A direction's shares of the three corners of the standard triangle: `[001]`, `[101]` and `[111]`, or `[0001]`,
/// `[2-1-10]` and `[10-10]`. The largest is 1.
pub(crate) fn pole_weights(direction: DVec3, symmetry: Symmetry) -> DVec3 {
    let weights = match symmetry {
        Symmetry::Cubic => {
            let mut parts = direction.abs().to_array();
            parts.sort_by(f64::total_cmp);
            DVec3::new(parts[2] - parts[1], SQRT_2 * (parts[1] - parts[0]), 3f64.sqrt() * parts[0])
        }
        Symmetry::Hexagonal => {
            let azimuth = FRAC_PI_6 - (direction.y.atan2(direction.x).rem_euclid(FRAC_PI_3) - FRAC_PI_6).abs();
            let twice = 2.0 * direction.x.hypot(direction.y);
            DVec3::new(direction.z.abs(), twice * (FRAC_PI_6 - azimuth).sin(), twice * azimuth.sin())
        }
    };
    weights / weights.max_element()
}
