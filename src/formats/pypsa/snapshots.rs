//! Snapshots as periods.
//!
//! PyPSA counts ramps and minimum times in snapshots, and weights costs and stores' flows apart.
//! So a snapshot is a period, and a weight that differs from its length scales those two.

use chrono::{NaiveDate, NaiveDateTime};

use super::tables::{Item, Tables};
use crate::commitment::Horizon;
use crate::error::{Error, Result};
use crate::stress::{Basis, Clock};

pub(super) struct Snapshots {
    pub horizon: Horizon,
    pub clock: Clock,
    /// By period, the weight of its costs over its length.
    pub cost_scales: Vec<f64>,
    /// The same for what flows into and out of stores.
    pub store_scales: Vec<f64>,
}

pub(super) fn parse_stamp(text: &str) -> Option<NaiveDateTime> {
    let text = text.trim().replace('T', " ");
    let with_time = |layout| NaiveDateTime::parse_from_str(&text, layout).ok();
    let midnight = || NaiveDate::parse_from_str(&text, "%Y-%m-%d").ok()?.and_hms_opt(0, 0, 0);
    with_time("%Y-%m-%d %H:%M:%S%.f").or_else(|| with_time("%Y-%m-%d %H:%M")).or_else(midnight)
}

impl Snapshots {
    pub fn read(tables: &Tables, file: &str, warnings: &mut Vec<String>) -> Result<Self> {
        let (all, periods) = (tables.all("snapshots"), tables.snapshots());
        if periods == 0 {
            return Err(Error::in_file(
                file,
                "has no snapshots; give it some with n.set_snapshots",
            ));
        } else if all.clone().any(|snapshot| !snapshot.text("timestep").is_empty()) {
            return Err(Error::in_file(
                file,
                "has investment periods, and a schedule is for one; copy that period's snapshots and the assets active in it into a network of their own",
            ));
        }
        let weights = |column: &str| -> Result<Vec<f64>> {
            let weight = |snapshot: Item<'_>| {
                match snapshot.finite(column, snapshot.finite("weightings", 1.0)?)? {
                ..=0.0 => Err(snapshot.error(format!("has a weight for {column} that is not above 0; correct it, or leave the snapshot out"))),
                weight => Ok(weight),
            }
            };
            let mut weights = all.clone().map(weight).collect::<Result<Vec<_>>>()?;
            weights.resize(periods, 1.0);
            Ok(weights)
        };
        let has_stores = tables.all("stores").chain(tables.all("storage_units")).next().is_some();
        let (cost_h, store_h) =
            (weights("objective")?, weights(if has_stores { "stores" } else { "objective" })?);
        let start_s = |snapshot: Item<'_>| {
            let label = ["snapshot", "name"].map(|column| snapshot.text(column));
            let label =
                label.into_iter().find(|label| !label.is_empty()).unwrap_or(snapshot.name());
            Some(parse_stamp(label)?.and_utc().timestamp())
        };
        let starts_s: Vec<i64> =
            all.clone().map(start_s).collect::<Option<_>>().unwrap_or_default();

        let of_hours = |hours: f64| {
            let minutes = Some((60.0 * hours).round())
                .filter(|minutes| (minutes / 60.0 - hours).abs() < 1e-6)?;
            Horizon::new(periods, minutes as usize).ok()
        };
        let weighted =
            of_hours(store_h[0]).filter(|_| store_h.iter().all(|&hours| hours == store_h[0]));
        let spaced =
            || of_hours(starts_s.get(..2).map(|pair| (pair[1] - pair[0]) as f64 / 3600.0)?);
        let horizon = weighted.or_else(spaced).unwrap_or(Horizon { periods, period_h: 1.0 });
        let [cost_scales, store_scales] = [cost_h, store_h].map(|weights_h| {
            let scale = |hours: f64| {
                Some(hours / horizon.period_h).filter(|scale| (scale - 1.0).abs() > 1e-5)
            };
            weights_h.into_iter().map(|hours| scale(hours).unwrap_or(1.0)).collect::<Vec<_>>()
        });
        if cost_scales.iter().chain(&store_scales).any(|&scale| scale != 1.0) {
            warnings.push(format!(
                "the snapshots' weights are not all one period's length: costs, prices and stores follow \
                 the weights, and all other MWh count {} minutes for each snapshot",
                horizon.minutes()
            ));
        }
        let period_s = 60 * horizon.minutes() as i64;
        let clock = match starts_s.is_empty() {
            true => Clock::counted(periods, period_s),
            false => Clock { basis: Basis::Date, period_s, starts_s, offsets_s: Vec::new() },
        };
        Ok(Self { horizon, clock, cost_scales, store_scales })
    }
}
