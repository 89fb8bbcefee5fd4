//! Samples as a table or as `.npz`, written as they are solved.

use std::fs::File;
use std::io::{self, BufRead, BufWriter, Seek, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::numbers;
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::formats::io::npz::Archive;
use crate::formats::io::output::{Output, csv_rows, extension, write_failed};
use crate::formats::io::stored::{Stored, parse_stored};
use crate::formats::io::table::{Table, is_time_column, key_of, numbered};
use crate::formats::io::{npz, text};
use crate::grid::CaseId;
use crate::limits;
use crate::sampling::{Block, Samples, Sampling, Summary};

const FORMAT: &str = "cbla-samples";

#[derive(Serialize, Deserialize)]
struct Metadata {
    case: Option<CaseId>,
    /// The numbers of the samples that have no row.
    failed: Vec<usize>,
}

/// `p_7`, `vm_7`, `i_3_24` and the like, however they are spelt; `None` for other columns.
fn standard_name(key: &str) -> Option<String> {
    let key = ["_pu", "_p_u"].iter().find_map(|unit| key.strip_suffix(unit)).unwrap_or(key);
    let first = key.find(|c: char| c.is_ascii_digit()).unwrap_or(key.len());
    let (kind, numbers) = (key[..first].trim_end_matches('_'), &key[first..]);
    let is_numbers = numbers.split('_').all(|number| numbered(number, "").is_some());
    match kind {
        "p" | "q" | "vm" | "i" | "pf" | "qf" if is_numbers => Some(format!("{kind}_{numbers}")),
        _ => (is_feature(key) || key == "loss").then(|| key.to_owned()),
    }
}

fn is_feature(name: &str) -> bool {
    name.starts_with("p_") || name.starts_with("q_")
}

impl Samples {
    /// Reads a table whose `p_*` and `q_*` columns are the features, or a `.npz` file.
    pub fn load(path: impl AsRef<Path>, control: &Control) -> Result<Self> {
        let path = path.as_ref();
        // A file can be read again, so it need not be held whole to try the quick way.
        let size = path.metadata().ok().filter(|data| data.is_file()).map(|data| data.len());
        let quick = size.filter(|&size| size <= limits::FILE_BYTES).and_then(|size| {
            let source = io::BufReader::with_capacity(1 << 16, File::open(path).ok()?);
            Self::of_numbers(source, size as usize)
        });
        quick.map_or_else(|| Self::from_bytes(path, &text::read_bytes(path)?, control), Ok)
    }

    /// Reads samples from memory. `path` names them in messages.
    pub fn from_bytes(path: &Path, bytes: &[u8], control: &Control) -> Result<Self> {
        if let Some(samples) = Self::of_numbers(bytes, bytes.len()) {
            return Ok(samples);
        }
        match Archive::parse(path, bytes)? {
            Some(archive) if archive.names.iter().any(|name| name == "metadata") => {
                Self::of_archive(path, archive)
            }
            // Anyone's archive with one vector per column.
            Some(mut archive) => {
                let names = archive.names.clone();
                let columns: Vec<Vec<f64>> =
                    names.iter().map(|name| archive.numbers(name, 1)).collect::<Result<_>>()?;
                let rows = columns.first().map_or(0, Vec::len);
                require!(
                    columns.iter().all(|column| column.len() == rows),
                    "{}",
                    archive.error("its arrays differ in length")
                );
                Self::of_columns(
                    path,
                    names.into_iter().enumerate().collect(),
                    rows,
                    |row, column| Ok(columns[column][row]),
                )
            }
            None => Self::of_table(
                path,
                &Table::parse(path, bytes, &|key| standard_name(key).is_some(), control)?,
            ),
        }
    }

    /// `None` unless the table is sound, and has only standard names, or pandas's unnamed index.
    fn of_numbers(mut source: impl BufRead, bytes: usize) -> Option<Self> {
        let header = numbers::header(&mut source)?;
        let named = header.iter().enumerate().skip(usize::from(header[0].is_empty()));
        let columns = named.map(|(column, name)| Some((column, standard_name(&key_of(name))?)));
        let (features, quantities): (Vec<_>, Vec<_>) =
            columns.collect::<Option<Vec<_>>>()?.into_iter().partition(|own| is_feature(&own.1));
        features.first()?;
        let chosen: Vec<usize> = features.iter().chain(&quantities).map(|own| own.0).collect();
        let values = numbers::rows(source, bytes, header.len(), &chosen)?;
        let [features, quantities] = [features, quantities]
            .map(|columns| columns.into_iter().map(|column| column.1).collect());
        Self::new(features, quantities, values).ok()
    }

    fn of_table(path: &Path, table: &Table<'_>) -> Result<Self> {
        table.require_rows()?;
        let mut columns = Vec::new();
        for (column, key) in table
            .keys
            .iter()
            .enumerate()
            .filter(|&(column, _)| !table.header.text(column).is_empty())
        {
            let (name, standard) = (table.header.text(column), standard_name(key));
            let is_label =
                is_time_column(key) || ["sample", "index", "id", "row"].contains(&key.as_str());
            if standard.is_none()
                && (is_label || table.rows.iter().all(|row| table.number(row, column).is_err()))
            {
                table.warn(format!("the column '{name}' is taken as a label, and not fitted"));
            } else {
                columns.push((column, standard.unwrap_or_else(|| name.to_owned())));
            }
        }
        Self::of_columns(path, columns, table.rows.len(), |row, column| {
            table.number(&table.rows[row], column)
        })
    }

    fn of_columns(
        path: &Path,
        columns: Vec<(usize, String)>,
        rows: usize,
        value: impl Fn(usize, usize) -> Result<f64>,
    ) -> Result<Self> {
        let (features, quantities): (Vec<_>, Vec<_>) =
            columns.into_iter().partition(|column| is_feature(&column.1));
        require!(
            !features.is_empty(),
            "{}: no column is a feature; name the inputs p_* and q_*, as in p_7",
            path.display()
        );
        let cells = (0..rows)
            .flat_map(|row| features.iter().chain(&quantities).map(move |column| (row, column.0)));
        let values = cells.map(|(row, column)| value(row, column)).collect::<Result<_>>()?;
        let [features, quantities] = [features, quantities]
            .map(|columns| columns.into_iter().map(|column| column.1).collect());
        Self::new(features, quantities, values)
            .map_err(|error| Error::in_file(path.display(), error))
    }

    fn of_archive(path: &Path, mut archive: Archive<'_>) -> Result<Self> {
        let metadata: Metadata = parse_stored(path, &archive.text("metadata")?.concat(), FORMAT)?;
        let (features, quantities) =
            (archive.text("feature_names")?, archive.text("quantity_names")?);
        let widths = [features.len(), quantities.len()];
        let parts =
            [archive.numbers("features", widths[0])?, archive.numbers("quantities", widths[1])?];
        let rows = (parts[0].len() + parts[1].len()) / (widths[0] + widths[1]).max(1);
        require!(
            [0, 1].iter().all(|&k| parts[k].len() == rows * widths[k]),
            "{}",
            archive.error("its arrays differ in length")
        );
        let values = (0..rows)
            .flat_map(|row| [0, 1].map(|k| &parts[k][row * widths[k]..][..widths[k]]))
            .flatten()
            .copied()
            .collect();
        let mut samples =
            Self::new(features, quantities, values).map_err(|error| archive.error(error))?;
        (samples.case, samples.block.failed) = (metadata.case, metadata.failed);
        Ok(samples)
    }

    /// Writes a `.csv` or `.npz` file. Every number reads back exactly.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let sink = Sink::create(path.as_ref(), self.features(), self.quantities())?;
        sink.write(sink.encode(&self.block))?;
        sink.finish(&self.block, self.case.clone())
    }

    /// The contents of their `.npz` file.
    pub fn to_npz(&self) -> Vec<u8> {
        let (names, mut out) = ([self.features(), self.quantities()], io::Cursor::new(Vec::new()));
        let parts = npz_parts(names, &self.block);
        let parts = parts.each_ref().map(Vec::as_slice);
        write_archive(&mut out, names, parts, &self.block, self.case.clone())
            .expect("writing to memory cannot fail");
        out.into_inner()
    }
}

