//! The paper's own formulations: (10), (15)-(18), and (11)-(13) with the loop of Fig. 4.
//!
//! They have no losses and no shedding, and every generator bus holds its voltage whether its
//! units are on or not. `docs/paper.md` lists what the paper leaves open.

use crate::approximation::{Direction, Target, fit_planes, has_enough_samples};
use crate::commitment::bound::Bound;
use crate::commitment::masters::{Relaxation, infeasible};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::{Dc, NetworkModel};
use crate::commitment::model::units::Detail;
use crate::commitment::problem::Problem;
use crate::commitment::problem::tuning::{MilpTuning, Task};
use crate::commitment::schedule::plan::{Plan, Slopes, Strategy};
use crate::commitment::search::{Job, search};
use crate::commitment::{CommitSettings, Commitment, Instance, Method, Schedule, Status};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::fit::{Design, Loss};
use crate::grid::Role;
use crate::milp::{Failure, Linear, Request, Solution};
use crate::opf::Effort;
use crate::parallel;
use crate::powerflow::{Channel, Newton, Setup};
use crate::random::Stream;
use crate::sampling::{Draws, Quantity, Sampler, Swing};

const SPREAD: f64 = 0.3;
const MAX_ROUNDS: usize = 30;
/// However large it is, the MILP gets so many nodes of branch and bound.
const LEAST_NODES: usize = 500;
/// Dispatches this close count as the same.
const SAME_MW: f64 = 0.01;

/// `intercept + slopes . channels <= limit + slack`, in p.u.
struct SoftRow {
    intercept: f64,
    slopes: Vec<f64>,
    limit: f64,
    is_voltage: bool,
}

/// One period's rows, around one dispatch.
struct PeriodRows {
    /// MW by bus row.
    generation_mw: Vec<f64>,
    channels: Vec<Channel>,
    rows: Vec<SoftRow>,
}

#[derive(Clone, Copy)]
struct Context<'a> {
    problem: &'a Problem<'a>,
    settings: &'a CommitSettings,
    control: &'a Control,
}

struct Published<'a> {
    context: &'a Context<'a>,
    periods: Vec<PeriodRows>,
}

/// The method's last schedule, dispatched under the AC equations.
pub(in crate::commitment) fn commit(
    instance: &Instance,
    settings: &CommitSettings,
    job: Job<'_>,
    control: &Control,
) -> Result<Schedule> {
    // A little time is kept for the dispatch.
    let timed = control.timed(settings.time_limit_s.map(|seconds| 0.9 * seconds - 0.1));
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let mut problem = Problem::for_search(instance, control)?;
    problem.tune(Task { solver: settings.solver, is_brief: job.is_brief, ..Task::default() });
    let (on, milp_objective) = match propose(&Context {
        problem: &problem,
        settings,
        control: &timed,
    }) {
        Err(Error::Interrupted) if !control.is_cancelled() => {
            control.warn(
                "time ran out before the MILP gave a schedule, so this one comes from prices",
            );
            let first =
                CommitSettings { time_limit_s: Some(f64::MIN_POSITIVE), ..settings.clone() };
            return Ok(Schedule { as_published: true, ..search(instance, &first, job, control)? });
        }
        proposed => proposed?,
    };
    let scored = problem
        .score(&on, Effort::THOROUGH, control)
        .map_err(|cause| problem.explain_unscored(&on, &cause, control))?;
    let proven = Bound::new(&problem).and_then(|mut bound| {
        let relaxed = problem.relax_all_periods(Effort::Quick, &timed);
        bound.improve(&relaxed, &scored, |_| {}, &timed);
        bound.finish(&scored, &timed)
    });
    let slopes = match settings.method {
        Method::Taylor => Some(Slopes::Taylor),
        Method::Cbla if has_enough_samples(settings.samples, problem.features()) => {
            Some(Slopes::Fitted)
        }
        Method::Cbla => Some(Slopes::Scaled),
        _ => None,
    };
    let samples = (settings.method == Method::Cbla).then_some(settings.samples);
    let mut schedule = Schedule::verified(&problem, &scored, &settings.method.to_string())?;
    schedule.set_bound(Plan { slopes, samples, ..problem.plan(Strategy::BranchAndBound) }, proven);
    let Schedule { total_cost, shed_mwh, .. } = schedule;
    job.trace.add_step("published", problem.work(), (Some(total_cost), Some(total_cost)), control);
    let schedule = Schedule {
        as_published: true,
        status: Status::of(&timed),
        milp_objective: Some(milp_objective),
        cost_before_polish: Some(total_cost),
        shed_mwh_before_polish: Some(shed_mwh),
        ..schedule
    };
    schedule.summarised(&problem, &scored, &[], &hazards, control)
}

