//! Reads STL files, binary or text. `stl_io` parses them, once they are in the form that it expects.

use super::surface::Triangle;
use crate::text;
use glam::Vec3;
use std::io::{Cursor, ErrorKind};

/// A binary file has a header, a count of 4 bytes, and a record for each triangle.
const HEADER: usize = 80;
const FIRST_RECORD: usize = 84;
const RECORD: u64 = 50;

pub(super) fn read(mut bytes: Vec<u8>) -> Result<Vec<Triangle>, String> {
    let count = bytes.get(HEADER..).and_then(<[u8]>::first_chunk).map(|&count| u32::from_le_bytes(count));
    let promised = count.map(|count| (count, FIRST_RECORD as u64 + RECORD * u64::from(count)));
    // Binary files may begin with `solid` too, so the length decides first.
    if promised.is_none_or(|(_, length)| length != bytes.len() as u64) {
        let is_padding = |byte: &u8| b"\0\x1a\xff \r\n".contains(byte);
        let records = (bytes.len().saturating_sub(FIRST_RECORD) as u64).div_euclid(RECORD);
        // The first numbers of a binary file would pass for UTF-16.
        let text = text::decode(&bytes).filter(|text| {
            text.is_ascii() || text.trim_start().to_lowercase().starts_with("solid") || !bytes.contains(&0)
        });
        match (text, promised) {
            (Some(text), _) => return parse(tidied(&text.replace('\u{1a}', "").to_lowercase())?.into_bytes()),
            // Some writers never come back to fill in the count, and some pad the end.
            (None, Some((0, _))) if (bytes.len() - FIRST_RECORD).is_multiple_of(RECORD as usize) => {
                bytes[HEADER..FIRST_RECORD].copy_from_slice(&(records as u32).to_le_bytes())
            }
            (None, Some((count, length)))
                if records >= count.into()
                    && (records == u64::from(count) || bytes[length as usize..].iter().all(is_padding)) =>
            {
                bytes.truncate(length as usize)
            }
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

/// Rewrites a text STL for `stl_io`: one solid in place of several, and zero normals, since those are unused and often
/// not numbers.
fn tidied(text: &str) -> Result<String, String> {
    let broken = |text: String, word: &str| text.replace(&format!(" {word}"), &format!("\n{word}"));
    let words = ["facet ", "outer ", "vertex ", "endloop", "endfacet", "endsolid"];
    let text = if text.trim().contains('\n') { text.into() } else { words.into_iter().fold(text.to_owned(), broken) };
    let lines = || text.split('\n').map(str::trim).filter(|line| !line.is_empty());
    match (lines().next(), lines().next_back()) {
        (None, _) => return Err("it is empty".into()),
        (Some(first), _) if !first.starts_with("solid") => {
            return Err("it is not an STL file: as text, it would begin with `solid`".into());
        }
        (_, Some(last)) if last.starts_with("endsolid") || last.starts_with("end solid") => (),
        _ => return Err("it is truncated: its last line is not `endsolid`".into()),
    }
    let body = lines().filter(|line| {
        !["solid", "endsolid", "end solid", "color", "colour"].iter().any(|word| line.starts_with(word))
    });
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
