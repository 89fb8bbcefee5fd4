//! Injections that follow the rows of a table of forecast errors.

use std::collections::{BTreeMap, HashSet};

use super::Purpose;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::fit::Risk;
use crate::grid::{Case, Complex, Network};
use crate::powerflow::{Batch, Channel, Lanes};
use crate::random::Stream;
use crate::stress::{ErrorRows, ForecastErrors, Series, Site, available, spread};

pub(crate) struct ErrorDraws {
    table: Series,
    /// By column: the buses' injections for 1 p.u. of its error.
    patterns: Vec<Vec<(usize, Complex)>>,
    /// The errors that take effect, in p.u.
    rows: Vec<Vec<f64>>,
    /// Rows that one stream alone takes, in turn. Any other stream draws from all.
    reserved: Vec<(Stream, Vec<usize>)>,
}

impl ErrorDraws {
    /// A unit's forecast is its output in the case. `outputs` has, by bus, that of the generators
    /// that make up for the errors in proportion; with none, the reference bus does.
    pub fn new(
        case: &Case,
        network: &Network,
        errors: &ForecastErrors,
        mut outputs: Vec<f64>,
    ) -> Result<Self> {
        let table =
            errors.table.as_ref().filter(|_| errors.load_share == 0.0).ok_or_else(|| {
                Error::Input(
                    "samples take a table of errors; for errors of the loads, give a spread".into(),
                )
            })?;
        table.validate(case)?;
        let (bus_rows, base_mva) = (case.bus_rows(), case.base_mva);
        let forecast_mw =
            |row: usize| network.generator_buses[row].map_or(0.0, |_| case.generators[row].p_mw);
        let mut patterns = Vec::new();
        for &(_, site) in &table.columns {
            let mut pattern = vec![Complex::ZERO; network.bus_count()];
            if let Site::Unit(row) = site {
                let bus = bus_rows[&case.generators[row].bus];
                pattern[bus] = Complex::ONE;
                outputs[bus] -= forecast_mw(row) / base_mva;
            } else {
                spread(-1.0, &site.buses(case), &network.loads, &mut pattern);
            }
            patterns.push(pattern);
        }
        for pattern in &mut patterns {
            for buses in network.islands.iter().map(|island| &island.buses) {
                let producing = || buses.iter().copied().filter(|&bus| outputs[bus] > 1e-9);
                let total: f64 = producing().map(|bus| outputs[bus]).sum();
                let surplus: f64 = buses.iter().map(|&bus| pattern[bus].re).sum();
                producing().for_each(|bus| pattern[bus].re -= surplus * outputs[bus] / total);
            }
        }
        let effect = |(&error_mw, column): (&f64, &(String, Site))| match column.1 {
            Site::Unit(row) => {
                let (forecast_mw, capacity_mw) = (forecast_mw(row), case.generators[row].p_max_mw);
                (available(forecast_mw, error_mw, capacity_mw) - forecast_mw) / base_mva
            }
            _ => error_mw / base_mva,
        };
        let sparse = |pattern: Vec<Complex>| {
            let entries = pattern.into_iter().enumerate();
            entries.filter(|own| own.1 != Complex::ZERO && network.is_live(own.0)).collect()
        };
        let row = |row: &Vec<f64>| row.iter().zip(&table.columns).map(effect).collect();
        Ok(Self {
            table: table.clone(),
            patterns: patterns.into_iter().map(sparse).collect(),
            rows: table.rows_mw.iter().map(row).collect(),
            reserved: Vec::new(),
        })
    }

    /// Gives fitting, calibration and holding out rows of their own. With no risk, rows are held
    /// out only if the `samples` to fit do not reach them.
    pub fn reserve_rows(
        &mut self,
        seed: u64,
        risk: Option<Risk>,
        samples: usize,
        control: &Control,
    ) -> Result<()> {
        let table = &self.table;
        let rows = match risk {
            Some(risk) => table.split_for(seed, risk)?,
            None => {
                let rows = table.split(seed);
                ErrorRows { fitting: rows.seen(), calibration: Vec::new(), ..rows }
            }
        };
        if risk.is_none() && rows.fitting.len() < samples {
            control.warn(format!(
                "{}: its {} rows are all fitted to, and none is left to measure a rate on; give \
                 --risk or at most {} --samples, or try the model with `cbla check --errors` on another table",
                table.name,
                self.rows.len(),
                rows.fitting.len()
            ));
            self.reserved = vec![(Purpose::HoldingOut.stream(seed), Vec::new())];
            return Ok(());
        }
        table.split_doubt().iter().for_each(|doubt| control.warn(doubt));
        let purposes = [Purpose::Fitting, Purpose::Calibration, Purpose::HoldingOut];
        let streams = purposes.map(|purpose| purpose.stream(seed));
        self.reserved =
            streams.into_iter().zip([rows.fitting, rows.calibration, rows.fresh]).collect();
        Ok(())
    }

