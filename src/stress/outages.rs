//! Each outage in each hour, and the limits that it breaks.

use std::cmp::Ordering;

use super::hazards::{Hazards, in_batches};
use super::limits::Breach;
use super::{BrokenPair, LimitKind, OutageReport};
use crate::control::Control;
use crate::error::{Result, require};
use crate::grid::{Case, Network, Outage, Outages};
use crate::powerflow::{
    Disturbance, OperatingPoint, PowerFlow, PowerFlowSettings, Response, Solved,
};

/// Limits that the report lists for each pair.
const LIMITS_LISTED: usize = 10;

/// The outages that do not split the network, and how many others there are. Elements that are out
/// of service anyway are dropped.
pub(crate) fn outage_list(
    case: &Case,
    network: &Network,
    outages: &Outages,
) -> Result<(Vec<Outage>, usize)> {
    let is_running = |row: &usize| network.generator_buses[*row].is_some();
    let named = |name: String| Outage { name, ..Outage::default() };
    let units = || {
        let rows = (0..case.generators.len()).filter(is_running);
        rows.map(|row| Outage { generators: vec![row], ..named(case.generator_label(row)) })
    };
    let mut list: Vec<Outage> = match outages {
        Outages::Branches => branch_outages(case, network),
        Outages::Units => units().collect(),
        Outages::All => branch_outages(case, network).into_iter().chain(units()).collect(),
        Outages::Listed(listed) => {
            let mut is_live = vec![false; case.branches.len()];
            network.ends.iter().for_each(|end| is_live[end.branch] = true);
            let mut list = listed.clone();
            for outage in &mut list {
                require!(
                    outage.branches.iter().all(|&row| row < case.branches.len())
                        && outage.generators.iter().all(|&row| row < case.generators.len()),
                    "the outage '{}' has a row past the {} branches or {} generators of {}; rows \
                     count from 0",
                    outage.name,
                    case.branches.len(),
                    case.generators.len(),
                    case.name
                );
                outage.branches.sort_unstable();
                let lost_circuits = |same: &[usize]| {
                    let row = same[0];
                    let circuits = if is_live[row] { case.branches[row].circuits() } else { 0 };
                    vec![row; same.len().min(circuits)]
                };
                outage.branches =
                    outage.branches.chunk_by(usize::eq).flat_map(lost_circuits).collect();
                outage.generators.sort_unstable();
                outage.generators.dedup();
                outage.generators.retain(is_running);
            }
            list.retain(|outage| !outage.branches.is_empty() || !outage.generators.is_empty());
            list
        }
    };
    let all = list.len();
    list.retain(|outage| !network.is_split_by(outage));
    let skipped = all - list.len();
    Ok((list, skipped))
}

/// One circuit of each live branch, and each three-winding transformer as a whole.
fn branch_outages(case: &Case, network: &Network) -> Vec<Outage> {
    let mut legs_by_star = case.legs_by_star();
    let outage = |row: usize| {
        let (name, mut branches) = match case.branches[row].star_bus {
            Some(star) => {
                legs_by_star.remove(&star).map(|legs| (case.transformer_label(&legs), legs))?
            }
            None => (case.outage_labels(&[row]).concat(), vec![row]),
        };
        branches.retain(|&row| network.first_end_of(row).is_some());
        Some(Outage { name, branches, generators: Vec::new() })
    };
    network.ends.iter().step_by(2).map(|end| end.branch).filter_map(outage).collect()
}

/// [`power_flow`](crate::power_flow), and the same again after each outage: the reference bus takes
/// up the balance, and reactive limits hold only if the settings say so.
pub fn power_flow_with_outages(
    case: &Case,
    settings: &PowerFlowSettings,
    outages: &Outages,
    control: &Control,
) -> Result<PowerFlow> {
    let base = Solved::new(case, settings)?;
    let (list, skipped) = outage_list(case, &base.network, outages)?;
    Ok(PowerFlow { outages: Some(base.after_each(&list, skipped, control)?), ..base.described() })
}

/// `None` if the outage removes nothing that runs.
pub(crate) fn disturbance(outage: &Outage, point: &OperatingPoint) -> Option<Disturbance> {
    let runs = |row: &usize| point.units.iter().any(|unit| unit.row == *row);
    let lost_units: Vec<usize> = outage.generators.iter().copied().filter(runs).collect();
    (!outage.branches.is_empty() || !lost_units.is_empty()).then(|| Disturbance {
        branches: outage.branches.clone(),
        lost_units,
        ..Disturbance::default()
    })
}

impl Hazards<'_> {
    /// One point for each hour. `None` if no outages were asked for.
    pub fn try_outages(
        &self,
        points: &[OperatingPoint],
        control: &Control,
    ) -> Result<Option<OutageReport>> {
        if self.security.outages.is_none() {
            return Ok(None);
        }
        let (case, network, limits) = (self.case, &*self.network, &self.emergency);
        let applying = |point: &OperatingPoint| -> Vec<usize> {
            let applies = |&index: &usize| disturbance(&self.outages[index], point).is_some();
            (0..self.outages.len()).filter(applies).collect()
        };
        let by_period: Vec<Vec<usize>> = points.iter().map(applying).collect();
        let worst_first = |a: &Breach, b: &Breach| {
            limits.severity(b).partial_cmp(&limits.severity(a)).unwrap_or(Ordering::Equal)
        };
        let batches = in_batches("trying outages", &by_period, control, |period, indices| {
            let (point, mut found) = (&points[period], Vec::new());
            let (response, limits) = (Response::new(network, point), self.limits_in(period, true));
            let make =
                |at: usize| disturbance(&self.outages[indices[at]], point).unwrap_or_default();
            response.solve_each(indices.len(), make, |at, disturbance, settled| {
                let mut breaches = limits.breaches(network, &response, disturbance, settled);
                let count = breaches.len();
                breaches.sort_by(worst_first);
                breaches.truncate(LIMITS_LISTED);
                found.extend((count > 0).then_some((period, indices[at], count, breaches)));
            });
            found
        })?;
        let mut found: Vec<_> = batches.into_iter().flatten().collect();
        found.sort_by(|a, b| worst_first(&a.3[0], &b.3[0]).then((a.1, a.0).cmp(&(b.1, b.0))));
        let from_1 = |rows: &[usize]| rows.iter().map(|row| row + 1).collect();
        let pairs = found.iter().map(|(period, index, count, breaches)| BrokenPair {
            hour: period + 1,
            outage: self.outages[*index].name.clone(),
            branches: from_1(&self.outages[*index].branches),
            generators: from_1(&self.outages[*index].generators),
            limits_broken: *count,
            limits: breaches.iter().map(|breach| breach.described(case, network)).collect(),
        });
        Ok(Some(OutageReport {
            tried: by_period.iter().map(Vec::len).sum(),
            broken: found.len(),
            unsolved: found.iter().filter(|own| own.3[0].kind == LimitKind::NoSolution).count(),
            skipped: self.skipped * points.len(),
            emergency_rating: self.security.emergency_rating,
            emergency_voltage_pu: self.security.emergency_voltage_pu,
            list: pairs.collect(),
            set_aside: Vec::new(),
        }))
    }
}
