//! Damaged and doubtful files, and what a cluster does differently from a desk.

use crate::{Desk, Reply, largest_gap};
use image::{GrayImage, Luma, RgbImage};

const START: &str = "run a.toml --backend cpu --out o --overwrite --set time.steps=0";

#[test]
fn a_series_that_has_lost_rows_is_named_on_resuming() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --backend cpu --set output={series_every=1,frames=1,formats='npy'}").exits(0);
    let whole = desk.text("o/series.csv");
    let rows: Vec<&str> = whole.split_inclusive('\n').collect();
    assert!(!desk.spinodal("resume o").exits(0).err.contains("lost"));
    for (text, loss) in [
        (rows[..8].concat() + &rows[8][..9], "lost 14 of its 21 rows, and ends at step 6"),
        (rows[..4].concat() + &rows[6..].concat(), "lost 2 of its 21 rows"),
        (rows[0][..12].to_owned(), "lost its rows"),
    ] {
        desk.write("o/series.csv", text);
        desk.spinodal("resume o").exits(0).tells(loss);
        assert!(desk.text("o/series.csv").starts_with(rows[0]));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_disk_with_no_room_for_a_new_record_still_leaves_the_run_failed() {
    let desk = Desk::new();
    let run = "run a.toml --out o --backend cpu --set time={scheme='sbdf2',dt=0.1,steps=1e11,wall_time=300}";
    let mut command = desk.command(&format!("{run} --set output={{frames=1,series_every=1e9,formats='npy'}}"));
    let child = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    let began = std::time::Instant::now();
    // A folder in the draft's place fails every later attempt, as a full disk does.
    while !desk.path("o/phi_0000.npy").exists() || std::fs::create_dir(desk.path("o/.run.json.draft")).is_err() {
        assert!(began.elapsed().as_secs() < 300);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    std::process::Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    Reply::from(child.wait_with_output().unwrap()).exits(1).tells("cannot write o/run.json");
    assert_eq!(desk.record("o")["status"], "failed");
    assert!(desk.record("o")["error"].as_str().unwrap().contains("run.json"));
}

/// A plain grey TIFF of 16 by 10 pixels, with these further tags. 160 bytes of pixels lie at offset 8.
fn tiff(tags: &[(u16, u32)]) -> Vec<u8> {
    let mut tags = [&[(256, 16), (257, 10), (258, 8), (259, 1), (262, 1)], tags].concat();
    tags.sort_unstable();
    let mut bytes = [&b"II*\0"[..], &168u32.to_le_bytes(), &[200; 160], &(tags.len() as u16).to_le_bytes()].concat();
    for (tag, value) in tags {
        bytes.extend([&tag.to_le_bytes()[..], &[4, 0, 1, 0, 0, 0], &value.to_le_bytes()].concat());
    }
    [bytes, vec![0; 4]].concat()
}

#[test]
fn a_tiff_must_hold_the_rows_that_it_claims() {
    let desk = Desk::new();
    let start = |tags: &[(u16, u32)]| {
        desk.write("a.tif", tiff(tags));
        desk.spinodal(&format!("{START} --set output.formats=npy --set initial.phi={{file='a.tif'}}"))
    };
    start(&[(273, 8), (279, 160)]).exits(0);
    start(&[(273, 8), (279, 128)]).exits(2).tells("a strip should have 10 rows, but holds 8");
    let tile = |bytes| [(322, 16), (323, 16), (324, 8), (325, bytes)];
    start(&tile(144)).exits(2).tells("a tile should have 10 rows, but holds 9");
    start(&[&tile(160)[..], &[(32997, 4)]].concat()).exits(2).tells("save it as a stack of pages");
}

#[test]
fn a_raw_files_header_can_be_skipped() {
    let desk = Desk::new();
    let values: Vec<f32> = (0..160).map(|cell| cell as f32 / 200.0).collect();
    desk.write("a.raw", [b"scan 7\n", bytemuck::cast_slice::<_, u8>(&values)].concat());
    let start = |keys: &str| {
        desk.spinodal(&format!("{START} --set output.formats=npy --set initial.phi={{file='a.raw',dtype='f4'{keys}}}"))
    };
    start("").exits(2).tells("`header_bytes = 7`");
    start(",header_bytes=8").exits(2).tells("after a header of 8");
    start(",header_bytes=7").exits(0);
    assert!(largest_gap(&desk.frame("o", 0), &values) < 1e-6);
}

#[test]
fn a_map_of_grains_may_have_pixels_that_are_none() {
    let desk = Desk::new();
    desk.write(
        "a.toml",
        "grid = { cells = [24, 12], boundary = 'no-flux' }\nmodel = { equation = 'grain-growth', components = 6, kappa = 2 }\n\
         time = { scheme = 'sbdf1', dt = 0.1, steps = 0 }\noutput.formats = 'npy'",
    );
    let start = |file: &str| desk.spinodal(&format!("{START} --set initial.phase={{file={file}}}"));
    let fields = || (1..=6).map(|field| desk.array(&format!("o/eta{field}_0000.npy"))).collect::<Vec<_>>();
    let map = |value: &dyn Fn(u32, u32) -> u8| GrayImage::from_fn(24, 12, |x, y| Luma([value(x, y)]));
    let grain = |x: u32, _| [90, 160, 230][x as usize / 8];
    map(&grain).save(desk.path("clean.png")).unwrap();
    assert!(!start("'clean.png'").exits(0).err.contains("clean.png"));
    let clean = fields();

    // A band lies evenly on one boundary, and a hole within a grain.
    let is_gap = |x, y| (6..10).contains(&x) || ((19..21).contains(&x) && (4..7).contains(&y));
    map(&|x, y| if is_gap(x, y) { 0 } else { grain(x, y) }).save(desk.path("gaps.png")).unwrap();
    start("'gaps.png'").exits(0).tells("19% of").tells("`unindexed = [0]`");
    let with_gaps = fields();
    assert!(!start("'gaps.png',unindexed=[]").exits(0).err.contains("unindexed"));
    assert!(fields() == with_gaps && with_gaps != clean);
    start("'gaps.png',unindexed=[0]").exits(0);
    assert!(fields() == clean);
    start("'clean.png',unindexed=[90,160,230]").exits(2).tells("has no grain");

    map(&grain).save(desk.path("lossy.jpg")).unwrap();
    start("'lossy.jpg'").exits(2).tells("is a JPEG");
    map(&|x, y| if x == 8 && y < 9 || x == 16 { (x + 2 * y) as u8 } else { grain(x, y) })
        .save(desk.path("blurred.png"))
        .unwrap();
    desk.spinodal("check a.toml --backend cpu --set model.components=32 --set initial.phase={file='blurred.png'}")
        .tells("21 of the 24 grains");
}

fn picture(desk: &Desk) -> RgbImage {
    image::open(desk.path("o/phi_0000.png")).unwrap().into_rgb8()
}

#[test]
fn long_labels_stay_within_a_picture() {
    let desk = Desk::new();
    let look = "output={formats='png',picture_size=128,range=[-2.345e-20,-1.234e-20]}";
    desk.spinodal(&format!("{START} --set {look} --set grid.origin=[0,-1.234e7]")).exits(0);
    let picture = picture(&desk);
    let is_blank = |x: u32| (0..picture.height()).all(|y| picture[(x, y)].0 == [255; 3]);
    assert!(is_blank(0) && is_blank(picture.width() - 1));
    assert!(!(picture.width() - 12..picture.width()).all(is_blank));
}

#[test]
fn a_particle_is_drawn_without_the_solid_round_it() {
    let desk = Desk::new();
    let squared = "(x-8)^2+(y-8)^2+(z-8)^2";
    let ball =
        format!("--set grid.cells=[16,16,16] --set grid.solid={squared}>49 --set initial.phi=if({squared}<16,1,-1)");
    desk.spinodal(&format!("{START} {ball} --set time.scheme=sbdf1 --set output={{formats='png',picture_size=128}}"))
        .exits(0);
    let picture = picture(&desk);
    let left_of_the_bar = || picture.enumerate_pixels().filter(|pixel| pixel.0 < picture.width() - 70);
    let count =
        |is_wanted: fn([i32; 3]) -> bool| left_of_the_bar().filter(|pixel| is_wanted(pixel.2.0.map(i32::from))).count();
    let shell = count(|[red, green, blue]| blue > green + 40 && red > green + 30);
    let core = count(|[red, green, blue]| red > blue + 80 && green > blue + 80);
    assert!(shell > 1500 && core > 200, "{shell} {core}");
}

#[test]
fn a_pattern_among_the_subnormals_of_f16_is_kept() {
    let desk = Desk::new();
    let run = "run a.toml --set initial.phi=1e-6*noise --set time.steps=3 --set output={frames=1,formats='npy'}";
    desk.spinodal(&format!("{run} --out mixed --backend gpu --precision mixed")).exits(0);
    desk.spinodal(&format!("{run} --out plain --backend cpu")).exits(0);
    assert!(largest_gap(&desk.frame("mixed", 1), &desk.frame("plain", 1)) < 3e-9);
}

#[cfg(not(feature = "mpi"))]
#[test]
fn the_processes_of_any_launcher_do_not_each_solve_the_problem() {
    let desk = Desk::new();
    let under = |variables: &[(&str, &str)]| {
        Reply::from(
            desk.command(&format!("{START} --set output.formats=npy"))
                .envs(variables.iter().copied())
                .output()
                .unwrap(),
        )
    };
    under(&[("MV2_COMM_WORLD_SIZE", "4"), ("MV2_COMM_WORLD_RANK", "0")]).exits(2).tells("one of 4 processes");
    under(&[("PALS_RANKID", "0"), ("PALS_LOCAL_SIZE", "4")]).exits(2).tells("one of several processes");
    under(&[("PALS_RANKID", "1")]).exits(2).tells("built without MPI");
    under(&[("PALS_RANKID", "0"), ("PALS_LOCAL_SIZE", "1")]).exits(0);
}
