//! A pool's cuts in words.

use std::collections::BTreeMap;

use super::checks::POWER_PER_VOLTAGE;
use super::{Contingency, CutPool, SecurityConstraints};
use crate::powerflow::Measure;

impl CutPool {
    /// Each limit with what easing it would save, in $/h: by 1 MW, 1 MVA or 0.001 p.u.
    pub fn priced_limits(&self, security: &SecurityConstraints<'_>) -> Vec<(f64, String)> {
        let (hazards, mut prices) = (security.hazards, BTreeMap::new());
        self.cuts.iter().for_each(|held| *prices.entry(held.key()).or_insert(0.0) += held.price);
        let describe = |((contingency, check), price): ((Contingency, usize), f64)| {
            let check = security.checks(contingency).0.get(check);
            let (step_mw, limit) = match check.map(|own| (own.measure, own.weight)) {
                Some((Measure::Voltage { bus }, weight)) => (
                    1e-3 * POWER_PER_VOLTAGE * hazards.case.base_mva,
                    format!(
                        "{} voltage limit at bus {}",
                        if weight > 0.0 { "upper" } else { "lower" },
                        hazards.network.numbers[bus]
                    ),
                ),
                Some((Measure::Flow { end }, _)) => {
                    let name = hazards.case.branch_label(hazards.network.ends[end].branch);
                    (1.0, format!("rating of {name}"))
                }
                Some((Measure::Shortage { .. }, _)) => (1.0, "the units' room to rise".into()),
                Some((Measure::Surplus { .. }, _)) => (1.0, "the units' room to fall".into()),
                None => (1.0, "voltage collapse".into()),
            };
            let when = match contingency {
                Contingency::Outage(index) => format!("with {} out", hazards.outages[index].name),
                Contingency::Errors => "under forecast error".into(),
            };
            (price * step_mw, format!("{limit}, {when}"))
        };
        prices.into_iter().map(describe).collect()
    }
}
