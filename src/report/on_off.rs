//! The on/off chart: a row per unit and a column per hour.

use super::page::Figure;
use super::plot::{BLUE, VERMILION};
use super::strips::{BLANK, Strip, strips};
use super::words::{amount, dollars};
use crate::commitment::{Schedule, ScheduleHour};

/// With more units than this, those that never switch are counted and not drawn.
const ALL_SHOWN_UP_TO: usize = 24;

/// The generator rows to draw, so that the charts of several schedules line up.
pub(crate) fn units_to_show(schedules: &[&Schedule]) -> Vec<usize> {
    let hours = || schedules.iter().flat_map(|schedule| &schedule.hours);
    let Some(first) = hours().next() else { return Vec::new() };
    let switches = |row: usize| hours().any(|hour| hour.on.get(row) != first.on.get(row));
    (0..first.on.len()).filter(|&row| first.on.len() <= ALL_SHOWN_UP_TO || switches(row)).collect()
}

impl Schedule {
    pub(crate) fn unit_name(&self, row: usize) -> String {
        self.generators.get(row).cloned().unwrap_or_else(|| format!("gen {}", row + 1))
    }

    /// Says how many units a chart of the `shown` ones leaves out.
    pub(crate) fn hidden_units(&self, shown: &[usize]) -> Option<String> {
        let hidden =
            self.hours.first()?.on.iter().enumerate().filter(|(row, _)| !shown.contains(row));
        let (on, off): (Vec<_>, Vec<_>) = hidden.partition(|(_, on)| **on == 1);
        (on.len() + off.len() > 0).then(|| {
            format!(
                "Not drawn: {} units that are always on, and {} that are always off.",
                on.len(),
                off.len()
            )
        })
    }
}

pub(crate) fn on_off_chart(schedule: &Schedule, title: &str, shown: &[usize]) -> Figure {
    // `power_mw` is `None` while the row is off.
    let strip = |name: String, colour, power_mw: &dyn Fn(&ScheduleHour) -> Option<f64>| {
        let (mut cells, mut start) = (Vec::new(), 0);
        for run in schedule.hours.chunk_by(|a, b| power_mw(a).is_some() == power_mw(b).is_some()) {
            let span = start..start + run.len();
            start = span.end;
            cells.push(match run.iter().map(power_mw).sum::<Option<f64>>() {
                Some(mw) => {
                    (span, colour, format!("{} MW on average", amount(mw / run.len() as f64)))
                }
                None => (span, BLANK, "0 MW".into()),
            });
        }
        Strip { name, cells }
    };
    let unit = |&row: &usize| {
        strip(schedule.unit_name(row), BLUE, &|hour| (hour.on[row] == 1).then(|| hour.p_mw[row]))
    };
    let mut rows: Vec<Strip> = shown.iter().map(unit).collect();
    let mut keys = vec![("on".into(), BLUE), ("off".into(), BLANK)];
    let shed_mw = |hour: &ScheduleHour| Some(hour.shed_mw.iter().sum()).filter(|&mw| mw > 1e-3);
    if schedule.hours.iter().any(|hour| shed_mw(hour).is_some()) {
        rows.push(strip("load shed".into(), VERMILION, &shed_mw));
        keys.push(("load is shed".into(), VERMILION));
    }
    let hidden = schedule.hidden_units(shown).unwrap_or_default();
    let remark = format!(
        "${} under AC, {:.2} MWh shed. {hidden}",
        dollars(schedule.total_cost),
        schedule.shed_mwh
    );
    Figure::new("on-off", title, remark, strips(schedule.timeline(), &rows, keys))
}
