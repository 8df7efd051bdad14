//! Solids, contact angles and segmentation.

use crate::{after, assert_near, quick_tests::thinned, shipped, started};
use std::f64::consts::{PI, SQRT_2};

#[test]
fn sealed_cavities_keep_their_own_mass() {
    for dt in [2.0, 200.0] {
        let mut simulation = started(&format!(
            "grid = {{ cells = [50, 27], solid = 'min(hypot(x - 12, y - 13), hypot(x - 36, y - 13)) > 11.4', contact_angle = 70 }}
             model.equation = 'ch'
             initial.phi = 'tanh(max(5 - hypot(x - 12, y - 13), 8 - hypot(x - 36, y - 12)))'
             time = {{ scheme = 'convex-splitting', dt = {dt}, steps = 1 }}"
        ));
        let masses = |field: Vec<f64>| {
            [0..24, 24..50]
                .map(|xs| field.chunks(50).flat_map(|row| &row[xs.clone()]).sum::<f64>() / (PI * 11.4 * 11.4))
        };
        let before = masses(simulation.field().unwrap());
        let energy = simulation.diagnostics().unwrap().energy;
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
    for (angle, height) in thinned([(60.0, -7), (90.0, -7), (120.0, 5)], 3) {
        let changes = format!(
            "grid = {{ cells = [88, 44], origin = [-44, -2], contact_angle = {angle} }}
             initial.phi = 'tanh((23 - ({height})/2 - hypot(x, y - ({height}))) / sqrt(3))'\ntime.dt = 200"
        );
        assert_near(contact_angle(&after(shipped("sessile-drop", &changes), 450), 88, 2.0), angle, 3.0);
    }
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
