//! Evaluates the operators of a model's equations in the cells, at one state and time.
//!
//! An operator's operands are stored first. Its differences then ride in the pass that uses its result, unless that pass
//! would have too many fields. Spectral derivatives always take passes of their own.

mod divergence;

use super::{
    Setting, anisotropy, bind_all_to,
    faces::Reach,
    flux::{self, Walls},
};
use crate::{
    formula::{Expr, Var},
    grid::Derivatives,
    model::equations::{Equations, Operator},
    plan::{Action, Cells, Field, PassBuilder, Plan, View},
    text::distinct,
};

/// The most fields in a pass that reads neighbours. Metal binds 31 buffers.
const MOST_FIELDS: usize = 24;

/// An operator's result as a formula for a pass, with the neighbours that it reads.
#[derive(Clone)]
struct Local {
    formula: Expr,
    reach: Reach,
}

impl From<Field> for Local {
    fn from(field: Field) -> Self {
        Self { formula: field.into(), reach: Reach::default() }
    }
}

/// One evaluation of a model's operators. Each is worked out once, when a formula first needs it.
pub(super) struct Operators<'a> {
    setting: Setting<'a>,
    equations: Equations<'a>,
    time: Expr,
    /// Each of the model's fields, as a formula for a pass.
    fields: Vec<Expr>,
    /// For each field that is a sum of two arrays: those arrays, of which the second vanishes on the walls.
    summands: Vec<Option<[Field; 2]>>,
    /// The array of each operand that has been stored.
    stored: Vec<Option<Field>>,
    results: Vec<Option<Local>>,
    /// The passes so far, which must run before any formula that has been handed out.
    pub actions: Vec<Action>,
}

impl<'a> Operators<'a> {
    /// At the `fields`, which are formulas in the plan's arrays.
    pub fn new(setting: Setting<'a>, equations: Equations<'a>, fields: Vec<Expr>, time: &Expr) -> Self {
        Self {
            setting,
            time: time.clone(),
            summands: Vec::new(),
            stored: vec![None; equations.operands.len()],
            results: vec![None; equations.operators.len()],
            actions: Vec::new(),
            equations,
            fields,
        }
    }

    /// At the fields that output sees.
    pub fn present(plan: &Plan, setting: Setting<'a>, equations: Equations<'a>, time: &Expr) -> Self {
        let fields = match plan.observables.view {
            View::Field(first) => plan.observables.unknowns.iter().map(|field| field.of(&first.into())).collect(),
            _ => plan.observables.unknowns.clone(),
        };
        Self::new(setting, equations, fields, time)
    }

    /// Notes that fields are sums of two arrays, so that a Laplacian need not store the sum.
    pub fn with_summands(self, summands: Vec<Option<[Field; 2]>>) -> Self {
        Self { summands, ..self }
    }

    /// The model's formulas in the plan's arrays. Their operators stay as they are, for the methods below.
    pub fn bind(&self, plan: &mut Plan, formulas: &[Expr]) -> Vec<Expr> {
        bind_all_to(plan, formulas, &self.time, &self.fields)
    }

    /// The formulas with each operator's result in an array, so that any pass can evaluate them.
    pub fn pointwise(&mut self, plan: &mut Plan, formulas: &[Expr]) -> Vec<Expr> {
        for operator in self.prepare(plan, formulas) {
            let Local { formula, reach } = self.result(operator);
            if reach.fields().next().is_some() {
                let field = plan.shared_field(&format!("operator_{operator}"));
                let (pass, formulas) = reach.open(plan, &[plan.in_fluid(formula)], field);
                self.actions.push(plan.action(pass.map(&formulas[0]).store("operator", field)));
                self.results[operator] = Some(field.into());
            }
        }
        self.with_results(formulas)
    }

