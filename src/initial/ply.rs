//! Reads the vertices and faces of a PLY file, binary or text.

use super::polygons::{MAX_CORNERS, Polygons};
use glam::DVec3;
use ply_rs_bw::{
    parser::{Parser, Reader},
    ply::{DefaultElement, Encoding, Property},
};

pub(crate) fn read(bytes: &[u8]) -> Result<Polygons, String> {
    let parser = Parser::<DefaultElement>::new();
    let mut reader = Reader::new(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes));
    let header = parser
        .read_header(&mut reader)
        .map_err(|cause| format!("it is not a PLY file ({:.200})", cause.to_string()))?;
    let mut body = *reader.get_ref();
    let mut polygons = Polygons::default();
    // One element at a time, since the crate would hold a map for each.
    for kind in header.elements.values().filter(|kind| !kind.properties.is_empty()) {
        for number in 1..=kind.count {
            let element = match header.encoding {
                Encoding::Ascii => {
                    body = body.trim_ascii_start();
                    let line;
                    (line, body) =
                        body.split_at(body.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(body.len()));
                    parser.read_ascii_element(&String::from_utf8_lossy(line), kind)
                }
                Encoding::BinaryBigEndian => parser.read_big_endian_element(&mut body, kind),
                Encoding::BinaryLittleEndian => parser.read_little_endian_element(&mut body, kind),
            };
            let element = element.map_err(|_| {
                format!("it is truncated or damaged, at {:.40} {number}", kind.name.escape_debug().to_string())
            })?;
            let values = |name: &str| element.get(name).map_or(Vec::new(), numbers);
            match kind.name.as_str() {
                "vertex" => {
                    let place: [f64; 3] =
                        ["x", "y", "z"].map(values).concat().try_into().map_err(|_| "a vertex lacks x, y or z")?;
                    polygons.vertices.push(DVec3::from(place));
                }
                "face" => {
                    let corners = ["vertex_indices", "vertex_index"].map(values).concat();
                    if corners.len() > MAX_CORNERS {
                        return Err(format!("a face has more than {MAX_CORNERS} corners"));
                    }
                    // A negative index becomes one that no vertex has.
                    let index = |corner: f64| if corner >= 0.0 { corner as usize } else { usize::MAX };
                    polygons.faces.push(corners.into_iter().map(index).collect());
                }
                _ => (),
            }
        }
    }
    if polygons.faces.is_empty() { Err("it has no faces, so it is a cloud of points".into()) } else { Ok(polygons) }
}

fn numbers(property: &Property) -> Vec<f64> {
    fn all<T: Copy + Into<f64>>(values: &[T]) -> Vec<f64> {
        values.iter().map(|&value| value.into()).collect()
    }
    match property {
        Property::Char(value) => all(&[*value]),
        Property::UChar(value) => all(&[*value]),
        Property::Short(value) => all(&[*value]),
        Property::UShort(value) => all(&[*value]),
        Property::Int(value) => all(&[*value]),
        Property::UInt(value) => all(&[*value]),
        Property::Float(value) => all(&[*value]),
        Property::Double(value) => all(&[*value]),
        Property::ListChar(values) => all(values),
        Property::ListUChar(values) => all(values),
        Property::ListShort(values) => all(values),
        Property::ListUShort(values) => all(values),
        Property::ListInt(values) => all(values),
        Property::ListUInt(values) => all(values),
        Property::ListFloat(values) => all(values),
        Property::ListDouble(values) => all(values),
    }
}
