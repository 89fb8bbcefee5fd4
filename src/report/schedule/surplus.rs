//! What is curtailed, and what is stored.

use maud::html;

use super::View;
use crate::commitment::{Duty, Instance, ScheduleHour};
use crate::report::page::{Figure, Section, figures, header, table};
use crate::report::plot::{INK, SERIES};
use crate::report::timeline::{Series, TimeChart};
use crate::report::words::{amount, counted, dollars, energy, or_dash, share};

const NOTICED_MWH: f64 = 0.05;

/// `None` if there is neither a renewable nor a store.
pub(super) fn section(view: &View<'_>) -> Option<Section> {
    let (mut answers, mut parts) = (Vec::new(), Vec::new());
    if let Some(curtailment) = Curtailment::of(view) {
        let (available_mwh, curtailed_mwh) = curtailment.totals_mwh();
        if curtailed_mwh < NOTICED_MWH {
            answers.push(format!("All {} that renewables offer is used.", energy(available_mwh)));
        } else {
            answers.push(format!(
                "Of the {} that renewables offer, {} ({}) is curtailed.",
                energy(available_mwh),
                energy(curtailed_mwh),
                share(curtailed_mwh / available_mwh)
            ));
            parts.push(html! { div.figures {
                (curtailment.chart())
                div { b { "Units that are curtailed" } (table(&curtailment.rows())) }
            } });
        }
    }
    if let Some(stores) = Stores::of(view) {
        let [drawn_mwh, given_mwh] = stores.exchanged_mwh(0..stores.count);
        let which = counted(stores.count, "store");
        if drawn_mwh + given_mwh < NOTICED_MWH {
            answers.push(format!("No energy passes through the {which}."));
        } else {
            let (drawn, given) = (energy(drawn_mwh), energy(given_mwh));
            answers.push(format!("{drawn} goes into the {which}, and {given} comes out."));
            parts.push(html! { (figures(&stores.charts())) (table(&stores.rows())) });
        }
    }
    let spilled_mwh = view.energy_mwh(&view.series("", INK, |hour| hour.spill_mw.iter().sum()));
    if spilled_mwh >= NOTICED_MWH {
        answers.push(format!("{} of their inflow is spilled.", energy(spilled_mwh)));
    }
    let body = html! { @for part in parts { (part) } };
    let title = "What is curtailed and stored";
    (!answers.is_empty()).then(|| Section { id: "surplus", title, answer: answers.join(" "), body })
}

pub(super) struct Curtailment<'a> {
    view: &'a View<'a>,
    instance: &'a Instance,
    /// The units whose limits change by the period, and that have something to give.
    rows: Vec<usize>,
}

impl<'a> Curtailment<'a> {
    pub fn of(view: &'a View<'a>) -> Option<Self> {
        let instance = view.instance?;
        let is_renewable = |&row: &usize| {
            let unit = &instance.units[row];
            unit.duty != Duty::Unavailable && unit.hourly_mw.iter().any(|limits| limits.1 > 0.0)
        };
        let rows: Vec<usize> = (0..instance.units.len()).filter(is_renewable).collect();
        (!rows.is_empty()).then_some(Self { view, instance, rows })
    }

    /// What these units have available, and what they leave unused.
    fn series(&self, name: &str, colour: &'static str, rows: &[usize]) -> [Series; 2] {
        [0.0, 1.0].map(|used| {
            self.view.timeline.series(name, colour, |period| {
                let (units, hour) = (&self.instance.units, &self.view.schedule.hours[period]);
                let left = |&row: &usize| {
                    (units[row].limits_mw(period).1 - used * hour.p_mw[row]).max(0.0)
                };
                rows.iter().map(left).sum()
            })
        })
    }

    fn energies_mwh(&self, rows: &[usize]) -> (f64, f64) {
        self.series("", INK, rows).map(|own| self.view.energy_mwh(&own)).into()
    }

    /// Available, and curtailed.
    pub fn totals_mwh(&self) -> (f64, f64) {
        self.energies_mwh(&self.rows)
    }

