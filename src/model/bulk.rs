//! The bulk energy as schemes use it: less its common tangent, and continued where it would be singular.

use super::{Model, Phases, Potential, spread};
use crate::formula::{Expr, Function, Var};

/// A start may lie this far past the end of the potential's domain, over the gap between wells. Frames do.
const TOLERATED_OVERSHOOT: f64 = 0.02;

/// What follows from the potential and the scale of the start.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bulk {
    pub phases: Phases,
    /// The two wells that defaults refer to.
    pub wells: Option<[f64; 2]>,
    /// The values that the field is expected to take.
    pub reach: [f64; 2],
    /// `slope phi + offset` is taken out of `A f`. That changes no motion, and spares f32 its digits.
    pub slope: f64,
    pub offset: f64,
    /// Below the first and above the second, `A f` goes on as its Taylor parabola.
    pub continued_past: [Option<f64>; 2],
}

impl Default for Bulk {
    fn default() -> Self {
        Self {
            phases: Phases::default(),
            wells: None,
            reach: [-1.0, 1.0],
            slope: 0.0,
            offset: 0.0,
            continued_past: [None; 2],
        }
    }
}

impl Model {
    /// Works out [`Self::bulk`] and the largest mobility, for the starts' ranges as far as they are known.
    pub fn settle(&mut self) {
        let start = self.unknowns[0].start_range;
        let is_typed = self.has_typed_potential();
        // The built-in potentials have their own scale.
        let around = start.filter(|_| is_typed).unwrap_or([0.0, 1.0]);
        let phases = self.potential.phases(self.equation.conserved, around);
        let (wells, span) = (phases.pair_at(around[0].midpoint(around[1])), phases.span_for(around));
        let reach = match (span, start) {
            (Some(span), Some(start)) if is_typed => enclose(span, start),
            (Some(span), _) => span,
            (None, _) => self.reach_without_wells(&phases),
        };
        self.bulk = Bulk { phases, wells, reach, ..Bulk::default() };
        if is_typed {
            [self.bulk.slope, self.bulk.offset] = self.tangent();
        }
        if self.own.is_none() {
            self.bulk.continued_past = [0, 1].map(|side| self.continuation(side));
        }
        if let Some(mobility) = self.varying_mobility() {
            let values = mobility.at_each(&spread(reach[0], reach[1], 1000));
            self.mobility =
                values.into_iter().fold(0.0, |most, value| if value > most || value.is_nan() { value } else { most });
        }
    }

    /// Whether the user wrote it, in units that may be any.
    pub fn has_typed_potential(&self) -> bool {
        self.own.is_none() && matches!(self.potential, Potential::Formula(_))
    }

