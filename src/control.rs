//! Progress, warnings, cancellation and time limits for long calls.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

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
}

type Observer = dyn Fn(Event<'_>) + Send + Sync;

/// A handle on a long call. The default one is silent and never stops it.
/// Clones share their cancellation.
#[derive(Clone, Default)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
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
        self.is_cancelled() || self.remaining() == Some(Duration::ZERO)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Interrupted) } else { Ok(()) }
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

    /// This control, for a brief last step that a cancellation must not lose.
    pub(crate) fn detached(&self) -> Self {
        Self { cancelled: Arc::default(), ..self.clone() }
    }

    /// This control, for an inner step whose events would be noise.
    pub(crate) fn silent(&self) -> Self {
        Self { observer: None, ..self.clone() }
    }

    /// This control, for a part of the work whose costs and progress would mislead. It passes on
    /// each warning once.
    pub(crate) fn warnings_only(&self) -> Self {
        let (outer, said) = (self.clone(), Mutex::new(HashSet::new()));
        let observer = move |event: Event<'_>| {
            if let Event::Warning(warning) = event
                && said.lock().is_ok_and(|mut said| said.insert(warning.to_owned()))
            {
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