    /// The neighbours that one pass would read to evaluate the formulas and write these fields; `None` if it cannot.
    pub fn reach(&mut self, plan: &mut Plan, formulas: &[Expr], written: &[Field]) -> Option<Reach> {
        let operators = self.prepare(plan, formulas);
        let mut reach = Reach::default();
        let is_compatible = operators.into_iter().all(|operator| reach.merge(&self.result(operator).reach));
        let inputs = Expr::all_variables(formulas);
        let read = inputs.iter().filter_map(|var| if let Var::Field(field) = var { Some(Field(*field)) } else { None });
        let count = distinct(reach.fields().chain(read).chain(written.iter().copied())).len();
        (is_compatible && count <= MOST_FIELDS && !inputs.contains(&Var::Value)).then_some(reach)
    }

    /// The start of a pass that evaluates the formulas and may write these fields, and the formulas as it needs them.
    pub fn open(&mut self, plan: &mut Plan, formulas: &[Expr], written: &[Field]) -> (PassBuilder, Vec<Expr>) {
        let fallback = written.first().copied().unwrap_or(plan.schema.input);
        let reach = self.reach(plan, formulas, written);
        if let Some(reach) = reach.filter(|reach| !written.iter().any(|&field| reach.contains(field))) {
            return reach.open(plan, &self.with_results(formulas), fallback);
        }
        let formulas = self.pointwise(plan, formulas);
        match Expr::any_uses(&formulas, |var| var == Var::Value) {
            true => (plan.over_phi(), formulas),
            false => Reach::default().open(plan, &formulas, fallback),
        }
    }

    /// Adds the pass that makes these assigns.
    pub fn assign(&mut self, plan: &mut Plan, name: &str, assigns: &[(Field, Expr)]) {
        let (fields, formulas): (Vec<Field>, Vec<Expr>) = assigns.iter().cloned().unzip();
        if !fields.is_empty() {
            let (pass, formulas) = self.open(plan, &formulas, &fields);
            let assigns: Vec<(Field, Expr)> = fields.into_iter().zip(formulas).collect();
            self.actions.push(plan.action(pass.assign(name, &assigns)));
        }
    }

    /// The mean over the box of one of the model's formulas, which counts as 0 in a solid.
    pub fn mean(&mut self, plan: &mut Plan, name: &str, formula: &Expr) -> Expr {
        let density = self.bind(plan, std::slice::from_ref(formula)).remove(0);
        let (pass, density) = self.open(plan, &[plan.in_fluid(density)], &[]);
        plan.add_reduction(pass.reduce(name, &density[0])).mean_density
    }

    fn result(&self, operator: usize) -> Local {
        self.results[operator].clone().expect("it has been prepared")
    }

    fn with_results(&self, formulas: &[Expr]) -> Vec<Expr> {
        let result =
            |var: Var| if let Var::Operator(operator) = var { Some(self.result(operator).formula) } else { None };
        Expr::substitute_all(formulas, result)
    }

    /// Stores the operands of the formulas' operators, and works out their results. Returns those operators.
    fn prepare(&mut self, plan: &mut Plan, formulas: &[Expr]) -> Vec<usize> {
        let variables = Expr::all_variables(formulas).into_iter();
        let used: Vec<usize> =
            variables.filter_map(|var| if let Var::Operator(operator) = var { Some(operator) } else { None }).collect();
        let operands = distinct(used.iter().flat_map(|&operator| self.operands_of(plan, operator)));
        self.store(plan, &operands);
        self.store_fluxes(plan, &used);
        for &operator in &used {
            if self.results[operator].is_none() {
                self.results[operator] = Some(self.evaluate(plan, operator));
            }
        }
        used
    }

    /// The operands that must be stored for an operator.
    fn operands_of(&self, plan: &Plan, operator: usize) -> Vec<usize> {
        match self.equations.operators[operator] {
            _ if self.results[operator].is_some() => Vec::new(),
            Operator::Laplacian(operand) if self.summands_of(plan, operand).is_some() => Vec::new(),
            Operator::Value(operand)
            | Operator::Laplacian(operand)
            | Operator::AnisotropicForce(operand)
            | Operator::AnisotropicEnergy(operand) => vec![operand],
            Operator::GradientProduct(operands) => operands.into(),
            Operator::Divergence(ref fluxes) => fluxes.iter().flat_map(|flux| self.operands_of_flux(flux)).collect(),
        }
    }

