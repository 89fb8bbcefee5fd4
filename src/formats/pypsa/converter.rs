//! The instance that is being built, and what its parts share.

use std::collections::HashMap;

use super::snapshots::Snapshots;
use super::tables::{Item, Tables};
use crate::commitment::{Duty, GivenDispatch, Instance, Store, Unit};
use crate::error::{Error, Result, note};
use crate::grid::{Assumptions, BusKind, Case, Complex, Link, Network, Part};
use crate::opf::far_limit_mw;

/// PyPSA's own is 1 MVA, and our solvers' tolerances suit this.
pub(super) const BASE_MVA: f64 = 100.0;
/// Load is shed at this multiple of the dearest unit's price at least, since PyPSA sheds none.
const SHED_PER_DEAREST_PRICE: f64 = 2.0;

pub(super) struct Converter<'a> {
    pub tables: &'a Tables,
    pub assumed: Assumptions,
    pub snapshots: Snapshots,
    pub case: Case,
    /// By name: an AC bus's row, or `None` for a bus of another carrier.
    pub bus_rows: HashMap<&'a str, Option<usize>>,
    /// By period and bus row.
    pub loads: Vec<Vec<Complex>>,
    pub units: Vec<Unit>,
    pub stores: Vec<(Item<'a>, Store)>,
    pub links: Vec<Link>,
    /// Branch rows, with a rating for each period.
    pub ratings_mva: Vec<(usize, Vec<f64>)>,
    /// The components behind the generator rows and the branch rows.
    pub generator_origins: Vec<Item<'a>>,
    pub branch_origins: Vec<Item<'a>>,
    /// PyPSA's own dispatch, if it has one.
    pub solved: GivenDispatch,
    /// Whether `p_set` holds a component's power. Where every generator has one throughout, they are
    /// a power flow's set points, and to hold them would leave nothing to cover the losses.
    pub holds_set_points: bool,
    /// The names under each warning, by its noun and its effect.
    notes: Vec<((String, String), Vec<String>)>,
}

impl<'a> Converter<'a> {
    pub fn new(tables: &'a Tables, case: Case, snapshots: Snapshots, assumed: Assumptions) -> Self {
        let periods = snapshots.horizon.periods;
        Self {
            tables,
            assumed,
            snapshots,
            case,
            bus_rows: HashMap::new(),
            loads: Vec::new(),
            units: Vec::new(),
            stores: Vec::new(),
            links: Vec::new(),
            ratings_mva: Vec::new(),
            generator_origins: Vec::new(),
            branch_origins: Vec::new(),
            solved: GivenDispatch {
                p_mw: vec![Vec::new(); periods],
                storage_mw: vec![Vec::new(); periods],
                link_sent_mw: vec![Vec::new(); periods],
                on: vec![Vec::new(); periods],
            },
            holds_set_points: true,
            notes: Vec::new(),
        }
    }

    pub fn periods(&self) -> usize {
        self.snapshots.horizon.periods
    }

    /// Adds a component to the warning `line 'a', 'b': effect`.
    pub fn note(&mut self, item: Item<'_>, effect: &str) {
        let (key, name) = ((item.noun(), effect.to_owned()), format!("'{}'", item.name()));
        match self.notes.iter_mut().find(|note| note.0 == key) {
            Some((_, names)) if names.last() == Some(&name) => {}
            Some((_, names)) => names.push(name),
            None => self.notes.push((key, vec![name])),
        }
    }

    /// The row of the bus that a column names, or `None` if that is no AC bus.
    pub fn bus(&self, item: Item<'_>, column: &str) -> Result<Option<usize>> {
        let name = item.text(column);
        let found = self.bus_rows.get(name).copied();
        found.ok_or_else(|| {
            item.error(format!("has {column} = '{name}', which is none of the buses; correct it"))
        })
    }

    pub fn ac_bus(&self, item: Item<'_>, column: &str) -> Result<usize> {
        self.bus(item, column)?.ok_or_else(|| self.not_ac(item, item.text(column)))
    }

    pub fn not_ac(&self, item: Item<'_>, bus: &str) -> Error {
        let carrier = self
            .tables
            .all("buses")
            .find(|other| other.name() == bus)
            .map_or("", |bus| bus.text("carrier"));
        item.error(format!(
            "is at bus '{bus}', whose carrier is {carrier}, so this cannot be an AC network. Such a bus may \
             only hold one store, with links to one AC bus; remove the rest, or put it on an AC bus"
        ))
    }

    /// A generator's or a link's `p_nom`, with a far limit for an infinite one.
    pub fn finite_capacity(&self, item: Item<'_>) -> Result<f64> {
        let far_mw =
            || self.loads.iter().map(|loads| far_limit_mw(&self.case, loads)).fold(0.0, f64::max);
        match item.capacity("p_nom")? {
            f64::INFINITY => Ok(far_mw() / item.finite("sign", 1.0)?.abs()),
            capacity => Ok(capacity),
        }
    }

    /// Its `p_set` in each period where that holds it, and else NaN.
    pub fn held(&self, item: Item<'_>) -> Result<Vec<f64>> {
        // Before version 1, the default was 0, and only a series held.
        let is_old = self
            .tables
            .attributes
            .get("pypsa_version")
            .is_some_and(|version| version.starts_with("0."));
        match self.holds_set_points && !(is_old && item.varying("p_set").is_none()) {
            true => item.series("p_set", f64::NAN),
            false => Ok(vec![f64::NAN; self.periods()]),
        }
    }

