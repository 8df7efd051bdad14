//! The bulk energy as schemes use it: less its common tangent, and continued where it would be singular.

use super::{Kind, Law, Model, Phases, Sample};
use crate::formula::{Expr, Function, Var};

/// A start may lie this far past the end of the potential's domain, as a share of the gap between the wells. Saved
/// frames overshoot a little, and may serve as starts.
const TOLERATED_OVERSHOOT: f64 = 0.02;

/// What follows from the potential and the scale of the start.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bulk {
    pub phases: Phases,
    /// The two wells that defaults refer to.
    pub wells: Option<[f64; 2]>,
    /// The values that the field is expected to take.
    pub expected_range: [f64; 2],
    /// The tangent that is taken out of `f`: a slope for each field, and an offset. That changes no motion, and saves
    /// digits in f32.
    pub slopes: Vec<f64>,
    pub offset: f64,
    /// Below the first and above the second, `A f` goes on as its Taylor parabola.
    pub continued_past: [Option<f64>; 2],
}

impl Default for Bulk {
    fn default() -> Self {
        Self {
            phases: Phases::default(),
            wells: None,
            expected_range: [-1.0, 1.0],
            slopes: vec![0.0],
            offset: 0.0,
            continued_past: [None; 2],
        }
    }
}

impl Model {
    /// Works out [`Self::bulk`]. Where the potential depends on the place, it takes the pair of wells that lie furthest
    /// apart.
    pub(super) fn settle_bulk(&mut self) {
        let gap = |model: &Self| model.bulk.wells.map_or(0.0, |[low, high]| high - low);
        let mut frozen = self.frozen_until(0.0);
        let is_cooled = self.energy().uses(Var::is_time);
        frozen.iter_mut().for_each(|model| model.settle_uniform_bulk(is_cooled));
        let expected_range =
            frozen.iter().map(|model| model.bulk.expected_range).reduce(enclose).expect("there is a frozen model");
        let widest =
            frozen.into_iter().max_by(|one, other| gap(one).total_cmp(&gap(other))).expect("there is a frozen model");
        self.bulk = Bulk { expected_range, ..widest.bulk };
        self.bulk.slopes.resize(self.unknowns.len(), 0.0);
    }

    /// Works out the bulk of a uniform potential. One that `is_cooled`, and so changes in time, may have no wells yet.
    fn settle_uniform_bulk(&mut self, is_cooled: bool) {
        let start = self.unknowns[0].start_range;
        let is_typed = self.has_typed_potential();
        // The built-in potentials have their own scale.
        let around = start.filter(|_| is_typed).unwrap_or([0.0, 1.0]);
        let phases = self.potential.phases(self.is_conserved(), around);
        let wells = phases.pair_at(around[0].midpoint(around[1]));
        let span = phases.span_for(around);
        let expected_range = match (span, start) {
            (Some(span), Some(start)) if is_typed => enclose(span, start),
            (Some(span), _) => span,
            (None, _) => self.range_without_wells(&phases),
        };
        self.bulk = Bulk { phases, wells, expected_range, ..Bulk::default() };
        if is_typed {
            [self.bulk.slopes[0], self.bulk.offset] = self.tangent();
        }
        if self.equation.kind == Kind::Phi {
            let domain = self.bulk.phases.edges[0].zip(self.bulk.phases.edges[1]).filter(|_| is_cooled).map(Into::into);
            self.bulk.continued_past = [0, 1].map(|side| self.continuation(side, domain.or(wells)?));
        }
    }

    /// For several fields: the mean slopes among the states, and the offset that puts the lowest state at 0.
    pub(super) fn settle_tangent_plane(&mut self, states: &[Sample]) {
        let slope = |field: usize| {
            let slopes = Sample::finite_values(states, &self.energy().derivative(Var::unknown(field)));
            let mean = slopes.iter().sum::<f64>() / slopes.len() as f64;
            let largest = slopes.iter().fold(0.0, |most, slope| slope.abs().max(most));
            // A linear term does not move a conserved field. It is only worth removing if it outweighs the slopes'
            // variation.
            if self.unknowns[field].is_conserved && mean.abs() > 0.5 * largest { mean } else { 0.0 }
        };
        self.bulk.slopes = (0..self.unknowns.len()).map(slope).collect();
        self.bulk.offset =
            Sample::finite_values(states, &self.bulk_energy()).into_iter().reduce(f64::min).unwrap_or(0.0);
    }

