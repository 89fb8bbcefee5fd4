//! The native half of the Python package. Settings come in as JSON, and results go out as JSON
//! or as bytes of doubles; `python/cbla` turns those into the API that users see.

mod commitment;
mod fitting;
mod network;
mod pickling;
mod running;
mod source;
mod stress;
mod tabulated;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::commitment::{
        Instance, check_commit_options, load_schedule, report_on_case, save_schedule,
    };
    #[pymodule_export]
    use super::fitting::{Fit, Model, Samples, read_ranges};
    #[pymodule_export]
    use super::network::Case;
    #[pymodule_export]
    use super::running::{CblaWarning, InputError, NoSolutionError, run_command};
    #[pymodule_export]
    use super::source::Source;
    #[pymodule_export]
    use super::stress::{join_stress, save_stress};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
