//! Redraws a run's pictures, animation and report from its saved frames.

use super::{Target, advice};
use crate::{
    config::{Format, Problem},
    error::{Error, Result},
    initial::{Extent, StartFile},
    output::{Folder, Frame, FrameFiles, Record},
    picture::{Artist, ColourRange, Phase},
    real::Samples,
};
use std::path::{Path, PathBuf};

pub(super) fn artist(problem: &Problem, target: &Target, start: Extent) -> Artist {
    let (look, level) = (problem.output.look.clone(), problem.output.request.level);
    let wells = advice::landscape(problem, start.range).colour_range(start.range);
    // An even mixture is drawn the same way whichever side its noise falls on.
    let is_mostly_high = start.mean > level + 0.02 * (wells[1] - wells[0]);
    Artist {
        grid: problem.grid.clone(),
        range: if let ColourRange::Given(range) = look.range { range } else { wells },
        level,
        solid: look.solid.unwrap_or(if is_mostly_high { Phase::Low } else { Phase::High }),
        painter: target.painter(),
        look,
    }
}

/// Returns the number of frames drawn. Arrays that are there, and `config.toml`, stay as they are.
pub(crate) fn render(path: &Path, overrides: &[String], warn: impl Fn(&str)) -> Result<usize> {
    let folder = Folder::reopen(path)?;
    let problem = Problem::load_for_pictures(&folder.config_path(), overrides)?;
    let shown = path.display();
    let mut record = Record::read(path)
        .ok_or_else(|| Error::Input(format!("{shown} has no readable run.json, which lists the frames")))?;
    let array_of = |frame: &Frame| {
        let paths = [Format::Npy, Format::Vti].map(|format| folder.frame_path(frame.index, format));
        paths.into_iter().find(|path| path.exists()).map(|path| (*frame, path))
    };
    let arrays: Vec<(Frame, PathBuf)> = record.frames.iter().filter_map(array_of).collect();
    if arrays.is_empty() {
        return Err(Error::Input(format!(
            "{shown} has no .npy or .vti frames to draw from; `output.formats` chooses what a run saves"
        )));
    }
    if arrays.len() < record.frames.len() {
        warn(&format!("only {} of {} frames have an array, and are redrawn", arrays.len(), record.frames.len()));
    }

    // Reading every frame first also finds a damaged one before anything is replaced.
    let precision = record.precision;
    let stream = |array: &PathBuf, take: &mut dyn FnMut(Samples) -> Result<()>| {
        StartFile { paths: vec![array.clone()], resample: false, range: None }.stream(&problem.grid, precision, take)
    };
    let extents: Vec<Extent> = arrays.iter().map(|array| stream(&array.1, &mut |_| Ok(()))).collect::<Result<_>>()?;
    let target = Target::choose(&problem.compute)?;
    let mut artist = artist(&problem, &target, extents[0]);
    if artist.look.range == ColourRange::Frames {
        let ends = extents.iter().map(|extent| extent.range).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        artist.range = ends.filter(|[low, high]| low < high).unwrap_or(artist.range);
    }

    let formats: Vec<Format> = problem.output.formats.iter().copied().chain([Format::Png]).collect();
    record.add_formats(&formats);
    record.write(path)?;
    for (frame, array) in &arrays {
        let is_due = |format: &Format| {
            matches!(format, Format::Png | Format::Stl) || !folder.frame_path(frame.index, *format).exists()
        };
        let formats: Vec<Format> = formats.iter().copied().filter(is_due).collect();
        let mut files = FrameFiles::begin(&folder, &mut artist, *frame, &formats, precision)?;
        stream(array, &mut |piece| files.take(&piece))?;
        files.finish()?;
    }
    folder.write_overviews(&problem, &record, true).map(|()| arrays.len())
}
