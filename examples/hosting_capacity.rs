//! How much solar a feeder can host: our constraints in your own linear program, confirmed by an
//! AC power flow.

use std::error::Error;
use std::path::Path;

use cbla::{Case, Control, FitSettings, PowerFlowSettings, Risk};
use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Runs the example.
pub fn main() -> Result<(), Box<dyn Error>> {
    let (data, control) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/data"), Control::default());
    let mut case = Case::load(data.join("feeder.m"))?;
    let mut settings = FitSettings::default();
    settings.sampling.region.spread = 0.0;
    settings.sampling.region.ranges = cbla::read_ranges(data.join("solar.csv"), &control)?;
    settings.risk = Some(Risk::new(0.001));
    let limits = cbla::fit(&case, &settings, &control)?.constraints(&case)?;

    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let injections: Vec<_> = limits
        .lower
        .iter()
        .zip(&limits.upper)
        .map(|(&low, &high)| problem.add_var(1.0, (low, high)))
        .collect();
    for (row, &b) in limits.a.iter().zip(&limits.b) {
        let terms: Vec<_> = injections.iter().copied().zip(row.iter().copied()).collect();
        problem.add_constraint(&terms, ComparisonOp::Le, b);
    }
    let outcome = problem.solve()?;
    let solution = outcome.solution().ok_or("the linear program has no solution")?;

    for (feature, &injection) in limits.features.iter().zip(&injections) {
        let bus = case
            .buses
            .iter_mut()
            .find(|bus| *feature == format!("p_{}", bus.number))
            .ok_or("no such bus")?;
        let net_mw = solution.var_value(injection) * case.base_mva;
        println!("bus {}: {:.3} MW of solar", bus.number, net_mw + bus.load_mw);
        bus.load_mw = -net_mw;
    }
    let flow = cbla::power_flow(&case, &PowerFlowSettings::default())?;
    let highest = flow.buses.iter().map(|bus| bus.vm_pu).fold(0.0, f64::max);
    println!("The AC power flow's highest voltage is {highest:.4} p.u., against a limit of 1.05.");
    assert!((1.045..=1.05).contains(&highest));
    Ok(())
}
