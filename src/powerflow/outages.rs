//! The power flow of a case after each of many outages, under the rules of the case's own.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicUsize, Ordering};

use multiversion::multiversion;
use serde::Serialize;

use super::{Batch, LANES, LaneNewton, Lanes, Newton, Phasors, Setup, Solved};
use crate::control::Control;
use crate::error::Result;
use crate::grid::{Complex, Network, Outage, Role};
use crate::parallel;

/// Each thread gets about this many parts of the list. A part sets up its own lanes.
const PARTS_PER_THREAD: usize = 4;

/// The power flows after outages.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OutageFlows {
    /// Outages that do not split the network.
    pub tried: usize,
    /// Those of them that have a solution.
    pub solved: usize,
    /// Outages that split the network, and were not tried.
    pub skipped: usize,
    /// The lowest voltage in any solution.
    pub lowest_vm_pu: Option<f64>,
    /// One entry for each outage that was tried, in order.
    pub list: Vec<OutageFlow>,
}

/// The power flow after one outage. With no solution it has no figures.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct OutageFlow {
    /// The outage's name.
    pub outage: String,
    /// The rows of its branches, from 1.
    pub branches: Vec<usize>,
    /// The rows of its generators, from 1.
    pub generators: Vec<usize>,
    /// Whether it has a solution.
    pub converged: bool,
    /// The lowest voltage; 0 if an island has lost its last generator.
    pub lowest_vm_pu: Option<f64>,
    /// The number of the bus that has it.
    pub lowest_bus: Option<u64>,
    /// The highest voltage.
    pub highest_vm_pu: Option<f64>,
    /// The number of the bus that has it.
    pub highest_bus: Option<u64>,
    /// The highest loading against a normal rating, if any branch has one.
    pub loading_percent: Option<f64>,
    /// The row of the branch that has it, from 1.
    pub most_loaded_branch: Option<usize>,
    /// Active power lost in the branches.
    pub loss_mw: Option<f64>,
}

impl Solved<'_> {
    /// The outages must not split the network, and must name each unit and circuit once.
    pub fn after_each(
        &self,
        outages: &[Outage],
        skipped: usize,
        control: &Control,
    ) -> Result<OutageFlows> {
        let study = Study::new(self);
        // A batch takes as long as its hardest lane, so outages of like size go together.
        let mut order: Vec<(usize, &Outage)> = outages.iter().enumerate().collect();
        order.sort_by_cached_key(|own| Reverse(study.lost_power_pu(own.1).to_bits()));
        let (indices, outages): (Vec<usize>, Vec<&Outage>) = order.into_iter().unzip();
        let parts = PARTS_PER_THREAD * rayon::current_num_threads();
        let size = outages.len().div_ceil(parts).max(1).next_multiple_of(LANES);
        let done = AtomicUsize::new(0);
        let solve_part = |part: &[&Outage]| {
            let mut lanes =
                study.newton.in_lanes(&study.given, &self.setup, self.settings.q_limits);
            let (mut batch, mut flows) = (Batch::new(self.network.bus_count()), Vec::new());
            for few in part.chunks(LANES) {
                control.check()?;
                flows.extend(study.solve(few, &mut lanes, &mut batch));
                let before = done.fetch_add(few.len(), Ordering::Relaxed);
                control.progress("trying outages", before + few.len(), outages.len());
            }
            Ok(flows)
        };
        let parts: Result<Vec<_>> = parallel::map(outages.chunks(size), solve_part).collect();
        let mut list = vec![OutageFlow::default(); indices.len()];
        parts?.into_iter().flatten().zip(indices).for_each(|(flow, index)| list[index] = flow);
        Ok(OutageFlows {
            tried: list.len(),
            solved: list.iter().filter(|flow| flow.converged).count(),
            skipped,
            lowest_vm_pu: list.iter().filter_map(|flow| flow.lowest_vm_pu).reduce(f64::min),
            list,
        })
    }
}

struct Study<'a> {
    base: &'a Solved<'a>,
    newton: Newton<'a>,
    /// The roles, set points and injections before any reactive limit.
    given: Setup,
    start: Vec<Complex>,
    generators_by_bus: Vec<Vec<usize>>,
    /// Set points that hold against those of other units, which an outage may bring forward.
    disputed_pu: Vec<f64>,
}

impl<'a> Study<'a> {
    fn new(base: &'a Solved<'a>) -> Self {
        let (network, given) = (&base.network, Setup::of_case(&base.network));
        let units = base.case.generators.iter().zip(&network.generator_buses);
        let disputed = units.filter_map(|(unit, &bus)| {
            let held = given.vm[bus.filter(|&bus| given.roles[bus].holds_voltage())?];
            (!unit.is_static && unit.vm_setpoint_pu != held).then_some(held)
        });
        Self {
            base,
            newton: Newton::new(network),
            start: base.setup.voltages(),
            generators_by_bus: network.generators_by_bus(),
            disputed_pu: disputed.collect(),
            given,
        }
    }

