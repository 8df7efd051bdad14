//! Equations that are not the gradient flow of one field. Each brings its keys, its fields and its schemes,
//! and is one entry of [`FAMILIES`].

mod dendrite;
mod ginzburg_landau;
mod mixture;
mod multiphase;
mod scft;
mod system;
mod thin_film;

use crate::{
    error::{Error, Result},
    formula::{Expr, Var},
    grid::{Derivatives, Grid},
    key::{Key, NUMBER, key},
    model::{EQUATIONS, Equation, Model},
    plan::{Column, Field, Plan},
    scheme::{SCHEMES, Scheme, Setting},
};

pub(crate) static FAMILIES: [&Family; 7] = [
    &multiphase::ALLEN_CAHN,
    &multiphase::CAHN_HILLIARD,
    &ginzburg_landau::FAMILY,
    &system::FAMILY,
    &dendrite::FAMILY,
    &thin_film::FAMILY,
    &scft::FAMILY,
];

const COMPONENTS: Key = key("components", NUMBER, "", "`N`, the number of fields; up to 24.");

pub(crate) struct Family {
    pub equation: Equation,
    /// Under `[model]`.
    pub keys: &'static [Key],
    /// The first is the default.
    pub derivatives: &'static [Derivatives],
    pub schemes: &'static [Scheme],
    /// Whether its plans work under `grid.refine`.
    pub refines: bool,
    /// Fills in a model that has no potential and the one field `phi`.
    pub read: fn(&mut dyn Keys, &Grid, Model) -> Result<Model>,
    /// What is wrong with a field's start, if it spans these values.
    pub refuse_start: fn([f64; 2]) -> Option<&'static str>,
    /// Where the cells lie along x, if not evenly.
    pub placement: fn(&Model) -> Option<Expr>,
    /// The key and the time from which its plans keep a past that a new stage would lose.
    pub remembers: fn(&Model) -> Option<(&'static str, f64)>,
    /// The text of `similarity_profile.csv`, or why it could not be had.
    pub similarity_csv: fn(&Model, &Grid) -> Option<Result<String, &'static str>>,
}

impl Family {
    /// To fill in what a family does not set.
    const PLAIN: Self = Self {
        equation: Equation::PLAIN,
        keys: &[],
        derivatives: &[Derivatives::Spectral, Derivatives::FiniteDifference],
        schemes: &[],
        refines: false,
        read: |_, _, model| Ok(model),
        refuse_start: |_| None,
        placement: |_| None,
        remembers: |_| None,
        similarity_csv: |_, _| None,
    };
}

/// A table of the config. A key without a `default` is required.
pub(crate) trait Keys {
    fn has(&self, key: &str) -> bool;
    fn number(&mut self, key: &str, default: Option<&str>, bound: Bound) -> Result<f64>;
    /// A list, or a single one.
    fn numbers(&mut self, key: &str, bound: Bound) -> Result<Vec<f64>>;
    fn flag(&mut self, key: &str, default: Option<&str>) -> Result<bool>;
    /// The first is the default.
    fn choice(&mut self, key: &str, choices: &[&'static str]) -> Result<usize>;
    fn formula(&mut self, key: &str, variables: &[(String, Expr)]) -> Result<Expr>;
    fn field_name(&mut self, key: &str, taken: &[String]) -> Result<String>;
    /// Reads each of a list of tables, whose keys are `known`.
    fn tables(&mut self, key: &str, known: &[&str], each: &mut dyn FnMut(&mut dyn Keys) -> Result<()>) -> Result<()>;
    /// An error that points at a key.
    fn refuse(&self, key: &str, message: &str) -> Error;
}

#[derive(Clone, Copy)]
pub(crate) enum Bound {
    Any,
    Positive,
    NonNegative,
    /// Without the ends.
    Between(f64, f64),
    Whole(u64, u64),
}

/// Those of one field, and then the families'.
pub(crate) fn equations() -> impl Iterator<Item = &'static Equation> {
    EQUATIONS.iter().chain(FAMILIES.iter().map(|family| &family.equation))
}

pub(crate) fn family(equation: &Equation) -> Option<&'static Family> {
    FAMILIES.iter().copied().find(|family| family.equation.name == equation.name)
}

pub(crate) fn schemes(model: &Model) -> &'static [Scheme] {
    family(model.equation).map_or(&SCHEMES, |family| family.schemes)
}

/// A plan whose first fields, of these names, hold the model's unknowns in the cells, and are its state.
fn new_plan(setting: Setting, names: &[impl AsRef<str>]) -> Plan {
    let mut plan = Plan::new(setting.grid, setting.precision, names[0].as_ref());
    plan.others = names[1..].iter().map(|name| plan.add_field(name.as_ref())).collect();
    plan.state = (0..names.len()).map(Field).collect();
    plan
}

/// Sets the diagnostics, given the mean energy density, and adds the columns of the fields after the first.
/// `weight` is a cell's volume over the mean one.
fn add_diagnostics(plan: &mut Plan, model: &Model, energy: Expr, weight: &Expr) {
    let mut columns = Vec::new();
    for (field, unknown) in model.unknowns.iter().enumerate() {
        let totals = plan.add_reduction(plan.over(Field(field)).reduce("totals", &(weight * Var::Value)));
        let totals = [("mean", totals.mean_density), ("min", totals.min), ("max", totals.max)];
        if field == 0 {
            plan.diagnostics = [energy.clone()].into_iter().chain(totals.map(|total| total.1)).collect();
        } else {
            columns.extend(totals.map(|(kind, total)| Column::new(&format!("{kind}_{}", unknown.name), total)));
        }
    }
    plan.columns.splice(0..0, columns);
}

/// A cell's distance from the low wall along x, in cells.
fn cell(plan: &mut Plan) -> Expr {
    plan.add_table("cell", 0, (0..plan.axes[0].cells).map(|cell| cell as f64 + 0.5).collect(), Var::Value.into())
}

/// Along the rows: the least and the greatest position at which `field` falls through `level`, and whether it does.
fn crossings(plan: &mut Plan, field: Field, level: &Expr) -> ([Expr; 2], Expr) {
    use crate::formula::Function::{Less, LessOrEqual};
    let (value, next, axis) = (Expr::from(Var::Value), field.beside(0, 1), plan.axes[0]);
    let falls = level.with(Less, &value) * next.with(LessOrEqual, level);
    let cell = cell(plan);
    let (place, cells) = (cell + plan.width() * (&value - level) / (&value - next), axis.cells as f64 + 1.0);
    let [from_end, from_start] = [cells - &place, place].map(|distance| {
        let pass = plan.over(field).reaching(field, plan.walls());
        plan.add_reduction(pass.reduce_both("crossing", &falls.select(distance, 0.0), &falls))
    });
    ([cells - from_end.max, from_start.max].map(|cells| axis.origin + axis.spacing() * cells), from_start.mean_density)
}
