//! MATLAB's MAT-file level 5 (`save -v6` and `-v7`): numbers, text, cells and structures.

use std::io::{self, Read, Write};

use super::matlab::{Fields, Matrix, Value};
use crate::limits;

const HEADER_BYTES: usize = 128;
// Types of data elements.
const INT8: u32 = 1;
const UINT16: u32 = 4;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const ARRAY: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;
// Classes of arrays.
const CELL_CLASS: u32 = 1;
const STRUCT_CLASS: u32 = 2;
const CHAR_CLASS: u32 = 4;
const DOUBLE_CLASS: u32 = 6;
const COMPLEX_FLAG: u32 = 0x800;

type Parsed<T> = Result<T, &'static str>;
const DAMAGED: &str = "is damaged or cut short; save it again";

/// The variables in the file. A structure's fields are named `mpc.bus`. What is not numbers,
/// text or cells of those becomes empty text.
pub(crate) fn read(bytes: &[u8]) -> Parsed<Fields> {
    match bytes.get(HEADER_BYTES - 4..HEADER_BYTES) {
        Some(b"\x00\x01IM") => {}
        _ => {
            return Err(
                "is not a little-endian MAT-file of level 5; save it in MATLAB or Octave with -v7",
            );
        }
    }
    let (mut rest, mut variables, mut room) =
        (&bytes[HEADER_BYTES..], Fields::new(), limits::FILE_BYTES / 8);
    while !rest.is_empty() {
        let (kind, data) = element(&mut rest)?;
        let mut unpacked = Vec::new();
        let data = if kind == COMPRESSED {
            flate2::read::ZlibDecoder::new(data)
                .take(room + 1)
                .read_to_end(&mut unpacked)
                .map_err(|_| DAMAGED)?;
            room = room
                .checked_sub(unpacked.len() as u64)
                .ok_or("unpacks to more than the limit of 256 MiB; save only the case")?;
            element(&mut &unpacked[..])?.1
        } else {
            data
        };
        if let Some((name, value)) = array(data, "", 0, &mut variables)? {
            variables.insert(name, value);
        }
    }
    Ok(variables)
}

/// Takes one data element, and its padding, off the front.
fn element<'a>(bytes: &mut &'a [u8]) -> Parsed<(u32, &'a [u8])> {
    let (tag, rest) = bytes.split_first_chunk::<8>().ok_or(DAMAGED)?;
    let [kind, length] =
        [0, 4].map(|at| u32::from_le_bytes([tag[at], tag[at + 1], tag[at + 2], tag[at + 3]]));
    // Up to four bytes share the tag.
    if kind >> 16 != 0 {
        *bytes = rest;
        return Ok((kind & 0xffff, tag[4..].get(..(kind >> 16) as usize).ok_or(DAMAGED)?));
    }
    let data = rest.get(..length as usize).ok_or(DAMAGED)?;
    let padded = if kind == COMPRESSED { data.len() } else { data.len().next_multiple_of(8) };
    *bytes = rest.get(padded..).unwrap_or_default();
    Ok((kind, data))
}

fn numbers(bytes: &mut &[u8]) -> Parsed<Vec<f64>> {
    let (kind, data) = element(bytes)?;
    macro_rules! widen {
        ($type:ty) => {
            data.as_chunks().0.iter().map(|&chunk| <$type>::from_le_bytes(chunk) as f64).collect()
        };
    }
    Ok(match kind {
        INT8 => widen!(i8),
        2 => widen!(u8),
        3 => widen!(i16),
        UINT16 | 17 => widen!(u16),
        INT32 => widen!(i32),
        UINT32 | 18 => widen!(u32),
        7 => widen!(f32),
        DOUBLE => widen!(f64),
        12 => widen!(i64),
        13 => widen!(u64),
        UTF8 => String::from_utf8_lossy(data).chars().map(|c| u32::from(c).into()).collect(),
        _ => return Err(DAMAGED),
    })
}