    /// Whether some rows are kept from the fit.
    pub fn holds_rows_back(&self, seed: u64) -> bool {
        self.reserved_for(Purpose::HoldingOut.stream(seed)).is_some_and(|rows| !rows.is_empty())
    }

    /// Gives a check the rows that a model has not seen, and says how many there are. If there are
    /// none it gets the others, and `false`. The model was made on `fitted`, less any rows that
    /// the split of `held_back_seed` keeps fresh.
    pub fn reserve_unseen(
        &mut self,
        seed: u64,
        fitted: Option<&ForecastErrors>,
        held_back_seed: Option<u64>,
        control: &Control,
    ) -> (usize, bool) {
        let (table, all) = (&self.table, self.table.shuffled(seed));
        let fitted = fitted.and_then(|errors| errors.table.as_ref());
        let seen =
            fitted.map(|fitted| seen_rows(table, fitted, held_back_seed)).unwrap_or_default();
        let unseen: Vec<usize> = all.iter().copied().filter(|row| !seen.contains(row)).collect();
        let (name, is_fresh) = (&table.name, !unseen.is_empty());
        if !is_fresh {
            control.warn(format!(
                "{name}: the model was fitted to these rows, and no fresh row is left, so these \
                 rates say nothing of new errors; give --errors with another table"
            ));
        } else if !seen.is_empty() {
            control.warn(format!(
                "{name}: the model was made on {} of its rows, so only the other {} are tried",
                seen.len(),
                unseen.len()
            ));
        }
        self.reserved = vec![(Purpose::Checking.stream(seed), if is_fresh { unseen } else { all })];
        (self.reserved[0].1.len(), is_fresh)
    }

    pub fn reserved_for(&self, stream: Stream) -> Option<&[usize]> {
        self.reserved.iter().find(|own| own.0 == stream).map(|own| &own.1[..])
    }

    /// How far below and above the centre any row takes each channel.
    pub fn reach(&self) -> BTreeMap<Channel, (f64, f64)> {
        let mut by_bus: BTreeMap<usize, Vec<(usize, Complex)>> = BTreeMap::new();
        for (column, pattern) in self.patterns.iter().enumerate() {
            pattern
                .iter()
                .for_each(|&(bus, share)| by_bus.entry(bus).or_default().push((column, share)));
        }
        let mut reach = BTreeMap::new();
        for (bus, shares) in by_bus {
            let mut ranges = [(0.0_f64, 0.0_f64); 2];
            for row in &self.rows {
                let change: Complex =
                    shares.iter().map(|&(column, share)| share * row[column]).sum();
                for (range, change) in ranges.iter_mut().zip([change.re, change.im]) {
                    *range = (range.0.min(change), range.1.max(change));
                }
            }
            let channels = [Channel::Active(bus), Channel::Reactive(bus)].into_iter().zip(ranges);
            reach.extend(channels.filter(|(_, (low, high))| low < high));
        }
        reach
    }

    /// Adds the errors of the samples from `first` on.
    pub fn apply(&self, stream: Stream, first: usize, places: &[usize], batch: &mut Batch) {
        let reserved = self.reserved_for(stream);
        let rows = Lanes::from_fn(|lane| match reserved {
            Some(rows) => rows[(first + lane) % rows.len()],
            None => {
                (stream.branch((first + lane) as u64).bits(u64::MAX) % self.rows.len() as u64)
                    as usize
            }
        });
        for (column, pattern) in self.patterns.iter().enumerate() {
            let errors = rows.map(|row| self.rows[row][column]);
            for &(bus, share) in pattern {
                let injection = &mut batch.injections[places[bus]];
                injection.re += errors * share.re;
                injection.im += errors * share.im;
            }
        }
    }
}

/// The rows of `table` that a model of `fitted` has seen. Rows with dates are known by their times
/// and values; others only where one table begins with all of the other.
fn seen_rows(table: &Series, fitted: &Series, held_back_seed: Option<u64>) -> HashSet<usize> {
    let seen = held_back_seed.map_or_else(|| fitted.shuffled(0), |seed| fitted.split(seed).seen());
    let key = |table: &Series, row: usize| {
        let mut kilowatts: Vec<i64> =
            table.rows_mw[row].iter().map(|mw| (1e3 * mw).round() as i64).collect();
        kilowatts.sort_unstable();
        (table.times.spans_s.get(row).copied(), kilowatts)
    };
    let rows = 0..table.rows_mw.len();
    if table.times.is_dated && fitted.times.is_dated {
        let seen: HashSet<_> = seen.into_iter().map(|row| key(fitted, row)).collect();
        return rows.filter(|&row| seen.contains(&key(table, row))).collect();
    }
    let shared = rows.len().min(fitted.rows_mw.len());
    let is_same = (0..shared).all(|row| key(table, row).1 == key(fitted, row).1);
    seen.into_iter().filter(|&row| is_same && row < shared).collect()
}
