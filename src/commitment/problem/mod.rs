//! An instance made ready for the optimisers, once it is known not to be plainly impossible.

mod links;
pub(super) mod paths;
mod stores;
pub(super) mod subproblem;
pub(super) mod tuning;

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use self::subproblem::UnitSubproblem;
use self::tuning::{Size, Task, Tuning};
use crate::commitment::schedule::plan::{Plan, Ramps, Strategy};
use crate::commitment::{Duty, Instance, Store, Unit};
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::grid::{Case, Network, Tie};
use crate::opf::{OperatingRules, SecurityConstraints, Topology};

pub(crate) struct Problem<'a> {
    pub instance: &'a Instance,
    /// The instance's, with a further generator row for each store, and then two for each link.
    pub case: Cow<'a, Case>,
    /// Each with a branch's greatest rating of any period. See [`Self::topology_in`].
    pub network: Arc<Network>,
    pub topology: Topology,
    /// By period, if any rating varies.
    rated: Vec<Topology>,
    /// By period.
    ties: Vec<Vec<Tie>>,
    pub tuning: Tuning,
    /// What stands in for an infinite limit.
    pub far_mw: f64,
    /// The instance's units, with finite limits, and unavailable where their bus is dead.
    pub units: Vec<Unit>,
    pub periods: usize,
    pub period_h: f64,
    pub shed_price: f64,
    /// By period. It is above the shed price, since shedding frees reserve, unless the reserve
    /// will fall short whatever is shed.
    pub reserve_shortfall_prices: Vec<f64>,
    /// What the dispatches answer to, if anything.
    pub security: Option<SecurityConstraints<'a>>,
    /// In AC solves of one bus. Whole numbers add up to the same in any order.
    work: AtomicU64,
    steady_subproblems: OnceLock<Vec<UnitSubproblem>>,
    /// By store and period.
    resting_paths_mw: Vec<Vec<f64>>,
}

impl<'a> Problem<'a> {
    pub fn new(instance: &'a Instance, control: &Control) -> Result<Self> {
        let (mut case, periods) = (Cow::Borrowed(&instance.case), instance.horizon.periods);
        let mut units = instance.units.clone();
        let stores = instance
            .stores
            .iter()
            .zip(0..)
            .map(|(store, index)| stores::as_row(store, index, periods));
        for (generator, unit) in stores.chain(instance.links.iter().flat_map(links::as_rows)) {
            units.push(unit);
            case.to_mut().generators.push(generator);
        }
        let network = Arc::new(Network::new(&case)?);
        let sizes = instance.loads.iter().map(|loads| loads.iter().map(|load| load.re.abs()).sum());
        let far_mw = 10.0 * sizes.fold(case.base_mva, f64::max);
        for (unit, bus) in units.iter_mut().zip(&network.generator_buses) {
            unit.duty = if bus.is_some() { unit.duty } else { Duty::Unavailable };
            unit.min_mw =
                if unit.min_mw.is_finite() { unit.min_mw } else { unit.max_mw.min(0.0) - far_mw };
            unit.max_mw =
                if unit.max_mw.is_finite() { unit.max_mw } else { unit.min_mw.max(0.0) + far_mw };
        }
        case.require_costs((0..units.len()).filter(|&row| units[row].duty != Duty::Unavailable))?;
        instance.case.cost_warnings().iter().for_each(|warning| control.warn(warning));
        let shed_price = instance.shed_price;
        let rated = |period| Topology::new(Arc::new(network.rated(&instance.ratings, period)));
        let mut problem = Self {
            instance,
            case,
            rated: (0..if instance.ratings.is_empty() { 0 } else { periods }).map(rated).collect(),
            ties: Vec::new(),
            topology: Topology::new(network.clone()),
            network,
            tuning: Tuning::new(Size::default(), Task::default()),
            far_mw,
            units,
            periods,
            period_h: instance.horizon.period_h,
            shed_price,
            reserve_shortfall_prices: vec![2.0 * shed_price; periods],
            security: None,
            work: AtomicU64::new(0),
            steady_subproblems: OnceLock::new(),
            resting_paths_mw: Vec::new(),
        };
        let resting = |store: &Store| store.nearest_path_mw(instance.horizon, vec![0.0; periods]);
        problem.resting_paths_mw = instance.stores.iter().map(resting).collect();
        problem.tie_links();
        problem.tune(Task::default());
        Ok(problem)
    }