    fn chart(&self) -> Figure {
        let (mut layers, mut idle) = (Vec::new(), self.rows.clone());
        for group in &self.view.groups.all {
            let rows: Vec<usize> = idle.extract_if(.., |row| group.rows.contains(row)).collect();
            let [_, curtailed] = self.series(&group.name, group.colour, &rows);
            layers.push(curtailed);
        }
        let [_, unused] = self.series("units that stay off", "#d9d9d9", &idle);
        layers.push(unused);
        layers.retain(|layer| self.view.energy_mwh(layer) >= NOTICED_MWH / 20.0);
        let chart = TimeChart { axis: "Curtailed (MW)", layers, ..TimeChart::default() };
        let remark = "What a renewable has available, less its output.";
        Figure::new("curtailment", "Curtailment", remark, chart.draw(self.view.timeline))
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let mut units: Vec<_> =
            self.rows.iter().map(|&row| (row, self.energies_mwh(&[row]))).collect();
        units.retain(|(_, (_, curtailed_mwh))| *curtailed_mwh >= NOTICED_MWH);
        units.sort_by(|a, b| b.1.1.total_cmp(&a.1.1));
        let mut rows = vec![header(["unit", "bus", "offered (MWh)", "curtailed (MWh)", "share"])];
        rows.extend(units.into_iter().map(|(row, (available_mwh, curtailed_mwh))| {
            vec![
                self.view.schedule.unit_name(row),
                self.view.case.generators[row].bus.to_string(),
                amount(available_mwh),
                amount(curtailed_mwh),
                share(curtailed_mwh / available_mwh),
            ]
        }));
        rows
    }
}

struct Stores<'a> {
    view: &'a View<'a>,
    count: usize,
}

impl<'a> Stores<'a> {
    fn of(view: &'a View<'a>) -> Option<Self> {
        let complete = |hour: &ScheduleHour| hour.storage_mw.len().min(hour.stored_mwh.len());
        let count = view.schedule.hours.iter().map(complete).min()?;
        (count > 0).then_some(Self { view, count })
    }

    fn name(&self, row: usize) -> String {
        self.view.schedule.stores.get(row).cloned().unwrap_or_else(|| format!("store {}", row + 1))
    }

    /// Drawn, and given.
    fn exchanged_mwh(&self, rows: std::ops::Range<usize>) -> [f64; 2] {
        let outputs =
            || self.view.schedule.hours.iter().flat_map(|hour| &hour.storage_mw[rows.clone()]);
        let period_h = self.view.timeline.period_h;
        [-1.0, 1.0].map(|sign| period_h * outputs().map(|mw| f64::max(sign * mw, 0.0)).sum::<f64>())
    }

    fn charts(&self) -> [Figure; 2] {
        let view = self.view;
        let layers = |values: fn(&ScheduleHour) -> &[f64]| -> Vec<Series> {
            if self.count > SERIES.len() {
                return vec![
                    view.series("all stores", SERIES[0], |hour| values(hour).iter().sum()),
                ];
            }
            let layer =
                |row: usize| view.series(self.name(row), SERIES[row], |hour| values(hour)[row]);
            (0..self.count).map(layer).collect()
        };
        let capacity = view.instance.map(|instance| {
            view.series("capacity", INK, |_| instance.stores.iter().map(|own| own.energy_mwh).sum())
        });
        let power = TimeChart {
            axis: "Power (MW)",
            layers: layers(|hour| &hour.storage_mw),
            ..TimeChart::default()
        };
        let held = TimeChart {
            axis: "Energy (MWh)",
            layers: layers(|hour| &hour.stored_mwh),
            dashed: capacity.into_iter().collect(),
            ..TimeChart::default()
        };
        let at_end = format!("At the end of each {}.", view.timeline.noun());
        [
            Figure::new(
                "storage",
                "Stores' output",
                "Below zero, they charge.",
                power.draw(view.timeline),
            ),
            Figure::new("stored", "Energy in store", at_end, held.draw(view.timeline)),
        ]
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let (view, bus_rows) = (self.view, self.view.case.bus_rows());
        let mut rows = vec![header([
            "store",
            "bus",
            "drawn (MWh)",
            "given (MWh)",
            "left (MWh)",
            "earned at its bus's prices ($)",
        ])];
        for row in 0..self.count {
            let (hours, [drawn_mwh, given_mwh]) =
                (&view.schedule.hours, self.exchanged_mwh(row..row + 1));
            let bus = view.instance.and_then(|own| own.stores.get(row)).map(|store| store.bus);
            let earned = bus.filter(|_| view.has_prices()).map(|bus| {
                let rate =
                    |hour: &ScheduleHour| hour.storage_mw[row] * hour.price_per_mwh[bus_rows[&bus]];
                view.timeline.period_h * hours.iter().map(rate).sum::<f64>()
            });
            rows.push(vec![
                self.name(row),
                bus.map_or("-".into(), |bus| bus.to_string()),
                amount(drawn_mwh),
                amount(given_mwh),
                amount(hours[hours.len() - 1].stored_mwh[row]),
                or_dash(earned, dollars),
            ]);
        }
        rows
    }
}
