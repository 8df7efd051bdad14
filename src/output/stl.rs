//! The surface of one phase as a binary STL file, made two layers of cells at a time.
//!
//! The lattice is the cell centres plus the walls, where it takes the nearest cell's value. So the
//! solid reaches the box, and is capped there.

use super::{
    atomic::Draft,
    isosurface::{self, Corner},
};
use crate::{
    error::{Error, Result},
    grid::Grid,
    picture::Phase,
    real::Samples,
};
use glam::DVec3;

const TITLE: &str = "spinodal isosurface";
const TITLE_BYTES: usize = 80;

pub(super) struct Stl {
    draft: Draft,
    level: f64,
    /// 1 if the solid lies above the level, and -1 if below.
    sign: f64,
    clearance: f64,
    /// The lattice's coordinates along each axis.
    lattice: [Vec<f64>; 3],
    /// Depths in the last whole layer of cells, and in the one that is coming in.
    layers: [Vec<f64>; 2],
    /// The lattice's planes below this one are done.
    plane: usize,
    triangles: u64,
}

impl Stl {
    /// Begins the file. The grid must have three axes.
    pub fn begin(mut draft: Draft, grid: &Grid, level: f64, solid: Phase) -> Result<Self> {
        draft.write(format!("{TITLE:TITLE_BYTES$}\0\0\0\0").as_bytes())?;
        let lattice = [0, 1, 2].map(|axis| {
            let axis = grid.axes[axis];
            let centres = (0..axis.cells).map(|cell| axis.centre(cell));
            [axis.origin].into_iter().chain(centres).chain([axis.origin + axis.size]).collect()
        });
        let sign = if solid == Phase::High { 1.0 } else { -1.0 };
        let clearance = isosurface::clearance(grid)?;
        Ok(Self { draft, level, sign, clearance, lattice, layers: Default::default(), plane: 0, triangles: 0 })
    }

    pub fn take(&mut self, piece: &Samples) -> Result<()> {
        let cells_per_layer = (self.lattice[0].len() - 2) * (self.lattice[1].len() - 2);
        for value in piece.iter() {
            self.layers[1].push(self.sign * (value - self.level));
            if self.layers[1].len() == cells_per_layer {
                if self.plane == 0 {
                    self.layers[0] = self.layers[1].clone();
                }
                self.march()?;
                self.layers.swap(0, 1);
                self.layers[1].clear();
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.layers[1] = self.layers[0].clone();
        self.march()?;
        let count = u32::try_from(self.triangles)
            .map_err(|_| Error::Failure(format!("{} triangles are more than an STL file holds", self.triangles)))?;
        self.draft.amend(TITLE_BYTES as u64, &count.to_le_bytes())?;
        self.draft.publish()
    }

    /// Writes the cubes between the two layers.
    fn march(&mut self) -> Result<()> {
        let cells = self.lattice.each_ref().map(|points| points.len() - 2);
        let mut bytes = Vec::new();
        let mut emit = |triangle: [DVec3; 3]| {
            let normal = (triangle[1] - triangle[0]).cross(triangle[2] - triangle[0]).normalize_or_zero();
            for vector in [normal].into_iter().chain(triangle) {
                bytes.extend(bytemuck::bytes_of(&vector.as_vec3().to_array()));
            }
            bytes.extend([0; 2]);
            self.triangles += 1;
        };
        let z = self.plane;
        for cube in (0..=cells[1]).flat_map(|y| (0..=cells[0]).map(move |x| [x, y, z])) {
            let point = |corner: usize| [0, 1, 2].map(|axis| cube[axis] + (corner >> axis & 1));
            let depths: [f64; 8] = std::array::from_fn(|corner| {
                let [x, y] = [0, 1].map(|axis| point(corner)[axis].clamp(1, cells[axis]) - 1);
                self.layers[corner >> 2][x + cells[0] * y]
            });
            let is_wall: [bool; 6] = std::array::from_fn(|face| cube[face / 2] == face % 2 * cells[face / 2]);
            let inside = depths.iter().filter(|&&depth| depth > 0.0).count();
            if inside > 0 && (inside < 8 || is_wall.contains(&true)) {
                let position =
                    |corner: usize| DVec3::from([0, 1, 2].map(|axis| self.lattice[axis][point(corner)[axis]]));
                let corners =
                    std::array::from_fn(|corner| Corner { position: position(corner), depth: depths[corner] });
                isosurface::triangulate(&corners, is_wall, self.clearance, &mut emit);
            }
        }
        self.plane += 1;
        self.draft.write(&bytes)
    }
}
