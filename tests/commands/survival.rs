//! Signals, kills, full disks and closed pipes.

use crate::{Desk, Reply};
use std::{
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

/// Long enough to be caught in the act, and writing much of the time.
const BUSY: &str = "--set grid.cells=[40,30] --set time.steps=240 --set output.frames=12 --set output.series_every=7";

fn spawn(desk: &Desk, arguments: &str) -> Child {
    desk.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_for(desk: &Desk, file: &str) {
    let started = Instant::now();
    while !desk.path(file).exists() {
        assert!(started.elapsed().as_secs() < 120, "{file} never appeared");
        sleep(Duration::from_micros(200));
    }
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {}", child.id())).status().unwrap().success());
}

#[test]
fn fifty_kills_lose_nothing() {
    let desk = Desk::new();
    let mut state = 1u64;
    let mut random = |below: u64| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % below
    };
    let mut kills = 0;
    let mut during_writes = 0;
    for backend in ["cpu", "gpu"] {
        let run = format!("run a.toml --backend {backend} {BUSY} --set output.checkpoint_seconds=0.003 --out");
        desk.spinodal(&format!("{run} {backend}")).exits(0);
        let goal = kills + 25;
        for attempt in (0..200).map(|attempt| format!("{backend}-{attempt}")) {
            let mut child = spawn(&desk, &format!("{run} {attempt}"));
            let frame = random(13);
            wait_for(
                &desk,
                &if frame == 12 { format!("{attempt}/config.toml") } else { format!("{attempt}/phi_{frame:04}.npy") },
            );
            sleep(Duration::from_micros(random(4000)));
            child.kill().unwrap();
            kills += usize::from(child.wait().unwrap().code().is_none());

            let left = desk.files(&attempt);
            during_writes += usize::from(left.keys().any(|name| name.ends_with(".draft")));
            for (name, contents) in left.iter().filter(|file| file.0.starts_with("phi_")) {
                assert!(*contents == desk.read(&format!("{backend}/{name}")), "{name} is not whole");
            }
            desk.spinodal(&format!("resume {attempt}")).exits(0);
            desk.assert_same_results(backend, &attempt);
            if kills == goal {
                break;
            }
        }
    }
    println!("{during_writes} of {kills} kills fell during a write");
    assert!(kills == 50 && during_writes > 0);
}

#[test]
fn a_signal_leaves_a_checkpoint_and_a_second_process_is_kept_out() {
    let desk = Desk::new();
    let run = "run a.toml --backend gpu --set time.steps=100000000 --set output.every=50 --set output.series_every=7";
    for name in ["INT", "TERM"] {
        let child = spawn(&desk, &format!("{run} --out {name}"));
        wait_for(&desk, &format!("{name}/phi_0001.npy"));
        signal(&child, "STOP");
        desk.spinodal(&format!("resume {name}")).exits(2).tells("in use by another");
        desk.spinodal(&format!("run a.toml --out {name} --overwrite")).exits(2).tells("in use by another");
        signal(&child, name);
        signal(&child, "CONT");
        Reply::from(child.wait_with_output().unwrap()).exits(130).tells("spinodal resume");

        let record = desk.record(name);
        assert_eq!(record["status"], "interrupted");
        let reached = record["steps"].as_u64().unwrap();
        let steps = record["steps"].as_u64().unwrap() + 600;
        desk.spinodal(&format!("resume {name} --set time.steps={steps}"))
            .exits(0)
            .tells(&format!("steps {reached} to"));
        desk.spinodal(&format!("{run} --set time.steps={steps} --out whole --overwrite")).exits(0);
        desk.assert_same_results("whole", name);
    }
}

#[test]
fn a_sweep_goes_on_after_a_signal() {
    let desk = Desk::new();
    let flags = "a.toml --backend cpu --set time.steps=20000 --set output.series_every=500";
    let sweep = format!("sweep {flags} --out s --vary initial.seed=1,2,3");
    let child = spawn(&desk, &sweep);
    wait_for(&desk, "s/initial.seed=2/phi_0000.npy");
    signal(&child, "INT");
    Reply::from(child.wait_with_output().unwrap()).exits(130).tells("the same command");
    assert!(String::from_utf8(desk.read("s/sweep.csv")).unwrap().contains(",3,waiting,"));

    desk.spinodal(&sweep).exits(0);
    assert_eq!(String::from_utf8(desk.read("s/sweep.csv")).unwrap().matches(",finished,").count(), 3);
    desk.spinodal(&format!("run {flags} --out whole --set initial.seed=2")).exits(0);
    desk.assert_same_results("whole", "s/initial.seed=2");
}

#[test]
fn a_run_under_nohup_outlives_its_terminal() {
    let desk = Desk::new();
    let arguments = "run a.toml -q --out o --backend cpu --set time.steps=20000".split(' ');
    let mut command = Command::new("nohup");
    command.arg(env!("CARGO_BIN_EXE_spinodal")).args(arguments).current_dir(desk.path("."));
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&desk, "o/config.toml");
    signal(&child, "HUP");
    Reply::from(child.wait_with_output().unwrap()).exits(0);
}

#[test]
fn a_disk_that_takes_no_more_ends_the_run_resumably() {
    let desk = Desk::new();
    let run = format!("run a.toml --backend cpu {BUSY} --set output.series_every=1 --set output.formats=npy");
    desk.spinodal(&format!("{run} --out whole")).exits(0);
    // In blocks of 512 bytes: too few for the first frame, and too few for the series.
    for (blocks, file) in [(8, "phi_0000.npy"), (24, "series.csv")] {
        let limited =
            format!("ulimit -f {blocks}; set -f; exec '{}' {run} --out o --overwrite", env!("CARGO_BIN_EXE_spinodal"));
        let output = Command::new("sh").args(["-c", &limited]).current_dir(desk.path(".")).output().unwrap();
        Reply::from(output).exits(1).tells(&format!("cannot write o/{file}")).tells("spinodal resume o");
        assert_eq!(desk.record("o")["status"], "failed");
        assert!(desk.series("o").iter().all(|row| row.len() == 7));
        desk.spinodal("resume o").exits(0);
        desk.assert_same_results("whole", "o");
    }
}

#[test]
fn a_closed_pipe_costs_no_result() {
    let desk = Desk::new();
    let closed = || std::io::pipe().unwrap().1;
    Reply::from(desk.command("list").stdout(closed()).output().unwrap())
        .exits(1)
        .tells("cannot write to standard output");
    Reply::from(desk.command("run a.toml --out o").stdout(closed()).stderr(closed()).output().unwrap()).exits(0);
    assert_eq!(desk.record("o")["status"], "finished");
}
