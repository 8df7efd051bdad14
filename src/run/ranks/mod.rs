//! A run on several ranks. Rank 0 runs the time loop as one process would, on a back end that passes each call on to all
//! ranks. They read and write their own parts of the files.

mod backend;
mod cards;
mod group;
mod messages;
mod outlook;
mod storage;
mod worker;
pub(crate) mod world;

pub(super) use backend::SplitBackend;
pub(super) use cards::sharing_first_card;
pub(super) use group::RankGroup;
pub(super) use messages::SavedArray;
pub(crate) use outlook::Outlook;
