//! Progress, warnings, cancellation and time limits for long calls.

use std::collections::HashSet;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::error::{Error, Result};

/// Something that a long call tells its caller on the way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A stage has advanced.
    Progress {
        /// What is being done.
        stage: &'a str,
        /// Steps finished.
        done: usize,
        /// Steps in all, or 0 if that is not known.
        total: usize,
    },
    /// A cheaper schedule was found.
    BestCost(f64),
    /// No schedule can cost less than this.
    LowerBound(f64),
    /// Something was assumed, approximated or left out.
    Warning(&'a str),
    /// A commitment search has taken a step.
    Step(&'a Step),
}

/// A row of a commitment search's trace.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// From 1.
    pub step: usize,
    /// Since the search began.
    pub seconds: f64,
    /// All work so far, in AC solves of one period. It does not depend on the machine.
    pub work: u64,
    /// What proposed the commitment.
    pub master: &'static str,
    /// Its cost, with the penalties of the search. `None` if it has no dispatch.
    pub cost: Option<f64>,
    /// The same for the best schedule so far.
    pub best_cost: Option<f64>,
    /// The best proven bound so far.
    pub lower_bound: Option<f64>,
}

impl Step {
    const COLUMNS: [&str; 7] =
        ["step", "seconds", "work", "master", "cost", "best_cost", "lower_bound"];

    fn cells(&self) -> [String; 7] {
        let money = |cost: Option<f64>| cost.map_or(String::new(), |cost| format!("{cost:.2}"));
        [
            self.step.to_string(),
            format!("{:.3}", self.seconds),
            self.work.to_string(),
            self.master.to_owned(),
            money(self.cost),
            money(self.best_cost),
            money(self.lower_bound),
        ]
    }

    /// A header, and a line for each step.
    pub(crate) fn to_csv(steps: &[Self]) -> String {
        let lines = steps.iter().map(|step| step.cells().join(",") + "\n");
        Self::COLUMNS.join(",") + "\n" + &lines.collect::<String>()
    }
}

/// An aligned line, under a header if it is the first step.
impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |[step, seconds, work, master, cost, best, bound]: [String; 7]| {
            format!(
                "{step:>5} {seconds:>8} {work:>9}  {master:<12}{cost:>16} {best:>16} {bound:>16}"
            )
        };
        if self.step == 1 {
            writeln!(out, "{}", line(Self::COLUMNS.map(String::from)))?;
        }
        out.write_str(line(self.cells()).trim_end())
    }
}

type Observer = dyn Fn(Event<'_>) + Send + Sync;

/// A handle on a long call. The default one is silent and never stops it.
/// Clones share their cancellation.
#[derive(Clone, Default)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
    /// Whether a deadline has stopped any work, here or in a control that was made from this one.
    has_timed_out: Arc<AtomicBool>,
    observer: Option<Arc<Observer>>,
}

impl Control {
    /// A control that passes each event to `observer`, from any thread.
    pub fn observed(observer: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..Self::default() }
    }

    /// Asks the call to stop. A commitment search returns its best schedule so far.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// Whether the work was cancelled or is out of time.
    pub(crate) fn should_stop(&self) -> bool {
        let is_late = self.remaining() == Some(Duration::ZERO);
        if is_late {
            self.note_timed_out();
        }
        is_late || self.is_cancelled()
    }

    pub(crate) fn note_timed_out(&self) {
        self.has_timed_out.store(true, Ordering::Relaxed);
    }

    /// Whether the clock has cut anything short since [`Self::timed`].
    pub(crate) fn has_timed_out(&self) -> bool {
        self.has_timed_out.load(Ordering::Relaxed)
    }

    /// This control, for a run with a time limit of its own.
    pub(crate) fn timed(&self, seconds: Option<f64>) -> Self {
        Self { has_timed_out: Arc::default(), ..self.within(seconds) }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// This share of the time that is left, as a time limit, which must be positive.
    pub(crate) fn time_limit_s(&self, share: f64) -> Option<f64> {
        self.remaining().map(|left| (share * left.as_secs_f64()).max(1e-3))
    }

    pub(crate) fn remaining(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// This control, with at most `seconds` to go.
    pub(crate) fn within(&self, seconds: Option<f64>) -> Self {
        let allowed = seconds.and_then(|s| Duration::try_from_secs_f64(s.max(0.0)).ok());
        let limit = allowed.and_then(|allowed| Instant::now().checked_add(allowed));
        Self { deadline: self.deadline.into_iter().chain(limit).min(), ..self.clone() }
    }

    /// This control, with a fraction of its remaining time.
    pub(crate) fn share(&self, fraction: f64) -> Self {
        self.within(self.remaining().map(|left| left.as_secs_f64() * fraction))
    }

    /// This control, for an inner step whose events would be noise.
    pub(crate) fn silent(&self) -> Self {
        Self { observer: None, ..self.clone() }
    }

    /// This control, for a first search whose warnings a second one will give.
    pub(crate) fn trace_only(&self) -> Self {
        let outer = self.clone();
        let observer = move |event: Event<'_>| {
            if matches!(event, Event::Step(_)) {
                outer.tell(event);
            }
        };
        Self { observer: Some(Arc::new(observer)), ..self.clone() }
    }

    /// This control, for a part of the work whose costs and progress would mislead. It passes on
    /// the trace, and each warning once.
    pub(crate) fn warnings_only(&self) -> Self {
        let (outer, said) = (self.clone(), Mutex::new(HashSet::new()));
        let observer = move |event: Event<'_>| {
            let is_passed = match event {
                Event::Warning(text) => {
                    said.lock().is_ok_and(|mut said| said.insert(text.to_owned()))
                }
                other => matches!(other, Event::Step(_)),
            };
            if is_passed {
                outer.tell(event);
            }
        };
        Self { observer: Some(Arc::new(observer)), ..self.clone() }
    }

    pub(crate) fn tell(&self, event: Event<'_>) {
        if let Some(observer) = &self.observer {
            observer(event);
        }
    }

    pub(crate) fn progress(&self, stage: &str, done: usize, total: usize) {
        self.tell(Event::Progress { stage, done, total });
    }

    pub(crate) fn warn(&self, message: impl AsRef<str>) {
        self.tell(Event::Warning(message.as_ref()));
    }
}
