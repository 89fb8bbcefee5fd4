//! The whole horizon as one conic program: the unit model with its states relaxed, under the
//! semidefinite relaxation of each period's network or under cuts.

use crate::commitment::Commitment;
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::units::Detail;
use crate::commitment::problem::Problem;
use crate::milp::{Linear, Variable};
use crate::opf::{Certificate, ConicProgram, Injection, PriceCut, SemidefiniteIsland};

/// The units, stores and loads, as the network sees them.
pub(super) struct Supply<'a> {
    milp: Formulation<'a>,
    /// By period and bus row.
    injections: Vec<Vec<Injection>>,
    /// By period and island: 1, or a variable that is 0 in the dark.
    lit: Vec<Vec<Linear>>,
}

pub(super) struct Relaxation {
    pub program: ConicProgram,
    /// By period, those that are always lit.
    islands: Vec<Vec<SemidefiniteIsland>>,
}

impl<'a> Supply<'a> {
    /// With every state open, or with those of a commitment.
    pub fn new(problem: &'a Problem<'a>, fixed: Option<&Commitment>) -> Self {
        let mut milp =
            Formulation::of_core(problem, Detail::Full, fixed.map_or(&[], std::slice::from_ref));
        // Only a shortfall of reserve has no limit.
        let most_short_mw = problem.instance.reserve_mw.iter().copied().fold(0.0, f64::max);
        for column in milp.model.columns.iter_mut().filter(|column| column.high == f64::INFINITY) {
            column.high = most_short_mw.max(problem.far_mw);
        }
        milp.add_generation_variables();
        let mut supply = Self { milp, injections: Vec::new(), lit: Vec::new() };
        let generators = problem.network.generators_by_bus();
        (0..problem.periods).for_each(|period| supply.add_period(period, &generators));
        supply
    }

    /// `generators` is by bus row.
    fn add_period(&mut self, period: usize, generators: &[Vec<usize>]) {
        let (problem, milp) = (self.milp.problem, &mut self.milp);
        let network = &problem.network;
        let (mut injections, mut lit) =
            (vec![Injection::default(); network.bus_count()], Vec::new());
        for island in &network.islands {
            let is_minor = network.is_minor(island);
            let share: Linear =
                if is_minor { milp.model.continuous(0.0, 1.0, 0.0).into() } else { 1.0.into() };
            for &bus in &island.buses {
                milp.allow_shedding(period, bus);
                let limits = generators[bus].iter().map(|&row| &problem.case.generators[row]);
                let [low, high] = milp.reactive_range(period, &generators[bus], 0.0);
                let mut injection = Injection {
                    active: milp.active(period, bus),
                    reactive: milp.reactive_of_load(period, bus),
                    reactive_range: [
                        limits.clone().all(|unit| unit.q_min_mvar.is_finite()).then_some(low),
                        limits.clone().all(|unit| unit.q_max_mvar.is_finite()).then_some(high),
                    ],
                };
                if is_minor {
                    // Any unit lights the island. In the dark, a load that cannot be shed is gone.
                    generators[bus]
                        .iter()
                        .for_each(|&row| milp.model.at_most(&milp.on[row][period], &share));
                    let (load, dark) =
                        (problem.instance.loads[period][bus], Linear::from(1.0) - &share);
                    if load.re <= 0.0 {
                        injection.active += &dark * load.re;
                        injection.reactive += &dark * load.im;
                    }
                }
                injections[bus] = injection;
            }
            lit.push(share);
        }
        self.injections.push(injections);
        self.lit.push(lit);
    }

    pub fn under_networks(&self) -> Relaxation {
        let (problem, mut program) =
            (self.milp.problem, ConicProgram::from(self.milp.model.clone()));
        let add_network = |period: usize| {
            let (topology, switched_shunts) = (&problem.topology, problem.instance.switched_shunts);
            let mut always_lit = Vec::new();
            for (island, lit) in problem.network.islands.iter().zip(&self.lit[period]) {
                let added = SemidefiniteIsland::add(
                    &mut program,
                    topology,
                    (island, lit),
                    &self.injections[period],
                    switched_shunts,
                );
                always_lit.extend((!problem.network.is_minor(island)).then_some(added));
            }
            always_lit
        };
        let islands = (0..problem.periods).map(add_network).collect();
        Relaxation { program, islands }
    }

    /// Each cut comes with its period.
    pub fn under_cuts<'c>(
        &self,
        cuts: impl Iterator<Item = (usize, &'c PriceCut)>,
    ) -> ConicProgram {
        let mut model = self.milp.model.clone();
        cuts.for_each(|(period, cut)| cut.add_row(&mut model, &self.injections[period]));
        model.into()
    }

    /// The state that is furthest from whole, weighted by its unit's size.
    pub fn most_fractional(&self, values: &[f64]) -> Option<Variable> {
        let by_unit = self.milp.on.iter().zip(&self.milp.problem.units);
        let states = by_unit.flat_map(|(states, unit)| {
            states.iter().filter_map(|on| {
                let doubt = on.value(values).min(1.0 - on.value(values));
                (doubt > 1e-3).then_some((
                    doubt * (1.0 + unit.max_mw - unit.min_mw.min(0.0)),
                    on.as_variable()?,
                ))
            })
        });
        states.max_by(|a, b| a.0.total_cmp(&b.0)).map(|state| state.1)
    }
}

impl Relaxation {
    /// The cut that a certificate proves for each period.
    pub fn cuts(&self, problem: &Problem<'_>, certificate: &Certificate) -> Vec<PriceCut> {
        self.islands
            .iter()
            .map(|islands| PriceCut::of_certificate(&problem.network, islands, certificate))
            .collect()
    }
}
