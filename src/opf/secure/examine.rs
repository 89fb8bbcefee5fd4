//! What the outages and the critical errors do to an operating point.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Contingency;
use super::checks::Check;
use super::cut::Cutter;
use super::margins::Trial;
use crate::powerflow::{Disturbance, Measure, Settled};
use crate::stress::disturbance;

/// A disturbance with no solution is followed through these parts of itself, as in a continuation
/// power flow. The last one that is solved shows what gives way.
const DEPTHS: [f64; 7] = [0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.995];
/// What the rest of such a disturbance is taken to add to an excess, in p.u.
const BEYOND_COLLAPSE: f64 = 0.2;
/// An excess that is plain, in p.u.
const PLAIN: f64 = 1.0;
/// Limits that are passed by amounts this close, in p.u., are one: twin lines, or a bus and a stub.
const SAME: f64 = 1e-7;
/// An outage stays monitored while it comes this near to a limit, in p.u.
pub(super) const NEAR_LIMIT: f64 = 0.03;

/// A disturbance, or as much of it as has a solution.
pub(super) struct Aftermath {
    pub disturbance: Disturbance,
    pub depth: f64,
    pub settled: Settled,
}

/// A check that fails, or that has a cut.
pub(super) struct Finding {
    pub contingency: Contingency,
    pub check: usize,
    pub excess: f64,
    pub fails: bool,
    pub after: Rc<Aftermath>,
}

#[derive(Default)]
pub(super) struct Findings {
    /// The worst of each contingency and check.
    pub worst: BTreeMap<(Contingency, usize), Finding>,
    /// By check, the outages that come near it, each with its excess.
    near: BTreeMap<usize, Vec<(f64, usize)>>,
    /// The contingencies that have no solution, and no limit to blame.
    pub collapses: Vec<Contingency>,
}

impl Findings {
    pub fn has_failures(&self) -> bool {
        self.worst.values().any(|finding| finding.fails) || !self.collapses.is_empty()
    }

    /// The outages that come nearest to each check, or furthest past it: so many for each, of
    /// those whose excess is above `least`.
    pub fn nearest(
        &mut self,
        count: usize,
        least: f64,
        except: &BTreeSet<usize>,
    ) -> impl Iterator<Item = usize> {
        self.near.values_mut().for_each(|outages| outages.sort_by(|a, b| b.0.total_cmp(&a.0)));
        self.near.values().flat_map(move |outages| {
            let is_open =
                move |&&(excess, outage): &&_| excess > least && !except.contains(&outage);
            outages.iter().filter(is_open).map(|&(_, outage)| outage).take(count)
        })
    }

    /// Notes one aftermath's excess over each check.
    fn add(
        &mut self,
        contingency: Contingency,
        checks: &[Check],
        excesses: &[f64],
        wanted: &[(Contingency, usize)],
        after: impl Fn() -> Rc<Aftermath>,
    ) {
        let each = || checks.iter().zip(excesses).enumerate();
        // Beyond the room, the shares mean nothing, and nor do the flows that follow from them.
        let lacks_room =
            each().any(|(_, (check, &excess))| check.is_of_room() && excess > NEAR_LIMIT);
        let wanted = &wanted[wanted.partition_point(|key| key.0 < contingency)..];
        let wanted = &wanted[..wanted.partition_point(|key| key.0 == contingency)];
        let mut sizes = BTreeSet::new();
        for (index, (check, &excess)) in each() {
            if let Contingency::Outage(outage) = contingency
                && excess > -NEAR_LIMIT
            {
                self.near.entry(index).or_default().push((excess, outage));
            }
            let key = (contingency, index);
            let fails = excess > check.allowance && sizes.insert((excess / SAME) as i64);
            if (fails || (excess.is_finite() && wanted.binary_search(&key).is_ok()))
                && (check.is_of_room() || !lacks_room)
                && self.worst.get(&key).is_none_or(|known| known.excess < excess)
            {
                let finding = Finding { contingency, check: index, excess, fails, after: after() };
                self.worst.insert(key, finding);
            }
        }
    }
}

