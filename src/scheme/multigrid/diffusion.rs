//! One V-cycle that stands in for the inverse of `reaction - div(conductance grad)`.

use crate::{
    formula::{Expr, Function::Max, Var},
    grid::Boundary,
    plan::{Action, Cycle, Faces, Field, Pass, Plan, Walk},
    scheme::faces::{self, Reach},
};

/// No conductance counts as less than this share of the typical one, so that every cell takes part.
const LEAST_CONDUCTANCE: f64 = 1e-10;
/// The cycle solves `(1 / tau + operator) z = r`, since the operator may be singular. This is `tau`, over the square of the
/// cells along the longest axis.
const TAU: f64 = 4.0;

/// The operator. Its coefficients are formulas for a pass, and the typical conductance is 1.
pub(in crate::scheme) struct Diffusion {
    pub conductance: Expr,
    pub reaction: Expr,
    pub walls: [Boundary; 3],
    /// Whether a solid holds the unknown at 0, so that its faces drain it.
    pub is_held: bool,
    pub faces: Faces,
}

pub(in crate::scheme) struct DiffusionCycle {
    /// Stores the coefficients.
    pub set_up: Vec<Action>,
    /// The first sets the unknown to 0, and the second improves it.
    pub clear: Action,
    pub cycle: Action,
    /// A cheaper cycle, which leaves out the shortest waves.
    pub coarse_cycle: Pass,
    /// The array of a conductance that varies.
    pub conductance: Option<Field>,
}

impl Diffusion {
    /// The cycle that takes the right side in `from` to the unknown in `to`.
    pub fn cycle(&self, plan: &mut Plan, [from, to]: [Field; 2]) -> DiffusionCycle {
        let Self { walls, is_held, faces, .. } = *self;
        let varies = self.conductance.number().is_none();
        let conductance = self.conductance.with(Max, LEAST_CONDUCTANCE);
        let mut reach = Reach::default();
        let drained = faces::all(plan)
            .filter(|_| is_held)
            .map(|face| reach.by_openness(plan, face, [0.0.into(), 2.0 * faces::weight(plan, face.0)]));
        let drained: Expr = drained.sum();
        let damping =
            drained + if self.reaction.is_zero() { 0.0.into() } else { (&self.reaction / &conductance).with(Max, 0.0) };

        let mut assigns = Vec::new();
        let mut array = |plan: &mut Plan, name: &str, formula: Expr| {
            assigns.push_mut((plan.shared_field(name), plan.in_fluid(formula))).0
        };
        let fluid = if varies { Some(array(plan, "cycle_conductance", conductance)) } else { plan.fluid };
        let damping = if damping.is_zero() { damping } else { array(plan, "cycle_damping", damping).into() };
        let mut set_up = Vec::new();
        if !assigns.is_empty() {
            let (fields, formulas): (Vec<Field>, Vec<Expr>) = assigns.into_iter().unzip();
            let (pass, formulas) = reach.open(plan, &formulas, from);
            set_up.push(
                plan.action(pass.assign("cycle_coefficients", &fields.into_iter().zip(formulas).collect::<Vec<_>>())),
            );
        }

        // The cycle divides each cell's equation by its conductance.
        let tau = Expr::from(TAU * plan.longest_side().powi(2));
        let target = fluid.filter(|_| varies).map_or(&tau * from, |own| Expr::from(own).select(&tau * from / own, 0.0));
        let cycle = Cycle {
            walls,
            smooths_finest: true,
            mu: None,
            fluid,
            faces: if varies { faces } else { Faces::Masked },
            kappa: 1.0,
            transport: None,
        };
        let [cycle, coarse_cycle] = [cycle, Cycle { smooths_finest: false, ..cycle }].map(|cycle| {
            Pass::walking(Walk::Cycle(cycle), to)
                .terms(&[&damping * Var::Value, damping.clone(), target.clone(), tau.clone()])
                .terms(&[0.0.into(), 0.0.into(), tau.clone()])
                .store("cycle", to)
        });
        DiffusionCycle {
            set_up,
            clear: plan.action(plan.over(from).map(&0.0.into()).store("clear", to)),
            cycle: plan.action(cycle),
            coarse_cycle,
            conductance: fluid.filter(|_| varies),
        }
    }
}
