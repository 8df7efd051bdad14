//! Our 3D transforms against the complex FFT of vkfft-rs, which shares no code or table with them.

use super::*;
use crate::{
    grid::{Axis, Boundary, Derivatives, Grid},
    initial::noise,
    plan::Pass,
    real::Precision,
};
use spinodal_kernels::num_complex::Complex64;
use std::f64::consts::{FRAC_1_SQRT_2, PI};
use vkfft_rs::{
    Complex32, Direction, FftConfig, TransformIr,
    backend::vulkan::runtime::{TransformInput32, TransformOutput32, VulkanExecutionContext},
};

const DIRICHLET: Boundary = Boundary::Dirichlet([0.0; 2]);

/// The forward FFT of each of the consecutive lines of `length` values.
fn vkfft(context: &VulkanExecutionContext, length: usize, lines: &[Complex32]) -> Vec<Complex32> {
    let config = FftConfig::new(vec![length]).with_batch_count(lines.len() / length);
    let plan = TransformIr::build(config, Direction::Forward, context.device_profile()).unwrap();
    match context.execute_transform_f32(&plan, TransformInput32::Complex(lines)).unwrap() {
        TransformOutput32::Complex(spectra) => spectra,
        TransformOutput32::Real(_) => panic!("a complex transform gave real values"),
    }
}

/// One period of a line: itself, and between walls its even or odd mirror image after it.
fn period(boundary: Boundary, line: &[f64]) -> Vec<f64> {
    let sign = match boundary {
        Boundary::Periodic => return line.to_vec(),
        Boundary::NoFlux => 1.0,
        Boundary::Dirichlet(_) => -1.0,
        Boundary::Mixed(..) => unreachable!("no case has walls of two kinds"),
    };
    line.iter().copied().chain(line.iter().rev().map(|value| sign * value)).collect()
}

/// Coefficient `k` of a line of `n` cells, as `plan::basis` defines it, from the FFT of its period.
fn coefficient(boundary: Boundary, n: usize, k: usize, spectrum: &[Complex32]) -> f64 {
    let entry = |at: usize| Complex64::new(spectrum[at].re.into(), spectrum[at].im.into()) / n as f64;
    // The wall is half a cell before the first value.
    let from_wall = |at: usize| entry(at) * Complex64::cis(-PI * at as f64 / (2 * n) as f64);
    let norm = if k == 0 { 0.5 } else { FRAC_1_SQRT_2 };
    match boundary {
        Boundary::Periodic => entry(k).re + entry(k).im,
        Boundary::NoFlux => norm * from_wall(k).re,
        Boundary::Dirichlet(_) => -norm * from_wall(n - k).im,
        Boundary::Mixed(..) => unreachable!("no case has walls of two kinds"),
    }
}

/// Transforms along the fastest axis and makes it the slowest, so that three calls restore the order.
fn transform_and_rotate(context: &VulkanExecutionContext, axis: &Axis, values: &[f64]) -> Vec<f64> {
    let n = axis.cells;
    let boundary = axis.boundary;
    let periods = values.chunks(n).flat_map(|line| period(boundary, line));
    let periods: Vec<_> = periods.map(|value| Complex32::new(value as f32, 0.0)).collect();
    let length = periods.len() / (values.len() / n);
    let spectra = vkfft(context, length, &periods);
    (0..n).flat_map(|k| spectra.chunks(length).map(move |spectrum| coefficient(boundary, n, k, spectrum))).collect()
}

fn check(shape: [usize; 3], boundaries: [Boundary; 3]) {
    let axis = |at: usize| Axis { cells: shape[at], size: shape[at] as f64, origin: 0.0, boundary: boundaries[at] };
    let grid = Grid::new((0..3).map(axis).collect(), Derivatives::Spectral);
    let cells: Vec<f64> = (0..grid.cell_count()).map(|cell| noise(7, cell, 0)).collect();
    let context = VulkanExecutionContext::new().unwrap();
    let modes = grid.axes.iter().fold(cells.clone(), |values, axis| transform_and_rotate(&context, axis, &values));

    let mut plan = Plan::new(&grid, Precision::F32, "values");
    let field = plan.schema.input;
    let forward = [0, 1, 2].map(|axis| plan.add_pass(Pass::along(axis, field).forward().store("forward", field)));
    let inverse = [2, 1, 0].map(|axis| plan.add_pass(Pass::along(axis, field).inverse().store("inverse", field)));
    plan.stepper.step = forward.into_iter().chain(inverse).map(crate::plan::Action::Run).collect();
    let plan = Arc::new(plan);
    let adapter = Adapter::find(None).unwrap();
    let own = adapter.profile();
    for (kernels, profile) in [("own", own), ("hardware", Profile { software_lanes: None, ..own })] {
        let mut gpu = backend(Arc::clone(&plan), &adapter, &profile).unwrap();
        for (name, passes, from, expected) in
            [("forward", forward, &cells, &modes), ("inverse", inverse, &modes, &cells)]
        {
            gpu.write(field, 0, 0, &Samples::F64(from.clone()).converted(Precision::F32)).unwrap();
            gpu.run(&passes, Step::NONE).unwrap();
            let mut found = Vec::new();
            gpu.read(View::Field(field), Step::NONE, 0..plan.rows(), &mut |samples| {
                found.extend(samples.iter());
                Ok(())
            })
            .unwrap();
            assert_eq!(found.len(), expected.len());
            let misses: f64 = found.iter().zip(expected).map(|(found, expected)| (found - expected).powi(2)).sum();
            let error = (misses / expected.iter().map(|value| value * value).sum::<f64>()).sqrt();
            // Looser than against direct sums, for vkfft-rs's own rounding at prime lengths.
            assert!(error < 1e-5, "{name}, {kernels} kernels, {shape:?} {boundaries:?}: {error:e}");
        }
    }
}

#[test]
fn hartley_transforms_match_vkfft() {
    check([64, 20, 15], [Boundary::Periodic; 3]);
}

#[test]
fn cosine_transforms_match_vkfft() {
    check([15, 64, 20], [Boundary::NoFlux; 3]);
}

#[test]
fn sine_transforms_match_vkfft() {
    check([20, 15, 64], [DIRICHLET; 3]);
}

#[test]
fn mixed_boundaries_and_prime_lengths_match_vkfft() {
    // On a device whose vendor it does not know, vkfft-rs refuses many primes, such as 37 and 251.
    check([13, 47, 7], [DIRICHLET, Boundary::Periodic, Boundary::NoFlux]);
}
