//! Sums of a spectrum over shells; the twin of `shaders/reduce/shells.wgsl`.

use crate::{
    plan::{Pitches, Plan, Shell, Shells},
    real::Real,
};

/// The rows are summed in this many groups, whatever the number of threads, so that the sums do not depend on it.
const SHARES: usize = 64;

pub(super) fn sum<T: Real>(plan: &Plan, pitches: Pitches, spectrum: &[T]) -> Vec<Shell> {
    let axes = plan.whole_axes();
    let first_plane = plan.first_cell()[2];
    let shells = Shells::new(axes);
    let [nx, ny, _] = pitches.shape;
    let rows = pitches.rows();
    let squared = |axis: usize, index: usize| (shells.gaps[axis] * axes[axis].harmonic(index) as f64).powi(2);
    let along_rows: Vec<f64> = (0..nx).map(|x| squared(0, x)).collect();
    let share = |share: usize| {
        let mut sums = vec![Shell::default(); shells.count];
        for row in share * rows / SHARES..(share + 1) * rows / SHARES {
            let across = squared(1, row % ny) + squared(2, first_plane + row / ny);
            for (&coefficient, along) in spectrum[pitches.offset(row)..].iter().zip(&along_rows) {
                if along + across > 0.0 {
                    let shell = &mut sums[((along + across + Shells::EDGE_MARGIN).sqrt() + 0.5) as usize];
                    shell.power += coefficient.into().powi(2);
                    shell.modes += 1.0;
                }
            }
        }
        sums
    };
    let shares: Vec<Vec<Shell>> = crate::system::map_in_parallel(0..SHARES, share);
    (0..shells.count).map(|shell| shares.iter().map(|sums| sums[shell]).sum()).collect()
}
