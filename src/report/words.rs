//! Numbers as people read them.

fn grouped(digits: &str) -> String {
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `21,887.86`, without cents from a million on.
pub(crate) fn dollars(amount: f64) -> String {
    let text = format!("{:.*}", if amount.abs() < 1e6 { 2 } else { 0 }, amount.abs());
    let (whole, cents) = text.split_at(text.find('.').unwrap_or(text.len()));
    format!("{}{}{cents}", if amount <= -0.005 { "-" } else { "" }, grouped(whole))
}

/// `$21,887.86` or `-$3.10`.
pub(crate) fn money(amount: f64) -> String {
    format!("{}${}", if amount <= -0.005 { "-" } else { "" }, dollars(amount.abs()))
}

/// `12,346`, `123.5`, `12.35` or `1.023`, without zeros at the end.
pub(super) fn amount(value: f64) -> String {
    let decimals = [1e3, 1e2, 10.0].into_iter().filter(|&size| value.abs() < size).count();
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let sign = if value <= -5e-4 { "-" } else { "" };
    format!("{sign}{}{}", grouped(whole), fraction.trim_end_matches('0').trim_end_matches('.'))
}

pub(super) fn energy(mwh: f64) -> String {
    if mwh.abs() < 1e5 {
        format!("{} MWh", amount(mwh))
    } else {
        format!("{} GWh", amount(mwh / 1e3))
    }
}

/// `1,200`.
pub(crate) fn whole(count: usize) -> String {
    grouped(&count.to_string())
}

/// `1 hour` or `1,200 hours`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", whole(count), if count == 1 { "" } else { "s" })
}

/// Rising numbers as `1-4, 9`, cut short if there are many.
pub(super) fn ranges(numbers: impl IntoIterator<Item = usize>) -> String {
    let numbers: Vec<usize> = numbers.into_iter().collect();
    let run = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs: Vec<String> = numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect();
    runs[..runs.len().min(5)].join(", ") + if runs.len() > 5 { ", \u{2026}" } else { "" }
}

/// A percentage with one decimal.
pub(crate) fn share(share: f64) -> String {
    format!("{:.1}%", 100.0 * if share.abs() < 5e-4 { 0.0 } else { share })
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * if share.abs() < 5e-5 { 0.0 } else { share })
}

/// Three significant digits.
pub(crate) fn significant(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-4..1e6).contains(&size) => {
            format!("{value:.*}", (2.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.2e}"),
    }
}

pub(crate) fn or_dash(value: Option<f64>, format: impl Fn(f64) -> String) -> String {
    value.map_or("-".into(), format)
}

/// An axis label with as many decimals as the step between ticks needs.
pub(super) fn tick(value: f64, step: f64) -> String {
    match step {
        ..1e-5 if value != 0.0 => format!("{value:.1e}"),
        ..1.0 if value != 0.0 => format!("{value:.*}", (-step.log10() - 1e-9).ceil() as usize),
        _ => format!(
            "{}{}",
            if value < 0.0 { "-" } else { "" },
            grouped(&format!("{:.0}", value.abs()))
        ),
    }
}

/// At most `length` characters, with an ellipsis if it was cut.
pub(super) fn shortened(name: &str, length: usize) -> String {
    match name.chars().count() > length {
        true => name.chars().take(length - 1).chain(['\u{2026}']).collect(),
        false => name.to_owned(),
    }
}
