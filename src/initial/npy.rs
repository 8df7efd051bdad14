//! Reads NumPy's `.npy` files.

use super::array::{Array, decoder};
use crate::{
    error::{Error, Result},
    text,
};
use npyz::{DType, Endianness, NpyHeader, Order};
use std::{
    fs::File,
    io::{BufReader, Read},
    path::Path,
};

/// NumPy's own headers are 128 bytes.
const MAX_HEADER: usize = 4096;

pub(super) fn open(path: &Path) -> Result<Array> {
    let fail = |cause: String| Error::unreadable(path, cause);
    let mut file = File::open(path).map_err(|cause| fail(cause.to_string()))?;
    let mut head = Vec::new();
    (&mut file).take(MAX_HEADER as u64 + 12).read_to_end(&mut head).map_err(|cause| fail(cause.to_string()))?;
    let (header, data_start) = header(&head).map_err(fail)?;

    let DType::Plain(element) = header.dtype() else {
        return Err(fail("it holds records, not plain numbers".into()));
    };
    let width = element.size_field() as usize;
    let decode = decoder(element.type_char(), width)
        .ok_or_else(|| fail(format!("its type {element} is not a float, an integer or a bool")))?;
    let shape: Vec<usize> = header.shape().iter().map(|&cells| cells as usize).collect();
    if !(1..=3).contains(&shape.len()) || shape.contains(&0) {
        return Err(fail(format!("its shape is {shape:?}; a field has one to three axes, none of them empty")));
    }
    let needed = shape.iter().map(|&cells| cells as f64).product::<f64>() * width as f64;
    let held = file.metadata().map_err(|cause| fail(cause.to_string()))?.len().saturating_sub(data_start);
    if (held as f64) < needed {
        return Err(fail(format!(
            "it is truncated: {} values need {needed} bytes, and it has {held}",
            text::shape(&shape)
        )));
    }
    let (is_fortran, is_big_endian) = (header.order() == Order::Fortran, element.endianness() == Endianness::Big);
    Ok(Array {
        path: path.into(),
        source: BufReader::new(Box::new(file)),
        data_start,
        shape,
        is_fortran,
        is_big_endian,
        width,
        decode,
        held: Default::default(),
    })
}

/// The header, and where the data starts.
pub(crate) fn header(head: &[u8]) -> Result<(NpyHeader, u64), String> {
    const MAGIC: &[u8] = b"\x93NUMPY";
    let (start, length) = match *head.strip_prefix(MAGIC).unwrap_or_default() {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [_, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ if head.starts_with(b"PK") => {
            return Err("it is an archive, like .npz; save the one array with `numpy.save`".into());
        }
        _ if MAGIC.starts_with(&head[..head.len().min(MAGIC.len())]) => {
            return Err("it is truncated within its header".into());
        }
        _ => {
            return Err(
                "it is not a .npy file, and its name is not that of a .vti file or a PNG, JPEG or TIFF picture".into(),
            );
        }
    };
    if length > MAX_HEADER {
        return Err(format!("its header is longer than the limit of {MAX_HEADER} bytes"));
    }
    let text = head.get(start..start + length).ok_or("it is truncated within its header")?;
    // The parser is slow on nested brackets, and multiplies the sizes unchecked.
    let sizes = text.split(|&byte| byte == b'(').nth(1).unwrap_or_default();
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
        return Err("it holds records, not plain numbers".into());
    } else if sizes.iter().filter(|byte| byte.is_ascii_digit()).count() > 18 {
        return Err("its header gives an impossible shape".into());
    }
    let header = NpyHeader::from_reader(head)
        .map_err(|cause| format!("its header is damaged ({})", cause.to_string().lines().next().unwrap_or_default()))?;
    Ok((header, (start + length) as u64))
}
