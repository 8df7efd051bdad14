//! The combinations of the fields in which both `M` and `K` are diagonal.
//!
//! With `u = centre + P v`, the energy and the equation keep their form in `v`, with `P^T K P` and `P^-1 M P^-T` for the
//! matrices. So a scheme sees components that each have one linear symbol, and that only explicit terms couple.

use super::{Model, Sample, scope::field_sizes};
use crate::{
    formula::{Expr, Function, Program, Var},
    grid::Boundary,
    matrix::{self, Matrix},
};

/// A sum that is smaller than this share of its terms is zero, but for rounding.
const CANCELLED: f64 = 1e-12;
/// Up to eight fields never have more distinct entries in a matrix than this many for each.
const MOST_GROUPS_PER_FIELD: usize = 8;

/// The change of variables between the model's fields and the components that schemes step.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Basis {
    /// `P`, and its inverse. Fractions that add up to 1 have one component fewer than there are fields. Solved fields have
    /// none, unless there would be none at all.
    pub to_fields: Matrix,
    pub from_fields: Matrix,
    /// The value of every field where all components are 0: `1 / N` for fractions, and else 0.
    pub centre: f64,
    pub components: Vec<Component>,
    pub couplings: Vec<Coupling>,
    /// `M` between the components, still as formulas in the fields.
    pub mobilities: Matrix<Expr>,
    /// The constant `K` between the fields that is taken implicitly.
    pub kappas: Matrix,
    /// The typical magnitude of each field, and its largest mobility, or 1 if it has none.
    pub sizes: Vec<f64>,
    pub mobility_units: Vec<f64>,
}

/// One combination of the fields, with the coefficients of its own linear equation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Component {
    pub is_conserved: bool,
    /// Always positive: its constant mobility, or else the unit of one that varies.
    pub mobility: f64,
    /// The mobility in that unit, averaged over the cells: a formula in the time alone. 0 if `M` leaves the component out.
    pub time_factor: Expr,
    pub kappa: f64,
    pub fourier_term: Expr,
    pub walls: [Boundary; 3],
    /// The typical magnitude of the component's values.
    pub size: f64,
}

/// The off-diagonal linear terms by which each of two components enters the other's mu.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Coupling {
    pub between: [usize; 2],
    pub kappa: f64,
    pub fourier_term: Expr,
}

impl Basis {
    /// Diagonalises the model's coefficients, as they are among the sampled `states`.
    pub(super) fn of(model: &Model, states: &[Sample]) -> Self {
        let count = model.unknowns.len();
        let mobilities = matrix::from_fn(count, count, |row, column| model.held_mobility(row, column));
        let kappas = matrix::from_fn(count, count, |row, column| largest(model, states, &model.kappas[row][column]));
        let (to_fields, from_fields, centre) = if model.adds_up_to_one {
            (matrix::transposed(&contrasts(count)), contrasts(count), 1.0 / count as f64)
        } else {
            let (mut to_fields, mut from_fields) = diagonalise(model, &typical(model, states, &mobilities), &kappas);
            from_fields.truncate(model.stepped_count().max(1));
            to_fields.iter_mut().for_each(|weights| weights.truncate(from_fields.len()));
            (to_fields, from_fields, 0.0)
        };

        let unit = |mobility: &Expr| Some(largest(model, states, mobility)).filter(|&unit| unit > 0.0).unwrap_or(1.0);
        let mobility_units = (0..count).map(|field| unit(&mobilities[field][field])).collect();
        let across = matrix::transposed(&to_fields);
        let mobilities = combined(&from_fields, &mobilities);
        let stiffnesses = combined(&across, &matrix::from_fn(count, count, |row, column| kappas[row][column].into()));
        let own_terms: Vec<Expr> =
            model.unknowns.iter().map(|unknown| unknown.fourier_term.clone().unwrap_or(0.0.into())).collect();
        let fourier_terms = combined(&across, &matrix::diagonal(&own_terms));
        let sizes = if model.has_one_field() || model.has_joint_energy() {
            field_sizes(states, count)
        } else {
            vec![1.0; count]
        };

        let component = |(index, weights): (usize, &Vec<f64>)| {
            let own = &mobilities[index][index];
            let mobility = unit(own);
            Component {
                is_conserved: model.unknowns[index].is_conserved,
                mobility,
                time_factor: time_factor(own, mobility, states),
                kappa: stiffnesses[index][index].at(0.0).max(0.0),
                fourier_term: fourier_terms[index][index].clone(),
                walls: model.walls_of_sum(weights),
                size: weights.iter().zip(&sizes).map(|(weight, size)| weight.abs() * size).fold(0.0, f64::max),
            }
        };
        let pairs = (0..from_fields.len()).flat_map(|one| (0..one).map(move |other| [other, one]));
        let couplings = pairs.map(|between @ [one, other]| Coupling {
            between,
            kappa: stiffnesses[one][other].at(0.0),
            fourier_term: fourier_terms[one][other].clone(),
        });
        Self {
            components: from_fields.iter().enumerate().map(component).collect(),
            couplings: couplings.filter(|coupling| coupling.kappa != 0.0 || !coupling.fourier_term.is_zero()).collect(),
            to_fields,
            from_fields,
            centre,
            mobilities,
            kappas,
            sizes,
            mobility_units,
        }
    }

