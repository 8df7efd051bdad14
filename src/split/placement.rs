//! Whether each pass runs on slabs or on pencils, and where each field is up to date.

use crate::{
    error::{Error, Result},
    formula::Var,
    plan::{Cells, Field, Pass, Plan, Step, View, Walk},
    text::distinct,
};

/// Where transposes are rare, a pencil is worked on in this many pieces, one after another, to save memory.
const ROUNDS: usize = 16;

/// The two decompositions that a transpose goes between: whole planes, and whole columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Slab,
    Pencil,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Slab { Self::Pencil } else { Self::Slab }
    }
}

/// The passes and the fields that each side has.
pub(crate) struct Placement {
    /// By side: the plan's numbers of the passes that run there, ascending.
    pub passes: [Vec<usize>; 2],
    /// By side: the fields that have memory there.
    pub fields: [Vec<Field>; 2],
    /// The pieces in which a pencil is worked on. With more than one, pencils keep nothing from pass to pass.
    pub rounds: usize,
}

/// The side that a pass must run on, unless it is pointwise.
fn needed_side(pass: &Pass) -> Option<Side> {
    match pass.walk {
        Walk::Lines { axis: 2 } => Some(Side::Pencil),
        _ if pass.is_pointwise() => None,
        _ => Some(Side::Slab),
    }
}

impl Placement {
    pub fn new(plan: &Plan) -> Result<Self> {
        Self::check(plan)?;
        let fields_of = |is_wanted: &dyn Fn(usize) -> bool| -> Vec<Field> {
            let fields =
                (0..plan.passes.len()).filter(|&pass| is_wanted(pass)).flat_map(|pass| plan.passes[pass].all_fields());
            distinct(fields.flat_map(|field| [field, plan.swapped(field, true)]))
        };
        let mut sides: Vec<Option<Side>> = plan.passes.iter().map(needed_side).collect();
        let shown = plan
            .observables
            .readouts
            .iter()
            .filter_map(|readout| if let View::Field(field) = readout.view { Some(field) } else { None });
        let given = plan
            .inputs()
            .into_iter()
            .chain(plan.schema.material)
            .chain(plan.schema.maps.iter().map(|map| map.1))
            .chain(plan.shells)
            .chain(shown);
        let given = given.flat_map(|field| [field, plan.swapped(field, true)]);
        let on_slabs: Vec<Field> =
            fields_of(&|pass| sides[pass] == Some(Side::Slab)).into_iter().chain(given).collect();

        // A pointwise pass follows any field that need not leave the pencils, such as a spectrum.
        loop {
            let mut resident = fields_of(&|pass| sides[pass] == Some(Side::Pencil));
            resident.retain(|field| !on_slabs.contains(field));
            let follows = |&pass: &usize| {
                sides[pass].is_none() && plan.passes[pass].fields().iter().any(|field| resident.contains(field))
            };
            let followers: Vec<usize> = (0..sides.len()).filter(follows).collect();
            if followers.is_empty() {
                break;
            }
            followers.into_iter().for_each(|pass| sides[pass] = Some(Side::Pencil));
        }
        let is_on = |side: Side, pass: usize| {
            sides[pass].unwrap_or(Side::Slab) == side && !matches!(plan.passes[pass].walk, Walk::Solve(_))
        };
        let passes = [Side::Slab, Side::Pencil]
            .map(|side| (0..sides.len()).filter(|&pass| is_on(side, pass)).collect::<Vec<_>>());
        let on_pencils = fields_of(&|pass| is_on(Side::Pencil, pass));
        let touched = fields_of(&|pass| is_on(Side::Slab, pass));
        let has_slab =
            |field: &Field| on_slabs.contains(field) || touched.contains(field) || !on_pencils.contains(field);
        let on_slabs: Vec<Field> = (0..plan.fields.len()).map(Field).filter(has_slab).collect();

        let depends_on_position = |pass: &Pass| {
            let varies_across_columns = |var: Var| {
                matches!(var, Var::Noise(_)) || matches!(var, Var::Table(table) if plan.tables[table].axis < 2)
            };
            pass.has_totals() || pass.inputs().any(varies_across_columns)
        };
        let takes_rounds = plan.is_layered
            && on_slabs.len() == plan.fields.len()
            && !passes[1].iter().any(|&pass| depends_on_position(&plan.passes[pass]));
        Ok(Self { passes, fields: [on_slabs, on_pencils], rounds: if takes_rounds { ROUNDS } else { 1 } })
    }

