//! Rows that are numbered: by hour, by period of the day, or by hour and part of the hour.

use std::collections::{BTreeMap, HashSet};

use super::cell;
use super::columns::{Column, Columns};
use super::labels::{Days, Label, Labels, round_to_five_minutes};
use super::names::{Counts, Side};
use super::{DAY_S, HOUR_S, clocks};
use crate::error::Result;
use crate::formats::io::table::{Row, Table};

/// The numbers of periods into which markets cut a day.
const PERIODS_PER_DAY: [i64; 6] = [24, 48, 96, 144, 288, 1440];
const PARTS_PER_HOUR: [f64; 5] = [2.0, 3.0, 4.0, 6.0, 12.0];

/// The lowest and highest number on each day.
type Ranges = BTreeMap<i64, (i64, i64)>;

impl Table<'_> {
    pub(super) fn counted_labels<'t>(
        &self,
        rows: &[&'t Row],
        columns: &Columns,
        days: Option<Days>,
    ) -> Result<Labels<'t>> {
        let (has_days, is_dated) = (days.is_some(), days.as_ref().is_some_and(|own| own.are_dates));
        let days = days.map_or_else(|| vec![0; rows.len()], |days| days.each);
        let (mut column, part) = self.choose_counter(rows, &columns.counters, &days)?;
        let stated_s = columns.resolution.and_then(|at| cell::length_s(rows[0].text(at)));
        column.name.period_s = column.name.period_s.or(stated_s);
        let mut counts = self.counts(rows, column.at)?;
        // 1330 is half past one.
        let is_clock = |own: &(f64, bool)| {
            (0.0..=2400.0).contains(&own.0) && own.0 % 100.0 < 60.0 && own.0 % 5.0 == 0.0
        };
        let are_clocks = column.name.counts <= Some(Counts::Hours)
            && counts.iter().all(is_clock)
            && counts.iter().any(|own| own.0 >= 100.0);
        for count in counts.iter_mut().filter(|_| are_clocks) {
            count.0 = (count.0 / 100.0).floor() + count.0 % 100.0 / 60.0;
        }
        let mut labels = Labels { side: Side::Start, is_dated, ..Labels::default() };
        let unit_s = match column.name.counts {
            Some(Counts::Minutes) => 60.0,
            Some(Counts::Seconds) => 1.0,
            _ => 3600.0,
        };
        let minutes = part.filter(|part| part.name.counts == Some(Counts::Minutes));
        let has_fractions = counts.iter().any(|own| own.0.fract() != 0.0);
        if minutes.is_some() || unit_s < 3600.0 || has_fractions || are_clocks {
            // These are readings of a clock, and not numbers of periods.
            let minutes = minutes.map(|minutes| self.counts(rows, minutes.at)).transpose()?;
            let is_from_1 = minutes.is_some()
                && counts.iter().all(|own| own.0 >= 1.0)
                && (column.name.side == Side::End || counts.iter().any(|own| own.0 == 24.0));
            for (index, row) in rows.iter().enumerate() {
                let clock_s = (counts[index].0 - f64::from(is_from_1)) * unit_s
                    + minutes.as_ref().map_or(0.0, |minutes| 60.0 * minutes[index].0);
                labels.all.push(Label::new(row, days[index] * DAY_S + clock_s.round() as i64));
            }
            labels.side = if minutes.is_some() { Side::Unstated } else { column.name.side };
            round_to_five_minutes(&mut labels.all);
        } else {
            if !has_days && column.name.counts != Some(Counts::Hours) {
                let unstated = || columns.unstated_length_s(rows.len(), &mut labels.notes);
                column.name.period_s = column.name.period_s.or_else(unstated);
            }
            let parts = part.map(|part| self.counts(rows, part.at)).transpose()?;
            self.number_periods(rows, column, &counts, &days, has_days, &mut labels)?;
            if let Some(parts) = parts {
                let first = f64::from(parts.iter().all(|part| part.0 > 0.0));
                let last = parts.iter().fold(0.0, |last, part| part.0.max(last));
                let length_s = (3600.0 / (last + 1.0 - first)) as i64;
                for (label, part) in labels.all.iter_mut().zip(parts) {
                    label.wall_s += (part.0 - first) as i64 * length_s;
                    label.length_s = Some(length_s);
                }
            }
        }
        if !has_days {
            self.pass_midnights(&mut labels, false);
        }
        Ok(labels)
    }

    /// The column that numbers the rows and, if hours repeat, the one that divides them.
    fn choose_counter(
        &self,
        rows: &[&Row],
        counters: &[Column],
        days: &[i64],
    ) -> Result<(Column, Option<Column>)> {
        let is_hours = |column: &&Column| column.name.counts == Some(Counts::Hours);
        let Some(&hours) = counters.iter().find(is_hours) else { return Ok((counters[0], None)) };
        let distinct: HashSet<_> = rows.iter().map(|row| row.text(hours.at)).zip(days).collect();
        let finer = counters.iter().find(|column| !is_hours(column));
        let Some(&finer) = finer.filter(|_| 3 * distinct.len() <= 2 * rows.len()) else {
            return Ok((hours, None));
        };
        let numbers: Vec<f64> = self.counts(rows, finer.at)?.iter().map(|own| own.0).collect();
        let (first, last) = numbers.iter().fold((1.0, 0.0), |(a, b), n| (n.min(a), n.max(b)));
        let mut hour_of = BTreeMap::new();
        let recurs = rows.iter().zip(&numbers).any(|(row, &number)| {
            *hour_of.entry(number as i64).or_insert(row.text(hours.at)) != row.text(hours.at)
        });
        let is_part = (recurs || distinct.len() == 1)
            && first >= 0.0
            && PARTS_PER_HOUR.contains(&(last + 1.0 - first));
        let is_minutes = finer.name.counts == Some(Counts::Minutes) && last <= 60.0;
        Ok(if is_part || is_minutes { (hours, Some(finer)) } else { (finer, None) })
    }

    fn number_periods<'t>(
        &self,
        rows: &[&'t Row],
        column: Column,
        counts: &[(f64, bool)],
        days: &[i64],
        has_days: bool,
        labels: &mut Labels<'t>,
    ) -> Result<()> {
        let has = |number: f64| counts.iter().any(|count| count.0 == number);
        let is_from_0 = match column.name.side {
            Side::Start => !has(24.0) || has(0.0),
            Side::Unstated => has(0.0),
            Side::End => false,
        };
        let mut numbers: Vec<i64> =
            counts.iter().map(|own| own.0 as i64 - i64::from(!is_from_0)).collect();
        let mut ranges = Ranges::new();
        for (&day, &number) in days.iter().zip(&numbers) {
            let range = ranges.entry(day).or_insert((number, number));
            *range = (range.0.min(number), range.1.max(number));
        }
        let runs_on = ranges.len() > 1
            && ranges.values().zip(ranges.values().skip(1)).all(|(a, b)| a.1 + 1 == b.0 && b.0 > 1);
        let step_s = DAY_S / self.periods_per_day(column, &ranges, has_days, runs_on, labels)?;
        let per_hour = HOUR_S / step_s;
        // CAISO calls the repeated hour 25, though it comes third.
        let is_caiso =
            self.keys[column.at] == "opr_hr" || numbers.windows(3).any(|three| three == [1, 24, 2]);
        for (index, row) in rows.iter().enumerate() {
            let (day, number, mut is_repeat) = (days[index], &mut numbers[index], counts[index].1);
            let change_s = if labels.is_dated && !runs_on { clocks::change_s(day) } else { 0 };
            // A day of 23 or 25 hours that is numbered straight through is put on the wall clock.
            if change_s != 0 && (ranges[&day].1 + 1) * step_s == DAY_S - change_s {
                if is_caiso && change_s < 0 {
                    (*number, is_repeat) = if *number == 24 { (1, true) } else { (*number, false) };
                } else if *number >= 2 * per_hour {
                    is_repeat = change_s < 0 && *number < 3 * per_hour;
                    *number += change_s / step_s;
                }
            }
            let midnight_s = if runs_on { 0 } else { day * DAY_S };
            labels.all.push(Label {
                length_s: Some(step_s),
                day: Some(day).filter(|_| has_days && *number >= 0),
                is_repeat,
                ..Label::new(row, midnight_s + *number * step_s)
            });
        }
        Ok(())
    }

    /// From the column's name, or else from a day that has all its periods.
    fn periods_per_day(
        &self,
        column: Column,
        ranges: &Ranges,
        has_days: bool,
        runs_on: bool,
        labels: &mut Labels<'_>,
    ) -> Result<i64> {
        if column.name.counts == Some(Counts::Hours) {
            return Ok(24);
        } else if let Some(period_s) = column.name.period_s {
            return Ok(DAY_S / period_s);
        }
        let size = |range: &(i64, i64)| range.1 + 1 - if runs_on { range.0 } else { 0 };
        let most = ranges.values().map(size).max().unwrap_or(0);
        let fits = |&per_day: &i64| {
            let changed = |day: i64| {
                let change_s = if labels.is_dated { clocks::change_s(day) } else { 0 };
                per_day - per_day * change_s / DAY_S
            };
            let sizes = || ranges.iter().map(|(&day, range)| (size(range), changed(day)));
            sizes().all(|(size, changed)| size <= per_day.max(changed))
                && sizes().any(|(size, changed)| size == per_day || size == changed)
        };
        let name = self.header.text(column.at);
        match PERIODS_PER_DAY.into_iter().find(fits).filter(|_| has_days) {
            // Great Britain's settlement periods are half hours, even on a day that is not over.
            Some(24) | None if column.name.is_settlement && ranges.len() == 1 && most <= 50 => {
                Ok(48)
            }
            Some(per_day) => Ok(per_day),
            None if has_days && most > 24 => Err(self.header_error(format!(
                "'{name}' counts up to {most} in a day, which gives no length for a period; give a \
                 whole day of 24, 48, 96 or 288, or add a column of times"
            ))),
            None => {
                if has_days || PERIODS_PER_DAY[1..].contains(&most) {
                    labels.notes.push(format!(
                        "no whole day shows how long a '{name}' is, so each is one hour; if they \
                         are shorter add dates or times, and else call the column 'hour'"
                    ));
                }
                Ok(24)
            }
        }
    }
}
