//! Reads NumPy arrays of any real type, byte order and memory order.

use super::file::Volume;
use crate::{
    error::{Error, Result},
    grid, text,
};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

/// NumPy's own headers are 128 bytes.
const MAX_HEADER: usize = 4096;

pub(super) struct Npy {
    path: PathBuf,
    file: BufReader<File>,
    data_start: u64,
    shape: Vec<usize>,
    is_fortran: bool,
    is_big_endian: bool,
    width: usize,
    /// From the element's bytes as a number.
    decode: fn(u128) -> f64,
}

impl Npy {
    pub fn open(path: &Path) -> Result<Self> {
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
        Ok(Self {
            path: path.into(),
            file: BufReader::new(file),
            data_start,
            shape,
            is_fortran,
            is_big_endian,
            width,
            decode,
        })
    }

    fn read_value(&mut self) -> io::Result<f64> {
        let mut bytes = [0; 16];
        self.file.read_exact(&mut bytes[..self.width])?;
        if self.is_big_endian {
            bytes[..self.width].reverse();
        }
        Ok((self.decode)(u128::from_le_bytes(bytes)))
    }

    fn read_values(&mut self, offsets: Range<usize>) -> io::Result<Vec<f64>> {
        let [nx, ny, nz] = grid::stored_shape(&self.shape);
        let first = if self.is_fortran { offsets.start } else { offsets.start / (nx * ny) };
        self.file.seek(SeekFrom::Start(self.data_start + (first * self.width) as u64))?;
        if self.is_fortran {
            return offsets.map(|_| self.read_value()).collect();
        }
        let (mut values, layers) = (vec![0.0; offsets.len()], offsets.len() / (nx * ny));
        for (x, y) in (0..nx).flat_map(|x| (0..ny).map(move |y| (x, y))) {
            for layer in 0..layers {
                values[x + nx * (y + ny * layer)] = self.read_value()?;
            }
            self.file.seek_relative(((nz - layers) * self.width) as i64)?;
        }
        Ok(values)
    }
}

impl Volume for Npy {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>> {
        self.read_values(offsets).map_err(|cause| Error::unreadable(&self.path, cause))
    }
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
        _ => return Err("it is not a .npy file, and its name is not that of a PNG, JPEG or TIFF picture".into()),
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

fn decoder(kind: TypeChar, width: usize) -> Option<fn(u128) -> f64> {
    Some(match (kind, width) {
        (TypeChar::Bool, 1) => |bits| f64::from(bits != 0),
        (TypeChar::Uint, 1 | 2 | 4 | 8) => |bits| bits as u64 as f64,
        (TypeChar::Int, 1) => |bits| f64::from(bits as i8),
        (TypeChar::Int, 2) => |bits| f64::from(bits as i16),
        (TypeChar::Int, 4) => |bits| f64::from(bits as i32),
        (TypeChar::Int, 8) => |bits| bits as i64 as f64,
        (TypeChar::Float, 2) => |bits| npyz::half::f16::from_bits(bits as u16).to_f64(),
        (TypeChar::Float, 4) => |bits| f32::from_bits(bits as u32).into(),
        (TypeChar::Float, 8) => |bits| f64::from_bits(bits as u64),
        (TypeChar::Float, 16) => long_double,
        _ => return None,
    })
}

/// As NumPy does, takes it to be this machine's: x87 extended precision, or else IEEE quadruple.
fn long_double(bits: u128) -> f64 {
    let (head, significand) = match cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        true => ((bits >> 64) as u16, bits as u64),
        false => ((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63),
    };
    let size = significand as f64 / 2f64.powi(63) * 2f64.powi(i32::from(head & 0x7fff) - 16383);
    if head >> 15 == 1 { -size } else { size }
}
