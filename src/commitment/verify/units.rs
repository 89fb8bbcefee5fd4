//! One unit's rules over the horizon, with its costs and reserve.

use super::faults::{Faults, outside};
use crate::commitment::instance::Instance;
use crate::commitment::instance::unit::{Duty, Unit};
use crate::commitment::schedule::ScheduleHour;
use crate::grid::{BusKind, Curve};

pub(super) struct Totals {
    pub running: Vec<f64>,
    pub reserve_mw: Vec<f64>,
    pub starts: f64,
    pub stops: f64,
}

pub(super) fn check_units(
    instance: &Instance,
    hours: &[ScheduleHour],
    faults: &mut Faults,
) -> Totals {
    let zeros = vec![0.0; hours.len()];
    let mut totals = Totals { running: zeros.clone(), reserve_mw: zeros, starts: 0.0, stops: 0.0 };
    (0..instance.units.len()).for_each(|row| check_unit(instance, row, hours, &mut totals, faults));
    totals
}

fn check_unit(
    instance: &Instance,
    row: usize,
    hours: &[ScheduleHour],
    totals: &mut Totals,
    faults: &mut Faults,
) {
    let (unit, generator, name) =
        (&instance.units[row], &instance.case.generators[row], instance.case.generator_label(row));
    let bus = instance.case.buses.iter().position(|bus| bus.number == generator.bus);
    let (mut was_on, mut lasted_periods) = (unit.initially_on, unit.initial_periods);
    let mut before_mw = if was_on { unit.initial_mw } else { Some(0.0) };
    let limited_periods = unit.min_up_periods.clamp(1, 1 + unit.further_limited_periods);
    for (index, hour) in hours.iter().enumerate() {
        let (on, p_mw, q_mvar) = (hour.on[row] == 1, hour.p_mw[row], hour.q_mvar[row]);
        let is_cut_off = bus.is_some_and(|bus| instance.case.buses[bus].kind == BusKind::Isolated);
        let is_available = unit.duty != Duty::Unavailable && !is_cut_off;
        let mut rule = |broken: bool, what: &str| {
            if broken {
                faults.add_in(index, format!("{name} {what}"));
            }
        };
        rule(hour.on[row] > 1, "is neither on (1) nor off (0)");
        rule(on && !is_available, "is on, but out of service");
        rule(
            on && bus.is_some_and(|bus| hour.vm_pu[bus] == 0.0),
            "is on, at a bus with no voltage",
        );
        rule(!on && is_available && unit.duty == Duty::MustRun, "is off, but must run");
        rule(
            is_available && unit.fixed.get(index) == Some(&Some(!on)),
            "goes against its fixed status",
        );
        if on != was_on {
            rule(
                on && lasted_periods < unit.min_down_periods,
                "starts before its minimum down time is over",
            );
            rule(
                !on && is_available && lasted_periods < unit.min_up_periods,
                "stops before its minimum up time is over",
            );
            let reached = unit
                .startup_costs
                .iter()
                .enumerate()
                .filter(|(k, category)| *k == 0 || category.0 <= lasted_periods);
            totals.starts +=
                reached.map(|(_, category)| category.1).next_back().filter(|_| on).unwrap_or(0.0);
            totals.stops += if on { 0.0 } else { unit.shutdown_cost };
            lasted_periods = 0;
        }
        let derated_mw = unit.derated_mw.get(index).unwrap_or(&(f64::NEG_INFINITY, f64::INFINITY));
        let steady_mw = (unit.min_mw.max(derated_mw.0), unit.max_mw.min(derated_mw.1));
        let (low_mw, high_mw) = unit.hourly_mw.get(index).copied().unwrap_or(steady_mw);
        let while_on = |low: f64, high: f64| if on { (low, high) } else { (0.0, 0.0) };
        let ((low_mw, high_mw), (low_mvar, high_mvar)) =
            (while_on(low_mw, high_mw), while_on(generator.q_min_mvar, generator.q_max_mvar));
        faults.power(index, outside(p_mw, low_mw, high_mw), "MW", || {
            format!("{name} is outside its output limits")
        });
        faults.power(index, outside(q_mvar, low_mvar, high_mvar), "MVAr", || {
            format!("{name} is outside its reactive limits")
        });
        if unit.hourly_mw.is_empty() && is_available {
            let stops_soon =
                hours[index + 1..].iter().take(limited_periods).any(|next| next.on[row] == 0);
            let is_starting = !was_on || (1..limited_periods).contains(&lasted_periods);
            let limit = |applies: bool, mw: f64| if on && applies { mw } else { f64::INFINITY };
            let limit_mw = limit(is_starting, unit.startup_limit_mw)
                .min(limit(stops_soon, unit.shutdown_limit_mw));
            if let Some([first_mw, last_mw]) = unit.switching_floors_mw.filter(|_| on != was_on) {
                let short_mw =
                    if on { first_mw - p_mw } else { before_mw.map_or(0.0, |mw| last_mw - mw) };
                faults.power(index, short_mw, "MW", || {
                    format!("{name} starts or stops under its least output for that")
                });
            }
            let is_first_start = index == 0 && !was_on;
            if (is_first_start && unit.is_first_start_unramped)
                || (on != was_on && unit.are_switches_unramped)
            {
                before_mw = None;
            }
            let (mut excess_mw, headroom_mw) =
                ramp_excess_and_headroom(unit, [was_on, on], limit_mw, before_mw, p_mw);
            // The end of this run reaches back to before the horizon.
            if let Some(mw) = unit.initial_mw.filter(|_| was_on && !on && index < limited_periods) {
                excess_mw = excess_mw.max(mw - unit.shutdown_limit_mw);
            }
            faults.power(index, excess_mw, "MW", || {
                format!("{name} breaks a ramp, start-up or shutdown limit")
            });
            totals.reserve_mw[index] += if on && !unit.is_barred_from_reserve {
                headroom_mw.min(high_mw - p_mw).max(0.0)
            } else {
                0.0
            };
        }
        if on {
            totals.running[index] += instance.horizon.period_h
                * (cost_at(unit.hourly_cost.get(index).unwrap_or(&unit.cost), p_mw)
                    + generator.reactive_cost.as_ref().map_or(0.0, |curve| cost_at(curve, q_mvar)));
        }
        (was_on, before_mw, lasted_periods) = (on, Some(p_mw), lasted_periods + 1);
    }
}

