//! Reads the vertices and faces of an OBJ file. Colours, textures and normals are unused, and often at fault.

use super::polygons::{MAX_CORNERS, Polygons};
use crate::text;
use glam::DVec3;

const NO_VERTEX: &str = "a face names a vertex that is not there; their indices count from 1";

pub(crate) fn read(bytes: &[u8]) -> Result<Polygons, String> {
    let text = text::decode(bytes).ok_or("it is not an OBJ file, which is text")?.to_lowercase();
    // Comments go first, since a backslash at the end of one does not continue the line.
    let code: Vec<&str> = text.lines().map(|line| line.split('#').next().unwrap_or_default()).collect();
    let mut polygons = Polygons::default();
    for line in code.join("\n").replace("\\\n", " ").lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            ["v", x, y, z, ..] => {
                let coordinates: Option<Vec<f64>> = [x, y, z].iter().map(|word| word.parse().ok()).collect();
                let coordinates =
                    coordinates.ok_or("a coordinate is not a number such as -1.5e3, with a decimal point")?;
                polygons.vertices.push(DVec3::from_slice(&coordinates));
            }
            ["f", ..] if words.len() > MAX_CORNERS + 1 => {
                return Err(format!("a face has more than {MAX_CORNERS} corners"));
            }
            ["f", _, _, _, ..] => {
                let corner = |word: &&str| match word.split('/').next()?.parse::<isize>().ok()? {
                    number @ 1.. => Some(number as usize - 1),
                    0 => None,
                    back => polygons.vertices.len().checked_add_signed(back),
                };
                let face = words[1..].iter().map(corner).collect::<Option<_>>();
                polygons.faces.push(face.ok_or(NO_VERTEX)?);
            }
            ["v" | "f", ..] => {
                let line = line.trim().escape_debug().to_string();
                return Err(format!("it is truncated or damaged: the line `{line:.60}` needs three entries"));
            }
            _ => (),
        }
    }
    if polygons.faces.is_empty() {
        return Err("it has no faces, which an OBJ file gives in lines that begin with `f`".into());
    }
    let is_whole = polygons.faces.iter().flatten().all(|&corner| corner < polygons.vertices.len());
    if is_whole { Ok(polygons) } else { Err(NO_VERTEX.into()) }
}
