//! The divergence of fluxes whose coefficients vary.
//!
//! A cell works out a simple flux on all its faces. Other fluxes are stored for each cell's high faces, which halves the
//! work. On a refined grid that also gives both sides of a border the same flux, so the mass holds.

use super::{Local, MOST_FIELDS, Operators};
use crate::{
    formula::{Expr, Var},
    grid::Derivatives,
    model::equations::{Coefficient, Flux, Operator},
    plan::{Cells, Field, Plan},
    scheme::{
        faces::{self, Reach},
        flux,
    },
    text::distinct,
};

/// Of a longer sum of fluxes, this many are added in one pass.
const MOST_FLUXES: usize = 8;

/// The array that holds an operator's flux through the high faces along an axis.
fn flux_field(plan: &mut Plan, operator: usize, axis: usize) -> Field {
    let field = plan.shared_field(&format!("flux_{operator}_{axis}"));
    plan.face_fields.extend(plan.face_axis(field).is_none().then_some((field, axis)));
    field
}

/// Whether any of the fluxes has a component along an axis.
fn crosses(fluxes: &[Flux], axis: usize) -> bool {
    fluxes.iter().any(|flux| !matches!(flux, Flux::Typed(flux) if flux.along[axis].is_zero()))
}

impl Operators<'_> {
    fn stores(&self, plan: &Plan, fluxes: &[Flux]) -> bool {
        let is_simple = fluxes.len() == 1
            && !matches!(fluxes[0], Flux::Diffusive { coefficient: Coefficient::AtLogarithmicMeans(_), .. });
        !is_simple || plan.cells != Cells::Uniform
    }

    /// Stores the fluxes of those of these operators that need it. They share passes while there is room.
    pub(super) fn store_fluxes(&mut self, plan: &mut Plan, operators: &[usize]) {
        let fluxes_of = |&operator: &usize| match &self.equations.operators[operator] {
            Operator::Divergence(fluxes) if self.results[operator].is_none() && self.stores(plan, fluxes) => {
                Some((operator, fluxes.clone()))
            }
            _ => None,
        };
        let wanted: Vec<(usize, Vec<Flux>)> = operators.iter().filter_map(fluxes_of).collect();
        let operands =
            distinct(wanted.iter().flat_map(|pair| &pair.1).flat_map(|flux| self.equations.operands_of_flux(flux)));
        let is_shared = operands.len() + wanted.len() < MOST_FIELDS;
        for (axis, _) in faces::all(plan).filter(|face| face.1 > 0) {
            let wanted: Vec<_> = wanted.iter().filter(|pair| crosses(&pair.1, axis)).cloned().collect();
            for group in wanted.chunks(if is_shared { wanted.len().max(1) } else { 1 }) {
                self.store_group(plan, group, axis);
            }
        }
    }

    fn store_group(&mut self, plan: &mut Plan, group: &[(usize, Vec<Flux>)], axis: usize) {
        let longest = group.iter().map(|pair| pair.1.len()).max().unwrap_or(0);
        for first in (0..longest).step_by(MOST_FLUXES) {
            let mut reach = Reach::default();
            let mut sum = |(operator, fluxes): &(usize, Vec<Flux>)| {
                let field = flux_field(plan, *operator, axis);
                let part = fluxes.get(first..fluxes.len().min(first + MOST_FLUXES)).unwrap_or_default();
                let inflow = self.through(plan, &mut reach, part, (axis, 1)) / plan.width();
                (field, plan.in_fluid(inflow) + if first > 0 { field.into() } else { Expr::from(0.0) })
            };
            let (fields, sums): (Vec<Field>, Vec<Expr>) = group.iter().map(&mut sum).unzip();
            let (pass, sums) = reach.open(plan, &sums, fields[0]);
            let assigns: Vec<(Field, Expr)> = fields.into_iter().zip(sums).collect();
            self.actions.push(plan.action(pass.assign("fluxes", &assigns)));
        }
    }

    /// The result of an operator whose operands, and fluxes if it [`Self::stores`] them, have been stored.
    pub(super) fn divergence(&mut self, plan: &mut Plan, operator: usize, fluxes: &[Flux]) -> Local {
        if self.setting.grid.derivatives != Derivatives::FiniteDifference {
            return self.by_modes(plan, operator, fluxes);
        }
        let mut reach = Reach::default();
        let mut formula = Expr::from(0.0);
        for face @ (axis, side) in faces::all(plan).filter(|face| crosses(fluxes, face.0)) {
            let inflow = match side {
                _ if !self.stores(plan, fluxes) => self.through(plan, &mut reach, fluxes, face),
                1 => plan.width() * flux_field(plan, operator, axis),
                // No cell holds the flux through a low wall.
                _ => {
                    let wall = faces::border(face, false);
                    let is_fixed = fluxes.iter().any(|flux| match flux {
                        Flux::Diffusive { potential, .. } => self.equations.operands[*potential].walls[wall].is_some(),
                        Flux::Typed(flux) => flux.open.contains(&wall),
                    });
                    let of_wall = if is_fixed { self.through(plan, &mut reach, fluxes, face) } else { 0.0.into() };
                    let stored = flux_field(plan, operator, axis);
                    let mut below = -(plan.width() * reach.mirrored(plan, stored, face));
                    // Nor does any hold that from a solid.
                    if self.setting.model.unknowns.iter().any(|unknown| unknown.solid_value.is_some()) {
                        let of_solid = self.through(plan, &mut reach, fluxes, face);
                        below = reach.by_openness(plan, face, [below, of_solid]);
                    }
                    faces::at_wall(plan, axis, side).select(of_wall, below)
                }
            };
            formula = formula + faces::weight(plan, axis) * inflow;
        }
        Local { formula, reach }
    }

    fn by_modes(&mut self, plan: &mut Plan, operator: usize, fluxes: &[Flux]) -> Local {
        let [Flux::Diffusive { factor, coefficient: Coefficient::Arithmetic(coefficient), potential }] = *fluxes else {
            unreachable!("with spectral derivatives, only a varying `kappa` has such a flux")
        };
        let outflow = plan.shared_field(&format!("operator_{operator}"));
        let flux = flux::Flux {
            potential: self.array(potential),
            walls: &self.walls(plan, potential),
            coefficient: self.array(coefficient),
            coefficient_walls: None,
            harmonic_from: None,
        };
        flux.add_outflow(plan, self.setting, &mut self.actions, 0.0.into(), outflow);
        Local { formula: -factor * Expr::from(outflow), reach: Reach::default() }
    }

    /// What some fluxes bring in through one face.
    fn through(&mut self, plan: &mut Plan, reach: &mut Reach, fluxes: &[Flux], face: (usize, i8)) -> Expr {
        let mut inflow = Expr::from(0.0);
        for flux in fluxes {
            let (factor, coefficient, potential) = match flux {
                Flux::Diffusive { factor, coefficient, potential } => (factor, coefficient, potential),
                Flux::Typed(flux) => {
                    // A rise across the face is the slope times the cell's width.
                    let width = plan.width() / plan.stencil_weights()[face.0].sqrt();
                    let outwards = width * self.component_on(plan, reach, flux, face);
                    inflow = if face.1 > 0 { inflow + outwards } else { inflow - outwards };
                    continue;
                }
            };
            let walls = &self.walls(plan, *potential);
            let potential = self.array(*potential);
            let own = match *coefficient {
                Coefficient::Arithmetic(operand) | Coefficient::Harmonic(operand) => {
                    let coefficient_walls = Some(self.equations.operands[operand].walls.clone());
                    let harmonic_from = matches!(coefficient, Coefficient::Harmonic(_)).then(|| 0.0.into());
                    let coefficient = self.array(operand);
                    flux::Flux { potential, walls, coefficient, coefficient_walls, harmonic_from }
                        .through(plan, reach, face)
                }
                Coefficient::AtLogarithmicMeans(ref formula) => {
                    let flux = self.on_face(plan, reach, formula, face) * reach.rise(plan, potential, walls, face);
                    reach.if_open(plan, face, flux)
                }
            };
            inflow = inflow + *factor * own;
        }
        inflow
    }

    /// A formula at a face's fields: the fractions' logarithmic means, and the arithmetic means of other fields.
    fn on_face(&mut self, plan: &mut Plan, reach: &mut Reach, formula: &Expr, face: (usize, i8)) -> Expr {
        let (fractions, operands) = self.equations.fractions.clone().expect("only fractions have such means");
        let mut in_both =
            |operand: usize| [self.array(operand).into(), reach.mirrored(plan, self.array(operand), face)];
        let cells: Vec<[[Expr; 2]; 2]> = operands.iter().map(|pair| pair.map(&mut in_both)).collect();
        let fields = fractions.on_face(&cells);
        formula.at_var(Var::Time, &self.time).substitute(|var| {
            let field = var.as_unknown()?;
            fields[field].clone().or_else(|| {
                let walls = self.walls(plan, field);
                Some(0.5 * reach.rise(plan, self.array(field), &walls, face) + self.array(field))
            })
        })
    }
}
