//! Fields with many layers, for histories. A pass sees the layer that a scalar selects.

use super::{Field, Pass, Plan, Scalar, Step};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stack {
    pub field: Field,
    pub layers: usize,
    /// Holds the number of the layer that passes see. All the stacks in one pass must share it.
    pub selector: Scalar,
}

impl Stack {
    pub fn selected(&self, step: &Step) -> usize {
        step.scalars[self.selector.0] as usize
    }
}

impl Plan {
    pub fn add_stack(&mut self, name: &str, layers: usize, selector: Scalar) -> Field {
        let field = self.add_field(name);
        self.stacks.push(Stack { field, layers, selector });
        field
    }

    pub fn stack(&self, field: Field) -> Option<Stack> {
        self.stacks.iter().copied().find(|stack| stack.field == field)
    }

    /// The number of layers that a field has in memory: 1 unless it is a stack, and 0 if this part of a grid lacks it.
    pub fn layers(&self, field: Field) -> usize {
        let is_absent = self.part.as_ref().is_some_and(|part| part.absent.contains(&field));
        if is_absent { 0 } else { self.stack(field).map_or(1, |stack| stack.layers) }
    }

    /// One of the stacks that a pass touches, if it touches any.
    pub fn stack_in(&self, pass: &Pass) -> Option<Stack> {
        self.stacks.iter().copied().find(|stack| pass.fields().contains(&stack.field))
    }

    /// The arrays of a checkpoint: the name, the field and the layer of each.
    pub fn state_arrays(&self) -> Vec<(String, Field, usize)> {
        let layers = |&field: &Field| {
            let name = &self.fields[field.0];
            let is_stack = self.stack(field).is_some();
            (0..self.layers(field))
                .map(move |layer| (if is_stack { format!("{name}[{layer}]") } else { name.clone() }, field, layer))
        };
        self.schema.state.iter().flat_map(layers).collect()
    }
}