/// The last commitment of the method, and its MILP objective.
fn propose(context: &Context<'_>) -> Result<(Commitment, f64)> {
    let problem = context.problem;
    if context.settings.method == Method::Dc {
        let mut outcome = solve(context, &mut Dc::new(problem, None)?, &[])?;
        if matches!(outcome, Err(Failure::Infeasible)) {
            context.control.warn(
                "(10) has no solution with hard line limits, so overloads are priced like shed load",
            );
            outcome = solve(context, &mut Dc::new(problem, Some(problem.shed_price))?, &[])?;
        }
        let (milp, solution) = outcome.map_err(explain)?;
        return Ok((milp.commitment(&solution.values), solution.objective));
    }
    // The nominal point of a period is the case's own dispatch, scaled with the load.
    let nominal = |period: usize| {
        let scale_mw =
            problem.case.base_mva * problem.instance.load_mw(period) / problem.case.load_mw();
        period_rows(
            context,
            period,
            0,
            problem.network.generation.iter().map(|output| output.re * scale_mw).collect(),
        )
    };
    let mut model = Published {
        context,
        periods: parallel::map(0..problem.periods, nominal).collect::<Result<_>>()?,
    };
    let (mut history, mut cycling): (Vec<Commitment>, Vec<Commitment>) = Default::default();
    let mut last: Option<(Commitment, f64, Vec<Vec<f64>>)> = None;
    for round in 1..=MAX_ROUNDS {
        context.control.progress("committing as published", round, 0);
        let (milp, solution) = match solve(context, &mut model, &cycling)? {
            Err(Failure::Infeasible | Failure::Stopped) if last.is_some() => break,
            Err(Failure::Solver(cause)) if last.is_some() => {
                context.control.warn(format!("the published loop ends in round {round}: {cause}"));
                break;
            }
            outcome => outcome.map_err(explain)?,
        };
        let on = milp.commitment(&solution.values);
        let generation_mw: Vec<Vec<f64>> = (0..problem.periods)
            .map(|period| milp.generation_mw(period, &solution.values))
            .collect();
        let is_same = |other: &[Vec<f64>]| {
            other
                .iter()
                .flatten()
                .zip(generation_mw.iter().flatten())
                .all(|(a, b)| (a - b).abs() <= SAME_MW)
        };
        let repeats = last.as_ref().is_some_and(|last| last.0 == on && is_same(&last.2));
        let outside: Vec<usize> = (0..problem.periods)
            .filter(|&period| !model.periods[period].covers(&generation_mw[period]))
            .collect();
        last = Some((on.clone(), solution.objective, generation_mw.clone()));
        if context.settings.method == Method::Taylor || (repeats && outside.is_empty()) {
            break;
        }
        if round == MAX_ROUNDS {
            context.control.warn(format!("the published loop had not settled after {MAX_ROUNDS} rounds; this is its last schedule"));
        }
        if history.last() != Some(&on) && history.contains(&on) {
            cycling.push(on.clone());
        }
        history.push(on);
        let resample = |period: usize| {
            (period, period_rows(context, period, round as u64, generation_mw[period].clone()))
        };
        for (period, rows) in parallel::map(outside, resample) {
            // A dispatch with no power flow cannot be sampled around; its period keeps its rows.
            if let Ok(rows) = rows {
                model.periods[period] = rows;
            }
        }
    }
    last.map(|(on, objective, _)| (on, objective)).ok_or(Error::Interrupted)
}

