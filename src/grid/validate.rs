//! What makes a case unusable.

use std::collections::HashMap;

use super::{BusKind, Case, Curve};
use crate::error::{Error, Result};
use crate::limits;

/// A table of the case.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Part {
    Whole,
    Bus,
    Generator,
    Cost,
    Branch,
    DcLine,
}

/// A reason to refuse a case. A reader that knows the row's line adds it to the message.
#[derive(Debug)]
pub(crate) struct Defect {
    pub part: Part,
    pub row: usize,
    pub message: String,
}

/// Checks of one row.
struct Row<'a> {
    part: Part,
    row: usize,
    label: &'a dyn Fn() -> String,
}

impl Row<'_> {
    fn holds(&self, condition: bool, cause: impl FnOnce() -> String) -> Result<(), Defect> {
        if condition {
            return Ok(());
        }
        let message = format!("{} {}", (self.label)(), cause());
        Err(Defect { part: self.part, row: self.row, message })
    }

    fn finite(&self, values: &[(&str, f64)]) -> Result<(), Defect> {
        values.iter().try_for_each(|(name, value)| {
            self.holds(value.is_finite(), || format!("has {name} = {value}; give a finite number"))
        })
    }

    fn range(&self, name: &str, low: f64, high: f64, used: bool) -> Result<(), Defect> {
        self.holds(!low.is_nan() && !high.is_nan(), || {
            format!("has NaN for {name}min or {name}max; give a number, or Inf for no limit")
        })?;
        self.holds(!used || (low <= high && low < f64::INFINITY && high > -f64::INFINITY), || {
            format!("has {name}min = {low} above {name}max = {high}; correct one of them")
        })
    }

    fn known_bus(&self, rows: &HashMap<u64, usize>, bus: u64) -> Result<(), Defect> {
        self.holds(rows.contains_key(&bus), || {
            format!("is connected to bus {bus}, which is not in the case; add it or fix the number")
        })
    }

    fn curve(&self, curve: &Curve) -> Result<(), Defect> {
        let (finite, rising) = match curve {
            Curve::Polynomial(terms) => (terms.iter().all(|term| term.is_finite()), true),
            Curve::Piecewise(points) => (
                points.iter().all(|point| point.0.is_finite() && point.1.is_finite()),
                points.windows(2).all(|pair| pair[0].0 < pair[1].0 || pair[0] == pair[1]),
            ),
        };
        self.holds(finite, || "has NaN or Inf in its cost; give finite numbers".into())?;
        self.holds(rising, || "has cost points whose outputs do not rise; sort them".into())
    }
}

impl Case {
    /// Refuses a case that no command could use, naming the first row at fault.
    pub(crate) fn validate(&self) -> Result<()> {
        self.find_defect().map_err(|defect| Error::in_file(&self.name, defect.message))
    }

    pub(crate) fn find_defect(&self) -> Result<(), Defect> {
        let whole = Row { part: Part::Whole, row: 0, label: &|| "the case".into() };
        whole.holds(self.base_mva.is_finite() && self.base_mva > 0.0, || {
            format!("has baseMVA = {}; give a positive number, usually 100", self.base_mva)
        })?;
        whole.holds((1..=limits::BUSES).contains(&self.buses.len()), || {
            format!("has {} buses; it may have 1 to {}", self.buses.len(), limits::BUSES)
        })?;
        let rows = self.check_buses()?;
        self.check_generators(&rows)?;
        self.check_branches(&rows)
    }

