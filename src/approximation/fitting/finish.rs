//! From planes to a model: calibrate them, tighten them at the optima, and measure them.

use std::borrow::Cow;

use faer::{Mat, MatRef};

use super::Fitting;
use crate::approximation::assess::{Assessment, Calibration, error_function};
use crate::approximation::optima::{Surveyor, optima_per_test, tighten};
use crate::approximation::{Approximation, Model, Optimiser, Target};
use crate::error::{Result, require};
use crate::fit::Risk;
use crate::limits;
use crate::sampling::{Purpose, Sampling};

impl Fitting<'_> {
    /// Calibrates the planes of all targets, and measures them.
    pub(super) fn finish(mut self, approximations: Vec<Approximation>) -> Result<Model> {
        require!(approximations.len() == self.targets.len(), "the parts do not make up this fit");
        let mut model = self.describe(approximations);
        model.validate()?;
        self.warn_of_doubts(&model);
        let mut in_sample = self.note_objectives(&mut model)?;
        if let Some(risk) = self.settings.risk {
            self.calibrate(&mut model, risk, &in_sample)?;
            if let Some(optimiser) = &self.settings.at_optima {
                model = self.tighten(model, risk, optimiser)?;
                self = self.with_targets_of(&model)?;
            }
            in_sample = self.assess(&model, Purpose::Fitting)?;
        }
        let held_out = self.assess(&model, Purpose::HoldingOut)?;

        model.held_out_samples = held_out.samples;
        model.joint_violation_rate = (held_out.samples > 0).then(|| held_out.joint_rate());
        let has_no_left_out_rate =
            self.settings.risk.is_some() || (held_out.samples == 0 && self.repeats_rows());
        for (k, one) in model.approximations.iter_mut().enumerate() {
            let (fitted, fresh) = (&in_sample.each[k], &held_out.each[k]);
            (one.mean_abs_error, one.violated, one.violation_rate) =
                (fitted.mean_abs(), fitted.violated, fitted.rate());
            if fresh.count > 0 || has_no_left_out_rate {
                one.held_out_violation_rate = (fresh.count > 0).then(|| fresh.rate());
                one.held_out_mean_abs_error = (fresh.count > 0).then(|| fresh.mean_abs());
            }
        }
        Ok(model)
    }

    /// Whether a sample that is left out may leave a copy of itself, or of its errors, in the fit.
    fn repeats_rows(&self) -> bool {
        self.sampling.as_ref().is_some_and(|sampling| sampling.sampler.draws.errors.is_some())
            || self.samples.without_copies().is_some()
    }

    /// Records each approximation's mean loss, and returns its errors on the same samples.
    fn note_objectives(&self, model: &mut Model) -> Result<Assessment> {
        let (errors, count) = (error_function(model, &self.targets), self.targets.len());
        let (mut in_sample, mut losses) = (Assessment::empty(count), vec![0.0; count]);
        let measure = |rows: MatRef<'_, f64>| {
            let errors = errors(rows);
            (Assessment::of(&errors), self.summed_losses(&errors))
        };
        self.over(Purpose::Fitting, measure, |(assessment, sums)| {
            in_sample.merge(&assessment);
            losses.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        })?;
        for (one, loss) in model.approximations.iter_mut().zip(losses) {
            one.objective = Some(loss / in_sample.samples as f64).filter(|mean| mean.is_finite());
        }
        Ok(in_sample)
    }

    fn calibrate(&self, model: &mut Model, risk: Risk, in_sample: &Assessment) -> Result<()> {
        let mut calibration = Calibration::new(risk, self.count(Purpose::Calibration), in_sample);
        let errors = error_function(model, &self.targets);
        self.over(Purpose::Calibration, errors, |errors| calibration.add(&errors))?;
        let shifts;
        (shifts, model.calibration_samples) = calibration.finish()?;
        let shifted = model.approximations.iter_mut().zip(shifts);
        shifted.for_each(|(one, shift)| one.move_to_safe_side(shift));
        Ok(())
    }

    fn assess(&self, model: &Model, purpose: Purpose) -> Result<Assessment> {
        let errors = error_function(model, &self.targets);
        let mut total = Assessment::empty(self.targets.len());
        self.over(purpose, |rows| Assessment::of(&errors(rows)), |part| total.merge(&part))?;
        Ok(total)
    }

    fn tighten(&self, model: Model, risk: Risk, optimiser: &Optimiser) -> Result<Model> {
        let Some(Sampling { sampler, .. }) = &self.sampling else { return Ok(model) };
        let (optima, channels) = (optima_per_test(risk, 1), &sampler.features[..]);
        require!(
            optima <= limits::SAMPLES,
            "this needs {optima} optima, past the limit; raise the risk"
        );
        let surveyor =
            Surveyor { sampler, channels, limits: &self.limits, optimiser, control: self.control };
        tighten(model, &surveyor, risk, self.settings)
    }

    /// The same samples for a model that has gained approximations, which screening had dropped.
    fn with_targets_of(mut self, model: &Model) -> Result<Self> {
        let has_gained = model.approximations.len() > self.targets.len();
        let Some(mut sampling) = self.sampling.take_if(|_| has_gained) else { return Ok(self) };
        let all = &model.approximations;
        sampling.names = all.iter().map(|one| one.quantity.clone()).collect();
        sampling.quantities = model.quantities_in(sampling.sampler.network())?;
        let samples = Cow::Owned(sampling.collect(&self.control.silent())?);
        let wanted = all.iter().map(|one| vec![one.direction]).enumerate();
        Self::new(self.settings, self.control, Some(sampling), samples, wanted)
    }

    fn summed_losses(&self, errors: &Mat<f64>) -> Vec<f64> {
        let sum = |(k, target): (usize, &Target<'_>)| {
            errors.col_as_slice(k).iter().map(|&error| target.loss.value(error)).sum()
        };
        self.targets.iter().enumerate().map(sum).collect()
    }
}
