//! The kernel that sums a spectrum over shells, and its dispatches.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::GridLaunch,
    module::Module,
    resource::{Resource, Slab},
};
use crate::{
    gpu::layout::Layout,
    grid::Boundary,
    plan::{Field, Plan, Shells},
};

const GROUP_SIZE: usize = 64;
/// The modes in a tile. Even if one shell holds them all, its loops stay short of where lavapipe cuts them off.
const TILE_MODES: usize = 8192;
/// Invocations per dispatch: enough to fill a large GPU, while their sums stay small.
const SLOTS: usize = 1 << 16;

/// How a spectrum is cut into tiles, each of `rows` rows by `width` harmonics along x.
pub(in crate::gpu) struct ShellTiles {
    pub shells: Shells,
    /// The tiles in one dispatch, each of which has sums of its own.
    pub lanes: usize,
    /// How many harmonics there are along x.
    harmonics: usize,
    width: usize,
    rows: usize,
}

impl ShellTiles {
    pub fn new(plan: &Plan) -> Self {
        let shells = Shells::new(plan.whole_axes());
        let along = plan.axes[0];
        let [nx, ny, nz] = plan.shape();
        let harmonics = 1 + along.harmonic(0).max(along.harmonic(nx / 2)).max(along.harmonic(nx - 1));
        let width = harmonics.min(TILE_MODES);
        let rows = TILE_MODES / width;
        let tiles = harmonics.div_ceil(width) * (ny * nz).div_ceil(rows);
        Self { shells, lanes: (SLOTS / shells.count).min(tiles), harmonics, width, rows }
    }

    pub fn kernel(&self, plan: &Plan, spectrum: Field, layout: &Layout) -> Kernel {
        let mut module = Module::new("shells", "Sums a spectrum over shells.", plan.precision, GridLaunch::MEMBERS, 0);
        module.add_sizes(layout);
        let sizes = [
            ("GROUP_SIZE", GROUP_SIZE),
            ("SHELLS", self.shells.count),
            ("HARMONICS", self.harmonics),
            ("TILE_WIDTH", self.width),
            ("TILE_ROWS", self.rows),
            ("TILES_PER_ROW", self.harmonics.div_ceil(self.width)),
            ("FIRST_PLANE", plan.first_cell()[2]),
            ("ALL_PLANES", plan.whole_axes()[2].cells),
            ("PERIODIC", 0),
            ("NO_FLUX", 1),
            ("DIRICHLET", 2),
        ];
        sizes.into_iter().for_each(|(name, value)| module.constant(name, value));
        let walls = plan.walls().map(|wall| match wall {
            Boundary::Periodic => "PERIODIC",
            Boundary::NoFlux | Boundary::Mixed(..) => "NO_FLUX",
            Boundary::Dirichlet(_) => "DIRICHLET",
        });
        module.define_three("WALLS", "vec3", walls);
        module.define_three("GAPS", "vec3f", self.shells.gaps.map(|gap| format!("{:e}", gap.max(1e-15))));
        module.define("EDGE_MARGIN", Shells::EDGE_MARGIN);
        module.bind("spectrum", "real", Resource::Slab(spectrum, Slab::Current), false);
        module.bind("sums", "vec2<real>", Resource::Shells, true);
        module.include(include_str!("../../../shaders/reduce/shells.wgsl"));
        module.finish(vec!["main".into()], Coverage::ByCaller)
    }

    pub fn dispatches(&self, layout: &Layout) -> Vec<Dispatch> {
        let in_slab = |slab: usize| {
            let planes = layout.planes(slab);
            let tiles =
                self.harmonics.div_ceil(self.width) * (planes.len() * layout.pitches.shape[1]).div_ceil(self.rows);
            (0..tiles).step_by(self.lanes).map(move |first| {
                let count = self.lanes.min(tiles - first);
                let groups = (count * self.shells.count).div_ceil(GROUP_SIZE);
                Dispatch {
                    entry_point: 0,
                    slab,
                    groups,
                    count,
                    launch: GridLaunch::on_slab(layout, slab, first).into(),
                }
            })
        };
        (0..layout.slab_count()).flat_map(in_slab).collect()
    }
}
