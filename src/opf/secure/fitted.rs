//! A pool's cuts as rows for the MILP. Those against errors can be conservative fits.
//!
//! Outputs and errors are sampled together, and the excess is fitted on the outputs alone with the
//! linear loss (9). With alpha = (1 - share) / share that is quantile regression, so the fit is a
//! linear chance constraint at the check's share of the risk. Its slopes are a multiple of the
//! cut's, since a tail holds too few samples for one slope per unit.

use faer::Mat;

use super::cut::Terms;
use super::operation::Operation;
use super::{Contingency, CutPool, SecurityConstraints};
use crate::control::Control;
use crate::fit::{Design, Loss};
use crate::powerflow::Response;
use crate::random::Stream;

/// Each output varies by this share of its distance to the nearer limit.
const SPREAD: f64 = 0.3;
/// A fit needs this many samples beyond its quantile.
const TAIL_SAMPLES: f64 = 4.0;
/// Other multiples than these say more of the samples than of the network.
const SCALES: (f64, f64) = (0.5, 2.0);

impl CutPool {
    /// Each reads `terms <= 0`.
    pub fn milp_rows(
        &self,
        security: &SecurityConstraints<'_>,
        operation: Operation<'_>,
        are_fitted: bool,
        control: &Control,
    ) -> Vec<Terms> {
        let (hazards, base) = (security.hazards, security.hazards.case.base_mva);
        let eased =
            |terms: &Terms, eased: f64| Terms { constant: terms.constant - eased, ..terms.clone() };
        let mut rows: Vec<Terms> =
            self.cuts.iter().map(|held| eased(&held.cut.plain, held.eased)).collect();
        let draws = &hazards.rows(operation.period).fitting;
        let share = |index: usize| {
            let cut = &self.cuts[index].cut;
            let share = self
                .calibration
                .share_of(cut.check)
                .filter(|_| cut.contingency == Contingency::Errors)?;
            (share * draws.len() as f64 >= TAIL_SAMPLES).then_some((index, share))
        };
        let fitted: Vec<(usize, f64)> = (0..rows.len()).filter_map(share).collect();
        let Some(errors) = hazards.errors.as_ref().filter(|_| are_fitted && !fitted.is_empty())
        else {
            return rows;
        };

        let point = operation.point(hazards);
        let widths: Vec<(usize, f64)> = (point.units.iter().filter(|unit| unit.can_rise))
            .map(|unit| {
                (
                    unit.row,
                    SPREAD * (unit.high_pu - unit.p_pu).min(unit.p_pu - unit.low_pu).max(0.0),
                )
            })
            .collect();
        let total: f64 = widths.iter().map(|own| own.1).sum();
        let moves = |sample: usize| -> Vec<(usize, f64)> {
            let stream = Stream::new(hazards.seed).branch(sample as u64);
            let net: f64 =
                widths.iter().map(|&(row, width)| width * stream.symmetric(row as u64)).sum();
            let balanced = |&(row, width): &(usize, f64)| {
                (row, width * (stream.symmetric(row as u64) - net / total.max(1e-9)))
            };
            widths.iter().map(balanced).collect()
        };
        let make = |sample: usize| {
            let mut disturbance = errors.disturbance(draws[sample], hazards.seed, &point);
            disturbance.output_changes.extend(moves(sample));
            disturbance
        };
        let (response, mut excesses) = (Response::new(&hazards.network, &point), Vec::new());
        // By fit, (first-order change, excess) of each sample.
        let mut samples = vec![Vec::new(); fitted.len()];
        let mut moved = vec![0.0; operation.abilities.len()];
        response.solve_each(draws.len(), make, |sample, disturbance, settled| {
            let Some(settled) = settled else { return };
            security.after_errors.excesses(
                operation.period,
                (&hazards.network, &response),
                (disturbance, 1.0),
                settled,
                &mut excesses,
            );
            moves(sample).into_iter().for_each(|(row, change)| moved[row] = change);
            for (samples, &(index, _)) in samples.iter_mut().zip(&fitted) {
                let change: f64 =
                    rows[index].outputs.iter().map(|&(row, slope)| slope * moved[row]).sum();
                samples.push((change, excesses[self.cuts[index].cut.check]));
            }
        });
        for (samples, (index, share)) in samples.iter().zip(fitted) {
            if samples.len() < draws.len() / 2 || samples.iter().any(|own| !own.1.is_finite()) {
                continue;
            }
            let changes = Mat::from_fn(samples.len(), 1, |row, _| samples[row].0);
            let targets = Mat::from_fn(samples.len(), 1, |row, _| samples[row].1);
            let loss = Loss::Linear { alpha: (1.0 - share) / share };
            let Ok(planes) = Design::new(changes.as_ref()).fit(targets.as_ref(), &loss, control)
            else {
                break;
            };
            let (row, scale) = (&mut rows[index], planes[0].coefficients[0]);
            let scale = if (SCALES.0..=SCALES.1).contains(&scale) { scale } else { 1.0 };
            row.scale(scale);
            row.constant += planes[0].intercept - row.at(operation, base);
        }
        rows
    }
}
