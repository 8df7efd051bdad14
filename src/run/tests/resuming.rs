//! Checkpoints carry all that a step needs.

use super::*;
use crate::output::checkpoint;
use std::{fs, io::Cursor, path::Path};

pub(super) fn run_in(path: &Path, problem: &Problem) {
    start(problem, Destination::Folder { path: path.into(), overwrite: false }, &Mute).unwrap();
}

/// A run that breaks off after 1, 5 and 6 of its 7 steps must write the same files as one that does not.
fn assert_resumes(method: &str, index: usize, overrides: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let (cells, boundary) = box_for(index);
    let whole = folder.path().join("whole");
    let pieces = folder.path().join("pieces");
    let overrides = [overrides, &["output.frames=7", "output.formats=npy"]].concat();
    if overrides.contains(&ON_GPU[0]) && is_beyond(&gpu(), &problem(method, cells, boundary, &overrides)) {
        return;
    }
    run_in(&whole, &problem(method, cells, boundary, &overrides));
    run_in(&pieces, &problem(method, cells, boundary, &[&overrides[..], &["time.steps=1"]].concat()));
    for steps in [5, 6, 7] {
        resume(&pieces, &[format!("time.steps={steps}")], &Mute).unwrap();
    }
    for file in ["phi_0002.npy", "phi_0006.npy", "phi_0007.npy", "series.csv", "config.toml"] {
        assert!(
            fs::read(whole.join(file)).unwrap() == fs::read(pieces.join(file)).unwrap(),
            "{file}, {overrides:?}\n{method}"
        );
    }
}

#[test]
fn every_scheme_and_variant_resumes_bit_for_bit() {
    let noisy =
        [method("sbdf2", "ch", "spectral"), method("strang", "ac", "fd")].map(|method| method + "model.noise = 0.1\n");
    let variants = noisy.into_iter().chain(variants().into_iter().map(|variant| variant.1));
    let all: Vec<_> = variants.enumerate().chain(methods().into_iter().map(|method| method.1).enumerate()).collect();
    all.iter().for_each(|(index, method)| assert_resumes(method, *index, &ON_CPU));
    // What a checkpoint holds is the plan's affair, so the GPU need not take every scheme.
    thinned(all.iter().step_by(2), 20).for_each(|(index, method)| assert_resumes(method, *index, &ON_GPU));
}

#[test]
fn step_control_resumes_bit_for_bit() {
    let all: Vec<_> = control::controlled_methods().into_iter().enumerate().collect();
    let on_gpu = thinned(all.iter().step_by(3), 10).map(|case| (case, ON_GPU));
    for ((index, method), backend) in all.iter().map(|case| (case, ON_CPU)).chain(on_gpu) {
        assert_resumes(method, index / 3, &["time.dt=1", backend[0], backend[1]]);
    }
}

#[test]
fn any_damage_to_a_checkpoint_is_found() {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), &problem(&methods()[2].1, &[16, 10], BOUNDARIES[0], &["compute.backend=cpu"]));
    let sound = fs::read(folder.path().join("checkpoint.bin")).unwrap();
    assert_eq!(checkpoint::verify(&mut Cursor::new(&sound)).unwrap().clock.step, 7);
    let places = proptest::prop_oneof![0..32usize, 0..sound.len()];
    crate::formula::tests::for_any(2000, (places, 0..=255u8), |(place, flips)| {
        let mut bytes = sound.clone();
        if flips == 0 || place % 5 == 4 {
            bytes.truncate(place)
        } else {
            bytes[place] ^= flips
        }
        proptest::prop_assert!(matches!(
            checkpoint::verify(&mut Cursor::new(bytes)),
            Err(checkpoint::Defect::Damaged(_))
        ));
        Ok(())
    });
}

/// The spectra of the first stage's checkpoint must not decide the space of the second.
#[test]
fn a_later_stage_is_the_same_after_resuming() {
    let folder = tempfile::tempdir().unwrap();
    let [whole, pieces] = ["whole", "pieces"].map(|name| folder.path().join(name));
    let staged = "time.then={scheme='euler', steps=9}";
    let common = [ON_CPU[0], "output.frames=1", "output.formats=npy"];
    let load =
        |set: &str| problem(&method("sbdf2", "ch", "fd"), &[16, 10], BOUNDARIES[0], &[&common[..], &[set]].concat());
    run_in(&whole, &load(staged));
    run_in(&pieces, &load("time.steps=7"));
    resume(&pieces, &[staged.into()], &Mute).unwrap();
    let arrays = |path: &Path| checkpoint::Checkpoint::find(path, |_| ()).unwrap().unwrap().header.fields;
    assert_eq!(arrays(&pieces), arrays(&whole));
}
