//! Checkpoints: all that the next step needs. `docs/output.md` specifies the format.

use super::{
    Frame,
    atomic::{self, Draft},
    writer::{Handoff, Pieces},
};
use crate::{
    error::{Error, Result},
    real::{Precision, Samples},
};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

pub(super) const LATEST: &str = "checkpoint.bin";
pub(super) const PREVIOUS: &str = "checkpoint.previous.bin";

const MAGIC: &[u8; 8] = b"SPINODAL";
const VERSION: u32 = 3;
/// The version written unless the state is layered, which alone needs the latest.
const VERSION_OF_WHOLE_SPECTRA: u32 = 2;
/// The bytes of the magic, the version, and a checksum of those two, so that damage is not taken for a version.
const PREAMBLE: usize = 16;

/// Where a run stands in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Clock {
    /// The index of the stage that took the last step.
    pub stage: usize,
    pub step: u64,
    pub time: f64,
    /// The size of the step that led here; 0 at the start.
    pub last_dt: f64,
    /// `last_dt` over the size of the step before it; 0 where the scheme had no history.
    pub last_ratio: f64,
    /// The size of a fixed step; under step control, the next try.
    pub dt: f64,
    /// Fixed steps count from this step and `origin_time`, so the time is never a running sum.
    pub origin_step: u64,
    pub origin_time: f64,
    pub rejected_steps: u64,
    /// The last accepted estimate over its tolerance; 0 if there is none.
    pub last_error: f64,
    /// How often the rates have been evaluated, in rejected steps too.
    #[serde(default)]
    pub rate_evaluations: u64,
}

/// The JSON that precedes a checkpoint's arrays.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    /// The config as run.
    pub config: String,
    pub clock: Clock,
    pub precision: Precision,
    pub cells: u64,
    /// [`crate::plan::Mesh::words`], on a refined grid.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mesh: Vec<u32>,
    /// The arrays that follow, in order.
    pub fields: Vec<String>,
    /// If the arrays are combinations of the problem's fields: a row for each field, with its share of each. Format 1 has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub basis: Vec<Vec<f64>>,
    /// Whether spectra are those of each plane by itself, and forces are without their weight.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_layered: bool,
    /// Whether some arrays hold packed words, and not numbers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_words: bool,
    pub scalars: BTreeMap<String, f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<f64>,
    /// The least and the greatest value at the start.
    pub start_range: [f64; 2],
    pub start_mean: f64,
    /// The root mean square of phi_t when `time.steady` last asked.
    pub rate_of_change: Option<f64>,
    pub stepping_seconds: f64,
    pub frames: Vec<Frame>,
    /// The number of rows in the series; 0 if the release that wrote it did not count them.
    #[serde(default)]
    pub rows: usize,
}

impl Header {
    /// Whether the state is one of spectra.
    pub fn has_spectra(&self) -> bool {
        self.fields.iter().any(|name| name.ends_with("_hat"))
    }
}

fn preamble(version: u32) -> Vec<u8> {
    let start = [&MAGIC[..], &version.to_le_bytes()].concat();
    [&start[..], &crc32fast::hash(&start).to_le_bytes()].concat()
}

/// The ranks are told a file and where its arrays begin, and return the checksum of those.
pub(crate) type StateHandoff = Handoff<(PathBuf, u64), u32>;

/// What `bytes` add, by exclusive or, to the CRC-32 of a message in which `following` more come after them.
pub(crate) fn share_of_checksum(bytes: &[u8], following: u64) -> u32 {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(bytes);
    checksum.combine(&crc32fast::Hasher::new_with_initial_len(0, following));
    checksum.finalize()
}

/// Writes a checkpoint, whose arrays come as `pieces` or through `handoff`. The latest one only becomes the previous
/// once the new one is safe on the disk.
pub(super) fn write(folder: &Path, header: &Header, pieces: &mut Pieces, handoff: Option<StateHandoff>) -> Result<()> {
    let latest = folder.join(LATEST);
    let mut draft = Draft::create(latest.clone())?;
    let mut checksum = crc32fast::Hasher::new();
    let version = if header.is_layered { VERSION } else { VERSION_OF_WHOLE_SPECTRA };
    let json = serde_json::to_vec(header).expect("a header is plain data");
    let head = [preamble(version), (json.len() as u64).to_le_bytes().to_vec(), json].concat();
    checksum.update(&head);
    draft.write(&head)?;
    if let Some(handoff) = handoff {
        let bytes = header.cells * (header.fields.len() * header.precision.bytes()) as u64;
        let of_arrays = handoff.fill(draft.leave_room(bytes)?)?;
        checksum.combine(&crc32fast::Hasher::new_with_initial_len(of_arrays, bytes));
    }
    while let Some(piece) = pieces.next()? {
        if !header.has_words && !piece.all_finite() {
            return Err(Error::Failure(format!(
                "the state at step {} is not finite, and was not saved",
                header.clock.step
            )));
        }
        checksum.update(piece.bytes());
        draft.write(piece.bytes())?;
    }
    draft.write(&checksum.finalize().to_le_bytes())?;
    draft.sync()?;
    atomic::sync_folder(folder);
    match fs::rename(&latest, folder.join(PREVIOUS)) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(Error::unwritable(&latest, &cause)),
        _ => draft.publish()?,
    }
    atomic::sync_folder(folder);
    Ok(())
}

