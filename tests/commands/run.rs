use crate::{Desk, largest_gap};

#[test]
fn a_run_fills_its_folder_and_its_config_repeats_it() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --backend gpu --set time.end=2.05 --set output.every=0.75").exits(0).prints("out/a");
    let record = desk.record("out/a");
    assert_eq!(
        (&record["status"], &record["backend"], &record["precision"]),
        (&"finished".into(), &"gpu".into(), &"f32".into())
    );
    assert_eq!(
        (&record["steps"], &record["time"], &record["dispatches_per_step"]),
        (&21.into(), &2.05.into(), &2.into())
    );
    assert_eq!(record["frames"][2], serde_json::json!({ "index": 2, "step": 15, "time": 1.5 }));
    let series = desk.series("out/a");
    assert_eq!(series.iter().map(|row| row[0]).collect::<Vec<_>>(), [0.0, 8.0, 10.0, 15.0, 20.0, 21.0]);
    assert!((series[5][2] - 0.05).abs() < 1e-12 && series.is_sorted_by(|a, b| a[3] > b[3]));
    assert!(image::open(desk.path("out/a/phi_0003.png")).unwrap().width() > 100);

    desk.spinodal("run out/a/config.toml --out again").exits(0);
    desk.assert_same_results("out/a", "again");
    desk.spinodal("run a.toml").exits(0).prints("out/a-2");
}

#[test]
fn output_never_changes_the_state() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --backend gpu --out bare --set output.frames=1 --set output.series_every=1000").exits(0);
    desk.spinodal("run a.toml --backend gpu --out busy --set output.frames=20 --set output.checkpoint_seconds=0")
        .exits(0);
    assert_eq!(desk.frame("bare", 1), desk.frame("busy", 20));
}

#[test]
fn a_shortened_last_step_keeps_the_order() {
    let desk = Desk::new();
    let last_frame = |dt: &str| {
        desk.spinodal(&format!(
            "run a.toml --backend cpu --out o --overwrite --set time.dt={dt} --set output.frames=1"
        ))
        .exits(0);
        desk.frame("o", 1)
    };
    let reference = last_frame("0.001");
    let whole = last_frame("0.02");
    let shortened = last_frame("0.0199");
    assert!((largest_gap(&shortened, &reference) / largest_gap(&whole, &reference) - 1.0).abs() < 0.05);
}

#[test]
fn without_a_gpu_auto_says_so_and_gpu_fails() {
    let desk = Desk::new();
    let blind =
        |arguments: &str| crate::Reply::from(desk.command(arguments).env("WGPU_BACKEND", "none").output().unwrap());
    blind("run a.toml --backend gpu").exits(2).tells("no GPU adapter");
    blind("run a.toml").exits(0).tells("uses the CPU");
    assert_eq!(desk.record("out/a")["backend"], "cpu");
    desk.spinodal("run a.toml --device nonesuch").exits(2).tells("there is no device `nonesuch`");
}

#[test]
fn a_blow_up_is_named_and_its_advice_holds() {
    let desk = Desk::new();
    for backend in ["gpu", "cpu"] {
        let run = format!(
            "run a.toml --backend {backend} --out o --overwrite --set time.scheme=euler --set time.end=20 --set output.every=0.1"
        );
        let reply = desk.spinodal(&run).exits(1).tells("past the stability limit").tells("blew up by step");
        let record = desk.record("o");
        assert_eq!(record["status"], "failed");
        let frames = record["frames"].as_array().unwrap().len();
        assert!(frames > 1 && (0..frames).flat_map(|index| desk.frame("o", index)).all(f32::is_finite));
        assert!(desk.series("o").concat().iter().all(|value| value.is_finite()));

        let advised = reply.err.rsplit("dt = ").next().unwrap().split(' ').next().unwrap();
        desk.spinodal(&format!(
            "resume o --set time.dt={advised} --set output.frames=1 --set output.series_every=1000"
        ))
        .exits(0);
    }
}

#[test]
fn leaving_the_potentials_domain_stops_the_run() {
    let desk = Desk::new();
    let run = "run a.toml --backend gpu --set model.equation=allen-cahn --set model.potential=sqrt(phi) --set initial.phi=0.1";
    desk.spinodal(run).exits(1).tells("blew up");
}

