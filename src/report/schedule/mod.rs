//! The report on one schedule, or on several methods' schedules for one instance. Each file
//! answers one of an operator's questions, and leaves out what the schedule does not have.

mod costs;
mod flows;
mod groups;
mod links;
mod network;
mod prices;
mod repair;
mod reserve;
mod supply;
mod surplus;
mod view;

use maud::{Markup, html};

use self::surplus::Curtailment;
pub(super) use self::view::View;
use super::page::{page_with_script, sections, table, tiles};
use super::stress;
use super::words::{amount, counted, dollars, energy, money, or_dash, percent, share, whole};
use crate::commitment::{Instance, Schedule, Status, Stress, verify};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::Case;

pub(crate) const CHEAPEST_OF_ALL: &str =
    "the cheapest of all commitments, each dispatched to a local AC optimum";

/// Among schedules that cost the same to a cent, the one that was cheapest before polish.
pub(crate) fn cheapest(schedules: &[Schedule]) -> Option<&Schedule> {
    let cents = |cost: Option<f64>| cost.map_or(i64::MAX, |cost| (100.0 * cost).round() as i64);
    schedules.iter().rev().min_by_key(|own| {
        (own.faults.len(), cents(Some(own.total_cost)), cents(own.cost_before_polish))
    })
}

/// The answer in one sentence.
pub(crate) fn headline(best: &Schedule, among: usize) -> String {
    let which = if among > 1 {
        format!("The best schedule ({})", best.label())
    } else {
        "The schedule".into()
    };
    let shed = match best.shed_mwh {
        ..0.005 => "sheds no load".into(),
        mwh => format!("sheds {mwh:.2} MWh"),
    };
    let caveat = match best.status {
        _ if !best.faults.is_empty() => ", but is short of reserve",
        Status::TimeLimit => ", and is the best found within the time limit",
        Status::Interrupted => ", and is the best found before the interruption",
        Status::Complete if best.cheapest_of_all => ", and no commitment costs less",
        Status::Complete => "",
    };
    let insecurity =
        best.insecurity().map_or(String::new(), |cause| format!(" It is not secure: {cause}."));
    format!(
        "{which} costs {} under the AC equations and {shed}{caveat}.{insecurity}",
        money(best.total_cost)
    )
}

/// A header, and a row for each schedule.
pub(crate) fn comparison_rows(schedules: &[Schedule]) -> Vec<Vec<String>> {
    let header = [
        "method",
        "before polish ($)",
        "shed (MWh)",
        "final cost ($)",
        "shed (MWh)",
        "lower bound ($)",
        "gap",
    ];
    let energy = |mwh: f64| format!("{mwh:.2}");
    let row = |own: &Schedule| {
        let before =
            [or_dash(own.cost_before_polish, dollars), or_dash(own.shed_mwh_before_polish, energy)];
        let after = [
            dollars(own.total_cost),
            energy(own.shed_mwh),
            or_dash(own.lower_bound, dollars),
            or_dash(own.gap, percent),
        ];
        [own.label()].into_iter().chain(before).chain(after).collect()
    };
    [header.map(String::from).to_vec()].into_iter().chain(schedules.iter().map(row)).collect()
}

/// A self-contained HTML page on schedules of one instance. It details the cheapest.
pub fn schedule_report(instance: &Instance, schedules: &[Schedule]) -> Result<String> {
    let best =
        cheapest(schedules).ok_or_else(|| Error::Input("a report needs a schedule".into()))?;
    let mut page = Page::verified(instance, best, schedules)?;
    if schedules.len() > 1 {
        page.opening = html! {
            (page.opening)
            @if best.cheapest_of_all { p { "It is " (CHEAPEST_OF_ALL) "." } }
            (table(&comparison_rows(schedules)))
        };
    }
    Ok(page.write())
}

/// The same page on one schedule, led by its `outages`, `errors` and `redispatch`.
pub fn stress_report(instance: &Instance, schedule: &Schedule) -> Result<String> {
    let page = Page::verified(instance, schedule, std::slice::from_ref(schedule))?;
    let answer = stress::headline(schedule).unwrap_or(page.answer);
    Ok(Page { answer, leads_with_stress: true, ..page }.write())
}

impl Stress {
    /// [`stress_report`] on the schedule and the instance that were tried.
    pub fn report(&self, schedule: Schedule, instance: &Instance) -> Result<String> {
        let instance = instance.fitted_to(&schedule, &Control::default())?;
        stress_report(&instance, &self.added_to(schedule))
    }
}