impl Cutter<'_> {
    /// What fails after these outages and errors, and the state of the checks in `wanted`, which is
    /// sorted.
    pub fn examine(
        &self,
        outages: &[usize],
        trials: &[Trial],
        wanted: &[(Contingency, usize)],
    ) -> Findings {
        let hazards = self.security.hazards;
        let outages = outages.iter().filter_map(|&index| {
            let lost = disturbance(&hazards.outages[index], self.point)?;
            Some((Contingency::Outage(index), lost, &[][..]))
        });
        let errors = trials.iter().map(|trial| {
            let drawn = trial.draw.zip(hazards.errors.as_ref());
            let drawn =
                drawn.map(|(row, errors)| errors.disturbance(row, hazards.seed, self.point));
            (Contingency::Errors, drawn.unwrap_or_default(), &trial.extras[..])
        });
        let cases: Vec<_> = outages.chain(errors).collect();
        let (mut found, mut excesses) = (Findings::default(), Vec::new());
        let visit = |index: usize, disturbance: &Disturbance, whole: Option<&Settled>| {
            let (contingency, _, extras) = cases[index];
            let partial =
                whole.is_none().then(|| self.approach(contingency, disturbance)).flatten();
            let partial = partial.as_ref().map(|(depth, settled)| (*depth, settled));
            let Some((depth, settled)) = whole.map(|settled| (1.0, settled)).or(partial) else {
                return found.collapses.push(contingency);
            };
            let checks = self.security.checks(contingency);
            let pair = (&*hazards.network, self.response);
            checks.excesses(
                self.operation.period,
                pair,
                (disturbance, depth),
                settled,
                &mut excesses,
            );
            if whole.is_some() {
                excesses.iter_mut().zip(extras).for_each(|(sum, &extra)| *sum += f64::from(extra));
            } else {
                let mut each = checks.0.iter().zip(&excesses);
                let is_blameless = each.all(|(check, &excess)| excess <= check.allowance);
                if is_blameless && contingency != Contingency::Errors {
                    return found.collapses.push(contingency);
                }
                self.blame_collapse(contingency, &mut excesses, is_blameless);
            }
            let after = LazyCell::new(|| {
                let (disturbance, settled) = (disturbance.clone(), settled.clone());
                Rc::new(Aftermath { disturbance, depth, settled })
            });
            found.add(contingency, &checks.0, &excesses, wanted, || Rc::clone(&after));
        };
        self.response.solve_each(cases.len(), |index| cases[index].1.clone(), visit);
        found
    }

    /// Close to collapse the slopes say little, so it stops where a limit has plainly failed.
    fn approach(
        &self,
        contingency: Contingency,
        disturbance: &Disturbance,
    ) -> Option<(f64, Settled)> {
        let (mut last, mut excesses): (Option<(f64, Settled)>, _) = (None, Vec::new());
        let pair = (&*self.security.hazards.network, self.response);
        for depth in DEPTHS {
            let Some(settled) =
                self.response.solve(disturbance, depth, last.as_ref().map(|(_, settled)| settled))
            else {
                break;
            };
            self.security.checks(contingency).excesses(
                self.operation.period,
                pair,
                (disturbance, depth),
                &settled,
                &mut excesses,
            );
            last = Some((depth, settled));
            if excesses.iter().any(|&excess| excess > PLAIN) {
                break;
            }
        }
        last
    }

    /// Keeps only what fails on the way, or else the lowest voltage.
    fn blame_collapse(&self, contingency: Contingency, excesses: &mut [f64], is_blameless: bool) {
        let checks = &self.security.checks(contingency).0;
        let is_low = |&index: &usize| {
            matches!(checks[index].measure, Measure::Voltage { .. }) && checks[index].weight < 0.0
        };
        let lowest =
            (0..checks.len()).filter(is_low).max_by(|&a, &b| excesses[a].total_cmp(&excesses[b]));
        let lowest = lowest.filter(|_| is_blameless);
        for (index, (excess, check)) in excesses.iter_mut().zip(checks).enumerate() {
            *excess = match *excess > check.allowance || Some(index) == lowest {
                true => excess.max(0.0) + BEYOND_COLLAPSE,
                false => f64::NEG_INFINITY,
            };
        }
    }
}
