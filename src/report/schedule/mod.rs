//! The report on one schedule, or on several methods' schedules for one instance.

use maud::html;

use super::page::{Figure, figures, page, table};
use super::plot::{Axis, BLUE, INK, Plot, SERIES, SKY, VERMILION};
use super::words::{dollars, or_dash, percent};
use super::{on_off_chart, units_to_show};
use crate::commitment::{Instance, Schedule, ScheduleHour, Status, verify};
use crate::error::{Error, Result};
use crate::grid::{Complex, Network};

const BRANCHES_SHOWN: usize = 10;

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
        Status::Complete => "",
    };
    format!(
        "{which} costs ${} under the AC equations and {shed}{caveat}.",
        dollars(best.total_cost)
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
    let mut faults = Vec::new();
    for schedule in schedules {
        faults.extend(
            verify(schedule, instance)?
                .faults
                .iter()
                .map(|fault| format!("{}: {fault}", schedule.label())),
        );
    }
    let network = Network::new(instance.case())?;
    let shown = units_to_show(&schedules.iter().collect::<Vec<_>>());
    let charts: Vec<Figure> =
        schedules.iter().map(|own| on_off_chart(own, &own.label(), &shown)).collect();
    let shed_mw = |hour: &ScheduleHour| hour.shed_mw.iter().sum();
    let mut details = vec![
        dispatch_stack(instance, best),
        by_hour(
            schedules,
            "cost",
            "Cost by hour",
            "Cost ($)",
            "Running and shedding, without starts and stops.",
            |hour| hour.cost,
        ),
        by_hour(schedules, "shedding", "Shedding by hour", "Load shed (MW)", "", shed_mw),
        voltages(&network, best),
        loadings(&network, best),
    ];
    if best.hours.iter().any(|hour| !hour.shunt_mvar.is_empty()) {
        let caption = "Capacitors less reactors in service, at 1 p.u.";
        let in_service = |hour: &ScheduleHour| hour.shunt_mvar.iter().sum();
        details.push(by_hour(
            schedules,
            "shunts",
            "Switched shunts",
            "Net injection (MVAr)",
            caption,
            in_service,
        ));
    }
    let body = html! {
        (table(&comparison_rows(schedules)))
        p {
            "Every cost is that of an AC dispatch on the true cost curves, with shed load at $" (dollars(instance.shed_price))
            "/MWh. Polish is a local search on AC costs. No schedule can cost less than a lower bound. "
            @if faults.is_empty() { "An independent check of the AC equations and the units' rules found no fault." }
        }
        @if let Some(plan) = best.plan { p { "Plan: " (plan) "." } }
        @if !faults.is_empty() { h2 { "Faults" } ul { @for fault in &faults { li { (fault) } } } }
        h2 { "Dispatch and network" @if schedules.len() > 1 { " (" (best.label()) ")" } }
        (figures(&details))
        h2 { "Units on and off" }
        (figures(&charts))
        @if !best.explanations.is_empty() { h2 { "What binds" } ul { @for hour in &best.explanations { li { (hour) } } } }
    };
    let case = instance.case();
    let subject = format!(
        "Unit commitment of {}: {} buses, {} units, {} hours",
        case.name,
        case.buses.len(),
        case.generators.len(),
        instance.hours()
    );
    Ok(page(&subject, &headline(best, schedules.len()), &body))
}

/// The units that produce, cheapest first: each on its own, or in bands of cost if there are many.
fn stack_layers(instance: &Instance, schedule: &Schedule) -> Vec<(String, Vec<usize>)> {
    let price = |row: usize| {
        let running =
            schedule.hours.iter().filter(|hour| hour.on[row] == 1).map(|hour| hour.p_mw[row]);
        running.clone().map(|mw| instance.units[row].cost.at(mw)).sum::<f64>()
            / running.map(f64::abs).sum::<f64>()
    };
    let producing = (0..instance.units.len())
        .filter(|&row| schedule.hours.iter().any(|hour| hour.p_mw[row].abs() > 1e-3));
    let mut units: Vec<(usize, f64)> = producing.map(|row| (row, price(row))).collect();
    units.sort_by(|a, b| a.1.total_cmp(&b.1));
    if units.len() <= SERIES.len() {
        return units.into_iter().map(|(row, _)| (schedule.unit_name(row), vec![row])).collect();
    }
    let (free, priced) = units.split_at(units.partition_point(|unit| unit.1 <= 0.0));
    let bands = [free]
        .into_iter()
        .chain(priced.chunks(priced.len().div_ceil(4).max(1)))
        .filter(|band| !band.is_empty());
    let layer = |band: &[(usize, f64)]| {
        let (low, high) = (band[0].1, band[band.len() - 1].1);
        let cost = if high <= 0.0 { "no cost".into() } else { format!("{low:.0}-{high:.0} $/MWh") };
        (format!("{} at {cost}", band.len()), band.iter().map(|unit| unit.0).collect())
    };
    bands.map(layer).collect()
}

