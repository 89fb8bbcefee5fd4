//! The time that each row covers, in tables that may skip days.

use super::DAY_S;
use crate::error::Result;
use crate::formats::io::table::{Row, Table};

pub(crate) struct Spans<'t> {
    /// Each row with its start and end on the wall clock, by rising start. Empty with no times.
    pub rows: Vec<(&'t Row, (i64, i64))>,
    /// Whether the days are those of the calendar.
    pub is_dated: bool,
    /// The columns that hold times.
    pub columns: Vec<usize>,
}

impl Table<'_> {
    /// `values` are known to hold no times.
    pub fn spans(&self, values: &[usize]) -> Result<Spans<'_>> {
        self.require_rows()?;
        let rows: Vec<&Row> = self.rows.iter().collect();
        let columns = self.time_columns(&rows, values)?;
        if columns.clocks.is_empty() && columns.counters.is_empty() {
            return Ok(Spans { rows: Vec::new(), is_dated: false, columns: columns.all });
        }
        let mut labels = self.readings(&rows, &columns)?.remove(0);
        // With no dates, a time that does not move on begins another day.
        let (mut last_s, mut days_s) = (i64::MIN, 0);
        for label in labels.all.iter_mut().filter(|_| !labels.is_dated) {
            days_s += if label.wall_s <= last_s { DAY_S } else { 0 };
            (last_s, label.wall_s) = (label.wall_s, label.wall_s + days_s);
        }
        let spans = labels.intervals().into_iter();
        let mut rows: Vec<_> =
            spans.map(|own| (own.row, (own.wall_s, own.wall_s + own.length_s))).collect();
        rows.sort_by_key(|own| own.1);
        labels.notes.iter().for_each(|note| self.warn(note));
        Ok(Spans { rows, is_dated: labels.is_dated, columns: columns.all })
    }
}