#[test]
fn overwrite_removes_only_what_a_run_wrote() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --set output.formats=npy").exits(0);
    let own = ["o/notes.txt", "o/phi_mine.npy", "o/phi_0099.npy", "o/phi_0007.png", "o/plots/phi_0001.npy"];
    own.iter().for_each(|name| desk.write(name, "mine"));
    desk.spinodal("run a.toml --out o").exits(2).tells("--overwrite");
    desk.spinodal("run a.toml --out o --overwrite --set initial.phi.file=o/phi_0010.npy").exits(2).tells("starts from");
    desk.spinodal("run a.toml --out o --overwrite --set initial.phi=log(x-3)").exits(2);
    assert!(desk.path("o/phi_0010.npy").exists());

    desk.spinodal("run a.toml --out o --overwrite --set output.frames=2").exits(0);
    assert!(!desk.path("o/phi_0003.npy").exists());
    assert!(own.iter().all(|name| desk.read(name) == b"mine"));

    desk.write("project/config.toml", crate::CONFIG);
    desk.spinodal("run project/config.toml --out project --overwrite").exits(2).tells("not written by a run");
    assert_eq!(desk.files("project").len(), 1);
}

#[test]
fn check_reports_and_warns_once() {
    let desk = Desk::new();
    let reply =
        desk.spinodal("check a.toml").exits(0).prints("dt < 0.444").prints("4.16 cells").prints("16 bytes stored");
    assert!(!reply.err.contains("warning"));
    for command in ["check", "run"] {
        let reply = desk
            .spinodal(&format!("{command} a.toml --set model.kappa=0.25 --set time.steps=1 --set time.dt=0.2"))
            .exits(0);
        assert_eq!(reply.tells("2.1 cells wide").tells("dt = 0.089 should hold").err.matches("warning").count(), 2);
    }
    desk.spinodal("check a.toml --set grid.cells=[251,8]").exits(0).prints("250 or 256");
    for backend in ["cpu", "gpu"] {
        desk.spinodal(&format!("run a.toml --out big --backend {backend} --set grid.cells=[20000,20000,20000]"))
            .exits(2)
            .tells("128.00 TB")
            .tells("The largest");
    }
    assert!(!desk.path("big").exists());
}

#[test]
fn a_run_that_the_disk_cannot_hold_is_refused_before_it_begins() {
    let desk = Desk::new();
    desk.spinodal("check a.toml").exits(0).prints("11 frames of 640 B");
    let endless = "--set grid.cells=[4000,4000] --set time.steps=10000000 --set output.frames=10000000";
    desk.spinodal(&format!("check a.toml {endless}")).exits(0).prints("640.00 TB").tells("warning: the run writes");
    desk.spinodal(&format!("run a.toml {endless}")).exits(2).tells("640.00 TB").tells("`output.frames`");
    assert!(!desk.path("out").exists());
}

#[test]
fn the_small_commands_answer() {
    let desk = Desk::new();
    desk.spinodal("list").exits(0).prints("sbdf2").prints("modica-mortola").prints("pfhub-1b");
    desk.spinodal("completions bash").exits(0).prints("--vary");
    desk.spinodal("sweep --help").exits(0).prints("spinodal sweep a.toml");
    desk.spinodal("devices").exits(0).prints("\n0 ").prints("^3");
    desk.spinodal("new pfhub1bb").exits(2).tells("did you mean `pfhub-1b`");
    desk.write("new.toml", desk.spinodal("new").exits(0).out);
    desk.spinodal("kernels new.toml --out k").exits(0);
    assert_eq!(
        desk.files("k").keys().collect::<Vec<_>>(),
        ["1_x_force.wgsl", "2_y_forward.wgsl", "3_z_update.wgsl", "4_y_inverse.wgsl"]
    );
}

#[test]
fn kernels_removes_its_own_stale_files_and_no_others() {
    let desk = Desk::new();
    desk.write("new.toml", desk.spinodal("new").exits(0).out);
    desk.spinodal("kernels new.toml --out k").exits(0);
    desk.write("k/9_mine.wgsl", "// mine\n");
    desk.write("k/5_copy.wgsl", desk.read("k/1_x_force.wgsl"));
    desk.write("k/4_y_inverse.wgsl", [b"// edited\n".to_vec(), desk.read("k/4_y_inverse.wgsl")].concat());

    let explicit = "kernels new.toml --set grid.derivatives=fd --set time.scheme=euler --set time.dt=1e-9";
    desk.spinodal(&format!("{explicit} --out fresh")).exits(0);
    desk.spinodal(&format!("{explicit} --out k")).exits(0);
    let mut files = desk.files("k");
    for kept in ["9_mine.wgsl", "5_copy.wgsl", "4_y_inverse.wgsl"] {
        assert!(files.remove(kept).is_some(), "{kept}");
    }
    assert!(files == desk.files("fresh"), "{:?}", files.keys());
}

