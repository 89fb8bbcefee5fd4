//! Writing files so that a failure leaves the earlier file whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result, require};

pub(crate) fn write_failed(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::in_file(
        path.display(),
        format!("cannot be written: {error}; check the folder, its rights and its free space"),
    )
}

/// The path's extension, which must be one of those allowed.
pub(crate) fn extension(path: &Path, allowed: &[&'static str]) -> Result<&'static str> {
    let own = path.extension().unwrap_or_default();
    allowed.iter().copied().find(|allowed| own.eq_ignore_ascii_case(allowed)).ok_or_else(|| {
        let endings: Vec<String> = allowed.iter().map(|ending| format!(".{ending}")).collect();
        Error::in_file(
            path.display(),
            format!("the name picks the format; end it in {}", endings.join(" or ")),
        )
    })
}

/// Finds out, before long work, that `path` can be written and is none of the inputs.
pub(crate) fn check_output(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let real = fs::canonicalize(path).ok();
    let is_input =
        real.is_some() && inputs.iter().any(|input| fs::canonicalize(input).ok() == real);
    require!(
        !is_input,
        "{} is also an input, and would be lost; choose another name",
        path.display()
    );
    Output::create(path).map(drop)
}

/// A file that takes the place of `path` only when it is finished.
pub(crate) struct Output {
    path: PathBuf,
    temporary: NamedTempFile,
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        // Through a link, it is the linked file that is replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let earlier = fs::metadata(&path).ok();
        if earlier
            .as_ref()
            .is_some_and(|earlier| !earlier.is_file() || earlier.permissions().readonly())
        {
            return Err(Error::in_file(
                path.display(),
                "is a folder, a device or read-only; choose another name",
            ));
        }
        let folder =
            path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
        // Opened like any new file, so that it gets the usual rights.
        let temporary = tempfile::Builder::new()
            .prefix(".cbla-")
            .make_in(folder, |path| File::create_new(path));
        let temporary = temporary.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => write_failed(&path, "its folder does not exist"),
            kind => write_failed(&path, kind),
        })?;
        if let Some(earlier) = earlier {
            temporary
                .as_file()
                .set_permissions(earlier.permissions())
                .map_err(|error| write_failed(&path, error))?;
        }
        Ok(Self { path, temporary })
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    pub fn folder(&self) -> &Path {
        self.temporary.path().parent().unwrap_or(Path::new("."))
    }

    pub fn finish(self) -> Result<()> {
        self.file().sync_data().map_err(|error| write_failed(&self.path, error))?;
        self.temporary
            .persist(&self.path)
            .map(drop)
            .map_err(|error| write_failed(&self.path, error))
    }
}

pub(crate) fn write_file(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let output = Output::create(path)?;
    let mut writer = BufWriter::with_capacity(1 << 16, output.file());
    write(&mut writer).and_then(|()| writer.flush()).map_err(|error| write_failed(path, error))?;
    drop(writer);
    output.finish()
}

pub(crate) fn write_text(path: &Path, text: &str) -> Result<()> {
    write_file(path, |out| out.write_all(text.as_bytes()))
}

const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// A cell that no spreadsheet takes for a formula: such text gets a leading apostrophe.
pub(crate) fn inert(cell: &str) -> String {
    let is_formula =
        cell.trim_start_matches(' ').starts_with(FORMULA_STARTS) && cell.parse::<f64>().is_err();
    if is_formula { format!("'{cell}") } else { cell.to_owned() }
}

/// Undoes [`inert`].
pub(crate) fn original(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| rest.trim_start_matches(' ').starts_with(FORMULA_STARTS))
        .unwrap_or(cell)
}

pub(crate) fn csv_rows(
    out: impl Write,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    rows.into_iter().try_for_each(|row| writer.write_record(row.iter().map(|cell| inert(cell))))?;
    writer.flush()
}

/// Writes a header and rows as CSV.
pub(crate) fn write_csv(
    path: &Path,
    header: &[impl ToString],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Result<()> {
    let header = header.iter().map(ToString::to_string).collect();
    write_file(path, |out| csv_rows(out, [header].into_iter().chain(rows)))
}
