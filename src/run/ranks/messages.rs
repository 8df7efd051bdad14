//! What rank 0 and the other ranks say to each other.

use crate::{
    config::Revision,
    error::{Error, RemoteError, Result},
    initial::ValueStats,
    output::FieldPlaces,
    picture::SketchPart,
    plan::{Block, Census, Field, Plan, Shell, Step, Totals, View},
    real::Precision,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_bytes::ByteBuf;
use std::path::PathBuf;

#[derive(Serialize, Deserialize)]
pub(super) struct Message {
    pub directives: Vec<Directive>,
    /// A request is carried out after the directives, and each rank sends a [`Reply`] to it.
    pub request: Option<Request>,
}

/// Work that needs no reply, and so can be sent in batches.
#[derive(Serialize, Deserialize)]
pub(super) enum Directive {
    Run(usize, PackedStep),
    Swap,
    /// Frees the slab.
    Close,
    /// Ends the rank.
    Leave,
}

/// Work to which every rank replies.
#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    /// Sets up this stage's plan, in the place of any other. It must have this [`fingerprint`]. A rank in another process
    /// is told the problem once, since the files that it follows from may change later. Each rank revises its
    /// own problem as rank 0 has.
    Open(usize, Vec<f64>, Option<ProblemText>, Revision),
    Compile(Vec<usize>),
    Wait,
    Reduce(Vec<usize>, PackedStep),
    Shells,
    /// Runs this pass, on so many grains.
    Census(usize, usize),
    /// Reads whole rows of a view.
    Read(View, PackedStep, Block),
    /// Writes whole rows of a layer of a field. Each rank's values follow in a message of their own.
    Write(Field, usize, Block),
    /// Loads the rank's part of the start into the plan's inputs.
    LoadStart,
    /// Loads the rank's part of the solid or image and of the fixed fields, and whatever was set aside.
    LoadFixed,
    /// Keeps one of the problem's fields on the host, for the next stage.
    SetAside(usize, View, PackedStep),
    SaveFrame(View, PackedStep, Box<FieldPlaces>),
    /// Writes the state's arrays into this file, from this offset on.
    SaveState(PathBuf, u64),
    /// Reads the state's arrays from a checkpoint in this precision.
    LoadState(PathBuf, Precision, Vec<SavedArray>),
    BytesSent,
    /// Names the card that the rank would take, given the devices that are listed. It needs no plan.
    Card(Vec<String>, Precision),
}

/// One layer of a field, and the offset of its values in a checkpoint.
#[derive(Serialize, Deserialize)]
pub(in crate::run) struct SavedArray {
    pub field: Field,
    pub layer: usize,
    pub offset: u64,
}

/// The numbers that a plan takes from the problem's start, on which the meaning of its state depends.
pub(super) fn fingerprint(plan: &Plan) -> Vec<f64> {
    let basis = plan.schema.mixing.iter().flat_map(|mixing| mixing.to_fields.concat());
    plan.schema.conventions.iter().map(|&(_, value)| value).chain(basis).collect()
}

/// What another process needs to rebuild the problem.
#[derive(Serialize, Deserialize)]
pub(super) struct ProblemText {
    pub config: String,
    pub folder: PathBuf,
    pub relayers: bool,
    pub stage_on_spectra: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Done,
    Bytes(u64),
    Totals(Vec<Totals>),
    Shells(Vec<Shell>),
    Census(Census),
    Values(Block, ByteBuf),
    /// Each mean is weighted by the rank's share of the cells.
    Extents(Vec<ValueStats>),
    Sketch(Option<SketchPart>),
    /// The rank's share of the state's CRC-32. Shares combine by exclusive or.
    Checksum(u32),
    /// `None` from a rank on another machine than rank 0's.
    Card(Option<String>),
}

pub(super) type Reply = Result<Answer, RemoteError>;

/// A [`Step`] without its unused scalars.
#[derive(Serialize, Deserialize)]
pub(super) struct PackedStep {
    number: u64,
    time: f64,
    dt: f64,
    ratios: [f64; 2],
    scalars: Vec<f64>,
}

impl From<Step> for PackedStep {
    fn from(Step { number, time, dt, ratios, scalars }: Step) -> Self {
        let used = scalars.iter().rposition(|scalar| scalar.to_bits() != 0).map_or(0, |last| last + 1);
        Self { number, time, dt, ratios, scalars: scalars[..used].into() }
    }
}

impl PackedStep {
    pub fn unpack(&self) -> Step {
        let mut step = Step { number: self.number, time: self.time, dt: self.dt, ratios: self.ratios, ..Step::NONE };
        step.scalars[..self.scalars.len()].copy_from_slice(&self.scalars);
        step
    }
}

/// Serialises a message, which fails only for a path that is not Unicode.
pub(super) fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(message).map_err(|_| Error::Failure("several ranks need paths that are valid Unicode".into()))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|_| Error::Failure("the ranks do not understand each other; they must all run the same build".into()))
}