    /// Whether the two differ in nothing but what [`Self::settle`] takes from their starts.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let as_given = |model: &Self| {
            let mut model = Self { bulk: Bulk::default(), ..model.clone() };
            model.unknowns.iter_mut().for_each(|unknown| unknown.start_range = None);
            Self { mobility: if model.mobility_formula.is_some() { 0.0 } else { model.mobility }, ..model }
        };
        as_given(self) == as_given(other)
    }

    fn reach_without_wells(&self, phases: &Phases) -> [f64; 2] {
        let is_driven = self.source.is_some() || self.fourier_term.is_some() || self.temperature > 0.0;
        let start = self.unknowns[0].start_range.filter(|start| start[0] != 0.0 || start[1] != 0.0);
        let mut reach = start.unwrap_or([-1.0, 1.0]);
        reach = phases.lone_well.map_or(reach, |well| enclose(reach, [well; 2]));
        if is_driven && phases.edges == [None; 2] {
            reach = enclose(reach, [-1.0, 1.0]);
        }
        let [low, high] = phases.edges;
        reach.map(|end| end.clamp(low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX)))
    }

    /// Its slope and offset. Only a conserved field is blind to the slope.
    fn tangent(&self) -> [f64; 2] {
        let (energy, Bulk { wells, reach, .. }) = (self.scale * self.potential.energy(), &self.bulk);
        let middle = reach[0].midpoint(reach[1]);
        let (slope, touched) = match (*wells, self.equation.conserved) {
            (Some([low, high]), true) => ((energy.at(high) - energy.at(low)) / (high - low), low),
            (None, true) => (energy.derivative(Var::Value).at(middle), middle),
            (_, false) => {
                let wells = self.bulk.phases.wells().into_iter().filter(|well| (reach[0]..=reach[1]).contains(well));
                (0.0, wells.min_by(|one, other| energy.at(*one).total_cmp(&energy.at(*other))).unwrap_or(middle))
            }
        };
        let tangent = [slope, energy.at(touched) - slope * touched];
        // What is zero to rounding stays out of the kernels.
        let size = 1e-13 * (energy.at(middle) - slope * middle - tangent[1]).abs();
        let is_negligible = reach.iter().all(|phi| (slope * phi + tangent[1]).abs() <= size);
        if is_negligible || !tangent[1].is_finite() { [0.0; 2] } else { tangent }
    }

    /// Where the parabola takes over on one side, if the potential ends there.
    fn continuation(&self, side: usize) -> Option<f64> {
        let ([low, high], edge) = (self.bulk.wells?, self.bulk.phases.edges[side]?);
        let limit = edge + [1.0, -1.0][side] * self.regularization * (high - low);
        let curvature = self.potential.energy().derivative(Var::Value).derivative(Var::Value).at(limit);
        (self.regularization > 0.0 && curvature > 0.0 && curvature.is_finite()).then_some(limit)
    }

    /// `A f(phi)`, less the tangent.
    pub fn bulk_energy(&self) -> Expr {
        let whole = self.scale * self.potential.energy();
        let Bulk { slope, offset, .. } = self.bulk;
        self.continued(&if [slope, offset] == [0.0; 2] { whole } else { whole.split_affine().less(slope, offset) }, 2)
    }

    /// `A f'(phi)`, less the tangent's slope.
    pub fn force(&self) -> Expr {
        let whole = self.scale * self.potential.energy().derivative(Var::Value);
        self.continued(&if self.bulk.slope == 0.0 { whole } else { whole.split_affine().less(0.0, self.bulk.slope) }, 1)
    }

    /// `M(phi)`, if it varies.
    pub fn varying_mobility(&self) -> Option<Expr> {
        // A degenerate mobility turns negative where phi overshoots a well, which would run diffusion backwards.
        self.mobility_formula.as_ref().map(|formula| self.continued(formula, 0).with(Function::Max, 0.0))
    }

    /// `M(phi) / mobility - 1`, if the mobility varies.
    pub fn mobility_excess(&self) -> Option<Expr> {
        self.varying_mobility().map(|mobility| mobility / self.mobility - 1.0)
    }

    /// A formula in phi that goes on as its Taylor polynomial of this `degree`, past [`Bulk::continued_past`].
    fn continued(&self, formula: &Expr, degree: usize) -> Expr {
        let phi = Expr::from(Var::Value);
        let is_past = |side: usize, limit: f64| match side {
            0 => phi.with(Function::Less, limit),
            _ => Expr::from(limit).with(Function::Less, &phi),
        };
        let limits = || (0..2).filter_map(|side| Some((side, self.bulk.continued_past[side]?)));
        // The formula itself is never evaluated where it may be undefined, even to be passed over.
        let inside = limits().fold(phi.clone(), |inside, (side, limit)| is_past(side, limit).select(limit, inside));
        limits().fold(formula.of(&inside), |whole, (side, limit)| {
            let derivatives = std::iter::successors(Some(formula.clone()), |last| Some(last.derivative(Var::Value)));
            let terms = derivatives.zip([1.0, 1.0, 2.0]).take(degree + 1).enumerate();
            let taylor =
                terms.map(|(power, (term, factorial))| term.at(limit) / factorial * (&phi - limit).pow(power as f64));
            is_past(side, limit).select(taylor.sum::<Expr>(), whole)
        })
    }

    /// Whether a start may take this value, as far as the potential's domain goes.
    pub fn admits(&self, phi: f64) -> bool {
        let slack = self.bulk.wells.map_or(0.0, |[low, high]| TOLERATED_OVERSHOOT * (high - low));
        let is_continued =
            |side: usize| self.bulk.phases.edges[side].filter(|_| self.bulk.continued_past[side].is_some());
        is_continued(0).is_none_or(|edge| phi >= edge - slack) && is_continued(1).is_none_or(|edge| phi <= edge + slack)
    }

    /// Half the gap between the wells of a typed potential, and else 1. Defaults in phi's units scale with it.
    pub fn unit(&self) -> f64 {
        self.bulk.wells.filter(|_| self.has_typed_potential()).map_or(1.0, |[low, high]| 0.5 * (high - low))
    }
}

/// The least range that holds both.
pub(crate) fn enclose(one: [f64; 2], other: [f64; 2]) -> [f64; 2] {
    [one[0].min(other[0]), one[1].max(other[1])]
}
