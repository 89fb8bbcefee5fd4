//! Consecutive periods as one AC program: the networks, then the ramps, the stores, the reserve and
//! the cuts against outages and errors.

use super::elastic::ElasticOffer;
use super::solved::{Fleet, SolvedPeriod, TOLERANCE_MW};
use super::stores::Modes;
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::grid::Curve;
use crate::opf::{
    Allowance, CutPool, Effort, Offer, OperatingRules, Output, Period, Phase, Program,
    ReactiveReserve, Row, Stop,
};

/// A solve under security cuts, with the power flows that follow it, is worth so many plain ones.
const SECURE_WORK: usize = 5;

/// What a period of a span is given.
#[derive(Clone, Copy)]
pub(super) struct Given<'a> {
    pub period: usize,
    pub fleet: &'a Fleet,
    /// The units whose ramps from the period before are rows.
    pub linked: &'a [usize],
    /// Whether rows hold the stores' energy. The span must then be the whole horizon.
    pub has_energy_rows: bool,
    pub elastic_offers: &'a [ElasticOffer],
    pub warm: Option<&'a SolvedPeriod>,
    pub allowance: Option<&'a Allowance>,
}

impl<'a> Given<'a> {
    pub fn new(period: usize, fleet: &'a Fleet) -> Self {
        Self {
            period,
            fleet,
            linked: &[],
            has_energy_rows: false,
            elastic_offers: &[],
            warm: None,
            allowance: None,
        }
    }
}

/// A period within a program.
pub(super) struct Part<'a> {
    pub given: Given<'a>,
    columns: Period<'a>,
    /// The output of each unit that is on.
    pub outputs: Vec<Option<Output>>,
    /// For each unit whose ramp limits its reserve, the column of that reserve if it has room.
    ramped_reserves: Vec<Option<Option<usize>>>,
    /// The reserve's row, and the column of its shortfall.
    reserve: Option<(Row, Option<usize>)>,
}

