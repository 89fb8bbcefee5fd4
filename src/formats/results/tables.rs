//! A schedule's tables, as CSV files or as JSON.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::commitment::{Instance, Schedule, ScheduleHour};
use crate::error::{Error, Result, require};
use crate::formats::io::output::write_csv;
use crate::grid::{Complex, Network};
use crate::powerflow::{BranchFlow, branch_flows};

/// Each is also a file's name.
const TABLES: [&str; 6] = ["dispatch", "prices", "stores", "links", "units", "branches"];

struct Table<'a> {
    header: Vec<String>,
    rows: Box<dyn Iterator<Item = Vec<Value>> + 'a>,
}

/// The entry of each list, where it has one.
fn cells<const N: usize>(lists: [&[f64]; N], row: usize) -> [Value; N] {
    lists.map(|values| json!(values.get(row)))
}

impl Schedule {
    /// The files that [`Self::save_tables_with`] may write.
    pub(crate) fn table_paths(folder: &Path) -> Vec<PathBuf> {
        ["commitment"]
            .iter()
            .chain(&TABLES)
            .map(|name| folder.join(format!("{name}.csv")))
            .collect()
    }

    /// Writes `commitment.csv`, `dispatch.csv`, `prices.csv` and, with stores or links, `stores.csv`
    /// and `links.csv` into a folder that exists.
    pub fn save_tables(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write_tables(None, folder.as_ref())
    }

    /// The same, and also `units.csv` with each unit's totals, and `branches.csv` with the flows.
    pub fn save_tables_with(&self, instance: &Instance, folder: impl AsRef<Path>) -> Result<()> {
        self.write_tables(Some(instance), folder.as_ref())
    }

    /// For the Python package: one of those tables as `{"columns": [...], "data": [[...], ...]}`.
    #[doc(hidden)]
    pub fn table_as_json(&self, instance: &Instance, name: &str) -> Result<String> {
        let table = self.table(Some(instance), name)?;
        let Table { header, rows } =
            table.ok_or_else(|| Error::Input(format!("the schedule has no {name}")))?;
        Ok(json!({ "columns": header, "data": rows.collect::<Value>() }).to_string())
    }

    fn write_tables(&self, instance: Option<&Instance>, folder: &Path) -> Result<()> {
        self.save(folder.join("commitment.csv"))?;
        let text = |cell: Value| match cell {
            Value::String(text) => text,
            Value::Number(number) if number.is_f64() => {
                number.as_f64().unwrap_or_default().to_string()
            }
            Value::Null => String::new(),
            other => other.to_string(),
        };
        for name in TABLES {
            if let Some(Table { header, rows }) = self.table(instance, name)? {
                let rows = rows.map(|row| row.into_iter().map(text).collect());
                write_csv(&folder.join(format!("{name}.csv")), &header, rows)?;
            }
        }
        Ok(())
    }

