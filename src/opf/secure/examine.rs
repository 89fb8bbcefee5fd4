//! What the outages and the critical errors do to an operating point.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Contingency;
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
    /// The hazards that have no solution, and no limit to blame.
    pub lost: Vec<Contingency>,
}

impl Findings {
    pub fn has_failures(&self) -> bool {
        self.worst.values().any(|own| own.fails) || !self.lost.is_empty()
    }

    /// The outages that come nearest to each check, or furthest past it: so many for each, of
    /// those whose excess is above `least`.
    pub fn nearest(
        &mut self,
        count: usize,
        least: f64,
        except: &BTreeSet<usize>,
    ) -> impl Iterator<Item = usize> {
        self.near.values_mut().for_each(|own| own.sort_by(|a, b| b.0.total_cmp(&a.0)));
        self.near.values().flat_map(move |own| {
            own.iter()
                .filter(move |own| own.0 > least)
                .map(|own| own.1)
                .filter(|own| !except.contains(own))
                .take(count)
        })
    }
}

impl Cutter<'_> {
    /// Adds what fails, and the checks of `wanted`, which is sorted.
    pub fn examine(
        &self,
        (outages, trials): (&[usize], &[Trial]),
        wanted: &[(Contingency, usize)],
        found: &mut Findings,
    ) {
        let hazards = self.security.hazards;
        let outages = outages.iter().filter_map(|&index| {
            Some((
                Contingency::Outage(index),
                disturbance(&hazards.outages[index], self.point)?,
                &[][..],
            ))
        });
        let errors = trials.iter().map(|trial| {
            let drawn = trial.draw.zip(hazards.errors.as_ref());
            let drawn =
                drawn.map(|(row, errors)| errors.disturbance(row, hazards.seed, self.point));
            (Contingency::Errors, drawn.unwrap_or_default(), &trial.extras[..])
        });
        let (cases, mut excesses): (Vec<_>, _) = (outages.chain(errors).collect(), Vec::new());
        let visit = |index: usize, disturbance: &Disturbance, whole: Option<&Settled>| {
            let (contingency, _, extras) = cases[index];
            let partial =
                whole.is_none().then(|| self.approach(contingency, disturbance)).flatten();
            let partial = partial.as_ref().map(|(depth, settled)| (*depth, settled));
            let Some((depth, settled)) = whole.map(|own| (1.0, own)).or(partial) else {
                return found.lost.push(contingency);
            };
            let checks = self.security.checks(contingency);
            let pair = (&*hazards.network, self.response);
            checks.excesses(pair, (disturbance, depth), settled, &mut excesses);
            let is_blameless =
                checks.0.iter().zip(&excesses).all(|(own, excess)| *excess <= own.allowance);
            if whole.is_none() && is_blameless && contingency != Contingency::Errors {
                return found.lost.push(contingency);
            } else if whole.is_none() {
                self.blame_collapse(contingency, &mut excesses, is_blameless);
            } else {
                excesses.iter_mut().zip(extras).for_each(|(own, extra)| *own += f64::from(*extra));
            }
            if let Contingency::Outage(outage) = contingency {
                for (check, &excess) in
                    excesses.iter().enumerate().filter(|own| *own.1 > -NEAR_LIMIT)
                {
                    found.near.entry(check).or_default().push((excess, outage));
                }
            }
            let each = || checks.0.iter().zip(&excesses).enumerate();
            // Beyond the room, the shares mean nothing, and nor do the flows that follow from them.
            let lacks_room =
                each().any(|(_, (own, &excess))| own.is_of_room() && excess > NEAR_LIMIT);
            let from = wanted.partition_point(|key| key.0 < contingency);
            let wanted =
                &wanted[from..from + wanted[from..].partition_point(|key| key.0 == contingency)];
            let mut after = None;
            for (check, (own, &excess)) in each() {
                let fails = excess > own.allowance;
                if !(fails
                    || (excess.is_finite() && wanted.binary_search(&(contingency, check)).is_ok()))
                    || (lacks_room && !own.is_of_room())
                    || found
                        .worst
                        .get(&(contingency, check))
                        .is_some_and(|known| known.excess >= excess)
                {
                    continue;
                }
                let after = after.get_or_insert_with(|| {
                    Rc::new(Aftermath {
                        disturbance: disturbance.clone(),
                        depth,
                        settled: settled.clone(),
                    })
                });
                let finding = Finding { contingency, check, excess, fails, after: after.clone() };
                found.worst.insert((contingency, check), finding);
            }
        };
        self.response.solve_each(cases.len(), |index| cases[index].1.clone(), visit);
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
                self.response.solve(disturbance, depth, last.as_ref().map(|own| &own.1))
            else {
                break;
            };
            self.security.checks(contingency).excesses(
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
