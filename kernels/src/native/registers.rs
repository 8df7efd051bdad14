//! Gives a graph's values registers, and writes its loop. When none is free, the value that is needed last gives way.

use super::{
    LITERALS, Role,
    graph::{Binary, Graph, Node, Unary, Value},
    x86::{Assembler, Operand, Register},
};
use crate::machine::VECTORS;

/// The most vectors that one round of a loop takes.
const MOST_WAYS: usize = 4;

/// Writes a segment as a function, and returns how many values it spills.
pub(super) fn write_loop(assembler: &mut Assembler, graph: &Graph, roles: &[Role], arrays: usize) -> usize {
    if graph.stores.is_empty() {
        return 0;
    }
    // Several vectors at a time hide each other's latency, as long as they fit the registers.
    let start = assembler.position();
    let mut ways = MOST_WAYS;
    loop {
        let spills = Allocator::new(assembler, graph, roles, arrays, ways).write();
        if spills == 0 || ways == 1 {
            return spills;
        }
        assembler.rewind(start);
        ways /= 2;
    }
}

/// A value of the graph in one of the vectors that are worked on together: `value * ways + way`.
type Instance = usize;

struct Allocator<'a> {
    assembler: &'a mut Assembler,
    graph: &'a Graph,
    roles: &'a [Role],
    arrays: usize,
    ways: usize,
    /// For each value, the nodes that use it, the last first. Stores count as nodes after all others.
    uses: Vec<Vec<usize>>,
    /// For each instance: how many of its uses are still to come, its register, and its slot if it has been spilled.
    left: Vec<usize>,
    registers: Vec<Option<Register>>,
    slots: Vec<Option<usize>>,
    /// What each register holds.
    holders: Vec<Option<Instance>>,
    spare_slots: Vec<usize>,
    slot_count: usize,
}

impl<'a> Allocator<'a> {
    fn new(assembler: &'a mut Assembler, graph: &'a Graph, roles: &'a [Role], arrays: usize, ways: usize) -> Self {
        let mut uses = vec![Vec::new(); graph.nodes.len()];
        for (store, &(_, value)) in graph.stores.iter().enumerate().rev() {
            uses[value].push(graph.nodes.len() + store);
        }
        for (value, node) in graph.nodes.iter().enumerate().rev() {
            if !uses[value].is_empty() {
                node.operands().iter().for_each(|&operand| uses[operand].push(value));
            }
        }
        Self {
            left: uses.iter().flat_map(|uses| vec![uses.len(); ways]).collect(),
            registers: vec![None; uses.len() * ways],
            slots: vec![None; uses.len() * ways],
            holders: vec![None; assembler.register_count()],
            spare_slots: Vec::new(),
            slot_count: 0,
            assembler,
            graph,
            roles,
            arrays,
            ways,
            uses,
        }
    }

    fn write(mut self) -> usize {
        let (graph, ways) = (self.graph, self.ways);
        let start = self.assembler.begin_loop();
        for (value, &node) in graph.nodes.iter().enumerate() {
            if !self.uses[value].is_empty() && !node.operands().is_empty() {
                (0..ways).for_each(|way| self.compute(value, node, way));
            }
        }
        for &(place, value) in &graph.stores {
            for way in 0..ways {
                let register = self.register(value * ways + way, &[]);
                self.assembler.store(self.place(place, way), register);
                self.release(value * ways + way);
            }
        }
        self.assembler.end_loop(start, ways);
        self.slot_count
    }

