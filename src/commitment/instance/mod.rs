//! A commitment problem as its files state it.

mod batteries;
mod horizon;
mod patterns;
mod resample;
mod rules;
mod store;
pub(super) mod unit;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use self::horizon::Horizon;
pub(crate) use self::rules::Flaw;
pub use self::rules::UnitRules;
pub use self::store::Store;
use self::unit::Unit;
use crate::error::{Error, Result, require};
use crate::grid::{Bus, BusKind, Case, Complex, Outage};
use crate::limits;
use crate::opf::check_shed_price;
use crate::stress::Clock;

/// A network, its units' rules, and its load and reserve in each period.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Instance {
    pub(crate) case: Case,
    pub(crate) horizon: Horizon,
    /// One per generator row.
    pub(crate) units: Vec<Unit>,
    /// MW and MVAr, by period and then bus row.
    #[serde(with = "as_pairs")]
    pub(crate) loads: Vec<Vec<Complex>>,
    pub(crate) reserve_mw: Vec<f64>,
    pub(crate) shed_price: f64,
    /// Whether each shunt's susceptance may take any value from 0 to the case's.
    pub(crate) switched_shunts: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) stores: Vec<Store>,
    /// The outages that its file lists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) contingencies: Vec<Outage>,
    /// `None` if its periods are only counted, from midnight.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) clock: Option<Clock>,
}

impl Instance {
    const DEFAULT_SHED_PRICE: f64 = 10_000.0;

    /// One hour for each system load; every bus's P and Q scale with it. Units start off and
    /// free to start, with minimum times of 1 h, no ramp limits and the case's costs.
    pub fn new(case: Case, load_mw: &[f64]) -> Result<Self> {
        Self::with_periods(case, load_mw, 60)
    }

    /// As [`Self::new`], with a period of so many minutes, a divisor of 60, for each load.
    pub fn with_periods(case: Case, load_mw: &[f64], period_minutes: usize) -> Result<Self> {
        let loads = scaled_loads(&case, load_mw, Horizon::new(load_mw.len(), period_minutes)?)?;
        Self::with_bus_loads(case, loads, period_minutes)
    }

    pub(crate) fn with_bus_loads(
        case: Case,
        loads: Vec<Vec<Complex>>,
        period_minutes: usize,
    ) -> Result<Self> {
        case.validate()?;
        let horizon = Horizon::new(loads.len(), period_minutes)?;
        Self::check_horizon(&case, horizon)?;
        Self {
            units: case
                .generators
                .iter()
                .map(|own| Unit::of(own).retimed(60, period_minutes))
                .collect(),
            reserve_mw: vec![0.0; loads.len()],
            shed_price: Self::DEFAULT_SHED_PRICE,
            switched_shunts: false,
            stores: Vec::new(),
            contingencies: Vec::new(),
            clock: None,
            horizon,
            case,
            loads,
        }
        .with_batteries_as_stores()
    }

    /// The network. With a day file, its generators have that file's status and limits.
    pub fn case(&self) -> &Case {
        &self.case
    }

    /// The number of periods, and so of a schedule's `hours`. See [`Self::period_h`].
    pub fn hours(&self) -> usize {
        self.horizon.periods
    }

    /// The length of a period. Default: 1.
    pub fn period_h(&self) -> f64 {
        self.horizon.period_h
    }

    /// Sets the price of shed load, in $/MWh. Default: 10,000.
    pub fn set_shed_price(&mut self, price: f64) -> Result<()> {
        check_shed_price(price).map(|()| self.shed_price = price)
    }

    /// Lets each bus's shunt susceptance take any value from 0 to the case's. Default: no.
    pub fn set_switched_shunts(&mut self, switched: bool) {
        self.switched_shunts = switched;
    }

    /// The outages that its day file lists. They hold only if they are given as
    /// [`Outages::Listed`](crate::Outages::Listed).
    pub fn contingencies(&self) -> &[Outage] {
        &self.contingencies
    }

    /// The stores of energy, in the order of a schedule's entries.
    pub fn stores(&self) -> &[Store] {
        &self.stores
    }

    /// Replaces the stores of energy. Default: none.
    pub fn set_stores(&mut self, stores: Vec<Store>) -> Result<()> {
        let Horizon { periods, period_h } = self.horizon;
        for (row, store) in stores.iter().enumerate() {
            let flaw =
                store.flaw(&self.case).map(|(field, cause)| format!("has a {field} that {cause}"));
            if let Some(cause) = flaw.or_else(|| store.unreachable(periods, period_h)) {
                return Err(Error::Input(format!("{} {cause}", store.label(row))));
            }
        }
        self.stores = stores;
        Ok(())
    }

