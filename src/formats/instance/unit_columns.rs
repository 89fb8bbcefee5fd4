//! Which column of a units table holds which rule, under our headers or those of RTS-GMLC.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::formats::io::table::{Row, Table, is_missing};

/// From the surest. Beside `gen`, a `name` column is only a remark.
const LABELS: [&[&str]; 3] = [&["gen", "generator", "unit"], &["gen_uid"], &["name"]];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    MinUp,
    MinDown,
    StartupCost,
    ShutdownCost,
    /// Both ways.
    Ramp,
    RampUp,
    RampDown,
    StartupLimit,
    ShutdownLimit,
    InitialTime,
    InitialOutput,
    MustRun,
    Available,
    HoldsReserve,
    MinOutput,
    MaxOutput,
    NoLoadCost,
    EnergyCost,
    /// Of a numbered point of the cost curve.
    PointOutput(u8),
    PointCost(u8),
    /// Of a numbered kind of start.
    LaggedTime(u8),
    LaggedCost(u8),
    /// Of a hot (0), warm (1) or cold (2) start.
    StartHeat(u8),
    StartAfter(u8),
    FuelPrice,
    OtherStartCost,
}

/// The ways that a header may end, each with its size in our own unit.
type Endings = &'static [(&'static str, f64)];
const HOURS: Endings = &[("h", 1.0), ("hr", 1.0), ("hrs", 1.0), ("hours", 1.0)];
const DOLLARS: Endings = &[("", 1.0), ("usd", 1.0)];
const MW: Endings = &[("mw", 1.0)];
const MW_PER_HOUR: Endings = &[("mw", 1.0), ("mwh", 1.0), ("mwhr", 1.0), ("mwmin", 60.0)];
const HEAT: Endings = &[("mbtu", 1.0), ("mmbtu", 1.0)];

/// Each rule's own header, if it has one, and the ways that a header may start and end.
/// Underscores do not count, so `Start-up cost` is `startup_cost`.
const RULES: [(Rule, &str, &[&str], Endings); 26] = [
    (Rule::MinUp, "min_up_h", &["minup", "minuptime"], HOURS),
    (Rule::MinDown, "min_down_h", &["mindown", "mindowntime"], HOURS),
    (Rule::StartupCost, "startup_cost", &["startupcost"], DOLLARS),
    (Rule::ShutdownCost, "shutdown_cost", &["shutdowncost", "nonfuelshutdowncost"], DOLLARS),
    (Rule::Ramp, "", &["ramp", "ramprate"], MW_PER_HOUR),
    (Rule::RampUp, "ramp_up_mw", &["rampup", "rampuprate"], MW_PER_HOUR),
    (Rule::RampDown, "ramp_down_mw", &["rampdown", "rampdownrate"], MW_PER_HOUR),
    (Rule::StartupLimit, "startup_limit_mw", &["startuplimit"], MW),
    (Rule::ShutdownLimit, "shutdown_limit_mw", &["shutdownlimit"], MW),
    (Rule::InitialTime, "initial_h", &["initial"], HOURS),
    (Rule::InitialOutput, "initial_mw", &["initial"], MW),
    (Rule::MustRun, "must_run", &["mustrun"], &[("", 1.0)]),
    (Rule::Available, "", &["available", "inservice"], &[("", 1.0)]),
    (Rule::HoldsReserve, "", &["holdsreserve"], &[("", 1.0)]),
    (Rule::MinOutput, "", &["min"], MW),
    (Rule::MaxOutput, "", &["max"], MW),
    (Rule::NoLoadCost, "", &["noloadcost"], DOLLARS),
    (Rule::EnergyCost, "", &["cost", "costper"], &[("mwh", 1.0)]),
    (Rule::StartHeat(0), "", &["startheathot"], HEAT),
    (Rule::StartHeat(1), "", &["startheatwarm"], HEAT),
    (Rule::StartHeat(2), "", &["startheatcold"], HEAT),
    (Rule::StartAfter(0), "", &["starttimehot"], HOURS),
    (Rule::StartAfter(1), "", &["starttimewarm"], HOURS),
    (Rule::StartAfter(2), "", &["starttimecold"], HOURS),
    (Rule::FuelPrice, "", &["fuelprice"], HEAT),
    (Rule::OtherStartCost, "", &["nonfuelstartcost"], DOLLARS),
];

