//! NumPy's `.npz`: a zip archive of arrays of numbers or text.

use std::collections::HashMap;
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;

use super::text;
use crate::error::{Error, Result};
use crate::limits;

const MAGIC: &[u8] = b"\x93NUMPY";

pub(crate) enum Array {
    /// Row by row. A vector is one column.
    Numbers {
        columns: usize,
        values: Vec<f64>,
    },
    Text(Vec<String>),
}

/// The arrays of an archive, with their names in order.
pub(crate) struct Archive<'a> {
    path: &'a Path,
    pub names: Vec<String>,
    arrays: HashMap<String, Array>,
}

impl<'a> Archive<'a> {
    /// `None` if the bytes are no `.npz` archive.
    pub fn parse(path: &'a Path, bytes: &[u8]) -> Result<Option<Self>> {
        if !bytes.starts_with(text::ZIP_MAGIC) {
            return Ok(None);
        }
        let mut zip = text::open_zip(path, bytes)?;
        let (mut archive, mut room) =
            (Self { path, names: Vec::new(), arrays: HashMap::new() }, limits::FILE_BYTES);
        for index in 0..zip.len() {
            let (mut entry, mut bytes) =
                (zip.by_index(index).map_err(|error| archive.error(error))?, Vec::new());
            let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let Some(name) = name.strip_suffix(".npy") else { return Ok(None) };
            entry
                .by_ref()
                .take(room + 1)
                .read_to_end(&mut bytes)
                .map_err(|error| archive.error(error))?;
            room = room.checked_sub(bytes.len() as u64).ok_or_else(|| text::too_large(path))?;
            let array = parse_array(&bytes).ok_or_else(|| {
                archive.error(format!("'{name}' is no vector or matrix of numbers or text"))
            })?;
            archive.names.push(name.to_owned());
            archive.arrays.insert(name.to_owned(), array);
        }
        Ok(Some(archive))
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::in_file(self.path.display(), format!("{cause}; save it again"))
    }

    pub fn text(&mut self, name: &str) -> Result<Vec<String>> {
        match self.arrays.remove(name) {
            Some(Array::Text(texts)) => Ok(texts),
            _ => Err(self.error(format!("has no text array '{name}'"))),
        }
    }

    /// The values of an array with this many columns, row by row.
    pub fn numbers(&mut self, name: &str, wanted_columns: usize) -> Result<Vec<f64>> {
        match self.arrays.remove(name) {
            Some(Array::Numbers { columns, values }) if columns == wanted_columns => Ok(values),
            _ => Err(self
                .error(format!("has no array '{name}' of numbers with {wanted_columns} columns"))),
        }
    }
}

fn parse_array(bytes: &[u8]) -> Option<Array> {
    let (&[major, _], rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (length, rest) = rest.split_at_checked(if major == 1 { 2 } else { 4 })?;
    let (header, data) = rest
        .split_at_checked(length.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))?;
    let header = std::str::from_utf8(header).ok()?;
    let between = |start: &str, end: char| Some(header.split_once(start)?.1.split_once(end)?.0);
    let sizes =
        between("'shape': (", ')')?.split(',').map(str::trim).filter(|size| !size.is_empty());
    let (rows, columns) =
        match sizes.map(|size| size.parse().ok()).collect::<Option<Vec<usize>>>()?[..] {
            [] => (1, 1),
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            _ => return None,
        };
    let (count, kind) = (rows.checked_mul(columns)?, between("'descr': '", '\'')?);
    let values: Vec<f64> = match kind {
        "<f8" => data.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect(),
        "<f4" => data.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect(),
        "<i8" => data.as_chunks().0.iter().map(|&bytes| i64::from_le_bytes(bytes) as f64).collect(),
        "<i4" => data.as_chunks().0.iter().map(|&bytes| i32::from_le_bytes(bytes).into()).collect(),
        _ => {
            let width =
                kind.strip_prefix("<U")?.parse::<usize>().ok().filter(|&width| width > 0)?;
            let text = |codes: &[[u8; 4]]| {
                codes
                    .iter()
                    .map(|&code| u32::from_le_bytes(code))
                    .take_while(|&code| code != 0)
                    .map(char::from_u32)
                    .collect()
            };
            let texts: Vec<String> =
                data.as_chunks().0.chunks(width).map(text).collect::<Option<_>>()?;
            return (texts.len() == count).then_some(Array::Text(texts));
        }
    };
    let by_column = header.contains("'fortran_order': True");
    let transposed = || (0..count).map(|at| values[at % columns * rows + at / columns]).collect();
    (values.len() == count)
        .then(|| if by_column { transposed() } else { values.clone() })
        .map(|values| Array::Numbers { columns, values })
}

/// One type for all files, since the archive's code is slow to compile.
trait Sink: Write + Seek {}

impl<W: Write + Seek> Sink for W {}

pub(crate) struct Writer<'a>(zip::ZipWriter<Box<dyn Sink + 'a>>);

impl<'a> Writer<'a> {
    pub fn new(out: impl Write + Seek + 'a) -> Self {
        Self(zip::ZipWriter::new(Box::new(out)))
    }

    fn start(&mut self, name: &str, kind: &str, shape: &[usize]) -> io::Result<&mut dyn Write> {
        let options = SimpleFileOptions::DEFAULT
            .compression_method(zip::CompressionMethod::Stored)
            .large_file(true);
        self.0.start_file(format!("{name}.npy"), options)?;
        let shape: String = shape.iter().map(|size| format!("{size},")).collect();
        // Padded so that the data starts at byte 128.
        let header = format!(
            "{:<117}\n",
            format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape}), }}")
        );
        self.0.write_all(&[MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes()].concat())?;
        Ok(&mut self.0)
    }

    /// Starts an array of doubles; write their little-endian bytes, row by row, to the result.
    pub fn numbers(&mut self, name: &str, shape: &[usize]) -> io::Result<&mut dyn Write> {
        self.start(name, "<f8", shape)
    }

    pub fn text(&mut self, name: &str, texts: &[String]) -> io::Result<()> {
        let width = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0).max(1);
        let padded = texts
            .iter()
            .flat_map(|text| text.chars().map(u32::from).chain(std::iter::repeat(0)).take(width));
        self.start(name, &format!("<U{width}"), &[texts.len()])?
            .write_all(&padded.flat_map(u32::to_le_bytes).collect::<Vec<u8>>())
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.finish()?.flush()
    }
}

pub(crate) fn bytes_of<'a>(values: impl IntoIterator<Item = &'a f64>) -> Vec<u8> {
    values.into_iter().map(|value| value.to_le_bytes()).collect::<Vec<_>>().into_flattened()
}