/// `limit_mw` is any start-up or shutdown limit that holds in this period.
fn ramp_excess_and_headroom(
    unit: &Unit,
    [was_on, on]: [bool; 2],
    limit_mw: f64,
    before_mw: Option<f64>,
    p_mw: f64,
) -> (f64, f64) {
    let above_minimum = |on: bool, mw: f64| if on { mw - unit.min_mw } else { 0.0 };
    let rise_mw =
        before_mw.map(|before_mw| above_minimum(on, p_mw) - above_minimum(was_on, before_mw));
    let room_mw =
        (limit_mw - p_mw).min(rise_mw.map_or(f64::INFINITY, |rise_mw| unit.ramp_up_mw - rise_mw));
    let room_below_mw = rise_mw.map_or(f64::INFINITY, |rise_mw| unit.ramp_down_mw + rise_mw);
    (-room_mw.min(room_below_mw), room_mw.min(unit.max_mw - p_mw))
}

fn cost_at(curve: &Curve, output: f64) -> f64 {
    match curve {
        Curve::Polynomial(terms) => {
            terms.iter().zip(0..).map(|(term, power)| term * output.powi(power)).sum()
        }
        Curve::Piecewise(points) => {
            let mut segments = points.windows(2).filter(|pair| pair[0].0 < pair[1].0);
            match segments.clone().find(|pair| output <= pair[1].0).or(segments.next_back()) {
                Some(&[(x0, y0), (x1, y1)]) => y0 + (y1 - y0) * (output - x0) / (x1 - x0),
                _ => points.first().map_or(0.0, |point| point.1),
            }
        }
    }
}
