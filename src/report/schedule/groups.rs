//! Units in a few groups: by fuel, by the words in their names, one by one, or by cost.

use std::collections::{BTreeMap, HashSet};

use crate::commitment::{Instance, Schedule};
use crate::grid::Case;
use crate::report::classes::Classes;
use crate::report::plot::{BLUE, GREEN, ORANGE, PINK, SKY};

const YELLOW: &str = "#f0d722";
const COLOURS: [&str; 10] =
    [BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, "#757575", "#8c613c", "#99c945", "#c8c8c8"];
/// The colours that people expect, by the words for each fuel.
const FUELS: [(&str, &str); 8] = [
    ("coal lignite", "#757575"),
    ("gas ng cc ccgt", ORANGE),
    ("nuclear", PINK),
    ("hydro water", BLUE),
    ("wind wp", GREEN),
    ("solar pv", YELLOW),
    ("oil dfo rfo diesel", "#8c613c"),
    ("biomass wood", "#99c945"),
];
const MOST_UNITS_APART: usize = 7;
const COST_BANDS: usize = 5;

pub(super) struct Group {
    pub name: String,
    pub colour: &'static str,
    pub rows: Vec<usize>,
}

/// The units that ever run, the cheapest group first.
pub(super) struct Groups {
    /// What tells them apart, as in `by fuel`.
    pub noun: &'static str,
    pub all: Vec<Group>,
    /// The running cost of each generator row over the horizon, where its curve is known.
    pub costs: Vec<Option<f64>>,
    pub energies_mwh: Vec<f64>,
}

impl Groups {
    pub fn energy_mwh(&self, rows: &[usize]) -> f64 {
        rows.iter().map(|&row| self.energies_mwh[row]).sum()
    }

    pub fn cost_per_mwh(&self, rows: &[usize]) -> Option<f64> {
        let cost: f64 = rows.iter().map(|&row| self.costs[row]).sum::<Option<f64>>()?;
        Some(self.energy_mwh(rows)).filter(|&mwh| mwh > 1e-3).map(|mwh| cost / mwh)
    }
}

pub(super) fn groups(case: &Case, instance: Option<&Instance>, schedule: &Schedule) -> Groups {
    let (rows, period_h) = (0..case.generators.len(), schedule.period_h());
    let outputs = |row: usize| {
        schedule.hours.iter().filter(move |hour| hour.on[row] == 1).map(move |hour| hour.p_mw[row])
    };
    let cost = |row: usize| {
        let of_case = || case.generators[row].cost.as_ref().map(|cost| &cost.running);
        let curve = |period: usize| {
            instance.map(|instance| instance.units[row].cost_in(period)).or_else(of_case)
        };
        curve(0)?;
        let running = schedule.hours.iter().enumerate().filter(|(_, hour)| hour.on[row] == 1);
        Some(
            period_h
                * running
                    .filter_map(|(period, hour)| Some(curve(period)?.at(hour.p_mw[row])))
                    .sum::<f64>(),
        )
    };
    let mut groups = Groups {
        noun: "",
        all: Vec::new(),
        costs: rows.clone().map(cost).collect(),
        energies_mwh: rows.clone().map(|row| period_h * outputs(row).sum::<f64>()).collect(),
    };
    let running: Vec<usize> = rows.filter(|&row| outputs(row).next().is_some()).collect();
    let (noun, names) = names(case, schedule, &groups, &running);
    let mut by_name = BTreeMap::<String, Vec<usize>>::new();
    names
        .into_iter()
        .zip(running)
        .for_each(|(name, row)| by_name.entry(name).or_default().push(row));

    let mut named: Vec<(String, Vec<usize>)> = by_name.into_iter().collect();
    named.sort_by(|a, b| groups.energy_mwh(&b.1).abs().total_cmp(&groups.energy_mwh(&a.1).abs()));
    if named.len() > COLOURS.len() {
        let rest = named.split_off(COLOURS.len() - 1).into_iter().flat_map(|group| group.1);
        named.push(("all others".into(), rest.collect()));
    }
    let mut all: Vec<Group> = Vec::new();
    for (name, rows) in named {
        let is_named =
            |word: &str| name.split([' ', '_']).any(|own| own.eq_ignore_ascii_case(word));
        let usual = FUELS.iter().find(|fuel| fuel.0.split(' ').any(is_named)).map(|fuel| fuel.1);
        let colour = usual.filter(|&usual| all.iter().all(|own| own.colour != usual));
        all.push(Group { name, colour: colour.unwrap_or_default(), rows });
    }
    let price = |group: &Group| groups.cost_per_mwh(&group.rows).unwrap_or(f64::MAX);
    all.sort_by(|a, b| price(a).total_cmp(&price(b)));
    let mut spare = COLOURS.to_vec();
    spare.retain(|&colour| all.iter().all(|own| own.colour != colour));
    let plain = all.iter_mut().filter(|group| group.colour.is_empty());
    plain.zip(spare).for_each(|(group, colour)| group.colour = colour);
    (groups.noun, groups.all) = (noun, all);
    groups
}

/// What tells the groups apart, and the group of each of the `running` rows.
fn names(
    case: &Case,
    schedule: &Schedule,
    groups: &Groups,
    running: &[usize],
) -> (&'static str, Vec<String>) {
    let each =
        |name: &dyn Fn(usize) -> String| running.iter().map(|&row| name(row)).collect::<Vec<_>>();
    let distinct = |names: &[String]| names.iter().collect::<HashSet<_>>().len();
    let fuels = each(&|row| spelt_out(case.labels.fuel(row).unwrap_or("not stated")));
    let stated = running.iter().filter_map(|&row| case.labels.fuel(row)).count();
    if distinct(&fuels) > 1 && 2 * stated >= running.len() {
        return ("fuel or kind", fuels);
    } else if running.len() <= MOST_UNITS_APART {
        return ("unit", each(&|row| schedule.unit_name(row)));
    }
    let stems = each(&|row| {
        let name = schedule.unit_name(row);
        let words = name.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
        spelt_out(&words.collect::<Vec<_>>().join(" "))
    });
    let most_stems = COLOURS.len().min(running.len() / 2);
    if (2..=most_stems).contains(&distinct(&stems)) && !stems.contains(&String::new()) {
        return ("kind, as named", stems);
    }
    let price = |row: usize| groups.cost_per_mwh(&[row]);
    let priced = running.iter().filter_map(|&row| price(row)).filter(|&price| price != 0.0);
    let bands = Classes::of(priced, COST_BANDS);
    let band_names = bands.names("$");
    let band = |row: usize| match price(row) {
        None if groups.costs[row].is_none() => "cost not stated".into(),
        None => "no net output".into(),
        Some(0.0) => "no running cost".into(),
        Some(price) if bands.breaks.is_empty() => format!("about ${price:.0}"),
        Some(price) => band_names[bands.index(price)].clone(),
    };
    let names = each(&band);
    let are_alike = bands.breaks.is_empty() && distinct(&names) > COST_BANDS;
    ("mean cost per MWh", if are_alike { each(&|_| "all units".into()) } else { names })
}

/// MATPOWER's codes for fuels.
fn spelt_out(fuel: &str) -> String {
    match fuel {
        "ng" => "natural gas",
        "NG" => "Natural gas",
        "dfo" => "distillate oil",
        "rfo" => "residual oil",
        other => other,
    }
    .into()
}
