//! What a stress test found, as JSON, or one of its lists as CSV.

use std::path::Path;

use crate::commitment::Stress;
use crate::error::{Error, Result};
use crate::formats::io::output::{extension, write_csv, write_text};
use crate::formats::io::stored::Stored;

const FORMAT: &str = "cbla-stress";

fn cells<const N: usize>(values: [&dyn ToString; N]) -> Vec<String> {
    values.map(ToString::to_string).into()
}

impl Stress {
    pub(crate) const ONE_TABLE: &str = "a .csv file holds one list: of outages, of rates or of \
        scenarios; ask for one test at a time, or write .json";

    /// Writes it all as `.json`. If it has one kind of test, `.csv` gives that list: the limits that
    /// outages break, the rates by hour, or the scenarios.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if extension(path, &["json", "csv"])? == "json" {
            return write_text(path, &(self.to_json() + "\n"));
        }
        match (&self.outages, &self.errors, &self.redispatch) {
            (Some(report), None, None) => {
                let rows = report.list.iter().flat_map(|pair| {
                    pair.limits.iter().map(|own| {
                        let kind = serde_json::json!(own.kind);
                        let kind = kind.as_str().unwrap_or_default();
                        cells([&pair.hour, &pair.outage, &own.limit, &kind, &own.excess])
                    })
                });
                write_csv(path, &["hour", "outage", "limit", "kind", "excess"], rows)
            }
            (None, Some(report), None) => {
                let hours = (1_usize..).zip(report.by_hour.iter().zip(&report.intervals_by_hour));
                let rows = hours.map(|(hour, (rate, (low, high)))| cells([&hour, rate, low, high]));
                write_csv(path, &["hour", "rate", "low", "high"], rows)
            }
            (None, None, Some(report)) => {
                let rows = report.scenarios.iter().map(|own| {
                    cells([&own.scenario, &own.cost, &own.shed_mwh, &own.unsolved_hours.len()])
                });
                write_csv(path, &["scenario", "cost", "shed_mwh", "unsolved_hours"], rows)
            }
            _ => Err(Error::in_file(path.display(), Self::ONE_TABLE)),
        }
    }

    /// The text of its `.json` file.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&self.stored()).expect("it has only text keys")
    }

    pub(crate) fn stored(&self) -> Stored<'_, Self> {
        Stored::new(FORMAT, self)
    }
}
