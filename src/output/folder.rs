//! Claims a folder for one run, and knows which of its files are a run's.

use super::{Frame, Record, animation, atomic, checkpoint, record, report, series, vtk};
use crate::{
    config::Format,
    error::{Error, Result},
    model::Unknown,
};
use std::{
    collections::BTreeSet,
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

const CONFIG: &str = "config.toml";
const PROFILE: &str = "similarity_profile.csv";
const LOCK: &str = ".lock";
/// The first line of a config that a run saved, which tells it from a user's own.
const SAVED_MARK: &str = "# Saved by spinodal: the config as run, with defaults and overrides filled in.\n";

/// A run's folder. It is locked against other processes for as long as this lives; the system lets go if the process
/// dies. On a file system without locks it is not protected.
pub(crate) struct Folder {
    pub path: PathBuf,
    /// The names of the run's fields.
    pub fields: Vec<String>,
    _lock: File,
}

impl Folder {
    /// `out/<name>`, or the first of `out/<name>-2`, `-3`, ... that is free.
    pub fn numbered(name: &str, fields: Vec<String>) -> Result<Self> {
        fs::create_dir_all("out").map_err(|cause| unusable(Path::new("out"), &cause))?;
        for number in 1.. {
            let path = Path::new("out").join(if number == 1 { name.to_owned() } else { format!("{name}-{number}") });
            match fs::create_dir(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => (),
                created => {
                    return created.map_err(|cause| unusable(&path, &cause)).and_then(|()| Self::lock(&path, fields));
                }
            }
        }
        unreachable!("some number is free")
    }

    /// The config that a run saved there, if one did.
    pub fn saved_config(path: &Path) -> Option<PathBuf> {
        let is_saved = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).contains(SAVED_MARK.trim_end());
        Some(path.join(CONFIG)).filter(|file| fs::read(file).is_ok_and(is_saved))
    }

    /// Locks a folder as it is, and makes it if there is none.
    pub fn hold(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(|cause| unusable(path, &cause))?;
        Self::lock(path, Vec::new())
    }

    /// Refuses a folder that a new run could not take. `inputs` are the files that it starts from.
    pub fn check_free(path: &Path, overwrite: bool, inputs: &[PathBuf], fields: &[String]) -> Result<()> {
        let taken = run_files(path, fields);
        let shown = path.display();
        let refuse = |message: String| Err(Error::Input(message));
        let has_config = Self::saved_config(path).is_some();
        let is_run = has_config || Record::read(path).is_some();
        if let Some(own) = taken.iter().find(|file| !is_run || (file.ends_with(CONFIG) && !has_config)) {
            return refuse(format!(
                "{} was not written by a run, and would be replaced; move it, or choose another folder",
                own.display()
            ));
        }
        if !taken.is_empty() && !overwrite {
            return refuse(format!(
                "{shown} already holds results; choose another folder, add --overwrite to replace them, \
                 or go on with `spinodal resume {shown}`"
            ));
        }
        let would_be_deleted = |input: &&PathBuf| {
            input
                .canonicalize()
                .is_ok_and(|input| taken.iter().any(|file| file.canonicalize().is_ok_and(|file| file == input)))
        };
        match inputs.iter().find(would_be_deleted) {
            Some(input) => refuse(format!(
                "--overwrite would delete {}, which this run starts from; choose another folder",
                input.display()
            )),
            None => Ok(()),
        }
    }

    /// The bytes that replacing the run in a folder would free.
    pub fn bytes_of_run(path: &Path, fields: &[String]) -> u64 {
        total_bytes(&run_files(path, fields))
    }

    pub fn bytes_of_frames_from(&self, first: usize) -> u64 {
        total_bytes(&frame_files(&self.path, &self.fields, first))
    }

    /// Takes a folder for a new run, removing an earlier run's files if `overwrite`.
    pub fn claim(path: &Path, overwrite: bool, inputs: &[PathBuf], fields: Vec<String>) -> Result<Self> {
        let folder = Self { fields, ..Self::hold(path)? };
        Self::check_free(path, overwrite, inputs, &folder.fields)?;
        remove_all(run_files(path, &folder.fields))?;
        folder.remove_drafts()?;
        Ok(folder)
    }

    /// Takes the folder of an earlier run, as it is. Its `fields` are left for the caller, who reads the config.
    pub fn reopen(path: &Path) -> Result<Self> {
        if !path.join(CONFIG).is_file() {
            return Err(Error::Input(format!("{} is not a run's folder: it has no {CONFIG}", path.display())));
        }
        Self::lock(path, Vec::new())
    }

    fn lock(path: &Path, fields: Vec<String>) -> Result<Self> {
        let lock =
            File::options().create(true).append(true).open(path.join(LOCK)).map_err(|cause| unusable(path, &cause))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(Error::Input(format!("{} is in use by another spinodal process", path.display())))
            }
            Err(TryLockError::Error(cause)) if !has_no_locks(&cause) => Err(unusable(path, &cause)),
            _ => Ok(Self { path: path.into(), fields, _lock: lock }),
        }
    }

    pub fn config_path(&self) -> PathBuf {
        self.path.join(CONFIG)
    }

    pub fn frame_path(&self, index: usize, format: Format) -> PathBuf {
        self.field_path(0, index, format)
    }

    /// The file that holds one field of a frame.
    pub fn field_path(&self, field: usize, index: usize, format: Format) -> PathBuf {
        self.path.join(format.file_name(&self.fields[if format.is_per_field() { field } else { 0 }], index))
    }

    pub fn write_profile(&self, csv: &str) -> Result<()> {
        atomic::write_file(self.path.join(PROFILE), csv.as_bytes())
    }

    /// The frames that have a file in this format.
    pub fn saved<'a>(&self, record: &'a Record, format: Format) -> Vec<(&'a Frame, PathBuf)> {
        let frames = record.frames.iter().filter(|_| record.has(format));
        frames.map(|frame| (frame, self.frame_path(frame.index, format))).filter(|saved| saved.1.exists()).collect()
    }

    pub fn write_config(&self, config: &str) -> Result<()> {
        atomic::write_file(self.config_path(), [SAVED_MARK, config].concat().as_bytes())?;
        atomic::sync_folder(&self.path);
        Ok(())
    }

    /// Removes what was written after a checkpoint that knew `frames` frames.
    pub fn roll_back(&self, frames: usize) -> Result<()> {
        remove_all([overviews(&self.path), frame_files(&self.path, &self.fields, frames)].concat())?;
        self.remove_drafts()
    }

    /// Removes the half-written files that a killed run has left.
    fn remove_drafts(&self) -> Result<()> {
        let is_draft = |path: &PathBuf| {
            let name = path.file_name().and_then(|name| name.to_str()?.strip_prefix('.')?.strip_suffix(atomic::DRAFT));
            let is_whole =
                |name: &str| FIXED_NAMES.contains(&name) || OVERVIEWS.iter().any(|overview| overview.0 == name);
            let stems = || {
                self.fields.iter().map(String::as_str).chain([
                    "structure_factor",
                    "particles",
                    "curvature",
                    "mesh",
                    "grains",
                    "disorientations",
                ])
            };
            name.is_some_and(|name| is_whole(name) || stems().any(|stem| name.starts_with(&format!("{stem}_"))))
        };
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        remove_all(entries.map(|entry| entry.path()).filter(is_draft).collect())
    }
}

