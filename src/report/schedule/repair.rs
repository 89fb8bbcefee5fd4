//! What moved from a given dispatch, and why.

use maud::html;

use super::View;
use crate::commitment::Repair;
use crate::report::page::{Section, folded, header, table};
use crate::report::words::{amount, counted, energy, ranges};

const ROWS_SHOWN: usize = 10;

impl Repair {
    /// The answer in one sentence.
    pub(crate) fn summary(&self) -> String {
        if self.moved.is_empty() {
            return "Nothing had to move from the given dispatch.".into();
        }
        format!(
            "It moves {} from the given dispatch, with {} binding; the network loses {}.",
            energy(self.changed_mwh),
            counted(self.limits.len(), "limit"),
            energy(self.loss_mwh)
        )
    }
}

/// `None` unless the schedule was to stay near a dispatch.
pub(super) fn section(view: &View<'_>) -> Option<Section> {
    let repair = view.schedule.near.as_ref()?;
    let mut moves = vec![header(["what moved", "up (MWh)", "down (MWh)"])];
    moves.extend(
        repair
            .moved
            .iter()
            .map(|moved| vec![moved.name.clone(), amount(moved.up_mwh), amount(moved.down_mwh)]),
    );
    let mut causes = vec![header([
        "because of",
        &format!("{}s", view.timeline.noun()),
        "spared by easing it (MWh)",
    ])];
    causes.extend(repair.limits.iter().map(|cause| {
        vec![cause.limit.clone(), ranges(cause.hours.iter().copied()), amount(cause.saving_mwh)]
    }));
    let lists = [("All that moved", moves), ("All the limits", causes)];
    let body = html! { @for (title, rows) in lists.iter().filter(|(_, rows)| rows.len() > 1) {
        (table(&rows[..rows.len().min(ROWS_SHOWN + 1)]))
        @if rows.len() > ROWS_SHOWN + 1 { (folded(title, rows)) }
    } };
    Some(Section { id: "repair", title: "What had to change", answer: repair.summary(), body })
}