    /// Ready for a search, unless no commitment is possible.
    pub fn for_search(instance: &'a Instance, control: &Control) -> Result<Self> {
        let mut problem = Self::new(instance, control)?;
        problem.keep_free_units_on();
        problem.require_possible()?;
        problem.serve_load_before_hopeless_reserve(&problem.all_on());
        Ok(problem)
    }

    /// A plan with this strategy, and nothing else but how ramps are met.
    pub fn plan(&self, strategy: Strategy) -> Plan {
        Plan {
            strategy,
            slopes: None,
            samples: None,
            reactive: None,
            has_sketch: false,
            ramps: if self.tuning.search_span >= self.periods {
                Ramps::Joined
            } else {
                Ramps::Windows
            },
            polish: None,
            bound: None,
            is_brief: false,
            has_sparse_security: false,
        }
    }

    pub fn size(&self) -> Size {
        let buses = self.network.used_buses(&self.instance.loads[0]);
        // Whether a free unit is kept on does not change the size, so `score` and `uc` agree.
        let units = self.scheduled_units().filter(|&row| !self.is_harmless(row)).count();
        Size { units, periods: self.periods, buses }
    }

    pub fn tune(&mut self, task: Task) {
        self.tuning = Tuning::new(self.size(), task);
    }

    /// Counts as much work as an AC solve of so many buses.
    pub fn add_work(&self, buses: usize) {
        self.work.fetch_add(buses as u64, Ordering::Relaxed);
    }

    /// All work so far, in AC solves of one period.
    pub fn work(&self) -> f64 {
        self.work.load(Ordering::Relaxed) as f64 / self.network.bus_count() as f64
    }

    /// For a search: a unit that can do no harm is always on.
    pub fn keep_free_units_on(&mut self) {
        for row in self.scheduled_units().filter(|&row| self.is_harmless(row)).collect::<Vec<_>>() {
            self.units[row].duty = Duty::MustRun;
        }
    }

    /// Whether a unit costs nothing and can idle. In a minor island it may still do harm, by keeping
    /// energised what cannot cover its own losses.
    pub fn is_harmless(&self, row: usize) -> bool {
        let (unit, generator) = (&self.units[row], &self.case.generators[row]);
        let bus = self.network.generator_buses[row];
        let can_idle = unit.min_mw == 0.0
            && unit.switching_floors_mw.is_none()
            && generator.q_min_mvar <= 0.0
            && generator.q_max_mvar >= 0.0;
        let is_free = unit.costs().iter().all(|cost| cost.at(0.0) <= 0.0)
            && unit.derated_mw.iter().all(|limits| limits.0 <= 0.0)
            && generator.reactive_cost.is_none()
            && unit.shutdown_cost >= 0.0
            && unit.startup_costs.iter().all(|category| category.1 == 0.0);
        can_idle
            && is_free
            && !unit.fixed.contains(&Some(false))
            && (unit.initially_on || unit.locked_periods() == 0)
            && !self.network.minor_islands().any(|island| island.holds_any(bus.iter().copied()))
    }

