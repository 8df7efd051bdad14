//! A frame's mesh: as `.vtu` for ParaView, and as the few numbers from which `render` rebuilds it.

use super::{
    Folder,
    atomic::{self, Draft},
};
use crate::{
    config::Format,
    error::{Error, Result},
    grid::{self, Grid},
    plan::{Mesh, forest::Forest},
    real::Samples,
    text,
    triangles::Bisection,
};
use bytemuck::Pod;

const VTK_LINE: u8 = 3;
const VTK_TRIANGLE: u8 = 5;
const VTK_QUAD: u8 = 9;
const VTK_HEXAHEDRON: u8 = 12;

impl Folder {
    /// Saves a frame's mesh as [`Mesh::words`], followed by their checksum.
    pub(super) fn write_mesh(&self, frame: usize, mesh: &Mesh) -> Result<()> {
        let mut words = mesh.words();
        words.push(crc32fast::hash(bytemuck::cast_slice(&words)));
        atomic::write_frame_file(self.frame_path(frame, Format::Mesh), bytemuck::cast_slice(&words))
    }

    /// The mesh of a saved frame; `None` on a uniform grid.
    pub fn read_mesh(&self, frame: usize, grid: &Grid) -> Result<Option<Mesh>> {
        if grid.refine.is_none() {
            return Ok(Mesh::restored(grid, &[]));
        }
        let path = self.frame_path(frame, Format::Mesh);
        let bytes = std::fs::read(&path).map_err(|cause| Error::unreadable(&path, cause))?;
        let whole =
            bytes.split_last_chunk().filter(|(words, checksum)| crc32fast::hash(words).to_le_bytes() == **checksum);
        let mesh = whole.and_then(|(words, _)| Mesh::restored(grid, &bytemuck::pod_collect_to_vec(words)));
        mesh.map(Some).ok_or_else(|| Error::unreadable(&path, "it is damaged, or belongs to another grid"))
    }
}

/// An array of a `.vtu` file, which is written piece by piece.
struct Array<'a> {
    attributes: String,
    bytes: usize,
    pieces: Box<dyn Iterator<Item = Vec<u8>> + 'a>,
}

impl<'a> Array<'a> {
    /// `kind` is VTK's name for the type of a component.
    fn new<T: Pod>(
        name: &str,
        kind: &str,
        components: usize,
        count: usize,
        mut items: impl Iterator<Item = T> + 'a,
    ) -> Self {
        let piece = move || Some(bytemuck::cast_slice(&items.by_ref().take(1 << 16).collect::<Vec<T>>()).to_vec());
        Self {
            attributes: format!(r#"type="{kind}" Name="{name}" NumberOfComponents="{components}""#),
            bytes: count * size_of::<T>(),
            pieces: Box::new(std::iter::from_fn(piece).take_while(|piece: &Vec<u8>| !piece.is_empty())),
        }
    }
}

/// A mesh as VTK's unstructured grid.
struct Unstructured<'a> {
    point_count: usize,
    points: Array<'a>,
    /// VTK's number for the shape of a cell.
    cell_type: u8,
    corners_per_cell: usize,
    /// The points of each cell, one cell after the other.
    corners: Box<dyn Iterator<Item = usize> + 'a>,
    levels: Vec<u8>,
}

fn of_triangles(mesh: &Bisection) -> Unstructured<'_> {
    let count = mesh.points.len();
    Unstructured {
        point_count: count,
        points: Array::new("Points", "Float64", 3, count, mesh.points.iter().map(|point| point.to_array())),
        cell_type: VTK_TRIANGLE,
        corners_per_cell: 3,
        corners: Box::new(mesh.triangles.as_flattened().iter().map(|&corner| corner as usize)),
        levels: mesh.depths.iter().map(|depth| depth / 2).collect(),
    }
}

