//! Aligned text for the terminal.

use std::path::Path;

use crate::commitment::Schedule;
pub(super) use crate::report::header;
use crate::report::{CHEAPEST_OF_ALL, headline, money, or_dash, percent, units_to_show};

const ROWS_SHOWN: usize = 40;
const HOURS_SHOWN: usize = 96;

/// Columns of words go to the left, and columns of numbers to the right.
pub(super) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut rows = rows.into_iter();
    let shown: Vec<Vec<String>> = rows.by_ref().take(ROWS_SHOWN + 1).collect();
    let cells = |column: usize| shown.iter().filter_map(move |row| row.get(column));
    let is_word = |cell: &String| cell.starts_with(char::is_alphabetic);
    let layout = |column: usize| {
        (
            cells(column).map(|cell| cell.chars().count()).max().unwrap_or(0),
            column == 0 || cells(column).all(is_word),
        )
    };
    let layouts: Vec<(usize, bool)> = (0..shown.first().map_or(0, Vec::len)).map(layout).collect();
    let mut text = String::new();
    for row in &shown {
        let padded = row.iter().zip(&layouts).map(|(cell, &(width, left))| {
            if left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        });
        text += &format!("{}\n", padded.collect::<Vec<_>>().join("  ").trim_end());
    }
    match rows.count() {
        0 => text,
        more => format!("{text}... and {more} more rows; --json gives them all\n"),
    }
}

/// Names beside their values.
pub(super) fn facts(pairs: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let pairs: Vec<_> = pairs.into_iter().collect();
    let width = pairs.iter().map(|pair| pair.0.len()).max().unwrap_or(0);
    pairs.iter().map(|(name, value)| format!("{name:<width$}  {value}\n")).collect()
}

pub(super) fn wrote<'a>(paths: impl IntoIterator<Item = Option<&'a Path>>) -> String {
    paths.into_iter().flatten().map(|path| format!("\nWrote {}", path.display())).collect()
}

/// A row per unit and a column per hour, with the hours that shed marked, and why they do.
pub(super) fn on_off_chart(schedule: &Schedule) -> String {
    let (shown, hours) =
        (units_to_show(&[schedule]), &schedule.hours[..schedule.hours.len().min(HOURS_SHOWN)]);
    let width = if hours.len() <= 24 { 3 } else { 1 };
    let cell = |mark: &str| if width == 1 { mark.to_owned() } else { format!("{mark}{mark} ") };
    let step = if width == 1 { 6 } else { 1 };
    let numbers = (1..=hours.len()).step_by(step).map(|hour| format!("{hour:<0$}", width * step));
    let mut rows = vec![("hour".to_owned(), numbers.collect::<String>())];
    for &row in &shown {
        rows.push((
            schedule.unit_name(row),
            hours
                .iter()
                .map(|hour| cell(if hour.on[row] == 1 { "\u{2588}" } else { "\u{b7}" }))
                .collect(),
        ));
    }
    if !schedule.explanations.is_empty() {
        let is_explained =
            |hour: usize| schedule.explanations.iter().any(|explanation| explanation.hour == hour);
        rows.push((
            "short".into(),
            (1..=hours.len())
                .map(|hour| cell(if is_explained(hour) { "!" } else { " " }))
                .collect(),
        ));
    }
    let left = rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0);
    let mut lines: Vec<String> =
        rows.iter().map(|(name, marks)| format!("{name:<left$}  {}", marks.trim_end())).collect();
    lines.extend(schedule.hidden_units(&shown));
    lines.extend(
        (hours.len() < schedule.hours.len())
            .then(|| format!("Only the first {HOURS_SHOWN} hours are drawn.")),
    );
    lines.extend((!schedule.explanations.is_empty()).then(String::new));
    lines.extend(schedule.explanations.iter().take(ROWS_SHOWN).map(ToString::to_string));
    lines.join("\n") + "\n"
}

pub(super) fn schedule(schedule: &Schedule) -> String {
    let mut pairs = vec![
        ("method", schedule.label()),
        ("generation", money(schedule.generation_cost)),
        ("starts and stops", money(schedule.startup_cost + schedule.shutdown_cost)),
        ("shedding", format!("{} for {:.2} MWh", money(schedule.shed_cost), schedule.shed_mwh)),
    ];
    if schedule.milp_objective.or(schedule.lower_bound).is_some() {
        pairs.push(("before polish", or_dash(schedule.cost_before_polish, money)));
        pairs.push(("MILP's estimate", or_dash(schedule.milp_objective, money)));
        pairs.extend(schedule.cheapest_of_all.then(|| ("optimum", CHEAPEST_OF_ALL.into())));
        pairs.push((
            "lower bound",
            format!(
                "{} (gap {})",
                or_dash(schedule.lower_bound, money),
                or_dash(schedule.gap, percent)
            ),
        ));
    }
    pairs.extend(schedule.plan.map(|plan| ("plan", plan.to_string())));
    pairs.push((
        "verified",
        if schedule.faults.is_empty() { "no fault".into() } else { schedule.faults.join("; ") },
    ));
    let meaning = schedule.gap_in_words().map_or(String::new(), |sentence| sentence + "\n\n");
    format!("{}\n\n{}\n{meaning}{}", headline(schedule, 1), facts(pairs), on_off_chart(schedule))
}
