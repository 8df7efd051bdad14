//! What a step will send between ranks, worked out ahead.

use super::{
    Division, Side, carries,
    placement::Freshness,
    slab::{is_closed, neighbours},
};
use crate::plan::{Action, Plan, Step, Walk};

/// The bandwidth assumed for a card's own memory, in bytes a second.
const MEMORY_SPEED: f64 = 700e9;
/// The bandwidth assumed for its link to the host.
const LINK_SPEED: f64 = 25e9;

/// The bytes that one rank sends in one step, with each loop counted once.
#[derive(Default)]
pub(crate) struct Traffic {
    pub in_halos: usize,
    pub in_sweeps: usize,
    pub in_transposes: usize,
    /// Whether the step has a loop, and so sends more than this.
    pub iterates: bool,
    /// The bytes of each cell that are transposed, whether or not they change ranks.
    transposed: usize,
}

fn plane_bytes(plan: &Plan) -> usize {
    plan.shape()[0] * plan.shape()[1] * plan.precision.bytes()
}

/// The bytes that a rank sends as halos for one pass.
pub(super) fn of_halos(plan: &Plan, pass: usize, rank: usize) -> usize {
    let ends = neighbours(rank, plan.ranks, is_closed(plan)).iter().flatten().count();
    ends * plan.passes[pass].halo_fields().len() * plane_bytes(plan)
}

impl Traffic {
    /// A rank's traffic at a step size. Scalars that follow the field, such as an automatic stabilisation, count as 0.
    pub fn of(plan: &Plan, division: &Division, rank: usize, dt: f64) -> Self {
        let step = Step { dt, ratios: [1.0; 2], ..Step::NONE };
        let mut freshness = Freshness::new(plan, &division.placement);
        let own = [Side::Slab, Side::Pencil].map(|side| division.block(side, rank));
        let reach_of = |solve: usize| {
            let assigns = plan
                .stepper
                .step
                .iter()
                .flat_map(|action| if let Action::Set(assigns) = action { &assigns[..] } else { &[] });
            let reaches = assigns
                .filter(|assign| assign.0 == plan.solves[solve].reach)
                .map(|assign| assign.1.evaluate(|var| step.value_of(var)));
            reaches.fold(1.0, f64::max) as usize
        };
        let mut one_step = || {
            let mut traffic = Self { iterates: !plan.has_even_steps(), ..Self::default() };
            for pass in plan.step_passes() {
                if let Walk::Solve(solve) = plan.passes[pass].walk {
                    traffic.in_sweeps +=
                        plane_bytes(plan) * carries::planes_sent(division, is_closed(plan), rank, reach_of(solve));
                }
                let Some((side, _)) = division.placement.find(pass) else { continue };
                let staying = own[0].intersection(&own[1]).cell_count();
                let leaving = own[side.other() as usize].cell_count() - staying;
                for (field, _) in freshness.note_pass(plan, pass, side, &step) {
                    traffic.transposed += plan.bytes_of(field);
                    traffic.in_transposes += plan.bytes_of(field) * leaving;
                }
                traffic.in_halos += of_halos(plan, pass, rank);
            }
            freshness.swap(plan);
            traffic
        };
        // The first step finds every field on both sides.
        one_step();
        one_step()
    }

    pub fn bytes(&self) -> usize {
        self.in_halos + self.in_sweeps + self.in_transposes
    }

    /// The estimated time of a step on the plan's ranks, with its transposes, over that on one GPU. Each byte crosses a
    /// link twice, since wgpu copies only through the host.
    pub fn slowdown_on_gpus(&self, plan: &Plan) -> f64 {
        let alone = plan.bytes_moved_per_cell() as f64 / MEMORY_SPEED;
        (alone + 2.0 * self.transposed as f64 / LINK_SPEED) / plan.ranks as f64 / alone
    }
}
