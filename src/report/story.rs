//! The demo's story: a DC commitment, ours, and two safer ones, under the same stress.

use maud::html;

use super::page::{header, table};
use super::schedule::{CHEAPEST_OF_ALL, Page};
use super::words::{amount, dollars, share};
use crate::commitment::{Instance, Schedule};
use crate::error::Result;

/// Each schedule has the results of the same outages and errors, and its name as its method.
pub(crate) struct Story<'a> {
    pub instance: &'a Instance,
    /// The DC commitment, ours, ours at a risk, and ours against outages.
    pub schedules: [Schedule; 4],
    pub load_error: f64,
    pub risk: f64,
    pub emergency_rating: f64,
}

impl Story<'_> {
    pub fn headline(&self) -> String {
        let [dc, ours, ..] = &self.schedules;
        let saving = 1.0 - ours.total_cost / dc.total_cost;
        let shed = |own: &Schedule| match own.shed_mwh {
            ..0.005 => "no load".into(),
            mwh => format!("{mwh:.2} MWh"),
        };
        format!(
            "Under the AC equations, a DC commitment sheds {}. cbla's sheds {} and costs {} {}.",
            shed(dc),
            shed(ours),
            share(saving.abs()),
            if saving < 0.0 { "more" } else { "less" }
        )
    }

    pub fn rows(&self) -> Vec<Vec<String>> {
        let mut rows = vec![header([
            "schedule",
            "units on",
            "AC cost ($)",
            "shed (MWh)",
            "errors that break",
            "outages that break",
        ])];
        rows.extend(self.schedules.iter().map(|own| {
            let running = own.hours.iter().map(|hour| hour.on.iter().sum::<u8>().to_string());
            vec![
                own.method.clone(),
                running.collect::<Vec<_>>().join(" "),
                dollars(own.total_cost),
                format!("{:.2}", own.shed_mwh),
                own.errors.as_ref().map_or("-".into(), |errors| share(errors.violation_rate)),
                own.outages.as_ref().map_or("-".into(), |outages| {
                    format!("{} of {}", outages.broken, outages.tried)
                }),
            ]
        }));
        rows
    }

    /// What the table shows, a sentence each.
    pub fn findings(&self) -> Vec<String> {
        let [_, ours, careful, secure] = &self.schedules;
        let premium = |own: &Schedule| share(own.total_cost / ours.total_cost - 1.0);
        let cheapest = ours.cheapest_of_all.then(|| format!("cbla's is {CHEAPEST_OF_ALL}."));
        let prices = [
            format!(
                "Committing for a {}% chance of any broken limit adds {} to its cost.",
                amount(100.0 * self.risk),
                premium(careful)
            ),
            format!("Committing for the loss of any one branch or unit adds {}.", premium(secure)),
        ];
        cheapest.into_iter().chain(prices).collect()
    }

    /// How the last two columns are measured.
    pub fn method(&self) -> [String; 2] {
        [
            format!(
                "Errors: every load is off by {}% (one standard deviation), and a limit breaks.",
                amount(100.0 * self.load_error)
            ),
            format!(
                "Outages: each branch and unit in each hour, against {} times the ratings.",
                amount(self.emergency_rating)
            ),
        ]
    }

    /// The page on our schedule, led by the story.
    pub fn report(&self) -> Result<String> {
        let mut page = Page::verified(self.instance, &self.schedules[1], &self.schedules)?;
        page.answer = self.headline();
        page.opening = html! {
            (page.opening)
            (table(&self.rows()))
            p.remark { (self.method().join(" ")) }
            p { (self.findings().join(" ")) " The rest of this page is on cbla's cheapest schedule." }
        };
        Ok(page.write())
    }
}
