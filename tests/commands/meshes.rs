//! Refined grids and surfaces, as users meet them.

use super::Desk;

const OCTAHEDRON: &str = "v 1 0 0\nv -1 0 0\nv 0 1 0\nv 0 -1 0\nv 0 0 1\nv 0 0 -1
f 1 3 5\nf 3 2 5\nf 2 4 5\nf 4 1 5\nf 3 1 6\nf 2 3 6\nf 4 2 6\nf 1 4 6\n";
const ON_A_FILE: &str =
    "grid.surface = 'm.obj'\nmodel = { equation = 'ac', potential_scale = 0 }\ninitial.phi = 'x + 1'
time = { scheme = 'strang', dt = 0.01, steps = 20 }";

#[test]
fn a_mesh_file_is_read_however_it_was_saved() {
    let desk = Desk::new();
    desk.write("b.toml", ON_A_FILE);
    let decorated = format!(
        "\u{feff}# a comment\nmtllib gone.mtl\no thing\n{}",
        OCTAHEDRON.replace("f 1 3 5", "vn 0 0 1\nf\t1//1 3//1 -2//1")
    );
    let wide: Vec<u8> = decorated.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (name, bytes) in
        [("plain", OCTAHEDRON.into()), ("windows", decorated.replace('\n', "\r\n").into_bytes()), ("wide", wide)]
    {
        desk.write("m.obj", bytes);
        desk.spinodal(&format!("run b.toml --out {name}")).exits(0);
        desk.assert_same_results("plain", name);
    }
    // On an octahedron, the Laplacian of x is -2 x.
    let last = desk.series("plain").pop().unwrap();
    assert!((last[4] - 1.0).abs() < 1e-6 && (last[6] - 1.0 - (-0.4f64).exp()).abs() < 2e-5, "{last:?}");
}

#[test]
fn a_broken_mesh_is_refused_with_its_defect() {
    let desk = Desk::new();
    desk.write("b.toml", ON_A_FILE);
    let cases = [
        ("", "is open"),
        ("f 1 4 6\nf 6 1 4", "duplicate triangles"),
        ("f 1 4 6\nf 1 3 2", "non-manifold"),
        ("f 1 4 6\nv 2 0 0\nf 1 2 7", "degenerate"),
        ("f 1 4 9", "not there"),
        ("f 1 4", "truncated"),
        ("f 1 4 6\nv 0,5 1 1", "decimal point"),
        ("v nan 0 0\nf 1 4 7", "not finite"),
    ];
    for (last, defect) in cases {
        desk.write("m.obj", OCTAHEDRON.replace("f 1 4 6", last));
        desk.spinodal("run b.toml").exits(2).tells("m.obj").tells(defect);
    }
    assert!(!desk.path("out").exists());
    desk.write("m.obj", OCTAHEDRON.replace("f 1 4 6", ""));
    desk.spinodal("run b.toml --set grid.boundary=no-flux").exits(0);
}

#[test]
fn render_redraws_each_frame_on_its_own_mesh() {
    for config in ["papers/kim-bae-amr-2008/refined-disc", "papers/huang-adaptive-fem-2019/pinch-off-triangles"] {
        let desk = Desk::shipped(config);
        desk.spinodal("run a.toml --out o --set time.steps=3").exits(0);
        let drawn = desk.read("o/phi_0001.png");
        std::fs::remove_file(desk.path("o/phi_0001.png")).unwrap();
        desk.spinodal("render o").exits(0);
        assert!(desk.read("o/phi_0001.png") == drawn, "{config}");
        desk.write("o/mesh_0001.bin", "damaged!");
        assert!(desk.spinodal("render o").err.contains("mesh_0001.bin"));
    }
}

#[test]
fn a_surface_can_be_turned_and_its_file_is_not_overwritten() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --set grid.cells=[6,6,6] --set initial.phi=2-hypot(x-3,y-3.1) --set time.steps=0 --set output.formats=stl").exits(0);
    desk.write("b.toml", ON_A_FILE.replace("m.obj", "o/phi_0000.stl"));
    desk.spinodal("run b.toml --out o --overwrite").exits(2).tells("would delete");
    desk.spinodal("run b.toml --out p").exits(0);
    let before = desk.read("p/phi_0001.png");
    desk.spinodal("render p --view 100,-20").exits(0);
    assert!(desk.read("p/phi_0001.png") != before);
}

#[test]
fn what_makes_no_sense_is_refused_with_the_reason() {
    let blocks = Desk::shipped("papers/kim-bae-amr-2008/refined-disc");
    let sphere = Desk::shipped("papers/lee-review-2025/cap");
    let cases = [
        (&blocks, "grid.cells=[30,32]", "multiples of 4"),
        (&blocks, "grid.derivatives=spectral", "needs `finite-difference`"),
        (&blocks, "time.scheme=etdrk4", "only stencils and multigrid"),
        (&blocks, "model.mobility=1-phi^2", "cannot take a mobility that varies; use `sbdf1`"),
        (&blocks, "output.measures=length_scale", "uniform grid"),
        (&blocks, "grid.refine.levels=12", "past the limit"),
        (&sphere, "grid.refine={levels=1}", "in a plane"),
        (&sphere, "grid.surface=torus", "`sphere`, `cube`"),
        (&sphere, "output.formats=vti", "saved as `vtu`"),
        (&sphere, "grid.polygon=[[0,0],[1,1],[1,0],[0,1]]", "crosses"),
    ];
    for (desk, assignment, reason) in cases {
        desk.spinodal(&format!("run a.toml --set {assignment}")).exits(2).tells(reason);
        assert!(!desk.path("out").exists());
    }
}
