//! A finished kernel, and how its workgroups cover a field.

use super::{
    launch::{GridLaunch, Launch},
    resource::Binding,
};
use crate::{gpu::layout::Layout, plan::sweep::ActiveBlocks};
use std::ops::Range;

/// A complete WGSL module, with what the host must know to run it.
#[derive(Clone)]
pub(crate) struct Kernel {
    pub name: String,
    pub source: String,
    pub(in crate::gpu) bindings: Vec<Binding>,
    /// Numbers of the stages' formulas, which follow the pass's parameters in the immediates.
    pub(in crate::gpu) coefficients: Vec<f64>,
    /// The names of the entry points, by which [`Dispatch::entry_point`] counts.
    pub(in crate::gpu) entry_points: Vec<String>,
    pub(super) coverage: Coverage,
}

impl Kernel {
    /// The source without its opening comment, which names the pass. Kernels with the same code are compiled once.
    pub(in crate::gpu) fn code(&self) -> &str {
        self.source.split_once("\n\n").expect("a blank line ends the opening comment").1
    }
}

/// One run of one entry point, on `groups` workgroups, with the buffers of one slab bound.
#[derive(Clone, Copy, Debug)]
pub(in crate::gpu) struct Dispatch {
    pub entry_point: usize,
    pub slab: usize,
    pub groups: usize,
    /// The items to work on, which WGSL reads as `launch.count`. With 0, no kernel of a pass touches a buffer.
    pub count: usize,
    pub launch: Launch,
}

/// The size of a workgroup in the kernels that give each item an invocation of its own; see `shaders/each.wgsl`.
pub(super) const EACH_GROUP_SIZE: usize = 64;

impl Dispatch {
    /// A dispatch with an invocation for each of `count` items.
    pub(in crate::gpu) fn each(entry_point: usize, count: usize, launch: impl Into<Launch>) -> Self {
        Self { entry_point, slab: 0, groups: count.div_ceil(EACH_GROUP_SIZE), count, launch: launch.into() }
    }
}

/// How a kernel's workgroups divide a field among them.
#[derive(Clone)]
pub(super) enum Coverage {
    /// A workgroup takes `pairs` pairs of lines.
    Lines { axis: usize, pairs: usize },
    /// Batches of `pairs` pairs of lines go through one dispatch per phase. `tasks` has each phase's tasks per pair.
    Spilled { axis: usize, pairs: usize, tasks: Vec<usize>, group_size: usize, exchange_bytes: usize },
    /// An invocation takes a column of tiles: 4 by 4 cells, through `march` planes.
    Tiles { march: usize, group_size: usize },
    /// An invocation takes up to `length` cells of a row.
    Runs { length: usize, group_size: usize },
    /// A workgroup takes this many pairs of cells.
    Pairs(usize),
    /// Four columns of tiles for each active block.
    Blocks { group_size: usize },
    /// The dispatches are fixed in advance.
    Given(Vec<Dispatch>),
    /// The caller works out the dispatches.
    ByCaller,
}

impl Kernel {
    pub(in crate::gpu) fn exchange_bytes(&self) -> usize {
        match self.coverage {
            Coverage::Spilled { exchange_bytes, .. } => exchange_bytes,
            _ => 0,
        }
    }

    pub(in crate::gpu) fn spills(&self) -> bool {
        matches!(self.coverage, Coverage::Spilled { .. })
    }

    /// For a pass along x or y: the dispatches for some of a slab's planes, the first of which is even.
    pub(in crate::gpu) fn on_planes(&self, layout: &Layout, slab: usize, planes: &Range<usize>) -> Vec<Dispatch> {
        let [nx, ny, _] = layout.pitches.shape;
        let pairs = |planes: usize| match self.coverage {
            Coverage::Lines { axis: 0, .. } => (ny * planes).div_ceil(2),
            _ => nx.div_ceil(2) * planes,
        };
        self.cover(layout, slab, pairs(planes.start)..pairs(planes.end))
    }

