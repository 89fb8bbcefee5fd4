//! What a gap means, in one sentence.

use super::words::{money, percent};
use crate::commitment::Schedule;
use crate::opf::{OptimalPowerFlow, relative_gap};

/// The bound leaves out security. `plain_cost` is the least that was found without it.
fn sentence(
    noun: &str,
    (cost, bound): (f64, f64),
    has_security: bool,
    plain_cost: Option<f64>,
) -> String {
    let (gap, least) = (percent(relative_gap(cost, bound)), money(bound));
    match plain_cost {
        Some(plain_cost) => format!(
            "Of the gap of {gap}, {} is what security costs over the best {noun} found without it ({}), and {} is unproven.",
            percent(relative_gap(cost, plain_cost)),
            money(plain_cost),
            percent(relative_gap(cost, bound) - relative_gap(cost, plain_cost)),
        ),
        None if has_security => format!(
            "No {noun} can cost less than {least} even without security, so the gap of {gap} includes what that costs."
        ),
        None => format!(
            "No {noun} can cost less than {least}, so a better one would save at most {gap}, and there may be none."
        ),
    }
}

impl Schedule {
    pub(crate) fn gap_in_words(&self) -> Option<String> {
        let has_risk = self.errors.as_ref().is_some_and(|errors| errors.risk.is_some());
        let has_security = self.secure.is_some() || has_risk;
        Some(sentence(
            "schedule",
            (self.total_cost, self.lower_bound?),
            has_security,
            self.cost_without_security,
        ))
    }
}

impl OptimalPowerFlow {
    pub(crate) fn gap_in_words(&self) -> Option<String> {
        if self.proven_global {
            return Some(
                "This optimum is proven global: no dispatch is cheaper by over 0.01%.".into(),
            );
        }
        Some(sentence(
            "dispatch",
            (self.cost, self.lower_bound?),
            self.secure.is_some(),
            self.cost_without_security,
        ))
    }
}
