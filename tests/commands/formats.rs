//! Each kind of file that a run reads or writes, on one small case. `tests/*.py` go on to the forms that other
//! programs write, and read our files with those programs.

use crate::{Desk, largest_gap};
use base64::{Engine, engine::general_purpose::STANDARD};
use image::GrayImage;
use std::io::{Cursor, Write};

const CELLS: [usize; 3] = [5, 4, 3];
const AT_REST: &str = "model.equation = 'ac'\ninitial.phi = 0\ntime = { scheme = 'lie', dt = 0.1, steps = 0 }
    compute.backend = 'cpu'\noutput.formats = ['npy']";

/// A desk whose config saves its start, on a grid with these keys.
fn desk(grid: &str) -> Desk {
    let desk = Desk::new();
    desk.write("a.toml", format!("grid = {{ {grid} }}\n{AT_REST}"));
    desk
}

/// The start that `initial.phi` gives, with x varying fastest.
fn start(desk: &Desk, phi: &str) -> Vec<f32> {
    desk.spinodal(&format!("run a.toml --out o --overwrite --set initial.phi={phi}")).exits(0);
    desk.frame("o", 0)
}

/// A different byte in each cell, so that any mix-up of the axes shows.
fn byte([x, y, z]: [usize; 3]) -> u8 {
    (3 + 4 * x + 21 * y + 80 * z) as u8
}

fn cells() -> impl Iterator<Item = [usize; 3]> {
    let [nx, ny, nz] = CELLS;
    (0..nx * ny * nz).map(move |cell| [cell % nx, cell / nx % ny, cell / (nx * ny)])
}

fn bytes() -> Vec<u8> {
    cells().map(byte).collect()
}

fn values() -> Vec<f32> {
    bytes().into_iter().map(f32::from).collect()
}

/// A NumPy file of big-endian integers, with z varying fastest.
fn npy_in_c_order() -> Vec<u8> {
    let header = "{'descr': '>i2', 'fortran_order': False, 'shape': (5, 4, 3), }\n";
    let mut by_x: Vec<[usize; 3]> = cells().collect();
    by_x.sort();
    let numbers: Vec<u8> = by_x.into_iter().flat_map(|cell| [0, byte(cell)]).collect();
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), &numbers].concat()
}

fn vti(format: &str, data: &str) -> String {
    format!(
        r#"<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt32">
        <ImageData WholeExtent="0 5 0 4 0 3" Origin="0 0 0" Spacing="1 1 1"><Piece Extent="0 5 0 4 0 3"><CellData>
        <DataArray type="UInt8" Name="phi" format="{format}">{data}</DataArray></CellData></Piece></ImageData></VTKFile>"#
    )
}

#[test]
fn arrays_are_read_with_each_value_in_its_cell() {
    let desk = desk("cells = [5, 4, 3]");
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("phi.npy", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&npy_in_c_order()).unwrap();
    let as_text: Vec<String> = bytes().iter().map(u8::to_string).collect();
    let files = [
        ("a.npy", "", npy_in_c_order()),
        ("a.npz", "", archive.finish().unwrap().into_inner()),
        ("a.raw", ",dtype='u1'", bytes()),
        ("text.vti", "", vti("ascii", &as_text.join(" ")).into()),
        ("coded.vti", "", vti("binary", &STANDARD.encode([&[60, 0, 0, 0], &bytes()[..]].concat())).into()),
    ];
    for (name, keys, contents) in files {
        let phi = format!("{{file='{name}'{keys}}}");
        desk.write(name, &contents);
        assert_eq!(start(&desk, &phi), values(), "{name}");
        desk.write(name, &contents[..contents.len() * 3 / 4]);
        desk.spinodal(&format!("check a.toml --set initial.phi={phi}")).exits(2).tells(name);
    }
}

#[test]
fn a_text_matrix_has_a_line_for_each_x_and_can_be_resampled() {
    let desk = desk("cells = [2, 3], boundary = 'no-flux'");
    desk.write("a.csv", "1;2,5;3\r\n5;6,5;7\r\n");
    assert_eq!(start(&desk, "{file='a.csv'}"), [1.0, 5.0, 2.5, 6.5, 3.0, 7.0]);
    assert_eq!(start(&desk, "{file='a.csv',resample=true} --set grid.cells=[2,6]")[..4], [1.0, 5.0, 1.375, 5.375]);
}

#[test]
fn stacks_of_pictures_are_read_with_y_up_and_slices_along_z() {
    let desk = desk("cells = [5, 4, 3]");
    let slice = |z: usize| GrayImage::from_fn(5, 4, |x, row| [byte([x as usize, 3 - row as usize, z])].into());
    let mut stack = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut stack).unwrap();
    std::fs::create_dir(desk.path("slices")).unwrap();
    for z in 0..3 {
        encoder.write_image::<tiff::encoder::colortype::Gray8>(5, 4, &slice(z)).unwrap();
        // As text, 10 would come first.
        slice(z).save(desk.path(&format!("slices/{}.png", z + 8))).unwrap();
    }
    desk.write("a.tif", stack.into_inner());
    for file in ["a.tif", "slices"] {
        assert!(largest_gap(&start(&desk, &format!("{{file='{file}',range=[0,255]}}")), &values()) < 1e-4, "{file}");
    }
    let inside: Vec<f32> = bytes().into_iter().map(|byte| f32::from(byte > 100)).collect();
    assert_eq!(start(&desk, "{file='a.tif',threshold=100,range=[0,1]}"), inside);
}