    fn check_buses(&self) -> Result<HashMap<u64, usize>, Defect> {
        let mut rows = HashMap::with_capacity(self.buses.len());
        for (row, bus) in self.buses.iter().enumerate() {
            let check = Row { part: Part::Bus, row, label: &|| format!("bus {}", bus.number) };
            let earlier = rows.insert(bus.number, row);
            check.holds(earlier.is_none(), || {
                let first = earlier.unwrap_or(0) + 1;
                format!("is in bus rows {first} and {}; give each bus its own number", row + 1)
            })?;
            check.finite(&[("Pd", bus.load_mw), ("Qd", bus.load_mvar), ("Gs", bus.shunt_mw)])?;
            check.finite(&[("Bs", bus.shunt_mvar), ("Vm", bus.vm_pu), ("Va", bus.va_deg)])?;
            check.range("V", bus.vm_min_pu, bus.vm_max_pu, bus.kind != BusKind::Isolated)?;
        }
        Ok(rows)
    }

    fn check_generators(&self, rows: &HashMap<u64, usize>) -> Result<(), Defect> {
        for (row, unit) in self.generators.iter().enumerate() {
            let label = &|| format!("generator {}", row + 1);
            let check = Row { part: Part::Generator, row, label };
            check.known_bus(rows, unit.bus)?;
            check.finite(&[("Pg", unit.p_mw), ("Qg", unit.q_mvar), ("Vg", unit.vm_setpoint_pu)])?;
            check.range("P", unit.p_min_mw, unit.p_max_mw, unit.in_service)?;
            check.range("Q", unit.q_min_mvar, unit.q_max_mvar, unit.in_service)?;
            let is_on_pq_bus = self.buses[rows[&unit.bus]].kind == BusKind::Pq;
            let regulates = unit.in_service && !unit.is_static && !is_on_pq_bus;
            check.holds(!regulates || unit.vm_setpoint_pu > 0.0, || {
                format!("has Vg = {}; give a set point near 1 p.u.", unit.vm_setpoint_pu)
            })?;
            let check = Row { part: Part::Cost, row, label };
            if let Some(cost) = &unit.cost {
                check
                    .finite(&[("startup cost", cost.startup), ("shutdown cost", cost.shutdown)])?;
                check.curve(&cost.running)?;
            }
            unit.reactive_cost.iter().try_for_each(|curve| check.curve(curve))?;
        }
        Ok(())
    }

    fn check_branches(&self, rows: &HashMap<u64, usize>) -> Result<(), Defect> {
        for (row, branch) in self.branches.iter().enumerate() {
            let (from, to) = (branch.from_bus, branch.to_bus);
            let label = &|| format!("branch {} ({from}-{to})", row + 1);
            let check = Row { part: Part::Branch, row, label };
            check.known_bus(rows, from)?;
            check.known_bus(rows, to)?;
            check.holds(from != to || !branch.in_service, || {
                "joins a bus to itself; fix an end or take it out of service".into()
            })?;
            check.finite(&[("r", branch.r_pu), ("x", branch.x_pu), ("b", branch.b_pu)])?;
            for shunt in branch.end_shunts() {
                check.finite(&[("a shunt G", shunt.re), ("a shunt B", shunt.im)])?;
            }
            check.finite(&[("ratio", branch.tap_ratio), ("angle", branch.shift_deg)])?;
            check.holds(branch.tap_ratio >= 0.0, || {
                format!("has ratio = {}; give a positive one, or 0 for a line", branch.tap_ratio)
            })?;
            check.holds(branch.rating_mva >= 0.0, || {
                format!("has rateA = {}; give a positive rating, or 0 for none", branch.rating_mva)
            })?;
            check.range("ang", branch.angle_min_deg, branch.angle_max_deg, branch.in_service)?;
        }
        for (row, line) in self.dc_lines.iter().enumerate() {
            let check = Row { part: Part::DcLine, row, label: &|| format!("DC line {}", row + 1) };
            check.known_bus(rows, line.from_bus)?;
            check.known_bus(rows, line.to_bus)?;
            check.finite(&[("PF", line.sent_mw), ("its loss", line.received_mw())])?;
            check.finite(&[("QF", line.from_mvar), ("QT", line.to_mvar)])?;
        }
        Ok(())
    }
}
