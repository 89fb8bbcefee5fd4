//! The rows of errors that each period is fitted, calibrated and judged on.

use super::clock::{Clock, hour_of_day};
use super::like_hours::{HOURS, LikeHours, hours_apart};
use super::reports::times_of_day;
use super::{ErrorRows, ForecastErrors, Security, Series, TableUse};
use crate::control::Control;
use crate::error::{Result, require};
use crate::limits;

/// Draws to fit on, where there is no table to limit them.
const FITTING_DRAWS: usize = 1_000;

/// What is known of the periods that errors are to fall in.
#[derive(Default)]
pub(crate) struct Occasion {
    /// `None` for one period at no stated time.
    pub clock: Option<Clock>,
    /// The seed that split the table, if the schedule was made on it.
    pub used_seed: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pool {
    /// The hours of the day that its rows are of. Empty if the table has no times.
    pub hours: Vec<usize>,
    pub rows: ErrorRows,
}

#[derive(Clone, Debug)]
pub(super) struct Pools {
    pub all: Vec<Pool>,
    /// By period. Empty if there is one pool.
    places: Vec<usize>,
    /// Set if an optimiser sees some of the table.
    pub table_use: Option<TableUse>,
}

impl Pools {
    pub fn single(rows: ErrorRows) -> Self {
        Self { all: vec![Pool { hours: Vec::new(), rows }], places: Vec::new(), table_use: None }
    }

    /// With no risk every row is fresh, unless the schedule was made on them.
    pub fn new(
        errors: &ForecastErrors,
        security: &Security,
        seed: u64,
        occasion: &Occasion,
        control: &Control,
    ) -> Result<Self> {
        let Some(table) = &errors.table else { return numbered_draws(security).map(Self::single) };
        let risk = security.joint_risk();
        let rows = match (risk, occasion.used_seed) {
            (Some(risk), _) => table.split_for(seed, risk)?,
            (None, Some(used_seed)) => table.split(used_seed),
            (None, None) => ErrorRows { fresh: table.shuffled(seed), ..ErrorRows::default() },
        };
        if risk.is_some() {
            table.split_doubt().iter().for_each(|doubt| control.warn(doubt));
        }
        let pools = match table.times.are_given() {
            true => {
                let needed = risk.map(|risk| risk.samples_needed());
                Self::by_hour(table, rows, needed, occasion.clock.as_ref(), control)
            }
            false => Self::single(rows),
        };
        let used_seed = risk.map(|_| seed).or(occasion.used_seed);
        Ok(Self { table_use: used_seed.map(|seed| table.used_with(seed)), ..pools })
    }

    /// `needed` is the fewest rows that a risk can be calibrated on.
    fn by_hour(
        table: &Series,
        rows: ErrorRows,
        needed: Option<usize>,
        clock: Option<&Clock>,
        control: &Control,
    ) -> Self {
        let warn = |message: String| control.warn(format!("{}: {message}", table.name));
        // Rows that are kept fresh have no say in how the others are used.
        let seen = rows.seen();
        let like = LikeHours::of(table, if seen.is_empty() { &rows.fresh } else { &seen });
        let Some(clock) = clock else {
            if like.count() > 1 {
                warn(
                    "its errors differ by the time of day, but this period has no time, so all \
                      are pooled; keep only the rows of the hours that are meant"
                        .into(),
                );
            }
            return Self::single(rows);
        };
        let hours: Vec<usize> =
            table.times.local_starts_s(clock).into_iter().map(hour_of_day).collect();
        let mut has_rows = [false; HOURS];
        (0..table.rows_mw.len()).for_each(|row| has_rows[table.hour_of(row)] = true);
        let bare: Vec<usize> =
            (0..HOURS).filter(|hour| !has_rows[*hour] && hours.contains(hour)).collect();
        if !bare.is_empty() {
            let bare = times_of_day(&bare);
            warn(format!("it has no row for {bare}, so the errors of the nearest time are taken"));
        }
        if like.count() > 1 {
            table.times.zone_doubt(clock).into_iter().for_each(warn);
        }
        let pool = |group: usize| {
            let mut own = like.hours(group);
            own.retain(|&hour| has_rows[hour]);
            let is_used = hours.iter().any(|&hour| like.group(hour) == group);
            let take = |rows: &[usize], least: usize, purpose: &str| {
                let (rows, count) = nearest(table, rows, &own, least);
                if is_used && count < rows.len() {
                    warn(format!(
                        "the errors of {} are unlike the others, and have {count} rows {purpose}, \
                         short of {least}; rows of the nearest times fill in, so the true rate \
                         then may be higher; add days",
                        times_of_day(&own)
                    ));
                }
                rows
            };
            let rows = ErrorRows {
                fitting: take(&rows.fitting, usize::from(needed.is_some()), "to fit on"),
                calibration: take(&rows.calibration, needed.unwrap_or(0), "to calibrate on"),
                fresh: take(&rows.fresh, 1, "left to measure on"),
            };
            Pool { hours: own, rows }
        };
        let places = hours.iter().map(|&hour| like.group(hour)).collect();
        Self { all: (0..like.count()).map(pool).collect(), places, table_use: None }
    }

    /// The index of a period's pool.
    pub fn place(&self, period: usize) -> usize {
        if self.places.is_empty() { 0 } else { self.places[period] }
    }
}

/// The rows of some hours, and how many they are. Those of the nearest hours bring them up to
/// `least` and no further: at that size a calibration must hold on every row, so none dilutes it.
fn nearest(table: &Series, rows: &[usize], hours: &[usize], least: usize) -> (Vec<usize>, usize) {
    let distances: [usize; HOURS] = std::array::from_fn(|hour| {
        hours.iter().map(|&own| hours_apart(own, hour)).min().unwrap_or(0)
    });
    let mut rows = rows.to_vec();
    rows.sort_by_key(|&row| distances[table.hour_of(row)]);
    let count = rows.partition_point(|&row| distances[table.hour_of(row)] == 0);
    rows.truncate(count.max(least));
    (rows, count)
}

/// With no table, any number is a row.
fn numbered_draws(security: &Security) -> Result<ErrorRows> {
    let risk = security.joint_risk();
    let unseen = FITTING_DRAWS + risk.map_or(0, |risk| risk.samples_wanted());
    require!(
        unseen <= limits::SAMPLES / 100,
        "a risk of {} needs {unseen} draws in each hour; raise the risk",
        risk.map_or(0.0, |risk| risk.rate)
    );
    Ok(ErrorRows {
        fitting: (0..FITTING_DRAWS).collect(),
        calibration: (FITTING_DRAWS..unseen).collect(),
        fresh: (unseen..unseen + security.draws).collect(),
    })
}
