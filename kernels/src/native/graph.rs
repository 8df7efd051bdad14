//! Follows the accumulator through its instructions, and gives each value a node.

use super::{Call, Literal, Role};
use crate::{Instruction, Operation};
use std::collections::BTreeMap;

/// The number of a node.
pub(super) type Value = usize;

#[derive(Clone, Copy)]
pub(super) enum Node {
    /// What a place holds when the segment begins.
    Read(u32),
    Literal(Literal),
    Unary(Unary, Value),
    Binary(Binary, [Value; 2]),
    /// The third value where the first two compare so, and else the fourth.
    Choice(Comparison, [Value; 4]),
}

#[derive(Clone, Copy)]
pub(super) enum Unary {
    Copy,
    Sqrt,
    Floor,
    Round,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// These two give the second value if either is NaN.
    Min,
    Max,
    Xor,
    /// The second value, without the bits of the first.
    AndNot,
}

#[derive(Clone, Copy)]
pub(super) enum Comparison {
    Equal,
    Less,
    LessOrEqual,
    /// Either is NaN.
    Unordered,
}

impl Node {
    pub fn operands(&self) -> &[Value] {
        match self {
            Self::Read(_) | Self::Literal(_) => &[],
            Self::Unary(_, value) => std::slice::from_ref(value),
            Self::Binary(_, values) => values,
            Self::Choice(_, values) => values,
        }
    }
}

/// One segment's work. All its stores come after all its nodes, since a place may be both read and written.
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub stores: Vec<(u32, Value)>,
}

const ZERO: Value = 0;
const ONE: Value = 1;
const SIGN_BIT: Value = 2;

/// A graph while it is being built.
struct Tracer {
    graph: Graph,
    /// What each place holds that has been read or written.
    held: BTreeMap<u32, Value>,
    accumulator: Value,
}

/// The segments, each with the call that follows it.
pub(super) fn segments(instructions: &[Instruction], roles: &[Role]) -> Vec<(Graph, Option<Call>)> {
    let single = |instruction: &Instruction| {
        let [b, c] = instruction.operands;
        let parts = instruction.operation.parts().map(|[one, other]| [(one, [b; 2]), (other, [c; 2])]);
        parts.into_iter().flatten().chain(parts.is_none().then_some((instruction.operation, [b, c])))
    };
    let steps: Vec<(Operation, [u32; 2])> = instructions.iter().flat_map(single).collect();
    let mut segments = Vec::new();
    let mut tracer = Tracer::new();
    for (&(operation, places), is_lasting) in steps.iter().zip(lasting_stores(&steps, roles)) {
        if let Operation::Call(number) = operation {
            segments.push((std::mem::replace(&mut tracer, Tracer::new()).finish(), Some((number, places))));
        }
        tracer.accumulator = tracer.follow(operation, places);
        if is_lasting {
            tracer.graph.stores.push((places[0], tracer.accumulator));
        }
    }
    segments.push((tracer.finish(), None));
    segments
}

/// For each step, whether it stores a value that is needed after its segment.
fn lasting_stores(steps: &[(Operation, [u32; 2])], roles: &[Role]) -> Vec<bool> {
    // Going backwards: the calls passed so far, and for each place how many had been at the last read of its next value.
    let mut calls = 0;
    let mut last_reads = vec![usize::MAX; roles.len()];
    let mut are_lasting = vec![false; steps.len()];
    for (is_lasting, &(operation, places)) in are_lasting.iter_mut().zip(steps).rev() {
        let places = places.map(|place| place as usize);
        if operation == Operation::Store {
            let last_read = std::mem::replace(&mut last_reads[places[0]], usize::MAX);
            *is_lasting = roles[places[0]] == Role::Array || last_read < calls;
        } else {
            places[..operation.places()].iter().for_each(|&place| last_reads[place] = last_reads[place].min(calls));
            calls += usize::from(matches!(operation, Operation::Call(_)));
        }
    }
    are_lasting
}

