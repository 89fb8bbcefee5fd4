//! The crate's one error type.

use std::fmt::Display;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call gave no answer. Each message names the cause and, where there is one, the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or a setting is wrong.
    #[error("{0}")]
    Input(String),
    /// The input is sound, but it has no solution or a check of the solution failed.
    #[error("{0}")]
    NoSolution(String),
    /// The caller cancelled the work before it had anything to return.
    #[error("interrupted before there was a result")]
    Interrupted,
}

impl Error {
    pub(crate) fn in_file(file: impl Display, cause: impl Display) -> Self {
        Self::Input(format!("{file}: {cause}"))
    }

    pub(crate) fn at_line(file: impl Display, line: usize, cause: impl Display) -> Self {
        Self::Input(format!("{file}, line {line}: {cause}"))
    }
}

/// Returns [`Error::Input`] with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Input(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// Joins the first few items for a message: `3, 5, 8 and 12 more`.
pub(crate) fn some_of<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 8;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Adds `what 1, 2, 3: effect` if there is any item.
pub(crate) fn note<T: Display>(
    warnings: &mut Vec<String>,
    what: &str,
    items: impl IntoIterator<Item = T>,
    effect: &str,
) {
    let items = some_of(items);
    if !items.is_empty() {
        warnings.push(format!("{what} {items}: {effect}"));
    }
}
