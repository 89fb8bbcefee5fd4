//! One run of the command: its progress bar, warnings, Ctrl-C, files and exit code.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::control::{Control, Event, Step};
use crate::error::{Error, Result, require};
use crate::formats::{check_output, extension};
use crate::grid::Case;
use crate::report::{dollars, percent};

const INTERRUPTED: u8 = 130;

/// What a command prints, and whether its check passed.
pub(super) struct Answer {
    text: String,
    pub passed: bool,
}

pub(super) struct Session {
    pub control: Control,
    pub json: bool,
    pub started: Instant,
    bar: ProgressBar,
    /// The inputs and outputs named so far, which no further output may replace.
    files: Mutex<Vec<PathBuf>>,
    trace: Arc<Mutex<Trace>>,
}

#[derive(Default)]
struct Trace {
    steps: Vec<Step>,
    is_shown: bool,
}

/// The best cost and the best bound so far.
#[derive(Default)]
struct Standing {
    cost: Option<f64>,
    bound: Option<f64>,
}

impl Standing {
    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::BestCost(cost) => {
                self.cost = Some(self.cost.map_or(cost, |best| best.min(cost)))
            }
            Event::LowerBound(bound) => {
                self.bound = Some(self.bound.map_or(bound, |best| best.max(bound)))
            }
            _ => {}
        }
    }
}

impl std::fmt::Display for Standing {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(cost) = self.cost else { return Ok(()) };
        let gap = self
            .bound
            .map(|bound| format!(", gap {}", percent((cost - bound) / cost.abs().max(1e-9))));
        write!(out, "(best so far ${}{})", dollars(cost), gap.unwrap_or_default())
    }
}

fn tell(label: &str, message: &str) {
    // A closed standard error must not stop the work.
    _ = writeln!(
        io::stderr(),
        "{label}: {}",
        message.replace(|c: char| c.is_control() && c != '\n', " ")
    );
}

impl Session {
    pub fn new(json: bool) -> Self {
        // It draws only on a terminal.
        let style = ProgressStyle::with_template("{spinner} {elapsed} {msg} {prefix}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        let bar = ProgressBar::new_spinner().with_style(style);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        let (shown, warned, standing) =
            (bar.clone(), Mutex::new(HashSet::new()), Mutex::new(Standing::default()));
        let trace = Arc::<Mutex<Trace>>::default();
        let traced = trace.clone();
        let control = Control::observed(move |event| match event {
            Event::Progress { stage, total: 0, .. } => shown.set_message(stage.to_owned()),
            Event::Progress { stage, done, total } => {
                shown.set_message(format!("{stage} {done}/{total}"))
            }
            Event::BestCost(_) | Event::LowerBound(_) => {
                standing.lock().iter_mut().for_each(|standing| {
                    standing.note(event);
                    shown.set_prefix(standing.to_string());
                })
            }
            Event::Warning(warning)
                if warned.lock().is_ok_and(|mut warned| warned.insert(warning.to_owned())) =>
            {
                shown.suspend(|| tell("warning", warning))
            }
            Event::Warning(_) => {}
            Event::Step(step) => {
                let Ok(mut trace) = traced.lock() else { return };
                trace.steps.push(step.clone());
                if trace.is_shown {
                    shown.suspend(|| _ = writeln!(io::stderr(), "{step}"));
                }
            }
        });
        let cancelled = control.clone();
        // Without the handler, Ctrl-C still ends the process.
        _ = ctrlc::set_handler(move || match cancelled.is_cancelled() {
            true => std::process::exit(INTERRUPTED.into()),
            false => cancelled.cancel(),
        });
        Self { control, json, started: Instant::now(), bar, files: Mutex::default(), trace }
    }

    /// Whether each step of a search is printed as it is taken.
    pub fn show_steps(&self, is_shown: bool) {
        self.trace.lock().iter_mut().for_each(|trace| trace.is_shown = is_shown);
    }

    pub fn steps(&self) -> Vec<Step> {
        self.trace.lock().map(|trace| trace.steps.clone()).unwrap_or_default()
    }

    /// Notes an input, so that no output replaces it.
    pub fn input<'a>(&self, path: &'a Path) -> &'a Path {
        self.files.lock().iter_mut().for_each(|files| files.push(path.to_owned()));
        path
    }

    pub fn case(&self, path: &Path) -> Result<Case> {
        let case = Case::load(self.input(path))?;
        case.warnings()
            .iter()
            .for_each(|warning| self.control.warn(format!("{}: {warning}", case.name)));
        self.control.check().map(|()| case)
    }

    /// Checks an output path, if there is one. Call it after the inputs and before the work.
    pub fn output(&self, path: Option<&Path>, endings: &[&'static str]) -> Result<()> {
        let Some(path) = path else { return Ok(()) };
        let files = self.files.lock().map(|files| files.clone()).unwrap_or_default();
        check_output(path, &files)?;
        require!(
            !files.iter().any(|file| file == path),
            "{} is named twice; choose another name",
            path.display()
        );
        extension(self.input(path), endings).map(drop)
    }

    /// Makes an output folder, and checks the files that will go into it.
    pub fn folder(&self, folder: &Path, files: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::in_file(folder.display(), format!("cannot be made a folder: {error}"))
        })?;
        files.into_iter().try_for_each(|file| self.output(Some(&file), &["html", "json", "csv"]))
    }

    pub fn answer(
        &self,
        value: &impl Serialize,
        summary: impl FnOnce() -> String,
    ) -> Result<Answer> {
        let text = match self.json {
            true => {
                serde_json::to_string(value).map_err(|error| Error::Input(error.to_string()))?
            }
            false => summary().trim_end().replace(|c: char| c.is_control() && c != '\n', " "),
        };
        Ok(Answer { text, passed: true })
    }

    /// An answer that says why there is no solution.
    pub fn failure(&self, cause: &str, value: &impl Serialize) -> Result<Answer> {
        self.bar.suspend(|| tell("error", cause));
        self.answer(value, String::new).map(|answer| Answer { passed: false, ..answer })
    }

    pub fn finish(&self, outcome: Result<Answer>) -> u8 {
        self.bar.finish_and_clear();
        let outcome = match outcome {
            Err(Error::NoSolution(cause)) => {
                self.failure(&cause, &serde_json::json!({ "error": cause }))
            }
            other => other,
        };
        let print = |text: &str| match writeln!(io::stdout(), "{text}")
            .and_then(|()| io::stdout().flush())
        {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::Input(format!("standard output cannot be written: {error}")))
            }
            _ => Ok(()),
        };
        match outcome.and_then(|answer| {
            if answer.text.is_empty() { Ok(answer) } else { print(&answer.text).map(|()| answer) }
        }) {
            Ok(answer) => u8::from(!answer.passed),
            Err(error) => {
                tell("error", &error.to_string());
                if error == Error::Interrupted { INTERRUPTED } else { 2 }
            }
        }
    }
}
