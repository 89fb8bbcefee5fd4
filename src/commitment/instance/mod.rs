//! A commitment problem as its files state it.

mod batteries;
mod branches;
mod given;
mod horizon;
mod levels;
mod patterns;
mod resample;
mod rules;
mod store;
pub(super) mod unit;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use self::given::GivenDispatch;
pub(crate) use self::horizon::Horizon;
pub(crate) use self::rules::Flaw;
pub use self::rules::UnitRules;
pub use self::store::Store;
pub(crate) use self::store::StorePeriod;
use self::unit::Unit;
use crate::error::{Error, Result, require};
use crate::grid::{Assumptions, Bus, BusKind, Case, Complex, Link, Outage, Ratings};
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
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) links: Vec<Link>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ratings: Vec<Ratings>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) assumed: Option<Assumptions>,
    /// The dispatch that its file holds as a result.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) solved: Option<GivenDispatch>,
}

impl Instance {
    const DEFAULT_SHED_PRICE: f64 = 10_000.0;

    /// One hour for each system load; every bus's P and Q scale with it. Units start off and
    /// free to start, with minimum times of 1 h, no ramp limits and the case's costs.
    pub fn new(case: Case, load_mw: &[f64]) -> Result<Self> {
        Self::with_periods(case, load_mw, 60)
    }

    /// As [`Self::new`], with a period of so many minutes for each load: a divisor of 60, or
    /// whole hours that divide a day.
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
            links: Vec::new(),
            ratings: Vec::new(),
            assumed: None,
            solved: None,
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

    /// The dispatch that its file holds, as a PyPSA network does once it is solved.
    pub fn solved_dispatch(&self) -> Result<&GivenDispatch> {
        self.solved.as_ref().ok_or_else(|| {
            Error::in_file(
                &self.case.name,
                "has no solved dispatch for these periods; give a PyPSA network after n.optimize(), at its own period, or a table of MW",
            )
        })
    }

    /// Replaces the stores of energy. Default: none.
    pub fn set_stores(&mut self, stores: Vec<Store>) -> Result<()> {
        for (row, store) in stores.iter().enumerate() {
            require!(
                [0, self.horizon.periods].contains(&store.by_period.len()),
                "{} has limits for other periods than these {}",
                store.label(row),
                self.horizon.length()
            );
            let flaw =
                store.flaw(&self.case).map(|(field, cause)| format!("has a {field} that {cause}"));
            if let Some(cause) = flaw.or_else(|| store.unreachable(self.horizon)) {
                return Err(Error::Input(format!("{} {cause}", store.label(row))));
            }
        }
        self.stores = stores;
        Ok(())
    }

    /// Keeps only the first hours, however many periods they hold.
    pub fn keep_hours(&mut self, hours: usize) -> Result<()> {
        let minutes = self.horizon.minutes();
        let all = self.horizon.periods * minutes / 60;
        require!(
            (1..=all).contains(&hours),
            "{hours} hours are asked for, but the load has {all}; give 1 to {all}"
        );
        require!(
            (60 * hours).is_multiple_of(minutes),
            "{hours} hours do not fill whole periods of {minutes} minutes; give a multiple of {}",
            minutes / 60
        );
        let mut kept = self.slice(0..60 * hours / minutes);
        kept.set_stores(kept.stores.clone()).map(|()| *self = kept)
    }

    /// These periods alone. The units and stores keep their initial states.
    pub(crate) fn slice(&self, periods: Range<usize>) -> Self {
        fn part_of<T: Clone>(by_period: &[T], periods: &Range<usize>) -> Vec<T> {
            by_period.get(periods.clone()).unwrap_or_default().to_vec()
        }
        let store = |store: &Store| Store {
            by_period: part_of(&store.by_period, &periods),
            ..store.clone()
        };
        let link =
            |link: &Link| Link { by_period: part_of(&link.by_period, &periods), ..link.clone() };
        let ratings = |ratings: &Ratings| Ratings {
            branch: ratings.branch,
            normal_mva: part_of(&ratings.normal_mva, &periods),
            after_outage_mva: part_of(&ratings.after_outage_mva, &periods),
        };
        let solved = |solved: &GivenDispatch| GivenDispatch {
            p_mw: part_of(&solved.p_mw, &periods),
            storage_mw: part_of(&solved.storage_mw, &periods),
            link_sent_mw: part_of(&solved.link_sent_mw, &periods),
            on: part_of(&solved.on, &periods),
        };
        let sliced = |unit: &Unit| Unit {
            hourly_mw: part_of(&unit.hourly_mw, &periods),
            hourly_cost: part_of(&unit.hourly_cost, &periods),
            derated_mw: part_of(&unit.derated_mw, &periods),
            fixed: unit.fixed.iter().skip(periods.start).take(periods.len()).copied().collect(),
            ..unit.clone()
        };
        let mut part = Self {
            case: self.case.clone(),
            horizon: Horizon { periods: periods.len(), ..self.horizon },
            units: self.units.iter().map(sliced).collect(),
            loads: self.loads[periods.clone()].to_vec(),
            reserve_mw: self.reserve_mw[periods.clone()].to_vec(),
            stores: self.stores.iter().map(store).collect(),
            links: self.links.iter().map(link).collect(),
            ratings: self.ratings.iter().map(ratings).collect(),
            solved: self.solved.as_ref().map(solved),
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
            (1..=limits::HOURS * 60 / horizon.minutes()).contains(&horizon.periods),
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