#[test]
fn bench_reports_every_kernel_of_both_back_ends() {
    let report: serde_json::Value =
        serde_json::from_str(&Desk::new().spinodal("bench --cells 8 --json").exits(0).out).unwrap();
    for (index, backend) in ["gpu", "cpu"].into_iter().enumerate() {
        let device = &report["devices"][index];
        let steps = device["steps"].as_array().unwrap();
        let costs: Vec<_> = steps
            .iter()
            .map(|step| (step["kernels"].as_array().unwrap().len(), step["bytes_per_cell"].as_u64().unwrap()))
            .collect();
        assert_eq!(
            (device["backend"].as_str(), costs),
            (Some(backend), vec![(4, 40), (3, 24), (2, 20), (4, 56), (2, 40), (1, 84)])
        );
    }
}

#[test]
fn no_result_depends_on_the_number_of_threads() {
    let desk = Desk::new();
    for scheme in ["sbdf2", "euler"] {
        let run = format!(
            "run a.toml --backend cpu --set grid.cells=[40,33,96] --set grid.derivatives=fd --set time.scheme={scheme} \
             --set time.dt=0.002 --set time.steps=9 --set output.frames=1 --set output.formats=['npy'] --overwrite"
        );
        let files = [1, 3, 64].map(|threads| {
            desk.spinodal(&format!("{run} --threads {threads} --out o")).exits(0);
            assert!(desk.text("o/run.json").contains(&format!(", {threads} thread")));
            ["o/phi_0001.npy", "o/series.csv"].map(|file| desk.read(file))
        });
        assert!(files[0] == files[1] && files[0] == files[2], "{scheme}");
    }
    desk.spinodal("run a.toml --threads 0").exits(2).tells("threads");
}

#[test]
fn a_mixed_run_resumes_bit_for_bit_and_in_another_precision() {
    let desk = Desk::new();
    for backend in ["cpu", "gpu"] {
        let run = format!("run a.toml --backend {backend} --precision mixed --set output.frames=1 --overwrite --out");
        desk.spinodal(&format!("{run} whole")).exits(0);
        desk.spinodal(&format!("{run} parts --set time.end=1")).exits(0);
        desk.spinodal("resume parts --set time.end=2").exits(0);
        assert!(desk.read("whole/phi_0001.npy") == desk.read("parts/phi_0002.npy"));
        assert!(desk.text("parts/run.json").contains("\"precision\": \"mixed\""));
    }
    desk.spinodal("resume parts --set time.end=3 --precision f32 --backend cpu").exits(0);
    desk.spinodal("resume parts --set time.end=4 --precision mixed").exits(0);
    desk.spinodal("run a.toml --set time.end=4 --out plain").exits(0);
    let [found, expected] = ["parts", "plain"].map(|run| desk.column(run, "energy").last().unwrap()[1]);
    assert!((found / expected - 1.0).abs() < 1e-3, "{found}, not {expected}");
}

#[test]
fn a_narrow_field_far_from_zero_resumes_in_mixed_precision() {
    let desk = Desk::new();
    let model = "--set model.potential=phi^2 --set initial.phi=0.8+0.001*noise --set time.scheme=sbdf1";
    desk.spinodal(&format!("run a.toml --out o --backend cpu {model}")).exits(0);
    desk.spinodal("resume o --set time.end=3 --precision mixed").exits(0);
}

#[test]
fn two_devices_give_what_one_does_and_check_foretells_their_traffic() {
    let desk = Desk::new();
    let run = "run a.toml --set output.frames=1 --set time.scheme=sbdf1 --out";
    desk.spinodal(&format!("{run} one --backend cpu")).exits(0);
    desk.spinodal(&format!("{run} two --device 0,0 --set time.end=1")).exits(0);
    assert_eq!(desk.record("two")["ranks"], 2);
    desk.spinodal("resume two --set time.end=2").exits(0);
    assert!(largest_gap(&desk.frame("one", 1), &desk.frame("two", 2)) < 2e-6);
    desk.spinodal("check a.toml --ranks 2").exits(0).prints("by each rank in a step");
}
