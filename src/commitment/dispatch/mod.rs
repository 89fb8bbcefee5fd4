//! The AC dispatch of a commitment: periods on their own, and together where ramps couple them.

mod explain;
mod relaxed;
mod schedule;

use std::sync::Arc;

use rayon::prelude::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use crate::commitment::Commitment;
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::{
    Dispatch, Effort, NlpSolver, Offer, Output, Period, Program, Row, shortfall_cause,
};

/// A ramp or the reserve counts as met to within this.
const TOLERANCE_MW: f64 = 1e-5;

/// Each unit's window in one period, or `None` if it is off.
pub(super) type Fleet = Vec<Option<Window>>;

#[derive(Clone, Debug)]
pub(crate) struct SolvedPeriod {
    pub dispatch: Dispatch,
    /// $/MWh.
    pub reserve_price: f64,
    /// Running, shedding, and the penalty on short reserve.
    pub objective: f64,
}

/// A commitment with a dispatch that meets every rule, short reserve aside.
#[derive(Clone, Debug)]
pub(crate) struct Scored {
    pub on: Commitment,
    pub periods: Vec<Arc<SolvedPeriod>>,
    /// The periods' objectives, and the costs of starts and stops.
    pub objective: f64,
}

/// Why a commitment has no dispatch.
#[derive(Clone, Debug)]
pub(crate) enum Unscored {
    /// These periods have no AC solution on their own.
    Periods(Vec<usize>),
    /// They all have, but not within the ramps.
    Ramps,
    Stopped,
}

/// A period within a program, with its reserve row and shortfall.
struct Part<'a> {
    period: Period<'a>,
    /// The output of each unit that is on.
    outputs: Vec<Option<Output>>,
    reserve: Option<(Row, Option<usize>)>,
}

