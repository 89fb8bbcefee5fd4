//! Programs whose optimum is known.

use super::*;
use crate::control::Control;
use crate::milp::{Linear, Request, Solver};
use crate::random::Stream;

fn solve(program: &ConicProgram, control: &Control) -> ConicSolution {
    ConicSolver::new(program).unwrap().solve(1e-7, f64::INFINITY, control)
}

/// The least d for which d I, with -exp(j turn) between neighbours on a ring, is semidefinite.
fn ring(order: usize, turn: f64) -> ConicProgram {
    let mut program = ConicProgram::default();
    let diagonal = program.model.continuous(-10.0, 10.0, 1.0);
    program.cones.push(Cone::new(order, |row, column| match column - row {
        0 => [diagonal.into(), Linear::default()],
        1 => [(-turn.cos()).into(), (-turn.sin()).into()],
        apart if apart == order - 1 => [(-turn.cos()).into(), turn.sin().into()],
        _ => Default::default(),
    }));
    program
}

#[test]
fn the_bound_is_just_under_a_ring_s_eigenvalue() {
    for order in 3..8 {
        let under = 2.0 * 0.3_f64.cos() - solve(&ring(order, 0.3), &Control::default()).bound;
        assert!((0.0..1e-6).contains(&under), "{order}: {under}");
    }
}

#[test]
fn a_solve_that_is_stopped_still_proves_a_bound() {
    let control = Control::default();
    control.cancel();
    let bound = solve(&ring(5, 0.3), &control).bound;
    assert!(bound.is_finite() && bound < 2.0 * 0.3_f64.cos(), "{bound}");
}

#[test]
fn the_bound_is_just_under_the_optimum_of_the_simplex_method() {
    let (control, mut solved) = (Control::default(), 0);
    for seed in 0..100 {
        let mut draws = (0..).map(|draw| Stream::new(seed).symmetric(draw));
        let (mut next, mut model) = (|| draws.next().unwrap(), Model::default());
        let variables = [0.0, 1.0, 1.0, 1.0, 30.0, 30.0]
            .map(|size| model.continuous(-size, size, 9.0 * next()));
        for width in [0.0, 0.0, 1.0, 5.0, f64::INFINITY, f64::INFINITY] {
            let sum = variables.iter().map(|&variable| variable * next().max(0.0)).sum();
            let low = next();
            model.between(low, sum, low + width);
        }
        let optimum =
            model.solve(Request { relaxed: true, ..Request::new(Solver::Microlp, &control) });
        let bound = solve(&model.into(), &control).bound;
        if let Ok(optimum) = optimum {
            let under = (optimum.objective - bound) / optimum.objective.abs().max(1.0);
            assert!((-1e-9..1e-5).contains(&under), "{seed}: {under}");
            solved += 1;
        }
    }
    assert!(solved > 20, "{solved}");
}
