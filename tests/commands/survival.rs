//! Signals, kills, full disks and closed pipes.

use crate::{Desk, Reply, quick_or};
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
        assert!(started.elapsed().as_secs() < 300, "{file} never appeared");
        sleep(Duration::from_micros(200));
    }
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {}", child.id())).status().unwrap().success());
}

#[test]
fn kills_at_any_moment_lose_nothing() {
    let desk = Desk::new();
    let mut state = 1u64;
    let mut random = |below: u64| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % below
    };
    let mut kills = 0;
    let mut during_writes = 0;
    let goals = [("cpu", quick_or(10, 25)), ("gpu", quick_or(11, 50))];
    for (backend, goal) in goals {
        let run = format!("run a.toml --backend {backend} {BUSY} --set output.checkpoint_seconds=0.003 --out");
        desk.spinodal(&format!("{run} {backend}")).exits(0);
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
            // How many kills fall during a write is chance, and one must.
            if kills >= goal && during_writes > 0 {
                break;
            }
        }
    }
    println!("{during_writes} of {kills} kills fell during a write");
    assert!(kills >= goals[1].1 && during_writes > 0);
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
    // On a busy machine the second run may be over before the signal comes. Then it is tried again, ten times as long.
    for steps in [20_000, 200_000, 2_000_000] {
        let flags = format!("a.toml --backend cpu --set time.steps={steps} --set output.series_every=500");
        let sweep = format!("sweep {flags} --out {steps} --vary initial.seed=1,2,3");
        let child = spawn(&desk, &sweep);
        wait_for(&desk, &format!("{steps}/initial.seed=2/phi_0000.npy"));
        signal(&child, "INT");
        let reply = Reply::from(child.wait_with_output().unwrap());
        if desk.record(&format!("{steps}/initial.seed=2"))["status"] == "finished" {
            continue;
        }
        reply.exits(130).tells("the same command");
        assert!(desk.text(&format!("{steps}/sweep.csv")).contains(",3,waiting,"));

        desk.spinodal(&sweep).exits(0);
        assert_eq!(desk.text(&format!("{steps}/sweep.csv")).matches(",finished,").count(), 3);
        desk.spinodal(&format!("run {flags} --out whole --set initial.seed=2")).exits(0);
        return desk.assert_same_results("whole", &format!("{steps}/initial.seed=2"));
    }
    panic!("the signal never stopped a run");
}

#[test]
fn a_run_under_nohup_outlives_its_terminal() {
    let desk = Desk::new();
    let arguments = "run a.toml -q --out o --backend cpu --set time.steps=1e11 --set output={every=500,formats='npy'}";
    let mut command = Command::new("nohup");
    command.arg(env!("CARGO_BIN_EXE_spinodal")).args(arguments.split(' ')).current_dir(desk.path("."));
    // Its frames could fill a disk, which is only a warning if the run may stop early.
    command.args(["--set", "time.wall_time=600"]);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&desk, "o/phi_0000.npy");
    signal(&child, "HUP");
    let frames = (0..).take_while(|frame| desk.path(&format!("o/phi_{frame:04}.npy")).exists()).count();
    wait_for(&desk, &format!("o/phi_{:04}.npy", frames + 20));
    signal(&child, "TERM");
    Reply::from(child.wait_with_output().unwrap()).exits(130);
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