fn dispatch_stack(instance: &Instance, schedule: &Schedule) -> Figure {
    let layers = stack_layers(instance, schedule);
    let stacks: Vec<Vec<f64>> = (schedule.hours.iter())
        .map(|hour| {
            layers
                .iter()
                .map(|layer| layer.1.iter().map(|&row| hour.p_mw[row]).sum())
                .chain([hour.shed_mw.iter().sum()])
                .collect()
        })
        .collect();
    let loads = || (0..instance.hours()).map(|hour| instance.load_mw(hour));
    let extremes = stacks.iter().flat_map(|stack| {
        [f64::max, f64::min].map(|side| stack.iter().map(|&mw| side(mw, 0.0)).sum())
    });
    let mut plot =
        Plot::new(Axis::hours(stacks.len()), Axis::around("Power (MW)", extremes.chain(loads())));
    let colour = |layer: usize| if layer < layers.len() { SERIES[layer] } else { VERMILION };
    for (hour, stack) in (1..).map(f64::from).zip(&stacks) {
        let mut ends = [0.0, 0.0];
        for (layer, &mw) in stack.iter().enumerate() {
            let end = &mut ends[usize::from(mw < 0.0)];
            plot.bar((hour - 0.44, *end), (hour + 0.44, *end + mw), colour(layer));
            *end += mw;
        }
    }
    plot.line(
        (1..)
            .map(f64::from)
            .zip(loads())
            .flat_map(|(hour, mw)| [(hour - 0.5, mw), (hour + 0.5, mw)]),
        INK,
        false,
    );
    layers.iter().enumerate().for_each(|(layer, (name, _))| plot.key(name, colour(layer)));
    plot.key("shed", VERMILION);
    plot.key("load", INK);
    let remark = if layers.iter().any(|layer| layer.1.len() > 1) {
        "Units are grouped by their mean cost. "
    } else {
        ""
    };
    Figure::new(
        "dispatch",
        "Dispatch against load",
        format!("{remark}What stands above the load is lost in the network."),
        plot.finish(),
    )
}

fn by_hour(
    schedules: &[Schedule],
    kind: &'static str,
    title: &str,
    axis: &str,
    remark: &str,
    value: impl Fn(&ScheduleHour) -> f64,
) -> Figure {
    let values = || schedules.iter().flat_map(|schedule| &schedule.hours).map(&value);
    let mut plot =
        Plot::new(Axis::hours(schedules[0].hours.len()), Axis::around(axis, values().chain([0.0])));
    let width = 0.84 / schedules.len() as f64;
    for (index, (schedule, colour)) in schedules.iter().zip(SERIES.into_iter().cycle()).enumerate()
    {
        for (hour, own) in (1..).map(f64::from).zip(&schedule.hours) {
            let left = hour - 0.42 + width * index as f64;
            plot.bar((left, 0.0), (left + width, value(own)), colour);
        }
        plot.key(&schedule.label(), colour);
    }
    Figure::new(
        kind,
        title,
        if values().all(|value| value == 0.0) { "None in any hour." } else { remark },
        plot.finish(),
    )
}

