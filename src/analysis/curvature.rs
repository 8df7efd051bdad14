//! The principal curvatures of the level set, weighted by its area.
//!
//! Differences across a thin interface would be far off. So they are taken of `atanh` of the field between its extremes,
//! which has the same level sets and is nearly a distance.

use super::{Reading, Tally, interface::area_density, topology::near};
use crate::{
    error::Result,
    formula::{Expr, Function::*, Var},
    grid::{Axis, Boundary},
    plan::{Action, Field, Later, Machine, Pass, Plan, Readout, Scalar, Step, View},
    real::Samples,
    text,
};

pub(super) const COLUMNS: [&str; 2] = ["mean_curvature", "gaussian_curvature"];
/// The histogram has this many bins on either side of the one at 0.
const REACH: f64 = 31.0;
const BINS: usize = 64;
/// A bound on the interface's area in one cell, in units of a cell's face.
const MAX_AREA: f64 = 4.0;

#[derive(Clone)]
pub(super) struct CurvatureMeasure {
    /// Stores `psi`, the `atanh` of the field.
    straighten: Vec<Action>,
    /// The interface's area per cell, the two columns, and the root mean square of the larger curvature in `1 / h`.
    totals: Vec<Expr>,
    /// Stores each cell's bin in `sorted`, with the cell's area packed into the fractional part.
    sort: Action,
    sorted: Field,
    bins_per_unit: Scalar,
    histogram: Histogram,
}

impl CurvatureMeasure {
    pub fn install(plan: &mut Plan, readout: &Readout, volume: f64, level: f64) -> Self {
        let psi = super::scratch(plan);
        let walls = plan.sealed_walls();
        let value = Expr::from(Var::Value);
        let [centre, gain, bins_per_unit] =
            ["measured_centre", "measured_gain", "curvature_bins"].map(|name| plan.add_scalar(name));
        let in_fluid = plan.fluid.map_or(value.clone(), |fluid| Expr::from(fluid).select(&value, level));
        let extremes = plan.add_reduction(plan.over_view(readout.view).reduce_both("extremes", &in_fluid, &0.0.into()));
        let half = (0.5001 * (&extremes.max - &extremes.min)).with(Max, 1e-30);
        let straight = |phi: Expr| {
            let share = ((phi - centre) * gain).with(Max, -0.9999).with(Min, 0.9999);
            ((1.0 + &share) / (1.0 - &share)).apply(Log)
        };
        let straighten = vec![
            Action::Set(vec![(centre, 0.5 * (extremes.max + extremes.min)), (gain, 1.0 / half)]),
            plan.action(
                plan.over_view(readout.view).map(&(straight(value) - straight(level.into()))).store("straighten", psi),
            ),
        ];

        let axes: Vec<usize> = (0..3).filter(|&axis| plan.axes[axis].cells > 1).collect();
        let mut area = area_density(plan, psi, 0.0);
        let [low, high] = principal(plan, psi, &axes);
        // A wall's ghost cell would put a kink into an interface that meets it aslant.
        for &axis in axes.iter().filter(|&&axis| walls[axis] != Boundary::Periodic) {
            let along = plan.axes[axis];
            let from_middle =
                (Expr::from(Var::Position(plan.order[axis])) - (along.origin + 0.5 * along.size)).apply(Abs);
            area = area
                * plan.tabulated(
                    &from_middle.with(Less, 0.5 * along.size - along.spacing()),
                    "is_off_wall",
                    Axis::centre,
                );
        }
        let mut pass = Pass::over_cells(walls, psi).reaching(psi, walls);
        if let Some(fluid) = plan.fluid {
            // The field has no values in the solid.
            let offsets = (0..27).map(|number| [number % 3 - 1, number / 3 % 3 - 1, number / 9 - 1]);
            let used = offsets.filter(|offsets| {
                offsets.contains(&0) && (0..3).all(|axis| offsets[axis] == 0 || axes.contains(&axis))
            });
            area = used.fold(area, |area, offsets| area * near(fluid, psi, offsets));
            pass = pass.reaching(fluid, walls);
        }
        let h = plan.spacing;
        let directions = (axes.len() - 1).max(1) as f64;
        let first = plan.add_reduction(pass.clone().reduce_both("mean_curvature", &area, &(&area * (&low + &high))));
        let largest = (&low * &low).with(Max, &high * &high);
        let second = plan.add_reduction(pass.clone().reduce_both(
            "gaussian_curvature",
            &(&area * &low * &high),
            &(&area * largest),
        ));
        let totals = vec![
            first.mean.clone(),
            first.mean_density / &first.mean / (directions * h),
            second.mean / &first.mean / (h * h),
            (second.mean_density / &first.mean).apply(Sqrt),
        ];

        let bin =
            |curvature: &Expr| (curvature * bins_per_unit).apply(Round).with(Max, -REACH).with(Min, REACH) + REACH;
        let sorted = plan.shown();
        let packed = bin(&low) + BINS as f64 * bin(&high) + (&area / MAX_AREA).with(Min, 0.999);
        let sort = plan.action(pass.map(&area.select(packed, 0.0)).store("sort_curvatures", sorted));
        let face = volume / plan.cell_count() as f64 / h;
        Self {
            straighten,
            totals,
            sort,
            sorted,
            bins_per_unit,
            histogram: Histogram { areas: Vec::new(), width: 0.0, face, directions },
        }
    }

