//! The modes past the cutoff of dealiasing, and the Nyquist modes.

use super::{Desk, largest_gap};

/// The last frame of a field, from a run in f64 with these keys.
fn solved(keys: &str, field: &str) -> Vec<f64> {
    let desk = Desk::new();
    desk.write("a.toml", format!("compute.precision = 'f64'\noutput.formats = ['npy']\noutput.frames = 1\n{keys}"));
    desk.spinodal("run a.toml --out o --backend cpu").exits(0);
    npyz::NpyFile::new(&desk.read(&format!("o/{field}_0001.npy"))[..]).unwrap().into_vec().unwrap()
}

/// The field stays below 0.6, so each formula is 0.1 in every cell, though its largest value is 0.9.
#[test]
fn modes_past_the_cutoff_have_the_true_coefficients() {
    let cases = [
        ("ch", "mobility", "'periodic'"),
        ("ac", "mobility", "'no-flux'"),
        ("ch", "kappa", "'periodic'"),
        ("ac", "kappa", "'no-flux'"),
    ];
    for (equation, key, boundary) in cases {
        let [constant, varying] = ["0.1", "0.1 + 2*max(abs(phi) - 0.6, 0)"].map(|value| {
            let keys = format!(
                "grid = {{ cells = [15, 3], dealias = true, boundary = {boundary} }}\ninitial.phi = '0.3*noise'
                 model = {{ equation = '{equation}', {key} = '{value}' }}\ntime = {{ scheme = 'rk4', dt = 1e-3, steps = 20 }}"
            );
            solved(&keys, "phi")
        });
        assert!(largest_gap(&constant, &varying) < 1e-12, "{equation} with a varying {key}");
    }
}

/// The start is rough, and even about no plane of the grid.
#[test]
fn a_mirrored_problem_has_the_mirrored_answer() {
    let stress = "output.fields = ['stress_xx']
        model.elasticity = { stiffness = { young = '2 + phi', poisson = 0.3 }, misfit = 'phi/9', tolerance = 1e-12 }";
    let cases = [
        (stress, "stress_xx"),
        ("model.fourier_term = 'SIGN*kx*ky/9'", "phi"),
        ("model.flow = { viscosity = 0.1, density = 0.1 }", "phi"),
    ];
    for (terms, field) in cases {
        let [plain, mirrored] = ["1", "-1"].map(|sign| {
            let keys = format!(
                "grid = {{ cells = [6, 4], origin = [-3, -2] }}\ninitial.phi = 'sin(9*(SIGN*x + 0.3)^2*(y + 3))/2'
                 time = {{ scheme = 'sbdf1', dt = 0.05, steps = 2 }}\nmodel.equation = 'ac'\n{terms}"
            );
            solved(&keys.replace("SIGN", sign), field)
        });
        let back: Vec<f64> = mirrored.chunks(6).flat_map(|row| row.iter().rev().copied()).collect();
        assert!(largest_gap(&plain, &back) < 1e-9, "{terms}");
    }
}
