//! Numbers with a decimal point or comma, and with or without thousands separators.

/// Which decimal marks a table's unambiguous numbers use.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks {
    point: bool,
    comma: bool,
    /// Programs set to decimal commas write these, so there 1.234 may mean thousands.
    semicolons: bool,
}

/// How a cell reads with a decimal point, and with a decimal comma.
fn readings(cell: &str) -> [Option<f64>; 2] {
    [with_mark(cell, '.'), with_mark(cell, ',')]
}

fn with_mark(cell: &str, mark: char) -> Option<f64> {
    let plain = |text: &str| text.parse::<f64>().ok().filter(|value| value.is_finite());
    if let Some(value) = plain(cell).filter(|_| mark == '.') {
        return Some(value);
    }
    let cell = cell.replace('\u{2212}', "-");
    let (sign, size) = cell
        .strip_prefix('-')
        .map_or((1.0, cell.strip_prefix('+').unwrap_or(&cell)), |size| (-1.0, size));
    let size = size.trim_start_matches('$').trim_start();
    let (whole, fraction) =
        size.split_once(mark).map_or((size, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> =
        whole.split([',', '.', ' ', '\'', '\u{2019}', '\u{a0}', '\u{202f}', '\u{2009}']).collect();
    let is_digits = |group: &&str| group.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups.iter().all(is_digits)
        && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !is_grouped) || size.starts_with(['-', '+']) {
        return None;
    }
    plain(&(groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"))))
        .map(|size| sign * size)
}

impl Marks {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Self {
        let mut marks = Self { semicolons: delimiter == b';', ..Self::default() };
        for cell in cells {
            if cell.contains(',') || (!marks.point && cell.contains('.')) {
                let [by_point, by_comma] = readings(cell.trim()).map(|reading| reading.is_some());
                marks.point |= by_point && !by_comma;
                marks.comma |= by_comma && !by_point;
            }
        }
        marks
    }

    pub fn parse(self, cell: &str) -> Result<f64, String> {
        let points_hold = !self.comma && (self.point || !(self.semicolons || cell.contains(',')));
        if points_hold && let Some(value) = with_mark(cell, '.') {
            return Ok(value);
        }
        match readings(cell) {
            [Some(by_point), Some(by_comma)]
                if by_point != by_comma && self.point == self.comma =>
            {
                Err(format!(
                    "is ambiguous: {by_point} with a decimal point, or {by_comma} with a decimal comma; \
                 write it without a thousands separator, or with another number of decimals"
                ))
            }
            [_, Some(value)] | [Some(value), None] => Ok(value),
            [None, None] => Err("is not a number; give one, without a unit".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Marks;

    #[test]
    fn the_rest_of_the_table_settles_a_doubtful_number() {
        let first = |cells: &[&str], delimiter| {
            Marks::of(cells.iter().copied(), delimiter).parse(cells[0]).ok()
        };
        assert_eq!(first(&["1,234", "5,5"], b';'), Some(1.234));
        assert_eq!(first(&["1,234", "5.5"], b','), Some(1234.0));
        assert_eq!(first(&["1.234", "5,5"], b';'), Some(1234.0));
        assert_eq!(first(&["1.234"], b','), Some(1.234));
        assert_eq!(first(&["0,234"], b';'), Some(0.234));
        assert_eq!(first(&["\u{2212}1 234,5e1"], b';'), Some(-12345.0));
        for unclear in [
            &["1,234"][..],
            &["1.234"],
            &["1,234", "5,5", "5.5"],
            &["1,2,3"],
            &["NaN"],
            &["--1"],
            &["5 MW"],
        ] {
            assert_eq!(first(unclear, b';'), None, "{unclear:?}");
        }
    }
}