    /// Whether the components are the fields themselves.
    pub fn is_plain(&self) -> bool {
        self.to_fields[..self.components.len()] == matrix::identity(self.components.len())
    }

    /// The fields, given the components.
    pub fn fields(&self, components: &[Expr]) -> Vec<Expr> {
        let field = |weights: &Vec<f64>| {
            weights.iter().zip(components).fold(self.centre.into(), |sum: Expr, (weight, value)| sum + *weight * value)
        };
        self.to_fields.iter().map(field).collect()
    }

    /// The components, given the fields; or their rates, given the fields' rates. The centre drops out, since the
    /// weights of fractions add up to 0.
    pub fn components_of(&self, fields: &[Expr]) -> Vec<Expr> {
        self.from_fields.iter().map(|weights| Expr::dot(weights, fields)).collect()
    }

    /// Derivatives by the components, given those by the fields.
    pub fn by_components(&self, by_fields: &[Expr]) -> Vec<Expr> {
        matrix::transposed(&self.to_fields).iter().map(|weights| Expr::dot(weights, by_fields)).collect()
    }

    /// Derivatives by the fields, given those by the components.
    pub fn by_fields(&self, by_components: &[Expr]) -> Vec<Expr> {
        matrix::transposed(&self.from_fields).iter().map(|weights| Expr::dot(weights, by_components)).collect()
    }

    /// The derivative of a formula by one component.
    pub fn derivative(&self, formula: &Expr, component: usize) -> Expr {
        let weights =
            self.to_fields.iter().map(|weights| weights[component]).enumerate().filter(|(_, weight)| *weight != 0.0);
        weights.map(|(field, weight)| weight * formula.derivative(Var::unknown(field))).sum()
    }

    /// The derivatives of some formulas, a row for each, by each component.
    pub fn jacobian(&self, formulas: &[Expr]) -> Matrix<Expr> {
        let by_fields: Matrix<Expr> =
            (0..self.to_fields.len()).map(|field| Expr::derivatives(formulas, Var::unknown(field))).collect();
        let weights = as_formulas(&matrix::transposed(&self.to_fields));
        matrix::from_fn(formulas.len(), weights.len(), |row, b| {
            Expr::dot(&weights[b], by_fields.iter().map(|slopes| &slopes[row]))
        })
    }

    /// What an entry of the mobility, in its row's unit, differs by from the part that is the same in every cell.
    pub fn mobility_excess(&self, row: usize, column: usize) -> Expr {
        let entry = &self.mobilities[row][column];
        let Component { mobility, time_factor, .. } = &self.components[row];
        match row == column {
            true if !entry.uses(|var| !var.is_time()) => 0.0.into(),
            true => entry / *mobility - time_factor,
            false => entry / *mobility,
        }
    }

    /// Whether the component's mobility differs between cells or couples it to others, so that its flux must be formed
    /// in the cells.
    pub fn has_excess(&self, component: usize) -> bool {
        (0..self.components.len()).any(|other| !self.mobility_excess(component, other).is_zero())
    }
}

