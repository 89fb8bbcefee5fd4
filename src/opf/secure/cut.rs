//! A limit after a disturbance, linearised in what a dispatch and a commitment choose.

use std::cell::LazyCell;
use std::rc::Rc;

use super::checks::Check;
use super::examine::{Aftermath, Finding};
use super::operation::{Operation, UnitKind, without_reactive_limits};
use super::{Contingency, SecurityConstraints};
use crate::grid::Complex;
use crate::opf::equations::FlowTerm;
use crate::powerflow::{Disturbance, Measure, OperatingPoint, Probe, Response, Settled, Slopes};

/// The least slope that is kept is smaller in proportion if the largest is under this.
const FIRM_HOLD: f64 = 0.5;
/// The least slope by a squared voltage, which moves less, and by a unit's state, as multiples.
const VOLTAGE_MULTIPLE: f64 = 5.0;
const RUNNING_MULTIPLE: f64 = 0.1;
/// A row with so many terms is dense.
const DENSE_TERMS: usize = 24;
/// Each cut that makes an outage milder takes this share off what is lost.
const MILDER_SHARE: f64 = 0.12;
/// What stands in for a wider reactive limit.
const FAR_PU: f64 = 10.0;

/// An excess over a limit, in p.u. of power, as a linear function.
#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    pub constant: f64,
    /// By generator row, for each p.u. of its output.
    pub outputs: Vec<(usize, f64)>,
    /// By generator row, if it is on.
    pub running: Vec<(usize, f64)>,
    /// By bus.
    pub squared_voltages: Vec<(usize, f64)>,
    /// By generator row of a store, for each p.u. of its reactive output.
    pub(super) store_reactive: Vec<(usize, f64)>,
    /// By bus, for each p.u. that its switched shunt injects.
    pub(super) shunts: Vec<(usize, f64)>,
    pub(super) flows: Vec<FlowTerm>,
}

fn sum(terms: &[(usize, f64)], value: impl Fn(usize) -> f64) -> f64 {
    terms.iter().map(|&(index, weight)| weight * value(index)).sum()
}

impl Terms {
    pub fn at(&self, operation: Operation<'_>, base_mva: f64) -> f64 {
        let dispatch = operation.dispatch;
        let squared = |bus: usize| dispatch.vm[bus].powi(2);
        let powers = sum(&self.outputs, |row| dispatch.p_mw[row])
            + sum(&self.store_reactive, |row| dispatch.q_mvar[row])
            + sum(&self.shunts, |bus| dispatch.shunt_mvar[bus] * squared(bus));
        self.constant
            + powers / base_mva
            + sum(&self.running, |row| operation.abilities[row].is_on.into())
            + sum(&self.squared_voltages, squared)
            + self.of_flows(&dispatch.va_rad, &dispatch.vm)
    }

    pub(super) fn of_flows(&self, va_rad: &[f64], vm: &[f64]) -> f64 {
        self.flows.iter().map(|term| term.value(term.voltages(va_rad, vm))).sum()
    }

    /// For a row of the MILP, which has no other terms.
    pub fn scale(&mut self, factor: f64) {
        let slopes =
            self.outputs.iter_mut().chain(&mut self.running).chain(&mut self.squared_voltages);
        slopes.for_each(|term| term.1 *= factor);
        self.constant *= factor;
    }

    /// The least that any dispatch of the running units could make it, balanced or not.
    pub(super) fn least(
        &self,
        security: &SecurityConstraints<'_>,
        operation: Operation<'_>,
    ) -> f64 {
        let (network, abilities) = (&security.hazards.network, operation.abilities);
        let least = |terms: &[(usize, f64)], range: &dyn Fn(usize) -> (f64, f64)| -> f64 {
            let each = terms.iter().map(|&(index, weight)| (weight, range(index)));
            each.map(|(weight, (low, high))| (weight * low).min(weight * high)).sum()
        };
        let output_pu = |row: usize| {
            let scale = f64::from(abilities[row].is_on) / network.base_mva;
            (scale * abilities[row].range_mw.0, scale * abilities[row].range_mw.1)
        };
        let squared = |bus: usize| {
            (network.vm_limits[bus].0.powi(2), network.vm_limits[bus].1.min(2.0).powi(2))
        };
        self.constant
            + sum(&self.running, |row| abilities[row].is_on.into())
            + least(&self.outputs, &output_pu)
            + least(&self.squared_voltages, &squared)
            + least(&self.store_reactive, &|_| (-FAR_PU, FAR_PU))
            + least(&self.shunts, &|bus| (0.0, network.shunts[bus].im * squared(bus).1))
    }

    pub(super) fn is_dense(&self) -> bool {
        self.outputs.len() + self.squared_voltages.len() + self.shunts.len() >= DENSE_TERMS
    }
}