impl Tracer {
    fn new() -> Self {
        let nodes = [Literal::Zero, Literal::One, Literal::SignBit].map(Node::Literal).into();
        Self { graph: Graph { nodes, stores: Vec::new() }, held: BTreeMap::new(), accumulator: ZERO }
    }

    fn add(&mut self, node: Node) -> Value {
        self.graph.nodes.push(node);
        self.graph.nodes.len() - 1
    }

    fn read(&mut self, place: u32) -> Value {
        let value = self.held.get(&place).copied().unwrap_or_else(|| self.add(Node::Read(place)));
        self.held.insert(place, value);
        value
    }

    /// `then` where the `condition` is not zero, and else `otherwise`.
    fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Node {
        match self.graph.nodes[condition] {
            Node::Choice(comparison, [a, b, ONE, ZERO]) => Node::Choice(comparison, [a, b, then, otherwise]),
            _ => Node::Choice(Comparison::Equal, [condition, ZERO, otherwise, then]),
        }
    }

    /// The accumulator after an operation.
    fn follow(&mut self, operation: Operation, places: [u32; 2]) -> Value {
        use Operation as Op;
        let a = self.accumulator;
        if operation == Op::Store {
            self.held.insert(places[0], a);
            return a;
        }
        let [b, c] = [0, 1].map(|index| if index < operation.places() { self.read(places[index]) } else { ZERO });
        let node = match operation {
            Op::Load | Op::Call(_) => return b,
            Op::Add => Node::Binary(Binary::Add, [a, b]),
            Op::Subtract => Node::Binary(Binary::Subtract, [a, b]),
            Op::SubtractFrom => Node::Binary(Binary::Subtract, [b, a]),
            Op::Multiply => Node::Binary(Binary::Multiply, [a, b]),
            Op::Divide => Node::Binary(Binary::Divide, [a, b]),
            Op::DivideInto => Node::Binary(Binary::Divide, [b, a]),
            Op::Less => Node::Choice(Comparison::Less, [a, b, ONE, ZERO]),
            Op::Greater => Node::Choice(Comparison::Less, [b, a, ONE, ZERO]),
            Op::LessOrEqual => Node::Choice(Comparison::LessOrEqual, [a, b, ONE, ZERO]),
            Op::GreaterOrEqual => Node::Choice(Comparison::LessOrEqual, [b, a, ONE, ZERO]),
            Op::Equal => Node::Choice(Comparison::Equal, [a, b, ONE, ZERO]),
            Op::Min | Op::Max => {
                let extreme =
                    self.add(Node::Binary(if operation == Op::Min { Binary::Min } else { Binary::Max }, [a, b]));
                Node::Choice(Comparison::Unordered, [a, a, a, extreme])
            }
            Op::Select => self.select(a, b, c),
            Op::Mask => self.select(b, a, c),
            Op::AddProduct | Op::SubtractProduct => {
                let product = self.add(Node::Binary(Binary::Multiply, [b, c]));
                Node::Binary(if operation == Op::AddProduct { Binary::Add } else { Binary::Subtract }, [a, product])
            }
            Op::Negate => Node::Binary(Binary::Xor, [a, SIGN_BIT]),
            Op::Square => Node::Binary(Binary::Multiply, [a, a]),
            Op::Abs => Node::Binary(Binary::AndNot, [SIGN_BIT, a]),
            Op::Sqrt => Node::Unary(Unary::Sqrt, a),
            Op::Floor => Node::Unary(Unary::Floor, a),
            Op::Round => Node::Unary(Unary::Round, a),
            _ => unreachable!("pairs have been taken apart"),
        };
        self.add(node)
    }

    fn finish(mut self) -> Graph {
        for store in 0..self.graph.stores.len() {
            let value = self.graph.stores[store].1;
            // Another store may overwrite the place that it comes from.
            if let Node::Read(_) = self.graph.nodes[value] {
                self.graph.stores[store].1 = self.add(Node::Unary(Unary::Copy, value));
            }
        }
        self.graph
    }
}