#[test]
fn each_format_of_mesh_gives_the_cells_inside_it() {
    let desk = desk("cells = [8, 8, 8]");
    let corners = [[0.2, 0.2, 0.2], [7.3, 0.2, 0.2], [0.2, 7.3, 0.2], [0.2, 0.2, 7.3]];
    let faces = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]];
    let points = |label: &str, numbers: &[usize]| -> String {
        numbers.iter().map(|&number| corners[number]).map(|[x, y, z]| format!("{label}{x} {y} {z}\n")).collect()
    };
    let lists = |label: &str, first: usize| {
        faces.map(|face| face.map(|corner| corner + first)).map(|[a, b, c]| format!("{label} {a} {b} {c}\n")).concat()
    };
    let facets =
        faces.map(|face| format!("facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n", points("vertex ", &face)));
    let ply = "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n\
               element face 4\nproperty list uchar int vertex_indices\nend_header\n";
    let files = [
        ("a.obj", points("v ", &[0, 1, 2, 3]) + &lists("f", 1)),
        ("a.ply", ply.to_owned() + &points("", &[0, 1, 2, 3]) + &lists("3", 0)),
        ("a.stl", format!("solid a\n{}endsolid a\n", facets.concat())),
    ];
    let expected = start(&desk, "if(x+y+z<7.7,1,-1)");
    for (name, text) in files {
        desk.write(name, text);
        assert_eq!(start(&desk, &format!("{{file='{name}',eps=0}}")), expected, "{name}");
    }
}

#[test]
fn saved_images_and_surfaces_hold_their_frame() {
    let desk = desk("cells = [24, 20, 22]");
    let ball = "--set initial.phi=7-sqrt((x-11)^2+(y-10)^2+(z-12)^2)";
    desk.spinodal(&format!("run a.toml --out ball {ball} --set output.formats=['npy','vti','stl']")).exits(0);
    assert_eq!(start(&desk, "{file='ball/phi_0000.vti'}"), desk.frame("ball", 0));
    assert!(desk.text("ball/run.pvd").contains("phi_0000.vti"));

    let surface = stl_io::read_stl(&mut Cursor::new(desk.read("ball/phi_0000.stl"))).unwrap();
    surface.validate().unwrap();
    let radii: Vec<f32> =
        surface.vertices.iter().map(|at| (at[0] - 11.0).hypot(at[1] - 10.0).hypot(at[2] - 12.0)).collect();
    assert!(largest_gap(&radii, &vec![7.0; radii.len()]) < 0.1);
}

#[test]
fn particles_and_curvatures_get_their_tables() {
    let desk = desk("cells = [48, 30]");
    let discs = "--set initial.phi=tanh(max(6-hypot(x-10,y-15),9-hypot(x-33,y-14))/1.4)";
    desk.spinodal(&format!("run a.toml --out o {discs} --set output.measures=['particles','curvature']")).exits(0);
    let mut particles = desk.table("o/particles_0000.csv");
    particles.sort_by(|one, other| one[0].total_cmp(&other[0]));
    let found: Vec<f64> = particles.iter().flat_map(|row| &row[1..4]).copied().collect();
    assert!(largest_gap(&found, &[6.0, 10.0, 15.0, 9.0, 33.0, 14.0]) < 0.1, "{particles:?}");
    // Round each disc the curvature adds up to a full turn.
    let turning: f64 = desk.table("o/curvature_0000.csv").iter().map(|bin| bin[0] * bin[4]).sum();
    assert!((turning / std::f64::consts::TAU - 2.0).abs() < 0.1, "{turning}");
}

#[test]
fn a_picture_has_x_right_and_y_up_and_the_animation_has_every_frame() {
    let desk = Desk::new();
    let corner = "--set initial.phi=if((x<8)*(y>5),1,-1) --set output.colormap=viridis --set output.frames=3";
    desk.spinodal(&format!("run a.toml --out o {corner}")).exits(0);
    let picture = image::open(desk.path("o/phi_0000.png")).unwrap().into_rgb8();
    let middle_of = |colour: [u8; 3]| {
        let pixels: Vec<_> = picture.enumerate_pixels().filter(|pixel| pixel.2.0 == colour).collect();
        let count = pixels.len() as u32;
        [
            pixels.iter().map(|pixel| pixel.0).sum::<u32>() / count,
            pixels.iter().map(|pixel| pixel.1).sum::<u32>() / count,
        ]
    };
    let [low, high] = [0.0, 1.0].map(|end| middle_of(colorous::VIRIDIS.eval_continuous(end).as_array()));
    assert!(high[0] < low[0] && high[1] < low[1], "{high:?}, {low:?}");
    let animation = gif::Decoder::new(Cursor::new(desk.read("o/animation.gif"))).unwrap();
    assert_eq!(animation.into_iter().map(Result::unwrap).count(), 4);
}

#[test]
fn the_report_holds_its_pictures_and_keeps_a_users_text_as_text() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --set output.frames=2 --set output.units.length='</script><b>'").exits(0);
    let page = desk.text("o/report.html");
    assert!(page.matches(&STANDARD.encode(b"\x89PNG\r\n")).count() == 3 && page.contains("finished"));
    assert!(!page.contains("</script><b>"));
}

#[test]
fn the_schema_names_each_key_of_a_saved_config() {
    let desk = Desk::new();
    let schema: serde_json::Value = serde_json::from_str(&desk.spinodal("schema").exits(0).out).unwrap();
    desk.spinodal("run a.toml --out o").exits(0);
    for (table, keys) in desk.text("o/config.toml").parse::<toml::Table>().unwrap() {
        let described = schema["properties"][&table].to_string();
        for key in keys.as_table().unwrap().keys().filter(|&key| key != "phi") {
            assert!(described.contains(&format!("\"{key}\":")), "{table}.{key}");
        }
    }
}
