//! Reads STL files, binary or text. `stl_io` parses them, once they are in the form that it expects.

use super::surface::Triangle;
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use glam::Vec3;
use std::io::{Cursor, ErrorKind};

const HEADER: usize = 80;
const FIRST_RECORD: usize = 84;
const RECORD: u64 = 50;

pub(super) fn read(mut bytes: Vec<u8>) -> Result<Vec<Triangle>, String> {
    let count = bytes.get(HEADER..).and_then(<[u8]>::first_chunk).map(|&count| u32::from_le_bytes(count));
    let promised = count.map(|count| (count, FIRST_RECORD as u64 + RECORD * u64::from(count)));
    // Binary files may begin with `solid` too, so the length decides first.
    if promised.is_none_or(|(_, length)| length != bytes.len() as u64) {
        match (as_text(&bytes), promised) {
            (Some(text), _) => return parse(tidied(&text)?.into_bytes()),
            // Some writers pad the end.
            (None, Some((_, length))) if (length..length + RECORD).contains(&(bytes.len() as u64)) => (),
            (None, Some((count, length))) => {
                return Err(format!(
                    "it is truncated or not an STL file: its header counts {count} triangles, which take {length} bytes, and it has {}",
                    bytes.len()
                ));
            }
            (None, None) => return Err("it is too short for an STL file".into()),
        }
    }
    bytes[..HEADER].fill(0);
    parse(bytes)
}

/// In lower case, or `None` if it is no text.
pub(super) fn as_text(bytes: &[u8]) -> Option<String> {
    let encoding = match bytes {
        [0, 1..=255, 0, ..] => UTF_16BE,
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    // A byte-order mark overrides the guess. Only names can be in another code page, and they are dropped.
    let text = encoding.decode(bytes).0;
    (!text.contains('\0')).then(|| text.replace(['\u{feff}', '\u{1a}'], "").to_lowercase())
}

/// One solid in place of several, and no normals, which are unused and often not numbers.
fn tidied(text: &str) -> Result<String, String> {
    let lines = || text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
    match (lines().next(), lines().next_back()) {
        (None, _) => return Err("it is empty".into()),
        (Some(first), _) if !first.starts_with("solid") => {
            return Err("it is not an STL file: as text, it would begin with `solid`".into());
        }
        (_, Some(last)) if last.starts_with("endsolid") || last.starts_with("end solid") => (),
        _ => return Err("it is truncated: its last line is not `endsolid`".into()),
    }
    let body = lines().filter(|line| !["solid", "endsolid", "end solid"].iter().any(|word| line.starts_with(word)));
    let body = body.map(|line| if line.starts_with("facet") { "facet normal 0 0 0" } else { line });
    Ok(["solid all"].into_iter().chain(body).chain(["endsolid"]).flat_map(|line| [line, "\n"]).collect())
}

fn parse(bytes: Vec<u8>) -> Result<Vec<Triangle>, String> {
    let mut source = Cursor::new(bytes);
    let triangles = stl_io::create_stl_reader(&mut source).map_err(|cause| cause.to_string())?;
    let checked = |(index, triangle): (usize, std::io::Result<stl_io::Triangle>)| {
        let damaged = |cause: &str| format!("triangle {} is damaged: {cause:.200}", index + 1);
        let triangle = triangle.map_err(|cause| match (cause.kind(), cause.to_string()) {
            (ErrorKind::UnexpectedEof, _) => damaged("the file ends within it"),
            (_, cause) if cause.contains("float literal") => {
                damaged("a coordinate is not a number such as -1.5e3, with a decimal point")
            }
            (_, cause) => damaged(&cause),
        })?;
        let corners = triangle.vertices.map(|vertex| Vec3::from(vertex.0).as_dvec3());
        corners
            .iter()
            .all(|corner| corner.is_finite())
            .then_some(corners)
            .ok_or_else(|| damaged("a corner is not finite"))
    };
    triangles.enumerate().map(checked).collect()
}
