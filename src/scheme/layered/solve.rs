//! Applies a quotient of two quadratics in the Laplacian's symbol `L` to the spectra of planes, by sweeps along the last axis.
//!
//! In one column `L = n(T) / m(T)`, where `n` and `m` are linear in the second difference `T = 2 - z - 1/z`. So
//!
//! ```text
//! (P0 + P1 L + P2 L^2) / (1 + D1 L + D2 L^2) = P0 + n (m G0 + n G1) / E,    G0 = P1 - D1 P0,    G1 = P2 - D2 P0
//! ```
//!
//! with `E = m^2 + D1 m n + D2 n^2`. That is positive, and so equals `U(z) U(1/z)` for a real quadratic `U` whose roots lie
//! outside the unit circle. Dividing by each is a recursion, one upwards and one downwards. No root is ever computed, so a
//! double one does no harm. The back ends have the recursions themselves; here is what goes before and between them.

use super::super::{spectral::SpectralScheme, spectrum};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Boundary,
    plan::{
        Action, ColumnSolve, Field, Pass, PassBuilder, Plan, Walk,
        columns::{CARRIES, DECAY, EDGES, ENDS, HALOS, INCOMING, INERTIA, LAST, M, N, Recursion, TERMS},
    },
};

/// Stands for `-h^2 Lap`.
pub(in crate::scheme) const SYMBOL: Var = Var::Laplacian;

const DOWN: usize = 0;
const UP: usize = 1;

/// A floor on the factor by which a recursion decays from plane to plane, when its reach is estimated.
const LEAST_ROOT: f64 = 0.2;

/// A recursion's value, and the change that led to it.
type State = [Expr; 2];
type Matrix2 = [[Expr; 2]; 2];

fn carry(number: usize) -> Expr {
    Var::Carry(number).into()
}

fn state(first: usize) -> State {
    [carry(first), carry(first + 1)]
}

fn assigned(first: usize, values: impl IntoIterator<Item = Expr>) -> Vec<(usize, Expr)> {
    (first..).zip(values).collect()
}

/// One quotient, split into the part that stays in its plane and the part that needs sweeps.
pub(super) struct Solve {
    /// The part of the result that stays in its plane: `P0`, a formula for the early assigns.
    pub local: Expr,
    /// The part that the sweeps give: a formula for the late assigns.
    pub rest: Expr,
    /// `G0` and `G1`.
    sources: [Expr; 2],
    /// `D1` and `D2`.
    damping: [Expr; 2],
}

impl Solve {
    /// Both arguments are formulas in [`SYMBOL`]; the denominator's coefficients are the same in every cell, and none
    /// is negative.
    pub fn new(numerator: &Expr, denominator: &Expr) -> Self {
        let [above, below] = [numerator, denominator].map(|formula| formula.polynomial_in(SYMBOL));
        assert!(above.iter().skip(3).chain(below.iter().skip(3)).all(Expr::is_zero));
        let scaled =
            |terms: &[Expr], power: usize| terms.get(power).map_or(0.0.into(), |term| term * (1.0 / &below[0]));
        let local = scaled(&above, 0);
        let damping = [1, 2].map(|power| scaled(&below, power));
        let sources = [0, 1].map(|power| scaled(&above, power + 1) - &damping[power] * &local);
        Self { local, rest: carry(TERMS), sources, damping }
    }