fn voltages(network: &Network, schedule: &Schedule) -> Figure {
    // An island's dark hours are shown as shed load, and not here.
    let lit_vm =
        |bus: usize| schedule.hours.iter().map(move |hour| hour.vm_pu[bus]).filter(|&vm| vm > 0.0);
    let lit_buses = || network.live_buses().filter(|&bus| lit_vm(bus).next().is_some());
    let spans: Vec<[f64; 4]> = lit_buses()
        .map(|bus| {
            [
                lit_vm(bus).fold(f64::MAX, f64::min),
                lit_vm(bus).fold(f64::MIN, f64::max),
                network.vm_limits[bus].0,
                network.vm_limits[bus].1,
            ]
        })
        .collect();
    let values = spans
        .iter()
        .flatten()
        .filter(|vm| (0.5..1.5).contains(*vm))
        .flat_map(|vm| [vm - 0.002, vm + 0.002]);
    let buses = Axis::around("Bus, in the case's order", [0.0, spans.len() as f64 + 0.5]);
    let mut plot = Plot::new(buses, Axis::around("Voltage (p.u.)", values));
    let places = || (1..).map(f64::from).zip(&spans);
    places().for_each(|(at, span)| {
        plot.bar((at - 0.35, span[0] - 4e-4), (at + 0.35, span[1] + 4e-4), BLUE)
    });
    for limit in [2, 3] {
        plot.line(
            places().flat_map(|(at, span)| [(at - 0.5, span[limit]), (at + 0.5, span[limit])]),
            VERMILION,
            true,
        );
    }
    plot.key("range over the hours", BLUE);
    plot.key("limits", VERMILION);
    let lowest = lit_buses().zip(&spans).min_by(|a, b| a.1[0].total_cmp(&b.1[0]));
    let remark = lowest.map(|(bus, span)| {
        format!("The lowest is {:.3} p.u., at bus {}.", span[0], network.numbers[bus])
    });
    Figure::new(
        "voltages",
        "Voltages against their limits",
        remark.unwrap_or_default(),
        plot.finish(),
    )
}

fn loadings(network: &Network, schedule: &Schedule) -> Figure {
    let phasors = |hour: &ScheduleHour| -> Vec<Complex> {
        hour.vm_pu
            .iter()
            .zip(&hour.va_deg)
            .map(|(&vm, va)| Complex::from_polar(vm, va.to_radians()))
            .collect()
    };
    let voltages: Vec<Vec<Complex>> = schedule.hours.iter().map(phasors).collect();
    // Where no branch has a rating, the flows themselves are shown.
    let any_rated = network.ends.iter().any(|end| end.rating_pu.is_finite());
    let mut branches: Vec<(String, f64, f64)> = (network
        .ends
        .chunks(2)
        .filter(|pair| pair[0].rating_pu.is_finite() || !any_rated))
    .map(|pair| {
        let scale = if any_rated { 100.0 / pair[0].rating_pu } else { network.base_mva };
        let hourly = voltages.iter().map(|voltages| {
            scale * pair[0].power(voltages).norm().max(pair[1].power(voltages).norm())
        });
        let name = format!("{}-{}", network.numbers[pair[0].bus], network.numbers[pair[1].bus]);
        (name, hourly.clone().fold(0.0, f64::max), hourly.sum::<f64>() / voltages.len() as f64)
    })
    .collect();
    branches.sort_by(|a, b| {
        (b.1.round(), b.2).partial_cmp(&(a.1.round(), a.2)).unwrap_or(std::cmp::Ordering::Equal)
    });
    branches.truncate(BRANCHES_SHOWN);
    let names: Vec<String> = branches.iter().map(|branch| branch.0.clone()).collect();
    let label = if any_rated { "Loading (% of rating)" } else { "Apparent power (MVA)" };
    let peaks =
        branches.iter().map(|branch| branch.1 - 1e-3).chain([0.0, 100.0 * f64::from(any_rated)]);
    let mut plot = Plot::new(Axis::around(label, peaks), Axis::names("Branch", &names));
    for (at, (_, peak, mean)) in (0..).map(|k| -f64::from(k)).zip(&branches) {
        plot.bar((0.0, at - 0.38), (*peak, at + 0.38), SKY);
        plot.bar((0.0, at - 0.38), (*mean, at + 0.38), BLUE);
    }
    plot.key("mean", BLUE);
    plot.key("peak", SKY);
    Figure::new("branches", "The most loaded branches", "At the more loaded end.", plot.finish())
}
