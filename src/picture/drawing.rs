//! The picture of one frame, drawn from its pieces as they stream past.

use super::{Artist, Sketch};
use crate::{
    error::Result,
    plan::{Gather, Mesh},
    real::Samples,
};

pub(crate) struct Drawing {
    /// A sketch for each field that is drawn.
    sketches: Vec<Option<Sketch>>,
    /// The middle plane of a refined volume, which shows its blocks.
    cut: Option<Sketch>,
    /// The field's values, on a grid of triangles.
    vertices: Option<Gather>,
}

impl Drawing {
    /// `extremes` are the least and the greatest value of each field.
    pub fn begin(artist: &Artist, extremes: &[[f64; 2]]) -> Self {
        let sketch = |(field, &extremes): (usize, &[f64; 2])| {
            artist.styles[field].is_drawn.then(|| artist.sketch(field, extremes))
        };
        Self {
            sketches: extremes.iter().enumerate().map(sketch).collect(),
            cut: artist.cut(extremes[0]),
            vertices: artist.mesh.as_ref().filter(|_| artist.grid.surface.is_some()).map(Gather::new),
        }
    }

    /// A field's sketch, if the field is drawn.
    pub fn sketch(&mut self, field: usize) -> Option<&mut Sketch> {
        self.sketches[field].as_mut()
    }

    /// Takes the next whole rows of a field.
    pub fn take(&mut self, field: usize, piece: &Samples) {
        if let Some(vertices) = &mut self.vertices {
            vertices.take(piece);
            return;
        }
        self.cut.iter_mut().chain(&mut self.sketches[field]).for_each(|sketch| sketch.take(piece));
    }

    /// A PNG file, unless no field is drawn.
    pub fn finish(self, artist: &mut Artist, time: f64) -> Result<Option<Vec<u8>>> {
        let sketches: Vec<Sketch> = self.sketches.into_iter().flatten().collect();
        let Some(first) = sketches.first() else { return Ok(None) };
        match (&artist.mesh, self.vertices) {
            (Some(Mesh::Triangles(mesh)), Some(vertices)) => {
                artist.draw_triangles(mesh, &Samples::F64(vertices.values), first, time)
            }
            _ => artist.draw(&sketches, self.cut.as_ref(), time),
        }
        .map(Some)
    }
}
