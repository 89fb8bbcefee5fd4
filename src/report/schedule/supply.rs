//! What runs.

use maud::html;

use super::View;
use crate::commitment::ScheduleHour;
use crate::report::page::{Figure, Section, figures, folded, header, table};
use crate::report::plot::{INK, VERMILION};
use crate::report::timeline::{Series, TimeChart};
use crate::report::words::{amount, counted, dollars, energy, or_dash, share};
use crate::report::{on_off_chart, units_to_show};

const STORES: &str = "#7b52ab";
const GROUPS_NAMED: usize = 3;

pub(super) fn section(view: &View<'_>) -> Section {
    let (schedule, groups) = (view.schedule, &view.groups);
    let total_mwh: f64 = groups.energies_mwh.iter().map(|mwh| mwh.max(0.0)).sum();
    let share_of = |rows: &[usize]| share(groups.energy_mwh(rows) / total_mwh.max(1e-9));
    let mut largest: Vec<_> = groups.all.iter().collect();
    largest.sort_by(|a, b| groups.energy_mwh(&b.rows).total_cmp(&groups.energy_mwh(&a.rows)));
    let shares: Vec<String> = (largest.iter().take(GROUPS_NAMED))
        .map(|group| format!("{} ({})", group.name, share_of(&group.rows)))
        .collect();
    let [fewest, most] =
        view.series("", INK, |hour| hour.on.iter().map(|&on| f64::from(on)).sum()).extremes();
    let running = match fewest.1 == most.1 {
        true => format!("{} on throughout", counted(most.1 as usize, "unit")),
        false => format!("{} to {} units on at a time", fewest.1, most.1),
    };
    let mut answer = format!("The units generate {}, with {running}.", energy(total_mwh));
    if shares.len() > 1 {
        answer += &format!(" The largest shares by {}: {}.", groups.noun, shares.join(", "));
    }

    let mut by_group =
        vec![header([groups.noun, "units", "energy (MWh)", "share", "cost ($/MWh)"])];
    by_group.extend(largest.iter().map(|group| {
        vec![
            group.name.clone(),
            group.rows.len().to_string(),
            amount(groups.energy_mwh(&group.rows)),
            share_of(&group.rows),
            or_dash(groups.cost_per_mwh(&group.rows), dollars),
        ]
    }));
    let (mut charts, shown) = (vec![dispatch(view)], units_to_show(&[schedule]));
    charts.extend((!shown.is_empty()).then(|| {
        let remark = schedule.hidden_units(&shown).unwrap_or("Every unit of the case.".into());
        Figure { remark, ..on_off_chart(schedule, "Units on and off", &shown) }
    }));
    let body = html! {
        (figures(&charts))
        @if groups.noun != "unit" { (table(&by_group)) }
        (folded("Every unit that runs", &units(view)))
    };
    Section { id: "supply", title: "What runs", answer, body }
}

fn dispatch(view: &View<'_>) -> Figure {
    let output = |rows: &[usize], hour: &ScheduleHour| rows.iter().map(|&row| hour.p_mw[row]).sum();
    let mut layers: Vec<Series> = (view.groups.all.iter())
        .map(|group| view.series(&group.name, group.colour, |hour| output(&group.rows, hour)))
        .collect();
    layers.push(view.series("stores", STORES, |hour| hour.storage_mw.iter().sum()));
    layers.push(view.series("load shed", VERMILION, |hour| hour.shed_mw.iter().sum()));
    let mut lines = vec![view.timeline.series("load", INK, |period| view.load_mw(period))];
    lines.retain(|load| !load.is_zero());
    let remark = match layers.iter().any(|layer| layer.extremes()[0].1 < -1e-3) {
        true => "What stands above the load is lost, or drawn by what is below zero.",
        false => "What stands above the load is lost in the network.",
    };
    let chart = TimeChart { axis: "Power (MW)", layers, lines, ..TimeChart::default() };
    Figure::new(
        "dispatch",
        format!("Output by {}", view.groups.noun),
        remark,
        chart.draw(view.timeline),
    )
}

fn units(view: &View<'_>) -> Vec<Vec<String>> {
    let (groups, hours) = (&view.groups, &view.schedule.hours);
    let mut rows = vec![header([
        "unit",
        "group",
        "bus",
        "hours on",
        "starts",
        "energy (MWh)",
        "peak (MW)",
        "cost ($/MWh)",
    ])];
    for (group, &row) in
        groups.all.iter().flat_map(|own| own.rows.iter().map(move |row| (own, row)))
    {
        let was_on =
            view.instance.map_or(hours[0].on[row], |own| own.units[row].initially_on.into());
        let on: Vec<u8> =
            [was_on].into_iter().chain(hours.iter().map(|hour| hour.on[row])).collect();
        let periods_on = on[1..].iter().filter(|&&on| on == 1).count();
        rows.push(vec![
            view.schedule.unit_name(row),
            group.name.clone(),
            view.case.generators[row].bus.to_string(),
            amount(periods_on as f64 * view.timeline.period_h),
            on.windows(2).filter(|pair| pair[0] < pair[1]).count().to_string(),
            amount(groups.energies_mwh[row]),
            amount(hours.iter().map(|hour| hour.p_mw[row]).fold(f64::MIN, f64::max)),
            or_dash(groups.cost_per_mwh(&[row]), dollars),
        ]);
    }
    if groups.noun == "unit" {
        rows.iter_mut().for_each(|row| drop(row.remove(1)));
    }
    rows
}
