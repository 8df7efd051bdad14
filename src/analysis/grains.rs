//! The tables of a polycrystal's frame: its grains, and the disorientations of their boundaries.

use super::{Reading, Tally};
use crate::{
    crystal::Roster,
    grid::{self, Axis, Boundary, Grid},
    plan::Census,
    real::Samples,
    text,
};
use std::{fmt::Write, sync::Arc};

/// The width of a bin of disorientations, in degrees.
const BIN: f64 = 1.0;

/// Lists the grains of a census, with the centroids that it finds from each cell's leading grain.
pub(super) struct GrainList {
    census: Census,
    roster: Arc<Roster>,
    grid: Grid,
    row: usize,
    /// For each grain and stored axis: the sums of the cells' indices, and of their squares. Each comes twice: as the
    /// cells lie, and with the first half of the axis moved to its end, for a grain that crosses a periodic wall.
    moments: Vec<[[[f64; 2]; 2]; 3]>,
}

impl GrainList {
    pub fn new(census: Census, roster: &Arc<Roster>, grid: &Grid) -> Self {
        Self {
            moments: vec![Default::default(); census.cells.len()],
            census,
            roster: Arc::clone(roster),
            grid: grid.clone(),
            row: 0,
        }
    }
}

/// The centroid along an axis of so many `cells`, from whichever view of them is the more compact.
fn centroid(axis: &Axis, cells: f64, [plain, moved]: [[f64; 2]; 2]) -> f64 {
    let spread = |[sum, squares]: [f64; 2]| squares - sum * sum / cells;
    let is_cut = axis.boundary == Boundary::Periodic && spread(moved) < (1.0 - 1e-9) * spread(plain);
    let mean = if is_cut { moved[0] } else { plain[0] } / cells;
    axis.origin + axis.spacing() * (mean + 0.5).rem_euclid(axis.cells as f64)
}

impl Tally for GrainList {
    fn take(&mut self, piece: &Samples) {
        let shape @ [nx, ny, _] = grid::stored_shape(&self.grid.shape());
        for row in bytemuck::cast_slice::<_, f32>(piece.bytes()).chunks(nx) {
            let (before, after) = row.split_at(nx / 2);
            let mut x = 0;
            for run in [before, after].into_iter().flat_map(|half| half.chunk_by(|one, other| one == other)) {
                let length = run.len() as f64;
                for (axis, first) in [x, self.row % ny, self.row / ny].into_iter().enumerate() {
                    let (middle, variance) = if axis == 0 {
                        (first as f64 + 0.5 * (length - 1.0), (length * length - 1.0) / 12.0)
                    } else {
                        (first as f64, 0.0)
                    };
                    let moved = middle + if first < shape[axis] / 2 { shape[axis] as f64 } else { 0.0 };
                    for ([sum, squares], place) in self.moments[run[0] as usize][axis].iter_mut().zip([middle, moved]) {
                        *sum += length * place;
                        *squares += length * (place * place + variance);
                    }
                }
                x += run.len();
            }
            self.row += 1;
        }
    }

    fn finish(self: Box<Self>) -> (String, Vec<Reading>) {
        let order = grid::storage_order(&self.grid.shape());
        let cell_volume = self.grid.volume() / self.grid.cell_count() as f64;
        let mut table = String::from("id,volume,neighbours,x,y,z,phi1,Phi,phi2\n");
        for (index, neighbours) in
            self.census.neighbours().into_iter().enumerate().filter(|(index, _)| self.census.cells[*index] > 0)
        {
            let (cells, grain) = (self.census.cells[index] as f64, self.roster.grains[index]);
            let along = |axis: usize| {
                let stored = order.iter().position(|&along| along == axis).expect("every axis is stored");
                self.grid.axes.get(axis).map_or(0.0, |own| centroid(own, cells, self.moments[index][stored]))
            };
            let [x, y, z] = [0, 1, 2].map(|axis| text::significant(along(axis), 9));
            let [first, tilt, second] = grain.orientation.angles();
            let volume = text::significant(cells * cell_volume, 12);
            writeln!(table, "{},{volume},{neighbours},{x},{y},{z},{first},{tilt},{second}", grain.number)
                .expect("a string takes any text");
        }
        (table, Vec::new())
    }
}

/// Counts the pairs of neighbours in a census by their disorientation. It takes no cells.
pub(super) struct Disorientations(pub Census, pub Arc<Roster>);

impl Tally for Disorientations {
    fn take(&mut self, _: &Samples) {}

    fn finish(self: Box<Self>) -> (String, Vec<Reading>) {
        let Self(census, roster) = *self;
        let mut counts = Vec::new();
        for [one, other] in census.pairs {
            let bin = (roster.disorientation(one as usize, other as usize) / BIN + 1e-9) as usize;
            counts.resize(counts.len().max(bin + 1), 0u64);
            counts[bin] += 1;
        }
        let rows = counts.iter().enumerate().map(|(bin, count)| format!("{},{count}\n", (bin as f64 + 0.5) * BIN));
        (format!("angle,boundaries\n{}", rows.collect::<String>()), Vec::new())
    }
}
