//! Reads VTK's XML image data: cell or point values, as text, in base64 or raw, with or without zlib.

use super::array::{Array, decoder};
use crate::{
    error::{Error, Result},
    text,
};
use base64::prelude::{BASE64_STANDARD, Engine};
use npyz::TypeChar;
use quick_xml::events::{BytesStart, Event};
use std::{
    collections::HashMap,
    fs::File,
    io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom},
    path::Path,
};

const TRUNCATED: &str = "it is truncated";

/// Raw values are read as they are needed; any other encoding is unpacked into memory.
pub(super) fn open(path: &Path, name: &str) -> Result<Array> {
    let file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
    read(path, name, BufReader::new(file)).map_err(|cause| Error::unreadable(path, cause))
}

type Attributes = HashMap<String, String>;

/// What precedes the appended data.
#[derive(Default)]
struct Outline {
    /// Of `VTKFile`, `ImageData` and `AppendedData` together.
    file: Attributes,
    pieces: Vec<Attributes>,
    arrays: Vec<DataArray>,
}

struct DataArray {
    attributes: Attributes,
    is_on_points: bool,
    is_active: bool,
    text: String,
}

fn get<'a>(attributes: &'a Attributes, name: &str) -> &'a str {
    attributes.get(name).map_or("", |value| value.trim())
}

fn attributes(tag: &BytesStart) -> Attributes {
    tag.attributes().flatten().map(|found| (found.key.0.to_owned(), found.value.into_owned())).collect()
}

/// Leaves `source` just after the `AppendedData` tag, if there is one.
fn outline(source: &mut impl BufRead) -> Result<Outline, String> {
    let (mut reader, mut buffer, mut outline) =
        (quick_xml::Reader::from_reader(source), Vec::new(), Outline::default());
    reader.config_mut().expand_empty_elements = true;
    // Within `PointData` or `CellData`: which, and the name of its active array.
    let (mut group, mut is_in_array) = (None, false);
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(|cause| format!("it is not VTK's XML format ({cause})"))? {
            Event::Start(tag) => {
                let found = attributes(&tag);
                is_in_array = false;
                match (tag.name().0, &group) {
                    ("VTKFile" | "ImageData", _) => outline.file.extend(found),
                    ("AppendedData", _) => {
                        return Ok(Outline { file: outline.file.into_iter().chain(found).collect(), ..outline });
                    }
                    ("Piece", _) => outline.pieces.push(found),
                    (name @ ("PointData" | "CellData"), _) => {
                        group = Some((name == "PointData", get(&found, "Scalars").to_owned()))
                    }
                    ("DataArray", Some((is_on_points, active))) => {
                        let is_active = !active.is_empty() && get(&found, "Name") == active;
                        outline.arrays.push(DataArray {
                            attributes: found,
                            is_on_points: *is_on_points,
                            is_active,
                            text: String::new(),
                        });
                        is_in_array = true;
                    }
                    _ => (),
                }
            }
            Event::Text(text) if is_in_array => {
                outline.arrays.last_mut().into_iter().for_each(|array| array.text += &text)
            }
            Event::End(tag) => {
                is_in_array = false;
                group = group.filter(|_| !matches!(tag.name().0, "PointData" | "CellData"));
            }
            Event::Eof => return Ok(outline),
            _ => (),
        }
    }
}

impl Outline {
    /// The one of this name, or the only one, or the active one.
    fn array(&self, name: &str) -> Result<&DataArray, String> {
        let only = |keep: fn(&&DataArray) -> bool| match self.arrays.iter().filter(keep).collect::<Vec<_>>()[..] {
            [only] => Some(only),
            _ => None,
        };
        let names = text::alternatives(self.arrays.iter().map(|array| get(&array.attributes, "Name")));
        let named = self.arrays.iter().rfind(|array| get(&array.attributes, "Name") == name);
        named.or(only(|_| true)).or(only(|array| array.is_active)).ok_or_else(|| match self.arrays.len() {
            0 => "it holds no cell or point data".into(),
            _ => format!("the field could be {}; name one array `{name}`", names.escape_debug()),
        })
    }

    fn shape(&self, array: &DataArray) -> Result<Vec<usize>, String> {
        let [piece] = &self.pieces[..] else {
            return Err(format!("it has {} pieces; merge them into one", self.pieces.len()));
        };
        let ends: Vec<i32> = get(piece, "Extent").split_whitespace().filter_map(|end| end.parse().ok()).collect();
        let count = |ends: &[i32]| {
            Some((usize::try_from(ends[1].checked_sub(ends[0])?).ok()? + usize::from(array.is_on_points)).max(1))
        };
        let shape: Option<Vec<usize>> = ends.chunks_exact(2).map(count).collect();
        let is_possible =
            |shape: &Vec<usize>| shape.len() == 3 && shape.iter().map(|&cells| cells as f64).product::<f64>() < 1e15;
        let mut shape = shape.filter(is_possible).ok_or("its extent is not three ranges of indices")?;
        while shape.len() > 1 && shape.last() == Some(&1) {
            shape.pop();
        }
        Ok(shape)
    }
}

