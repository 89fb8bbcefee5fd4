//! A file's contents in memory.

use std::path::{Path, PathBuf};

use super::text;
use crate::error::Result;

/// The bytes of a file, with the name that messages give it.
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) name: PathBuf,
    pub(crate) bytes: Vec<u8>,
    pub(crate) counts_rows: bool,
}

impl Source {
    /// Contents that need not be on any disk.
    pub fn new(name: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), bytes: bytes.into(), counts_rows: false }
    }

    /// Reads a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(path.as_ref(), text::read_bytes(path.as_ref())?))
    }

    /// For a table that was never a file: messages count its rows under the header, and not lines.
    pub fn counting_rows(self) -> Self {
        Self { counts_rows: true, ..self }
    }

    /// The contents.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