impl Problem<'_> {
    pub(super) fn offers(&self, period: usize, fleet: &Fleet) -> Vec<Offer<'_>> {
        const FREE: &Curve = &Curve::FREE;
        let offer = |(generator, window): (usize, &Option<Window>)| {
            let (Window { low_mw, high_mw, .. }, cost) =
                ((*window)?, self.units[generator].cost_in(period));
            Some(Offer {
                generator,
                low_mw,
                high_mw: high_mw.max(low_mw),
                cost,
                // A store or link keeps its reactive output under a disturbance, so it needs a column of its own.
                reactive_cost: self.case.generators[generator]
                    .reactive_cost
                    .as_ref()
                    .or(self.is_held(generator).then_some(FREE)),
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
    ) -> Result<SolvedPeriod, Stop> {
        Ok(self
            .solve_span(
                &[Given { warm, ..Given::new(period, fleet) }],
                Phase::Search,
                effort,
                control,
            )?
            .remove(0))
    }

    /// An island that needs a source and has none has no solution, and solvers are slow to find
    /// that out.
    fn lacks_a_source(&self, given: &Given<'_>) -> bool {
        let running = (0..given.fleet.len()).filter(|&row| given.fleet[row].is_some());
        let rows =
            running.chain(given.elastic_offers.iter().map(|elastic| elastic.offer().generator));
        let sources = rows.filter_map(|row| self.network.generator_buses[row]);
        let mut unfed =
            self.network.islands.iter().filter(|island| !island.holds_any(sources.clone()));
        unfed.any(|island| !self.network.is_minor(island))
    }

    /// One program, with the rows of each period's pool if there are any.
    pub(super) fn solve_with_rows(
        &self,
        span: &[Given<'_>],
        pools: &mut [CutPool],
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<SolvedPeriod>, Stop> {
        if span.iter().any(|given| self.lacks_a_source(given)) {
            return Err(Stop::Infeasible(Default::default()));
        }
        let reserves: Vec<_> = pools.iter().map(CutPool::reactive_reserve).collect();
        let mut modes = Modes::default();
        let (program, parts, point) = loop {
            let mut program = Program::new(span.iter().map(|given| self.topology_in(given.period)));
            let add_network = |(index, &given): (usize, _)| {
                self.add_network(
                    &mut program,
                    given,
                    reserves.get(index).and_then(Option::as_deref),
                )
            };
            let mut parts: Vec<Part<'_>> = (0_usize..).zip(span).map(add_network).collect();
            for later in 1..parts.len() {
                let (before, after) = parts.split_at_mut(later);
                self.add_ramps(&mut program, &before[later - 1], &mut after[0]);
            }
            let cycles = match span[0].has_energy_rows {
                true => self.add_energy_rows(&mut program, &parts, &modes),
                false => Vec::new(),
            };
            for (state, part) in parts.iter_mut().enumerate() {
                self.add_reserve(&mut program, state, part);
            }
            let mut rows = Vec::new();
            for (pool, (part, security)) in
                pools.iter().zip(parts.iter().zip(self.security.iter().cycle()))
            {
                let abilities = self.abilities(part.given.period, |row| part.given.fleet[row]);
                rows.push(pool.add_rows(security, &mut program, &part.columns, &abilities));
            }
            self.add_work(
                span.len()
                    * self.network.bus_count()
                    * if pools.is_empty() { 1 } else { SECURE_WORK },
            );
            let point = match program.solve(effort, control) {
                Err(stop) if stop != Stop::Interrupted && modes.start_over() => continue,
                outcome => outcome?,
            };
            for (pool, rows) in pools.iter_mut().zip(rows) {
                pool.read_prices(&rows, &point, self.case.base_mva);
            }
            if !self.choose_modes(&cycles, &point, &mut modes) {
                break (program, parts, point);
            }
        };
        let read = |part: &Part<'_>| {
            let (mut dispatch, base) = (part.columns.read(&program, &point), self.case.base_mva);
            let mut borrowed = self.borrowed(part.given.elastic_offers, &mut dispatch);
            // An idle unit that alone keeps its island energised is missed, even if it gives nothing.
            if borrowed.is_empty()
                && self.lacks_a_source(&Given { elastic_offers: &[], ..part.given })
            {
                borrowed.extend(
                    part.given
                        .elastic_offers
                        .iter()
                        .map(|elastic| (elastic.offer().generator, 1.0)),
                );
            }
            let short_mw =
                part.reserve.and_then(|(_, short)| short).map(|short| point.column(short) * base);
            let reserve_short_mw = short_mw.filter(|&mw| mw > TOLERANCE_MW).unwrap_or(0.0);
            let penalties = self.shed_price * dispatch.total_shed_mw()
                + self.imbalance_price() * dispatch.total_imbalance_mva()
                + self.reserve_shortfall_prices[part.given.period] * reserve_short_mw;
            SolvedPeriod {
                period: part.given.period,
                objective: self.period_h * (dispatch.generation_cost + penalties),
                reserve_price: part.reserve.map_or(0.0, |(row, _)| point.price(row) / base),
                dispatch,
                borrowed,
                reserve_short_mw,
                pool: None,
                plain_shed_mw: part.given.warm.and_then(|warm| warm.plain_shed_mw),
                fleet: part.given.fleet.clone(),
                linked: part.given.linked.to_vec(),
            }
        };
        Ok(parts.iter().map(read).collect())
    }

    fn add_network<'a>(
        &'a self,
        program: &mut Program<'a>,
        given: Given<'a>,
        reactive_reserve: Option<&'a ReactiveReserve>,
    ) -> Part<'a> {
        let (loads, guess) =
            (&self.instance.loads[given.period], given.warm.map(|warm| &warm.dispatch));
        let mut offers = self.offers(given.period, given.fleet);
        offers.extend(given.elastic_offers.iter().map(ElasticOffer::offer));
        let most_shed_mw = given.allowance.map(|allowance| &allowance.shed_mw[..]);
        let columns = Period::add(
            program,
            OperatingRules { most_shed_mw, reactive_reserve, ..self.rules(given.period) },
            loads,
            offers,
            guess,
        );
        let mut offered = columns.outputs.iter().cloned();
        let outputs =
            given.fleet.iter().map(|window| window.and_then(|_| offered.next())).collect();
        Part {
            given,
            columns,
            outputs,
            ramped_reserves: vec![None; self.units.len()],
            reserve: None,
        }
    }

    /// p_before - p <= ramp down and p + r - p_before <= ramp up, with r <= ceiling - p. Rows
    /// that the windows imply are left out.
    fn add_ramps(&self, program: &mut Program<'_>, before: &Part<'_>, part: &mut Part<'_>) {
        let (base, needs_reserve) =
            (self.case.base_mva, self.instance.reserve_mw[part.given.period] > 0.0);
        for &row in part.given.linked {
            let (Some(earlier), Some(last), Some(window), Some(output)) = (
                before.given.fleet[row],
                &before.outputs[row],
                part.given.fleet[row],
                &part.outputs[row],
            ) else {
                continue;
            };
            let (unit, ceiling_mw) =
                (&self.units[row], window.ceiling_mw.unwrap_or(window.high_mw));
            let fixed_rise = output.fixed_pu - last.fixed_pu;
            if earlier.high_mw - window.low_mw > unit.ramp_down_mw + TOLERANCE_MW {
                let terms: Vec<_> = output.terms(1.0).chain(last.terms(-1.0)).collect();
                program.at_least(&terms, -unit.ramp_down_mw / base - fixed_rise, 0.0);
            }
            if ceiling_mw - earlier.low_mw > unit.ramp_up_mw + TOLERANCE_MW {
                let most = f64::from(needs_reserve && unit.holds_reserve())
                    * (ceiling_mw - window.low_mw)
                    / base;
                let reserve = *part.ramped_reserves[row].insert(program.add_column(most, 0.0, 0.0));
                let terms: Vec<_> =
                    output.terms(-1.0).chain(reserve.map(|column| (column, -1.0))).collect();
                if reserve.is_some() && !output.columns.is_empty() {
                    program.at_least(&terms, output.fixed_pu - ceiling_mw / base, 0.0);
                }
                let terms: Vec<_> = terms.into_iter().chain(last.terms(1.0)).collect();
                program.at_least(&terms, fixed_rise - unit.ramp_up_mw / base, 0.0);
            }
        }
        program.start_row_group();
    }

    /// The sum of r, or of ceiling - p, plus a priced shortfall, is at least what is wanted.
    fn add_reserve(&self, program: &mut Program<'_>, state: usize, part: &mut Part<'_>) {
        let (base, Given { period, fleet, warm, allowance, .. }) = (self.case.base_mva, part.given);
        let wanted = self.instance.reserve_mw[period] / base;
        if wanted <= 0.0 {
            return;
        }
        let (mut terms, mut floor) = (Vec::new(), wanted);
        for ((window, output), ramped) in fleet.iter().zip(&part.outputs).zip(&part.ramped_reserves)
        {
            match (window.and_then(|window| window.ceiling_mw).zip(output.as_ref()), ramped) {
                (None, _) => {}
                (_, Some(reserve)) => terms.extend(reserve.map(|column| (column, 1.0))),
                (Some((ceiling_mw, output)), None) => {
                    terms.extend(output.terms(-1.0));
                    floor -= ceiling_mw / base - output.fixed_pu;
                }
            }
        }
        let most =
            allowance.map_or(1.1 * wanted, |allowed| 1.0001 * allowed.reserve_short_mw / base);
        let short = program.add_column(most, self.reserve_shortfall_prices[period] * base, 0.0);
        terms.extend(short.map(|column| (column, 1.0)));
        let row =
            program.at_least(&terms, floor, warm.map_or(0.0, |warm| warm.reserve_price * base));
        program.reach_generators(row, state);
        program.start_row_group();
        part.reserve = Some((row, short));
    }
}
