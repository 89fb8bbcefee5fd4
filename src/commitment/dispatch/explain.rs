//! Why a period sheds load, or has no dispatch at all.

use super::solved::{Fleet, SolvedPeriod, Unscored};
use crate::commitment::Commitment;
use crate::commitment::problem::Problem;
use crate::commitment::{BindingLimit, Explanation};
use crate::control::Control;
use crate::error::{Error, some_of};
use crate::opf::{Limit, Stop, explain_stop};

const MOST_LIMITS: usize = 6;
const MOST_BINDING: usize = 10;
/// An interior-point solution leaves a trace of a price on every limit.
const NOTICED_PER_H: f64 = 0.05;
const NOTICED_MW: f64 = 1e-3;

impl Problem<'_> {
    /// Names the periods at fault, with their causes.
    pub fn explain_unscored(
        &self,
        on: &Commitment,
        unscored: &Unscored,
        control: &Control,
    ) -> Error {
        let fleets = self.fleets(on);
        let describe = |&(period, stop): &(usize, Stop)| {
            let (loads, offers) =
                (&self.instance.loads[period], self.offers(period, &fleets[period]));
            let cause = explain_stop(
                stop,
                self.topology_in(period),
                self.rules(period),
                loads,
                &offers,
                control,
            );
            let verdict = if matches!(stop, Stop::Infeasible(_)) {
                "has no AC solution"
            } else {
                "was not solved"
            };
            format!("{} {verdict}: {cause}", self.instance.horizon.name(period))
        };
        Error::NoSolution(match unscored {
            Unscored::Periods(periods) => {
                periods.iter().map(describe).collect::<Vec<_>>().join("\n")
            }
            Unscored::Ramps(Stop::Infeasible(_)) if self.has_stores() => {
                "each hour has an AC solution on its own, but none was found within the ramp limits \
                 and the stores' energy; commit other units, or lower the stores' final energy"
                    .into()
            }
            Unscored::Ramps(Stop::Infeasible(_)) => format!(
                "{} has no AC solution within the ramp limits from the hours before it: \
                 most likely the running units cannot come down as fast as the load",
                self.instance.horizon.name(self.periods_within_ramps(&fleets, control))
            ),
            Unscored::Ramps(stop) => format!(
                "each hour has an AC solution, but the solver failed on those that ramps join, as {stop}"
            ),
            Unscored::Stopped => return Error::Interrupted,
        })
    }

    /// `None` if the period serves all its load and holds its reserve.
    pub fn explain(
        &self,
        period: usize,
        fleet: &Fleet,
        solved: &SolvedPeriod,
        reserve_mw: f64,
    ) -> Option<Explanation> {
        let (network, dispatch) = (&self.network, &solved.dispatch);
        let short_mw = Some(self.instance.reserve_mw[period] - reserve_mw)
            .filter(|&mw| mw > NOTICED_MW)
            .unwrap_or(0.0);
        let mut shedding: Vec<usize> =
            (0..network.bus_count()).filter(|&bus| dispatch.shed_mw[bus] > NOTICED_MW).collect();
        shedding.sort_by(|&a, &b| dispatch.shed_mw[b].total_cmp(&dispatch.shed_mw[a]));
        if shedding.is_empty() && short_mw == 0.0 {
            return None;
        }
        let mut limits = self.priced_limits(fleet, solved);
        let stranded = some_of(
            shedding
                .iter()
                .filter(|&&bus| dispatch.vm[bus] == 0.0)
                .map(|&bus| network.numbers[bus]),
        );
        if !stranded.is_empty() {
            limits.push((
                f64::INFINITY,
                format!("no path to a running generator from bus {stranded}"),
            ));
        }
        limits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let costliest =
            limits.iter().map(|limit| limit.0).find(|price| price.is_finite()).unwrap_or(0.0);
        limits.retain(|limit| limit.0 > 0.01 * costliest.max(self.shed_price));
        Some(Explanation {
            hour: period + 1,
            shed_mw: dispatch.total_shed_mw(),
            reserve_short_mw: short_mw,
            buses: shedding.into_iter().map(|bus| network.numbers[bus]).collect(),
            limits: limits.into_iter().take(MOST_LIMITS).map(|limit| limit.1).collect(),
        })
    }

    /// The costliest first.
    pub fn binding_limits(&self, fleet: &Fleet, solved: &SolvedPeriod) -> Vec<BindingLimit> {
        let mut limits = self.priced_limits(fleet, solved);
        let secured = solved.pool.as_ref().zip(self.security.as_ref());
        limits
            .extend(secured.into_iter().flat_map(|(pool, security)| pool.priced_limits(security)));
        limits.retain(|limit| (NOTICED_PER_H..f64::INFINITY).contains(&limit.0));
        limits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let named = |(saving_per_h, limit)| BindingLimit { limit, saving_per_h };
        limits.into_iter().take(MOST_BINDING).map(named).collect()
    }

    /// Each limit with what easing it would save: by 1 MW, 1 MVA, 0.001 p.u. or 0.1 degree.
    fn priced_limits(&self, fleet: &Fleet, solved: &SolvedPeriod) -> Vec<(f64, String)> {
        let (network, dispatch) = (&self.topology_in(solved.period).network, &solved.dispatch);
        let mut limits = vec![(solved.reserve_price, "the reserve requirement".to_owned())];
        for bus in network.live_buses() {
            let (price, number) = (dispatch.vm_prices[bus], self.case.bus_label(bus));
            let side = if price > 0.0 { "upper" } else { "lower" };
            limits.push((
                1e-3 * price.abs(),
                format!("{side} voltage limit at bus {number} ({:.3} p.u.)", dispatch.vm[bus]),
            ));
        }
        for (limit, price) in Limit::all(network).into_iter().zip(&dispatch.limit_prices) {
            let end = &network.ends[limit.end()];
            let (branch, rating_mva) =
                (&self.case.branches[end.branch], end.rating_pu * network.base_mva);
            let name = match self.case.labels.goes_by_names {
                true => format!("branch '{}'", branch.name),
                false => {
                    format!("branch {} ({}-{})", end.branch + 1, branch.from_bus, branch.to_bus)
                }
            };
            let (saving, text) = match limit {
                Limit::Rating(_) => {
                    (2.0 * price / rating_mva, format!("rating of {name}, {rating_mva:.0} MVA"))
                }
                Limit::Angle(_) => (0.1_f64.to_radians() * price, format!("angle limit of {name}")),
            };
            match limits.last_mut().filter(|last| last.1 == text) {
                Some(other_end) => other_end.0 += saving,
                None => limits.push((saving, text)),
            }
        }
        let running = || {
            (0..fleet.len()).filter_map(|row| {
                Some((row, dispatch.prices[network.generator_buses[row]?], fleet[row]?))
            })
        };
        let active = running()
            .filter(|unit| unit.2.high_mw > 0.0)
            .map(|(row, price, _)| (row, price.re - solved.reserve_price));
        let has_range = |row: usize| {
            self.case.generators[row].q_max_mvar > self.case.generators[row].q_min_mvar
        };
        let reactive =
            running().filter(|unit| has_range(unit.0)).map(|(row, price, _)| (row, price.im.abs()));
        for (what, mut units) in
            [("output or ramp", active.collect::<Vec<_>>()), ("reactive", reactive.collect())]
        {
            units.retain(|unit| unit.1 > 0.25 * self.shed_price);
            units.sort_by(|a, b| b.1.total_cmp(&a.1));
            let names = some_of(units.iter().map(|unit| self.case.generator_label(unit.0)));
            limits.extend(units.first().map(|unit| (unit.1, format!("{what} limit of {names}"))));
        }
        limits
    }
}