#[derive(Debug)]
pub(super) struct Cut {
    pub contingency: Contingency,
    /// Its index among the contingency's checks, or [`Cut::MILDER`].
    pub check: usize,
    /// For the dispatch. A voltage or a flow is a function of the state before the disturbance,
    /// which the program has exactly, plus a residual that depends on few units.
    pub terms: Terms,
    /// In outputs, states and set points alone, for the MILP.
    pub plain: Terms,
    /// By bus, for each p.u. more load. The balances' prices do not hold this part. It may be empty.
    pub by_load: Vec<f64>,
}

impl Cut {
    /// In place of a check, for a cut that makes its outage milder.
    pub const MILDER: usize = usize::MAX;

    /// The bus at whose end it holds a flow, if it does so by [`Terms::flows`].
    pub fn flow_end(&self) -> Option<usize> {
        self.terms.flows.first().map(|term| term.end.bus)
    }
}

/// A finding with its slopes after the disturbance.
struct Draft<'f> {
    finding: &'f Finding,
    check: Check,
    slopes: Slopes,
    flows: Vec<FlowTerm>,
}

impl Draft<'_> {
    /// The function of the state before the disturbance that its cut holds exactly.
    fn exact_part(&self) -> Option<Probe> {
        match self.check.measure {
            Measure::Voltage { .. } => Some(self.check.measure.into()),
            Measure::Flow { .. } => {
                Some(Probe::Powers(self.flows.iter().map(|term| (term.end, term.slope)).collect()))
            }
            Measure::Shortage { .. } | Measure::Surplus { .. } => None,
        }
    }
}

/// Makes cuts at one operating point.
pub(super) struct Cutter<'a> {
    pub security: &'a SecurityConstraints<'a>,
    pub operation: Operation<'a>,
    pub point: &'a OperatingPoint,
    pub response: &'a Response<'a>,
}

