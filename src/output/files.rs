//! A running run's folder, as the output thread holds it.

use super::{
    Folder, Frame, FrameFiles, FrameHandoff, Record, Series, animation, atomic, checkpoint, report, vtk, writer::Pieces,
};
use crate::{
    analysis::{Reading, StructureFactor, Tally},
    config::{Format, Problem},
    error::Result,
    picture::Artist,
    plan::Mesh,
};
use std::time::{Duration, Instant};

const BETWEEN_RECORDS: Duration = Duration::from_secs(2);
const BETWEEN_REPORTS: Duration = Duration::from_secs(4);
/// The report waits this many times as long as it last took to write, so that it costs the run little.
const REPORT_WAIT_FACTOR: u32 = 100;

/// All that the output thread's tasks work on.
pub(crate) struct Files {
    pub folder: Folder,
    pub series: Series,
    pub record: Record,
    pub artist: Artist,
    problem: Problem,
    /// What the tallies of the frame at hand add to its row.
    tallied: Vec<Reading>,
    /// How many frames are known to be on the disk.
    synced_frames: usize,
    next_record: Instant,
    next_report: Instant,
}

impl Files {
    pub fn new(folder: Folder, series: Series, record: Record, artist: Artist, problem: Problem) -> Self {
        let now = Instant::now();
        Self {
            synced_frames: record.frames.len(),
            folder,
            series,
            record,
            artist,
            problem,
            tallied: Vec::new(),
            next_record: now + BETWEEN_RECORDS,
            next_report: now,
        }
    }

    /// Writes one table of the coming frame, and keeps its readings for that frame's row.
    pub fn add_tally(&mut self, format: Format, mut tally: Box<dyn Tally>, pieces: &mut Pieces) -> Result<()> {
        while let Some(piece) = pieces.next()? {
            tally.take(&piece);
        }
        let (table, readings) = tally.finish();
        self.tallied.extend(readings);
        atomic::write_frame_file(self.folder.frame_path(self.record.frames.len(), format), table.as_bytes())
    }

    pub fn add_row(&mut self, step: u64, values: [f64; 6], mut readings: Vec<Reading>) -> Result<()> {
        readings.append(&mut self.tallied);
        self.series.append(step, values, &readings)
    }

    /// Writes the next frame. Its fields come as `pieces`, or from the ranks through `handoff`.
    pub fn add_frame(
        &mut self,
        (step, time): (u64, f64),
        mesh: Option<Mesh>,
        extremes: &[[f64; 2]],
        structure: Option<StructureFactor>,
        pieces: &mut Pieces,
        handoff: Option<FrameHandoff>,
    ) -> Result<()> {
        let frame = Frame { index: self.record.frames.len(), step, time };
        let formats = &self.problem.output.formats;
        self.artist.mesh = mesh;
        self.tallied.clear();
        let precision = self.record.precision.precision();
        let mut files = FrameFiles::begin(&self.folder, &mut self.artist, frame, extremes, formats, precision)?;
        handoff.map_or(Ok(()), |handoff| files.take_from_ranks(handoff))?;
        while let Some(piece) = pieces.next()? {
            files.take(&piece)?;
        }
        files.finish()?;
        if let Some(structure) = structure {
            atomic::write_frame_file(
                self.folder.frame_path(frame.index, Format::StructureFactor),
                structure.csv().as_bytes(),
            )?;
        }
        self.record.frames.push(frame);
        Ok(())
    }

    /// A checkpoint vouches for the rows and frames before it, so those reach the disk first.
    pub fn add_checkpoint(
        &mut self,
        header: checkpoint::Header,
        pieces: &mut Pieces,
        handoff: Option<checkpoint::StateHandoff>,
    ) -> Result<()> {
        self.series.sync()?;
        for frame in self.synced_frames..self.record.frames.len() {
            for field in 0..self.folder.fields.len() {
                for format in Format::ALL.into_iter().filter(|format| field == 0 || format.is_per_field()) {
                    atomic::sync_file(&self.folder.field_path(field, frame, format))?;
                }
            }
        }
        self.synced_frames = self.record.frames.len();
        let header = checkpoint::Header { frames: self.record.frames.clone(), rows: self.series.rows, ..header };
        checkpoint::write(&self.folder.path, &header, pieces, handoff)
    }

    /// Rewrites whichever of the files about the whole run are due.
    pub fn refresh(&mut self) -> Result<()> {
        let started = Instant::now();
        if started >= self.next_record {
            self.record.write(&self.folder.path)?;
            self.next_record = started + BETWEEN_RECORDS;
        }
        if started >= self.next_report {
            // Not worth stopping a run for. If the fault lasts, the last writing reports it.
            drop(self.folder.write_overviews(&self.problem, &self.record, false));
            self.next_report = Instant::now() + BETWEEN_REPORTS.max(REPORT_WAIT_FACTOR * started.elapsed());
        }
        Ok(())
    }
}

impl Folder {
    /// Writes the files that gather all frames. The animation takes the longest, and so is optional.
    pub fn write_overviews(&self, problem: &Problem, record: &Record, with_animation: bool) -> Result<()> {
        vtk::write_collection(self, record)?;
        report::write(self, problem, record)?;
        if with_animation { animation::write(self, record) } else { Ok(()) }
    }
}
