//! The files of a run's folder.

mod atomic;
pub(crate) mod checkpoint;
mod folder;
mod frame;
mod picture;
mod record;
mod series;
mod writer;

pub(crate) use atomic::write_file;
pub(crate) use folder::Folder;
pub(crate) use frame::FrameStyle;
pub(crate) use record::{Frame, Record, Status};
pub(crate) use series::Series;
pub(crate) use writer::{Files, Writer};
