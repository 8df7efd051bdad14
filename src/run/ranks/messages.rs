//! What rank 0 and the other ranks say to each other.

use crate::{
    error::{Complaint, Error, Result},
    initial::Extent,
    output::FieldPlaces,
    picture::SketchPart,
    plan::{Block, Field, Shell, Step, Totals, View},
    real::Precision,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_bytes::ByteBuf;
use std::path::PathBuf;

#[derive(Serialize, Deserialize)]
pub(super) struct Message {
    pub orders: Vec<Order>,
    /// It follows them, and each rank sends a [`Reply`].
    pub request: Option<Request>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    Run(usize, Moment),
    Swap,
    /// Frees the slab.
    Close,
    /// Ends the rank.
    Leave,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    /// A stage's plan, in the place of any other. Another process needs to be told the problem.
    Open(usize, Option<Brief>),
    Wait,
    Reduce(Vec<usize>, Moment),
    Shells,
    /// Whole rows.
    Read(View, Moment, Block),
    /// Whole rows of a layer of a field. Each rank's values follow in a message of their own.
    Write(Field, usize, Block),
    /// Each rank's own part of the start, into the plan's inputs.
    LoadStart,
    /// The same for the solid or image and the fixed fields, and for whatever was set aside.
    LoadFixed,
    /// Keeps one of the problem's fields on the host, for the next stage.
    SetAside(usize, View, Moment),
    SaveFrame(View, Moment, Box<FieldPlaces>),
    /// The state's arrays go into this file, from this offset on.
    SaveState(PathBuf, u64),
    /// Layers of fields from a file in this precision, each from its offset.
    LoadState(PathBuf, Precision, Vec<SavedArray>),
    BytesSent,
}

/// One layer of a field, and the offset of its values in a checkpoint.
#[derive(Serialize, Deserialize)]
pub(in crate::run) struct SavedArray {
    pub field: Field,
    pub layer: usize,
    pub offset: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Brief {
    pub config: String,
    pub folder: PathBuf,
    pub relayers: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Done,
    Bytes(u64),
    Totals(Vec<Totals>),
    Shells(Vec<Shell>),
    Values(Block, ByteBuf),
    /// Each mean is weighted by the rank's share of the cells.
    Extents(Vec<Extent>),
    Sketch(Option<SketchPart>),
    /// Its share of the state's CRC-32; they combine by exclusive or.
    Checksum(u32),
}

pub(super) type Reply = Result<Answer, Complaint>;

/// A [`Step`] without its unused scalars.
#[derive(Serialize, Deserialize)]
pub(super) struct Moment {
    number: u64,
    time: f64,
    dt: f64,
    ratios: [f64; 2],
    scalars: Vec<f64>,
}

impl From<Step> for Moment {
    fn from(Step { number, time, dt, ratios, scalars }: Step) -> Self {
        let used = scalars.iter().rposition(|scalar| scalar.to_bits() != 0).map_or(0, |last| last + 1);
        Self { number, time, dt, ratios, scalars: scalars[..used].into() }
    }
}

impl Moment {
    pub fn step(&self) -> Step {
        let mut step = Step { number: self.number, time: self.time, dt: self.dt, ratios: self.ratios, ..Step::NONE };
        step.scalars[..self.scalars.len()].copy_from_slice(&self.scalars);
        step
    }
}

/// It fails for a path that is not Unicode.
pub(super) fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(message).map_err(|_| Error::Failure("several ranks need paths that are valid Unicode".into()))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|_| Error::Failure("the ranks do not understand each other; they must all run the same build".into()))
}