pub(crate) fn read(path: &Path, name: &str, mut source: impl BufRead + Seek + 'static) -> Result<Array, String> {
    let outline = outline(&mut source)?;
    if get(&outline.file, "type") != "ImageData" {
        return Err("it is not VTK image data in the XML format".into());
    }
    let array = outline.array(name)?;
    let (shape, kind) = (outline.shape(array)?, get(&array.attributes, "type"));
    if !matches!(get(&array.attributes, "NumberOfComponents"), "" | "1") {
        return Err("its array has several components, and a field has one".into());
    }
    let kinds = [("Float", TypeChar::Float), ("Int", TypeChar::Int), ("UInt", TypeChar::Uint)];
    let element = kinds.into_iter().find_map(|(name, family)| {
        let width = kind.strip_prefix(name)?.parse::<usize>().ok()? / 8;
        Some((width, decoder(family, width)?))
    });
    let (width, decode) = element.ok_or_else(|| format!("its type `{}` is not a number", kind.escape_debug()))?;
    let (count, is_big_endian) = (shape.iter().product::<usize>(), get(&outline.file, "byte_order") == "BigEndian");
    let blocks = Blocks {
        word: if get(&outline.file, "header_type") == "UInt64" { 8 } else { 4 },
        is_big_endian,
        bytes: (count * width) as u64,
        is_compressed: match get(&outline.file, "compressor") {
            "" => false,
            "vtkZLibDataCompressor" => true,
            other => {
                return Err(format!("it is packed with {}; save it with ZLib or no compressor", other.escape_debug()));
            }
        },
    };
    let in_memory = |bytes: Vec<u8>| {
        let source = BufReader::new(Box::new(Cursor::new(bytes)) as _);
        Array {
            path: path.into(),
            source,
            data_start: 0,
            shape: shape.clone(),
            is_fortran: true,
            is_big_endian,
            width,
            decode,
            held: Default::default(),
        }
    };

    match get(&array.attributes, "format") {
        "ascii" => {
            let number = |word: &str| {
                word.parse::<f64>().map_err(|_| format!("`{:.40}` is not a number", word.escape_debug().to_string()))
            };
            let values: Vec<f64> = array.text.split_whitespace().map(number).collect::<Result<_, _>>()?;
            if values.len() != count {
                return Err(format!("it has {} values, and its extent has {count}", values.len()));
            }
            let decode = |bits| f64::from_bits(bits as u64);
            Ok(Array { is_big_endian: false, width: 8, decode, ..in_memory(bytemuck::cast_slice(&values).into()) })
        }
        "binary" => blocks.unpack(&mut &from_base64(array.text.as_bytes())?[..]).map(in_memory),
        _ => {
            let offset: i64 = get(&array.attributes, "offset")
                .parse()
                .ok()
                .filter(|&offset| offset >= 0)
                .ok_or("its array has no offset")?;
            let failed = |cause: std::io::Error| cause.to_string();
            source.skip_until(b'_').and_then(|_| source.seek(SeekFrom::Current(offset))).map_err(failed)?;
            if get(&outline.file, "encoding") == "base64" {
                let mut text = Vec::new();
                source.read_until(b'<', &mut text).map_err(failed)?;
                return blocks.unpack(&mut &from_base64(text.strip_suffix(b"<").unwrap_or(&text))?[..]).map(in_memory);
            }
            if blocks.is_compressed {
                return blocks.unpack(&mut source).map(in_memory);
            }
            blocks.check(blocks.number(&mut source)?)?;
            let data_start = source.stream_position().map_err(failed)?;
            if source.seek(SeekFrom::End(0)).map_err(failed)?.saturating_sub(data_start) < blocks.bytes {
                return Err(TRUNCATED.into());
            }
            Ok(Array { source: BufReader::new(Box::new(source)), data_start, ..in_memory(Vec::new()) })
        }
    }
}

/// VTK encodes a header and its data apart, so there may be padding in the middle.
fn from_base64(text: &[u8]) -> Result<Vec<u8>, String> {
    let text: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let mut bytes = Vec::new();
    for part in text.as_chunks::<4>().0.split_inclusive(|four| four[3] == b'=') {
        BASE64_STANDARD
            .decode_vec(part.as_flattened(), &mut bytes)
            .map_err(|cause| format!("its base64 is damaged ({cause})"))?;
    }
    Ok(bytes)
}

/// How an array's bytes are wrapped: their count, or a table of compressed blocks.
struct Blocks {
    word: usize,
    is_big_endian: bool,
    is_compressed: bool,
    /// What the extent calls for.
    bytes: u64,
}

impl Blocks {
    fn number(&self, source: &mut impl Read) -> Result<u64, String> {
        let mut bytes = [0; 8];
        source.read_exact(&mut bytes[..self.word]).map_err(|_| TRUNCATED)?;
        if self.is_big_endian {
            bytes[..self.word].reverse();
        }
        Ok(u64::from_le_bytes(bytes))
    }

    fn check(&self, found: u64) -> Result<(), String> {
        if found == self.bytes {
            Ok(())
        } else {
            Err(format!("its array has {found} bytes, and its extent calls for {}", self.bytes))
        }
    }

    /// Memory grows only with what the file really holds.
    fn unpack(&self, source: &mut impl Read) -> Result<Vec<u8>, String> {
        let (first, mut bytes) = (self.number(source)?, Vec::new());
        if self.is_compressed {
            let table: Vec<u64> =
                (0..first.saturating_add(2)).map(|_| self.number(source)).collect::<Result<_, _>>()?;
            for &size in &table[2..] {
                let mut block = Vec::new();
                source.take(size).read_to_end(&mut block).map_err(|cause| cause.to_string())?;
                let mut unpacked = flate2::read::ZlibDecoder::new(&block[..]).take(self.bytes + 1 - bytes.len() as u64);
                unpacked.read_to_end(&mut bytes).map_err(|cause| format!("it is truncated or damaged ({cause})"))?;
            }
        } else {
            self.check(first)?;
            source.take(first).read_to_end(&mut bytes).map_err(|cause| cause.to_string())?;
        }
        if (bytes.len() as u64) < self.bytes {
            Err(TRUNCATED.into())
        } else {
            self.check(bytes.len() as u64).map(|()| bytes)
        }
    }
}