/// A key's rule, and the size of its unit in ours.
pub(super) fn rule_of(key: &str) -> Option<(Rule, f64)> {
    let key = key.replace('_', "");
    let numbered =
        |start: &str, end: &str| key.strip_prefix(start)?.strip_suffix(end)?.parse().ok();
    let rule = (numbered("point", "mw").map(Rule::PointOutput))
        .or(numbered("point", "cost").map(Rule::PointCost))
        .or(numbered("startup", "lagh").map(Rule::LaggedTime))
        .or(numbered("startup", "cost").map(Rule::LaggedCost));
    if let Some(rule) = rule {
        return Some((rule, 1.0));
    }
    RULES.iter().find_map(|&(rule, _, starts, endings)| {
        let mut rests = starts.iter().filter_map(|start| key.strip_prefix(start));
        rests.find_map(|rest| endings.iter().find(|own| own.0 == rest)).map(|own| (rule, own.1))
    })
}

pub(super) fn knows(key: &str) -> bool {
    LABELS.iter().any(|labels| labels.contains(&key)) || rule_of(key).is_some()
}

pub(super) struct UnitColumns {
    /// The column that names each unit.
    pub label: usize,
    /// Each rule's column and scale.
    rules: Vec<(Rule, usize, f64)>,
}

impl UnitColumns {
    pub fn find(table: &Table<'_>) -> Result<Self> {
        let mut rules: Vec<(Rule, usize, f64)> = Vec::new();
        for (column, key) in table.keys.iter().enumerate() {
            let Some((rule, scale)) = rule_of(key) else { continue };
            if let Some(earlier) = rules.iter().find(|earlier| earlier.0 == rule) {
                return Err(table.same_columns(earlier.1, column));
            }
            rules.push((rule, column, scale));
        }
        // A start's cost is made of these together, or else comes from the case.
        let has = |test: fn(Rule) -> bool| rules.iter().any(|own| test(own.0));
        if !has(|rule| rule == Rule::FuelPrice) || !has(|rule| matches!(rule, Rule::StartHeat(_))) {
            use Rule::{FuelPrice, OtherStartCost, StartAfter, StartHeat};
            rules.retain(|own| {
                !matches!(own.0, FuelPrice | OtherStartCost | StartAfter(_) | StartHeat(_))
            });
        }
        let mut label = None;
        for labels in LABELS {
            label = label.or(table.column(labels)?);
        }
        let absent = RULES.iter().filter(|entry| rules.iter().all(|own| own.0 != entry.0));
        let absent = absent.map(|entry| entry.1).filter(|header| !header.is_empty());
        let missing: Vec<&str> = absent.chain(label.is_none().then_some("gen")).collect();
        let is_used = |column| Some(column) == label || rules.iter().any(|own| own.1 == column);
        table.check_unused(is_used, &missing)?;
        let label = label.ok_or_else(|| {
            table.header_error("there is no column 'gen'; add one with each unit's row or name")
        })?;
        table.warn_of_missing(&rules.iter().map(|&(_, column, _)| column).collect::<Vec<_>>());
        Ok(Self { label, rules })
    }

    /// Those of the numbered columns, in order.
    pub fn numbers(&self) -> BTreeSet<u8> {
        use Rule::{LaggedCost, LaggedTime, PointCost, PointOutput};
        let number = |own: &(Rule, usize, f64)| match own.0 {
            PointOutput(number) | PointCost(number) | LaggedTime(number) | LaggedCost(number) => {
                Some(number)
            }
            _ => None,
        };
        self.rules.iter().filter_map(number).collect()
    }

    /// A rule's column and scale, if this row has a value there.
    pub fn filled(&self, rule: Rule, row: &Row) -> Option<(usize, f64)> {
        let found = self.rules.iter().find(|own| own.0 == rule && !is_missing(row.text(own.1)));
        found.map(|own| (own.1, own.2))
    }
}