impl Schedule {
    /// A self-contained HTML page with all that the schedule and its case alone can show.
    /// [`schedule_report`] also verifies it, and shows curtailment and the reserve required.
    pub fn report(&self, case: &Case) -> Result<String> {
        let view = View::new(case, None, self)?;
        view.require_balance()?;
        let opening = html! { p.remark {
            "This page was made without the load and the units' rules. So the schedule is not verified here, "
            "curtailment and the reserve required are not shown, and units' costs are the case's."
        } };
        let (all, answer) = (std::slice::from_ref(self), headline(self, 1));
        Ok(Page { view, all, faults: None, answer, opening, leads_with_stress: false }.write())
    }
}

pub(super) struct Page<'a> {
    view: View<'a>,
    all: &'a [Schedule],
    /// `None` if the schedules were not verified.
    faults: Option<Vec<String>>,
    pub answer: String,
    /// What stands before the key figures.
    pub opening: Markup,
    leads_with_stress: bool,
}

impl<'a> Page<'a> {
    /// It details one of `all`.
    pub fn verified(
        instance: &'a Instance,
        one: &'a Schedule,
        all: &'a [Schedule],
    ) -> Result<Self> {
        let mut faults = Vec::new();
        for schedule in all {
            let label = if all.len() > 1 { schedule.label() + ": " } else { String::new() };
            faults.extend(
                verify(schedule, instance)?.faults.iter().map(|own| format!("{label}{own}")),
            );
        }
        let opening = html! {
            @if !faults.is_empty() {
                p { b { "A check against this case and load finds " (counted(faults.len(), "fault")) "." } " See the last section." }
            }
        };
        Ok(Self {
            view: View::new(instance.case(), Some(instance), one)?,
            all,
            faults: Some(faults),
            answer: headline(one, all.len()),
            opening,
            leads_with_stress: false,
        })
    }

    pub fn write(&self) -> String {
        let view = &self.view;
        let (case, timeline) = (view.case, view.timeline);
        let parts = [
            repair::section(view),
            Some(supply::section(view)),
            surplus::section(view),
            prices::section(view),
            reserve::section(view),
            Some(flows::section(view)),
            links::section(view),
        ];
        let mut parts: Vec<_> = parts.into_iter().flatten().collect();
        let place = if self.leads_with_stress { 0 } else { parts.len() };
        parts.splice(place..place, stress::sections(view.schedule, timeline));
        parts.push(costs::section(view, self.all, self.faults.as_deref()));
        let mut subject = format!(
            "Unit commitment of {}: {} buses, {}, {}",
            case.name,
            whole(case.buses.len()),
            counted(case.generators.len(), "unit"),
            timeline.count(timeline.periods)
        );
        if timeline.period_h != 1.0 {
            subject += &format!(" of {} minutes", amount(60.0 * timeline.period_h));
        }
        subject.extend(view.schedule.times.first().map(|time| format!(", from {time}")));
        let assumed = view.schedule.assumed.unwrap_or_default();
        let assumed: Vec<String> = (assumed
            .power_factor
            .map(|factor| format!("a power factor of {factor} at each rating"))
            .into_iter())
        .chain(
            assumed
                .voltage_range_pu
                .map(|(low, high)| format!("voltages from {low} to {high} p.u.")),
        )
        .collect();
        let remark = html! { @if !assumed.is_empty() {
            p.remark { "Assumed where the network gives no limits: " (assumed.join(", and ")) }
        } };
        let body = html! { (self.opening) (remark) (tiles(key_figures(view))) (sections(&parts)) };
        page_with_script(&subject, &self.answer, &body, network::SCRIPT)
    }
}

fn key_figures(view: &View<'_>) -> Vec<(&'static str, String)> {
    let peak_mw = (0..view.timeline.periods).map(|period| view.load_mw(period)).fold(0.0, f64::max);
    let curtailed = Curtailment::of(view).map(|own| own.totals_mwh());
    let figures = [
        ("Peak load", (peak_mw > 0.0).then(|| format!("{} MW", amount(peak_mw)))),
        ("Load shed", Some(energy(view.schedule.shed_mwh))),
        ("Mean price", prices::mean_price(view).map(|price| money(price) + "/MWh")),
        ("Curtailed", curtailed.map(|(all_mwh, lost_mwh)| share(lost_mwh / all_mwh))),
        ("Least reserve", reserve::held(view).map(|own| amount(own.extremes()[0].1) + " MW")),
    ];
    let figures = figures.into_iter().chain(stress::key_figures(view.schedule));
    figures.filter_map(|(name, value)| Some((name, value?))).collect()
}
