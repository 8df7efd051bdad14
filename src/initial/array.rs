//! An array of plain numbers of any real type, byte order and memory order.

use super::file::Volume;
use crate::{
    error::{Error, Result},
    grid,
};
use npyz::TypeChar;
use std::{
    io::{self, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    path::PathBuf,
};

pub(crate) trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

pub(crate) struct Array {
    pub path: PathBuf,
    pub source: BufReader<Box<dyn Source>>,
    pub data_start: u64,
    pub shape: Vec<usize>,
    /// Whether x varies fastest.
    pub is_fortran: bool,
    pub is_big_endian: bool,
    pub width: usize,
    /// From the element's bytes as a number.
    pub decode: fn(u128) -> f64,
}

impl Array {
    fn read_value(&mut self) -> io::Result<f64> {
        let mut bytes = [0; 16];
        self.source.read_exact(&mut bytes[..self.width])?;
        if self.is_big_endian {
            bytes[..self.width].reverse();
        }
        Ok((self.decode)(u128::from_le_bytes(bytes)))
    }

    fn read_values(&mut self, offsets: Range<usize>) -> io::Result<Vec<f64>> {
        let [nx, ny, nz] = grid::stored_shape(&self.shape);
        let first = if self.is_fortran { offsets.start } else { offsets.start / (nx * ny) };
        self.source.seek(SeekFrom::Start(self.data_start + (first * self.width) as u64))?;
        if self.is_fortran {
            return offsets.map(|_| self.read_value()).collect();
        }
        let (mut values, layers) = (vec![0.0; offsets.len()], offsets.len() / (nx * ny));
        for (x, y) in (0..nx).flat_map(|x| (0..ny).map(move |y| (x, y))) {
            for layer in 0..layers {
                values[x + nx * (y + ny * layer)] = self.read_value()?;
            }
            self.source.seek_relative(((nz - layers) * self.width) as i64)?;
        }
        Ok(values)
    }
}

impl Volume for Array {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>> {
        self.read_values(offsets).map_err(|cause| Error::unreadable(&self.path, cause))
    }
}

pub(super) fn decoder(kind: TypeChar, width: usize) -> Option<fn(u128) -> f64> {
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