/// The files that any run may write, in the order to remove them in. Checkpoints go first and the config last, so that
/// a half-cleared folder is still known as a run's, and resumes from the start.
const FIXED_NAMES: [&str; 7] =
    [checkpoint::PREVIOUS, checkpoint::LATEST, PROFILE, report::NAME, series::NAME, record::NAME, CONFIG];

/// Files that gather all frames of a format.
const OVERVIEWS: [(&str, &[Format]); 2] =
    [(animation::NAME, &[Format::Png]), (vtk::COLLECTION, &[Format::Vti, Format::Vtu])];

/// Whether the run may have saved this format. If not, a file of that format is the user's own.
fn was_saved(record: Option<&Record>, format: Format) -> bool {
    record.is_none_or(|record| record.has(format))
}

fn overviews(folder: &Path) -> Vec<PathBuf> {
    let record = Record::read(folder);
    let own =
        OVERVIEWS.into_iter().filter(|overview| overview.1.iter().any(|&format| was_saved(record.as_ref(), format)));
    own.map(|overview| folder.join(overview.0)).filter(|path| path.exists()).collect()
}

/// The files of the frames from `first` on, last frame first: those that `run.json` lists, and any
/// that follow without a gap, since it is written a little later.
fn frame_files(folder: &Path, fields: &[String], first: usize) -> Vec<PathBuf> {
    let record = Record::read(folder);
    let listed = record.as_ref().map_or(0, |record| record.frames.len());
    let is_complete = record.as_ref().is_some_and(|record| record.status == super::Status::Finished);
    let formats: Vec<Format> = Format::ALL.into_iter().filter(|&format| was_saved(record.as_ref(), format)).collect();
    let recorded = record.iter().flat_map(|record| &record.fields).filter(|name| Unknown::is_plain_name(name));
    // The earlier run may have had other fields than the new one.
    let lists = [recorded.cloned().collect(), fields.to_vec()];
    let files_of = |index: usize| -> Vec<PathBuf> {
        let named = |format: &Format| {
            let format = *format;
            let count = if format.is_per_field() { usize::MAX } else { 1 };
            lists.iter().flat_map(move |names| names.iter().take(count)).map(move |name| format.file_name(name, index))
        };
        let names: BTreeSet<String> = formats.iter().flat_map(named).collect();
        names.into_iter().map(|name| folder.join(name)).filter(|path| path.exists()).collect()
    };
    let frames = (first..)
        .map(|index| (index, files_of(index)))
        .take_while(|(index, files)| *index < listed || !(is_complete || files.is_empty()));
    let mut files: Vec<PathBuf> = frames.flat_map(|frame| frame.1).collect();
    files.reverse();
    files
}