impl Model {
    /// The walls of a weighted sum of the fields.
    pub fn walls_of_sum(&self, weights: &[f64]) -> [Boundary; 3] {
        let on_wall = |axis: usize, side: usize| {
            let values = self
                .unknowns
                .iter()
                .map(|unknown| unknown.walls[axis].nonzero_values().map_or(0.0, |values| values[side]));
            values.zip(weights).map(|(value, weight)| value * weight).sum()
        };
        let kinds = self.unknowns[weights.iter().position(|&weight| weight != 0.0).unwrap_or(0)].walls;
        [0, 1, 2].map(|axis| kinds[axis].with_values([0, 1].map(|side| on_wall(axis, side))))
    }
}

/// The largest value of a coefficient at the start; or at some later time, if it starts as 0.
fn largest(model: &Model, states: &[Sample], coefficient: &Expr) -> f64 {
    let among = |states: &[Sample]| Sample::finite_values(states, coefficient).into_iter().fold(0.0, f64::max);
    let later = |time: f64| among(&states.iter().map(|state| Sample { time, ..state.clone() }).collect::<Vec<_>>());
    let throughout = || among(&model.states_until(model.scope.end));
    coefficient.number().unwrap_or_else(|| match among(states) {
        0.0 => [1.0, 1e3, 1e-3, 1e6, 1e9].into_iter().map(later).find(|&value| value > 0.0).unwrap_or_else(throughout),
        value => value,
    })
}

/// The constant mobility to diagonalise: the mean of one that varies.
fn typical(model: &Model, states: &[Sample], mobilities: &Matrix<Expr>) -> Matrix {
    matrix::from_fn(mobilities.len(), mobilities.len(), |row, column| {
        let entry = &mobilities[row][column];
        entry.number().unwrap_or_else(|| {
            let mean = Sample::finite_values(states, entry).iter().sum::<f64>() / states.len() as f64;
            // What is immobile at the start may not stay so.
            if row == column { mean + 1e-3 * largest(model, states, entry) } else { mean }
        })
    })
}

/// A mobility over its `unit`, averaged over a few states so that it depends on the time alone.
fn time_factor(mobility: &Expr, unit: f64, states: &[Sample]) -> Expr {
    const AVERAGED: usize = 7;
    if !mobility.uses(Var::is_time) {
        return f64::from(!mobility.is_zero()).into();
    } else if !mobility.uses(|var| !var.is_time()) {
        return mobility / unit;
    }
    let chosen = (0..AVERAGED).map(|number| &states[(2 * number + 1) * states.len() / (2 * AVERAGED)]);
    let factors = chosen.map(|state| state.fix(mobility, |var| !var.is_time()));
    // A state in which the mobility is undefined counts as 0.
    factors.map(|factor| factor.with(Function::Equal, &factor).select(&factor, 0.0)).sum::<Expr>()
        / (AVERAGED as f64 * unit)
}

/// `P` and its inverse. Conserved fields are never combined with the others.
fn diagonalise(model: &Model, mobility: &Matrix, kappa: &Matrix) -> (Matrix, Matrix) {
    let count = mobility.len();
    let scaled = |matrix: &Matrix, rows: &[f64], columns: &[f64]| {
        matrix::from_fn(count, count, |i, j| rows[i] * matrix[i][j] * columns[j])
    };
    let inverses = |numbers: &[f64]| numbers.iter().map(|number| number.recip()).collect::<Vec<_>>();
    let roots = |numbers: &[f64], least: f64| {
        numbers.iter().map(|&number| if number > least { number.sqrt() } else { 1.0 }).collect::<Vec<_>>()
    };

    // First `M` becomes the identity, on what it moves. With a diagonal of ones, no field's unit matters.
    let units = roots(&(0..count).map(|field| mobility[field][field]).collect::<Vec<_>>(), 0.0);
    let (rates, directions) = matrix::eigen(&scaled(mobility, &inverses(&units), &inverses(&units)));
    let lengths = roots(&rates, CANCELLED);
    let to_fields = scaled(&directions, &units, &lengths);
    let from_fields = scaled(&matrix::transposed(&directions), &inverses(&lengths), &inverses(&units));

    // A rotation keeps that, and makes `K` diagonal.
    let may_mix = |one: usize, other: usize| {
        model.unknowns[one].is_conserved == model.unknowns[other].is_conserved
            && rates[one].min(rates[other]) > CANCELLED
    };
    let kappa = matrix::congruent(&matrix::transposed(&to_fields), kappa);
    let (_, rotation) =
        matrix::eigen(&matrix::from_fn(count, count, |i, j| if may_mix(i, j) { kappa[i][j] } else { 0.0 }));
    let to_fields = matrix::product(&to_fields, &rotation);
    let from_fields = matrix::product(&matrix::transposed(&rotation), &from_fields);

    let norm = |column: usize| to_fields.iter().fold(0.0, |norm: f64, row| norm.hypot(row[column]));
    let to_fields = matrix::from_fn(count, count, |i, j| to_fields[i][j] / norm(j));
    if to_fields == matrix::identity(count) {
        return (to_fields.clone(), to_fields);
    }
    let norms: Vec<f64> = matrix::product(&from_fields, &to_fields).iter().enumerate().map(|(i, row)| row[i]).collect();
    (to_fields, scaled(&from_fields, &inverses(&norms), &vec![1.0; count]))
}