    /// Keeps only the first hours, however many periods they hold.
    pub fn keep_hours(&mut self, hours: usize) -> Result<()> {
        let all = self.horizon.periods / self.horizon.per_hour();
        require!(
            (1..=all).contains(&hours),
            "{hours} hours are asked for, but the load has {all}; give 1 to {all}"
        );
        let mut kept = self.slice(0..hours * self.horizon.per_hour());
        kept.set_stores(self.stores.clone()).map(|()| *self = kept)
    }

    /// These periods alone. The units and stores keep their initial states.
    pub(crate) fn slice(&self, periods: Range<usize>) -> Self {
        let sliced = |unit: &Unit| Unit {
            hourly_mw: unit.hourly_mw.get(periods.clone()).unwrap_or_default().to_vec(),
            fixed: unit.fixed.iter().skip(periods.start).take(periods.len()).copied().collect(),
            ..unit.clone()
        };
        let mut part = Self {
            case: self.case.clone(),
            horizon: Horizon { periods: periods.len(), ..self.horizon },
            units: self.units.iter().map(sliced).collect(),
            loads: self.loads[periods.clone()].to_vec(),
            reserve_mw: self.reserve_mw[periods.clone()].to_vec(),
            stores: self.stores.clone(),
            contingencies: self.contingencies.clone(),
            clock: None,
            ..*self
        };
        part.set_clock(self.clock().slice(periods));
        part
    }

    /// When each period begins.
    pub(crate) fn clock(&self) -> Clock {
        self.clock.clone().unwrap_or_else(|| self.counted_clock())
    }

    pub(crate) fn set_clock(&mut self, clock: Clock) {
        self.clock = (clock != self.counted_clock()).then_some(clock);
    }

    fn counted_clock(&self) -> Clock {
        Clock::counted(self.horizon.periods, 60 * self.horizon.minutes() as i64)
    }

    pub(crate) fn load_mw(&self, period: usize) -> f64 {
        self.loads[period].iter().map(|load| load.re).sum()
    }

    /// The case's own loads; isolated buses have none.
    pub(crate) fn nominal_loads(case: &Case) -> Vec<Complex> {
        let load = |bus: &Bus| {
            Complex::new(bus.load_mw, bus.load_mvar) * f64::from(bus.kind != BusKind::Isolated)
        };
        case.buses.iter().map(load).collect()
    }

    /// Refuses a horizon past the limits, before its loads are laid out.
    pub(crate) fn check_horizon(case: &Case, horizon: Horizon) -> Result<()> {
        require!(
            (1..=limits::HOURS * horizon.per_hour()).contains(&horizon.periods),
            "the load has {}; give 1 to the limit of {} hours",
            horizon.length(),
            limits::HOURS
        );
        limits::check_size(
            "hours x buses",
            horizon.periods,
            case.buses.len(),
            limits::NUMBERS_HELD / 10,
        )
    }
}

fn scaled_loads(case: &Case, load_mw: &[f64], horizon: Horizon) -> Result<Vec<Vec<Complex>>> {
    Instance::check_horizon(case, horizon)?;
    let (nominal, total_mw) = (Instance::nominal_loads(case), case.load_mw());
    require!(
        total_mw > 0.0,
        "{} has no load to scale; give the load of each bus, as bus_7",
        case.name
    );
    let scale = |(period, &load_mw): (usize, &f64)| {
        require!(
            load_mw >= 0.0 && load_mw.is_finite(),
            "the load of {} is {load_mw}; give MW, 0 or more",
            horizon.name(period)
        );
        Ok(nominal.iter().map(|load| load * (load_mw / total_mw)).collect())
    };
    load_mw.iter().enumerate().map(scale).collect()
}

/// Loads are serialised as (MW, MVAr).
mod as_pairs {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::grid::Complex;

    pub fn serialize<S: Serializer>(loads: &[Vec<Complex>], out: S) -> Result<S::Ok, S::Error> {
        let pairs =
            |loads: &Vec<Complex>| loads.iter().map(|load| (load.re, load.im)).collect::<Vec<_>>();
        out.collect_seq(loads.iter().map(pairs))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Vec<Complex>>, D::Error> {
        let loads = |pairs: Vec<(f64, f64)>| {
            pairs.into_iter().map(|(mw, mvar)| Complex::new(mw, mvar)).collect()
        };
        Ok(Vec::deserialize(from)?.into_iter().map(loads).collect())
    }
}
