//! A primal-dual interior-point method from an infeasible start: its loop, and when that ends.

use std::ops::Range;

use super::kkt::{Analysis, Kkt};
use super::presolve::Presolved;
use super::step::Point;
use super::tuning::TUNING;
use super::{Certificate, Cone, ConicProgram, should_stop_before};
use crate::control::Control;
use crate::grid::Complex;

pub(crate) struct ConicSolution {
    /// Infinite if there is no solution, and minus that if nothing was proven.
    pub bound: f64,
    /// What proves a finite bound.
    pub certificate: Option<Certificate>,
    /// The last point. It may be a little outside the rows and cones.
    pub values: Vec<f64>,
    pub work: f64,
    /// Whether the bound is within the tolerance of the optimum.
    pub is_solved: bool,
}

pub(crate) struct ConicSolver<'a> {
    pub(super) program: &'a ConicProgram,
    pub(super) presolved: Presolved,
    analysis: Analysis,
    pub(super) free: Vec<usize>,
    /// Where each cone's matrices are.
    places: Vec<Range<usize>>,
    iteration_work: f64,
}

impl<'a> ConicSolver<'a> {
    /// Analyses the program. `None` if a variable has no finite limits, or memory is short.
    pub fn new(program: &'a ConicProgram) -> Option<Self> {
        if !program.model.columns.iter().all(|column| (column.high - column.low).is_finite()) {
            return None;
        }
        let presolved = Presolved::new(&program.model);
        let analysis = Analysis::new(&presolved, &program.cones)?;
        let free =
            (0..presolved.limits.len()).filter(|&column| presolved.is_free(column)).collect();
        let mut end = 0;
        let place = |cone: &Cone| {
            end += cone.constant.len();
            end - cone.constant.len()..end
        };
        let places = program.cones.iter().map(place).collect();
        let products: usize = program.cones.iter().map(Cone::products).sum();
        let iteration_work = analysis.work() + TUNING.product_work * products as f64;
        Some(Self { program, presolved, analysis, free, places, iteration_work })
    }

    /// The work that a solve is likely to take.
    pub fn usual_work(&self) -> f64 {
        self.iteration_work * TUNING.usual_iterations as f64
    }

    /// Ends when the bound is within `tolerance` of the optimum, as a share of it, or is `enough`.
    pub fn solve(&self, tolerance: f64, enough: f64, control: &Control) -> ConicSolution {
        let (model, mut at) = (&self.program.model, self.start());
        if self.presolved.is_infeasible {
            return ConicSolution {
                bound: f64::INFINITY,
                certificate: None,
                values: at.values,
                work: 0.0,
                is_solved: true,
            };
        }
        let mut kkt = Kkt::new(&self.analysis, at.values.len());
        let (mut bound, mut certificate, mut work) = (f64::NEG_INFINITY, None, 0.0);
        let (mut last_gap, mut stalled, mut is_solved) = (f64::INFINITY, 0, false);
        for _ in 0..TUNING.iterations {
            let (gap, cost) = (at.slacks.dot(&at.prices), model.objective(&at.values));
            let allowed = tolerance * cost.abs().max(1.0);
            let found = self.certify(&at);
            let found = found.filter(|found| found.bound > bound);
            let has_gained =
                found.as_ref().is_some_and(|found| found.bound > bound + 0.1 * allowed);
            stalled = if has_gained || (allowed..0.9 * last_gap).contains(&gap) {
                0
            } else {
                stalled + 1
            };
            last_gap = gap;
            if let Some(found) = found {
                (bound, certificate) = (found.bound, Some(found));
            }
            is_solved = gap <= allowed && (cost - bound).abs() <= allowed;
            if is_solved
                || bound >= enough
                || stalled >= TUNING.patience
                || should_stop_before(self.iteration_work, control)
            {
                break;
            }
            work += self.iteration_work;
            if self.advance(&mut at, &mut kkt).is_none() {
                break;
            }
        }
        ConicSolution { bound, certificate, values: at.values, work, is_solved }
    }

    pub(super) fn cones(&self) -> impl Iterator<Item = (&Cone, Range<usize>)> {
        self.program.cones.iter().zip(self.places.iter().cloned())
    }

    pub(super) fn is_equality(&self, pair: usize) -> bool {
        self.presolved.constraints.get(pair).is_some_and(|constraint| constraint.is_equality)
    }

    /// Each free variable, with the place of its lower limit's slack. The upper one's is next.
    pub(super) fn limited(&self) -> impl Iterator<Item = (usize, usize)> {
        self.free.iter().copied().zip((self.presolved.constraints.len()..).step_by(2))
    }

    /// Room for the matrix of any cone.
    pub(super) fn scratch(&self) -> Vec<Complex> {
        vec![Complex::ZERO; self.places.iter().map(Range::len).max().unwrap_or(0)]
    }

    fn certify(&self, at: &Point) -> Option<Certificate> {
        let mut row_prices = vec![0.0; self.program.model.rows.len()];
        for (constraint, price) in self.presolved.constraints.iter().zip(&at.prices.scalars) {
            row_prices[constraint.origin.0] += constraint.origin.1 * price;
        }
        Certificate::new(self.program, &self.presolved.limits, row_prices, &at.prices.matrices)
    }
}
