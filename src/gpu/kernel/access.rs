//! Loads and stores of a pair of lines.

use super::{
    code::{Code, Value},
    module::Module,
    position::Position,
    resource::{Resource, Slab},
};
use crate::{gpu::layout::Layout, plan::Field};

/// A field, or the window, as a pass along an axis reaches it.
pub(super) struct Access {
    name: String,
    /// The field, or `None` for the window.
    field: Option<Field>,
    axis: usize,
    layout: Layout,
    /// Whether, along rows, two neighbouring numbers are loaded or stored at once.
    by_twos: bool,
    /// Whether the field is stored in f16. Along rows it is then stored by twos, and loaded singly.
    is_half: bool,
}

impl Access {
    pub fn new(name: String, field: Option<Field>, axis: usize, layout: &Layout, by_twos: bool, is_half: bool) -> Self {
        Self { name, field, axis, layout: *layout, by_twos, is_half }
    }

    /// Whether an element of the binding holds two numbers.
    fn has_twos(&self) -> bool {
        self.axis > 0 || self.by_twos || self.is_half
    }

    /// The type of an element that holds two numbers, and the functions that pack and unpack it.
    fn twos(&self) -> [&'static str; 3] {
        if self.is_half { ["u32", "pack_halves", "unpack_halves"] } else { ["Stored", "pack", "unpack"] }
    }

    fn crosses_slabs(&self) -> bool {
        self.axis == 2 && self.layout.slab_count() > 1
    }

    pub fn bind(&self, module: &mut Module, writable: bool) {
        let element = if self.has_twos() { self.twos()[0] } else { "real" };
        match self.field {
            None => module.bind(&self.name, element, Resource::Window, writable),
            Some(field) if self.crosses_slabs() => (0..self.layout.slab_count()).for_each(|slab| {
                module.bind(
                    &format!("{}_{slab}", self.name),
                    element,
                    Resource::Slab(field, Slab::Number(slab)),
                    writable,
                );
            }),
            Some(field) => module.bind(&self.name, element, Resource::Slab(field, Slab::Current), writable),
        }
    }

    /// Where the two lines start, in elements of the binding.
    fn starts(&self, code: &mut Code) -> Value {
        let offsets = if self.field.is_some() { "pair.offsets" } else { "(pair.offsets - launch.window_start)" };
        code.per_pair(if self.has_twos() { format!("{offsets} / 2") } else { offsets.into() })
    }

    /// WGSL that applies `statement` to the element that holds a cell of two columns. It branches only between the
    /// slabs that this register can lie in, which is mostly one.
    fn on_columns(&self, starts: &str, cell: &Position, statement: impl Fn(&str) -> String) -> String {
        let stride = self.layout.pitches.stride(self.axis) / 2;
        let index = &cell.index;
        if !self.crosses_slabs() {
            return statement(&format!("{}[{starts}.x + {index} * {stride}]", self.name));
        }
        let planes = self.layout.planes_per_slab;
        let in_slab = |slab: usize| {
            statement(&format!("{}_{slab}[{starts}.x + ({index} - {}) * {stride}]", self.name, slab * planes))
        };
        let [first, last] = cell.range.map(|plane| plane / planes);
        let branches: String = (first..last)
            .map(|slab| format!("if {index} < {} {{ {} }} else ", (slab + 1) * planes, in_slab(slab)))
            .collect();
        if first == last { in_slab(last) } else { format!("{branches}{{ {} }}", in_slab(last)) }
    }

    pub fn load(&self, code: &mut Code, cells: &[Position]) -> Vec<Value> {
        let name = &self.name;
        let starts = self.starts(code);
        let [element, _, unpack] = self.twos();
        if self.axis > 0 {
            let load = |cell: &Position| {
                let stored = code.fresh_name();
                let fetch = self.on_columns(&starts, cell, |element| format!("{stored} = {element};"));
                code.line(if fetch.starts_with("if") {
                    format!("var {stored}: {element}; {fetch}")
                } else {
                    format!("let {fetch}")
                });
                code.value(format!("from_columns({unpack}({stored}), pair)"))
            };
            cells.iter().map(load).collect()
        } else if self.is_half {
            let load = |Position { index, .. }: &Position| {
                let [a, b] = ["x", "y"].map(|line| format!("half_at({name}[{starts}.{line} + {index} / 2], {index})"));
                code.value(format!("complex({a}, {b})"))
            };
            cells.iter().map(load).collect()
        } else if self.by_twos {
            let load = |cell: &Position| {
                let [a, b] =
                    ["x", "y"].map(|line| code.value(format!("unpack({name}[{starts}.{line} + {} / 2])", cell.index)));
                ["x", "y"].map(|part| code.value(format!("complex({a}.{part}, {b}.{part})")))
            };
            cells.iter().step_by(2).flat_map(load).collect()
        } else {
            let load = |Position { index, .. }: &Position| {
                code.value(format!("complex({name}[{starts}.x + {index}], {name}[{starts}.y + {index}])"))
            };
            cells.iter().map(load).collect()
        }
    }

    pub fn store(&self, code: &mut Code, cells: &[Position], values: &[Value]) {
        let name = &self.name;
        let starts = self.starts(code);
        let [_, pack, _] = self.twos();
        let lines = if self.axis > 0 {
            &[("x", "pair.is_live")][..]
        } else {
            &[("x", "pair.is_live"), ("y", "pair.is_live && pair.has_b")]
        };
        for (line, condition) in lines {
            code.line(format!("if {condition} {{"));
            for (register, (cell, value)) in cells.iter().zip(values).enumerate() {
                let statement = match self.has_twos() {
                    _ if self.axis > 0 => {
                        self.on_columns(&starts, cell, |element| format!("{element} = {pack}({value});"))
                    }
                    true if register % 2 == 1 => continue,
                    true => format!(
                        "{name}[{starts}.{line} + {} / 2] = {pack}(complex({value}.{line}, {}.{line}));",
                        cell.index,
                        values[register + 1]
                    ),
                    false => format!("{name}[{starts}.{line} + {}] = {value}.{line};", cell.index),
                };
                code.guarded(cell.guard.as_deref(), statement);
            }
            code.line("}".into());
        }
    }
}
