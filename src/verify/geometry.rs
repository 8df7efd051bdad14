//! Solids and crystals.

use super::{
    Evidence::Independent,
    Lab, Paper,
    shape::{crossing, cubic_weight, largest},
};
use crate::error::Result;

pub(super) static JEONG: Paper = Paper {
    name: "jeong-complex-domains-2019",
    cases: &[("half disc", mirror_defects)],
    remarks: &["The paper's solid leaks, and its torus has a term under the wrong root."],
};

fn mirror_defects(lab: &Lab) -> Result<()> {
    for (form, defect, max) in [("plain", 0.13133, 1.007116), ("alternating", 0.00103, 1.006516)] {
        let field = lab.field("jeong-complex-domains-2019/half-disc", &format!("grid.solid_form = '{form}'"), 400)?;
        let width = 2.0 / 64.0 / 0.9f64.atanh();
        let mismatch = |cell: usize| {
            let [x, y] = [cell % 64, cell / 64].map(|index| (index as f64 - 31.5) / 64.0);
            let third = 0.5 + 0.5 * ((x.hypot(y) - 0.4) / width).tanh();
            (field[cell] - (1.0 - third - field[cell % 64 + 64 * (63 - cell / 64)])).abs()
        };
        lab.near(Independent, format!("{form}, mirror defect"), largest((0..4096).map(mismatch)), defect, 2e-5);
        lab.near(Independent, format!("{form}, largest phi"), largest(field), max, 1e-5);
    }
    Ok(())
}

pub(super) static KIM_ANISOTROPIC: Paper = Paper {
    name: "kim-anisotropic-3d",
    cases: &[("axis over diagonal", wulff_shapes)],
    remarks: &["One of the paper's face fluxes has the wrong neighbour."],
};

/// The radius at which phi is 0 along an axis, over that along the main diagonal, by cubic interpolation.
fn wulff_ratio(field: &[f64], n: usize, dimensions: u32) -> f64 {
    let phi = |point: &[f64]| -> f64 {
        let term = |corner: usize| {
            let (weight, cell) = point.iter().enumerate().fold((1.0, 0), |(weight, cell), (axis, position)| {
                let at = position + (n as f64 - 1.0) / 2.0;
                let node = corner >> (2 * axis) & 3;
                (weight * cubic_weight(node, at.fract() + 1.0), cell + (at as usize - 1 + node) * n.pow(axis as u32))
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
        crossing(|radius| phi(&point(radius)), n as f64 / 6.0, n as f64 / 2.0 - 3.0)
    };
    radius(1) / radius(dimensions)
}

fn wulff_shapes(lab: &Lab) -> Result<()> {
    for (strength, ratio) in [(0.05, 1.0981), (0.2, 1.2824)] {
        let field = lab.field("kim-anisotropic-3d/wulff-2d", &format!("model.anisotropy = {strength}"), 1000)?;
        lab.near(Independent, format!("anisotropy {strength}"), wulff_ratio(&field, 128, 2), ratio, 0.002);
    }
    lab.near(
        Independent,
        "octahedron",
        wulff_ratio(&lab.field("kim-anisotropic-3d/octahedron", "", 300)?, 48, 3),
        1.4175,
        0.01,
    );
    Ok(())
}
