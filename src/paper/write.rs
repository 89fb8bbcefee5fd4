//! The study as tables, findings and files.

use std::path::Path;

use maud::html;

use super::Study;
use super::published::ASSUMPTIONS;
use super::study::LineRow;
use crate::commitment::{Schedule, ScheduleHour};
use crate::error::Result;
use crate::formats::{write_csv, write_text};
use crate::report::{dollars, figures, or_dash, page, percent, table};

/// A header and rows.
type Rows = Vec<Vec<String>>;

fn states(schedule: &Schedule) -> String {
    let hour = |hour: &ScheduleHour| hour.on.iter().map(u8::to_string).collect::<String>();
    schedule.hours.iter().map(hour).collect::<Vec<_>>().join(" ")
}

fn rows<const N: usize>(header: [&str; N], body: impl IntoIterator<Item = Vec<String>>) -> Rows {
    [header.map(String::from).to_vec()].into_iter().chain(body).collect()
}

fn row(labels: [&str; 2], cells: impl IntoIterator<Item = String>) -> Vec<String> {
    labels.into_iter().map(String::from).chain(cells).collect()
}

impl Study {
    /// Each table with its file's stem and its title.
    pub fn tables(&self) -> [(&'static str, &'static str, Rows); 3] {
        [
            (
                "table1",
                "Table I: mean error (p.u.) and violated samples of 500, by alpha",
                self.table_1(),
            ),
            (
                "table2",
                "Table II: the paper's own schedules, as published and as scored here",
                self.table_2(),
            ),
            ("methods", "Table II, continued: every method on the same instance", self.methods()),
        ]
    }

    fn table_1(&self) -> Rows {
        let line = |own: &LineRow| {
            let errors = own.mean_abs_error.iter().map(|error| format!("{error:.5}"));
            row([&own.line, own.source], errors.chain(own.violated.iter().map(usize::to_string)))
        };
        rows(
            [
                "line",
                "source",
                "error, 1",
                "error, 100",
                "error, 1e4",
                "violated, 1",
                "violated, 100",
                "violated, 1e4",
            ],
            self.table_1.iter().map(line),
        )
    }

    fn table_2(&self) -> Rows {
        let blocks = self.papers_schedules.iter().flat_map(|own| {
            let hours = || own.schedule.hours.iter();
            [
                row(
                    [own.name, "cost ($), published"],
                    own.published_hour_costs.map(|cost| format!("{cost:.0}")),
                ),
                row([own.name, "cost ($), ours"], hours().map(|hour| format!("{:.0}", hour.cost))),
                row(
                    [own.name, "shed (%), published"],
                    own.published_shed_percent.map(|shed| format!("{shed:.2}")),
                ),
                row(
                    [own.name, "shed (%), ours"],
                    hours().map(|hour| {
                        format!("{:.2}", 100.0 * hour.shed_mw.iter().sum::<f64>() / hour.load_mw)
                    }),
                ),
            ]
        });
        rows(["schedule", "figure", "hour 1", "hour 2", "hour 3", "hour 4", "hour 5"], blocks)
    }

    fn excess(&self, cost: f64) -> String {
        percent(cost / self.optimum.total_cost - 1.0)
    }

    fn methods(&self) -> Rows {
        let line = |group: &str, name: &str, own: &Schedule| {
            let before = own.cost_before_polish.or(Some(own.total_cost));
            let costs = [or_dash(before, dollars), or_dash(before, |cost| self.excess(cost))];
            row([group, name], costs.into_iter().chain([dollars(own.total_cost), states(own)]))
        };
        let printed = self
            .papers_schedules
            .iter()
            .map(|own| line("paper's schedule", own.name, &own.schedule));
        let rerun = self
            .published_methods
            .iter()
            .map(|own| line("paper's method", own.name, &own.schedule));
        let ours = self.our_methods.iter().map(|own| line("our method", &own.method, own));
        let header = [
            "source",
            "method",
            "no polish ($)",
            "over optimum",
            "final ($)",
            "final units on, by hour",
        ];
        rows(
            header,
            printed.chain(rerun).chain(ours).chain([line("optimum", "enumeration", &self.optimum)]),
        )
    }

    /// The relative differences between the printed hourly costs and ours.
    fn cost_differences(&self) -> Vec<f64> {
        let pairs = self
            .papers_schedules
            .iter()
            .flat_map(|own| own.schedule.hours.iter().zip(own.published_hour_costs));
        pairs.map(|(hour, published)| (hour.cost / published - 1.0).abs()).collect()
    }

