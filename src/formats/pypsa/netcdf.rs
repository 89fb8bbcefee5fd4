//! The file that `export_to_netcdf` writes: `lines_i` has the names, `lines_x` a column, and
//! `lines_t_s_max_pu` a series, by snapshot and `lines_t_s_max_pu_i`.

use std::path::Path;

use chrono::TimeDelta;
use netcdf_reader::{NcFile, NcType, NcVariable};

use super::snapshots::parse_stamp;
use super::tables::{List, Tables};
use crate::error::{Error, Result};
use crate::limits;

/// The crate's errors, and ours.
type Checked<T> = Result<T, Box<dyn std::error::Error>>;

pub(crate) fn is_netcdf(bytes: &[u8]) -> bool {
    [&b"\x89HDF\r\n"[..], b"CDF\x01", b"CDF\x02", b"CDF\x05"]
        .iter()
        .any(|magic| bytes.starts_with(magic))
}

pub(super) fn read(path: &Path, bytes: &[u8]) -> Result<Tables> {
    let tables = tables(path, bytes).map_err(|cause| {
        let remedy = "write it again with PyPSA's export_to_netcdf or export_to_csv_folder";
        Error::in_file(path.display(), format!("cannot be read as netCDF: {cause}; {remedy}"))
    })?;
    match tables.lists.contains_key("buses") {
        true => Ok(tables),
        false => Err(Error::in_file(
            path.display(),
            "has no buses_i, so it is no PyPSA network; give one that export_to_netcdf wrote",
        )),
    }
}

fn tables(path: &Path, bytes: &[u8]) -> Checked<Tables> {
    let (file, mut tables) = (NcFile::from_bytes(bytes)?, Tables::default());
    for attribute in file.global_attributes()? {
        let value = attribute
            .value
            .as_string()
            .or(attribute.value.as_f64().map(|number| number.to_string()));
        if let Some((name, value)) = attribute.name.strip_prefix("network_").zip(value) {
            tables.attributes.insert(name.into(), value);
        }
    }
    let mut numbers = 0;
    for variable in file.variables()? {
        numbers = variable.num_elements()?.saturating_add(numbers);
        if numbers > limits::NUMBERS_HELD as u64 / 10 {
            return Err(format!("it holds more than {} numbers", limits::NUMBERS_HELD / 10).into());
        }
        let name = variable.name();
        let mut axes: Vec<&str> =
            variable.dimensions().iter().map(|axis| axis.name.as_str()).collect();
        // Text may be stored as rows of characters.
        axes.truncate(axes.len().saturating_sub(usize::from(*variable.dtype() == NcType::Char)));
        let Some(axis) = axes.last().map(|axis| axis.strip_suffix("_i").unwrap_or(axis)) else {
            tables.others.push(name.into());
            continue;
        };
        let (key, series) = axis.split_once("_t_").unwrap_or((axis, ""));
        let attribute = name.strip_prefix(key).and_then(|rest| rest.strip_prefix('_'));
        let is_index = axes == [name];
        let fits = match series {
            "" => axes.len() == 1 && (is_index || attribute.is_some()),
            _ => is_index || (axes.len() == 2 && axes[0] == "snapshots" && name == axis),
        };
        if !fits || !super::coverage::is_list(key) {
            tables.others.push(name.into());
            continue;
        }
        let empty =
            || List { key: key.into(), file: path.display().to_string(), ..List::default() };
        let list = tables.lists.entry(key.into()).or_insert_with(empty);
        match (series, attribute) {
            ("", _) if is_index => list.names = cells(&file, variable)?,
            ("", Some(attribute)) => {
                _ = list.columns.insert(attribute.into(), cells(&file, variable)?)
            }
            _ if is_index => {}
            _ => {
                let names = cells(&file, file.variable(axes[1])?)?;
                let values: Vec<f64> =
                    file.read_variable_unpacked_masked(name)?.into_iter().collect();
                let column =
                    |first| values.iter().skip(first).step_by(names.len()).copied().collect();
                list.series
                    .insert(series.into(), names.iter().cloned().zip((0..).map(column)).collect());
            }
        }
    }
    let is_ragged =
        |list: &&List| list.columns.values().any(|cells| cells.len() != list.names.len());
    match tables.lists.values().find(is_ragged) {
        Some(list) => Err(format!("the columns of its {} differ in length", list.key).into()),
        None => Ok(tables),
    }
}

/// A variable as the cells of a CSV file. A number's text reads back to the same bits.
fn cells(file: &NcFile, variable: &NcVariable) -> Checked<Vec<String>> {
    if variable.num_elements()? == 0 {
        return Ok(Vec::new());
    } else if matches!(variable.dtype(), NcType::String | NcType::Char) {
        return Ok(file.read_variable_as_strings(variable.name())?);
    }
    let numbers = file.read_variable_unpacked_masked(variable.name())?.into_iter();
    let units = variable.attribute("units").and_then(|units| units.value.as_string());
    let Some((unit, origin)) = units.as_ref().and_then(|units| units.split_once(" since ")) else {
        return Ok(numbers
            .map(|number| if number.is_nan() { String::new() } else { number.to_string() })
            .collect());
    };
    let unit_s = match unit {
        "days" => 86_400.0,
        "hours" => 3_600.0,
        "minutes" => 60.0,
        "seconds" => 1.0,
        "milliseconds" => 1e-3,
        "microseconds" => 1e-6,
        "nanoseconds" => 1e-9,
        _ => f64::NAN,
    };
    let stamp = |count: f64| {
        let since_s = Some((count * unit_s).round()).filter(|seconds| seconds.is_finite())?;
        Some(
            parse_stamp(origin)?
                .checked_add_signed(TimeDelta::try_seconds(since_s as i64)?)?
                .to_string(),
        )
    };
    let stamps: Option<Vec<String>> = numbers.map(stamp).collect();
    Ok(stamps
        .ok_or_else(|| format!("{} has no times in {unit} since {origin}", variable.name()))?)
}
