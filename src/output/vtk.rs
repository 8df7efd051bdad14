//! ParaView's input: a `.vti` file of cell data for each frame, and `run.pvd`, which lists them or the `.vtu` files.

use super::{Folder, Record, atomic};
use crate::{config::Format, error::Result, grid::Grid, real::Precision, text};

pub(super) const COLLECTION: &str = "run.pvd";
pub(super) const FOOTER: &str = "\n  </AppendedData>\n</VTKFile>\n";

/// What precedes each field's values, which follow raw, x varying fastest.
pub(super) fn array_header(grid: &Grid, precision: Precision) -> [u8; 8] {
    ((grid.cell_count() * precision.bytes()) as u64).to_le_bytes()
}

/// All that precedes the first field.
pub(super) fn image_header(
    grid: &Grid,
    fields: &[String],
    (precision, are_whole): (Precision, bool),
    time: f64,
) -> Vec<u8> {
    let each = |entry: &dyn Fn(Option<&crate::grid::Axis>) -> String| {
        [0, 1, 2].map(|axis| entry(grid.axes.get(axis))).join(" ")
    };
    let extent = each(&|axis| format!("0 {}", axis.map_or(0, |axis| axis.cells)));
    let origin = each(&|axis| text::exact(axis.map_or(0.0, |axis| axis.origin)));
    let spacing = each(&|axis| text::exact(axis.map_or(grid.spacing(), |axis| axis.spacing())));
    let time = text::exact(time);
    let kind = if are_whole { "Int" } else { "Float" };
    let bits = 8 * precision.bytes();
    let array = |(field, name): (usize, &String)| {
        let offset = field * (8 + grid.cell_count() * precision.bytes());
        format!("        <DataArray type=\"{kind}{bits}\" Name=\"{name}\" format=\"appended\" offset=\"{offset}\"/>\n")
    };
    let first = &fields[0];
    let arrays = fields.iter().enumerate().map(array).collect::<String>();
    let xml = format!(
        r#"<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <FieldData>
      <DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time}</DataArray>
    </FieldData>
    <Piece Extent="{extent}">
      <CellData Scalars="{first}">
{arrays}      </CellData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
   _"#
    );
    xml.into_bytes()
}

/// Does nothing for a run that saved neither format.
pub(super) fn write_collection(folder: &Folder, record: &Record) -> Result<()> {
    let saved = [Format::Vti, Format::Vtu].into_iter().filter(|&format| record.has(format));
    let Some(format) = saved.max_by_key(|&format| folder.saved(record, format).len()) else { return Ok(()) };
    let entry = |(frame, _): (&super::Frame, _)| {
        let time = text::exact(frame.time);
        let file = format.file_name(&folder.fields[0], frame.index);
        format!("    <DataSet timestep=\"{time}\" part=\"0\" file=\"{file}\"/>\n")
    };
    let entries: String = folder.saved(record, format).into_iter().map(entry).collect();
    let xml = format!(
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n  <Collection>\n{entries}  </Collection>\n</VTKFile>\n"
    );
    atomic::write_file(folder.path.join(COLLECTION), xml.as_bytes())
}