    pub fn headline(&self) -> String {
        let differences = self.cost_differences();
        let best = self
            .papers_schedules
            .iter()
            .map(|own| own.schedule.total_cost)
            .fold(f64::INFINITY, f64::min);
        format!(
            "Table II's costs reproduce to {} on average, and the paper's best schedule costs {} more than the optimum of ${}.",
            percent(differences.iter().sum::<f64>() / differences.len() as f64),
            self.excess(best),
            dollars(self.optimum.total_cost)
        )
    }

    /// What matches and what does not, worked out from the figures of this run.
    pub fn findings(&self) -> Vec<String> {
        let mut findings = Vec::new();
        for source in ["ordinary", "nearest"] {
            let pairs = || {
                self.table_1.chunks(3).filter_map(|line| {
                    Some((&line[0], line.iter().find(|own| own.source == source)?))
                })
            };
            let keeps_trend = |own: &LineRow| {
                own.mean_abs_error.is_sorted_by(|a, b| a < b)
                    && own.violated.is_sorted_by(|a, b| a > b)
            };
            let ratios = || {
                pairs().flat_map(|(printed, own)| {
                    own.mean_abs_error
                        .iter()
                        .zip(&printed.mean_abs_error)
                        .map(|(own, printed)| own / printed)
                })
            };
            findings.push(format!(
                "Table I, {source} reading: errors rise and violations fall with alpha on {} of 3 lines, as published. \
                 The digits differ: errors are {:.2} to {:.2} times the published ones.",
                pairs().filter(|pair| keeps_trend(pair.1)).count(),
                ratios().fold(f64::MAX, f64::min),
                ratios().fold(0.0, f64::max),
            ));
        }
        let differences = self.cost_differences();
        findings.push(format!(
            "Table II: {} of its {} hourly costs match to 0.02%; the worst differs by {}.",
            differences.iter().filter(|&&difference| difference <= 2e-4).count(),
            differences.len(),
            percent(differences.iter().copied().fold(0.0, f64::max))
        ));
        for (printed, run) in self.papers_schedules.iter().zip(&self.published_methods) {
            let verdict = if states(&printed.schedule) == states(&run.schedule) {
                "gives"
            } else {
                "does not give"
            };
            let excesses = [run.schedule.total_cost, printed.schedule.total_cost]
                .map(|cost| self.excess(cost));
            findings.push(format!(
                "{}: its formulation {verdict} the printed schedule here ({} over the optimum; the printed one is {} over).",
                run.name, excesses[0], excesses[1]
            ));
        }
        let printed_dc = &self.papers_schedules[0].schedule;
        let is_printed_dc = |own: &&Schedule| {
            own.cost_before_polish
                .is_some_and(|cost| (cost / printed_dc.total_cost - 1.0).abs() < 1e-7)
        };
        let twins = self.our_methods.iter().filter(is_printed_dc);
        findings.extend(twins.map(|own| {
            format!("The printed DC schedule costs just what `{}` finds before polish.", own.method)
        }));
        findings
    }

    pub fn assumptions(&self) -> &'static [&'static str] {
        &ASSUMPTIONS
    }

    /// Writes `report.html`, each table as CSV and each figure as SVG.
    pub fn save(&self, folder: &Path) -> Result<()> {
        let (tables, fits, schedules) =
            (self.tables(), self.fit_figures(), self.schedule_figures());
        for (stem, _, rows) in &tables {
            write_csv(&folder.join(format!("{stem}.csv")), &rows[0], rows[1..].to_vec())?;
        }
        for (stem, figure) in fits.iter().chain(&schedules) {
            write_text(&folder.join(format!("{stem}.svg")), &figure.standalone())?;
        }
        let body = html! {
            p { "Figures marked \u{201c}published\u{201d} are copied from the paper. All others were computed for this page." }
            h2 { "What matches, and what does not" }
            ul { @for finding in self.findings() { li { (finding) } } }
            h2 { "What had to be assumed" }
            ul { @for assumption in ASSUMPTIONS { li { (assumption) } } }
            @for (_, title, rows) in &tables { h2 { (title) } (table(rows)) }
            h2 { "Losses and fits" }
            (figures(fits.iter().map(|named| &named.1)))
            h2 { "Schedules" }
            (figures(schedules.iter().map(|named| &named.1)))
        };
        let subject = "Buason, Misra and Molzahn, Conservative Bias Linear Power Flow Approximations: Application to Unit Commitment";
        write_text(&folder.join("report.html"), &page(subject, &self.headline(), &body))
    }
}
