//! A PyPSA network as a whole instance. A netCDF file and a CSV folder become the same tables, and
//! one converter reads those.

mod branches;
mod buses;
mod converter;
mod coverage;
mod first_snapshot;
mod folder;
mod generators;
mod links;
mod netcdf;
mod snapshots;
mod standard_types;
mod stores;
mod tables;

use std::path::Path;

use self::converter::{BASE_MVA, Converter};
pub(super) use self::netcdf::is_netcdf;
use self::snapshots::Snapshots;
use self::tables::Tables;
use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::io::text;
use crate::grid::{Assumptions, Case};

const POWER_FACTOR: f64 = 0.95;
const VOLTAGE_RANGE_PU: (f64, f64) = (0.95, 1.05);
const HAS_SCENARIOS: &str = "has scenarios, and a schedule is for one; give n.get_scenario(name)";

/// Whether a path can only be a PyPSA network, if it is any.
pub(crate) fn is_pypsa(path: &Path) -> bool {
    path.join("buses.csv").is_file()
        || path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("nc"))
}

/// A network's tables, with what its path and reading say of it.
pub(super) struct Pypsa {
    file: String,
    name: String,
    tables: Tables,
    warnings: Vec<String>,
}

impl Pypsa {
    pub fn read(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return Self::from_netcdf(path, &text::read_bytes(path)?);
        }
        let mut warnings = Vec::new();
        let tables = folder::read(path, &mut warnings)?;
        Ok(Self { warnings, ..Self::new(path, tables) })
    }

    pub fn from_netcdf(path: &Path, bytes: &[u8]) -> Result<Self> {
        Ok(Self::new(path, netcdf::read(path, bytes)?))
    }

    fn new(path: &Path, tables: Tables) -> Self {
        let stem = path.file_stem().unwrap_or(path.as_os_str()).to_string_lossy().into_owned();
        let name = tables
            .attributes
            .get("name")
            .filter(|name| !["", "Unnamed Network"].contains(&name.as_str()));
        Self {
            file: path.display().to_string(),
            name: name.cloned().unwrap_or(stem),
            tables,
            warnings: Vec::new(),
        }
    }

    pub fn instance(&self, given: Assumptions, control: &Control) -> Result<Instance> {
        let instance = self.convert(given)?;
        let Case { name, lost_data, reading_warnings, .. } = &instance.case;
        lost_data
            .iter()
            .chain(reading_warnings)
            .for_each(|warning| control.warn(format!("{name}: {warning}")));
        Ok(instance)
    }

    pub fn case(&self) -> Result<Case> {
        Ok(first_snapshot::case_of(self.convert(Assumptions::default())?, &self.tables))
    }

    fn convert(&self, given: Assumptions) -> Result<Instance> {
        let tables = &self.tables;
        if tables.lists.contains_key("scenarios")
            || tables.others.iter().any(|name| name == "scenario")
        {
            return Err(Error::in_file(&self.file, HAS_SCENARIOS));
        }
        tables.check()?;
        self.require_capacities()?;
        let mut case = Case { name: self.name.clone(), base_mva: BASE_MVA, ..Case::default() };
        let (factor, (low, high)) = (
            given.power_factor.unwrap_or(POWER_FACTOR),
            given.voltage_range_pu.unwrap_or(VOLTAGE_RANGE_PU),
        );
        case.reading_warnings = self.warnings.clone();
        if given.power_factor.is_none() || given.voltage_range_pu.is_none() {
            case.reading_warnings.push(format!(
                "assumed: generators and storage units have the reactive range of a power factor of {factor} at \
                 their rating, and buses with no voltage limits keep {low} to {high} p.u.; --power-factor and \
                 --voltage-range set these for a schedule"
            ));
        }
        let snapshots = Snapshots::read(tables, &self.file, &mut case.reading_warnings)?;
        let assumed =
            Assumptions { power_factor: Some(factor), voltage_range_pu: Some((low, high)) };
        let mut converter = Converter::new(tables, case, snapshots, assumed);
        converter.add_buses()?;
        converter.add_loads()?;
        converter.add_shunts()?;
        converter.add_branches()?;
        converter.add_generators()?;
        converter.add_storage_units()?;
        let behind_links = converter.add_links()?;
        converter.add_stores(behind_links)?;
        converter.finish()
    }

    /// Refuses a planning problem that PyPSA has not solved.
    fn require_capacities(&self) -> Result<()> {
        let (mut open, mut is_solved) =
            (Vec::new(), self.tables.attributes.contains_key("_objective"));
        for (list, size) in [
            ("generators", "p_nom"),
            ("storage_units", "p_nom"),
            ("links", "p_nom"),
            ("stores", "e_nom"),
            ("lines", "s_nom"),
            ("transformers", "s_nom"),
        ] {
            for item in self.tables.active(list)? {
                is_solved |= item.number(&format!("{size}_opt"), 0.0)? > 0.0;
                if item.flag(&format!("{size}_extendable"), false)? {
                    open.push(format!("{} '{}'", item.noun(), item.name()));
                }
            }
        }
        if is_solved || open.is_empty() {
            return Ok(());
        }
        Err(Error::in_file(
            &self.file,
            format!(
                "is a planning problem that is not solved: the capacity is extendable for {}. Solve it with \
                 n.optimize() first, or set p_nom_extendable, s_nom_extendable and e_nom_extendable to False",
                some_of(open)
            ),
        ))
    }
}