fn solve<'a>(
    context: &Context<'a>,
    network: &mut dyn NetworkModel,
    forbidden: &[Commitment],
) -> Result<Result<(Formulation<'a>, Solution), Failure>> {
    let mut milp = Formulation::new(context.problem, Detail::Full);
    network.add_rows(&mut milp)?;
    forbidden.iter().for_each(|on| milp.add_no_good_cut(on, 0..context.problem.periods));
    let (single, request) =
        (context.problem.tuning.single, Request::new(context.settings.solver, context.control));
    let whole =
        MilpTuning { open_states: usize::MAX, nodes: single.nodes.max(LEAST_NODES), ..single };
    let tuning = context.settings.gap.map_or(whole, |gap| single.exhaustive(gap));
    let solved = Relaxation { milp: &mut milp, network, tuning, request }.solve_milp(None)?;
    Ok(solved.map(|solution| (milp, solution)))
}

fn explain(failure: Failure) -> Error {
    match failure {
        Failure::Infeasible => infeasible(),
        Failure::Stopped => Error::Interrupted,
        Failure::Solver(cause) => Error::NoSolution(cause),
    }
}

fn period_rows(
    context: &Context<'_>,
    period: usize,
    round: u64,
    generation_mw: Vec<f64>,
) -> Result<PeriodRows> {
    let (problem, network) = (context.problem, &context.problem.topology_in(period).network);
    let (base, is_taylor) = (network.base_mva, context.settings.method == Method::Taylor);
    let (newton, mut setup, mut swings) =
        (Newton::new(network), Setup::of_case(network), Vec::new());
    for bus in network.live_buses() {
        let (load, output) =
            (problem.instance.loads[period][bus] / base, generation_mw[bus] / base);
        setup.injections[bus] = network.transfers[bus] + output - load;
        // An expansion has a slope at every bus, but a fit only where the samples vary.
        // Varying a solver's rounding noise would give slopes without bound.
        let is_idle = generation_mw[bus].abs() <= SAME_MW;
        let output = if is_taylor { 1.0 } else { output * f64::from(!is_idle) };
        swings.extend(
            [load, output.into()].map(|nominal| Swing { bus, half_width: nominal * SPREAD }),
        );
    }
    if !newton.solve_from_any_start(&mut setup).converged {
        return Err(Error::NoSolution(format!(
            "hour {} has no power flow at the case's dispatch scaled to its load, which the \
             published formulations start from",
            period + 1
        )));
    }
    let sampler = Sampler::new(newton, setup, Draws::new(swings, false, Vec::new()))?;
    let stream = Stream::new(context.settings.seed).branch(round).branch(period as u64);
    let rows =
        if is_taylor { taylor_rows(&sampler) } else { cbla_rows(context, &sampler, stream)? };
    Ok(PeriodRows { generation_mw, channels: sampler.features, rows })
}

impl SoftRow {
    fn new(
        (intercept, slopes): &(f64, Vec<f64>),
        direction: Direction,
        limit: f64,
        is_voltage: bool,
    ) -> Self {
        let sign = direction.sign();
        Self {
            intercept: sign * intercept,
            slopes: slopes.iter().map(|slope| sign * slope).collect(),
            limit: sign * limit,
            is_voltage,
        }
    }
}

/// (15) and (16) within the voltage limits, and (18): |Y| |V_i - V_k| <= I max.
fn taylor_rows(sampler: &Sampler<'_>) -> Vec<SoftRow> {
    let network = sampler.network();
    let voltages: Vec<_> =
        (0..network.bus_count()).map(|bus| sampler.taylor(Quantity::Voltage(bus))).collect();
    let mut rows = Vec::new();
    for bus in network.live_buses().filter(|&bus| network.roles[bus] == Role::Pq) {
        let sides = [Direction::Over, Direction::Under];
        rows.extend(sides.map(|side| {
            SoftRow::new(&voltages[bus], side, side.pick(network.vm_limits[bus]), true)
        }));
    }
    for end in &network.ends {
        let (near, far, size) = (&voltages[end.bus], &voltages[end.other_bus], end.mutual.norm());
        let current = (
            size * (near.0 - far.0),
            near.1.iter().zip(&far.1).map(|(a, b)| size * (a - b)).collect(),
        );
        rows.push(SoftRow::new(&current, Direction::Over, end.rating_pu, false));
    }
    rows
}

