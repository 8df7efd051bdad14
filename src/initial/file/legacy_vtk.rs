//! VTK's legacy `.vtk` format, for scalars on a regular grid. DREAM.3D exports its grain numbers so.

use super::{
    Selection,
    array::{Array, decoder},
};
use crate::error::{Error, Result};
use npyz::TypeChar;
use std::{io::Cursor, path::Path};

/// What DREAM.3D calls the numbers of grains.
const GRAIN_ARRAYS: [&str; 4] = ["FeatureIds", "GrainIds", "GrainID", "FeatureId"];

/// One array of the file.
struct Found<'a> {
    name: &'a str,
    shape: Vec<usize>,
    values: Values<'a>,
}

enum Values<'a> {
    Text(Vec<&'a str>),
    Binary(TypeChar, usize, &'a [u8]),
}

/// Goes through a file word by word.
struct Scanner<'a> {
    rest: &'a [u8],
    is_binary: bool,
}

impl<'a> Scanner<'a> {
    fn line(&mut self) -> &'a [u8] {
        let length = self.rest.iter().position(|&byte| byte == b'\n').map_or(self.rest.len(), |end| end + 1);
        self.rest.split_off(..length).unwrap_or_default()
    }

    fn word(&mut self) -> Result<&'a str, String> {
        self.rest = self.rest.trim_ascii_start();
        let length = self.rest.iter().position(u8::is_ascii_whitespace).unwrap_or(self.rest.len());
        let word = self.rest.split_off(..length).filter(|word| !word.is_empty()).ok_or("it is truncated")?;
        str::from_utf8(word).map_err(|_| "it is damaged".into())
    }

    fn count(&mut self) -> Result<usize, String> {
        let word = self.word()?;
        word.parse::<u32>()
            .map(|count| count as usize)
            .map_err(|_| format!("it has `{}` in the place of a count", word.escape_debug()))
    }

    /// So many values of the type with this `name`, from the next line on.
    fn values(&mut self, name: &str, count: usize) -> Result<Values<'a>, String> {
        if !self.is_binary {
            return (0..count).map(|_| self.word()).collect::<Result<_, _>>().map(Values::Text);
        }
        let (kind, width) = match name.to_lowercase().as_str() {
            "char" | "signed_char" => (TypeChar::Int, 1),
            "unsigned_char" => (TypeChar::Uint, 1),
            "short" => (TypeChar::Int, 2),
            "unsigned_short" => (TypeChar::Uint, 2),
            "int" | "vtkidtype" => (TypeChar::Int, 4),
            "unsigned_int" => (TypeChar::Uint, 4),
            "long" | "vtktypeint64" => (TypeChar::Int, 8),
            "unsigned_long" | "vtktypeuint64" => (TypeChar::Uint, 8),
            "float" => (TypeChar::Float, 4),
            "double" => (TypeChar::Float, 8),
            _ => return Err(format!("it has numbers of the type `{}`", name.escape_debug())),
        };
        self.line();
        Ok(Values::Binary(kind, width, self.rest.split_off(..count.saturating_mul(width)).ok_or("it is truncated")?))
    }
}