    /// Adds the solve to the scheme's actions. `work` is overwritten after the `early` assigns, and then come the
    /// `late` ones.
    pub fn run(&self, scheme: &mut SpectralScheme, work: Field, early: &[(Field, Expr)], late: &[(Field, Expr)]) {
        let plan = &mut scheme.plan;
        let grid = scheme.setting.grid;
        plan.carries = CARRIES;
        let [reach, below, above] = ["reach", "planes_below", "planes_above"].map(|name| plan.add_scalar(name));
        let across = spectrum::across_planes(plan, grid);
        let quotient = spectrum::quotient_along_planes(grid, &across);
        let coefficients = (DECAY..).zip(self.factorised(&quotient).into_iter().chain(quotient.concat()));
        let first_edge = &quotient[0][1] * &self.sources[0] + &quotient[1][1] * &self.sources[1];
        let ring = plan.axes[2].cells * if plan.axes[2].boundary == Boundary::Periodic { 1 } else { 2 };
        let bits = plan.axes[2].cells.ilog2() + 1;

        let mut scan = |name: &str, recursion: Recursion, assigns: &[(Field, Expr)], carries: Vec<(usize, Expr)>| {
            plan.add_pass(PassBuilder::scan(name, work, recursion, assigns, carries))
        };
        let terms = assigned(TERMS, self.sources.clone());
        let approaches =
            [DOWN, UP].map(|direction| scan("approach", Recursion::Approach(direction), &[], terms.clone()));
        let rise = scan("rise", Recursion::Rise, early, terms);
        let fall = scan("fall", Recursion::Fall, late, Vec::new());
        let mut assign = |name: &str, carries: Vec<(usize, Expr)>| scan(name, Recursion::None, &[], carries);
        let both = |part: &dyn Fn(usize) -> Vec<(usize, Expr)>| [part(DOWN), part(UP)].concat();
        let last_edge = carry(M + 1) * &self.sources[0] + carry(N + 1) * &self.sources[1];
        let solve = ColumnSolve {
            edges: [
                assign("low_edge", coefficients.chain([(EDGES.start, first_edge)]).collect()),
                assign("high_edge", vec![(EDGES.start + 1, last_edge)]),
            ],
            begin: assign("begin", both(&|direction| entered(direction, [0.0.into(), 0.0.into()]))),
            approaches,
            finish: assign("finish", both(&|direction| assigned(ENDS.start + 2 * direction, left(direction)))),
            absorb: assign("absorb", both(&|side| absorbed(side, &[below, above][side].into(), bits))),
            lengths: [below, above],
            close: assign("close", both(&|side| closed(side, ring))),
            enter: assign("enter", entered(UP, state(INCOMING.start))),
            rise,
            reverse: assign("turn", assigned(ENDS.start, reversed(left(UP), state(INCOMING.start + 2)))),
            fall,
            reach,
        };
        let number = plan.solves.iter().position(|known| *known == solve).unwrap_or(plan.solves.len());
        plan.solves.extend((number == plan.solves.len()).then_some(solve));
        let find_reach = Action::set(reach, self.reach(plan, grid, ring));
        scheme.actions.push(find_reach);
        scheme.run(Pass::walking(Walk::Solve(number), work).store("solve", work));
    }

    /// The decay and the inertia of both recursions, and their gain, given `m` and `n`.
    fn factorised(&self, [m, n]: &[[Expr; 2]; 2]) -> [Expr; 3] {
        let [linear, square] = &self.damping;
        let form = |a: [&Expr; 2], b: [&Expr; 2]| {
            a[0] * b[0] + 0.5 * linear * (a[0] * b[1] + a[1] * b[0]) + square * (a[1] * b[1])
        };
        let constant = [&m[0], &n[0]];
        let slope = [&m[1], &n[1]];
        let shortest = [m, n].map(|line| &line[0] + 4.0 * &line[1]);
        // E = e0 + e1 T + e2 T^2. Its ends, at T = 0 and 4, are U(1)^2 and U(-1)^2.
        let e0 = form(constant, constant);
        let e1 = 2.0 * form(constant, slope);
        let e2 = form(slope, slope);
        let low = e0.apply(Sqrt);
        let high = form(shortest.each_ref(), shortest.each_ref()).apply(Sqrt);
        let difference = (0.5 * (e0 + &low * &high) + e1).apply(Sqrt);
        let lead = 0.25 * (&low + high) + 0.5 * difference;
        let gain = 1.0 / (&lead * &lead);
        [low / lead, e2 * &gain, gain]
    }

    /// The number of planes after which a sweep has forgotten its start, in the slowest column: that of the planes' means.
    fn reach(&self, plan: &Plan, grid: &crate::grid::Grid, ring: usize) -> Expr {
        let [decay, inertia, _] = self.factorised(&spectrum::quotient_along_planes(grid, &[0.0.into(), 0.0.into()]));
        let half_trace = 0.5 * (1.0 - decay + &inertia);
        let real = half_trace.apply(Abs) + (&half_trace * &half_trace - &inertia).with(Max, 0.0).apply(Sqrt);
        let root = real.with(Max, inertia.apply(Abs).apply(Sqrt)).with(Max, LEAST_ROOT).with(Min, 1.0 - 1e-12);
        ((0.01 * plan.precision.epsilon()).ln() / root.apply(Log)).apply(Ceil).with(Min, ring as f64 + 1.0)
    }
}