/// (11) and (12), for the limits that some sample violates.
fn cbla_rows(context: &Context<'_>, sampler: &Sampler<'_>, stream: Stream) -> Result<Vec<SoftRow>> {
    let (network, width) = (sampler.network(), sampler.features.len());
    let voltages =
        network.live_buses().filter(|&bus| network.roles[bus] == Role::Pq).map(Quantity::Voltage);
    let quantities: Vec<Quantity> =
        voltages.chain((0..network.ends.len()).step_by(2).map(Quantity::Current)).collect();
    let block = sampler.solve(stream, 0..context.settings.samples, &quantities, None, true);
    block.require_rows()?;
    let (features, values) = block.matrix(width + quantities.len()).split_at_col(width);
    let loss = &Loss::Quadratic { alpha: context.settings.alpha };
    let limit =
        |target: &Target<'_>| target.direction.pick(quantities[target.column].limits(network));
    let targets: Vec<Target<'_>> = (0..quantities.len())
        .flat_map(|column| {
            [Direction::Over, Direction::Under].map(|direction| Target { column, direction, loss })
        })
        .filter(|target| {
            values
                .col(target.column)
                .iter()
                .any(|value| target.direction.sign() * (value - limit(target)) > 0.0)
        })
        .collect();
    let design = has_enough_samples(block.rows, width).then(|| Design::new(features));
    let taylor_slopes = |column: usize| sampler.taylor(quantities[column]).1;
    let planes = fit_planes(
        features,
        values,
        &targets,
        design.as_ref(),
        taylor_slopes,
        &context.control.silent(),
    )?;
    let rows = planes.into_iter().zip(&targets).map(|(plane, target)| {
        let is_voltage = matches!(quantities[target.column], Quantity::Voltage(_));
        SoftRow::new(
            &(plane.intercept, plane.coefficients),
            target.direction,
            limit(target),
            is_voltage,
        )
    });
    Ok(rows.collect())
}

impl PeriodRows {
    fn covers(&self, generation_mw: &[f64]) -> bool {
        let mut pairs = self.generation_mw.iter().zip(generation_mw);
        pairs.all(|(centre, mw)| (mw - centre).abs() <= SPREAD * centre.abs() + SAME_MW)
    }
}

impl NetworkModel for Published<'_> {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        let (settings, base) = (self.context.settings, milp.problem.case.base_mva);
        milp.add_generation_variables();
        for (period, own) in self.periods.iter().enumerate() {
            milp.add_balance(period, None);
            let channel = |channel: &Channel| match *channel {
                Channel::Active(bus) => milp.active(period, bus),
                Channel::Reactive(bus) | Channel::SetPoint(bus) => {
                    milp.reactive_of_load(period, bus)
                }
            };
            let channels: Vec<Linear> = own.channels.iter().map(channel).collect();
            for row in &own.rows {
                let terms =
                    channels.iter().zip(&row.slopes).filter(|(_, slope)| slope.abs() > 1e-9);
                let value = terms.map(|(channel, &slope)| channel * slope).sum::<Linear>()
                    + row.intercept * base;
                if milp.model.span(&value).1 > row.limit * base {
                    let weight = if row.is_voltage {
                        settings.voltage_penalty
                    } else {
                        settings.current_penalty
                    };
                    let slack = milp.slack(
                        period,
                        weight.map_or(milp.problem.shed_price, |weight| weight / base),
                    );
                    milp.model.at_most(value - slack, row.limit * base);
                }
            }
        }
        Ok(())
    }
}
