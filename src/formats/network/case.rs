//! Finds a case by name or path, and picks its reader.

use std::path::Path;

use serde_json::Value;

use super::{matpower, pandapower, powermodels, psse};
use crate::error::{Error, Result};
use crate::formats::io::matlab::Fields;
use crate::formats::io::stored::parse_json;
use crate::formats::io::{mat, matlab, text};
use crate::formats::lax_json::with_nulls;
use crate::formats::pypsa::{Pypsa, is_netcdf};
use crate::formats::{builtin, extension, ucjl, write_text};
use crate::grid::Case;

impl Case {
    /// Reads a MATPOWER `.m` or `.mat`, a PSS/E `.raw` or `.rawx`, or a pandapower or PowerModels
    /// `.json` file, or the network of a UnitCommitment.jl 0.5 instance, or the first snapshot of a PyPSA
    /// `.nc` file or CSV folder, or gives the built-in `case14`, `case24`, `case30`, `case118` or `paper30`.
    /// See [`Case::warnings`] for what was approximated.
    pub fn load(path_or_name: impl AsRef<Path>) -> Result<Self> {
        let path = path_or_name.as_ref();
        if let Some(case) = builtin::case(path) {
            return case;
        } else if !path.exists() {
            let cause = format!(
                "no such file, and no built-in case; those are {}",
                builtin::NAMES.join(", ")
            );
            return Err(Error::in_file(path.display(), cause));
        } else if path.is_dir() {
            return Pypsa::read(path)?.case();
        }
        Self::from_bytes(path, &text::read_bytes(path)?)
    }

    /// Reads a case from memory. `path` names it in messages, and its ending picks the format.
    pub fn from_bytes(path: &Path, bytes: &[u8]) -> Result<Self> {
        if is_netcdf(bytes) || extension(path, &["nc"]).is_ok() {
            return Pypsa::from_netcdf(path, bytes)?.case();
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let ending = extension(path, &["m", "mat", "raw", "json"]).ok();
        if ending == Some("mat") || (ending.is_none() && bytes.starts_with(b"MATLAB ")) {
            let variables = mat::read(bytes)
                .and_then(case_fields)
                .map_err(|cause| Error::in_file(path.display(), cause))?;
            return matpower::case_of(path, stem, variables);
        }
        let (text, doubt) = text::decode_with_doubt(path, bytes)?;
        let mut case = match ending.or(text.trim_start().starts_with('{').then_some("json")) {
            Some("raw") => psse::read_raw(path, &stem, &text),
            Some("json") if pandapower::is_net(&text) => pandapower::read(path, stem, &text),
            Some("json") if ucjl::is_ucjl(&text) => ucjl::read_case(path, &text),
            Some("json") => read_json(path, stem, &parse_json(path, &with_nulls(&text))?),
            _ => {
                let defined = matlab::run(&text)
                    .map_err(|(line, cause)| Error::at_line(path.display(), line, cause))?;
                matpower::case_of(path, defined.name.unwrap_or(stem), defined.fields)
            }
        }?;
        let names = case.buses.iter().map(|bus| &bus.name);
        if !names.chain(case.generators.iter().map(|unit| &unit.name)).all(|name| name.is_ascii()) {
            case.reading_warnings.extend(doubt);
        }
        Ok(case)
    }

    /// Writes a MATPOWER `.m` file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        extension(path, &["m"])?;
        // MATLAB calls a function by its file's name.
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        write_text(path, &Self { name, ..self.clone() }.to_matpower())
    }
}

fn read_json(path: &Path, name: String, root: &Value) -> Result<Case> {
    let has = |key: &str| root.get(key).is_some();
    match root.as_object() {
        _ if root["network"].get("caseid").is_some() => {
            psse::read_rawx(path, &name, &root["network"])
        }
        Some(fields) if has("baseMVA") || has("branch") || has("nw") => {
            powermodels::read(path, name, fields)
        }
        _ => Err(Error::in_file(
            path.display(),
            "is not a pandapower, PowerModels or PSS/E RAWX network; save it as one of those or as \
             a MATPOWER case, or give a pglib-uc day to --day",
        )),
    }
}

/// The fields of the one structure that has a `bus`, or else the variables themselves.
fn case_fields(variables: Fields) -> Result<Fields, &'static str> {
    let mut structures = variables
        .keys()
        .filter_map(|name| name.strip_suffix(".bus"))
        .filter(|name| !name.contains('.'));
    let Some(prefix) = structures.next().map(|name| format!("{name}.")) else {
        return Ok(variables);
    };
    if structures.next().is_some() {
        return Err("holds more than one case; save the one that you want on its own");
    }
    Ok(variables
        .into_iter()
        .filter_map(|(name, value)| Some((name.strip_prefix(&prefix)?.to_owned(), value)))
        .collect())
}
