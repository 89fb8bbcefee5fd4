//! Elastic commitment: idle units that a search's dispatch may borrow from.
//!
//! A dispatch's prices give no warning of the point at which one unit fewer means shed load, or no
//! solution. So each idle unit offers any share of its active and reactive range, at a multiple of
//! what running would cost it. The dispatch then says which units are missed, in every part of the
//! network at once, and its prices stay near the cost of starting them.

use super::evaluate::Evaluation;
use crate::commitment::problem::Problem;
use crate::grid::Curve;
use crate::opf::{Dispatch, Offer};

/// A start is taken to serve this many hours.
const HOURS_PER_START: f64 = 6.0;
/// What the interior-point method leaves of a zero, in MW and MVAr.
const NEGLIGIBLE: f64 = 1e-4;

pub(crate) struct ElasticOffer {
    row: usize,
    high_mw: f64,
    cost: Curve,
    reactive_cost: Curve,
}

impl ElasticOffer {
    pub(super) fn offer(&self) -> Offer<'_> {
        Offer {
            generator: self.row,
            low_mw: 0.0,
            high_mw: self.high_mw,
            cost: &self.cost,
            reactive_cost: Some(&self.reactive_cost),
            reactive_share: 1.0,
        }
    }
}

impl Problem<'_> {
    /// The offers of the units that are off in a period and could be on, with room in the load
    /// for their minimum output.
    pub(super) fn elastic_offers(&self, asked: Evaluation<'_>, period: usize) -> Vec<ElasticOffer> {
        let Some(premium) = asked.premium else { return Vec::new() };
        let (on, similar) = (asked.on, asked.near.map(|near| &near.periods[period]));
        let running = (0..self.units.len()).filter(|&row| on[row][period]);
        let room_mw = self.instance.load_mw(period)
            - running.map(|row| self.units[row].limits_mw(period).0).sum::<f64>();
        let offer = |row: usize| {
            let unit = &self.units[row];
            let ((low_mw, high_mw), bus) =
                (unit.limits_mw(period), self.network.generator_buses[row]?);
            let (low_mvar, high_mvar) = self.priced_range_mvar(row);
            let is_minor =
                self.network.minor_islands().any(|island| island.holds_any([bus].into_iter()));
            if on[row][period]
                || unit.forced(period).is_some()
                || !(0.0..=room_mw.max(0.0)).contains(&low_mw)
                || low_mvar > 0.0
                || high_mvar < 0.0
                || is_minor
            {
                return None;
            }
            let (at_low, at_high) =
                (unit.cost_in(period).at(low_mw), unit.cost_in(period).at(high_mw));
            let marginal = (at_high - at_low) / (high_mw - low_mw).max(1e-6);
            let price =
                similar.map_or(marginal, |solved| solved.dispatch.prices[bus].re.min(marginal));
            let idling = (at_low - price * low_mw).max(0.1 * at_low).max(1e-4 * self.shed_price);
            // It gets here by running on from its nearest run, or by a start.
            let distances = (0..self.periods)
                .filter(|&other| on[row][other])
                .map(|other| other.abs_diff(period));
            let distance = distances
                .chain(unit.initially_on.then_some(period + 1))
                .min()
                .unwrap_or(usize::MAX);
            let arriving = (idling * (distance - 1) as f64 * self.period_h)
                .min(unit.startup_cost(self.periods).max(0.0));
            let rate = premium * (idling + arriving / HOURS_PER_START);
            let mut reactive = vec![(low_mvar, rate), (0.0, 0.0), (high_mvar, rate)];
            reactive.retain(|point| point.0 != 0.0 || point.1 == 0.0);
            let cost = Curve::Polynomial(vec![0.0, marginal + rate / high_mw.max(1e-3)]);
            Some(ElasticOffer { row, high_mw, cost, reactive_cost: Curve::Piecewise(reactive) })
        };
        self.scheduled_units().filter_map(offer).collect()
    }

    /// The reactive range that counts as the whole unit. A wider one would be nearly free.
    fn priced_range_mvar(&self, row: usize) -> (f64, f64) {
        let (generator, most_mvar) =
            (&self.case.generators[row], self.units[row].max_mw.max(self.case.base_mva));
        (generator.q_min_mvar.max(-most_mvar), generator.q_max_mvar.min(most_mvar))
    }

    /// The units that a dispatch uses, each with the share of its range. The others are zeroed.
    pub(super) fn borrowed(
        &self,
        offers: &[ElasticOffer],
        dispatch: &mut Dispatch,
    ) -> Vec<(usize, f64)> {
        let share = |offer: &ElasticOffer| {
            let (p_mw, q_mvar) = (dispatch.p_mw[offer.row], dispatch.q_mvar[offer.row]);
            if p_mw.max(q_mvar.abs()) <= NEGLIGIBLE {
                dispatch.generation_cost -= offer.cost.at(p_mw) + offer.reactive_cost.at(q_mvar);
                (dispatch.p_mw[offer.row], dispatch.q_mvar[offer.row]) = (0.0, 0.0);
                return None;
            }
            let (low_mvar, high_mvar) = self.priced_range_mvar(offer.row);
            let limit_mvar = if q_mvar > 0.0 { high_mvar } else { low_mvar };
            Some((offer.row, (p_mw / offer.high_mw).max(q_mvar / limit_mvar)))
        };
        offers.iter().filter_map(share).collect()
    }
}
