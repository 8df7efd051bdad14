//! Output does not hold the stepping up.

use super::*;
use std::{
    cell::Cell,
    fs,
    path::{Path, PathBuf},
};

/// Holds the output thread at a named pipe, which stands where the report is drafted, until the last step.
struct Holder {
    folder: PathBuf,
    frames_by_the_end: Cell<Option<usize>>,
}

fn frames_in(folder: &Path) -> usize {
    (0..).take_while(|frame| folder.join(format!("phi_{frame:04}.npy")).exists()).count()
}

impl Observer for Holder {
    fn warn(&self, _: &str) {}

    fn begin(&self, _: &Problem, _: &str, _: Position, _: Option<u64>) {
        assert!(
            std::process::Command::new("mkfifo")
                .arg(self.folder.join(".report.html.draft"))
                .status()
                .unwrap()
                .success()
        );
    }

    fn progress(&self, position: Position) {
        if position.step == 400 {
            self.frames_by_the_end.set(Some(frames_in(&self.folder)));
            fs::read(self.folder.join(".report.html.draft")).unwrap();
        }
    }
}

#[test]
#[cfg(unix)]
fn stepping_goes_on_while_the_writer_is_held_up() {
    let settings = ["time.steps=400", "output.frames=40", "output.series_every=1", "output.formats=['npy']", ON_CPU[0]];
    let problem = problem(&method("sbdf1", "ch", "spectral"), &[16, 12, 10], BOUNDARIES[0], &settings);
    let folder = tempfile::tempdir().unwrap();
    let holder = Holder { folder: folder.path().into(), frames_by_the_end: Cell::new(None) };
    start(&problem, Destination::Folder { path: folder.path().into(), overwrite: false }, &holder).unwrap();
    assert!(holder.frames_by_the_end.get().unwrap() <= 1);
    assert_eq!(frames_in(folder.path()), 41);
    assert_eq!(fs::read_to_string(folder.path().join("series.csv")).unwrap().lines().count(), 402);
}

#[test]
fn a_row_is_asked_for_without_waiting_and_belongs_to_its_own_step() {
    let problem =
        problem(&method("sbdf1", "ch", "spectral"), &[6, 5, 8], BOUNDARIES[0], &["output.measures=['length_scale']"]);
    let mut simulation = Simulation::start(&problem, &gpu()).unwrap();
    let expected = simulation.diagnostics().unwrap();
    let length = simulation.measure(expected.mean).unwrap().0;

    let clock = simulation.clock;
    let totals = simulation.request_totals().unwrap();
    let readings = simulation.request_readings(f64::NAN).unwrap();
    let backend = &simulation.solver().unwrap().machine.backend;
    assert!(!backend.has_reached(backend.mark()));
    simulation.advance(3).unwrap();
    assert_eq!((simulation.check_totals(clock, &totals()).unwrap(), readings().0), (expected, length));
}