    /// `None` if there is nothing to list, or if it takes an instance and there is none.
    fn table<'a>(
        &'a self,
        instance: Option<&'a Instance>,
        name: &str,
    ) -> Result<Option<Table<'a>>> {
        Ok(match (name, instance) {
            ("dispatch", _) => Some(self.dispatch_table()),
            ("prices", _) => Some(self.bus_table()),
            ("stores", _) if !self.stores.is_empty() => Some(self.store_table()),
            ("links", _) if !self.links.is_empty() => Some(self.link_table()),
            ("units", Some(instance)) => Some(self.unit_table(self.require_fit(instance)?)),
            ("branches", Some(instance)) => Some(self.branch_table(self.require_fit(instance)?)?),
            ("loads", Some(instance)) => Some(self.load_table(self.require_fit(instance)?)),
            _ => None,
        })
    }

    fn require_fit<'a>(&self, instance: &'a Instance) -> Result<&'a Instance> {
        let (units, buses) = (instance.units.len(), instance.case.buses.len());
        let fits = |hour: &ScheduleHour| {
            [hour.on.len(), hour.p_mw.len()] == [units; 2]
                && [hour.vm_pu.len(), hour.va_deg.len(), hour.shed_mw.len()] == [buses; 3]
        };
        require!(
            self.hours.len() <= instance.hours() && self.hours.iter().all(fits),
            "the schedule does not have the periods, generators and buses of {}; give the instance that it was made for",
            instance.case.name
        );
        Ok(instance)
    }

    /// The rows of each period, after its number and before its time, if it has one.
    fn by_period<'a>(
        &'a self,
        header: &[&str],
        rows: impl Fn(usize, &'a ScheduleHour) -> Vec<Vec<Value>> + 'a,
    ) -> Table<'a> {
        let time = (!self.times.is_empty()).then_some("time");
        let header = header.iter().copied().chain(time).map(String::from);
        let rows = self.hours.iter().enumerate().flat_map(move |(period, hour)| {
            let time = time.map(|_| json!(self.times.get(period)));
            let framed = move |row: Vec<Value>| {
                [json!(period + 1)].into_iter().chain(row).chain(time.clone()).collect()
            };
            rows(period, hour).into_iter().map(framed)
        });
        Table {
            header: [self.period_header()].into_iter().chain(header).collect(),
            rows: Box::new(rows),
        }
    }

    fn dispatch_table(&self) -> Table<'_> {
        let names =
            if self.bus_names.is_empty() { self.column_names() } else { self.generators.clone() };
        self.by_period(&["gen", "name", "on", "p_mw", "q_mvar"], move |_, hour| {
            let row = |(row, (on, name)): (usize, (&u8, &String))| {
                [
                    &[json!(row + 1), json!(name), json!(on)][..],
                    &cells([&hour.p_mw, &hour.q_mvar], row),
                ]
                .concat()
            };
            hour.on.iter().zip(&names).enumerate().map(row).collect()
        })
    }

    fn bus_table(&self) -> Table<'_> {
        let mut header = vec!["bus", "price_per_mwh", "vm_pu", "va_deg", "shed_mw"];
        let is_named = !self.bus_names.is_empty();
        header.extend(is_named.then_some("name"));
        self.by_period(&header, move |_, hour| {
            let row = |(row, bus): (usize, &u64)| {
                let values =
                    cells([&hour.price_per_mwh, &hour.vm_pu, &hour.va_deg, &hour.shed_mw], row);
                [json!(bus)]
                    .into_iter()
                    .chain(values)
                    .chain(is_named.then(|| json!(self.bus_names.get(row))))
                    .collect()
            };
            self.buses.iter().enumerate().map(row).collect()
        })
    }

    fn store_table(&self) -> Table<'_> {
        let mut header = vec!["store", "name", "storage_mw", "storage_mvar", "stored_mwh"];
        header
            .extend(self.hours.iter().any(|hour| !hour.spill_mw.is_empty()).then_some("spill_mw"));
        let width = header.len();
        self.by_period(&header, move |_, hour| {
            let row = |(row, name): (usize, &String)| {
                let values = cells(
                    [&hour.storage_mw, &hour.storage_mvar, &hour.stored_mwh, &hour.spill_mw],
                    row,
                );
                [json!(row + 1), json!(name)].into_iter().chain(values).take(width).collect()
            };
            self.stores.iter().enumerate().map(row).collect()
        })
    }

    fn link_table(&self) -> Table<'_> {
        self.by_period(
            &["link", "name", "sent_mw", "received_mw", "from_mvar", "to_mvar"],
            |_, hour| {
                let row = |(row, name): (usize, &String)| {
                    let values = cells(
                        [
                            &hour.link_sent_mw,
                            &hour.link_received_mw,
                            &hour.link_from_mvar,
                            &hour.link_to_mvar,
                        ],
                        row,
                    );
                    [json!(row + 1), json!(name)].into_iter().chain(values).collect()
                };
                self.links.iter().enumerate().map(row).collect()
            },
        )
    }

    /// What each bus is served.
    fn load_table<'a>(&'a self, instance: &'a Instance) -> Table<'a> {
        self.by_period(&["bus", "served_mw", "served_mvar"], |period, hour| {
            let row = |((bus, load), shed_mw): ((&u64, &Complex), &f64)| {
                let served = load * if load.re > 0.0 { 1.0 - shed_mw / load.re } else { 1.0 };
                vec![json!(bus), json!(served.re), json!(served.im)]
            };
            self.buses.iter().zip(&instance.loads[period]).zip(&hour.shed_mw).map(row).collect()
        })
    }

    /// A row for each unit, over the whole horizon.
    fn unit_table<'a>(&'a self, instance: &'a Instance) -> Table<'a> {
        let (case, period_h, bus_rows) =
            (&instance.case, self.period_h(), instance.case.bus_rows());
        let row = move |row: usize| {
            let (unit, bus) =
                (&instance.units[row], &case.buses[bus_rows[&case.generators[row].bus]]);
            let on: Vec<bool> = self.hours.iter().map(|hour| hour.on[row] != 0).collect();
            let running = || self.hours.iter().enumerate().filter(|(period, _)| on[*period]);
            let over_time = |rate: &dyn Fn(usize, &ScheduleHour) -> f64| {
                running().fold(0.0, |sum, (period, hour)| sum + period_h * rate(period, hour))
            };
            let reactive_cost = |hour: &ScheduleHour| {
                case.generators[row]
                    .reactive_cost
                    .as_ref()
                    .zip(hour.q_mvar.get(row))
                    .map_or(0.0, |(cost, &mvar)| cost.at(mvar))
            };
            let before = [unit.initially_on].into_iter().chain(on.iter().copied());
            let (startup_cost, shutdown_cost) = unit.switching_costs(&on);
            vec![
                json!(row + 1),
                json!(case.generator_label(row)),
                json!(bus.number),
                json!(bus.name),
                json!(case.labels.fuel(row).unwrap_or_default()),
                json!(over_time(&|_, _| 1.0)),
                json!(before.zip(&on).filter(|&(was_on, &is_on)| is_on && !was_on).count()),
                json!(over_time(&|_, hour| hour.p_mw[row])),
                json!(running().map(|(_, hour)| hour.p_mw[row]).reduce(f64::max).unwrap_or(0.0)),
                json!(over_time(
                    &|period, hour| unit.cost_in(period).at(hour.p_mw[row]) + reactive_cost(hour)
                )),
                json!(startup_cost + shutdown_cost),
            ]
        };
        let header =
            "gen name bus bus_name fuel on_h starts energy_mwh peak_mw running_cost switching_cost";
        Table {
            header: header.split(' ').map(String::from).collect(),
            rows: Box::new((0..instance.units.len()).map(row)),
        }
    }

    fn branch_table<'a>(&'a self, instance: &'a Instance) -> Result<Table<'a>> {
        let network = Network::new(&instance.case)?;
        let header =
            "branch name from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar loading_percent";
        Ok(self.by_period(&header.split(' ').collect::<Vec<_>>(), move |period, hour| {
            let polar = hour.vm_pu.iter().zip(&hour.va_deg);
            let voltages: Vec<_> =
                polar.map(|(&vm, va)| Complex::from_polar(vm, va.to_radians())).collect();
            let flows =
                branch_flows(&instance.case, &network.rated(&instance.ratings, period), &voltages);
            let row = |flow: BranchFlow| {
                let places = [
                    json!(flow.branch),
                    json!(flow.name),
                    json!(flow.from_bus),
                    json!(flow.to_bus),
                ];
                let powers = [flow.p_from_mw, flow.q_from_mvar, flow.p_to_mw, flow.q_to_mvar]
                    .map(Value::from);
                places.into_iter().chain(powers).chain([json!(flow.loading_percent)]).collect()
            };
            flows.into_iter().map(row).collect()
        }))
    }
}