/// A refined grid's active cells. Each leaf block has a lattice of points of its own.
fn of_forest<'a>(forest: &'a Forest, grid: &Grid) -> Unstructured<'a> {
    let hierarchy = &forest.hierarchy;
    let order = grid::storage_order(&grid.shape());
    let lattice = [0, 1, 2].map(|axis| hierarchy.sides[axis] + hierarchy.halved[axis]);
    let per_block = lattice.iter().product::<usize>();
    let strides = [1, lattice[0], lattice[0] * lattice[1]];
    let points = forest.leaves().iter().flat_map(move |block| {
        (0..per_block).map(move |number| {
            let mut point = [0.0; 3];
            for (axis, along) in hierarchy.axes.iter().enumerate().filter(|pair| pair.1.cells > 1) {
                let edge = (block.corner[axis] + number / strides[axis] % lattice[axis]) << block.shift;
                point[order[axis]] = along.origin + along.spacing() * edge as f64;
            }
            point
        })
    });
    let steps = (0..3).filter(|&axis| hierarchy.halved[axis] == 1).map(|axis| strides[axis]);
    let mut offsets = steps.fold(vec![0], |near: Vec<usize>, step| {
        [near.clone(), near.iter().map(|offset| offset + step).collect()].concat()
    });
    // VTK's quads and hexahedra go round each face.
    offsets.chunks_exact_mut(4).for_each(|face| face.swap(2, 3));
    let first_corners = hierarchy.cells_of(crate::plan::forest::Block { corner: [0; 3], shift: 0 });
    let in_block: Vec<usize> = first_corners
        .flat_map(|[x, y, z]| offsets.iter().map(move |offset| offset + x + y * strides[1] + z * strides[2]))
        .collect();
    let count = per_block * forest.leaves().len();
    Unstructured {
        point_count: count,
        points: Array::new("Points", "Float64", 3, count, points),
        cell_type: [VTK_LINE, VTK_QUAD, VTK_HEXAHEDRON][hierarchy.dimensions() - 1],
        corners_per_cell: offsets.len(),
        corners: Box::new(
            (0..in_block.len() * forest.leaves().len())
                .map(move |at| at / in_block.len() * per_block + in_block[at % in_block.len()]),
        ),
        levels: forest.cell_levels().collect(),
    }
}

/// Writes a mesh and its fields, whose `values` are those of the active cells.
pub(super) fn write_vtu(
    mut draft: Draft,
    grid: &Grid,
    mesh: &Mesh,
    names: &[String],
    values: &[Samples],
    time: f64,
) -> Result<()> {
    let Unstructured { point_count, points, cell_type, corners_per_cell, corners, levels } = match mesh {
        Mesh::Blocks(forest) => of_forest(forest, grid),
        Mesh::Triangles(mesh) => of_triangles(mesh),
    };
    let count = levels.len();
    let field = |(name, values): (&String, &Samples)| {
        let bytes = values.bytes().to_vec();
        Array::new(name, &format!("Float{}", 8 * bytes.len() / values.len()), 1, bytes.len(), bytes.into_iter())
    };
    let mut on_cells: Vec<Array> = names.iter().zip(values).map(field).collect();
    let on_points = if grid.surface.is_some() { std::mem::take(&mut on_cells) } else { Vec::new() };
    on_cells.push(Array::new("level", "UInt8", 1, count, levels.into_iter()));
    let name = &names[0];
    let cells = vec![
        Array::new("connectivity", "Int64", 1, corners_per_cell * count, corners.map(|corner| corner as i64)),
        Array::new("offsets", "Int64", 1, count, (1..=count).map(|cell| (corners_per_cell * cell) as i64)),
        Array::new("types", "UInt8", 1, count, std::iter::repeat_n(cell_type, count)),
    ];
    let groups = [("PointData", on_points), ("CellData", on_cells), ("Points", vec![points]), ("Cells", cells)];

    let mut listed = String::new();
    let mut offset = 0;
    for (group, arrays) in &groups {
        let holds_field = *group == if grid.surface.is_some() { "PointData" } else { "CellData" };
        listed +=
            &format!("      <{group}{}>\n", if holds_field { format!(r#" Scalars="{name}""#) } else { String::new() });
        for Array { attributes, bytes, .. } in arrays {
            listed += &format!("        <DataArray {attributes} format=\"appended\" offset=\"{offset}\"/>\n");
            offset += 8 + bytes;
        }
        listed += &format!("      </{group}>\n");
    }
    let time = text::exact(time);
    let head = format!(
        r#"<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <UnstructuredGrid>
    <FieldData>
      <DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time}</DataArray>
    </FieldData>
    <Piece NumberOfPoints="{point_count}" NumberOfCells="{count}">
{listed}    </Piece>
  </UnstructuredGrid>
  <AppendedData encoding="raw">
   _"#
    );
    draft.write(head.as_bytes())?;
    for Array { bytes, mut pieces, .. } in groups.into_iter().flat_map(|group| group.1) {
        draft.write(&(bytes as u64).to_le_bytes())?;
        pieces.try_for_each(|piece| draft.write(&piece))?;
    }
    draft.write(super::vtk::FOOTER.as_bytes())?;
    draft.publish()
}