    /// The mean and the Gaussian curvature, if there is an interface.
    pub fn read(&self, machine: &mut Machine) -> Result<Later<[Option<f64>; 2]>> {
        machine.perform(&self.straighten, Step::NONE)?;
        let totals = machine.evaluate_later(self.totals.clone(), Step::NONE)?;
        machine.restore()?;
        Ok(Box::new(|| {
            let totals = totals();
            [1, 2].map(|column| (totals[0] > 0.0).then_some(totals[column] + 0.0))
        }))
    }

    /// An empty histogram, and the cells to fill it from.
    pub fn begin_tally(&self, machine: &mut Machine) -> Result<(Box<dyn Tally>, View)> {
        machine.perform(&self.straighten, Step::NONE)?;
        let typical = machine.evaluate(&self.totals, Step::NONE)?[3];
        let h = machine.plan.spacing;
        let wanted = (3.0 * typical / REACH).max(1e-6) / h;
        let width: f64 = format!("{wanted:.1e}").parse().expect("it is a number");
        machine.scalars[self.bins_per_unit.0] = 1.0 / (width * h);
        machine.perform(std::slice::from_ref(&self.sort), Step::NONE)?;
        machine.restore()?;
        Ok((
            Box::new(Histogram { areas: vec![0.0; BINS * BINS], width, ..self.histogram.clone() }),
            View::Field(self.sorted),
        ))
    }
}

/// The lower and the higher principal curvature, in `1 / h` and clamped to 1 in size. In a plane they are 0 and the
/// curvature of the line.
fn principal(plan: &Plan, psi: Field, axes: &[usize]) -> [Expr; 2] {
    let at = |moves: &[(usize, i8)]| {
        near(psi, psi, [0, 1, 2].map(|axis| moves.iter().filter(|step| step.0 == axis).map(|step| step.1).sum()))
    };
    let per_length = |axis: usize| plan.spacing / plan.axes[axis].spacing();
    let slopes: Vec<Expr> =
        axes.iter().map(|&axis| 0.5 * per_length(axis) * (at(&[(axis, 1)]) - at(&[(axis, -1)]))).collect();
    let inverse_slope = 1.0 / Expr::dot(&slopes, &slopes).apply(Sqrt).with(Max, 1e-7);
    let normal: Vec<Expr> = slopes.iter().map(|slope| slope * &inverse_slope).collect();
    let second = |one: usize, other: usize| {
        let corner = |first: i8, second: i8| at(&[(one, first), (other, second)]);
        let difference = match one == other {
            true => corner(1, 0) - 2.0 * at(&[]) + corner(-1, 0),
            false => 0.25 * (corner(1, 1) - corner(1, -1) - corner(-1, 1) + corner(-1, -1)),
        };
        -per_length(one) * per_length(other) * difference * &inverse_slope
    };
    let hessian: Vec<Vec<Expr>> =
        axes.iter().map(|&i| axes.iter().map(|&j| second(i.min(j), i.max(j))).collect()).collect();

    // The shape operator is that matrix, projected onto the interface. These are its trace and that of its square.
    let bent: Vec<Expr> = hessian.iter().map(|row| Expr::dot(row, &normal)).collect();
    let across = Expr::dot(&bent, &normal);
    let sum = (0..axes.len()).map(|axis| hessian[axis][axis].clone()).sum::<Expr>() - &across;
    let squares =
        hessian.iter().map(|row| Expr::dot(row, row)).sum::<Expr>() - 2.0 * Expr::dot(&bent, &bent) + &across * &across;
    let gap = (2.0 * squares - &sum * &sum).with(Max, 0.0).apply(Sqrt);
    let both = if axes.len() == 3 { [0.5 * (&sum - &gap), 0.5 * (&sum + &gap)] } else { [0.0.into(), sum] };
    both.map(|curvature| curvature.with(Max, -1.0).with(Min, 1.0))
}

/// The interface's area for each pair of principal curvatures.
#[derive(Clone)]
struct Histogram {
    /// The area in each bin, in units of `face`.
    areas: Vec<f64>,
    /// The width of a bin.
    width: f64,
    /// The area of a cell's face.
    face: f64,
    /// The dimension of the interface: 1 in a plane, and 2 in a volume.
    directions: f64,
}

impl Tally for Histogram {
    fn take(&mut self, piece: &Samples) {
        for packed in piece.iter().filter(|&packed| packed > 0.0) {
            self.areas[(packed as usize).min(BINS * BINS - 1)] += MAX_AREA * packed.fract();
        }
    }

    fn finish(self: Box<Self>) -> (String, Vec<Reading>) {
        let row = |(bin, area): (usize, &f64)| {
            let [low, high] = [bin % BINS, bin / BINS].map(|bin| (bin as f64 - REACH) * self.width);
            [high, low, (low + high) / self.directions, low * high + 0.0, area * self.face]
                .map(|number| text::significant(number, 6))
                .join(",")
                + "\n"
        };
        let rows: String = self.areas.iter().enumerate().filter(|(_, area)| **area > 0.0).map(row).collect();
        (format!("kappa_1,kappa_2,{},area\n{rows}", COLUMNS.join(",")), Vec::new())
    }
}
