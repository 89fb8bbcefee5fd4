//! Links between AC buses. PyPSA gives them no reactive power.

use super::converter::Converter;
use super::tables::Item;
use crate::error::Result;
use crate::grid::{Link, LinkPeriod};

impl<'a> Converter<'a> {
    /// Returns the links that end at another kind of bus, for the stores there.
    pub fn add_links(&mut self) -> Result<Vec<Item<'a>>> {
        let mut others = Vec::new();
        if let Some(process) = self.tables.active("processes")?.first() {
            return Err(process.error("cannot be part of an AC network; make it a link between two AC buses, or remove it"));
        }
        for item in self.tables.active("links")? {
            if let Some(port) =
                (2..10).map(|port| format!("bus{port}")).find(|port| !item.text(port).is_empty())
            {
                return Err(item.error(format!(
                    "has a {port}, so this cannot be an AC network; give it two ends, or remove it"
                )));
            }
            let (Some(from), Some(to)) = (self.bus(item, "bus0")?, self.bus(item, "bus1")?) else {
                others.push(item);
                continue;
            };
            let by_period = self.link_periods(item, &self.held(item)?)?;
            if by_period.iter().any(|terms| terms.min_mw < 0.0 && terms.efficiency < 1.0) {
                self.note(item, "as in PyPSA, it gains energy when it runs backwards; two one-way links would each have their losses");
            }
            for (sent_mw, mw) in self.solved.link_sent_mw.iter_mut().zip(item.series("p0", 0.0)?) {
                sent_mw.push(Some(mw));
            }
            self.links.push(Link {
                name: item.name().into(),
                buses: [from, to].map(|row| self.case.buses[row].number),
                fixed_loss_mw: 0.0,
                reactive_mvar: [(0.0, 0.0); 2],
                by_period,
            });
        }
        Ok(others)
    }

    /// `held_mw` is NaN where it is free.
    pub fn link_periods(&self, item: Item<'_>, held_mw: &[f64]) -> Result<Vec<LinkPeriod>> {
        let capacity_mw = self.finite_capacity(item)?;
        let (low, high) = (item.series("p_min_pu", 0.0)?, item.series("p_max_pu", 1.0)?);
        let (linear, square) =
            (item.series("marginal_cost", 0.0)?, item.series("marginal_cost_quadratic", 0.0)?);
        let terms = |(period, efficiency): (usize, f64)| {
            let (min_mw, max_mw) = match held_mw[period] {
                mw if mw.is_nan() => (capacity_mw * low[period], capacity_mw * high[period]),
                mw => (mw, mw),
            };
            if min_mw > max_mw {
                return Err(item.error(format!(
                    "has a p_min_pu above its p_max_pu in snapshot {}; correct one",
                    period + 1
                )));
            }
            let cost_terms = [linear[period], square[period]]
                .map(|term| term * self.snapshots.cost_scales[period]);
            Ok(LinkPeriod { min_mw, max_mw, efficiency, cost_terms })
        };
        item.series("efficiency", 1.0)?.into_iter().enumerate().map(terms).collect()
    }
}
