//! The parts of a problem that not every scheme takes. Each scheme names those that it does, and says once what keeps it
//! from the rest; so a new one is refused until a scheme is made to take it.

use super::Setting;
use crate::{formula::Var, grid::Derivatives};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Term {
    /// See [`crate::model::Model::is_typed`].
    Typed,
    SeveralFields,
    Solid,
    Image,
    /// These two count only on spectra. Otherwise they are a part of typed equations.
    Elasticity,
    Flow,
    WallEnergy,
    /// A Dirichlet wall that varies, or that faces another kind.
    UnlikeWalls,
    Anisotropy,
    VaryingEnergy,
    VaryingKappa,
    VaryingMobility,
    /// A mobility that is the number 0.
    Immobility,
    Source,
    /// A source that depends on mu.
    Feedback,
    Fourier,
    Noise,
    Dealiasing,
    /// A fractional time derivative.
    Memory,
    WideStencil,
}

impl Setting<'_> {
    /// The name of the first term of the problem that is not among those `taken`.
    pub(super) fn beyond(&self, taken: &[Term]) -> Option<&'static str> {
        let grid = self.grid;
        let model = self.model;
        let terms = [
            (Term::Typed, model.is_typed, super::typed::subject(model)),
            (Term::SeveralFields, !model.has_one_field(), "several fields"),
            (Term::Solid, grid.solid.is_some(), "a `grid.solid`"),
            (Term::Image, model.equation.has_image, "an image"),
            (
                Term::Elasticity,
                model.elasticity.as_ref().is_some_and(|body| body.supports.is_none()),
                "`model.elasticity`",
            ),
            (Term::Flow, model.flow.is_some() && !model.is_typed, "`model.flow`"),
            (
                Term::WallEnergy,
                model.walls.iter().any(|wall| wall.has_energy() && !wall.surface.is_gapless),
                "a wall's `energy` or `contact_angle`",
            ),
            (
                Term::UnlikeWalls,
                model.has_varying_wall_values() || grid.has_mixed_walls(),
                "a Dirichlet wall that varies, or that faces another kind",
            ),
            (Term::Source, model.walls.iter().any(|wall| !wall.fluxes.is_empty()), "a wall's `flux`"),
            (Term::Anisotropy, model.anisotropy != 0.0, "`model.anisotropy`"),
            (
                Term::VaryingEnergy,
                model.energy().uses(Var::is_place_or_time),
                "an energy that depends on the place or the time",
            ),
            (Term::VaryingKappa, model.has_varying_kappa(), "a `kappa` that varies"),
            (Term::VaryingMobility, model.has_varying_mobility(), "a mobility that varies"),
            (Term::Immobility, model.mobilities[0][0].is_zero(), "a mobility of 0"),
            (Term::Source, model.has_source(), "a `source`"),
            (Term::Feedback, model.source_uses(Var::is_mu), "a `source` that depends on mu"),
            (Term::Fourier, model.has_fourier_term(), "a `fourier_term`"),
            (Term::Noise, model.temperature > 0.0, "`model.noise`"),
            (Term::Dealiasing, grid.kept_share < 1.0, "`grid.dealias`"),
            (Term::Memory, model.fractional.is_some(), "a `model.fractional_order`"),
            (
                Term::WideStencil,
                matches!(grid.derivatives, Derivatives::NinePoint | Derivatives::Compact),
                "`nine-point` or `compact` derivatives",
            ),
        ];
        terms.into_iter().find(|(term, is_there, _)| *is_there && !taken.contains(term)).map(|term| term.2)
    }

    /// Why a scheme that takes only these terms cannot solve the problem, if it cannot. `method` says what the scheme does.
    pub fn takes_only(&self, taken: &[Term], method: &str) -> Option<String> {
        self.beyond(taken).map(|term| format!("{method}, so it cannot take {term}"))
    }
}
