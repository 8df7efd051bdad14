//! The published numbers, and how to obtain each. `spinodal verify` and the tests both go through [`PAPERS`].

mod films;
mod fractional;
mod lab;
mod melts;
mod phases;
mod shape;

pub(crate) use lab::{Finding, Lab};

use crate::error::Result;

pub(crate) static PAPERS: [&Paper; 8] = [
    &phases::LEE_LEE,
    &phases::YOON,
    &phases::YANG_VECTOR,
    &phases::COMMUNITY,
    &fractional::WANG,
    &films::LI_JEONG_KIM,
    &films::LI_KIM,
    &melts::MICHAEL,
];

pub(crate) struct Paper {
    /// That of its folder of configs.
    pub name: &'static str,
    cases: &'static [Case],
    /// Its misprints, and what could not be reproduced.
    pub remarks: &'static [&'static str],
}

/// A title, where the expected numbers come from, and the runs that check them.
type Case = (&'static str, Source, fn(&Lab) -> Result<()>);

#[derive(Clone, Copy)]
pub(crate) enum Source {
    Printed,
    /// An independent implementation of the paper's method, in f64.
    Reference,
    Theory,
}

impl Source {
    pub fn name(self) -> &'static str {
        ["paper", "reference", "theory"][self as usize]
    }
}
