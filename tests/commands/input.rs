use crate::{CONFIG, Desk, largest_gap};

#[test]
fn a_config_means_the_same_however_it_was_saved() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out plain").exits(0);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants: [Vec<u8>; 10] = [
        format!("\u{feff}{CONFIG}").into(),
        CONFIG.replace('\n', "\r\n").into(),
        CONFIG.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}# µm\r\n{CONFIG}"), u16::to_le_bytes),
        utf16(CONFIG, u16::to_be_bytes),
        [b"# 5 \xb5m at 20 \xb0C \x96 \x93quenched\x94\n", CONFIG.as_bytes()].concat(),
        CONFIG.replace("1.0", "1").replace("[16, 10]", "[16.0, '2*5']").replace("end = 2", "end = '2.0'").into(),
        CONFIG
            .replace("cahn-hilliard", "Cahn_Hilliard")
            .replace("no-flux", "Neumann")
            .replace("[time]", "[TIME]")
            .replace("dt", "Dt")
            .into(),
        CONFIG.replace("-0.1 + 0.5*", "\u{2212}0.1 + 0.5×").into(),
        (CONFIG.replace("1.0", "'twice / 2'") + "[constants]\ntwice = '2*once'\nonce = 'h'").into(),
    ];
    for variant in variants {
        desk.write("b.toml", variant);
        desk.spinodal("run b.toml --out variant --overwrite").exits(0);
        desk.assert_same_results("plain", "variant");
    }
}

#[test]
fn bad_input_shows_its_line_names_its_cause_and_writes_nothing() {
    let desk = Desk::new();
    let deep = format!("\"{}1{}\"", "(".repeat(300), ")".repeat(300));
    for (old, new, cause) in [
        ("kappa", "kapa", "did you mean `kappa`"),
        ("[model]", "[modle]", "did you mean `model`"),
        ("kappa = 1.0", "dt = 1.0", "belongs under [time]"),
        ("kappa = 1.0", "kappa = 1\nKappa = 2", "given twice"),
        ("kappa = 1.0", "alpha = 4", "would be ignored"),
        ("kappa = 1.0", "potential = \"doubel-well\"", "did you mean `double-well`"),
        ("kappa = 1.0", "potential = \"phi^2 * z\"", "`z` has no meaning here"),
        ("kappa = 1.0", "potential = \"phi * (1/0)\"", "is inf"),
        ("end = 2", "end = 2\nreaction = \"exact\"", "`sbdf2` has no such option"),
        ("end = 2", "end = 2\nsteps = 3", "only one of `end` or `steps`"),
        ("\"sbdf2\"", "\"sbfd2\"", "did you mean `sbdf2`"),
        ("\"sbdf2\"", "\"strang\"", "a conserved field does not have"),
        ("\"sbdf2\"", "sbdf2", "need quotes"),
        ("\"sbdf2\"", "“sbdf2”", "curly quotes"),
        ("dt = 0.1", "dt = 0,1", "decimal comma"),
        ("dt = 0.1", "dt = \"0,1\"", "decimal comma"),
        ("dt = 0.1", "dt = .1", "write 0.1"),
        ("dt = 0.1", "dt = -0.1", "must be positive"),
        ("dt = 0.1", "dt = nan", "must be finite"),
        ("end = 2", "end = 1e30", "1e12 steps"),
        ("kappa = 1.0", "kappa = \u{2212}1.0", "Unicode minus"),
        ("[16, 10]", "[16, 0]", "whole number from 1"),
        ("[16, 10]", "[16, 2.5]", "whole number from 1"),
        ("[16, 10]", "[2, 2, 2, 2]", "one, two or three"),
        ("[16, 10]", "[60000000, 60000000, 60000000]", "past the limit"),
        ("[16, 10]", "[16, 10]\nsize = [1,5, 2,5]", "decimal comma"),
        ("[16, 10]", "[16, 10]\nsize = \"16*h\"", "not depend on `h`"),
        ("\"no-flux\"", "\"dirichlet\"", "needs its values"),
        ("end = 2", "end = 2\n[constants]\nb = \"b + 1\"", "in a circle"),
        ("end = 2", "end = 2\n[constants]\nx = 1", "cannot name a constant"),
        ("\"-0.1 + 0.5*noise\"", "\"sqrt(4 - x*y)\"", "NaN in cell [8, 0], at x = 8.5, y = 0.5"),
        ("\"-0.1 + 0.5*noise\"", "\"z\"", "`z` has no meaning here"),
        ("\"-0.1 + 0.5*noise\"", "1e30", "not finite in f32"),
        ("\"-0.1 + 0.5*noise\"", &deep, "nested too deeply"),
        ("\"-0.1 + 0.5*noise\"", "\"start.npy\"", "{ file ="),
        ("\"-0.1 + 0.5*noise\"", "{ file = \"absent.npy\" }", "cannot read"),
        ("\"-0.1 + 0.5*noise\"", r#"{ file = "C:\Users\a.npy" }"#, "Windows path"),
        ("\"-0.1 + 0.5*noise\"", r#"{ file = "data\new.npy" }"#, "Windows path"),
    ] {
        desk.write("b.toml", CONFIG.replace(old, new));
        let line: String = new.lines().last().unwrap().chars().take(30).collect();
        for command in ["run", "check"] {
            desk.spinodal(&format!("{command} b.toml --backend cpu"))
                .exits(2)
                .tells(cause)
                .tells(line.trim_start_matches('"'))
                .tells("--> b.toml:");
        }
    }
    desk.write("b.toml", vec![b'#'; 5 << 20]);
    for (arguments, cause) in [
        ("run b.toml", "larger than the limit"),
        ("run absent.toml", "cannot read absent.toml"),
        ("run a.toml --set time.td=1", "did you mean `dt`"),
        ("run a.toml --set dt=1", "belongs under [time]"),
        ("run a.toml --set time.dt", "TABLE.KEY=VALUE"),
        ("run a.toml --set model.kappa=1e60", "f32 cannot hold"),
        ("run a.toml --precision f16", "`f32`, `f64` or `mixed`"),
        ("run a.toml --backend cpu --device 0", "would be ignored"),
        ("run a.toml --out a.toml", "cannot use a.toml"),
        ("resume nowhere", "not a run's folder"),
    ] {
        desk.spinodal(arguments).exits(2).tells(cause);
    }
    assert_eq!(desk.files(".").len(), 2);
}

#[test]
fn a_frame_starts_a_new_run_by_a_path_from_its_config() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out first").exits(0);
    desk.write("sub/b.toml", CONFIG.replace("\"-0.1 + 0.5*noise\"", r"{ file = '..\first\phi_0010.npy' }"));
    desk.spinodal("run sub/b.toml --out second").exits(0);
    assert!(largest_gap(&desk.frame("first", 10), &desk.frame("second", 0)) < 1e-6);
    desk.spinodal("run second/config.toml --out third").exits(0);
    desk.assert_same_results("second", "third");
}
