//! Turns a plan's passes into complete WGSL modules, and says how to dispatch them. Needs no device.
//!
//! A module is the files of `shaders/` that the pass uses, plus what varies: sizes, bindings,
//! pointwise stages and unrolled butterflies.

mod access;
pub(super) mod band;
mod blueprint;
mod butterfly;
mod code;
mod coefficients;
pub(super) mod cycle;
mod dispatch;
mod engine;
mod forest;
mod grains;
mod group;
pub(super) mod launch;
mod line;
pub(super) mod means;
mod module;
mod naming;
pub(super) mod pool;
mod position;
mod resource;
pub(super) mod scan;
pub(super) mod shells;
mod stages;
mod stencil;
mod subgroup;
mod tridiagonal;
mod twiddles;
mod wide;
mod workgroup;

pub(super) use blueprint::{Blueprint, FOLD_WIDTH, marcher, receipt};
pub(super) use dispatch::Dispatch;
pub(crate) use dispatch::Kernel;
pub(super) use forest::members;
pub(crate) use naming::Naming;
pub(super) use resource::{BlockList, Links, Resource, Slab, table_offsets};
