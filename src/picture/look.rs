//! What users can choose about pictures.

use colorous::Gradient;

pub(crate) const COLOUR_MAPS: [(&str, &Gradient); 8] = [
    ("viridis", &colorous::VIRIDIS),
    ("magma", &colorous::MAGMA),
    ("inferno", &colorous::INFERNO),
    ("plasma", &colorous::PLASMA),
    ("cividis", &colorous::CIVIDIS),
    ("red-blue", &colorous::RED_BLUE),
    ("purple-orange", &colorous::PURPLE_ORANGE),
    ("greys", &colorous::GREYS),
];

#[derive(Clone, Debug)]
pub(crate) struct Look {
    pub colour_map: &'static Gradient,
    pub range: ColourRange,
    /// A plane to draw in place of the 3D view.
    pub slice: Option<Slice>,
    /// The eye's angles in degrees: round the y axis from z towards x, and above the x-z plane.
    pub view: [f64; 2],
    /// The phase that 3D views draw as solid, or `None` for whichever there is less of at the start.
    pub solid: Option<Phase>,
    /// Pixels along the longer side of the field's own part of a picture.
    pub size: usize,
    pub units: Units,
}

/// The labels of `output.units`. Each is empty unless it is given.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub(crate) struct Units {
    pub length: String,
    pub time: String,
    pub energy: String,
}

/// The colour of a `grid.solid`. No colour map but the greys comes near it.
pub(super) const OBSTACLE: [u8; 3] = [150, 140, 130];

/// The values at the two ends of the colour map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColourRange {
    /// From the lowest well to the highest, or else each frame's own range.
    Wells,
    /// The range of all saved frames, which only `render` knows.
    Frames,
    Given([f64; 2]),
}

/// The plane of cells with this index along an axis.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Slice {
    pub axis: usize,
    pub cell: usize,
}

/// The side of the level that a phase lies on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Low,
    High,
}

impl Look {
    /// An axis's name with its unit, as in `x (nm)`.
    pub(super) fn axis_label(&self, axis: usize) -> String {
        let name = crate::grid::AXIS_NAMES[axis];
        let unit = &self.units.length;
        if unit.is_empty() { name.into() } else { format!("{name} ({unit})") }
    }
    /// The colour at `share` of the way through the range.
    pub fn colour(&self, share: f64) -> [u8; 3] {
        self.colour_map.eval_continuous(share.clamp(0.0, 1.0)).as_array()
    }

    pub(super) fn palette(&self) -> [[u8; 3]; 256] {
        std::array::from_fn(|index| self.colour(index as f64 / 255.0))
    }
}

/// A colour of its own for each of up to 27 things. The first seven are Okabe and Ito's, which stay apart for
/// colour-blind readers.
pub(super) fn category(index: usize) -> [u8; 3] {
    let first =
        [[0, 114, 178], [213, 94, 0], [0, 158, 115], [240, 228, 66], [204, 121, 167], [86, 180, 233], [230, 159, 0]];
    let more = colorous::SET3.iter().chain(&colorous::DARK2).map(|colour| colour.as_array());
    first.into_iter().chain(more).cycle().nth(index).expect("the cycle has no end")
}

/// How strongly to draw the edges of a block or a triangle that is this many pixels wide.
pub(super) fn edge_strength(pixels: f64) -> f64 {
    0.4 * (pixels / 8.0).min(1.0)
}

/// A colour with an edge drawn over it, which lightens a dark colour and darkens a light one.
pub(super) fn with_edge(colour: [u8; 3], strength: f64) -> [u8; 3] {
    let [red, green, blue] = colour.map(f64::from);
    let ink = if 0.2 * red + 0.7 * green + 0.1 * blue < 110.0 { 255.0 } else { 0.0 };
    [red, green, blue].map(|channel| (channel + strength * (ink - channel) + 0.5) as u8)
}
