//! Solids, contact angles, anisotropy and segmentation.

use crate::{after, assert_near, on_gpu, shipped};
use std::f64::consts::{PI, SQRT_2};

#[test]
fn jeong_mirror_defects() {
    for (form, defect, max) in [("plain", 0.13133, 1.007116), ("alternating", 0.00103, 1.006516)] {
        let field =
            after(shipped("papers/jeong-complex-domains-2019/half-disc", &format!("grid.solid_form = '{form}'")), 400);
        let width = 2.0 / 64.0 / 0.9f64.atanh();
        let mismatch = |cell: usize| {
            let [x, y] = [cell % 64, cell / 64].map(|index| (index as f64 - 31.5) / 64.0);
            let third = 0.5 + 0.5 * ((x.hypot(y) - 0.4) / width).tanh();
            (field[cell] - (1.0 - third - field[cell % 64 + 64 * (63 - cell / 64)])).abs()
        };
        assert_near((0..4096).map(mismatch).fold(0.0, f64::max), defect, 2e-5);
        assert_near(field.iter().copied().fold(0.0, f64::max), max, 1e-5);
    }
}

#[test]
fn sealed_cavities_keep_their_own_mass() {
    for dt in [2.0, 200.0] {
        let mut simulation = on_gpu(&format!(
            "grid = {{ cells = [50, 27], solid = 'min(hypot(x - 12, y - 13), hypot(x - 36, y - 13)) > 11.4', contact_angle = 70 }}
             model.equation = 'ch'
             initial.phi = 'tanh(max(5 - hypot(x - 12, y - 13), 8 - hypot(x - 36, y - 12)))'
             time = {{ scheme = 'convex-splitting', dt = {dt}, steps = 1 }}"
        ));
        let masses = |field: Vec<f64>| {
            [0..24, 24..50]
                .map(|xs| field.chunks(50).flat_map(|row| &row[xs.clone()]).sum::<f64>() / (PI * 11.4 * 11.4))
        };
        let (before, energy) = (masses(simulation.field().unwrap()), simulation.diagnostics().unwrap().energy);
        simulation.advance(60).unwrap();
        assert!(simulation.diagnostics().unwrap().energy < 0.99 * energy);
        masses(simulation.field().unwrap())
            .into_iter()
            .zip(before)
            .for_each(|(now, before)| assert_near(now, before, 1e-5));
    }
}

/// The angle at which the circle through a drop's outline meets the wall below row `bottom`.
fn contact_angle(field: &[f64], nx: usize, bottom: f64) -> f64 {
    let crossing = |(cell, next): (usize, usize)| {
        let share = field[cell] / (field[cell] - field.get(next)?);
        let x = (cell % nx) as f64 + if next == cell + 1 { share } else { 0.0 };
        let y = (cell / nx) as f64 + 0.5 - bottom + if next == cell + 1 { 0.0 } else { share };
        Some([x, y]).filter(|_| field[cell] * field[next] < 0.0 && y > 3.0)
    };
    let points: Vec<[f64; 2]> =
        (0..field.len()).flat_map(|cell| [(cell, cell + 1), (cell, cell + nx)]).filter_map(crossing).collect();
    // Least squares for the centre: on a circle, the squared length is linear in the point.
    let mean =
        |term: &dyn Fn([f64; 2]) -> f64| points.iter().map(|&point| term(point)).sum::<f64>() / points.len() as f64;
    let middle = [mean(&|point| point[0]), mean(&|point| point[1])];
    let moment =
        |axis: usize, term: &dyn Fn([f64; 2]) -> f64| mean(&|point| (point[axis] - middle[axis]) * term(point));
    let [[xx, xy, xr], [_, yy, yr]] = [0, 1].map(|axis| {
        [moment(axis, &|p| p[0]), moment(axis, &|p| p[1]), moment(axis, &|p| (p[0] * p[0] + p[1] * p[1]) / 2.0)]
    });
    let centre = [xr * yy - yr * xy, yr * xx - xr * xy].map(|part| part / (xx * yy - xy * xy));
    (-centre[1] / mean(&|point| (point[0] - centre[0]).hypot(point[1] - centre[1]))).acos().to_degrees()
}

#[test]
fn a_drop_takes_its_contact_angle() {
    // Each starts from a cap of about 75 degrees, or 105 for the last.
    for (angle, height) in [(60.0, -7), (90.0, -7), (120.0, 5)] {
        let changes = format!(
            "grid = {{ cells = [88, 44], origin = [-44, -2], contact_angle = {angle} }}
             initial.phi = 'tanh((23 - ({height})/2 - hypot(x, y - ({height}))) / sqrt(3))'\ntime.dt = 200"
        );
        assert_near(contact_angle(&after(shipped("sessile-drop", &changes), 450), 88, 2.0), angle, 3.0);
    }
}

#[test]
fn pfhub_1c_energies() {
    let mut simulation = shipped("benchmarks/pfhub-1c", "");
    for (steps, energy) in [(40, 29.36), (360, 14.37)] {
        simulation.advance(steps).unwrap();
        assert_near(simulation.diagnostics().unwrap().energy, energy, 0.05 * energy);
    }
}

/// The radius at which phi is 0 along an axis, over that along the main diagonal, by cubic interpolation.
fn wulff_ratio(field: &[f64], n: usize, dimensions: u32) -> f64 {
    let phi = |point: &[f64]| -> f64 {
        let term = |corner: usize| {
            let (weight, cell) = point.iter().enumerate().fold((1.0, 0), |(weight, cell), (axis, position)| {
                let (at, node) = (position + (n as f64 - 1.0) / 2.0, corner >> (2 * axis) & 3);
                let others = (0..4).filter(|&other| other != node);
                let part: f64 =
                    others.map(|other| (at.fract() + 1.0 - other as f64) / (node as f64 - other as f64)).product();
                (weight * part, cell + (at as usize - 1 + node) * n.pow(axis as u32))
            });
            weight * field[cell]
        };
        (0..4usize.pow(dimensions)).map(term).sum()
    };
    let radius = |axes: u32| {
        let point = |radius: f64| {
            (0..dimensions)
                .map(|axis| if axis < axes { radius / f64::from(axes).sqrt() } else { 0.0 })
                .collect::<Vec<_>>()
        };
        (0..).map(|part| n as f64 / 6.0 + f64::from(part) / 500.0).find(|&radius| phi(&point(radius)) < 0.0).unwrap()
    };
    radius(1) / radius(dimensions)
}

#[test]
fn kim_wulff_shapes() {
    for (strength, ratio) in [(0.05, 1.0981), (0.2, 1.2824)] {
        let field =
            after(shipped("papers/kim-anisotropic-3d/wulff-2d", &format!("model.anisotropy = {strength}")), 1000);
        assert_near(wulff_ratio(&field, 128, 2), ratio, 0.002);
    }
    assert_near(wulff_ratio(&after(shipped("papers/kim-anisotropic-3d/octahedron", ""), 300), 48, 3), 1.4175, 0.01);
}

#[test]
fn segmentation_stops_at_the_edges() {
    let field = after(shipped("segmentation", ""), 2000);
    for (cell, phi) in field.into_iter().enumerate() {
        let [x, y] = [cell % 64, cell / 64].map(|index| (index as f64 + 0.5) / 64.0);
        let depth = (0.15 - (x - 0.32).hypot(y - 0.35)).max(0.13 - (x - 0.68).abs().max((y - 0.65).abs()));
        assert!(phi * depth < 0.0 || (-2.5 * SQRT_2 / 64.0..0.0).contains(&depth), "{phi} at {x}, {y}");
    }
}