    fn summands_of(&self, plan: &Plan, operand: usize) -> Option<[Field; 2]> {
        let is_wanted = plan.cells != Cells::Vertices && self.stored[operand].is_none();
        self.summands.get(operand).copied().flatten().filter(|_| is_wanted)
    }

    /// Makes sure that arrays hold these operands.
    fn store(&mut self, plan: &mut Plan, operands: &[usize]) {
        let formulas: Vec<Expr> =
            operands.iter().map(|&operand| self.equations.operands[operand].formula.clone()).collect();
        let formulas = self.bind(plan, &formulas);
        let missing = |stored: &[Option<Field>]| -> Vec<Expr> {
            operands.iter().zip(&formulas).filter(|pair| stored[*pair.0].is_none()).map(|pair| pair.1.clone()).collect()
        };
        if missing(&self.stored).is_empty() {
            return;
        }
        // Inner operators may store some of these operands themselves.
        self.prepare(plan, &missing(&self.stored));
        let mut assigns = Vec::new();
        for (&operand, formula) in operands.iter().zip(&formulas) {
            // A pass gives an array only one kind of ghost.
            let may_alias = operand < self.fields.len() || !self.setting.grid.has_fixed_walls();
            self.stored[operand] = Some(match (self.stored[operand], formula.var()) {
                (Some(field), _) => field,
                (_, Some(Var::Field(field))) if may_alias => Field(field),
                _ => {
                    let field = plan.shared_field(&self.equations.operands[operand].name);
                    assigns.push_mut((field, plan.in_fluid(formula.clone()))).0
                }
            });
        }
        self.assign(plan, "operands", &assigns);
    }

    /// The array of an operand that has been stored.
    fn array(&self, operand: usize) -> Field {
        self.stored[operand].expect("it has been stored")
    }

    /// An operand's values on the walls, for a pass.
    fn walls(&self, plan: &mut Plan, operand: usize) -> Walls {
        let walls = self.equations.operands[operand].walls.as_ref().expect("what is differenced has walls");
        walls
            .each_ref()
            .map(|values| values.each_ref().map(|value| self.bind(plan, std::slice::from_ref(value)).remove(0)))
    }

    fn evaluate(&mut self, plan: &mut Plan, operator: usize) -> Local {
        let setting = self.setting;
        let mut reach = Reach::default();
        let formula = match self.equations.operators[operator].clone() {
            Operator::Value(operand) => self.array(operand).into(),
            Operator::Laplacian(operand) => {
                let walls = self.walls(plan, operand);
                let zeros = flux::fixed_values(plan.sealed_walls());
                match self.summands_of(plan, operand) {
                    Some([one, other]) => reach.laplacian(plan, one, &walls) + reach.laplacian(plan, other, &zeros),
                    None => reach.laplacian(plan, self.array(operand), &walls),
                }
            }
            Operator::Divergence(fluxes) => return self.divergence(plan, operator, &fluxes),
            Operator::GradientProduct([one, other]) => {
                let walls = [one, other].map(|operand| self.walls(plan, operand));
                let operands = [(self.array(one), &walls[0]), (self.array(other), &walls[1])];
                if setting.grid.derivatives == Derivatives::FiniteDifference {
                    reach.gradient_product(plan, operands)
                } else {
                    assert_eq!(one, other, "with spectral derivatives, the constant `K` is a symbol");
                    let square = plan.shared_field(&format!("operator_{operator}"));
                    flux::square_gradient(plan, &mut self.actions, operands[0], square);
                    square.into()
                }
            }
            Operator::AnisotropicForce(phi) => anisotropy::mu(plan, setting, self.array(phi), &mut self.actions).into(),
            Operator::AnisotropicEnergy(phi) => {
                anisotropy::energy(plan, &mut reach, self.array(phi), setting.kappa(), setting.model.anisotropy)
            }
        };
        Local { formula, reach }
    }
}