/// The arrays that have one value for each cell or point.
fn arrays(bytes: &[u8]) -> Result<Vec<Found<'_>>, String> {
    let mut scanner = Scanner { rest: bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes), is_binary: false };
    if !scanner.line().to_ascii_lowercase().starts_with(b"# vtk datafile") {
        return Err("it does not begin as a legacy VTK file does".into());
    }
    scanner.line();
    scanner.is_binary = scanner.word()?.eq_ignore_ascii_case("BINARY");
    let (mut points, mut shape, mut found) = (Vec::new(), Vec::new(), Vec::new());
    let size = |shape: &[usize]| shape.iter().fold(1, |size: usize, &count| size.saturating_mul(count));
    while !scanner.rest.trim_ascii().is_empty() {
        match scanner.word()?.to_uppercase().as_str() {
            "DATASET" => {
                if !["STRUCTURED_POINTS", "RECTILINEAR_GRID"].contains(&scanner.word()?.to_uppercase().as_str()) {
                    return Err("it holds no regular grid: neither STRUCTURED_POINTS nor a RECTILINEAR_GRID".into());
                }
            }
            "DIMENSIONS" => points = vec![scanner.count()?, scanner.count()?, scanner.count()?],
            "ORIGIN" | "SPACING" | "ASPECT_RATIO" => _ = scanner.line(),
            "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES" => {
                let (count, kind) = (scanner.count()?, scanner.word()?);
                scanner.values(kind, count)?;
            }
            // DREAM.3D writes cells as points too, so the count decides.
            "POINT_DATA" | "CELL_DATA" => {
                let count = scanner.count()?;
                let cells: Vec<usize> = points.iter().map(|count| count.saturating_sub(1).max(1)).collect();
                shape = [points.clone(), cells]
                    .into_iter()
                    .find(|shape| size(shape) == count && count > 0 && !shape.is_empty())
                    .ok_or("its DIMENSIONS do not fit its data")?;
            }
            "SCALARS" => {
                let (name, kind) = (scanner.word()?, scanner.word()?);
                let parts = str::from_utf8(scanner.line()).ok().and_then(|rest| rest.trim().parse().ok()).unwrap_or(1);
                if !scanner.word()?.eq_ignore_ascii_case("LOOKUP_TABLE") {
                    return Err(format!("its array `{}` lacks the line LOOKUP_TABLE", name.escape_debug()));
                }
                scanner.word()?;
                let values = scanner.values(kind, size(&shape).saturating_mul(parts))?;
                found.extend((parts == 1 && !shape.is_empty()).then(|| Found { name, shape: shape.clone(), values }));
            }
            "VECTORS" | "NORMALS" => {
                let (_, kind) = (scanner.word()?, scanner.word()?);
                scanner.values(kind, size(&shape).saturating_mul(3))?;
            }
            "COLOR_SCALARS" => {
                let (_, parts) = (scanner.word()?, scanner.count()?);
                scanner.values("unsigned_char", size(&shape).saturating_mul(parts))?;
            }
            "FIELD" => {
                for _ in 0..scanner.word().and_then(|_| scanner.count())? {
                    let (name, parts, count, kind) =
                        (scanner.word()?, scanner.count()?, scanner.count()?, scanner.word()?);
                    let values = scanner.values(kind, parts * count)?;
                    found.extend((parts == 1 && !shape.is_empty() && count == size(&shape)).then(|| Found {
                        name,
                        shape: shape.clone(),
                        values,
                    }));
                }
            }
            // This goes on to the next blank line.
            "METADATA" => {
                scanner.line();
                while !scanner.line().trim_ascii().is_empty() {}
            }
            other => return Err(format!("it has the unknown part `{}`", other.escape_debug())),
        }
    }
    Ok(found)
}

pub(super) fn open(path: &Path, selection: &Selection) -> Result<Array> {
    of_bytes(path, &crate::initial::read_whole(path)?, selection)
}

pub(crate) fn of_bytes(path: &Path, bytes: &[u8], selection: &Selection) -> Result<Array> {
    let read = || -> Result<Array, String> {
        let mut found = arrays(bytes)?;
        let names: Vec<&str> = found.iter().map(|array| array.name).collect();
        let of_grains = names
            .iter()
            .position(|name| GRAIN_ARRAYS.contains(name))
            .filter(|_| selection.array == "phase" && !selection.is_strict);
        let Found { shape, values, .. } = found.swap_remove(of_grains.map_or_else(|| selection.among(&names), Ok)?);
        let from = |bytes: Vec<u8>| Array::of_f64(path, Box::new(Cursor::new(bytes)), shape.clone());
        Ok(match values {
            Values::Binary(kind, width, bytes) => Array {
                is_big_endian: true,
                width,
                decode: decoder(kind, width).expect("each type has one"),
                ..from(bytes.into())
            },
            Values::Text(words) => {
                let number = |word: &&str| {
                    word.parse().map_err(|_| format!("it has `{}` in the place of a number", word.escape_debug()))
                };
                from(bytemuck::cast_slice(&words.iter().map(number).collect::<Result<Vec<f64>, _>>()?).into())
            }
        })
    };
    read().map_err(|cause| Error::unreadable(path, cause))
}
