use super::*;
use glam::DVec3;

fn from_degrees(angles: [f64; 3]) -> Orientation {
    Orientation::from_angles(angles.map(f64::to_radians))
}

#[test]
fn known_pairs_have_their_disorientations() {
    let [one, other] = [[10.0, 20.0, 30.0], [200.0, 75.0, 100.0]].map(from_degrees);
    assert!((one.disorientation(other, Symmetry::Cubic) - 25.198).abs() < 1e-3);
    assert!((one.disorientation(other, Symmetry::Hexagonal) - 85.354).abs() < 1e-3);
    let twin = from_degrees([63.435, 48.190, 333.435]);
    assert!((twin.disorientation(Orientation::IDENTITY, Symmetry::Cubic) - 60.0).abs() < 2e-3);
}

#[test]
fn random_pairs_follow_mackenzie() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = || Orientation::uniform([random.f64(), random.f64(), random.f64()]);
    for (symmetry, mean, widest) in [(Symmetry::Cubic, 40.7, 62.8), (Symmetry::Hexagonal, 60.1, 93.85)] {
        let angles: Vec<f64> = (0..40_000).map(|_| draw().disorientation(draw(), symmetry)).collect();
        assert!((angles.iter().sum::<f64>() / 40_000.0 - mean).abs() < 0.3);
        assert!((widest - 1.0..widest).contains(&angles.into_iter().fold(0.0, f64::max)));
    }
}

#[test]
fn angles_come_back() {
    for angles in [[10.0, 20.0, 30.0], [350.0, 179.0, 200.0], [123.0, 0.0, 0.0], [300.0, 180.0, 0.0], [0.0; 3]] {
        assert_eq!(from_degrees(angles).angles(), angles);
    }
}

#[test]
fn the_corners_of_the_triangle_have_pure_colours() {
    let corners = [
        (Symmetry::Cubic, [[0.0, -1.0, 0.0], [1.0, 1.0, 0.0], [-1.0, 1.0, 1.0]]),
        (Symmetry::Hexagonal, [[0.0, 0.0, -1.0], [-1.0, 3f64.sqrt(), 0.0], [0.0, 1.0, 0.0]]),
    ];
    for (symmetry, directions) in corners {
        for (direction, pure) in directions.into_iter().zip(DVec3::AXES) {
            assert!(pole_weights(direction.into(), symmetry).abs_diff_eq(pure, 1e-12), "{direction:?}");
        }
    }
    // By Bunge, the sample's z is (sin Phi sin phi2, sin Phi cos phi2, cos Phi) in the crystal.
    assert!(from_degrees([77.0, 54.735_610_317, 45.0]).pole().abs_diff_eq(DVec3::ONE.normalize(), 1e-9));
}
