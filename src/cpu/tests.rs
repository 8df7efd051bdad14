//! Every width of vector against plain numbers, and the way that work is shared out.

use super::*;
use crate::{
    grid::{Axis, Boundary},
    initial::noise,
};
use spinodal_kernels::{Ends, FaceSum, Lines, Neighbourhood, Number, Prefetch, Rows};
use std::sync::Mutex;

/// Checks each set of kernels that this processor has, and one of AVX-512's width.
fn for_each_width(check: impl Fn(&dyn Lines<f32>)) {
    f32::all_kernels().iter().for_each(|kernels| check(kernels.lines.as_ref()));
    check(spinodal_kernels::widest_lines().as_ref());
}

fn rough(count: usize) -> Vec<f32> {
    (0..count).map(|cell| noise(3, cell, 0) as f32).collect()
}

#[test]
fn every_width_transforms_each_line_as_the_tables_do() {
    for_each_width(|kernels| {
        for (cells, boundary) in
            [(1001, Boundary::NoFlux), (37, Boundary::Dirichlet([0.0; 2])), (960, Boundary::Periodic)]
        {
            let axis = Axis { cells, size: 1.0, origin: 0.0, boundary };
            let width = kernels.width();
            let transform = Transform::new(&basis::of(&axis));
            let mut lines = rough(cells * width);
            let mut bundle = vec![0.0; cells * width];
            let mut work = vec![0.0; transform.work_rows() * width];
            let rows = Rows::new(bundle.as_mut_ptr(), width);
            unsafe {
                kernels.transpose(Rows::new(lines.as_mut_ptr(), cells), rows, [width, cells]);
                kernels.transform(&transform, false, [rows; 2], &mut work, &mut Prefetch::default());
            }
            for (lane, line) in lines.chunks(cells).enumerate() {
                let expected = basis::coefficients(&axis, |cell| line[cell].into());
                let error = |mode: usize| (f64::from(bundle[mode * width + lane]) - expected[mode]).abs();
                assert!((0..cells).all(|mode| error(mode) < 1e-7), "{width} lanes, {cells} cells");
            }
        }
    });
}

#[test]
fn every_width_sums_over_faces() {
    for_each_width(|kernels| {
        for length in [3, 16, 17, 32, 45] {
            let pitch = length + 2;
            let values = rough(400);
            let mut sums = vec![0.0; 100];
            let neighbours = Neighbourhood {
                rows: 2,
                length,
                pitch,
                centre: &values,
                ends: [
                    Ends { cells: &values[7..], factor: 1.0, offset: 0.0 },
                    Ends { cells: &values[9..], factor: -1.0, offset: 0.5 },
                ],
                rows_beside: [&values[100..], &values[150..]],
                planes_beside: [&values[200..], &values[300..]],
            };
            kernels.faces(FaceSum::Laplacian, &neighbours, [1.0, 0.5, 0.25], &mut sums);
            for x in 0..length {
                let at = pitch + x;
                let rise = |other: f32| other - values[pitch + x];
                let along_x = rise(if x == 0 { values[7 + pitch] } else { values[at - 1] })
                    + rise(if x + 1 == length { 0.5 - values[9 + pitch] } else { values[at + 1] });
                let across = 0.5 * (rise(values[x]) + rise(values[150 + x]))
                    + 0.25 * (rise(values[200 + at]) + rise(values[300 + at]));
                assert!((sums[at] - along_x - across).abs() < 2e-6);
            }
        }
    });
}

#[test]
fn a_wavefront_runs_each_slice_once_and_after_its_neighbours() {
    for (threads, reaches) in
        [(1, [true; 5]), (3, [true, false, false, true, true]), (64, [false, true, true, false, false])]
    {
        let mut wavefront = Wavefront::on_threads([8, 2, 1201], 8, threads);
        assert!(reaches.into_iter().all(|reaches| wavefront.push(reaches)));
        let done = Mutex::new(vec![0; 1201]);
        let run = |(): &mut (), pass: usize, rows: Range<usize>| {
            let mut done = done.lock().unwrap();
            let slice = rows.start / 2;
            assert_eq!(done[slice], pass);
            for neighbour in [done[(slice + 1) % 1201], done[(slice + 1200) % 1201]] {
                assert!(!reaches[pass] || neighbour == pass || neighbour == pass + 1);
            }
            done[slice] += 1;
        };
        wavefront.run(|| (), None::<fn(usize)>, run);
        assert!(done.into_inner().unwrap().iter().all(|&passes| passes == 5));
    }
}

