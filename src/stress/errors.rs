//! Forecast errors, and what each does to an operating point.

use serde::{Deserialize, Serialize};

use super::{Series, Site};
use crate::error::{Result, require};
use crate::grid::{Case, Complex, Network};
use crate::powerflow::{Disturbance, OperatingPoint};
use crate::random::Stream;

/// A branch of a seed's stream.
const LOAD_STREAM: u64 = 0x10ad;

/// How wrong a forecast may be: a table of past errors, independent normal errors of the loads,
/// or both. An error is the actual value less the forecast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForecastErrors {
    pub(crate) table: Option<Series>,
    /// The standard deviation of each bus's load, as a share of that load.
    pub(crate) load_share: f64,
}

impl ForecastErrors {
    /// Independent normal errors at each bus, whose standard deviation is this share of its load.
    pub fn of_loads(share: f64) -> Self {
        Self { table: None, load_share: share }
    }

    /// A table's errors, those of [`Self::of_loads`], or the sum of both.
    pub fn joined(table: Option<Self>, load_share: Option<f64>) -> Option<Self> {
        let Some(load_share) = load_share else { return table };
        Some(Self { table: table.and_then(|own| own.table), load_share })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let share = self.load_share;
        require!(
            (0.0..=1.0).contains(&share),
            "the load error is {share}; give a share of the load, such as 0.02 for 2%"
        );
        Ok(())
    }

    /// `capacities_mw` has, for each generator row, the most that it can ever have available.
    pub(crate) fn bind(
        &self,
        case: &Case,
        network: &Network,
        capacities_mw: &[f64],
    ) -> Result<BoundErrors<'_>> {
        let mut columns = Vec::new();
        if let Some(table) = &self.table {
            table.validate(case)?;
            columns.extend(table.columns.iter().map(|&(_, site)| match site {
                Site::Unit(row) => {
                    Column::Unit { row, capacity_pu: capacities_mw[row] / case.base_mva }
                }
                _ => Column::Loads(
                    site.buses(case).into_iter().filter(|&bus| network.is_live(bus)).collect(),
                ),
            }));
        }
        Ok(BoundErrors { errors: self, columns, base_mva: case.base_mva })
    }
}

#[derive(Clone, Debug)]
enum Column {
    Unit { row: usize, capacity_pu: f64 },
    Loads(Vec<usize>),
}

/// Errors joined to a network.
#[derive(Clone, Debug)]
pub(crate) struct BoundErrors<'a> {
    errors: &'a ForecastErrors,
    columns: Vec<Column>,
    base_mva: f64,
}

impl BoundErrors<'_> {
    pub(super) fn table(&self) -> Option<&Series> {
        self.errors.table.as_ref()
    }

    /// Whether the table has a column for this generator row. Its output then follows the
    /// weather, so it has no room up, whatever its kind.
    pub fn moves_unit(&self, generator: usize) -> bool {
        self.columns.iter().any(|own| matches!(own, Column::Unit { row, .. } if *row == generator))
    }

    /// What one row does. `seed` keys the normal errors of the loads.
    pub fn disturbance(&self, row: usize, seed: u64, point: &OperatingPoint) -> Disturbance {
        let mut found = Disturbance::default();
        let errors_mw = self.errors.table.as_ref().map_or(&[][..], |table| &table.rows_mw[row]);
        let mut load_changes: Vec<Complex> = Vec::new();
        for (column, error_mw) in self.columns.iter().zip(errors_mw) {
            let error = error_mw / self.base_mva;
            match column {
                Column::Unit { row, capacity_pu } => {
                    let Some(unit) = point.units.iter().find(|unit| unit.row == *row) else {
                        continue;
                    };
                    let available = available(unit.high_pu, error, *capacity_pu);
                    let change = (available - unit.high_pu).max(-unit.p_pu);
                    found.output_changes.push((*row, change));
                }
                Column::Loads(buses) => {
                    load_changes.resize(point.loads.len(), Complex::ZERO);
                    spread(error, buses, &point.loads, &mut load_changes);
                }
            }
        }
        if self.errors.load_share > 0.0 {
            load_changes.resize(point.loads.len(), Complex::ZERO);
            self.errors.add_load_errors(row, seed, &point.loads, &mut load_changes);
        }
        let changes = load_changes.into_iter().enumerate();
        found.load_changes = changes.filter(|change| change.1 != Complex::ZERO).collect();
        found
    }
}

/// What a unit has available after an error: within 0 and its capacity.
pub(crate) fn available(forecast: f64, error: f64, capacity: f64) -> f64 {
    (forecast + error).min(capacity.max(forecast)).max(0.0)
}

/// Shares an error among buses by their loads, which keep their power factors. If they have no
/// load, they take equal parts of it as active power.
pub(crate) fn spread(error: f64, buses: &[usize], loads: &[Complex], changes: &mut [Complex]) {
    let total: f64 = buses.iter().map(|&bus| loads[bus].re).sum();
    for &bus in buses {
        changes[bus] += match total.abs() > 1e-9 {
            true => loads[bus] * (error / total),
            false => Complex::from(error / buses.len() as f64),
        };
    }
}

impl ForecastErrors {
    /// Adds one draw of the loads' normal errors, by the Box-Muller transform.
    pub(crate) fn add_load_errors(
        &self,
        draw: usize,
        seed: u64,
        loads: &[Complex],
        changes: &mut [Complex],
    ) {
        let stream = Stream::new(seed).branch(LOAD_STREAM).branch(draw as u64);
        for (pair, (loads, changes)) in (0..).zip(loads.chunks(2).zip(changes.chunks_mut(2))) {
            if loads.iter().all(|&load| load == Complex::ZERO) {
                continue;
            }
            let radius = (-2.0 * stream.symmetric(2 * pair).abs().ln()).sqrt();
            let (sin, cos) = (std::f64::consts::PI * stream.symmetric(2 * pair + 1)).sin_cos();
            for ((change, load), normal) in changes.iter_mut().zip(loads).zip([cos, sin]) {
                *change += load * (self.load_share * radius * normal);
            }
        }
    }
}
