//! The names of fields in kernels.

use super::dispatch::Kernel;
use crate::plan::{Pass, Plan};

/// What a kernel calls the plan's fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// As the plan does, for people to read.
    Descriptive,
    /// By their order in the pass. Passes that do the same to different fields then share their code.
    Numbered,
}

impl Naming {
    /// Calls `write` for each pass, with a plan whose fields have these names, and the pass's number.
    pub(super) fn kernels(self, plan: &Plan, mut write: impl FnMut(&Plan, usize, &Pass) -> Kernel) -> Vec<Kernel> {
        let mut renamed = plan.clone();
        let kernel = |(index, pass): (usize, &Pass)| {
            if self == Self::Numbered {
                for (number, field) in pass.all_fields().into_iter().enumerate() {
                    renamed.fields[field.0] = format!("array{number}");
                }
            }
            write(&renamed, index, pass)
        };
        plan.passes.iter().enumerate().map(kernel).collect()
    }
}
