//! A `{ file = ... }` table that names an array or pictures.

use super::{initial::Context, section::Section, value::Item};
use crate::{
    error::Result,
    initial::{
        Numbering, StartFile,
        file::{InputFormat, Mapping, Raw, Role, Rule, Selection},
    },
};
use std::path::PathBuf;

/// Reads the keys beside `file`. `name` is the key that the table belongs to, and the default name of the array.
pub(super) fn read(
    table: &mut Section,
    file: &Item,
    paths: Vec<PathBuf>,
    name: &str,
    context: Context,
) -> Result<StartFile> {
    if let Some(item) = ["eps", "scale", "offset", "values"].into_iter().find_map(|key| table.get(key)) {
        return Err(item.error(format!("`{}` would be ignored for an array or a picture; remove it", item.key)));
    }
    let format = InputFormat::named(paths.first().ok_or_else(|| file.must("name at least one file"))?);
    let mut selection = Selection { array: name.into(), ..Selection::default() };
    match format {
        Some(InputFormat::Pictures) => {
            let channel = table.get("channel").map(|item| item.whole(context.names, 0, 65535)).transpose()?;
            selection.channel = channel.map(|channel| channel as usize);
        }
        Some(InputFormat::Vti | InputFormat::LegacyVtk | InputFormat::Npz) => {
            if let Some(item) = table.get("array") {
                selection.array = item.text().ok_or_else(|| item.must("be a name, in quotes"))?.into();
                selection.is_strict = true;
            }
        }
        Some(InputFormat::Npy) => (),
        _ if format == Some(InputFormat::Raw) || table.find("dtype").is_some() => {
            selection.raw = Some(raw(table, context)?)
        }
        _ => (),
    }
    let mapping = mapping(table, file.key == "grid.solid.file", context)?;
    let resample = table.get_or("resample", "false").boolean()?;
    table.refuse_unread("this kind of file has no use for it")?;
    Ok(StartFile::new(paths, selection, mapping, resample))
}

/// The `dtype`, `shape` and `header_bytes` of a file of raw numbers.
fn raw(table: &mut Section, Context { names, grid, .. }: Context) -> Result<Raw> {
    let code = table.require("dtype", "\"u1\"")?;
    let element = code.text().and_then(|code| Raw::element(code.trim()));
    let element =
        element.ok_or_else(|| code.must("be NumPy's code for a type of number, such as \"u1\", \"i2\" or \">f4\""))?;
    let header_bytes = table.get("header_bytes").map_or(Ok(0), |item| item.whole(names, 0, 1 << 40))?;
    let Some(item) = table.get("shape") else { return Ok(Raw { element, shape: grid.shape(), header_bytes }) };
    let shape = item
        .list()
        .iter()
        .map(|cells| cells.whole(names, 1, 1 << 36).map(|cells| cells as usize))
        .collect::<Result<Vec<_>>>()?;
    if (1..=3).contains(&shape.len()) {
        Ok(Raw { element, shape, header_bytes })
    } else {
        Err(item.must("have one to three counts, x first"))
    }
}

/// The keys that say how stored values become those of the field.
fn mapping(table: &mut Section, is_solid: bool, Context { names, range, numbering, .. }: Context) -> Result<Mapping> {
    let rule = match table.one_of(&["labels", "threshold", "levels"])? {
        Some(("labels", item)) if item.list().is_empty() => return Err(item.must("name at least one value")),
        Some(("labels", item)) => {
            Some(Rule::Labels(item.list().iter().map(|label| label.number(names)).collect::<Result<_>>()?))
        }
        Some(("threshold", item)) => Some(Rule::Threshold(item.number(names)?)),
        Some((_, item)) => match item.pair(names, "for each end of `range`")? {
            [low, high] if low == high => return Err(item.must("be two different values")),
            levels => Some(Rule::Levels(levels)),
        },
        None => None,
    };
    let role = match numbering {
        Some(&Numbering::Phases(count)) => Role::Phases(count),
        Some(Numbering::Grains(_) | Numbering::Roster(_)) => Role::Grains,
        None if is_solid => Role::Solid,
        None => Role::Field,
    };
    let given = table.get("range").map(|item| item.pair(names, "for black and one for white")).transpose()?;
    let unindexed = match table.get("unindexed") {
        Some(item) if role != Role::Grains || rule.is_some() => {
            return Err(item
                .error("`unindexed` is for the `phase` of `grain-growth` or `polycrystal`, with no `labels`, `threshold` or `levels`"));
        }
        Some(item) => Some(item.list().iter().map(|value| value.number(names)).collect::<Result<_>>()?),
        None => None,
    };
    Ok(Mapping { role, rule, range: given.unwrap_or(range), is_range_given: given.is_some(), unindexed })
}