/// Reads operating points: a table of `p_*` and `q_*` net injections in p.u.
pub(crate) fn read_points(path: &Path, control: &Control) -> Result<Samples> {
    let points = Samples::load(path, control)?;
    if !points.quantities().is_empty() {
        control.warn(format!(
            "{}: only p_* and q_* columns set an operating point; not used: {}",
            path.display(),
            some_of(points.quantities())
        ));
    }
    Ok(points)
}

/// Solves samples straight into a file, and summarises them.
pub(crate) fn stream_samples(
    sampling: &Sampling<'_>,
    path: &Path,
    control: &Control,
) -> Result<(Block, Vec<Summary>)> {
    let sink = Sink::create(path, &sampling.feature_names, &sampling.names)?;
    let (counts, summaries) =
        sampling
            .stream(control, Some(|block: &Block| sink.encode(block)), |bytes| sink.write(bytes))?;
    sink.finish(&counts, Some(sampling.case.clone()))?;
    Ok((counts, summaries))
}

struct Sink<'a> {
    path: &'a Path,
    names: [&'a [String]; 2],
    output: Output,
    /// For `.npz`, whose headers need the number of rows: the features and quantities so far.
    spools: Option<[File; 2]>,
}

impl<'a> Sink<'a> {
    fn create(path: &'a Path, features: &'a [String], quantities: &'a [String]) -> Result<Self> {
        let is_table = extension(path, &["csv", "npz"])? == "csv";
        let output = Output::create(path)?;
        let spool = || tempfile::tempfile_in(output.folder());
        let spools = match is_table {
            true => csv_rows(output.file(), [[features, quantities].concat()]).map(|()| None),
            false => spool().and_then(|first| Ok(Some([first, spool()?]))),
        };
        Ok(Self {
            path,
            names: [features, quantities],
            spools: spools.map_err(|error| write_failed(path, error))?,
            output,
        })
    }