    fn lost_power_pu(&self, outage: &Outage) -> f64 {
        let Solved { case, network, .. } = self.base;
        let flows =
            network.ends_of(&outage.branches).map(|end| end.power(&self.start).l1_norm() / 2.0);
        let outputs =
            outage.generators.iter().map(|&row| case.generators[row].p_mw.abs() / case.base_mva);
        flows.chain(outputs).sum()
    }

    fn solve(
        &self,
        outages: &[&Outage],
        lanes: &mut LaneNewton<'_>,
        batch: &mut Batch,
    ) -> Vec<OutageFlow> {
        let (network, sources) = (&self.base.network, lanes.sources.clone());
        for (place, &bus) in network.pattern().nodes.iter().enumerate() {
            batch.voltages[place] = Phasors::splat(self.start[bus]);
            batch.injections[place] = Phasors::splat(self.given.injections[bus]);
        }
        let mut fits = [false; LANES];
        for (lane, outage) in outages.iter().enumerate() {
            lanes.start(lane, &outage.branches);
            fits[lane] = self.remove_units(&outage.generators, lane, lanes, batch);
        }
        let converged = lanes.solve(batch);
        lanes.sources = sources;
        let mut solved: [bool; LANES] = std::array::from_fn(|lane| fits[lane] && converged[lane]);
        for (lane, outage) in outages.iter().enumerate() {
            if !solved[lane]
                && let Some(voltages) = self.solve_as_case(outage)
            {
                for (&place, voltage) in network.pattern().places.iter().zip(voltages) {
                    batch.voltages[place].set_lane(lane, voltage);
                }
                solved[lane] = true;
            }
        }
        let figures = measure(self, outages, batch);
        let from_1 = |rows: &[usize]| rows.iter().map(|row| row + 1).collect();
        let flow = |(lane, outage): (usize, &&Outage)| {
            let found = |largest: &Largest| largest.of(lane).filter(|_| solved[lane]);
            let [lowest, highest, loading] =
                [&figures.lowest, &figures.highest, &figures.loading].map(found);
            OutageFlow {
                outage: outage.name.clone(),
                branches: from_1(&outage.branches),
                generators: from_1(&outage.generators),
                converged: solved[lane],
                lowest_vm_pu: lowest.map(|(square, _)| square.abs().sqrt()),
                lowest_bus: lowest.map(|(_, bus)| network.numbers[bus]),
                highest_vm_pu: highest.map(|(square, _)| square.sqrt()),
                highest_bus: highest.map(|(_, bus)| network.numbers[bus]),
                loading_percent: loading.map(|(square, _)| 100.0 * square.sqrt()),
                most_loaded_branch: loading.map(|(_, row)| row + 1),
                loss_mw: solved[lane].then_some(figures.loss.0[lane] * network.base_mva),
            }
        };
        outages.iter().enumerate().map(flow).collect()
    }

    /// False if the loss may move a reference or a set point, which all lanes share.
    fn remove_units(
        &self,
        lost: &[usize],
        lane: usize,
        lanes: &mut LaneNewton<'_>,
        batch: &mut Batch,
    ) -> bool {
        let Solved { case, network, settings, .. } = self.base;
        for (row, bus) in lost.iter().filter_map(|&row| Some((row, network.generator_buses[row]?)))
        {
            let (unit, role) = (&case.generators[row], self.given.roles[bus]);
            if role == Role::Reference
                || (role == Role::Pv && self.disputed_pu.contains(&self.given.vm[bus]))
            {
                return false;
            }
            let injection = &mut batch.injections[network.pattern().places[bus]];
            let output = Complex::new(unit.p_mw, unit.q_mvar) / case.base_mva;
            injection.set_lane(lane, injection.lane(lane) - output);
            if role == Role::Pv {
                let left = self.generators_by_bus[bus].iter().filter(|row| !lost.contains(row));
                let (mut low, mut high) = (0.0, 0.0);
                for unit in left.map(|&row| &case.generators[row]).filter(|unit| !unit.is_static) {
                    let (below, above) = match settings.q_limits {
                        true => (unit.q_min_mvar - unit.q_mvar, unit.q_max_mvar - unit.q_mvar),
                        false => (f64::NEG_INFINITY, f64::INFINITY),
                    };
                    (low, high) = (low + below / case.base_mva, high + above / case.base_mva);
                }
                let source = lanes.source(bus);
                (source.q_low.0[lane], source.q_high.0[lane]) = (low, high);
            }
        }
        true
    }

    /// In f64, and with its own references and set points.
    fn solve_as_case(&self, outage: &Outage) -> Option<Vec<Complex>> {
        let (mut case, start) = (self.base.case.clone(), &self.base.setup);
        outage.branches.iter().for_each(|&row| case.branches[row].lose_circuit());
        outage.generators.iter().for_each(|&row| case.generators[row].in_service = false);
        for (row, bus) in case.buses.iter_mut().enumerate() {
            (bus.vm_pu, bus.va_deg) = (start.vm[row], start.va_rad[row].to_degrees());
        }
        let solved = Solved::by(&case, self.base.settings, |newton, setup| {
            newton.solve_nearby_or_continue(setup)
        });
        Some(solved.ok()?.setup.voltages())
    }
}

