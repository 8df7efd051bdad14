//! What a dispatch tells its kernel, which WGSL reads as the members of `launch`.
//!
//! It travels as immediates (push constants): the dispatch's `count`, then the members of one of the structs here,
//! padded to [`LAUNCH_WORDS`], and then the pass's parameters. Each family of kernels has a struct of its own, so a
//! member has one meaning, and yet the parameters keep their room.

use crate::gpu::layout::Layout;

/// The words of the immediates that precede the parameters.
pub(in crate::gpu) const LAUNCH_WORDS: usize = 8;

/// Declares a struct of `u32`s for each family, and [`Launch`], which holds any of them.
macro_rules! launches {
    ($($(#[$about:meta])* $family:ident: $name:ident { $($(#[$meaning:meta])* $member:ident,)+ })+) => {
        #[derive(Clone, Copy, Debug)]
        pub(in crate::gpu) enum Launch {
            $($family($name),)+
        }

        impl Launch {
            /// The start of the immediates, for a dispatch over `count` items.
            pub fn words(self, count: usize) -> [u32; LAUNCH_WORDS] {
                match self {
                    $(Self::$family(launch) => padded([count as u32, $(launch.$member),+]),)+
                }
            }
        }

        $(
            $(#[$about])*
            #[derive(Clone, Copy, Debug, Default)]
            pub(in crate::gpu) struct $name {
                $($(#[$meaning])* pub $member: u32,)+
            }

            impl $name {
                /// The names of the words in WGSL.
                pub const MEMBERS: &[&str] = &["count", $(stringify!($member)),+];
            }

            impl From<$name> for Launch {
                fn from(launch: $name) -> Self {
                    Self::$family(launch)
                }
            }
        )+
    };
}

launches! {
    /// For a run of items on a uniform grid: pairs of lines, columns of tiles, rows, blocks or partial totals.
    Grid: GridLaunch {
        /// The first item to work on.
        first,
        /// The plane of the grid at which the slab begins.
        first_plane,
        /// The entry of `partials` in which the first workgroup leaves its totals.
        first_partial,
        /// The offset in the slab at which the window starts.
        window_start,
        /// The number of the time step, which picks the noise.
        step,
        /// The low half of the noise's seed.
        seed_low,
        /// The high half of the noise's seed.
        seed_high,
    }

    /// For a scan along z. The items are columns of cells.
    Scan: ScanLaunch {
        /// The lowest plane to go through, counted from the start of the slab.
        lowest_plane,
        /// How many planes to go through.
        length,
    }

    /// For one wavefront of Saul'yev's sweep. The items are lines of the blocks that it crosses.
    Sweep: SweepLaunch {
        /// The first entry of `blocks` to work on.
        first_block,
        /// `i + 2 j + 3 k` in the front's cells.
        front,
        /// Four bits for each loop, innermost first: its axis, plus 4 if it runs backwards.
        loop_order,
    }

    /// For one operation of a V-cycle on one level. The items are cells.
    Cycle: CycleLaunch {
        /// How often the level has been halved: a byte for each axis.
        level_shifts,
        /// Where the level's cells begin among those of all coarse levels.
        level_offset,
        /// `level_shifts` of the next coarser level.
        next_shifts,
        /// `level_offset` of the next coarser level.
        next_offset,
        /// The colour of the cells that Gauss-Seidel relaxes.
        colour,
        /// On a refined grid, the first entry of `blocks` to work on.
        first_block,
        /// On a refined grid, the index of the first cell that is a leaf.
        first_leaf,
    }

    /// For a pass over a pool. The items are leaf cells or vertices.
    Pool: PoolLaunch {
        /// On a refined grid, the first entry of `blocks` to work on.
        first_block,
        /// The entry of `partials` in which the first workgroup leaves its totals.
        first_partial,
    }

    /// For regridding. The items are cells.
    Regrid: RegridLaunch {
        /// The first entry of `blocks` to work on.
        first_block,
        /// The axis on whose high faces the field's values lie, or 3 if they lie at the cells' centres.
        face_axis,
    }

    /// For means over blocks of cells. The items are the means.
    Means: MeansLaunch {
        /// The first entry of `means` to add to.
        first_mean,
        /// The layer of blocks which that entry begins.
        first_layer,
        /// The first row of the grid to add.
        first_row,
        /// One past the last row to add.
        end_row,
        /// The row of the grid with which the window begins.
        window_row,
    }

    /// For a polycrystal's census. The items are runs of cells.
    Census: CensusLaunch {
        /// The plane of the grid at which the slab begins.
        first_plane,
        /// The number of counts, and of entries in the table of pairs that follows them.
        grains,
        room,
        /// The pairs are shared out among so many `rounds`.
        round,
        rounds,
    }
    /// For the ray marcher. The items are pixels.
    March: MarchLaunch {
        /// The first pixel to draw.
        first_pixel,
        /// 0 for one ray to each pixel, and 1 for smoothing that picture's edges.
        round,
    }

    /// For the kernel that ends a submission.
    Receipt: ReceiptLaunch {
        /// The number of the submission.
        submission,
    }
}

fn padded<const N: usize>(members: [u32; N]) -> [u32; LAUNCH_WORDS] {
    const { assert!(N <= LAUNCH_WORDS, "a launch would overlap the parameters") };
    let mut words = [0; LAUNCH_WORDS];
    words[..N].copy_from_slice(&members);
    words
}

impl GridLaunch {
    /// For the items of a slab from `first` on.
    pub fn on_slab(layout: &Layout, slab: usize, first: usize) -> Self {
        Self { first: first as u32, first_plane: layout.planes(slab).start as u32, ..Self::default() }
    }
}

impl Launch {
    /// Moves the place for the workgroups' totals on by `entries`, in the families that can reduce.
    pub fn shift_partials(&mut self, entries: usize) {
        if let Self::Grid(GridLaunch { first_partial, .. }) | Self::Pool(PoolLaunch { first_partial, .. }) = self {
            *first_partial += entries as u32;
        }
    }

    /// Picks the noise by its seed and the number of the time step, in the family that can draw any.
    pub fn set_noise(&mut self, seed: u64, step: u64) {
        if let Self::Grid(launch) = self {
            launch.step = step as u32;
            launch.seed_low = seed as u32;
            launch.seed_high = (seed >> 32) as u32;
        }
    }
}
