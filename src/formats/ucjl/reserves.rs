//! The spinning reserve, and who may hold it. Several products count as one.

use super::entry::{Entry, File};
use crate::error::Result;

/// Format 0.2 has one amount, under this key, in place of products.
const ONE_AMOUNT: &str = "Spinning (MW)";

pub(super) struct Reserve<'a> {
    pub amount_mw: Vec<f64>,
    /// The names of the spinning products. `None` in format 0.2, where a unit must opt out.
    products: Option<Vec<&'a str>>,
}

impl<'a> Reserve<'a> {
    pub fn read(file: &'a File<'a>) -> Result<Self> {
        let amount = |entry: &Entry<'_>, key| match entry.needed(key, Entry::series)? {
            all if all.iter().all(|&mw| mw >= 0.0) => Ok(all),
            _ => Err(entry.error(key, "is negative; give MW, 0 or more")),
        };
        let whole = file.whole("Reserves");
        if whole.get(ONE_AMOUNT).is_some() {
            return Ok(Self { amount_mw: amount(&whole, ONE_AMOUNT)?, products: None });
        }
        let (mut amount_mw, mut products) = (vec![0.0; file.horizon.periods], Vec::new());
        for entry in file.section("Reserves")? {
            let (kind, own_mw) =
                (entry.needed("Type", Entry::text)?, amount(&entry, "Amount (MW)")?);
            let (penalties, parent) =
                (entry.series("Shortfall penalty ($/MW)")?, entry.text("Parent")?);
            if !kind.eq_ignore_ascii_case("spinning") {
                entry.note(
                    &format!("the {kind} reserve"),
                    "only spinning reserve is modelled, so it is left out",
                );
                continue;
            }
            if penalties.is_some_and(|all| all.iter().any(|&own| own >= 0.0)) {
                entry.note(
                    "'Shortfall penalty ($/MW)' of",
                    "reserve here is required, and cannot be bought off",
                );
            }
            if parent.is_some() {
                entry.note(
                    "'Parent' of",
                    "cascades are not modelled, so its amount is added to the others",
                );
            }
            amount_mw.iter_mut().zip(own_mw).for_each(|(all, own)| *all += own);
            products.push(entry.name);
        }
        if products.len() > 1 {
            for name in &products {
                file.note(
                    "the spinning reserves",
                    name,
                    "they are added up, and a unit that is eligible for one counts for all",
                );
            }
        }
        Ok(Self { amount_mw, products: Some(products) })
    }

    /// Where the file asks for no reserve, any unit may hold what the user asks for.
    pub fn may_be_held_by(&self, unit: Entry<'_>) -> Result<bool> {
        const PROVIDES: &str = "Provides spinning reserves?";
        let (eligible, provides) = (unit.names("Reserve eligibility")?, unit.flags(PROVIDES)?);
        // These matter only to products that are named as left out.
        for key in ["Provides non-spinning reserves?", "Non-spinning reserve capacity (MW)"] {
            unit.get(key);
        }
        if provides.contains(&Some(true)) && provides.contains(&Some(false)) {
            unit.note(
                &format!("'{PROVIDES}' of"),
                "it varies over time, which is not modelled; the unit holds none",
            );
        }
        Ok(match &self.products {
            None => !provides.contains(&Some(false)),
            Some(products) => {
                products.is_empty() || eligible.iter().any(|name| products.contains(name))
            }
        })
    }
}
