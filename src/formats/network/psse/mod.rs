//! PSS/E RAW and RAWX. `docs/psse-powermodels.md` says what becomes of each field.

mod buses;
mod commutated;
mod converters;
mod layout;
mod line;
mod lines;
mod raw;
mod rawx;
mod reader;
mod record;
mod transformers;

use std::path::Path;

use serde_json::Value;

use self::raw::{Guide, Splitter};
use self::reader::Reader;
use self::record::Tables;
use crate::error::{Error, Result};
use crate::grid::Case;

/// Sections are found by their order. Only if the data does not fit that, and comments name the
/// sections otherwise, are the comments followed.
pub(super) fn read_raw(path: &Path, name: &str, text: &str) -> Result<Case> {
    let read = |guide: Guide| {
        let mut splitter = Splitter::new(path, text);
        let case = splitter.split(guide).and_then(|tables| case_of(path, name, &tables));
        (case, splitter.long_lines.is_empty(), splitter.dispute)
    };
    let (by_order, fits_order, dispute) = read(Guide::Order);
    let Some(dispute) = dispute else { return by_order };
    let by_comments = || match read(Guide::Comments) {
        (Ok(case), fits, _) if fits || by_order.is_err() => Some(case),
        _ => None,
    };
    let (mut case, guide) = match (by_order.is_err() || !fits_order).then(by_comments).flatten() {
        Some(case) => (case, "the comments, since it does not fit the order"),
        None => {
            (by_order.map_err(|error| Error::Input(format!("{error} ({dispute})")))?, "the order")
        }
    };
    case.lost_data.insert(0, format!("{dispute}: read by {guide}"));
    Ok(case)
}

/// `network` is the value of the file's one key.
pub(super) fn read_rawx(path: &Path, name: &str, network: &Value) -> Result<Case> {
    case_of(path, name, &rawx::tables(path, network)?)
}

/// Stored files identify a case by its rows and sums, so the order of these steps is fixed.
fn case_of(path: &Path, name: &str, tables: &Tables<'_>) -> Result<Case> {
    let mut reader = Reader::new(path, name, tables)?;
    reader.each("bus", Reader::add_bus)?;
    reader.each("acline", Reader::add_line)?;
    reader.add_transformers()?;
    reader.each("sysswd", Reader::add_switch)?;
    reader.each("load", Reader::add_load)?;
    reader.each("indmach", Reader::add_induction_machine)?;
    reader.each("fixshunt", Reader::add_fixed_shunt)?;
    reader.each("swshunt", Reader::add_switched_shunt)?;
    reader.each("generator", Reader::add_generator)?;
    reader.each("twotermdc", Reader::add_two_terminal_line)?;
    reader.each("vscdc", Reader::add_vsc_line)?;
    reader.each("ntermdc", Reader::add_multi_terminal_line)?;
    reader.each("facts", Reader::add_facts_device)?;
    reader.finish()
}