    /// The values that the field is expected to take, if the potential has no pair of wells.
    fn range_without_wells(&self, phases: &Phases) -> [f64; 2] {
        let is_driven = self.has_source() || self.has_fourier_term() || self.temperature > 0.0;
        let start = self.unknowns[0].start_range.filter(|start| start[0] != 0.0 || start[1] != 0.0);
        let mut expected_range = start.unwrap_or([-1.0, 1.0]);
        expected_range = phases.lone_well.map_or(expected_range, |well| enclose(expected_range, [well; 2]));
        // A plain rate has no energy to tell that its unit is about 1.
        if is_driven && phases.edges == [None; 2] && self.unknowns[0].law == Law::Descent {
            expected_range = enclose(expected_range, [-1.0, 1.0]);
        }
        let [low, high] = phases.edges;
        expected_range.map(|end| end.clamp(low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX)))
    }

    /// The slope and the offset of the common tangent. The slope is 0 unless the field is conserved, since it would
    /// move the field.
    fn tangent(&self) -> [f64; 2] {
        let energy = &self.energy();
        let Bulk { wells, expected_range, .. } = &self.bulk;
        let middle = expected_range[0].midpoint(expected_range[1]);
        let (slope, touched) = match (*wells, self.is_conserved()) {
            (Some([low, high]), true) => ((energy.at(high) - energy.at(low)) / (high - low), low),
            (None, true) => (energy.derivative(Var::Value).at(middle), middle),
            (_, false) => {
                let wells = self
                    .bulk
                    .phases
                    .wells()
                    .into_iter()
                    .filter(|well| (expected_range[0]..=expected_range[1]).contains(well));
                (0.0, wells.min_by(|one, other| energy.at(*one).total_cmp(&energy.at(*other))).unwrap_or(middle))
            }
        };
        let tangent = [slope, energy.at(touched) - slope * touched];
        // What is zero to rounding stays out of the kernels.
        let size = 1e-13 * (energy.at(middle) - slope * middle - tangent[1]).abs();
        let is_negligible = expected_range.iter().all(|phi| (slope * phi + tangent[1]).abs() <= size);
        if is_negligible || !tangent[1].is_finite() { [0.0; 2] } else { tangent }
    }

    /// Where the parabola takes over on one side, if the potential ends there.
    fn continuation(&self, side: usize, [low, high]: [f64; 2]) -> Option<f64> {
        let edge = self.bulk.phases.edges[side]?;
        let limit = edge + [1.0, -1.0][side] * self.regularization * (high - low);
        let curvature = self.potential.energy().derivative(Var::Value).derivative(Var::Value).at(limit);
        (self.regularization > 0.0 && curvature > 0.0 && curvature.is_finite()).then_some(limit)
    }

    /// The tangent's slope, as formulas take it out. That of a symmetric potential is 0 or else a rounding error of
    /// `f / gap`, by chance; both count as 0, so that its kernels do not depend on its coefficients.
    fn removed_slope(&self, field: usize) -> f64 {
        let Bulk { slopes, offset, expected_range: [low, high], .. } = &self.bulk;
        let is_rounding = self.has_one_field() && (slopes[field] * (high - low)).abs() <= 1e-13 * offset.abs();
        if is_rounding && high > low { 0.0 } else { slopes[field] }
    }

    /// `f`, less the tangent.
    pub fn bulk_energy(&self) -> Expr {
        let mut energy = self.energy();
        for field in 0..self.bulk.slopes.len() {
            let slope = self.removed_slope(field);
            let offset = if field == 0 { self.bulk.offset } else { 0.0 };
            if [slope, offset] != [0.0; 2] {
                energy = energy.split_affine(Var::unknown(field)).less(slope, offset);
            }
        }
        self.continued(&energy, 2)
    }

    /// The derivative of [`Self::bulk_energy`] by one field.
    pub fn force_on(&self, field: usize) -> Expr {
        let var = Var::unknown(field);
        let slope = self.removed_slope(field);
        let whole = self.energy().derivative(var);
        self.continued(&if slope == 0.0 { whole } else { whole.split_affine(var).less(0.0, slope) }, 1)
    }

    pub fn forces(&self) -> Vec<Expr> {
        (0..self.unknowns.len()).map(|field| self.force_on(field)).collect()
    }

    /// `A f'(phi)`, for one field.
    pub fn force(&self) -> Expr {
        self.force_on(0)
    }

    /// An entry of `M` as kernels use it. A degenerate mobility turns negative where a field overshoots a well, which
    /// would run diffusion backwards; so each two fields' part of the matrix is held positive semi-definite.
    pub(super) fn held_mobility(&self, row: usize, column: usize) -> Expr {
        let entry = &self.mobilities[row][column];
        if row == column {
            return self.continued(entry, 0).with(Function::Max, 0.0);
        }
        // In this order, mirror images are written alike, and so computed once.
        let [one, other] = [row.min(column), row.max(column)].map(|field| self.held_mobility(field, field));
        if entry.is_zero() || [entry, &one, &other].iter().all(|part| part.number().is_some()) {
            return entry.clone();
        }
        let most = one.apply(Function::Sqrt) * other.apply(Function::Sqrt);
        entry.with(Function::Min, &most).with(Function::Max, -most)
    }

    /// A formula in phi that goes on as its Taylor polynomial of this `degree`, past [`Bulk::continued_past`].
    fn continued(&self, formula: &Expr, degree: usize) -> Expr {
        if !formula.uses(Var::is_unknown) {
            return formula.clone();
        }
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
            let taylor = terms.map(|(power, (term, factorial))| {
                term.of(&limit.into()) / factorial * (&phi - limit).pow(power as f64)
            });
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

    /// What a field is divided by before a refined grid's threshold judges it: its size under a joint energy, and else 1.
    pub fn refinement_unit(&self, field: usize) -> f64 {
        if self.has_joint_energy() { self.basis.sizes[field] } else { 1.0 }
    }

    /// Half the gap between the wells of a typed potential, and else 1. Defaults that have phi's units are multiples of
    /// this.
    pub fn unit(&self) -> f64 {
        self.bulk.wells.filter(|_| self.has_typed_potential()).map_or(1.0, |[low, high]| 0.5 * (high - low))
    }
}

/// The smallest range that holds both ranges.
pub(crate) fn enclose(one: [f64; 2], other: [f64; 2]) -> [f64; 2] {
    [one[0].min(other[0]), one[1].max(other[1])]
}
