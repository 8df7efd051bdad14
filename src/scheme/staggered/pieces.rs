//! Sums over each piece into which a solid divides a body or a fluid.

use super::{lattice::HERE, operator::Material, passes::Passes};
use crate::{
    error::Result,
    formula::{Expr, Var},
    matrix::{self, Matrix},
    model::spread,
    plan::{Action, Field, Machine, Step},
    scheme::cavities::Cavities,
};
use std::sync::Arc;

/// The means of some formulas. The device takes them if all is of one piece, and else the host.
pub(super) struct PieceMeans {
    of_whole: Vec<Expr>,
    /// The actions that store each formula in the array `work`.
    stores: Vec<Vec<Action>>,
    work: Field,
    cavities: Option<Arc<Cavities>>,
}

impl PieceMeans {
    pub fn new(passes: &mut Passes, material: &Material, cavities: &Arc<Cavities>, formulas: &[Expr]) -> Self {
        let lattice = &material.lattice;
        let work = material.stress(0);
        let formulas: Vec<Expr> = formulas.iter().map(|formula| lattice.unless_solid(HERE, formula.clone())).collect();
        let store = |formula: &Expr| passes.apart(|passes| passes.assign("piece", &[(work, formula.clone())])).0;
        let stores = formulas.iter().filter(|_| lattice.fluid.is_some()).map(store).collect();
        Self {
            of_whole: passes.means("piece", &formulas),
            stores,
            work,
            cavities: lattice.fluid.map(|_| Arc::clone(cavities)),
        }
    }

    /// The cavities, if there are several.
    pub fn divided(&self, machine: &mut Machine) -> Result<Option<&Cavities>> {
        let Some(cavities) = self.cavities.as_deref() else { return Ok(None) };
        Ok((cavities.count(machine)? > 1).then_some(cavities))
    }

    /// A row for each piece. Rows have scales of their own, so only the ratios within one have meaning.
    pub fn take(&self, machine: &mut Machine, step: Step) -> Result<Matrix> {
        let Some(cavities) = self.divided(machine)? else { return Ok(vec![machine.evaluate(&self.of_whole, step)?]) };
        let of_formula = |store: &Vec<Action>| {
            machine.perform(store, step)?;
            Ok(cavities.means(machine, self.work)?.into_iter().map(|mean| mean[0]).collect())
        };
        Ok(matrix::transposed(&self.stores.iter().map(of_formula).collect::<Result<_>>()?))
    }
}

/// The share by which the sums of two loads on walls may differ, although their integrals agree.
pub(super) fn sampling_error(material: &Material) -> f64 {
    let fewest = material.lattice.axes.iter().map(|axis| axis.cells).filter(|&cells| cells > 1).min().unwrap_or(1);
    (0.01 + 1.0 / (fewest * fewest) as f64).min(0.1)
}

/// The times at which the walls are checked before a run. They are uneven, so as to miss the zeros of a periodic load.
pub(super) fn times_to_check(passes: &Passes, material: &Material) -> Vec<f64> {
    let end = passes.operators.setting.model.scope.end;
    match material.lattice.supports.formulas().any(|formula| formula.uses(Var::is_time)) {
        true => spread(0.0, 1.0, 8).into_iter().map(|share| end * share.sqrt()).collect(),
        false => vec![0.0],
    }
}