impl Problem<'_> {
    pub fn fleets(&self, on: &Commitment) -> Vec<Fleet> {
        let by_unit: Vec<_> =
            self.units.iter().zip(on).map(|(unit, on)| unit.windows(on)).collect();
        (0..self.periods)
            .map(|period| by_unit.iter().map(|windows| windows[period]).collect())
            .collect()
    }

    pub fn switching_costs(&self, on: &Commitment) -> (f64, f64) {
        let each = self.instance.units.iter().zip(on).map(|(unit, on)| unit.switching_costs(on));
        each.fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1))
    }

    fn offers(&self, fleet: &Fleet) -> Vec<Offer<'_>> {
        let offer = |(generator, window): (usize, &Option<Window>)| {
            let (Window { low_mw, high_mw, .. }, cost) = ((*window)?, &self.units[generator].cost);
            Some(Offer {
                generator,
                low_mw,
                high_mw: high_mw.max(low_mw),
                cost,
                reactive_share: 1.0,
            })
        };
        fleet.iter().enumerate().filter_map(offer).collect()
    }

    /// One period, with only those ramp limits that the windows imply.
    pub fn solve_period(
        &self,
        period: usize,
        fleet: &Fleet,
        warm: Option<&SolvedPeriod>,
        effort: Effort,
        control: &Control,
    ) -> Option<SolvedPeriod> {
        // An island that needs a source and has none has no solution, and solvers are slow to
        // find that out.
        let sources = || {
            let buses = fleet.iter().zip(&self.network.generator_buses);
            buses.filter_map(|(window, bus)| window.and(*bus))
        };
        let mut unfed = self.network.islands.iter().filter(|island| !island.holds_any(sources()));
        if unfed.any(|island| !self.network.is_minor(island)) {
            return None;
        }
        self.solve_span(period, std::slice::from_ref(fleet), &[warm], effort, control)?.pop()
    }

    /// Consecutive periods as one problem, with the ramps between them.
    fn solve_span(
        &self,
        first: usize,
        fleets: &[Fleet],
        warm: &[Option<&SolvedPeriod>],
        effort: Effort,
        control: &Control,
    ) -> Option<Vec<SolvedPeriod>> {
        let (mut program, base) = (Program::new(&self.network, fleets.len()), self.case.base_mva);
        let mut parts: Vec<Part<'_>> = Vec::new();
        for (k, fleet) in fleets.iter().enumerate() {
            let (loads, guess) =
                (&self.instance.loads[first + k], warm[k].map(|warm| &warm.dispatch));
            let period = Period::add(
                &mut program,
                self.case,
                loads,
                self.offers(fleet),
                Some(self.shed_price),
                guess,
            );
            let mut own = period.outputs.iter().cloned();
            let outputs = fleet.iter().map(|window| window.and_then(|_| own.next())).collect();
            let mut part = Part { period, outputs, reserve: None };
            let before = parts.last().map(|part| (&fleets[k - 1], part));
            part.reserve =
                self.add_coupling(&mut program, first + k, (fleet, &part), before, warm[k]);
            parts.push(part);
        }
        let point = program.solve(effort, control)?;
        let read = |part: &Part<'_>| {
            let dispatch = part.period.read(&program, &point);
            let short_mw = part
                .reserve
                .and_then(|(_, short)| short)
                .map_or(0.0, |short| point.column(short) * base);
            let penalties = self.shed_price * dispatch.total_shed_mw()
                + if short_mw > TOLERANCE_MW {
                    self.reserve_shortfall_price * short_mw
                } else {
                    0.0
                };
            let reserve_price = part.reserve.map_or(0.0, |(row, _)| point.price(row) / base);
            SolvedPeriod {
                objective: self.period_h * (dispatch.generation_cost + penalties),
                dispatch,
                reserve_price,
            }
        };
        Some(parts.iter().map(read).collect())
    }

    /// Adds the ramps from the period before, and the reserve, with r <= ceiling - p and
    /// p + r - p_before <= ramp up. Rows that the windows imply are left out.
    fn add_coupling(
        &self,
        program: &mut Program<'_>,
        period: usize,
        (fleet, part): (&Fleet, &Part<'_>),
        before: Option<(&Fleet, &Part<'_>)>,
        warm: Option<&SolvedPeriod>,
    ) -> Option<(Row, Option<usize>)> {
        let (base, wanted_mw) = (self.case.base_mva, self.instance.reserve_mw[period]);
        let (mut reserve, mut floor) = (Vec::new(), wanted_mw / base);
        for (row, unit) in self.units.iter().enumerate() {
            let (Some(window), Some(output)) = (fleet[row], &part.outputs[row]) else { continue };
            let Some(ceiling_mw) = window.ceiling_mw else { continue };
            let room = ceiling_mw / base - output.fixed_pu;
            let mut held = None;
            if let Some((earlier, last)) =
                before.and_then(|(fleet, part)| fleet[row].zip(part.outputs[row].as_ref()))
            {
                let fixed_rise = output.fixed_pu - last.fixed_pu;
                if earlier.high_mw - window.low_mw > unit.ramp_down_mw + TOLERANCE_MW {
                    let terms: Vec<_> = output.terms(1.0).chain(last.terms(-1.0)).collect();
                    program.at_least(&terms, -unit.ramp_down_mw / base - fixed_rise, 0.0);
                }
                if ceiling_mw - earlier.low_mw > unit.ramp_up_mw + TOLERANCE_MW {
                    let most = f64::from(wanted_mw > 0.0) * (ceiling_mw - window.low_mw) / base;
                    let spare = held
                        .insert(program.add_column(most, 0.0, 0.0))
                        .map(|column| (column, -1.0));
                    let terms: Vec<_> = output.terms(-1.0).chain(spare).collect();
                    if spare.is_some() && !output.columns.is_empty() {
                        program.at_least(&terms, -room, 0.0);
                    }
                    let terms: Vec<_> = terms.into_iter().chain(last.terms(1.0)).collect();
                    program.at_least(&terms, fixed_rise - unit.ramp_up_mw / base, 0.0);
                }
            }
            match held {
                Some(column) => reserve.extend(column.map(|column| (column, 1.0))),
                None => {
                    reserve.extend(output.terms(-1.0));
                    floor -= room;
                }
            }
        }
        program.start_row_group();
        (wanted_mw > 0.0).then(|| {
            let short = program.add_column(
                1.1 * wanted_mw / base,
                self.reserve_shortfall_price * base,
                0.0,
            );
            reserve.extend(short.map(|column| (column, 1.0)));
            let row = program.at_least(
                &reserve,
                floor,
                warm.map_or(0.0, |warm| warm.reserve_price * base),
            );
            program.start_row_group();
            (row, short)
        })
    }

    /// The reserve that each period holds, and whether all ramps are met.
    pub fn reserve_and_ramps(
        &self,
        fleets: &[Fleet],
        periods: &[Arc<SolvedPeriod>],
    ) -> (Vec<f64>, bool) {
        let (mut reserve_mw, mut ramps_met) = (vec![0.0; periods.len()], true);
        for (period, fleet) in fleets.iter().enumerate() {
            for (row, unit) in self.units.iter().enumerate() {
                let Some(ceiling_mw) = fleet[row].and_then(|window| window.ceiling_mw) else {
                    continue;
                };
                let p_mw = periods[period].dispatch.p_mw[row];
                let mut spare_mw = ceiling_mw - p_mw;
                if period > 0 && fleets[period - 1][row].is_some() {
                    let rise_mw = p_mw - periods[period - 1].dispatch.p_mw[row];
                    ramps_met &= (rise_mw - unit.ramp_up_mw).max(-rise_mw - unit.ramp_down_mw)
                        <= TOLERANCE_MW;
                    spare_mw = spare_mw.min(unit.ramp_up_mw - rise_mw);
                }
                reserve_mw[period] += spare_mw.max(0.0);
            }
        }
        (reserve_mw, ramps_met)
    }

    /// Solves each period on its own, in parallel, and joins them.
    pub fn score(
        &self,
        on: &Commitment,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let fleets = self.fleets(on);
        let solve = |period: usize| {
            self.solve_period(period, &fleets[period], None, effort, control).map(Arc::new)
        };
        let apart = (0..self.periods).into_par_iter().with_max_len(1).map(solve).collect();
        self.join_periods(on, apart, effort, control)
    }

    /// Keeps periods that were solved apart if they meet the ramps; else solves them together.
    pub fn join_periods(
        &self,
        on: &Commitment,
        apart: Vec<Option<Arc<SolvedPeriod>>>,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let failure = |cause| if control.should_stop() { Unscored::Stopped } else { cause };
        let unsolved: Vec<usize> =
            (0..self.periods).filter(|&period| apart[period].is_none()).collect();
        let mut periods: Vec<_> = apart
            .into_iter()
            .collect::<Option<_>>()
            .ok_or_else(|| failure(Unscored::Periods(unsolved)))?;
        let fleets = self.fleets(on);
        let (reserve_mw, ramps_met) = self.reserve_and_ramps(&fleets, &periods);
        let reserve_met = reserve_mw
            .iter()
            .zip(&self.instance.reserve_mw)
            .all(|(held, wanted)| held + TOLERANCE_MW >= *wanted);
        if !ramps_met || !reserve_met {
            let warm: Vec<_> = periods.iter().map(|period| Some(&**period)).collect();
            let together = self
                .solve_span(0, &fleets, &warm, effort, control)
                .ok_or_else(|| failure(Unscored::Ramps))?;
            periods = together.into_iter().map(Arc::new).collect();
        }
        let (starts, stops) = self.switching_costs(on);
        let objective = starts + stops + periods.iter().map(|period| period.objective).sum::<f64>();
        Ok(Scored { on: on.clone(), periods, objective })
    }

    /// Names the periods at fault, with their likely causes.
    pub fn explain_unscored(
        &self,
        on: &Commitment,
        unscored: &Unscored,
        control: &Control,
    ) -> Error {
        let fleets = self.fleets(on);
        let describe = |&period: &usize| {
            let cause = shortfall_cause(
                &self.network,
                &self.instance.loads[period],
                &self.offers(&fleets[period]),
                true,
            );
            format!("hour {} has no AC solution: {cause}", period + 1)
        };
        Error::NoSolution(match unscored {
            Unscored::Periods(periods) => {
                periods.iter().map(describe).collect::<Vec<_>>().join("\n")
            }
            Unscored::Ramps => {
                let (cold, effort) = (vec![None; self.periods], Effort::Full(NlpSolver::Auto));
                let lengths: Vec<usize> = (1..self.periods).collect();
                let solved = lengths.partition_point(|&n| {
                    self.solve_span(0, &fleets[..n], &cold, effort, control).is_some()
                });
                format!(
                    "hour {} has no AC solution within the ramp limits from the hours before it: \
                     most likely the running units cannot come down as fast as the load",
                    solved + 1
                )
            }
            Unscored::Stopped => return Error::Interrupted,
        })
    }
}
