//! The XML of a `.vti` or a `.pvti`, without its values.

use quick_xml::events::{BytesStart, Event};
use std::{
    collections::HashMap,
    io::{self, BufRead, Seek},
};

#[derive(Clone, Default)]
pub(super) struct Attributes(HashMap<String, String>);

impl Attributes {
    /// An attribute's value, or an empty string if it is missing.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", |value| value.trim())
    }

    fn of(tag: &BytesStart) -> Self {
        let text = |value: &str| quick_xml::escape::unescape(value).map_or(value.to_owned(), |text| text.into_owned());
        Self(tag.attributes().flatten().map(|found| (found.key.0.to_owned(), text(&found.value))).collect())
    }
}

#[derive(Default)]
pub(super) struct Outline {
    /// The attributes of `VTKFile`, `ImageData` and `AppendedData` together.
    pub file: Attributes,
    pub pieces: Vec<(Attributes, Vec<DataArray>)>,
    /// Where the appended data begins.
    pub appended: Option<u64>,
}

pub(super) struct DataArray {
    pub attributes: Attributes,
    pub is_on_points: bool,
    /// Where its text begins, if it has any.
    pub text: Option<u64>,
}

impl Outline {
    pub fn read(source: impl BufRead + Seek) -> Result<Self, String> {
        let mut reader = quick_xml::Reader::from_reader(source);
        let mut buffer = Vec::new();
        let mut outline = Self::default();
        reader.config_mut().expand_empty_elements = true;
        let mut open = Vec::<String>::new();
        let failed = |cause: io::Error| cause.to_string();
        loop {
            let inner: Vec<&str> = open.iter().rev().take(2).map(String::as_str).collect();
            let mut arrays = outline.pieces.last_mut().map(|piece| &mut piece.1);
            if let (["DataArray", "PointData" | "CellData"], Some(array)) =
                (&inner[..], arrays.as_mut().and_then(|arrays| arrays.last_mut()))
            {
                array.text = array.text.or(skip_text(reader.get_mut()).map_err(failed)?);
            }
            buffer.clear();
            match reader
                .read_event_into(&mut buffer)
                .map_err(|cause| format!("it is not VTK's XML format ({cause})"))?
            {
                Event::Start(tag) => {
                    let attributes = Attributes::of(&tag);
                    match (tag.name().0, inner.first(), arrays) {
                        ("VTKFile" | "ImageData" | "PImageData", ..) => outline.file.0.extend(attributes.0),
                        ("Piece", ..) => outline.pieces.push((attributes, Vec::new())),
                        ("DataArray", Some(&group @ ("PointData" | "CellData")), Some(arrays)) => {
                            arrays.push(DataArray { attributes, is_on_points: group == "PointData", text: None })
                        }
                        ("AppendedData", ..) => {
                            outline.file.0.extend(attributes.0);
                            let source = reader.get_mut();
                            outline.appended =
                                Some(source.skip_until(b'_').and_then(|_| source.stream_position()).map_err(failed)?);
                            return Ok(outline);
                        }
                        _ => (),
                    }
                    open.push(tag.name().0.to_owned());
                }
                Event::End(_) => drop(open.pop()),
                Event::Eof if open.is_empty() => return Ok(outline),
                Event::Eof => return Err("it is truncated".into()),
                _ => (),
            }
        }
    }
}

/// Goes to the next tag, and returns where the text before it began, unless that is blank.
fn skip_text(source: &mut (impl BufRead + Seek)) -> io::Result<Option<u64>> {
    let start = source.stream_position()?;
    let mut is_blank = true;
    loop {
        let text = super::encoding::before_tag(source.fill_buf()?);
        is_blank = is_blank && text.trim_ascii().is_empty();
        match text.len() {
            0 => return Ok((!is_blank).then_some(start)),
            count => source.consume(count),
        }
    }
}