/// The largest value so far in each lane, and the row that has it.
struct Largest {
    values: Lanes,
    rows: Lanes<usize>,
}

impl Largest {
    const NONE: Self = Self { values: Lanes([f64::NEG_INFINITY; LANES]), rows: Lanes([0; LANES]) };

    #[inline(always)]
    fn add(&mut self, values: Lanes, row: usize) {
        let is_larger = |lane: usize| values.0[lane] > self.values.0[lane];
        self.rows = Lanes::from_fn(|lane| if is_larger(lane) { row } else { self.rows.0[lane] });
        self.values = values.zip(self.values, |new, old| if new > old { new } else { old });
    }

    fn of(&self, lane: usize) -> Option<(f64, usize)> {
        self.values.0[lane].is_finite().then_some((self.values.0[lane], self.rows.0[lane]))
    }
}

/// Voltages and loadings go by their squares, the lowest with a minus sign.
struct Figures {
    lowest: Largest,
    highest: Largest,
    loading: Largest,
    loss: Lanes,
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn measure(study: &Study<'_>, outages: &[&Outage], batch: &Batch) -> Figures {
    let Solved { case, network, .. } = study.base;
    let places = &network.pattern().places;
    let mut figures = Figures {
        lowest: Largest::NONE,
        highest: Largest::NONE,
        loading: Largest::NONE,
        loss: Lanes::default(),
    };
    let (dark, lost) = losses_by_lane(network, outages);
    let (mut dark, mut lost) = (&dark[..], &lost[..]);
    for bus in network.live_buses() {
        let square = batch.voltages[places[bus]].norm_sqr();
        let (mut low, mut high) = (-square, square);
        while let Some(&(_, lane)) = dark.first().filter(|first| first.0 == bus) {
            (low.0[lane], high.0[lane], dark) = (f64::NEG_INFINITY, f64::NEG_INFINITY, &dark[1..]);
        }
        figures.lowest.add(low, bus);
        figures.highest.add(high, bus);
        std::hint::black_box(&mut figures);
    }
    for (index, end) in network.ends.iter().enumerate() {
        let [near, far] =
            [&batch.voltages[places[end.bus]], &batch.voltages[places[end.other_bus]]];
        let (branch, current) =
            (&case.branches[end.branch], near.times(end.own).plus(far, end.mutual));
        let power = near.times_conjugate(&current);
        let (carried, weight) = match branch.is_rated_by_current {
            true => (current, branch.current_weight(index % 2)),
            false => (power, 1.0),
        };
        // Parallel circuits that remain have the loading that all would have at these voltages.
        let (mut active, mut loading) =
            (power.re, carried.norm_sqr() * (weight / end.rating_pu).powi(2));
        while lost.first().is_some_and(|first| first.line < index / 2) {
            lost = &lost[1..];
        }
        for &LostLine { lane, kept, .. } in lost.iter().take_while(|lost| lost.line == index / 2) {
            active.0[lane] *= kept;
            if kept == 0.0 {
                loading.0[lane] = f64::NEG_INFINITY;
            }
        }
        figures.loss += active;
        if end.rating_pu.is_finite() {
            figures.loading.add(loading, end.branch);
        }
        std::hint::black_box(&mut figures);
    }
    figures
}

/// A pair of the network's ends that keeps only a share of its circuits in one lane.
struct LostLine {
    line: usize,
    lane: usize,
    kept: f64,
}

/// The buses that are cut off, as (bus, lane), and the lines that are lost or cut off. Both are sorted.
fn losses_by_lane(network: &Network, outages: &[&Outage]) -> (Vec<(usize, usize)>, Vec<LostLine>) {
    let (mut dark, mut lost) = (Vec::new(), Vec::new());
    for (lane, outage) in outages.iter().enumerate() {
        for same in outage.branches.chunk_by(usize::eq) {
            let Some(line) = network.first_end_of(same[0]).map(|end| end / 2) else { continue };
            let kept = 1.0 - same.len() as f64 / network.series[line].circuits as f64;
            lost.push(LostLine { line, lane, kept });
        }
        let cut_off = network.cut_off(&outage.branches);
        if !cut_off.buses.is_empty() {
            let lines =
                (0..network.series.len()).filter(|line| cut_off.holds(network.ends[2 * line].bus));
            lost.extend(lines.map(|line| LostLine { line, lane, kept: 0.0 }));
            dark.extend(cut_off.buses.iter().map(|&bus| (bus, lane)));
        }
    }
    dark.sort_unstable();
    lost.sort_unstable_by_key(|lost| lost.line);
    (dark, lost)
}
