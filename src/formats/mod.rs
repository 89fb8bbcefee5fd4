//! Files in and out, one file per format.

mod builtin;
mod fuzzing;
mod hazards;
mod instance;
mod io;
mod lax_json;
mod network;
mod pypsa;
mod results;
#[cfg(test)]
mod tests;
mod ucjl;

pub(crate) use builtin::paper30_instance;
pub use fuzzing::parse_for_fuzzing;
pub use instance::commitment::read_commitment;
pub use instance::dispatch::read_dispatch;
pub use instance::files::InstanceFiles;
pub(crate) use io::output::{check_output, extension, write_csv, write_text};
pub use io::source::Source;
pub(crate) use pypsa::is_pypsa;
pub use results::ranges::read_ranges;
pub(crate) use results::samples::{read_points, stream_samples};
pub use results::windows::commit_resumable;
pub(crate) use results::windows::remove_windows;
