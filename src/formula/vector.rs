//! Vectors. They exist only while formulas are read, since each function of one gives a scalar formula.

use super::{Expr, Function, Function::*, Spatial, Var, expr::Node};

/// `components + sum of coefficient grad potential`. A divergence takes the gradients across faces.
#[derive(Clone)]
pub(crate) struct Vector {
    components: [Expr; 3],
    /// Each coefficient and its potential.
    gradients: Vec<[Expr; 2]>,
}

impl From<Vector> for Expr {
    fn from(Vector { components: [x, y, z], gradients }: Vector) -> Self {
        Self::call(
            Function::Spatial(Spatial::Vector),
            [vec![x, Var::Nonlocal.into(), y, z], gradients.concat()].concat(),
        )
    }
}

impl Expr {
    pub fn is_vector(&self) -> bool {
        matches!(self.node(), Node::Call(Function::Spatial(Spatial::Vector), _))
    }

    pub(super) fn as_vector(&self) -> Option<Vector> {
        let [x, _, y, z, gradients @ ..] = self.arguments() else { return None };
        Some(Vector { components: [x, y, z].map(Expr::clone), gradients: gradients.as_chunks().0.to_vec() })
    }

    /// `v . v`, if the formula is the [`Vector::norm`] of some `v`.
    pub(super) fn as_norm(&self) -> Option<&Expr> {
        let (Node::Call(If, _), [square, root, otherwise]) = (self.node(), self.arguments()) else { return None };
        let is_root = matches!(root.node(), Node::Call(Sqrt, inner) if inner[0] == *square);
        (is_root && otherwise.is_zero()).then_some(square)
    }
}

impl Vector {
    /// Axes past the last component get 0.
    pub fn new(components: &[Expr]) -> Self {
        Self {
            components: [0, 1, 2].map(|axis| components.get(axis).cloned().unwrap_or(0.0.into())),
            gradients: Vec::new(),
        }
    }

    pub fn gradient(potential: &Expr) -> Self {
        Self { gradients: vec![[1.0.into(), potential.clone()]], ..Self::new(&[]) }
    }

    /// The gradient over its length, and 0 where that is no more than rounding.
    pub fn normal(potential: &Expr, axes: usize) -> Self {
        let gradient = Self::gradient(potential);
        let length = gradient.dot(&gradient, axes).apply(Sqrt);
        let is_sloped = (potential.apply(Abs) * Var::RoundingSlope).with(Less, &length);
        Self::new(&gradient.in_cells(axes).iter().map(|part| is_sloped.select(part / &length, 0.0)).collect::<Vec<_>>())
    }

    /// The vector with a linear function applied to it.
    pub(super) fn scaled(&self, scale: impl Fn(&Expr) -> Expr) -> Self {
        let of_gradient = |[coefficient, potential]: &[Expr; 2]| [scale(coefficient), potential.clone()];
        Self {
            components: self.components.each_ref().map(|part| if part.is_zero() { part.clone() } else { scale(part) }),
            gradients: self.gradients.iter().map(of_gradient).collect(),
        }
    }

    /// Terms with one potential are merged, so sums of sums stay short.
    pub(super) fn plus(mut self, other: &Self) -> Self {
        for [coefficient, potential] in &other.gradients {
            match self
                .gradients
                .iter_mut()
                .find(|own| own[1] == *potential && !has_faces(&own[0]) && !has_faces(coefficient))
            {
                Some(own) => own[0] = &own[0] + coefficient,
                None => self.gradients.push([coefficient.clone(), potential.clone()]),
            }
        }
        Self { components: [0, 1, 2].map(|axis| &self.components[axis] + &other.components[axis]), ..self }
    }

    pub(super) fn term_count(&self) -> usize {
        self.gradients.len()
    }

    /// The components along so many axes, where `slope` finishes each potential's derivative.
    fn along(&self, axes: usize, slope: impl Fn(Expr) -> Expr) -> Vec<Expr> {
        let component = |axis: usize| {
            let term = |[coefficient, potential]: &[Expr; 2]| {
                coefficient * slope(potential.under(Spatial::Derivative(axis as u8)))
            };
            self.gradients.iter().map(term).sum::<Expr>() + &self.components[axis]
        };
        (0..axes).map(component).collect()
    }

    pub fn in_cells(&self, axes: usize) -> Vec<Expr> {
        self.along(axes, |slope| slope)
    }

    /// The vector at each face's own values and slopes of the fields.
    pub fn on_faces(&self, axes: usize) -> Self {
        Self::new(&self.in_cells(axes).iter().map(|part| part.under(Spatial::OnFace)).collect::<Vec<_>>())
    }

    /// In each cell, the mean over its faces of what [`Self::divergence`] takes there.
    pub fn flux(&self, axes: usize) -> Self {
        let components = (0..).zip(self.along(axes, |slope| slope.under(Spatial::OnFace)));
        Self::new(&components.map(|(axis, part)| part.under(Spatial::Flux(axis))).collect::<Vec<_>>())
    }

    pub fn divergence(&self) -> Expr {
        let diffusions = self.gradients.iter().map(|[coefficient, potential]| potential.diffused(coefficient));
        diffusions.chain((0..).zip(&self.components).map(|(axis, part)| part.under(Spatial::Outflow(axis)))).sum()
    }

    pub fn dot(&self, other: &Self, axes: usize) -> Expr {
        Expr::dot(self.in_cells(axes), other.in_cells(axes))
    }

    /// The length. The branch gives its derivative the value 0, and not 0/0, where it vanishes.
    pub fn norm(&self, axes: usize) -> Expr {
        let square = self.dot(self, axes);
        square.select(square.apply(Sqrt), 0.0)
    }
}

/// Whether a coefficient says how faces get it, so that it may not be averaged together with another.
fn has_faces(coefficient: &Expr) -> bool {
    coefficient.applications().iter().any(|application| application.operator.is_of_face())
}
