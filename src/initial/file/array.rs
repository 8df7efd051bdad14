//! An array of plain numbers of any real type, byte order and memory order.

use super::{Volume, stream::explain};
use crate::{
    error::{Error, Result},
    grid, system,
};
use npyz::TypeChar;
use std::{
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

/// Where an array's bytes come from: a file, memory, or a stream that unpacks them.
pub(crate) trait ReadSeek: Read + Seek {}

impl<T: Read + Seek> ReadSeek for T {}

pub(crate) struct Array {
    pub path: PathBuf,
    pub source: Box<dyn ReadSeek>,
    /// The offset of the first value, in bytes.
    pub data_start: u64,
    pub shape: Vec<usize>,
    /// Whether x varies fastest.
    pub is_fortran: bool,
    pub is_big_endian: bool,
    /// The bytes of one value.
    pub width: usize,
    /// Turns a value's bits, gathered into an integer, into the value.
    pub decode: fn(u128) -> f64,
    pub cached: Cached,
}

/// The layers of a file in C order that are in memory, and their bytes.
#[derive(Default)]
pub(crate) struct Cached {
    layers: Range<usize>,
    bytes: Vec<u8>,
}

/// The layers that a thread transposes at once, so that it uses whole cache lines of a file in C order.
const LAYERS_AT_ONCE: usize = 16;

impl Array {
    /// An array of little-endian f64, with x varying fastest.
    pub fn of_f64(path: &Path, source: Box<dyn ReadSeek>, shape: Vec<usize>) -> Self {
        let decode = |bits| f64::from_bits(bits as u64);
        Self {
            path: path.into(),
            source,
            data_start: 0,
            shape,
            is_fortran: true,
            is_big_endian: false,
            width: 8,
            decode,
            cached: Cached::default(),
        }
    }

    /// The size of all its values. It is an f64, since a damaged header could overflow an integer.
    pub fn bytes(&self) -> f64 {
        self.shape.iter().map(|&cells| cells as f64).product::<f64>() * self.width as f64
    }

    fn read_bytes(&mut self, first: usize, bytes: &mut [u8]) -> io::Result<()> {
        self.source.seek(SeekFrom::Start(self.data_start + (first * self.width) as u64))?;
        self.source.read_exact(bytes)
    }

    fn read_values(&mut self, offsets: Range<usize>) -> io::Result<Vec<f64>> {
        let width = self.width;
        let is_big_endian = self.is_big_endian;
        let decode = self.decode;
        let value = move |stored: &[u8]| {
            let append = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
            decode(if is_big_endian { stored.iter().fold(0, append) } else { stored.iter().rfold(0, append) })
        };
        if self.is_fortran {
            let mut bytes = vec![0; offsets.len() * width];
            self.read_bytes(offsets.start, &mut bytes)?;
            const AT_ONCE: usize = 1 << 14;
            let mut values = vec![0.0; offsets.len()];
            system::map_in_parallel(
                values.chunks_mut(AT_ONCE).zip(bytes.chunks(AT_ONCE * width)),
                |(values, bytes)| {
                    values.iter_mut().zip(bytes.chunks(width)).for_each(|(to, from)| *to = value(from));
                },
            );
            return Ok(values);
        }

        let [nx, ny, _] = grid::stored_shape(&self.shape);
        let wanted = offsets.start / (nx * ny)..offsets.end / (nx * ny);
        self.cache(&wanted)?;
        let Cached { layers, bytes } = &self.cached;
        let transpose = |(part, values): (usize, &mut [f64])| {
            let first = wanted.start + part * LAYERS_AT_ONCE - layers.start;
            for (x, y) in (0..ny).flat_map(|y| (0..nx).map(move |x| (x, y))) {
                let column = bytes[((x * ny + y) * layers.len() + first) * width..].chunks(width);
                values[x + nx * y..].iter_mut().step_by(nx * ny).zip(column).for_each(|(to, from)| *to = value(from));
            }
        };
        let mut values = vec![0.0; offsets.len()];
        system::map_in_parallel(values.chunks_mut(LAYERS_AT_ONCE * nx * ny).enumerate(), transpose);
        Ok(values)
    }

    /// Makes sure that the `wanted` layers are in memory. In C order each layer is strewn over the whole file, so this
    /// reads as many as memory allows, which as a rule is all of them.
    fn cache(&mut self, wanted: &Range<usize>) -> io::Result<()> {
        if self.cached.layers.start <= wanted.start && wanted.end <= self.cached.layers.end {
            return Ok(());
        }
        let [nx, ny, nz] = grid::stored_shape(&self.shape);
        self.cached = Cached::default();
        let room = system::available_memory().map_or(1 << 30, |bytes| bytes / 4) as usize / (nx * ny * self.width);
        // A rank has use for no more than its own slab.
        let room = room.min(nz.div_ceil(system::processes()));
        let layers = if room >= nz { 0..nz } else { wanted.start..nz.min(wanted.start + room).max(wanted.end) };
        let mut bytes = vec![0; nx * ny * layers.len() * self.width];
        if layers.len() == nz {
            self.read_bytes(0, &mut bytes)?;
        } else {
            for (column, bytes) in bytes.chunks_exact_mut(layers.len() * self.width).enumerate() {
                self.read_bytes(column * nz + layers.start, bytes)?;
            }
        }
        self.cached = Cached { layers, bytes };
        Ok(())
    }
}

impl Volume for Array {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>> {
        self.read_values(offsets).map_err(|cause| Error::unreadable(&self.path, explain(&cause)))
    }

    fn batch(&self) -> usize {
        if self.is_fortran { 1 } else { 2 * LAYERS_AT_ONCE }
    }
}

/// The [`Array::decode`] for a type of number, if it is supported.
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

/// Decodes a `long double`. Like NumPy, this assumes the machine's own: x87 extended precision, or else IEEE quadruple.
fn long_double(bits: u128) -> f64 {
    let (head, significand) = match cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        true => ((bits >> 64) as u16, bits as u64),
        false => ((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63),
    };
    let size = significand as f64 / 2f64.powi(63) * 2f64.powi(i32::from(head & 0x7fff) - 16383);
    if head >> 15 == 1 { -size } else { size }
}
