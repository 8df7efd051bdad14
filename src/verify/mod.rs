//! The published numbers, and how to obtain each. `spinodal verify` and the tests both go through [`PAPERS`].

mod benchmarks;
mod bounds;
mod elements;
mod explicit;
mod films;
mod fractional;
mod geometry;
mod implicit;
mod lab;
mod melts;
mod phases;
mod shape;
mod spectral;
mod splittings;

pub(crate) use lab::{Finding, Lab};

use crate::error::Result;

pub(crate) static PAPERS: [&Paper; 24] = [
    &spectral::CHEN_SHEN,
    &spectral::DU_ZHU,
    &spectral::FENG,
    &bounds::YANG_DU_ZHANG,
    &splittings::WANG_STRANG,
    &splittings::YANG_FAST,
    &splittings::MODICA_MORTOLA,
    &explicit::CHOI,
    &explicit::LEE_FEHLBERG,
    &explicit::HAM,
    &implicit::LEE_COMPARISON,
    &implicit::KIM_BAE,
    &implicit::HAO,
    &geometry::JEONG,
    &geometry::KIM_ANISOTROPIC,
    &elements::HUANG,
    &elements::LEE_REVIEW,
    &phases::LEE_LEE,
    &phases::YOON,
    &fractional::WANG,
    &films::LI_JEONG_KIM,
    &films::LI_KIM,
    &melts::MICHAEL,
    &benchmarks::COMMUNITY,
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