/// The files in `folder` with the names that a run writes, in the order to remove them in.
fn run_files(folder: &Path, fields: &[String]) -> Vec<PathBuf> {
    let fixed =
        |names: &[&str]| names.iter().map(|name| folder.join(name)).filter(|path| path.exists()).collect::<Vec<_>>();
    let inputs = Record::read(folder).map_or(Vec::new(), |record| record.inputs);
    let is_own = |name: &&str| name.ends_with(".npy") && Path::new(name).file_name() == Some(name.as_ref());
    let inputs: Vec<&str> = inputs.iter().map(String::as_str).filter(is_own).collect();
    [
        fixed(&FIXED_NAMES[..2]),
        overviews(folder),
        frame_files(folder, fields, 0),
        fixed(&inputs),
        fixed(&FIXED_NAMES[2..]),
    ]
    .concat()
}

fn total_bytes(files: &[PathBuf]) -> u64 {
    files.iter().filter_map(|file| file.metadata().ok()).map(|about| about.len()).sum()
}

fn remove_all(paths: Vec<PathBuf>) -> Result<()> {
    paths.iter().try_for_each(|path| fs::remove_file(path).map_err(|cause| Error::unwritable(path, &cause)))
}

/// Whether a failure to lock means that the file system cannot, as Lustre cannot unless it is mounted with `flock`.
fn has_no_locks(cause: &io::Error) -> bool {
    /// The kernel's own `ENOTSUPP`, which some file systems let through.
    #[cfg(unix)]
    const ENOTSUPP: i32 = 524;
    #[cfg(unix)]
    if let Some(code) = cause.raw_os_error() {
        return [libc::ENOSYS, libc::ENOLCK, libc::EOPNOTSUPP, libc::ENOTSUP, ENOTSUPP].contains(&code);
    }
    cause.kind() == io::ErrorKind::Unsupported
}

fn unusable(path: &Path, cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::unwritable(path, cause),
        _ => Error::Input(format!("cannot use {} as a run's folder: {cause}", path.display())),
    }
}

#[cfg(unix)]
#[test]
fn a_file_system_without_locks_is_no_fault() {
    let goes_on = |code| has_no_locks(&io::Error::from_raw_os_error(code));
    assert!([libc::ENOSYS, libc::ENOLCK, libc::EOPNOTSUPP, 524].into_iter().all(goes_on));
    assert!(![libc::EIO, libc::EBADF].into_iter().any(goes_on));
}
