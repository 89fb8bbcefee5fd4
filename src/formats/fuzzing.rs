//! One entry point to every parser, for the fuzzers and the property tests.

use std::path::Path;
use std::sync::LazyLock;

use super::instance::{commitment, load, units};
use super::io::table;
use super::paper30_instance;
use super::results::ranges;
use crate::control::Control;
use crate::error::Result;
use crate::{Case, Instance, Loss, Model, Samples, Schedule};

/// Gives `bytes` to the parser of one kind of file, for fuzzing. Any result but a panic is right.
#[doc(hidden)]
pub fn parse_for_fuzzing(kind: &str, bytes: &[u8]) -> Result<()> {
    let (control, name) = (Control::default(), Path::new("input"));
    let table = |knows: &dyn Fn(&str) -> bool| table::Table::parse(name, bytes, knows, &control);
    // Reading it for each input would take most of a fuzzer's time.
    static PAPER30: LazyLock<Result<Instance>> = LazyLock::new(paper30_instance);
    let mut instance = PAPER30.clone()?;
    match kind {
        "m" => Case::from_bytes(Path::new("input.m"), bytes).map(|case| drop(case.warnings())),
        "mat" => Case::from_bytes(Path::new("input.mat"), bytes).map(drop),
        "psse" => Case::from_bytes(Path::new("input.raw"), bytes).map(|case| drop(case.warnings())),
        "rawx" | "powermodels" => Case::from_bytes(Path::new("input.json"), bytes).map(drop),
        "pandapower" => Case::from_pandapower("input", &String::from_utf8_lossy(bytes))
            .map(|case| drop(case.warnings())),
        "loss" => Loss::from_expressions("e", &String::from_utf8_lossy(bytes)).map(drop),
        "load" => load::parse(&table(&load::knows)?, instance.case.clone(), None).map(drop),
        "units" => units::apply(&table(&units::knows)?, &mut instance),
        "commitment" => commitment::parse(name, bytes, &instance, &control).map(drop),
        "ranges" => ranges::parse(&table(&ranges::knows)?).map(drop),
        "samples" => Samples::parse(name, bytes, &control).map(drop),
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
        "model" => Model::parse(name, bytes).map(drop),
        _ => crate::verify(&Schedule::parse(name, bytes)?, &instance).map(drop),
    }
}