#[test]
fn work_divides_evenly_over_64_cores() {
    let pass = Pass::along(0, Field(0)).forward().store("forward", Field(0));
    for side in [96, 128, 200, 256, 520] {
        let shape = [side; 3];
        let fuses = Wavefront::on_threads([side; 3], 8, 64).suits(&pass);
        let tiles = (0..3).map(|axis| lines::tiling::<f32>(pitches(shape, true), axis).count());
        for tasks in tiles.chain(fuses.then_some(side)) {
            assert!(tasks.next_multiple_of(64) as f64 / tasks as f64 <= 1.125, "{tasks} tasks at {side}^3");
        }
    }
}

/// Vectors of each width group other cells together, and end the row elsewhere.
#[test]
fn a_step_of_grains_has_the_same_bits_at_every_width() {
    use spinodal_kernels::grains::{Law, Outcome, Row, Rules, Symmetry};
    const CELLS: usize = 37;
    struct ByCosine;
    impl Law for ByCosine {
        fn in_cells(&self) -> [&[f32]; 2] {
            [&[0.9; CELLS + 16], &[0.1; CELLS + 16]]
        }

        fn of_pairs(&mut self, _: usize, _: usize, cosines: &[f32], [energies, mobilities]: [&mut [f32]; 2]) {
            energies.copy_from_slice(cosines);
            mobilities.iter_mut().zip(cosines).for_each(|(mobility, cosine)| *mobility = 1.0 - cosine);
        }
    }

    let mut random = fastrand::Rng::with_seed(4);
    let grains: Vec<[f32; 5]> = (0..12).map(|_| [(); 5].map(|()| 0.5 * random.f32())).collect();
    // A cell has one to three of eleven grains, unless it is solid.
    let rows = [(); 5].map(|()| {
        let cells = [(); CELLS].map(|()| {
            let fractions = [[0, 0, 0], [1023, 0, 0], [700, 323, 0], [500, 400, 123]][random.usize(..4)];
            let first = random.u32(1..10);
            [0, 1, 2].map(|slot| if fractions[0] == 0 { 0 } else { (first + slot) << 10 | fractions[slot as usize] })
        });
        [0, 1, 2, 0, 1, 2].map(|slot| cells.map(|cell| cell[slot]))
    });
    let [own, across @ ..] = rows.each_ref().map(|row| row.each_ref().map(|slot| &slot[..]));
    for symmetry in [None, Some(Symmetry::Cubic)] {
        let rules = Rules { width: 6.0, dimensions: 3, grains: &grains, symmetry, is_driven: true };
        let results = f32::all_kernels().iter().map(|kernels| {
            let mut next = [[0; CELLS]; 6];
            let row = Row { own, across: &across, ends: [CELLS - 1, 0], key: 7 };
            kernels.cells.step_grains(
                &rules,
                &row,
                &mut ByCosine,
                Outcome::Next(next.each_mut().map(|slot| &mut slot[..])),
            );
            let of_cell = |cell: usize| {
                let words = next.iter().map(|slot| slot[cell]).filter(|word| next[0][cell] != 0 && word & 1023 != 0);
                assert_eq!(
                    words.clone().map(|word| word & 1023).sum::<u32>(),
                    if own[0][cell] == 0 { 0 } else { 1023 }
                );
                words.collect::<Vec<_>>()
            };
            (0..CELLS).map(of_cell).collect::<Vec<_>>()
        });
        assert_eq!(crate::text::distinct(results).len(), 1);
    }
}
