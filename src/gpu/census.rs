//! Takes a polycrystal's census on the device. Only numbers for each grain come back.

use super::{
    Gpu,
    kernel::{Dispatch, launch::CensusLaunch},
};
use crate::{
    error::{Error, Result},
    plan::{Backend, Census, Step},
};

/// Room for the pairs of a few grains.
const LEAST_ROOM: usize = 4096;

impl Gpu {
    /// If the pairs overflow their table, they are shared out among several rounds.
    pub(super) fn take_census(&mut self, pass: usize, grains: usize) -> Result<Census> {
        self.flush()?;
        if self.needs_halos(pass) {
            self.trade_halos(pass, Step::NONE, &[])?;
        }
        let room = (Census::ROOM_PER_GRAIN * grains).max(LEAST_ROOM).min(self.plan.grain_rules().room_for_pairs);
        'tries: for rounds in (0..8).map(|power| 1 << (2 * power)) {
            let mut census = Census::default();
            for round in 0..rounds {
                let words = self.count(
                    pass,
                    CensusLaunch { grains: grains as u32, room: room as u32, round, rounds, ..CensusLaunch::default() },
                )?;
                let (cells, table) = words.split_at(grains);
                if cells[0] != 0 {
                    continue 'tries;
                }
                census.cells = cells.iter().map(|&count| count.into()).collect();
                census.pairs.extend(Census::pairs_in(table));
            }
            census.pairs.sort_unstable();
            return Ok(census);
        }
        Err(Error::Failure("the grains have too many neighbours to count; is `initial.phase` noise?".into()))
    }

    /// Runs one round, and returns the counts and the table.
    fn count(&mut self, pass: usize, launch: CensusLaunch) -> Result<Vec<u32>> {
        let buffer = self.buffers.census.clone();
        let bytes = 4 * (launch.grains + launch.room) as usize;
        self.queue.encoder().clear_buffer(&buffer, 0, Some(bytes as u64));
        let with_launch = |dispatch: &Dispatch| {
            let first_plane = self.layout.planes(dispatch.slab).start as u32;
            Dispatch { launch: CensusLaunch { first_plane, ..launch }.into(), ..*dispatch }
        };
        let dispatches: Vec<Dispatch> = self.kernels[pass].dispatches.iter().map(with_launch).collect();
        self.dispatch(pass, Step::NONE, Some(&dispatches), 0)?;
        let words = self.queue.read_later(&buffer, bytes)?;
        self.wait().map(|()| bytemuck::pod_collect_to_vec(&words()))
    }
}
