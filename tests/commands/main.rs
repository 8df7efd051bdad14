//! The binary, as a user meets it.

mod configs;
mod coupled;
mod forcing;
mod formats;
mod implicit;
mod input;
mod materials;
mod meaning;
mod measure;
mod meshes;
mod mishaps;
mod papers;
mod physics;
#[path = "../../src/quick_tests.rs"]
mod quick_tests;
mod resume;
mod run;
mod shortest_waves;
mod stepping;
#[cfg(unix)]
mod survival;
mod sweep;
mod verify;

use quick_tests::{quick_or, thinned};
use std::{
    collections::BTreeMap,
    fs,
    path::PathBuf,
    process::{Command, Output},
};

const CONFIG: &str = r#"[grid]
cells = [16, 10]
boundary = "no-flux"

[model]
equation = "cahn-hilliard"
kappa = 1.0

[initial]
phi = "-0.1 + 0.5*noise"

[time]
scheme = "sbdf2"
dt = 0.1
end = 2
"#;

/// The largest difference; NaN if any is, or if there is nothing to compare.
#[track_caller]
fn largest_gap<T: Copy + Into<f64>>(one: &[T], other: &[T]) -> f64 {
    assert_eq!(one.len(), other.len());
    let gaps = one.iter().zip(other).map(|(&a, &b)| (a.into() - b.into()).abs());
    // Without its sign, NaN is last in the total order.
    gaps.max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

/// An empty working directory with [`CONFIG`] in `a.toml`.
struct Desk(tempfile::TempDir);

struct Reply {
    code: Option<i32>,
    out: String,
    err: String,
}

impl From<Output> for Reply {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        assert!(!text(&output.stderr).contains("panicked"), "{}", text(&output.stderr));
        Self { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
    }
}

impl Reply {
    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.err);
        self
    }

    #[track_caller]
    fn tells(self, part: &str) -> Self {
        assert!(self.err.contains(part), "no `{part}` in:\n{}", self.err);
        self
    }

    #[track_caller]
    fn prints(self, part: &str) -> Self {
        assert!(self.out.contains(part), "no `{part}` in:\n{}", self.out);
        self
    }
}

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("a.toml", CONFIG);
        desk
    }

    /// With a config from `configs/` in `a.toml`.
    fn shipped(name: &str) -> Self {
        let desk = Self::new();
        desk.write("a.toml", fs::read(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap());
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// `arguments` are separated by spaces. `--backend gpu` gets the kernels that a hardware GPU runs, unless told otherwise.
    /// `--backend either` is for physics, which is the same on both: the GPU, or in the quick tests the CPU.
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spinodal"));
        // These grids are so small that lavapipe's threads only wait for each other. The library's own tests use them.
        command.env("LP_NUM_THREADS", "0");
        // The tests keep all cores busy as it is. That of the threads asks for its own.
        command.env("RAYON_NUM_THREADS", "1");
        let arguments = arguments.replace("--backend either", quick_or("--backend cpu", "--backend gpu"));
        let is_open = !arguments.contains("kernels") && !arguments.starts_with("verify");
        let arguments = arguments
            .replace("--backend gpu", if is_open { "--backend gpu --kernels hardware" } else { "--backend gpu" });
        command.args(arguments.split(' ')).current_dir(self.0.path());
        command
    }

    fn spinodal(&self, arguments: &str) -> Reply {
        self.command(arguments).output().unwrap().into()
    }

    fn record(&self, folder: &str) -> serde_json::Value {
        serde_json::from_slice(&self.read(&format!("{folder}/run.json"))).unwrap()
    }

    fn frame(&self, folder: &str, index: usize) -> Vec<f32> {
        self.array(&format!("{folder}/phi_{index:04}.npy"))
    }

    fn array(&self, name: &str) -> Vec<f32> {
        npyz::NpyFile::new(&self.read(name)[..]).unwrap().into_vec().unwrap()
    }

    /// The rows of a CSV file, without its header. There is at least one.
    #[track_caller]
    fn table(&self, name: &str) -> Vec<Vec<f64>> {
        let text = self.text(name);
        assert!(text.lines().count() > 1 && text.ends_with('\n'), "{name}");
        text.lines().skip(1).map(|row| row.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
    }

    #[track_caller]
    fn series(&self, folder: &str) -> Vec<Vec<f64>> {
        let name = format!("{folder}/series.csv");
        assert!(self.text(&name).starts_with("step,time,dt,energy,mean,min,max"));
        self.table(&name)
    }

    /// The time and the value, from each row that has one. There is at least one.
    #[track_caller]
    fn column(&self, folder: &str, name: &str) -> Vec<[f64; 2]> {
        let points = self.column_or_nothing(folder, name);
        assert!(!points.is_empty(), "`{name}` has no value in {folder}");
        points
    }

    fn column_or_nothing(&self, folder: &str, name: &str) -> Vec<[f64; 2]> {
        let text = self.text(&format!("{folder}/series.csv"));
        let rows: Vec<Vec<&str>> = text.lines().map(|row| row.split(',').collect()).collect();
        let index = rows[0].iter().position(|found| *found == name).unwrap();
        assert!(rows.iter().all(|row| row.len() == rows[0].len()));
        let filled = rows[1..].iter().filter(|row| !row[index].is_empty());
        filled.map(|row| [row[1], row[index]].map(|cell| cell.parse().unwrap())).collect()
    }

    fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let file = |entry: fs::DirEntry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap());
        fs::read_dir(self.path(folder)).unwrap().flatten().map(file).collect()
    }

    /// Everything but the files that hold timings is the same, to the byte.
    #[track_caller]
    fn assert_same_results(&self, one: &str, other: &str) {
        let results = |folder: &str| {
            let mut files = self.files(folder);
            files.retain(|name, _| {
                !name.starts_with("checkpoint") && !["run.json", "config.toml", "report.html"].contains(&name.as_str())
            });
            files
        };
        let found = results(one);
        let expected = results(other);
        assert_eq!(found.keys().collect::<Vec<_>>(), expected.keys().collect::<Vec<_>>());
        for (name, contents) in found {
            assert!(contents == expected[&name], "{name} differs between {one} and {other}");
        }
        for key in ["frames", "steps", "time", "status"] {
            assert_eq!(self.record(one)[key], self.record(other)[key]);
        }
    }
}
