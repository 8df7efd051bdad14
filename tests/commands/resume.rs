use crate::{Desk, largest_gap};
use std::{fs, path::Path};

#[test]
fn an_extended_run_keeps_its_old_last_frame() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --set time.end=0.55 --set output.every=0.4").exits(0);
    let old = desk.frame("o", 2);
    desk.spinodal("resume o").exits(0).tells("has reached its end");
    desk.spinodal("resume o --set time.end=1").exits(0);
    let frames = desk.record("o")["frames"].as_array().unwrap().clone();
    assert_eq!(
        frames.iter().map(|frame| (100.0 * frame["time"].as_f64().unwrap()).round()).collect::<Vec<_>>(),
        [0.0, 40.0, 55.0, 85.0, 100.0]
    );
    assert_eq!(desk.series("o").iter().map(|row| row[0]).collect::<Vec<_>>(), [0.0, 4.0, 6.0, 9.0, 10.0, 11.0]);
    assert_eq!(desk.frame("o", 2), old);
}

#[test]
fn a_checkpoint_moves_between_back_ends_and_precisions() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out whole --backend cpu --set output.every=0.5").exits(0);
    desk.spinodal("run a.toml --out moved --device 0 --set output.every=0.5 --set time.end=0.5").exits(0);
    for (end, flags, backend) in [
        (1.0, " --backend cpu --precision f64", "cpu"),
        (1.5, " --backend gpu --precision f32", "gpu"),
        (2.0, "", "gpu"),
    ] {
        desk.spinodal(&format!("resume moved --set time.end={end}{flags}")).exits(0);
        assert_eq!(desk.record("moved")["backend"], backend);
    }
    assert!(largest_gap(&desk.frame("whole", 4), &desk.frame("moved", 4)) < 2e-6);
}

#[test]
fn a_change_that_makes_no_sense_is_refused_and_changes_nothing() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o").exits(0);
    let before = desk.files("o");
    for (change, reason) in [
        ("grid.cells=[8,8]", "cannot change the grid"),
        ("model.equation=allen-cahn", "cannot change the equation"),
        ("model.potential=phi^4", "cannot change the model"),
        ("initial.seed=2", "cannot change the start"),
        ("time.scheme=sbdf1", "cannot change the scheme"),
        ("time.end=1", "already at step 20"),
        ("time.steps=19", "already at step 20"),
    ] {
        desk.spinodal(&format!("resume o --set {change}")).exits(2).tells(reason);
    }
    assert!(desk.files("o") == before);
    desk.write("o/config.toml", desk.text("o/config.toml").replace("kappa = 1.0", "kappa = 2.0"));
    desk.spinodal("resume o").exits(2).tells("cannot change the model");
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before() {
    let desk = Desk::new();
    for folder in ["whole", "o"] {
        desk.spinodal(&format!("run a.toml --out {folder} --set output.checkpoint_seconds=0")).exits(0);
    }
    let truncate = |name: &str| desk.write(name, &desk.read(name)[..2000]);
    truncate("o/checkpoint.bin");
    desk.spinodal("resume o").exits(0).tells("checkpoint.bin is damaged: it is truncated").tells("from step 19");
    desk.assert_same_results("whole", "o");

    let mut newer = [&b"SPINODAL"[..], &99u32.to_le_bytes()].concat();
    newer.extend(crc32fast::hash(&newer).to_le_bytes());
    desk.write("o/checkpoint.bin", newer);
    desk.spinodal("resume o").exits(2).tells("version 99, from a newer spinodal");

    desk.write("o/checkpoint.bin", "");
    truncate("o/checkpoint.previous.bin");
    desk.spinodal("resume o").exits(2).tells("no sound checkpoint");
    ["o/checkpoint.bin", "o/checkpoint.previous.bin"].iter().for_each(|name| fs::remove_file(desk.path(name)).unwrap());
    desk.spinodal("resume o").exits(0).tells("starts from step 0");
    desk.assert_same_results("whole", "o");
}

/// The folders under `tests/stored/` were written by earlier releases. Never regenerate them.
#[test]
fn stored_runs_still_open() {
    for stored in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").read_dir().unwrap().flatten() {
        let desk = Desk::new();
        for file in stored.path().read_dir().unwrap().flatten().filter(|file| file.path().is_file()) {
            desk.write(&format!("o/{}", file.file_name().display()), fs::read(file.path()).unwrap());
        }
        if stored.path().join("resumed").exists() {
            assert_resumes_as_released(&desk, &stored.path().join("resumed"));
            continue;
        }
        let rows = desk.series("o");
        let first_frame = desk.frame("o", 0);
        desk.spinodal("run o/config.toml --out fresh --set time.steps=20").exits(0);
        desk.spinodal("resume o --set time.steps=20").exits(0).tells("steps 10 to 20");
        assert_eq!((&desk.series("o")[..rows.len()], desk.frame("o", 0)), (&rows[..], first_frame));
        // Migrating these makes a two-step scheme begin again, with one step of first order.
        let begins_again =
            ["format-1-sav", "format-1-ieq", "format-1-mobility"].map(Into::into).contains(&stored.file_name());
        let tolerance = if begins_again { 3e-4 } else { 1e-5 };
        for index in 0..=4 {
            assert!(largest_gap(&desk.frame("o", index), &desk.frame("fresh", index)) < tolerance, "{stored:?}");
        }
    }
}

/// `expected` has the last frames and the series, as the release itself resumed the run.
fn assert_resumes_as_released(desk: &Desk, expected: &Path) {
    desk.spinodal("resume o --set time.steps=20").exits(0).tells("steps 10 to 20");
    let numbers = |name: &str, bytes: Vec<u8>| -> Vec<f64> {
        if name == "series.csv" {
            let text = String::from_utf8(bytes).unwrap();
            // How many rounds a solver takes is no result.
            let rounds = text.split([',', '\n']).position(|name| name.ends_with("iterations"));
            let cells = text.lines().flat_map(|row| row.split(',').enumerate()).filter(|cell| Some(cell.0) != rounds);
            return cells.filter_map(|cell| cell.1.parse().ok()).collect();
        }
        let array = || npyz::NpyFile::new(&bytes[..]).unwrap();
        array().into_vec().unwrap_or_else(|_| array().into_vec::<f32>().unwrap().into_iter().map(f64::from).collect())
    };
    let header = |path: &Path| fs::read_to_string(path.join("series.csv")).unwrap().lines().next().unwrap().to_owned();
    assert_eq!(header(&desk.path("o")), header(expected));
    for file in expected.read_dir().unwrap().flatten() {
        let name = file.file_name().into_string().unwrap();
        let found = numbers(&name, desk.read(&format!("o/{name}")));
        let wanted = numbers(&name, fs::read(file.path()).unwrap());
        let is_near = |(found, wanted): (&f64, &f64)| (found - wanted).abs() < 1e-5 * wanted.abs().max(1.0);
        assert!(found.len() == wanted.len() && found.iter().zip(&wanted).all(is_near), "{:?}", file.path());
    }
}
