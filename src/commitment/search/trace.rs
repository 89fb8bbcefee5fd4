//! The trace: a row for each step, told to the caller as it is taken.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::control::{Control, Event, Step};

/// It may span several searches, as those of a rolling horizon.
pub(crate) struct Trace {
    started: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    steps: usize,
    /// That of the searches that have ended.
    earlier_work: f64,
    lower_bound: Option<f64>,
}

impl Trace {
    pub fn new() -> Self {
        Self { started: Instant::now(), state: Mutex::default() }
    }

    fn with_state<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        change(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn note_bound(&self, lower_bound: Option<f64>, control: &Control) {
        lower_bound.inspect(|&bound| control.tell(Event::LowerBound(bound)));
        self.with_state(|state| state.lower_bound = lower_bound);
    }

    /// `work` is all that of the present search.
    pub(crate) fn add_step(
        &self,
        master: &'static str,
        work: f64,
        (cost, best_cost): (Option<f64>, Option<f64>),
        control: &Control,
    ) {
        let step = self.with_state(|state| {
            state.steps += 1;
            let (seconds, work) =
                (self.started.elapsed().as_secs_f64(), (state.earlier_work + work) as u64);
            Step {
                step: state.steps,
                seconds,
                work,
                master,
                cost,
                best_cost,
                lower_bound: state.lower_bound,
            }
        });
        control.progress("searching", step.step, 0);
        best_cost.inspect(|&cost| control.tell(Event::BestCost(cost)));
        control.tell(Event::Step(&step));
    }

    pub(super) fn end_search(&self, work: f64) {
        self.with_state(|state| {
            (state.earlier_work, state.lower_bound) = (state.earlier_work + work, None)
        });
    }
}
