//! The built-in cases. Each file in `cases/` names its source.

use std::path::Path;

use crate::commitment::Instance;
use crate::error::Result;
use crate::grid::{Case, Curve};

pub(super) const NAMES: [&str; 5] = ["case14", "case24", "case30", "case118", "paper30"];
pub(super) const PAPER30_SHED_PRICE: f64 = 500.0;

pub(super) fn case(name: &Path) -> Option<Result<Case>> {
    let text = match name.to_str()? {
        "case14" => include_str!("cases/case14.m"),
        "case24" => include_str!("cases/case24.m"),
        "case30" => include_str!("cases/case30.m"),
        "case118" => include_str!("cases/case118.m"),
        "paper30" => return Some(paper30()),
        _ => return None,
    };
    Some(Case::from_bytes(name, text.as_bytes()))
}

/// case30 as the paper's Table II uses it; `docs/paper.md` says how each change is known.
fn paper30() -> Result<Case> {
    let mut case = Case { name: "paper30".into(), ..Case::load("case30")? };
    for bus in &mut case.buses {
        (bus.load_mvar, bus.vm_min_pu, bus.vm_max_pu) = (0.0, 0.94, 1.05);
    }
    case.generators[0].p_max_mw = 250.0;
    for cost in case.generators.iter_mut().filter_map(|generator| generator.cost.as_mut()) {
        (cost.startup, cost.shutdown) = (100.0, 20.0);
        if let Curve::Polynomial(terms) = &mut cost.running {
            terms[0] = 1_000.0;
        }
    }
    Ok(case)
}

/// Table II's five hours, with minimum times of 2 h.
pub(crate) fn paper30_instance() -> Result<Instance> {
    let mut instance = Instance::new(paper30()?, &[152.2, 192.13, 234.29, 287.33, 219.27])?;
    instance
        .units
        .iter_mut()
        .for_each(|unit| (unit.min_up_periods, unit.min_down_periods) = (2, 2));
    instance.set_shed_price(PAPER30_SHED_PRICE).map(|()| instance)
}
