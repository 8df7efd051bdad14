//! The solid's mask, as a field.

use super::*;

const RAMP: &str = "grid = { cells = [8, 2], solid = 'x/8' }\nmodel.equation = 'cahn-hilliard'
    initial.phi = '0.3 + 0.1*noise'\ntime = { scheme = 'convex-splitting', dt = 0.01, steps = 2 }
    compute.backend = 'cpu'\noutput = { frames = 1, formats = ['npy'] }";
const SAVED: &str = "output.fields=['solid']";

#[test]
fn simulations_frames_and_folders_give_the_mask() {
    let ramp: Vec<f64> = (0..16).map(|cell| (f64::from(cell % 8) + 0.5) / 8.0).collect();
    let step: Vec<f64> = (0..16).map(|cell| f64::from(cell % 8 >= 4)).collect();
    let third_phase = ["grid.solid_form=plain", "model.potential='phi^2*(1 - phi)^2/4'"];
    for (form, expected) in [(&[][..], step), (&third_phase, ramp)] {
        let mut simulation = Simulation::start(&with_overrides(RAMP, form).unwrap(), &Target::Cpu).unwrap();
        simulation.advance(2).unwrap();
        assert_eq!(simulation.field_named("solid").unwrap(), expected);
        assert!(simulation.set_field("solid", &expected).unwrap_err().to_string().contains("cannot change"));

        let folder = tempfile::tempdir().unwrap();
        run_to_folder(&with_overrides(RAMP, &[form, &[SAVED]].concat()).unwrap(), folder.path(), |_| ()).unwrap();
        let frame = std::fs::read(folder.path().join("solid_0001.npy")).unwrap();
        let frame: Vec<f32> = npyz::NpyFile::new(&frame[..]).unwrap().into_vec().unwrap();
        assert_eq!(frame.into_iter().map(f64::from).collect::<Vec<_>>(), expected);

        let read = || SavedSolid::find(folder.path()).unwrap().read().unwrap().iter().collect::<Vec<_>>();
        assert_eq!(read(), expected);
        std::fs::remove_file(folder.path().join("checkpoint.bin")).unwrap();
        assert_eq!(read(), expected);
    }
}

#[test]
fn the_name_solid_needs_a_solid_and_yields_to_the_users_own() {
    let refusal = |sets: &[&str]| with_overrides(RAMP, sets).unwrap_err().to_string();
    assert!(refusal(&[SAVED, "-grid.solid"]).contains("this problem has none"));
    assert!(refusal(&[SAVED, "constants.solid=1"]).contains("also a constant"));
    let read = |sets: &[&str]| {
        let problem = with_overrides(&format!("definitions.solid = '7'\n{RAMP}"), sets).unwrap();
        Simulation::start(&problem, &Target::Cpu).unwrap().field_named("solid")
    };
    assert_eq!(read(&[SAVED]).unwrap(), [7.0; 16]);
    assert!(read(&[]).unwrap_err().to_string().contains("no field `solid`"));
}
