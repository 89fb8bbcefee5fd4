//! Runs the library without the GIL, and carries its progress, errors, warnings and Ctrl-C across.

use std::ffi::{CString, OsString};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cbla::{Control, Error, Event};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyUserWarning, PyValueError};
use pyo3::types::PyAnyMethods;
use pyo3::{PyErr, PyResult, Python, create_exception, pyfunction};
use serde::Serialize;
use serde::de::DeserializeOwned;

create_exception!(cbla, InputError, PyValueError, "A file or a setting is wrong.");
create_exception!(
    cbla,
    NoSolutionError,
    PyRuntimeError,
    "The input is sound, but has no solution."
);
create_exception!(cbla, CblaWarning, PyUserWarning, "Something was assumed or left out.");

const SIGNAL_CHECK: Duration = Duration::from_millis(50);
const PYTHON_WORDS: [(&str, &str); 10] = [
    ("expected usize", "expected an int of 0 or more"),
    ("expected u64", "expected an int of 0 or more"),
    ("expected f64", "expected a number"),
    ("unknown field", "unknown option"),
    ("unknown variant", "unknown choice"),
    ("type: null", "type: None"),
    ("time_limit_s", "time_limit"),
    ("window_h", "window"),
    ("look_ahead_h", "look_ahead"),
    ("load_share", "load_error"),
];

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::NoSolution(message) => NoSolutionError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => InputError::new_err(other.to_string()),
    }
}

pub fn from_json<T: DeserializeOwned>(text: &str) -> PyResult<T> {
    // By way of a value, so that the message names no place in a text that the user never saw.
    let value: serde_json::Value =
        serde_json::from_str(text).map_err(|error| InputError::new_err(error.to_string()))?;
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let message = format!("{}: {}", path.rsplit('.').next().unwrap_or(&path), error.inner());
        let reword = |message: String, (rust, python): &(&str, &str)| message.replace(rust, python);
        InputError::new_err(PYTHON_WORDS.iter().fold(message, reword))
    })
}

pub fn to_json(value: &impl Serialize) -> cbla::Result<String> {
    serde_json::to_string(value).map_err(|error| Error::Input(error.to_string()))
}

/// The stage, its steps done and in all, the best cost and the best bound.
type Standing = (String, usize, usize, Option<f64>, Option<f64>);

fn note(standing: &mut Standing, event: Event<'_>) {
    let (stage, done, total, best_cost, best_bound) = standing;
    match event {
        Event::Progress { stage: name, done: steps, total: all } => {
            (*stage, *done, *total) = (name.to_owned(), steps, all)
        }
        Event::BestCost(cost) => *best_cost = Some(cost.min(best_cost.unwrap_or(cost))),
        Event::LowerBound(bound) => *best_bound = Some(bound.max(best_bound.unwrap_or(bound))),
        _ => {}
    }
}

/// Each call has a pool of its own, so a forked process inherits no dead threads.
pub fn run<T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Control) -> cbla::Result<T> + Send,
) -> PyResult<T> {
    let (warn, warnings) = mpsc::channel();
    let (trace, steps) = mpsc::channel();
    let standing = Arc::new(Mutex::new(Standing::default()));
    let noted = standing.clone();
    let control = Control::observed(move |event| match event {
        Event::Warning(warning) => _ = warn.send(warning.replace('\0', " ")),
        Event::Step(step) => _ = trace.send((to_json(step).unwrap_or_default(), step.to_string())),
        other => noted.lock().iter_mut().for_each(|standing| note(standing, other)),
    });
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0).min(1024))
        .stack_size(16 << 20)
        .build();
    let pool = pool.map_err(|error| {
        InputError::new_err(format!("the threads could not be started: {error}"))
    })?;
    let line = py.import("cbla._progress")?.call_method0("begin")?.unbind();
    let steps = Mutex::new(steps);
    let pass_steps = |py: Python<'_>| {
        let taken: Vec<_> =
            steps.lock().map(|steps| steps.try_iter().collect()).unwrap_or_default();
        taken.into_iter().try_for_each(|step| line.call_method1(py, "step", step).map(drop))
    };
    let attend = |py: Python<'_>| {
        py.check_signals()?;
        pass_steps(py)?;
        let now = standing.lock().map(|own| own.clone()).unwrap_or_default();
        line.call_method1(py, "tell", now).map(drop)
    };
    let outcome = py.detach(|| {
        let (finish, finished) = mpsc::channel();
        pool.in_place_scope(|scope| {
            let control = &control;
            scope.spawn(move |_| _ = finish.send(work(control)));
            loop {
                match finished.recv_timeout(SIGNAL_CHECK) {
                    Ok(result) => return result.map_err(raise),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(attend).inspect_err(|_| control.cancel())?
                    }
                    // The work panicked, and the scope passes that on.
                    Err(RecvTimeoutError::Disconnected) => return Err(raise(Error::Interrupted)),
                }
            }
        })
    });
    let passed = pass_steps(py);
    line.call_method0(py, "end")?;
    passed?;
    for warning in warnings.try_iter() {
        PyErr::warn(py, &py.get_type::<CblaWarning>(), &CString::new(warning)?, 2)?;
    }
    outcome
}

#[pyfunction]
pub fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| cbla::run_command(arguments))
}