    fn encode(&self, block: &Block) -> [Vec<u8>; 2] {
        if self.spools.is_some() {
            return npz_parts(self.names, block);
        }
        let (mut text, mut digits) =
            (Vec::with_capacity(21 * block.values.len()), ryu::Buffer::new());
        for row in block.values.chunks((self.names[0].len() + self.names[1].len()).max(1)) {
            for (column, &value) in row.iter().enumerate() {
                text.extend_from_slice(digits.format(value).as_bytes());
                text.push(if column + 1 == row.len() { b'\n' } else { b',' });
            }
        }
        [text, Vec::new()]
    }

    fn write(&self, parts: [Vec<u8>; 2]) -> Result<()> {
        let files =
            self.spools.as_ref().map_or([self.output.file(); 2], |spools| spools.each_ref());
        files
            .into_iter()
            .zip(parts)
            .try_for_each(|(mut file, bytes)| file.write_all(&bytes))
            .map_err(|error| write_failed(self.path, error))
    }

    fn finish(self, counts: &Block, case: Option<CaseId>) -> Result<()> {
        let pack = |spools: &[File; 2]| -> io::Result<()> {
            spools.iter().try_for_each(|mut spool| spool.rewind())?;
            let parts = spools.each_ref().map(|spool| io::BufReader::with_capacity(1 << 20, spool));
            let out = BufWriter::with_capacity(1 << 20, self.output.file());
            write_archive(out, self.names, parts, counts, case)
        };
        self.spools
            .as_ref()
            .map_or(Ok(()), pack)
            .map_err(|error| write_failed(self.path, error))?;
        self.output.finish()
    }
}

/// The bytes of a block's features, and of its quantities.
fn npz_parts(names: [&[String]; 2], block: &Block) -> [Vec<u8>; 2] {
    let split = names[0].len();
    let rows = || block.values.chunks((split + names[1].len()).max(1));
    [
        npz::bytes_of(rows().flat_map(|row| &row[..split])),
        npz::bytes_of(rows().flat_map(|row| &row[split..])),
    ]
}

fn write_archive(
    out: impl Write + Seek,
    names: [&[String]; 2],
    parts: [impl BufRead; 2],
    counts: &Block,
    case: Option<CaseId>,
) -> io::Result<()> {
    let mut archive = npz::Writer::new(out);
    let metadata = Metadata { case, failed: counts.failed.clone() };
    archive.text("metadata", &[serde_json::to_string(&Stored::new(FORMAT, &metadata))?])?;
    let arrays = [("feature_names", "features"), ("quantity_names", "quantities")];
    for (((names_array, array), names), mut part) in arrays.into_iter().zip(names).zip(parts) {
        archive.text(names_array, names)?;
        io::copy(&mut part, archive.numbers(array, &[counts.rows, names.len()])?)?;
    }
    archive.finish()
}