/// Haar's basis: orthonormal rows that each add up to 0. Most entries are 0, and neighbours share partial sums.
fn contrasts(count: usize) -> Matrix {
    let mut rows = Vec::new();
    let mut groups = std::collections::VecDeque::from([[0, count]]);
    while let Some([first, end]) = groups.pop_front() {
        let middle = (first + end).div_ceil(2);
        let [low, high] = [middle - first, end - middle].map(|size| size as f64);
        let weight = |field: usize| if field < middle { high } else { -low } / (low * high * (low + high)).sqrt();
        if middle < end {
            rows.push(
                (0..count).map(|field| if (first..end).contains(&field) { weight(field) } else { 0.0 }).collect(),
            );
            groups.extend([[first, middle], [middle, end]]);
        }
    }
    rows
}

/// `left formulas left^T`. The weights of equal formulas are added up first, so that what cancels is exactly 0.
fn combined(left: &Matrix, formulas: &Matrix<Expr>) -> Matrix<Expr> {
    /// An entry that is `factor` times its group's formula.
    struct Place {
        row: usize,
        column: usize,
        factor: f64,
    }
    struct Group {
        program: Program,
        formula: Expr,
        places: Vec<Place>,
    }
    let mut groups: Vec<Group> = Vec::new();
    for (row, entries) in formulas.iter().enumerate() {
        for (column, entry) in entries.iter().enumerate().filter(|(_, entry)| !entry.is_zero()) {
            let (formula, factor) = entry.number().map_or((entry.clone(), 1.0), |number| (1.0.into(), number));
            let program = Program::new(std::slice::from_ref(&formula));
            let place = Place { row, column, factor };
            match groups.iter_mut().find(|group| group.program == program) {
                Some(group) => group.places.push(place),
                None => groups.push(Group { program, formula, places: vec![place] }),
            }
            if groups.len() > MOST_GROUPS_PER_FIELD * formulas.len() {
                return congruent(left, formulas);
            }
        }
    }
    matrix::from_fn(left.len(), left.len(), |a, b| {
        let weight = |places: &[Place]| {
            let terms = || places.iter().map(|place| left[a][place.row] * place.factor * left[b][place.column]);
            let sum: f64 = terms().sum();
            // Weights that differ by rounding alone would give each of many like fields a kernel of its own.
            let first = places.first().map(|place| place.factor);
            let tidy = first.filter(|first| (sum - first).abs() < CANCELLED * first.abs());
            if sum.abs() > CANCELLED * terms().map(f64::abs).sum::<f64>() { tidy.unwrap_or(sum) } else { 0.0 }
        };
        groups.iter().map(|group| weight(&group.places) * &group.formula).sum()
    })
}

/// `left symmetric left^T`, as one product after the other. That takes `N^3` terms, and a sum for each entry `N^4`.
fn congruent(left: &Matrix, symmetric: &Matrix<Expr>) -> Matrix<Expr> {
    let left = as_formulas(left);
    let count = left.len();
    let half = matrix::from_fn(count, symmetric.len(), |a, column| Expr::dot(&left[a], &symmetric[column]));
    let lower: Matrix<Expr> = (0..count).map(|a| (0..=a).map(|b| Expr::dot(&left[b], &half[a])).collect()).collect();
    matrix::from_fn(count, count, |a, b| lower[a.max(b)][a.min(b)].clone())
}

/// Numbers as formulas, for many terms to share.
fn as_formulas(numbers: &Matrix) -> Matrix<Expr> {
    numbers.iter().map(|row| row.iter().map(Expr::from).collect()).collect()
}
