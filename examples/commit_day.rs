//! Commits six units over a day, and verifies the schedule.

use std::path::Path;

use cbla::{Case, CommitSettings, Control, Instance, InstanceFiles};

/// Runs the example.
pub fn main() -> cbla::Result<()> {
    let (data, control) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/data"), Control::default());
    let mut files = InstanceFiles::default();
    (files.load, files.units) = (Some(data.join("load.csv")), Some(data.join("units.csv")));
    let instance = Instance::load(Case::load("paper30")?, &files, &control)?;

    let schedule = cbla::commit(&instance, &CommitSettings::default(), &control)?;
    println!("${:.2}, with {:.2} MWh shed", schedule.total_cost, schedule.shed_mwh);
    assert!(cbla::verify(&schedule, &instance)?.faults.is_empty());
    Ok(())
}