/// A checkpoint that has passed its checksum.
pub(crate) struct Checkpoint {
    pub header: Header,
    pub path: PathBuf,
    file: File,
    /// Where its arrays begin.
    data_start: u64,
}

/// Why a checkpoint cannot be used.
#[derive(Debug)]
pub(crate) enum Defect {
    Damaged(String),
    /// It has this format version, which only a later release reads.
    Newer(u32),
}

impl From<io::Error> for Defect {
    fn from(cause: io::Error) -> Self {
        Self::Damaged(if cause.kind() == io::ErrorKind::UnexpectedEof {
            "it is truncated".into()
        } else {
            cause.to_string()
        })
    }
}

impl Checkpoint {
    fn open(path: &Path) -> Result<Self, Defect> {
        let mut file = File::open(path)?;
        let header = verify(&mut file)?;
        let data_start = file.stream_position()?;
        Ok(Self { header, path: path.into(), file, data_start })
    }

    /// Whether a folder has a checkpoint, sound or not.
    pub fn is_in(folder: &Path) -> bool {
        [LATEST, PREVIOUS].iter().any(|name| folder.join(name).exists())
    }

    /// The newest sound checkpoint, or `None` if none was ever written. Tells `warn` of damage.
    pub fn find(folder: &Path, warn: impl Fn(&str)) -> Result<Option<Self>> {
        let mut damage = Vec::new();
        for path in [LATEST, PREVIOUS].map(|name| folder.join(name)).into_iter().filter(|path| path.exists()) {
            match Self::open(&path) {
                Ok(checkpoint) => {
                    let step = checkpoint.header.clock.step;
                    damage.iter().for_each(|damage| warn(&format!("{damage}; using the one before, from step {step}")));
                    return Ok(Some(checkpoint));
                }
                Err(Defect::Damaged(cause)) => damage.push(format!("{} is damaged: {cause}", path.display())),
                Err(Defect::Newer(version)) => {
                    let path = path.display();
                    return Err(Error::Input(format!(
                        "{path} has format version {version}, from a newer spinodal; this one reads up to version {VERSION}"
                    )));
                }
            }
        }
        match damage.is_empty() {
            true => Ok(None),
            false => Err(Error::Input(format!(
                "{}; no sound checkpoint is left. Delete them to start again from step 0",
                damage.join(", and ")
            ))),
        }
    }

    /// If this is the older one, removes the damaged newer one, which must not take its place.
    pub fn drop_newer(&self) {
        if self.path.ends_with(PREVIOUS) {
            drop(fs::remove_file(self.path.with_file_name(LATEST)));
        }
    }

    /// The offset of one of the header's arrays.
    pub fn start_of(&self, array: &str) -> u64 {
        let number =
            self.header.fields.iter().position(|name| name == array).expect("the names have been compared") as u64;
        self.data_start + number * self.header.cells * self.header.precision.bytes() as u64
    }

    /// Reads these cells of one of the header's arrays.
    pub fn read(&mut self, array: &str, cells: std::ops::Range<usize>) -> Result<Samples> {
        let start = self.start_of(array) + (cells.start * self.header.precision.bytes()) as u64;
        let mut samples = Samples::zeros(self.header.precision, cells.len());
        let read = self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.read_exact(samples.bytes_mut()));
        read.map_err(|cause| Error::unreadable(&self.path, cause))?;
        Ok(samples)
    }
}

/// Checks a whole checkpoint, and leaves `file` at its arrays.
pub(crate) fn verify(file: &mut (impl Read + Seek)) -> Result<Header, Defect> {
    let damaged = |cause: &str| Err(Defect::Damaged(cause.into()));
    let size = file.seek(SeekFrom::End(0))?;
    file.rewind()?;
    let mut start = [0; PREAMBLE];
    file.read_exact(&mut start)?;
    match u32::from_le_bytes([start[8], start[9], start[10], start[11]]) {
        version if start[..] != preamble(version) || version == 0 => {
            return damaged("it does not begin as a checkpoint does");
        }
        version if version > VERSION => return Err(Defect::Newer(version)),
        _ => (),
    }
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    let length = u64::from_le_bytes(length);
    if length > size {
        return damaged("it is truncated");
    }
    let header = serde_json::from_reader::<_, Header>(io::BufReader::new(file.take(length)));
    let Ok(header) = header else { return damaged("its header is truncated or garbled") };
    let data_start = PREAMBLE as u64 + 8 + length;
    let array_bytes = u128::from(header.cells) * (header.fields.len() * header.precision.bytes()) as u128;
    let expected = u128::from(data_start) + array_bytes + 4;
    if expected != size.into() {
        return damaged(if expected > size.into() { "it is truncated" } else { "it is longer than its header says" });
    }

    file.rewind()?;
    let mut checksum = crc32fast::Hasher::new();
    let mut buffer = vec![0; (size as usize).min(1 << 20)];
    let mut left = size - 4;
    while left > 0 {
        let piece = &mut buffer[..left.min(1 << 20) as usize];
        file.read_exact(piece)?;
        checksum.update(piece);
        left -= piece.len() as u64;
    }
    let mut stored = [0; 4];
    file.read_exact(&mut stored)?;
    if stored != checksum.finalize().to_le_bytes() {
        return damaged("its checksum does not match");
    }
    file.seek(SeekFrom::Start(data_start))?;
    Ok(header)
}
