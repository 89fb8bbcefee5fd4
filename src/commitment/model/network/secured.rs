//! Any network model, with the cuts against outages and errors that the AC dispatches have found.

use super::{Formulation, NetworkModel};
use crate::commitment::dispatch::Scored;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::milp::Linear;
use crate::opf::{Operation, Protection, Terms};
use crate::parallel;

/// A cut becomes a row when a solution is this far past it.
const VIOLATED_MW: f64 = 0.5;
/// A period gains at most this many rows from one solution: the worst. They are dense, so a
/// large network takes fewer, and only from the first few solutions of a round.
const MOST_NEW_ROWS: [usize; 2] = [8, 4];
const LARGE_PASSES: usize = 3;

struct Known {
    terms: Terms,
    /// By term of `squared_voltages`, the magnitude at which it was made.
    vm: Vec<f64>,
    /// Its row in the current formulation.
    row: Option<usize>,
    has_moved: bool,
}

pub(crate) struct Secured<'a> {
    inner: &'a mut dyn NetworkModel,
    problem: &'a Problem<'a>,
    protection: &'a Protection<'a>,
    /// Whether the rows against errors are conservative fits, and not tangents.
    are_fitted: bool,
    control: &'a Control,
    /// By period.
    known: Vec<Vec<Known>>,
    /// Solutions seen in this round.
    passes: usize,
}

impl Known {
    /// In MW. A voltage that the model does not choose stays where the cut was made.
    fn excess(&self, milp: &Formulation<'_>, period: usize) -> Linear {
        let (terms, base) = (&self.terms, milp.problem.case.base_mva);
        let outputs = terms.outputs.iter().map(|&(row, slope)| milp.output(row, period) * slope);
        let running =
            terms.running.iter().map(|&(row, size)| &milp.on[row][period] * (size * base));
        let voltages = terms.squared_voltages.iter().zip(&self.vm).map(|(&(bus, slope), &vm)| {
            let moved = milp
                .set_point(period, bus)
                .map_or(Linear::default(), |own| own.clone() - vm * base);
            &moved * (2.0 * slope * vm) + slope * vm * vm * base
        });
        outputs.chain(running).chain(voltages).sum::<Linear>() + terms.constant * base
    }

    fn place(&mut self, milp: &mut Formulation<'_>, period: usize, price: f64) {
        self.row.into_iter().for_each(|row| milp.model.retire(row..row + 1));
        let slack = milp.slack(period, price);
        (self.row, self.has_moved) = (Some(milp.model.row_count()), false);
        milp.model.at_most(self.excess(milp, period), slack);
    }
}

impl<'a> Secured<'a> {
    pub fn new(
        inner: &'a mut dyn NetworkModel,
        problem: &'a Problem<'a>,
        protection: &'a Protection<'a>,
        are_fitted: bool,
        control: &'a Control,
    ) -> Self {
        let known = (0..problem.periods).map(|_| Vec::new()).collect();
        Self { inner, problem, protection, are_fitted, control, known, passes: 0 }
    }

    /// Takes a dispatch's cuts. The earlier ones give way where they overstate what it breaks.
    pub fn learn(&mut self, scored: &Scored) {
        let (problem, fleets) = (self.problem, self.problem.fleets(&scored.on));
        parallel::map(self.known.iter_mut().enumerate(), |(period, known)| {
            let solved = &scored.periods[period];
            let Some(guard) = &solved.guard else { return };
            let abilities = problem.abilities(period, |row| fleets[period][row]);
            let (dispatch, loads) = (&solved.dispatch, &problem.instance.loads[period][..]);
            let operation = Operation { period, dispatch, loads, abilities: &abilities };
            let vm = |terms: &Terms| {
                terms.squared_voltages.iter().map(|own| dispatch.vm[own.0]).collect()
            };
            for own in known.iter_mut() {
                own.terms.constant -= (own.terms.at(operation, problem.case.base_mva)
                    - guard.worst_breach())
                .max(0.0);
                (own.vm, own.has_moved) = (vm(&own.terms), true);
            }
            let mut rows =
                guard.milp_rows(self.protection, operation, self.are_fitted, self.control);
            // Near collapse the slopes are without bound, and so would be the price of a MW.
            for terms in &mut rows {
                terms.scale(
                    terms.outputs.iter().fold(1.0, |most: f64, own| most.max(own.1.abs())).recip(),
                );
            }
            known.extend(rows.into_iter().map(|terms| Known {
                vm: vm(&terms),
                terms,
                row: None,
                has_moved: false,
            }));
        });
    }
}

impl NetworkModel for Secured<'_> {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        self.known.iter_mut().flatten().for_each(|own| own.row = None);
        self.inner.add_rows(milp)
    }

    fn add_violated_rows(&mut self, milp: &mut Formulation<'_>, values: &[f64]) -> Result<bool> {
        self.passes += 1;
        let most = match self.protection.is_large {
            true => MOST_NEW_ROWS[1] * usize::from(self.passes <= LARGE_PASSES),
            false => MOST_NEW_ROWS[0],
        };
        let mut violated = Vec::new();
        for (period, known) in self.known.iter().enumerate() {
            let open = known.iter().enumerate().filter(|own| own.1.row.is_none());
            let mut excesses: Vec<(f64, usize)> =
                open.map(|(index, own)| (own.excess(milp, period).value(values), index)).collect();
            excesses.retain(|own| own.0 > VIOLATED_MW);
            excesses.sort_by(|a, b| b.0.total_cmp(&a.0));
            violated.extend(excesses.into_iter().take(most).map(|own| (period, own.1)));
        }
        let has_own = self.inner.add_violated_rows(milp, values)?;
        for &(period, index) in &violated {
            self.known[period][index].place(milp, period, self.protection.price);
        }
        Ok(has_own || !violated.is_empty())
    }

    fn adapts(&self) -> bool {
        true
    }

    fn recentre(&mut self, scored: &Scored) -> Result<()> {
        self.passes = 0;
        self.learn(scored);
        self.inner.recentre(scored)
    }

    fn update_rows(&mut self, milp: &mut Formulation<'_>) -> bool {
        if !self.inner.update_rows(milp) {
            return false;
        }
        for (period, known) in self.known.iter_mut().enumerate() {
            let moved = known.iter_mut().filter(|own| own.has_moved && own.row.is_some());
            moved.for_each(|own| own.place(milp, period, self.protection.price));
        }
        true
    }
}
