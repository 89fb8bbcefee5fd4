//! Times a commitment one unit away from a solved one, cold and warm.
//!
//! `cargo bench --bench neighbours -- CASE SCHEDULE.json INSTANCE`, where INSTANCE is JSON such
//! as `{"day": "2020-07-06.json", "hours": 24}`. With no arguments it uses `paper30`.

use std::error::Error;

use cbla::{Case, CommitSettings, Control, Instance, InstanceFiles, Schedule};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> =
        std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let control = Control::default();
    let (instance, schedule) = if let [case, schedule, files] = &arguments[..] {
        (
            Instance::load(Case::load(case)?, &serde_json::from_str(files)?, &control)?,
            Schedule::load(schedule)?,
        )
    } else {
        let instance = Instance::load(Case::load("paper30")?, &InstanceFiles::default(), &control)?;
        let schedule = cbla::commit(&instance, &CommitSettings::default(), &control)?;
        (instance, schedule)
    };
    let timings = cbla::time_neighbours(&instance, &schedule)?;
    let mean_ms =
        |k: usize| 1e3 * timings.iter().map(|pair| pair[k].0).sum::<f64>() / timings.len() as f64;
    let unsolved = |k: usize| timings.iter().filter(|pair| pair[k].1.is_none()).count();
    let differences =
        timings.iter().filter_map(|[cold, warm]| Some((warm.1? / cold.1? - 1.0).abs()));
    let figures = serde_json::json!({
        "solves": timings.len(),
        "cold_ms": mean_ms(0),
        "warm_ms": mean_ms(1),
        "unsolved_cold": unsolved(0),
        "unsolved_warm": unsolved(1),
        "largest_difference": differences.fold(0.0, f64::max),
    });
    println!("{figures}");
    Ok(())
}