    /// Names a unit or a period that no commitment can satisfy.
    pub fn require_possible(&self) -> Result<()> {
        let impossible =
            |cause: String| Err(Error::NoSolution(format!("no schedule is possible: {cause}")));
        let mut least: Vec<Vec<(usize, f64)>> = vec![Vec::new(); self.periods];
        for (row, unit) in
            self.units.iter().enumerate().filter(|(_, unit)| unit.duty != Duty::Unavailable)
        {
            let soonest = unit.soonest(self.periods);
            if let Some(rule) = unit.broken_rule(&soonest) {
                let (name, rule) =
                    (self.case.generator_label(row), rule.text(self.instance.horizon));
                return impossible(format!(
                    "{name} has to run, and so {rule}; correct its rules or initial state"
                ));
            }
            for (period, window) in unit.windows(&soonest).into_iter().enumerate() {
                let Some(window) = window else { continue };
                if unit.forced(period) == Some(true) || window.low_mw < 0.0 {
                    least[period].push((row, window.low_mw));
                }
            }
        }
        for (period, least) in least.iter().enumerate() {
            let (least_mw, load_mw) =
                (least.iter().map(|unit| unit.1).sum::<f64>(), self.instance.load_mw(period));
            let shunts_mw: f64 =
                self.network.conductances.iter().map(|g| g.max(0.0) * self.case.base_mva).sum();
            // No network loses a quarter of its load.
            if least_mw > 1.25 * (load_mw + shunts_mw) + 1e-6 {
                let names = some_of(
                    least
                        .iter()
                        .filter(|unit| unit.1 > 0.0)
                        .map(|unit| self.case.generator_label(unit.0)),
                );
                return impossible(format!(
                    "in {} the minimum output of the units that must run ({names}), {least_mw:.1} MW, \
                     is above the load, {load_mw:.1} MW",
                    self.instance.horizon.name(period)
                ));
            }
        }
        Ok(())
    }

    /// Each unit on wherever its rules allow.
    pub fn all_on(&self) -> Vec<Vec<bool>> {
        self.units.iter().map(|unit| unit.soonest(self.periods)).collect()
    }

    /// Where these units cannot hold the reserve even at their least output, shedding load
    /// would not cure the fault, so the load comes first.
    pub fn serve_load_before_hopeless_reserve(&mut self, on: &[Vec<bool>]) {
        let mut most_mw = vec![0.0; self.periods];
        for (unit, on) in self.units.iter().zip(on) {
            for (most_mw, window) in most_mw.iter_mut().zip(unit.windows(on)) {
                *most_mw +=
                    window.and_then(|own| Some(own.ceiling_mw? - own.low_mw)).unwrap_or(0.0);
            }
        }
        for (period, most_mw) in most_mw.into_iter().enumerate() {
            if self.instance.reserve_mw[period] > most_mw + 1e-6 {
                self.reserve_shortfall_prices[period] = 0.1 * self.shed_price;
            }
        }
    }

    /// The network with the ratings of a period.
    pub fn topology_in(&self, period: usize) -> &Topology {
        self.rated.get(period).unwrap_or(&self.topology)
    }

    pub fn rules(&self, period: usize) -> OperatingRules<'_> {
        OperatingRules {
            ties: self.ties(period),
            case: &self.case,
            shed_price: Some(self.shed_price),
            switched_shunts: self.instance.switched_shunts,
            most_shed_mw: None,
            reactive_reserve: None,
        }
    }

    /// Whether every cost has a convex stand-in that is sure to lie under it.
    pub fn has_sure_underestimates(&self) -> bool {
        let units = self.units.iter().zip(&self.case.generators);
        units.filter(|(unit, _)| unit.duty != Duty::Unavailable).all(|(unit, generator)| {
            (generator.p_max_mw - generator.p_min_mw).is_finite()
                && unit.costs().iter().all(|cost| cost.has_exact_underestimate())
                && generator.reactive_cost.is_none()
        })
    }

    /// Whether there is no store, and no ramp, start-up or shutdown limit can bind.
    pub fn periods_are_independent(&self) -> bool {
        !self.has_stores()
            && !self.has_ramps()
            && self.units.iter().all(|unit| {
                unit.duty == Duty::Unavailable
                    || (unit.first_period_mw(1).min(unit.last_period_mw()) >= unit.max_mw
                        && unit.switching_floors_mw.is_none())
            })
    }

    pub fn has_ramps(&self) -> bool {
        self.units.iter().any(|unit| unit.duty != Duty::Unavailable && unit.has_ramps())
    }

    /// The rows of the units that have a choice.
    pub fn scheduled_units(&self) -> impl Iterator<Item = usize> {
        (0..self.units.len()).filter(|&row| self.units[row].duty == Duty::Scheduled)
    }
}
