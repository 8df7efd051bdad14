//! Many runs of one problem.

pub(crate) mod converge;
pub(crate) mod sweep;
