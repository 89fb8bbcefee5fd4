//! AC lines and switching devices.

use super::buses::complex;
use super::reader::Reader;
use super::record::Record;
use crate::error::Result;
use crate::formats::network::assembly::{Rank, branch_between};
use crate::grid::{Branch, Complex};

impl Reader<'_> {
    /// A branch with the record's name, circuit and status, and the ratings `rate1` to `rate3`, after `prefix`.
    pub fn rated_branch(
        &mut self,
        record: &Record<'_>,
        [from, to]: [u64; 2],
        prefix: &str,
    ) -> Result<Branch> {
        let rating = |set: u8| record.number(&format!("{prefix}rate{set}"), 0.0);
        let unit = if record.table == "transformer" { "xfrrat" } else { "nxfrat" };
        let circuit = record.text("ckt").trim();
        let branch = Branch {
            name: record.text("name").trim().to_owned(),
            circuit: if circuit.is_empty() { "1" } else { circuit }.to_owned(),
            is_rated_by_current: self.header.number(unit, 0.0)? > 0.0,
            in_service: record.in_service()?,
            rating_mva: rating(1)?,
            further_ratings_mva: [rating(2)?, rating(3)?],
            ..branch_between(from, to)
        };
        if branch.rating_mva > 0.0 && branch.is_rated_by_current {
            let effect = "a current limit, taken as MVA at nominal voltage";
            self.network.note(Rank::Dispatch, "rating of branch", format!("{from}-{to}"), effect);
        }
        Ok(branch)
    }

    fn ends(&self, record: &Record<'_>) -> Result<[u64; 2]> {
        Ok([self.bus_in(record, "ibus")?, self.bus_in(record, "jbus")?])
    }

    pub fn add_line(&mut self, record: &Record<'_>) -> Result<()> {
        let branch = Branch {
            r_pu: record.number("rpu", 0.0)?,
            x_pu: record.required("xpu")?,
            ..self.rated_branch(record, self.ends(record)?, "")?
        };
        let charging = Complex::new(0.0, record.number("bpu", 0.0)? / 2.0);
        let shunts = [complex(record, "gi", "bi")?, complex(record, "gj", "bj")?];
        self.network.add_branch(branch, shunts.map(|shunt| charging + shunt));
        Ok(())
    }

    /// Status 2, stuck closed, is closed.
    pub fn add_switch(&mut self, record: &Record<'_>) -> Result<()> {
        let branch = Branch {
            x_pu: record.number("xpu", 1e-4)?,
            ..self.rated_branch(record, self.ends(record)?, "")?
        };
        self.network.case.branches.push(branch);
        Ok(())
    }
}