    /// An island with no generator gets one of 0 MW at a link's end or a store, to hold its voltage.
    /// Then each island gets its reference bus.
    fn energise_islands(&mut self) -> Result<()> {
        let ends = self.links.iter().flat_map(|link| {
            let terms = link.by_period.iter();
            let rating_mw = terms.map(|terms| terms.max_mw.max(-terms.min_mw)).fold(0.0, f64::max);
            link.buses.map(|bus| (bus, rating_mw))
        });
        let stores = self.stores.iter().map(|(_, store)| (store.bus, store.discharge_mw));
        let (sources, rows): (Vec<_>, _) = (ends.chain(stores).collect(), self.case.bus_rows());
        let mut fed = self.case.clone();
        sources
            .iter()
            .for_each(|&(bus, _)| fed.add_voltage_holder(String::new(), bus, 1.0, (0.0, 0.0)));
        let network = Network::new(&fed)?;
        for island in &network.islands {
            let is_here = |bus: &u64| island.buses.binary_search(&rows[bus]).is_ok();
            let units =
                self.case.generators.iter().filter(|unit| unit.in_service && is_here(&unit.bus));
            let largest = units.filter(|unit| unit.p_max_mw > 0.0).max_by(|a, b| {
                (a.is_slack.cmp(&b.is_slack)).then(a.q_max_mvar.total_cmp(&b.q_max_mvar))
            });
            let here = sources.iter().filter(|source| is_here(&source.0));
            let reference = match (largest, here.max_by(|a, b| a.1.total_cmp(&b.1))) {
                (Some(unit), _) => unit.bus,
                (None, Some(&(bus, rating_mw))) => {
                    let (name, mvar) = (
                        format!("{} converter", self.case.buses[rows[&bus]].name),
                        self.assumed.reactive_mvar(rating_mw),
                    );
                    let effect =
                        "added with 0 MW, to hold the voltage of an island that has no other";
                    note(
                        &mut self.case.reading_warnings,
                        "generator",
                        [format!("'{name}'")],
                        effect,
                    );
                    self.case.add_voltage_holder(name, bus, 1.0, (-mvar, mvar));
                    let holder = &self.case.generators[self.units.len()];
                    self.units.push(Unit::profiled(holder, vec![(0.0, 0.0); self.periods()]));
                    self.solved.p_mw.iter_mut().for_each(|p_mw| p_mw.push(0.0));
                    self.solved.on.iter_mut().for_each(|on| on.push(true));
                    bus
                }
                (None, None) => continue,
            };
            self.case.buses[rows[&reference]].kind = BusKind::Reference;
        }
        let tables = self.tables;
        for bus in tables.all("buses") {
            let stranded = self.bus_rows[bus.name()].filter(|&row| !network.is_live(row));
            if stranded.is_some_and(|row| self.loads.iter().any(|loads| loads[row].re != 0.0)) {
                self.note(bus, "no path to a generator, so its load is not served");
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Instance> {
        if let Err(defect) = self.case.find_defect() {
            let origin = match defect.part {
                Part::Generator | Part::Cost => self.generator_origins.get(defect.row),
                Part::Branch => self.branch_origins.get(defect.row),
                _ => None,
            };
            return Err(match origin {
                Some(item) => item.error(format!(
                    "is read as {}",
                    defect.message.replacen(" has ", ", which has ", 1)
                )),
                None => Error::in_file(&self.case.name, defect.message),
            });
        }
        self.energise_islands()?;
        self.note_unread();
        for ((noun, effect), names) in std::mem::take(&mut self.notes) {
            note(&mut self.case.lost_data, &noun, names, &effect);
        }
        let Snapshots { horizon, clock, cost_scales, .. } = self.snapshots;
        for (item, store) in &self.stores {
            let flaw = store
                .flaw(&self.case)
                .map(|(field, cause)| format!("comes to a {field} that {cause}"));
            flaw.or_else(|| store.unreachable(horizon))
                .map_or(Ok(()), |cause| Err(item.error(cause)))?;
        }
        let mut instance = Instance::with_bus_loads(self.case, self.loads, horizon.minutes())?;
        let running = self.units.iter().filter(|unit| unit.duty != Duty::Unavailable);
        let dearest = running
            .flat_map(Unit::costs)
            .map(|cost| cost.at(1.0) - cost.at(0.0))
            .fold(0.0, f64::max);
        let shed_price = instance.shed_price * cost_scales.iter().copied().fold(1.0, f64::max);
        instance.set_shed_price(shed_price.max(SHED_PER_DEAREST_PRICE * dearest))?;
        (instance.units, instance.links, instance.assumed) =
            (self.units, self.links, Some(self.assumed));
        instance.set_stores(self.stores.into_iter().map(|(_, store)| store).collect())?;
        for (row, ratings_mva) in &self.ratings_mva {
            instance.set_ratings(*row, ratings_mva)?;
        }
        instance.set_clock(clock);
        let has_dispatch = self.tables.all("generators").any(|item| item.varying("p").is_some());
        instance.solved = has_dispatch.then_some(self.solved);
        Ok(instance)
    }
}
