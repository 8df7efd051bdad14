//! Writes the straight-line code of a pass along an axis, phase by phase.
//!
//! A phase runs once for each `task` of a `pair` of lines. Values are the names of WGSL `let`s.

use super::{position::Position, twiddles::Twiddles};
use spinodal_kernels::num_complex::Complex64;
use std::collections::HashMap;

/// The name of a WGSL `let`, or [`ZERO`].
pub(super) type Value = String;

pub(super) const ZERO: &str = "complex()";

/// Code that runs without a barrier, in each of `tasks` tasks.
pub(super) struct Phase {
    pub tasks: usize,
    pub lines: Vec<String>,
}

pub(super) struct Code<'a> {
    pub phases: Vec<Phase>,
    /// The most values that a task keeps from one phase to the next.
    pub most_held: usize,
    /// Lines that depend on the task alone, if they are to run once ahead of many pairs.
    pub prelude: Option<Vec<String>>,
    twiddles: &'a mut Twiddles,
    /// The expressions that this phase has already computed, with their names.
    named: HashMap<String, Value>,
    /// How many names have been given out.
    names: usize,
}

impl<'a> Code<'a> {
    pub fn new(twiddles: &'a mut Twiddles, has_prelude: bool) -> Self {
        Self {
            phases: Vec::new(),
            most_held: 0,
            prelude: has_prelude.then(Vec::new),
            twiddles,
            named: HashMap::new(),
            names: 0,
        }
    }

    pub fn begin_phase(&mut self, tasks: usize) {
        self.phases.push(Phase { tasks, lines: Vec::new() });
        self.named.clear();
    }

    pub fn line(&mut self, line: String) {
        self.phases.last_mut().expect("a phase has begun").lines.push(line);
    }

    pub fn guarded(&mut self, guard: Option<&str>, statement: String) {
        self.line(match guard {
            Some(guard) => format!("if {guard} {{ {statement} }}"),
            None => statement,
        });
    }

    pub fn fresh_name(&mut self) -> Value {
        self.names += 1;
        format!("v{}", self.names)
    }

    /// Binds an expression to a new name.
    pub fn value(&mut self, expression: String) -> Value {
        let name = self.fresh_name();
        self.line(format!("let {name} = {expression};"));
        name
    }

    /// A value that does not change within the phase, computed once.
    pub fn per_pair(&mut self, expression: String) -> Value {
        if !self.named.contains_key(&expression) {
            let name = self.value(expression.clone());
            self.named.insert(expression.clone(), name);
        }
        self.named[&expression].clone()
    }

    /// A value that is the same for every pair.
    pub fn per_task(&mut self, expression: String) -> Value {
        if self.prelude.is_some() && !self.named.contains_key(&expression) {
            let name = self.fresh_name();
            self.prelude.get_or_insert_default().push(format!("let {name} = {expression};"));
            self.named.insert(expression.clone(), name);
        }
        self.per_pair(expression)
    }

    /// An entry of a table of constants. Tables with the same `key` are stored once.
    pub fn lookup(
        &mut self,
        key: String,
        length: usize,
        at: &Position,
        entry: impl Fn(usize) -> Complex64 + 'static,
    ) -> Value {
        if self.prelude.is_none() {
            let offset = self.twiddles.table(key, length, entry);
            return self.per_task(format!("unpack(twiddles[{offset} + {}])", at.index));
        }
        let literals = at.in_lanes.map(entry).map(|value| format!("complex({:?}, {:?})", value.re, value.im));
        self.per_task(format!("by_lane(task, {})", literals.join(", ")))
    }

    pub fn add(&mut self, a: &str, b: &str) -> Value {
        match (a, b) {
            (ZERO, only) | (only, ZERO) => only.into(),
            _ => self.value(format!("{a} + {b}")),
        }
    }

    pub fn subtract(&mut self, a: &str, b: &str) -> Value {
        match (a, b) {
            (_, ZERO) => a.into(),
            (ZERO, _) => self.value(format!("-{b}")),
            _ => self.value(format!("{a} - {b}")),
        }
    }

    /// `a` times `factor`, or times its conjugate for the inverse transform.
    pub fn times(&mut self, a: &str, factor: &str, direction: Direction) -> Value {
        match direction {
            _ if a == ZERO => a.into(),
            Direction::Forward => self.value(format!("times({a}, {factor})")),
            Direction::Inverse => self.value(format!("times_conjugate({a}, {factor})")),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Inverse,
}
