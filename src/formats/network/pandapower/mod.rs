//! pandapower's JSON as a case, by the element models of its `runpp` and `runopp`.
//!
//! A case's digest takes in every bit of its numbers. Reordering the arithmetic here, or the sums
//! at a bus, would part stored models from their files.

mod branches;
mod converter;
mod costs;
mod facts;
mod generators;
mod json;
mod labels;
mod loads;
mod net;
#[cfg(test)]
mod tests;
mod transformers;

use std::path::Path;

use converter::{Converter, Numbering};
use json::Checked;
use net::Net;

use crate::error::{Error, Result};
use crate::formats::io::stored::parse_json;
use crate::formats::lax_json::with_nulls;
use crate::grid::Case;

/// Whether some JSON is a pandapower net. Early versions wrote no class around it.
pub(super) fn is_net(text: &str) -> bool {
    text.contains("\"pandapowerNet\"")
        || (text.contains("\"ext_grid\":") && text.contains("\"std_types\":"))
}

pub(super) fn read(path: &Path, name: String, text: &str) -> Result<Case> {
    read_as(path, name, text, Numbering::File)
}

impl Case {
    /// Reads the JSON of a pandapower net for the Python package, where each bus keeps its index
    /// as its number and the external grids are the first generators.
    #[doc(hidden)]
    pub fn from_pandapower(name: &str, text: &str) -> Result<Self> {
        read_as(Path::new(name), name.to_owned(), text, Numbering::Python)
    }
}

fn read_as(path: &Path, name: String, text: &str, numbering: Numbering) -> Result<Case> {
    let root = parse_json(path, &with_nulls(text))?;
    let case = json::entries(root).and_then(Net::new).and_then(|net| convert(&net, numbering));
    Ok(Case { name, ..case.map_err(|cause| Error::in_file(path.display(), cause))? })
}

fn convert(net: &Net, numbering: Numbering) -> Checked<Case> {
    let mut converter = Converter::new(net, numbering)?;
    converter.add_branches()?;
    converter.add_loads()?;
    converter.add_shunts()?;
    converter.add_generators()?;
    converter.add_dc_lines()?;
    converter.add_extended_wards()?;
    converter.add_compensators()?;
    converter.add_costs()?;
    converter.finish()
}