    /// Refuses a plan with cells or walks that cannot be split.
    fn check(plan: &Plan) -> Result<()> {
        let has = |is_it: fn(Walk) -> bool| plan.passes.iter().any(|pass| is_it(pass.walk));
        let what = match plan.cells {
            Cells::Vertices => "a mesh of triangles",
            Cells::Blocks(_) => "a refined grid",
            _ if has(|walk| matches!(walk, Walk::Cycle(_))) => {
                "multigrid, which solves for solids and the flow through them, thin films and some implicit schemes,"
            }
            _ if has(|walk| matches!(walk, Walk::Sweep(_) | Walk::Band { .. } | Walk::Activate)) => "Saul'yev's sweep",
            _ => return Ok(()),
        };
        Err(Error::Input(format!("{what} cannot be split over {} ranks; use one device and one process", plan.ranks)))
    }

    pub fn uses(&self, side: Side) -> bool {
        !self.passes[side as usize].is_empty()
    }

    pub fn holds(&self, side: Side, field: Field) -> bool {
        self.fields[side as usize].contains(&field)
    }

    /// The side that a pass runs on, and its number there. A solve has none.
    pub fn find(&self, pass: usize) -> Option<(Side, usize)> {
        [Side::Slab, Side::Pencil]
            .into_iter()
            .find_map(|side| Some((side, self.passes[side as usize].binary_search(&pass).ok()?)))
    }
}

/// One layer of a field.
pub(crate) type Array = (Field, usize);

/// Each of `fields`, with the layer of it that a pass sees in this step.
pub(super) fn arrays(plan: &Plan, fields: Vec<Field>, step: &Step) -> Vec<Array> {
    fields.into_iter().map(|field| (field, plan.stack(field).map_or(0, |stack| stack.selected(step)))).collect()
}

/// For each field and layer: whether it is up to date on each side. Every rank keeps the same account.
pub(super) struct Freshness(Vec<Vec<[bool; 2]>>);

impl Freshness {
    pub fn new(plan: &Plan, placement: &Placement) -> Self {
        let sides = |field: Field| {
            [placement.holds(Side::Slab, field), placement.holds(Side::Pencil, field) && placement.rounds == 1]
        };
        Self((0..plan.fields.len()).map(Field).map(|field| vec![sides(field); plan.layers(field)]).collect())
    }

    pub fn is_on(&self, side: Side, (field, layer): Array) -> bool {
        self.0[field.0][layer][side as usize]
    }

    /// Marks an array as up to date on a side, and tells whether the caller must transpose it to make that true.
    pub fn fetch(&mut self, side: Side, (field, layer): Array) -> bool {
        !std::mem::replace(&mut self.0[field.0][layer][side as usize], true)
    }

    pub fn note_write(&mut self, side: Side, (field, layer): Array) {
        self.0[field.0][layer] = [side == Side::Slab, side == Side::Pencil];
    }

    /// Notes the reads and writes of a pass on one side, and returns the arrays that must be fetched before it runs.
    pub fn note_pass(&mut self, plan: &Plan, pass: usize, side: Side, step: &Step) -> Vec<Array> {
        let pass = &plan.passes[pass];
        let mut missing = arrays(plan, pass.reads(), step);
        missing.retain(|&array| self.fetch(side, array));
        for array in arrays(plan, pass.writes(), step) {
            self.note_write(side, array);
        }
        missing
    }

    pub fn swap(&mut self, plan: &Plan) {
        plan.swaps.iter().for_each(|[one, other]| self.0.swap(one.0, other.0));
    }
}
