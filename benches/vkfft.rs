//! Times a 3D forward plus inverse transform in vkfft-rs on Vulkan, in f32, and prints JSON.
//!
//! `cargo bench --features vkfft --bench vkfft -- [CELLS_PER_SIDE [PAIRS]]`
//!
//! Every call into vkfft-rs uploads its input and downloads its result, but a chain of transforms stays
//! on the device in between. So `ms_with_transfers` is a chain of one pair, and `ms_on_device` is what
//! each further pair adds to it. That still holds the library's wait after each transform.

use serde_json::{Value, json};
use std::{error::Error, process::ExitCode, time::Instant};
use vkfft_rs::{
    Complex32, Direction, FftConfig, ProgramIr, TransformIr, TransformKind,
    backend::vulkan::{VulkanGlslBackend, VulkanSpirvShader, runtime::VulkanExecutionContext as Context},
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const REAL: [TransformKind; 2] = [TransformKind::RealToComplex, TransformKind::ComplexToReal];
const COMPLEX: [TransformKind; 2] = [TransformKind::ComplexToComplex; 2];

/// Compiled here because the library's one-call transforms compile their shaders anew each time.
fn compile(context: &Context, config: FftConfig, direction: Direction) -> Result<(ProgramIr, Vec<VulkanSpirvShader>)> {
    let (program, sources) = match TransformIr::build(config, direction, context.device_profile())? {
        TransformIr::RealNd(plan) => (ProgramIr::nd_real_fft(&plan)?, VulkanGlslBackend.lower_nd_real_fft(&plan)?),
        TransformIr::ComplexNd(plan) => (ProgramIr::nd_fft(&plan)?, VulkanGlslBackend.lower_nd_fft(&plan)?),
        _ => return Err("vkfft-rs did not plan a 3D transform".into()),
    };
    Ok((program, sources.iter().map(|source| source.compile_spirv()).collect::<vkfft_rs::Result<_>>()?))
}

fn measure(context: &Context, kinds: [TransformKind; 2], cells: usize, pairs: usize) -> Result<Value> {
    let config = |kind| FftConfig::new(vec![cells; 3]).with_transform(kind);
    let forward = compile(context, config(kinds[0]), Direction::Forward)?;
    let inverse = compile(context, config(kinds[1]).with_inverse_normalization(true), Direction::Inverse)?;
    let pair = [(&forward.0, &forward.1[..]), (&inverse.0, &inverse.1[..])];
    // The library takes real input as complex numbers too.
    let input: Vec<_> = (0..cells.pow(3)).map(|cell| Complex32::new((cell as f64).powi(2).sin() as f32, 0.0)).collect();

    let milliseconds = |pairs: usize| -> Result<f64> {
        let chain = pair.repeat(pairs);
        let started = Instant::now();
        let output = context.execute_program_chain_complex32(&chain, &input)?;
        let elapsed = started.elapsed();
        let is_near = |(found, given): (&Complex32, &Complex32)| (found.re - given.re).abs() < 1e-4 * pairs as f32;
        if output.len() != input.len() || !output.iter().zip(&input).all(is_near) {
            return Err("forward then inverse did not give the input back".into());
        }
        Ok(1e3 * elapsed.as_secs_f64())
    };
    // Fills the library's caches of pipelines and buffers.
    milliseconds(2)?;
    let mut singles = [milliseconds(1)?, milliseconds(1)?, milliseconds(1)?];
    singles.sort_by(f64::total_cmp);
    let on_device = (milliseconds(1 + pairs)? - singles[1]) / pairs as f64;
    if on_device <= 0.0 {
        return Err("the timings are too noisy to tell transforms from transfers; ask for more pairs".into());
    }
    Ok(json!({
        "device": context.device_name(),
        "cells": cells,
        "transform": if kinds == REAL { "real" } else { "complex" },
        "dispatches": forward.1.len() + inverse.1.len(),
        "ms_on_device": on_device,
        "ms_with_transfers": singles[1],
    }))
}

fn report() -> Result<Value> {
    // `cargo bench` adds `--bench`.
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let mut number = |default: usize| match arguments.next() {
        Some(text) => text.parse().ok().filter(|&number| number > 0).ok_or(format!("`{text}` is not a positive count")),
        None => Ok(default),
    };
    let cells = number(128)?;
    let pairs = number(10)?;
    let context = Context::new()?;
    measure(&context, REAL, cells, pairs).or_else(|real_error| {
        let mut report = measure(&context, COMPLEX, cells, pairs)?;
        // A shader error goes on to quote its source.
        report["real_error"] = real_error.to_string().lines().next().into();
        Ok(report)
    })
}

fn main() -> ExitCode {
    match report() {
        Ok(report) => {
            println!("{report}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
