//! The number of valid on/off sequences (Section IV-D).

use std::collections::VecDeque;

use num_bigint::BigUint;
use serde::Serialize;

use crate::error::{Result, require};

const MAX_HOURS: usize = 200_000;
/// About three million digits.
const MAX_BITS: u64 = 10_000_000;

/// The result of [`count`], as exact decimal numbers.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Count {
    /// Sequences of one unit.
    pub per_unit: String,
    /// Commitments of all units.
    pub total: String,
}

/// Counts the sequences in which every run, on or off, lasts at least `min_run_h`. A first run
/// that is off, and the last run, may be shorter.
pub fn count(hours: usize, min_run_h: usize, units: usize) -> Result<Count> {
    require!(
        (1..=MAX_HOURS).contains(&hours),
        "{hours} hours are asked for; give 1 to the limit of {MAX_HOURS}"
    );
    require!(
        min_run_h > 0 && units > 0,
        "the minimum run and the number of units must be at least 1"
    );
    // From a state that is free to switch, n hours can go on in f(n) = f(n - 1) + f(n - d) ways:
    // stay, or switch and be held for d hours. f(n) = 1 for n <= 0.
    let mut recent: VecDeque<BigUint> = vec![BigUint::from(1_u8); min_run_h.min(hours)].into();
    let mut per_unit = BigUint::from(1_u8);
    for _ in 0..hours {
        per_unit += recent.pop_front().unwrap_or_default();
        recent.push_back(per_unit.clone());
    }
    require!(
        per_unit.bits().saturating_mul(units as u64) <= MAX_BITS,
        "the total would have millions of digits, past the limit; count one unit, and raise that to the power {units}"
    );
    Ok(Count { total: per_unit.pow(units as u32).to_string(), per_unit: per_unit.to_string() })
}

#[cfg(test)]
mod tests {
    use super::count;

    #[test]
    fn the_papers_counts() {
        assert_eq!(
            (count(5, 2, 6).unwrap().per_unit, count(5, 2, 6).unwrap().total),
            ("13".into(), "4826809".into())
        );
        assert_eq!(count(12, 3, 1).unwrap().per_unit, "129");
        assert_eq!(
            count(100, 1, 2).unwrap().total,
            "1606938044258990275541962092341162602522202993782792835301376"
        );
    }

    #[test]
    fn counts_match_brute_force() {
        for (hours, min_run_h) in (1..=12).flat_map(|hours| (1..=14).map(move |run| (hours, run))) {
            let is_valid = |bits: &u32| {
                let states: Vec<u32> = (0..hours).map(|hour| bits >> hour & 1).collect();
                let runs: Vec<&[u32]> = states.chunk_by(|a, b| a == b).collect();
                (0..runs.len() - 1)
                    .all(|k| runs[k].len() >= min_run_h || (k == 0 && runs[k][0] == 0))
            };
            let valid = (0..1 << hours).filter(is_valid).count();
            assert_eq!(count(hours, min_run_h, 1).unwrap().per_unit, valid.to_string());
        }
    }
}