impl Cutter<'_> {
    pub fn with<T>(
        security: &SecurityConstraints<'_>,
        operation: Operation<'_>,
        job: impl FnOnce(&Cutter<'_>) -> T,
    ) -> T {
        let point = operation.point(security.hazards);
        let response = Response::new(&security.hazards.network, &point);
        job(&Cutter { security, operation, point: &point, response: &response })
    }

    pub fn base_mva(&self) -> f64 {
        self.security.hazards.case.base_mva
    }

    /// A cut for each finding. Those of one aftermath, which come together, share a factorisation.
    pub fn cuts(&self, findings: &[&Finding]) -> Vec<Cut> {
        let network = &*self.security.hazards.network;
        let unlimited =
            LazyCell::new(|| Response::new(network, &without_reactive_limits(self.point)));
        let mut drafts = Vec::new();
        for alike in findings.chunk_by(|a, b| Rc::ptr_eq(&a.after, &b.after)) {
            let Aftermath { disturbance, depth, settled } = &*alike[0].after;
            let checks: Vec<Check> = alike.iter().map(|finding| self.check_of(finding)).collect();
            let probes: Vec<Probe> = checks.iter().map(|check| check.measure.into()).collect();
            // With no disturbance, a unit at its reactive limit is still the dispatch's to move.
            let response = if disturbance.is_none() { &*unlimited } else { self.response };
            let slopes = response.slopes(disturbance, *depth, settled, &probes);
            for ((&finding, check), slopes) in alike.iter().zip(checks).zip(slopes) {
                let flows = match check.measure {
                    Measure::Flow { end } => {
                        self.flow_terms(&network.ends[end], &finding.after, &slopes)
                    }
                    _ => Vec::new(),
                };
                drafts.push(Draft { finding, check, slopes, flows });
            }
        }
        let probes: Vec<Probe> = drafts.iter().filter_map(Draft::exact_part).collect();
        let mut before = match probes.is_empty() {
            true => Vec::new().into_iter(),
            false => {
                unlimited.slopes(&Disturbance::default(), 1.0, &self.at_rest(), &probes).into_iter()
            }
        };
        let cut = |draft: Draft<'_>| {
            let before = draft.exact_part().and_then(|_| before.next());
            self.cut(draft, before)
        };
        drafts.into_iter().map(cut).collect()
    }

    /// For a flow, at the end of its branch where it is larger.
    fn check_of(&self, finding: &Finding) -> Check {
        let mut check = self.security.checks(finding.contingency).0[finding.check];
        if let Measure::Flow { end } = &mut check.measure {
            let (ends, voltages) =
                (&self.security.hazards.network.ends, &finding.after.settled.voltages);
            let size = |end: usize| ends[end].power(voltages).norm_sqr();
            *end += usize::from(size(*end + 1) > size(*end));
        }
        check
    }

    /// For an outage that has no solution although no limit fails on the way to it: what is lost
    /// must carry less beforehand.
    pub fn milder(&self, index: usize) -> Option<Cut> {
        let (hazards, voltages) = (self.security.hazards, &self.point.voltages);
        let (network, outage) = (&*hazards.network, &hazards.outages[index]);
        let ends = outage.branches.iter().filter_map(|&row| network.first_end_of(row));
        let flows = ends.map(|end| (network.ends[end].power(voltages).norm(), Ok(end)));
        let outputs = outage
            .generators
            .iter()
            .map(|&row| (self.operation.dispatch.p_mw[row] / network.base_mva, Err(row)));
        let (size, largest) = flows.chain(outputs).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut terms = Terms::default();
        match largest {
            Err(row) => terms.outputs.push((row, 1.0)),
            Ok(end) => {
                let before = Aftermath {
                    disturbance: Disturbance::default(),
                    depth: 1.0,
                    settled: self.at_rest(),
                };
                let slopes = self.response.slopes(
                    &before.disturbance,
                    1.0,
                    &before.settled,
                    &[Measure::Flow { end }.into()],
                );
                terms.outputs = self.unit_terms(&before, &slopes[0]).outputs;
            }
        }
        let terms = self.finish(terms, None, MILDER_SHARE * size);
        Some(Cut {
            contingency: Contingency::Outage(index),
            check: Cut::MILDER,
            plain: terms.clone(),
            terms,
            by_load: Vec::new(),
        })
    }

    fn at_rest(&self) -> Settled {
        let added_pu = vec![0.0; self.security.hazards.network.islands.len()];
        Settled { voltages: self.point.voltages.clone(), added_pu, ..Settled::default() }
    }

    /// `before` has the slopes of the draft's exact part.
    fn cut(&self, draft: Draft<'_>, before: Option<Slopes>) -> Cut {
        let Draft { finding, check, slopes: mut after, flows } = draft;
        // With no room left, the shares are ratios of rounding errors.
        if let Measure::Shortage { island } | Measure::Surplus { island } = check.measure {
            after.by_room_up.fill(0.0);
            after.by_room_down.fill(0.0);
            let is_shortage = matches!(check.measure, Measure::Shortage { .. });
            let by_room = if is_shortage { &mut after.by_room_up } else { &mut after.by_room_down };
            let buses = &self.security.hazards.network.islands[island].buses;
            buses.iter().for_each(|&bus| by_room[bus] = -1.0);
        }
        let mut plain = self.unit_terms(&finding.after, &after);
        let mut terms = Terms { flows, ..plain.clone() };
        plain.squared_voltages = self.set_point_terms(&after, None);
        terms.squared_voltages = self.set_point_terms(&after, before.as_ref());
        let mut by_load: Vec<f64> = after.by_active.iter().map(|slope| -slope).collect();
        if let Some(before) = &before {
            let exact = self.exact_slopes(&after, before);
            for (row, slope) in &mut terms.outputs {
                *slope -= self.operation.abilities[*row].bus.map_or(0.0, |bus| exact[bus]);
            }
            by_load.iter_mut().zip(exact).for_each(|(slope, exact)| *slope += exact);
        }
        if let Measure::Voltage { bus } = check.measure {
            terms.squared_voltages[bus].1 += 0.5 / self.operation.dispatch.vm[bus];
        }
        self.add_reactive_terms(&mut terms, (&finding.after.settled, &after), before.as_ref());
        by_load.iter_mut().for_each(|slope| *slope *= check.weight);
        let [terms, plain] =
            [terms, plain].map(|terms| self.finish(terms, Some(check), finding.excess));
        Cut { contingency: finding.contingency, check: finding.check, terms, plain, by_load }
    }

    /// By bus, the slope of the exact part by active power. Outputs change by about nothing in all,
    /// so one offset may be added to an island's slopes: that which makes most residuals vanish.
    fn exact_slopes(&self, after: &Slopes, before: &Slopes) -> Vec<f64> {
        let mut exact = before.by_active.clone();
        for island in &self.security.hazards.network.islands {
            let residual = |&bus: &usize| after.by_active[bus] - before.by_active[bus];
            let mut residuals: Vec<f64> = island.buses.iter().map(residual).collect();
            let (_, median, _) =
                residuals.select_nth_unstable_by(island.buses.len() / 2, f64::total_cmp);
            island.buses.iter().for_each(|&bus| exact[bus] += *median);
        }
        exact
    }

    /// A running unit gives p, room high - p and p - low, and its reactive limit on the side to
    /// which its bus's voltage has moved.
    fn unit_terms(&self, aftermath: &Aftermath, slopes: &Slopes) -> Terms {
        let (hazards, Operation { dispatch, abilities, .. }) =
            (self.security.hazards, self.operation);
        let (Aftermath { disturbance, depth, settled }, base) = (aftermath, hazards.case.base_mva);
        let mut terms = Terms::default();
        for (row, ability) in abilities.iter().enumerate() {
            let Some(bus) = ability.bus else { continue };
            if ability.kind == UnitKind::Store {
                terms.outputs.push((row, slopes.by_active[bus]));
                continue;
            }
            let kept = if disturbance.lost_units.contains(&row) { 1.0 - depth } else { 1.0 };
            let is_becalmed = |&(moved, change): &(usize, f64)| {
                moved == row && change < 0.0 && dispatch.p_mw[row] / base + depth * change < 1e-9
            };
            let moves = f64::from(!disturbance.output_changes.iter().any(is_becalmed));
            let up = f64::from(ability.can_rise(hazards, row)) * slopes.by_room_up[bus];
            let (down, generator) = (slopes.by_room_down[bus], &hazards.case.generators[row]);
            let has_sagged = settled.voltages[bus].norm() < dispatch.vm[bus];
            let limit_mvar = if has_sagged { generator.q_max_mvar } else { generator.q_min_mvar };
            let reactive = slopes.by_reactive[bus] * (limit_mvar / base).clamp(-FAR_PU, FAR_PU);
            let rooms = (up * ability.range_mw.1 - down * ability.range_mw.0) / base;
            terms.outputs.push((row, kept * moves * (slopes.by_active[bus] - up + down)));
            terms.running.push((row, kept * (rooms + reactive)));
        }
        terms
    }

    /// One for each bus, in order.
    fn set_point_terms(&self, after: &Slopes, before: Option<&Slopes>) -> Vec<(usize, f64)> {
        let term = |(bus, vm): (usize, &f64)| {
            let slope =
                after.by_set_point[bus] - before.map_or(0.0, |before| before.by_set_point[bus]);
            (bus, slope / (2.0 * vm.max(0.1)))
        };
        self.operation.dispatch.vm.iter().enumerate().map(term).collect()
    }

    /// A shunt keeps its susceptance B = q / |V|^2, so dB = (dq - B d|V|^2) / |V|^2.
    fn add_reactive_terms(
        &self,
        terms: &mut Terms,
        (settled, after): (&Settled, &Slopes),
        before: Option<&Slopes>,
    ) {
        let (network, dispatch) = (&self.security.hazards.network, self.operation.dispatch);
        let earlier = |bus: usize| before.map_or(0.0, |before| before.by_reactive[bus]);
        for (row, ability) in self.operation.abilities.iter().enumerate() {
            let bus = ability.bus.filter(|_| ability.kind == UnitKind::Store);
            terms
                .store_reactive
                .extend(bus.map(|bus| (row, after.by_reactive[bus] - earlier(bus))));
        }
        let is_switched = |&bus: &usize| network.shunts[bus].im != 0.0 && dispatch.vm[bus] > 0.0;
        for bus in (0..dispatch.shunt_mvar.len()).filter(is_switched) {
            let ratio = Complex::norm_sqr(&settled.voltages[bus]) / dispatch.vm[bus].powi(2);
            let slope = after.by_reactive[bus] * ratio - earlier(bus);
            terms.shunts.push((bus, slope));
            terms.squared_voltages[bus].1 -= slope * self.point.shunts[bus].im;
        }
    }

    /// Weights the terms, drops the negligible ones, and makes them exact at the operating point.
    fn finish(&self, mut terms: Terms, check: Option<Check>, excess: f64) -> Terms {
        let weight = check.map_or(1.0, |check| check.weight);
        let tuning = &self.security.tuning;
        let least = match check.map(|check| check.measure) {
            Some(Measure::Voltage { .. }) => tuning.least_slope,
            _ if !terms.flows.is_empty() => tuning.least_residual_slope,
            // Where no unit has much hold on a flow, many small slopes are all that can move it.
            _ => {
                let hold = terms.outputs.iter().fold(0.0, |most: f64, term| most.max(term.1.abs()));
                tuning.least_slope * (hold / FIRM_HOLD).clamp(0.01, 1.0)
            }
        };
        for (list, least) in [
            (&mut terms.outputs, least),
            (&mut terms.running, RUNNING_MULTIPLE * least),
            (&mut terms.store_reactive, least),
            (&mut terms.shunts, least),
            (&mut terms.squared_voltages, VOLTAGE_MULTIPLE * least),
        ] {
            list.iter_mut().for_each(|term| term.1 *= weight);
            list.retain(|term| term.1.abs() > least);
        }
        terms.constant = excess - terms.at(self.operation, self.security.hazards.case.base_mva);
        terms
    }
}
