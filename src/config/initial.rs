//! `[initial]`, and any other key that gives a value for each cell.

use super::{
    document::{Node, Value},
    section::Section,
    value::{Names, with_positions},
};
use crate::{
    error::Result,
    formula::{Program, Var},
    grid::Grid,
    initial::{Initial, Start, StartFile},
    model::{Landscape, Model},
};
use std::path::Path;

pub(super) fn read(section: &mut Section, names: &Names, grid: &Grid, model: &Model, base: &Path) -> Result<Initial> {
    section.require("phi", "\"0.05*noise\"")?;
    let wells = Landscape::central_wells(model).unwrap_or([0.0, 1.0]);
    let seed = section.get_or("seed", "1").whole(names, 0, i64::MAX as u64)?;
    cells(section, "phi", Context { names, grid, base, seed, range: wells })
}

/// What reading a field depends on.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub names: &'a Names,
    pub grid: &'a Grid,
    pub base: &'a Path,
    pub seed: u64,
    /// The default values of black and white, and of outside and inside.
    pub range: [f64; 2],
}

/// The field that `key` gives, as a formula or a table.
pub(super) fn cells(section: &mut Section, key: &'static str, context: Context) -> Result<Initial> {
    let item = section.require(key, "{ file = \"a.npy\" }")?;
    let start = if let Some(table) = item.table(&["file", "resample", "range"]) {
        let mut table = table?;
        let file = start_file(&mut table, context)?;
        section.record(key, Value::Table(table.entries));
        Start::File(file)
    } else {
        let names = with_positions(context.names, context.grid, &[("noise", Var::Noise(0))]);
        let formula = item.formula(&names).map_err(|fault| match item.text() {
            Some(text) if StartFile::is_file_name(text) => {
                item.error(format!("to read a file, write `{key} = {{ file = \"...\" }}`"))
            }
            _ => fault,
        })?;
        Start::Formula(Program::new(&[formula]))
    };
    Ok(Initial { key: item.key, start, seed: context.seed, origin: item.node.origin })
}

fn start_file(table: &mut Section, Context { names, base, range, .. }: Context) -> Result<StartFile> {
    let file = table.require("file", "\"start.npy\"")?;
    let paths = file.list().iter().map(|item| item.path(base)).collect::<Result<Vec<_>>>()?;
    // The saved config lies in another folder, so it needs the whole paths.
    let mut nodes: Vec<Node> =
        paths.iter().map(|path| Node { value: Value::Text(path.display().to_string()), ..file.node.clone() }).collect();
    table.record("file", if nodes.len() == 1 { nodes.remove(0).value } else { Value::List(nodes) });

    let resample = table.get_or("resample", "false").boolean()?;
    let range = match paths.first() {
        None => return Err(file.must("name at least one file")),
        Some(path) if StartFile::is_picture(path) => {
            let ends = table.get_or("range", &format!("{range:?}")).each_of(2, "for black and one for white")?;
            Some([ends[0].number(names)?, ends[1].number(names)?])
        }
        Some(_) => None,
    };
    table.refuse_unread("only a picture's grey levels are mapped to a range")?;
    Ok(StartFile { paths, resample, range })
}
