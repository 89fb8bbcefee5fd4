//! One entry point to every parser, for the fuzzers and the property tests.

use std::path::Path;
use std::sync::LazyLock;

use super::instance::{load, profiles, storage, units};
use super::results::windows::parse_window;
use super::{InstanceFiles, Source, paper30_instance};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::{Network, Outages};
use crate::stress::{Basis, HOUR_S, outage_list};
use crate::{Case, Instance, Loss, Model, Samples, Schedule, Security};

/// The same from noon in London on 2020-03-29, so that a series is aligned by date and zone.
fn at_noon(instance: &Instance) -> Instance {
    let (mut dated, mut clock) = (instance.clone(), instance.clock());
    clock.starts_s.iter_mut().for_each(|start_s| *start_s += 1_585_483_200);
    (clock.basis, clock.offsets_s) = (Basis::Date, vec![HOUR_S; instance.hours()]);
    dated.set_clock(clock);
    dated
}

/// Gives `bytes` to the parser of one kind of file, for fuzzing. Any result but a panic is right.
#[doc(hidden)]
pub fn parse_for_fuzzing(kind: &str, bytes: &[u8]) -> Result<()> {
    let (control, name) = (Control::default(), Path::new("input"));
    let source = || Source::new(name, bytes);
    // Reading it for each input would take most of a fuzzer's time.
    static PAPER30: LazyLock<Result<Instance>> = LazyLock::new(paper30_instance);
    let mut instance = PAPER30.clone()?;
    match kind {
        "m" => Case::from_bytes(Path::new("input.m"), bytes).map(use_case),
        "mat" => Case::from_bytes(Path::new("input.mat"), bytes).map(drop),
        "psse" => Case::from_bytes(Path::new("input.raw"), bytes).map(use_case),
        "rawx" | "powermodels" => Case::from_bytes(Path::new("input.json"), bytes).map(use_case),
        "pandapower" => {
            Case::from_pandapower("input", &String::from_utf8_lossy(bytes)).map(use_case)
        }
        "netcdf" => Case::from_bytes(Path::new("input.nc"), bytes).map(use_case),
        "dispatch" => source().dispatch(&instance, &control).map(drop),
        "loss" => Loss::from_expressions("e", &String::from_utf8_lossy(bytes)).map(drop),
        "load" => {
            load::parse(&source(), instance.case, &InstanceFiles::default(), &control).map(drop)
        }
        "picked-load" => {
            let files = InstanceFiles {
                date: Some("2020-10-25".into()),
                column: Some("value".into()),
                filters: vec![("zone".into(), "*".into())],
                ..InstanceFiles::default()
            };
            load::parse(&source(), instance.case, &files, &control).map(drop)
        }
        "units" => units::apply(&source(), &mut instance, &control),
        "storage" => storage::parse(&source(), &instance.case, &control)
            .and_then(|stores| instance.set_stores(stores)),
        "profiles" => {
            instance.set_period_minutes(30)?;
            let read =
                |mut instance: Instance| profiles::apply(&source(), &mut instance, None, &control);
            read(at_noon(&instance)).or(read(instance))
        }
        "ucjl" => {
            let case = Case::from_bytes(name, bytes).or_else(|_| Case::load("case14"))?;
            Instance::parse_day(name, bytes, case, &control)?.set_period_minutes(20)
        }
        "window" => parse_window(name, bytes).map(drop),
        "commitment" => {
            let read = |instance: &Instance| source().commitment(instance, &control).map(drop);
            read(&at_noon(&instance)).or(read(&instance))
        }
        "outages" => source().outages(&instance.case, &control).map(drop),
        "circuits" => {
            // Names, identifiers, parallel circuits and a three-winding transformer, on paper30's first rows.
            let branches = &mut instance.case.branches;
            (branches[0].name, branches[1].circuit) = ("North, A".into(), "B".into());
            branches[2].parallel = Some(3);
            branches[10..13].iter_mut().for_each(|leg| leg.star_bus = Some(9));
            branches[12].name = "T1".into();
            source().outages(&instance.case, &control).map(drop)
        }
        "contingencies" => {
            Source::new(name, bytes).outages(&Case::from_bytes(name, bytes)?, &control).map(drop)
        }
        "contab" => Source::new("input.m", bytes).outages(&instance.case, &control).map(drop),
        "errors" => {
            let errors = Some(source().forecast_errors(&instance.case, &control)?);
            let security = Security { errors, ..Security::default() };
            let at_risk = Security { risk: Some(0.3), ..security.clone() };
            _ = at_noon(&instance).hazards(&at_risk, 0, &control);
            instance.hazards(&security, 0, &control).map(drop)
        }
        "actual" => {
            let actuals = source().actuals(&instance.case, None, &control)?;
            let read = |instance: &Instance| {
                actuals.periods_mw(&instance.clock().slice(0..2), &control).map(drop)
            };
            read(&at_noon(&instance)).or(read(&instance))
        }
        "ranges" => source().ranges(&control).map(drop),
        "samples" => Samples::from_bytes(name, bytes, &control).map(drop),
        "day" => {
            let names = ["coal", "gas", "wind", "peaker", "spare", "hydro"];
            instance
                .case
                .generators
                .iter_mut()
                .zip(names)
                .for_each(|(unit, name)| unit.name = name.into());
            Instance::parse_day(name, bytes, instance.case, &control).map(drop)
        }
        "model" => Model::from_bytes(name, bytes).map(drop),
        "schedule" => crate::verify(&Schedule::parse(name, bytes)?, &instance).map(drop),
        _ => Err(Error::Input(format!("there is no parser '{kind}'"))),
    }
}

/// What follows a network's reader, short of solving.
fn use_case(case: Case) {
    drop((case.warnings(), case.to_matpower()));
    if let Ok(network) = Network::new(&case) {
        drop(outage_list(&case, &network, &Outages::All));
    }
    drop(Instance::new(case, &[1.0]));
}
