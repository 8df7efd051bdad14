//! Wells, against textbook figures and independent solutions.

use super::*;
use crate::formula::tests::in_phi;

fn settled(is_conserved: bool, potential: Potential, start: [f64; 2]) -> Model {
    let mut model = Model { regularization: 5e-4, ..Model::new(&Equation { kind: Kind::Phi, ..Equation::PLAIN }) };
    model.potential = potential;
    model.unknowns[0].is_conserved = is_conserved;
    model.unknowns[0].start_range = Some(start);
    model.settle();
    model
}

fn conserved(energy: &str, start: [f64; 2]) -> Model {
    settled(true, Potential::Formula(in_phi(energy)), start)
}

#[test]
fn the_double_well_has_its_textbook_figures() {
    let landscape = Landscape::survey(&settled(true, Potential::DoubleWell, [0.3, 0.4]), [0.3, 0.4]);
    assert_eq!(landscape.span, Some([-1.0, 1.0]));
    assert!((landscape.stiffness - 2.0).abs() < 1e-9);
    assert!((landscape.interface_width.unwrap() - 8f64.sqrt() * 0.9f64.atanh()).abs() < 1e-3);
}

#[test]
fn modica_mortola_spans_the_integers_around_the_start() {
    let model = settled(false, Potential::ModicaMortola { alpha: 2.0 }, [-0.01, 2.4]);
    let landscape = Landscape::survey(&model, [-0.01, 2.4]);
    assert_eq!((landscape.span, model.bulk.wells), (Some([0.0, 3.0]), Some([0.0, 1.0])));
    assert!((landscape.interface_width.unwrap() - 0.96 * 2f64.sqrt()).abs() < 0.01);
}

#[test]
fn wells_are_found_on_any_scale_and_from_any_start() {
    for [low, high] in [[0.0, 100.0], [2e-4, 6e-4], [1000.0, 1001.0], [-3e7, 5e8]] {
        let energy = in_phi(&format!("((phi - {low:e})*({high:e} - phi))^2"));
        let between = |share: f64| low + share * (high - low);
        for start in [[between(0.4); 2], [between(0.3), between(0.31)], [between(-0.5), between(3.0)], [low; 2]] {
            for is_conserved in [true, false] {
                let found = settled(is_conserved, Potential::Formula(energy.clone()), start).bulk.wells.unwrap();
                assert!((0..2).all(|end| (found[end] - [low, high][end]).abs() < 1e-9 * (high - low)), "{found:?}");
            }
        }
    }
    assert_eq!(conserved("((phi - 2e-4)*(phi - 6e-4))^2", [0.0, 1.0]).bulk.wells, Some([2e-4, 6e-4]));
}

/// The energy is that of MOOSE's tutorial, which gives 0.236 and 0.823. Further digits are from SciPy.
#[test]
fn iron_and_chromium_coexist_on_their_common_tangent() {
    let mut model = conserved(
        "-24468.31*phi - 28275.33*(1-phi) + 4167.994*phi*ln(phi) + 7052.907*(1-phi)*ln(1-phi)
         + phi*(1-phi)*(12089.93 + 2568.625*(2*phi-1) - 2354.293*(2*phi-1)^2)",
        [0.44, 0.49],
    );
    let [low, high] = model.bulk.wells.unwrap();
    assert!(
        (low - 0.236253).abs() < 1e-6
            && (high - 0.823653).abs() < 1e-6
            && (model.bulk.slopes[0] - 3949.57).abs() < 0.01
    );
    model.kappas[0][0] = 812.5.into();
    model.settle();
    assert!((Landscape::survey(&model, [0.44, 0.49]).interface_width.unwrap() - 1.378).abs() < 1e-3);
}

#[test]
fn a_third_well_counts_if_it_touches_the_hull() {
    let three =
        |lift: f64| conserved(&format!("phi^2*(phi^2 - 1)^2 + {lift}*(phi^2 - 1)^2 + 7*phi"), [-0.6, -0.4]).bulk;
    assert_eq!(three(0.0).phases.pairs, [[-1.0, 0.0], [0.0, 1.0]]);
    assert_eq!((three(0.0).wells, three(0.02).wells), (Some([-1.0, 0.0]), Some([-1.0, 1.0])));
    let [lower, upper] = three(-0.02).phases.pairs[..] else { panic!() };
    assert!(lower[1] < -1e-3 && (lower[1] + upper[0]).abs() < 1e-9);
}

/// A regular solution separates only if chi is above 2, and then at `0.5 +- sqrt(3 (chi - 2) / 8)` at first.
#[test]
fn rounding_makes_no_wells_in_a_solution_that_mixes() {
    for unit in [1e-6, 1.0, 8314.0] {
        let solution = |chi: f64| format!("{unit}*(phi*ln(phi) + (1 - phi)*ln(1 - phi) + {chi}*phi*(1 - phi))");
        for start in [[0.29, 0.31], [0.5; 2], [1e-5; 2], [0.0, 1.0]] {
            for chi in [-3.0, 0.0, 1.5, 1.9999] {
                assert_eq!(conserved(&solution(chi), start).bulk.wells, None, "{unit}, {chi}, {start:?}");
            }
            let [low, high] = conserved(&solution(2.0006), start).bulk.wells.unwrap();
            assert!((low - 0.485).abs() < 1e-5 && (high - 0.515).abs() < 1e-5, "{unit}, {start:?}: {low}, {high}");
        }
    }
}

#[test]
fn a_convex_or_unbounded_energy_has_no_wells() {
    for energy in ["phi^2 + 1e9*phi", "phi*ln(phi)", "-phi^4", "phi^3", "3*phi", "sqrt(phi)", "exp(phi)"] {
        assert_eq!(conserved(energy, [0.1, 0.2]).bulk.wells, None, "{energy}");
    }
    // Far out it falls without bound, as fitted polynomials do.
    assert!(conserved("(phi^2 - 1)^2 - phi^6/20", [-0.1, 0.1]).bulk.wells.is_some());
}

#[test]
fn a_logarithm_is_continued_smoothly_and_only_near_its_ends() {
    let energy = "phi*ln(phi) + (1 - phi)*ln(1 - phi) + 12*phi*(1 - phi)";
    let model = conserved(energy, [0.49, 0.51]);
    let well = model.bulk.wells.unwrap()[0];
    assert!((well.ln() - (1.0 - well).ln() + 12.0 * (1.0 - 2.0 * well)).abs() < 1e-5);
    let force = model.force();
    let slope = model.bulk_energy().derivative(Var::Value);
    for phi in [6e-4, 0.3, 0.9994] {
        assert!((force.at(phi) - in_phi(energy).derivative(Var::Value).at(phi)).abs() < 1e-9);
    }
    for limit in model.bulk.continued_past.map(Option::unwrap) {
        assert!((force.at(limit - 1e-9) - force.at(limit + 1e-9)).abs() < 1e-5);
        assert!([-0.5, -1e-3, 0.0, 1e-3].iter().all(|&by| (slope.at(limit + by) - force.at(limit + by)).abs() < 1e-9));
    }
    assert!(force.at(-0.002) < 0.0 && force.at(0.0) > 0.0);
}