/// A sweep's carries before its first plane. Within a sweep, the second holds as much of the next change as is known.
fn entered(direction: usize, [value, change]: State) -> Vec<(usize, Expr)> {
    let halo = carry(HALOS.start + 1 - direction);
    let edge = carry(EDGES.start + 1 - direction);
    [assigned(ENDS.start + 2 * direction, [value - &change, change + (edge - &halo)]), vec![(LAST + direction, halo)]]
        .concat()
}

/// A sweep's state in its last plane.
fn left(direction: usize) -> State {
    let [value, known] = state(ENDS.start + 2 * direction);
    let change = known - (carry(HALOS.start + direction) - carry(LAST + direction));
    [value + &change, change]
}

/// What one plane with no right side adds to a state. Keeping the identity out of such matrices keeps slow decays accurate.
fn drift() -> Matrix2 {
    [[-carry(DECAY), carry(INERTIA)], [-carry(DECAY), carry(INERTIA) - 1.0]]
}

fn applied(matrix: &Matrix2, state: &State) -> State {
    matrix.each_ref().map(|row| Expr::dot(row, state))
}

fn product(left: &Matrix2, right: &Matrix2) -> Matrix2 {
    left.each_ref().map(|row| [0, 1].map(|column| &row[0] * &right[0][column] + &row[1] * &right[1][column]))
}

fn entrywise(entry: impl Fn(usize, usize) -> Expr) -> Matrix2 {
    [0, 1].map(|row| [0, 1].map(|column| entry(row, column)))
}

/// The drift over both of two stretches.
fn chained(one: &Matrix2, other: &Matrix2) -> Matrix2 {
    let both = product(one, other);
    entrywise(|row, column| &one[row][column] + &other[row][column] + &both[row][column])
}

fn drifted(matrix: &Matrix2, state: &State) -> State {
    let change = applied(matrix, state);
    [0, 1].map(|part| &state[part] + &change[part])
}

/// Solves `matrix x = state`.
fn divided([[a, b], [c, d]]: &Matrix2, [x, y]: &State) -> State {
    let scale = 1.0 / (a * d - b * c);
    [(d * x - b * y) * &scale, (a * y - c * x) * scale]
}

/// The drifts over 1, 2, 4 and so on planes.
fn doublings() -> impl Iterator<Item = Matrix2> {
    std::iter::successors(Some(drift()), |last| Some(chained(last, last)))
}

/// Carries the incoming state across a slab of `length` planes, and adds that slab's own ends. `length` has at most so
/// many `bits`.
fn absorbed(side: usize, length: &Expr, bits: u32) -> Vec<(usize, Expr)> {
    let halved = |times: u32| (length * 0.5f64.powi(times as i32)).apply(Floor);
    let crossed = (0..bits).zip(doublings()).fold(state(INCOMING.start + 2 * side), |state, (bit, matrix)| {
        let is_set = halved(bit) - 2.0 * halved(bit + 1);
        let moved = drifted(&matrix, &state);
        [0, 1].map(|part| is_set.select(&moved[part], &state[part]))
    });
    assigned(
        INCOMING.start + 2 * side,
        crossed.into_iter().zip(state(ENDS.start + 2 * side)).map(|(old, new)| old + new),
    )
}

/// Adds what goes round an axis that repeats after `ring` planes, again and again: a geometric series.
fn closed(side: usize, ring: usize) -> Vec<(usize, Expr)> {
    let parts = (0..=ring.ilog2()).zip(doublings()).filter(|(bit, _)| ring >> bit & 1 == 1);
    let round = parts.map(|part| part.1).reduce(|sum, part| chained(&sum, &part)).expect("there is a plane");
    assigned(INCOMING.start + 2 * side, divided(&round, &state(INCOMING.start + 2 * side)).map(|part| -part))
}

/// The state of the sweep down in the top plane. `below` is that of the sweep up there, and `above` that of a sweep down
/// over the right side of all the planes above. Beyond its right side a recursion only drifts, so dividing by `U` once more is
/// a division by a matrix.
fn reversed(below: State, above: State) -> State {
    let drift = drift();
    let [decay, inertia] = [DECAY, INERTIA].map(carry);
    let square = product(&drift, &drift);
    let linear = 1.0 - &decay - &inertia;
    let factor = entrywise(|row, column| {
        f64::from(row == column) * &decay - &linear * &drift[row][column] + &inertia * &square[row][column]
    });
    let [below, above] = [below, above].map(|state| divided(&factor, &state));
    let beyond = drifted(&drift, &below);
    let above = drifted(&drift, &above);
    [&below[0] + &above[0], &above[1] - &beyond[1]]
}