/// An array's name and value. A structure has no value: its fields go into `variables`.
fn array(
    mut bytes: &[u8],
    field: &str,
    depth: usize,
    variables: &mut Fields,
) -> Parsed<Option<(String, Value)>> {
    let (bytes, unusable) = (&mut bytes, Value::Text(String::new()));
    if depth > limits::NESTING {
        return Err("is nested past the limit; save only the case");
    } else if bytes.is_empty() {
        return Ok(Some((field.to_owned(), Value::Matrix(Matrix::default()))));
    }
    let flags = *numbers(bytes)?.first().ok_or(DAMAGED)? as u32;
    // Objects are laid out differently from here on.
    if flags & 0xff > 15 {
        return Ok(Some((field.to_owned(), unusable)));
    }
    let shape = numbers(bytes)?;
    let name = format!("{field}{}", String::from_utf8_lossy(element(bytes)?.1));
    let &[rows, columns] = &shape[..] else { return Ok(Some((name, unusable))) };
    if rows.min(columns) < 0.0 || name.len() > 1_000 {
        return Err(DAMAGED);
    }
    let (rows, columns) =
        if rows * columns == 0.0 { (0, 0) } else { (rows as usize, columns as usize) };
    let count = rows.checked_mul(columns).ok_or(DAMAGED)?;
    let value = match flags & 0xff {
        STRUCT_CLASS if count == 1 => {
            let width = numbers(bytes)?
                .first()
                .map(|&width| width as usize)
                .filter(|&width| width > 0)
                .ok_or(DAMAGED)?;
            for padded in element(bytes)?.1.chunks(width) {
                let field =
                    format!("{name}.{}", String::from_utf8_lossy(padded).trim_end_matches('\0'));
                let found = array(element(bytes)?.1, &field, depth + 1, variables)?;
                variables.extend(found);
            }
            return Ok(None);
        }
        CELL_CLASS => {
            let mut cells = Vec::new();
            for _ in 0..count {
                let cell = array(element(bytes)?.1, "", depth + 1, &mut Fields::new())?;
                cells.push(cell.map_or(unusable.clone(), |cell| cell.1));
            }
            Value::Cells(
                (0..rows)
                    .map(|row| cells.iter().skip(row).step_by(rows).cloned().collect())
                    .collect(),
            )
        }
        class @ (CHAR_CLASS | DOUBLE_CLASS..) if flags & COMPLEX_FLAG == 0 => {
            let by_column =
                Some(numbers(bytes)?).filter(|values| values.len() == count).ok_or(DAMAGED)?;
            let matrix = Matrix::new(columns, rows, by_column).transposed();
            let text = |codes: &[f64]| {
                Value::Text(
                    codes.iter().map(|&code| char::from_u32(code as u32).unwrap_or('?')).collect(),
                )
            };
            match class {
                CHAR_CLASS if rows <= 1 => text(&matrix.values),
                CHAR_CLASS => {
                    Value::Cells(matrix.values.chunks(columns).map(|row| vec![text(row)]).collect())
                }
                _ => Value::Matrix(matrix),
            }
        }
        _ => unusable,
    };
    Ok(Some((name, value)))
}

/// Writes variables uncompressed, all numbers as doubles.
pub(crate) fn write(out: &mut dyn Write, variables: &[(&str, Value)]) -> io::Result<()> {
    write!(out, "{:<116}\0\0\0\0\0\0\0\0\x00\x01IM", "MATLAB 5.0 MAT-file, written by cbla")?;
    variables.iter().try_for_each(|(name, value)| out.write_all(&encode(name, value)?))
}

fn tagged(kind: u32, data: impl IntoIterator<Item = u8>) -> io::Result<Vec<u8>> {
    let mut bytes: Vec<u8> = [0; 8].into_iter().chain(data).collect();
    let length = i32::try_from(bytes.len() - 8)
        .map_err(|_| io::Error::other("a MAT-file variable holds at most 2 GiB"))?;
    bytes[..8].copy_from_slice([kind.to_le_bytes(), length.to_le_bytes()].as_flattened());
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    Ok(bytes)
}

fn encode(name: &str, value: &Value) -> io::Result<Vec<u8>> {
    let doubles =
        |values: &[f64]| tagged(DOUBLE, values.iter().flat_map(|value| value.to_le_bytes()));
    let (class, shape, body) = match value {
        Value::Number(number) => (DOUBLE_CLASS, [1, 1], doubles(&[*number])?),
        Value::Matrix(matrix) => {
            (DOUBLE_CLASS, [matrix.rows, matrix.columns], doubles(&matrix.transposed().values)?)
        }
        Value::Text(text) => (
            CHAR_CLASS,
            [1, text.encode_utf16().count()],
            tagged(UINT16, text.encode_utf16().flat_map(u16::to_le_bytes))?,
        ),
        Value::Cells(rows) => {
            let columns = rows.first().map_or(0, Vec::len);
            let cells = (0..columns)
                .flat_map(|column| rows.iter().map(move |row| encode("", &row[column])));
            (CELL_CLASS, [rows.len(), columns], cells.collect::<io::Result<Vec<_>>>()?.concat())
        }
    };
    let flags = tagged(UINT32, [class, 0].into_iter().flat_map(u32::to_le_bytes))?;
    let shape = tagged(INT32, shape.into_iter().flat_map(|size| (size as i32).to_le_bytes()))?;
    tagged(ARRAY, [flags, shape, tagged(INT8, name.bytes())?, body].into_iter().flatten())
}
