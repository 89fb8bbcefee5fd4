//! The windows solved so far, each opening where the kept periods of the last one end.
//!
//! If a window has no schedule, or sheds load, because of the state that it opens in, the window
//! before it is solved again, looking as far ahead as this one. That may go back several windows.
//! It ends, since each step back lengthens a window.

use super::join::Joined;
use super::targets::Targets;
use super::trouble::{Solve, TOLERANCE_MWH, lack_mwh, trouble_mwh};
use super::{SavedWindows, Window, in_window, key};
use crate::commitment::{CommitSettings, Instance, Schedule, verify};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::Case;

pub(super) struct Chain<'a> {
    whole: &'a Instance,
    windows: &'a [Window],
    settings: &'a CommitSettings,
    saved: Option<&'a dyn SavedWindows>,
    /// Each with its look-ahead. Their instances have no network and no loads.
    solved: Vec<(Instance, Schedule)>,
    /// No window closes before this period.
    least_end: usize,
    /// The windows that this run has come to, and those of them that an earlier run had saved.
    reached: usize,
    resumed: usize,
}

impl<'a> Chain<'a> {
    pub fn new(
        whole: &'a Instance,
        windows: &'a [Window],
        settings: &'a CommitSettings,
        saved: Option<&'a dyn SavedWindows>,
    ) -> Self {
        Self {
            whole,
            windows,
            settings,
            saved,
            solved: Vec::new(),
            least_end: 0,
            reached: 0,
            resumed: 0,
        }
    }

    pub fn next_window(&self) -> Option<usize> {
        (self.solved.len() < self.windows.len()).then_some(self.solved.len())
    }

    /// Adds the next window, or takes back the last one. Once time is up, any schedule is kept.
    pub fn step(&mut self, control: &Control, solve: Solve<'_>) -> Result<()> {
        let index = self.solved.len();
        let window = &self.windows[index];
        let (planned, targets) = self.open(window.periods.end);
        let key = key(&planned.aiming_at(&targets.wanted), self.settings);
        let (end, is_new) = (window.periods.end.max(self.least_end), index >= self.reached);
        self.reached = self.reached.max(index + 1);
        if is_new && let Some((part, schedule)) = self.load(&key, end, control) {
            self.resumed += 1;
            self.keep(part, schedule);
            return Ok(());
        }
        let (part, targets) =
            if end == window.periods.end { (planned, targets) } else { self.open(end) };
        let outcome = targets.solve(&part, control, solve);
        let is_final = outcome.is_ok() && control.should_stop();
        if !is_final
            && self.is_led_into_trouble(&part.aiming_at(&targets.least), &outcome, solve)?
        {
            self.least_end = end;
            self.solved.pop();
            return Ok(());
        }
        let schedule = outcome.map_err(|error| in_window(error, self.whole.horizon, window))?;
        self.saved.map_or(Ok(()), |saved| saved.save(index, &key, &schedule))?;
        self.keep(part, schedule);
        Ok(())
    }

    pub fn joined(self, control: &Control) -> Joined {
        if self.resumed > 0 {
            let (resumed, all) = (self.resumed, self.windows.len());
            control
                .warn(format!("resumed: {resumed} of {all} windows were saved by an earlier run"));
        }
        let mut joined = Joined::default();
        for ((_, schedule), window) in self.solved.into_iter().zip(self.windows) {
            joined.add(&schedule, window.kept);
        }
        joined
    }

    fn start(&self) -> usize {
        self.windows[self.solved.len()].periods.start
    }

    /// The next window, if it closes at period `end`.
    fn open(&self, end: usize) -> (Instance, Targets) {
        let mut part = self.whole.slice(self.start()..end);
        if let Some((before, plan)) = self.solved.last() {
            part.carry_on(before, plan, self.windows[self.solved.len() - 1].kept);
        }
        let targets = Targets::new(&part, self.whole, end);
        (part, targets)
    }

    fn keep(&mut self, part: Instance, schedule: Schedule) {
        self.least_end = self.start() + part.hours();
        self.solved.push((Instance { case: Case::default(), loads: Vec::new(), ..part }, schedule));
    }

    /// A saved window may look further ahead than `end`.
    fn load(&self, key: &str, end: usize, control: &Control) -> Option<(Instance, Schedule)> {
        let schedule = self.saved?.load(self.solved.len(), key)?;
        let saved_end = self.start() + schedule.hours.len();
        let (part, targets) = self.open(saved_end.clamp(end, self.whole.hours()));
        let found = verify(&schedule, &part.aiming_at(&targets.least));
        if found.is_ok_and(|found| found.faults == schedule.faults) {
            return Some((part, schedule));
        }
        let number = self.solved.len() + 1;
        control.warn(format!("saved window {number} fails its check, and is solved again"));
        None
    }

    /// Whether the next window has trouble that the last one did not foresee, and would have less
    /// from another state.
    fn is_led_into_trouble(
        &self,
        part: &Instance,
        outcome: &Result<Schedule>,
        solve: Solve<'_>,
    ) -> Result<bool> {
        let Some((before, plan)) = self.solved.last() else { return Ok(false) };
        let kept = self.windows[self.solved.len() - 1].kept;
        let seen = plan.hours.len() - kept;
        let first = match outcome {
            _ if seen >= part.hours() => None,
            Ok(schedule) => (0..part.hours()).find(|&period| {
                let was_foreseen =
                    period < seen && lack_mwh(before, plan, kept + period) > TOLERANCE_MWH;
                lack_mwh(part, schedule, period) > TOLERANCE_MWH && !was_foreseen
            }),
            Err(Error::NoSolution(_)) => Some(seen),
            Err(_) => None,
        };
        let is_dead_end = outcome.is_err();
        if first.is_none_or(|period| period as f64 >= part.memory_periods(is_dead_end)) {
            return Ok(false);
        }
        let mut free = self.whole.slice(self.start()..self.start() + part.hours());
        free.stores.clone_from(&part.stores);
        match solve(&free.without_past(part, is_dead_end)) {
            freed @ (Ok(_) | Err(Error::NoSolution(_))) => {
                Ok(trouble_mwh(part, &freed) < trouble_mwh(part, outcome) - TOLERANCE_MWH)
            }
            Err(error) => Err(error),
        }
    }
}