    fn compute(&mut self, value: Value, node: Node, way: usize) {
        let mut operands: Vec<Instance> = node.operands().iter().map(|operand| operand * self.ways + way).collect();
        if matches!(node, Node::Binary(Binary::Add | Binary::Multiply, _)) && self.registers[operands[0]].is_none() {
            operands.swap(0, 1);
        }
        // An instruction's last operand may lie in memory. A choice is two instructions.
        let may_stay = |index: usize| operands.len() == 1 || index == 1 || index == 2;
        let mut found = Vec::new();
        for (index, &operand) in operands.iter().enumerate() {
            let is_worth_loading = self.left[operand] > 1 && matches!(self.home(operand), Some(Operand::Array(..)));
            if !may_stay(index) || is_worth_loading {
                self.register(operand, &operands);
            }
            found.push(self.registers[operand].map(Operand::Register).or(self.home(operand)).expect("it is somewhere"));
        }
        // The result may take the register of an operand, but nothing may be spilled into an operand's slot.
        let is_dying =
            |operand: &&Instance| self.left[**operand] == operands.iter().filter(|other| other == operand).count();
        let inherited = operands.iter().filter(is_dying).find_map(|&operand| self.registers[operand]);
        let result = inherited.unwrap_or_else(|| self.vacate(&operands));
        operands.iter().for_each(|&operand| self.release(operand));
        self.hold(value * self.ways + way, result);

        let register = |index: usize| {
            if let Operand::Register(register) = found[index] { register } else { unreachable!("it was loaded") }
        };
        match node {
            Node::Unary(operation, _) => self.assembler.unary(operation, result, found[0]),
            Node::Binary(operation, _) => self.assembler.binary(operation, result, register(0), found[1]),
            Node::Choice(comparison, _) => {
                self.assembler.choose(comparison, result, (register(0), found[1]), found[2], register(3))
            }
            Node::Read(_) | Node::Literal(_) => unreachable!("it is loaded when it is used"),
        }
    }

    /// Where one of the present vectors lies in a place.
    fn place(&self, place: u32, way: usize) -> Operand {
        let place = place as usize;
        match self.roles[place] {
            Role::Array => Operand::Array(place, way),
            Role::Temporary => Operand::Temporary((place - self.arrays) * VECTORS + way),
            // Any of its vectors will do, and these fall into different sets of the cache.
            Role::Constant => Operand::Constant((place - self.arrays) * VECTORS + place / VECTORS % VECTORS),
        }
    }

    /// Where an instance lies in memory, if it does.
    fn home(&self, instance: Instance) -> Option<Operand> {
        match self.graph.nodes[instance / self.ways] {
            Node::Read(place) => Some(self.place(place, instance % self.ways)),
            Node::Literal(literal) => Some(Operand::Workspace(literal as usize)),
            _ => self.slots[instance].map(|slot| Operand::Workspace(LITERALS.len() + slot)),
        }
    }

    /// An instance's register, into which it is loaded if need be. The `kept` instances stay in theirs.
    fn register(&mut self, instance: Instance, kept: &[Instance]) -> Register {
        self.registers[instance].unwrap_or_else(|| {
            let register = self.vacate(kept);
            self.assembler.unary(Unary::Copy, register, self.home(instance).expect("it has been spilled"));
            self.hold(instance, register);
            register
        })
    }

    fn hold(&mut self, instance: Instance, register: Register) {
        self.registers[instance] = Some(register);
        self.holders[register] = Some(instance);
    }

    /// A free register. None of the `kept` instances gives way for it.
    fn vacate(&mut self, kept: &[Instance]) -> Register {
        if let Some(free) = self.holders.iter().position(Option::is_none) {
            return free;
        }
        // What lies in memory already costs no store.
        let rank = |&instance: &Instance| {
            (self.home(instance).is_some(), self.uses[instance / self.ways][self.left[instance] - 1])
        };
        let candidates = self.holders.iter().flatten().copied().filter(|instance| !kept.contains(instance));
        let instance = candidates.max_by_key(rank).expect("there are more registers than operands");
        let register = self.registers[instance].take().expect("it is held");
        self.holders[register] = None;
        if self.home(instance).is_none() {
            let slot = self.spare_slots.pop().unwrap_or(self.slot_count);
            self.slot_count = self.slot_count.max(slot + 1);
            self.slots[instance] = Some(slot);
            self.assembler.store(Operand::Workspace(LITERALS.len() + slot), register);
        }
        register
    }

    /// Counts a use, and frees the instance's room after its last.
    fn release(&mut self, instance: Instance) {
        self.left[instance] -= 1;
        if self.left[instance] == 0 {
            self.registers[instance].take().into_iter().for_each(|register| self.holders[register] = None);
            self.spare_slots.extend(self.slots[instance].take());
        }
    }
}
