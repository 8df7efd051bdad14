//! The modes past the cutoff of dealiasing. They lose the nonlinear terms, but the linear ones must still act on them with
//! the true mobility and `kappa`, and not with the bounds that are taken implicitly.

use super::{
    Part, SpectralScheme,
    force::{Kept, Rest},
};
use crate::{
    formula::Expr,
    plan::Field,
    scheme::{
        flux::{Flux, Walls},
        transform,
    },
};

impl SpectralScheme<'_> {
    /// What varying coefficients add to each component's force past the cutoff. Only those modes feed it, so they stay
    /// empty if they start so. `coupled` is what the other components add to each one's mu.
    pub(super) fn forces_past_cutoff(
        &mut self,
        stage: &[Expr],
        coupled: &[Expr],
        time: &Expr,
        kept: &Kept,
    ) -> Vec<Expr> {
        let setting = self.setting;
        let basis = &setting.model.basis;
        let parts = self.components().to_vec();
        if setting.grid.kept_share >= 1.0 {
            return vec![0.0.into(); parts.len()];
        }
        let bendings = basis.by_components(&self.bendings_past_cutoff(&stage[..parts.len()], kept));
        let mut forces: Vec<Expr> = parts
            .iter()
            .zip(&bendings)
            .map(|(part, bending)| part.time_factor_at(time) * &part.weight * bending)
            .collect();

        let varying: Vec<_> = parts.iter().filter(|part| basis.has_excess(part.index)).collect();
        for part in &varying {
            let mu = part.spectrum.linear_mu(&stage[part.index]) + &coupled[part.index] + &bendings[part.index];
            self.store_past_cutoff(&mu, part.work);
        }
        let rest = |part: &&Part| Rest {
            part: (*part).clone(),
            base: 0.0.into(),
            field: part.field(&mut self.plan, setting, "short_force"),
        };
        let rests: Vec<Rest> = varying.iter().map(rest).collect();
        let pointwise = self.add_mobility_excesses(&rests, time, kept, false);
        for (Rest { part, field: excess, .. }, pointwise) in rests.into_iter().zip(pointwise) {
            if !pointwise.is_zero() {
                self.run(self.plan.over(excess).map(&pointwise).store("short_force", excess));
            }
            transform::to_spectrum(&mut self.plan, &mut self.actions, excess, excess);
            forces[part.index] = &forces[part.index] + excess;
        }
        forces.iter().map(|force| self.past_cutoff(force)).collect()
    }

    /// For each field, the spectrum of what a varying `kappa` adds to the mu of its modes past the cutoff.
    fn bendings_past_cutoff(&mut self, stage: &[Expr], kept: &Kept) -> Vec<Expr> {
        let setting = self.setting;
        let mut bendings = vec![Expr::from(0.0); setting.model.unknowns.len()];
        let walls = &Walls::default();
        for &(field, coefficient) in &kept.kappa_excesses {
            let [cells, bending] =
                ["short_waves", &format!("short_bending_{field}")].map(|name| self.plan.shared_field(name));
            self.store_past_cutoff(&Expr::dot(&setting.model.basis.to_fields[field], stage), cells);
            let flux = Flux { potential: cells, walls, coefficient, coefficient_walls: None, harmonic_from: None };
            flux.add_outflow(&mut self.plan, setting, &mut self.actions, 0.0.into(), bending);
            transform::to_spectrum(&mut self.plan, &mut self.actions, bending, bending);
            bendings[field] = bending.into();
        }
        bendings
    }

    fn store_past_cutoff(&mut self, spectrum: &Expr, cells: Field) {
        let modes = self.modes(self.parts[0].hat).map(&self.past_cutoff(spectrum));
        transform::to_cells(&mut self.plan, &mut self.actions, cells, modes);
    }

    fn past_cutoff(&self, spectrum: &Expr) -> Expr {
        (1.0 - self.parts[0].masked(&1.0.into())) * spectrum
    }
}
