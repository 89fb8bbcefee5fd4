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
