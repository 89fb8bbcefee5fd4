//! The `format` and `version` keys of files that users keep.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A format starts at this version. A file that older readers would misread gets a higher one,
/// which [`parse_stored_up_to`] reads, and a fixture in `tests/fixtures`.
const VERSION: u64 = 1;

/// A value with its format's name and version in front.
#[derive(Serialize)]
pub(crate) struct Stored<'a, T> {
    format: &'static str,
    version: u64,
    #[serde(flatten)]
    body: &'a T,
}

impl<'a, T> Stored<'a, T> {
    pub(crate) fn new(format: &'static str, body: &'a T) -> Self {
        Self { format, version: VERSION, body }
    }

    pub(crate) fn with_version(self, version: u64) -> Self {
        Self { version, ..self }
    }
}

pub(crate) fn parse_json<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |parts| parts.0);
        Error::at_line(
            path.display(),
            error.line(),
            format!("{cause} (column {}); correct the file, or fetch it again", error.column()),
        )
    })
}

pub(crate) fn parse_stored<T: DeserializeOwned>(
    path: &Path,
    text: &str,
    format: &str,
) -> Result<T> {
    parse_stored_up_to(path, text, format, VERSION)
}

pub(crate) fn parse_stored_up_to<T: DeserializeOwned>(
    path: &Path,
    text: &str,
    format: &str,
    newest: u64,
) -> Result<T> {
    #[derive(Deserialize)]
    struct Heading {
        format: Option<String>,
        version: Option<u64>,
    }
    let heading: Heading = parse_json(path, text)?;
    let cause = match (heading.format, heading.version) {
        (Some(own), Some(version)) if own == format && (1..=newest).contains(&version) => {
            return parse_json(path, text);
        }
        (Some(own), Some(version)) if own == format && version > newest => {
            format!(
                "is {format} version {version}, newer than the version {newest} that this release reads; upgrade cbla"
            )
        }
        (Some(own), _) if own != format => {
            format!("is a {own} file, and a {format} file is needed")
        }
        _ => format!(
            "is not a {format} file: it lacks \"format\": \"{format}\" or \"version\": {VERSION}"
        ),
    };
    Err(Error::in_file(path.display(), cause))
}
