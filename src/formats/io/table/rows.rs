//! Rows of text. Those of one sheet share one buffer, so a table takes little more than its file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::formats::io::output::original;

#[derive(Default)]
struct Cells {
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<usize>,
}

pub(crate) struct Row {
    pub line: usize,
    sheet: Arc<Cells>,
    cells: Range<usize>,
}

impl Row {
    pub fn text(&self, column: usize) -> &str {
        if column >= self.cells.len() {
            return "";
        }
        let (Cells { text, ends }, cell) = (&*self.sheet, self.cells.start + column);
        let start = cell.checked_sub(1).map_or(0, |before| ends[before]);
        original(text[start..ends[cell]].trim())
    }

    /// The columns up to the last one that is filled.
    pub(super) fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&column| !self.text(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.text(column))
    }

    pub(super) fn without_first(self, columns: usize) -> Self {
        Self { cells: self.cells.end.min(self.cells.start + columns)..self.cells.end, ..self }
    }
}

/// Gathers a sheet's rows, cell by cell.
#[derive(Default)]
pub(super) struct RowBuilder {
    cells: Cells,
    /// Each row's line and first cell.
    starts: Vec<(usize, usize)>,
}

impl RowBuilder {
    pub fn begin_row(&mut self, line: usize) {
        self.starts.push((line, self.cells.ends.len()));
    }

    pub fn push(&mut self, cell: &str) {
        self.cells.text.push_str(cell);
        self.cells.ends.push(self.cells.text.len());
    }

    /// The line of the last row, and its cells so far.
    pub fn last(&self) -> Option<(usize, usize)> {
        self.starts.last().map(|&(line, first)| (line, self.cells.ends.len() - first))
    }

    pub fn finish(self) -> Vec<Row> {
        let (sheet, starts) = (Arc::new(self.cells), self.starts);
        let row = |(index, &(line, first)): (usize, &(usize, usize))| {
            let end = starts.get(index + 1).map_or(sheet.ends.len(), |next| next.1);
            Row { line, sheet: sheet.clone(), cells: first..end }
        };
        starts.iter().enumerate().map(row).collect()
    }
}

/// How many rows a file may have, over all its sheets.
#[derive(Clone, Copy)]
pub(crate) struct RowLimit<'a> {
    most: usize,
    remedy: &'a str,
    read: usize,
}

impl<'a> RowLimit<'a> {
    pub fn new(most: usize, remedy: &'a str) -> Self {
        Self { most, remedy, read: 0 }
    }

    pub(super) fn count_row(&mut self, path: &Path, line: usize) -> Result<()> {
        self.read += 1;
        if self.read <= self.most {
            return Ok(());
        }
        let cause = format!("it is past the limit of {} rows; {}", self.most, self.remedy);
        Err(Error::at_line(path.display(), line, cause))
    }
}