    /// The dispatches for a whole field, and how many partial totals they leave, from entry 0.
    pub(in crate::gpu) fn dispatches(&self, layout: &Layout) -> (Vec<Dispatch>, usize) {
        let [nx, ny, _] = layout.pitches.shape;
        match &self.coverage {
            Coverage::Given(dispatches) => return (dispatches.clone(), 0),
            Coverage::Blocks { .. } => {
                return self.on_blocks(layout, ActiveBlocks::all(layout.pitches.shape).is_active.len());
            }
            _ => (),
        }
        let items_in = |slab: usize| {
            let planes = layout.planes(slab).len();
            match self.coverage {
                Coverage::Tiles { march, .. } => nx.div_ceil(4) * ny.div_ceil(4) * planes.div_ceil(march),
                Coverage::Runs { length, .. } => nx.div_ceil(length) * ny * planes,
                Coverage::Pairs(_) => nx.div_ceil(2) * ny * planes,
                Coverage::Lines { axis, .. } | Coverage::Spilled { axis, .. } => match axis {
                    0 => (ny * planes).div_ceil(2),
                    1 => nx.div_ceil(2) * planes,
                    // Lines along z cross all slabs, so the first dispatch takes them all.
                    _ if slab == 0 => nx.div_ceil(2) * ny,
                    _ => 0,
                },
                _ => 0,
            }
        };
        let mut all: Vec<Dispatch> =
            (0..layout.slab_count()).flat_map(|slab| self.cover(layout, slab, 0..items_in(slab))).collect();
        let mut partials = 0;
        for dispatch in all.iter_mut().filter(|dispatch| dispatch.entry_point + 1 == self.entry_points.len()) {
            dispatch.launch.shift_partials(partials);
            partials += dispatch.groups;
        }
        (all, partials)
    }

    /// For a pass over cells: the dispatches that need no other rank's planes, and then the rest.
    pub(in crate::gpu) fn around_halos(&self, layout: &Layout) -> [Vec<Dispatch>; 2] {
        let [nx, ny, _] = layout.pitches.shape;
        let slabs = layout.slab_count();
        let (per_layer, march) = match self.coverage {
            Coverage::Tiles { march, .. } => (nx.div_ceil(4) * ny.div_ceil(4), march),
            Coverage::Runs { length, .. } => (nx.div_ceil(length) * ny, 1),
            _ => unreachable!("only a stencil reads the next planes"),
        };
        let mut inner = Vec::new();
        let mut outer = Vec::new();
        for slab in 0..slabs {
            let layers = layout.planes(slab).len().div_ceil(march);
            let first = usize::from(slab == 0);
            let end = (layers - usize::from(slab + 1 == slabs)).max(first);
            let cover =
                |layers: Range<usize>| self.cover(layout, slab, layers.start * per_layer..layers.end * per_layer);
            inner.extend(cover(first..end));
            outer.extend([cover(0..first), cover(end..layers)].concat());
        }
        [inner, outer]
    }

    /// Like [`Self::dispatches`], for a pass over a band of this many blocks.
    pub(in crate::gpu) fn on_blocks(&self, layout: &Layout, blocks: usize) -> (Vec<Dispatch>, usize) {
        let dispatches = self.cover(layout, 0, 0..4 * blocks);
        let partials = dispatches.iter().map(|dispatch| dispatch.groups).sum();
        (dispatches, partials)
    }

    /// The dispatches that fill the window with `rows` of a slab, the first of which is even.
    pub(in crate::gpu) fn window_dispatches(&self, layout: &Layout, slab: usize, rows: &Range<usize>) -> Vec<Dispatch> {
        let mut dispatches = self.cover(layout, slab, rows.start / 2..rows.end.div_ceil(2));
        for dispatch in &mut dispatches {
            if let Launch::Grid(launch) = &mut dispatch.launch {
                launch.window_start = layout.pitches.offset(rows.start) as u32;
            }
        }
        dispatches
    }

    /// The dispatches for a run of the items in a slab.
    fn cover(&self, layout: &Layout, slab: usize, items: Range<usize>) -> Vec<Dispatch> {
        let dispatch = |entry_point: usize, items: &Range<usize>, groups: usize| {
            let launch = GridLaunch::on_slab(layout, slab, items.start);
            Dispatch { entry_point, slab, groups, count: items.len(), launch: launch.into() }
        };
        match self.coverage {
            Coverage::Lines { pairs: per_group, .. }
            | Coverage::Tiles { group_size: per_group, .. }
            | Coverage::Runs { group_size: per_group, .. }
            | Coverage::Pairs(per_group)
            | Coverage::Blocks { group_size: per_group }
                if !items.is_empty() =>
            {
                vec![dispatch(0, &items, items.len().div_ceil(per_group))]
            }
            Coverage::Spilled { pairs, ref tasks, group_size, .. } => {
                let batches = items.clone().step_by(pairs).map(|first| first..items.end.min(first + pairs));
                let phases = |batch: Range<usize>| {
                    let groups = tasks.iter().map(|tasks| (batch.len() * tasks).div_ceil(group_size));
                    groups.enumerate().map(|(phase, groups)| dispatch(phase, &batch, groups)).collect::<Vec<_>>()
                };
                batches.flat_map(phases).collect()
            }
            _ => Vec::new(),
        }
    }
}
