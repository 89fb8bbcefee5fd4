//! The quick way through a table that is nothing but names and numbers, as programs write it.
//!
//! Anything else gives `None`, and is left to the table reader with its messages.

use std::io::BufRead;

/// A longer first line is no header.
const LONGEST_HEADER_BYTES: u64 = 1 << 26;

/// The names of the first line, if they are plain words between commas.
pub(super) fn header(source: &mut impl BufRead) -> Option<Vec<String>> {
    let mut line = String::new();
    std::io::Read::take(source, LONGEST_HEADER_BYTES).read_line(&mut line).ok()?;
    let line = line.trim_start_matches('\u{feff}').strip_suffix('\n')?.trim_end_matches('\r');
    let is_plain = line.bytes().all(|byte| byte.is_ascii_alphanumeric() || b",_".contains(&byte));
    is_plain.then(|| line.split(',').map(str::to_owned).collect())
}

/// The chosen columns of each remaining line, row by row. Every line must hold `width` finite
/// numbers. `bytes` is about the size of the source.
pub(super) fn rows(
    mut source: impl BufRead,
    bytes: usize,
    width: usize,
    chosen: &[usize],
) -> Option<Vec<f64>> {
    let (mut line, mut row, mut values) = (Vec::new(), vec![0.0; width], Vec::new());
    while source.read_until(b'\n', &mut line).ok()? > 0 {
        let mut rest = line.trim_ascii_end();
        for (column, cell) in row.iter_mut().enumerate() {
            if column > 0 {
                rest = rest.strip_prefix(b",")?;
            }
            let (value, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
            (*cell, rest) = (Some(value).filter(|value| value.is_finite())?, &rest[length..]);
        }
        if !rest.is_empty() {
            return None;
        }
        if values.is_empty() {
            // A guess, so a refusal does no harm.
            _ = values.try_reserve(bytes / line.len() * chosen.len() / 8 * 9);
        }
        values.extend(chosen.iter().map(|&column| row[column]));
        line.clear();
    }
    Some(values).filter(|values| !values.is_empty())
}
