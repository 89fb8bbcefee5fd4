//! A case as a MATPOWER `.m` file of plain matrices.

use super::matpower_branches;
use crate::grid::{BusKind, Case, Curve};

impl Case {
    /// The case as the text of a MATPOWER file. Every number reads back exactly.
    pub fn to_matpower(&self) -> String {
        let mut name: String =
            self.name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            name.insert_str(0, "case_");
        }
        let mut text = format!(
            "function mpc = {name}\nmpc.version = '2';\nmpc.baseMVA = {};\n",
            number(self.base_mva)
        );

        let buses = self.buses.iter().zip(self.pooled_shunts_mva()).map(|(bus, shunt)| {
            let kinds = [BusKind::Pq, BusKind::Pv, BusKind::Reference, BusKind::Isolated];
            let kind = kinds.iter().position(|&kind| kind == bus.kind).unwrap_or(0) as f64 + 1.0;
            let loads = [
                bus.number as f64,
                kind,
                bus.load_mw,
                bus.load_mvar,
                shunt.re,
                shunt.im,
                bus.area as f64,
            ];
            [
                &loads[..],
                &[
                    bus.vm_pu,
                    bus.va_deg,
                    bus.base_kv,
                    bus.zone as f64,
                    bus.vm_max_pu,
                    bus.vm_min_pu,
                ],
            ]
            .concat()
        });
        text += &matrix(
            "bus",
            "bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
            buses.collect(),
        );

        let generators = self.generators.iter().map(|unit| {
            let outputs = [
                unit.bus as f64,
                unit.p_mw,
                unit.q_mvar,
                unit.q_max_mvar,
                unit.q_min_mvar,
                unit.vm_setpoint_pu,
            ];
            [
                &outputs[..],
                &[unit.base_mva, unit.in_service.into(), unit.p_max_mw, unit.p_min_mw],
                &unit.further_columns,
            ]
            .concat()
        });
        text += &matrix(
            "gen",
            "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin, then capability and ramps",
            generators.collect(),
        );

        let branches = self.branches.iter().map(|branch| {
            let section = [
                branch.from_bus as f64,
                branch.to_bus as f64,
                branch.r_pu,
                branch.x_pu,
                branch.b_pu,
                branch.rating_mva,
            ];
            let rest = [
                branch.tap_ratio,
                branch.shift_deg,
                branch.in_service.into(),
                branch.angle_min_deg,
                branch.angle_max_deg,
            ];
            [&section[..], &branch.further_ratings_mva, &rest].concat()
        });
        text += &matrix(
            "branch",
            "from to r x b rateA rateB rateC ratio shift status angmin angmax",
            branches.collect(),
        );

        if !self.dc_lines.is_empty() {
            let lines = self.dc_lines.iter().map(|line| {
                let ends = [line.from_bus as f64, line.to_bus as f64, line.in_service.into()];
                let flows = [line.sent_mw, line.received_mw(), line.from_mvar, line.to_mvar];
                [
                    &ends[..],
                    &flows,
                    &line.further_columns,
                    &[line.fixed_loss_mw, line.loss_fraction],
                ]
                .concat()
            });
            text += &matrix(
                "dcline",
                "from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
                lines.collect(),
            );
        }
        text += &self.cost_matrix().unwrap_or_default();
        if let Some(details) = matpower_branches::details(self) {
            text += &matrix(matpower_branches::FIELD, matpower_branches::COLUMNS, details);
        }
        text += &names("branch_name", self.branches.iter().map(|branch| &branch.name));
        text += &names("branch_circuit", self.branches.iter().map(|branch| &branch.circuit));
        text += &names("bus_name", self.buses.iter().map(|bus| &bus.name));
        text + &names("gen_name", self.generators.iter().map(|unit| &unit.name))
    }

    /// The format has costs for all generators or for none.
    fn cost_matrix(&self) -> Option<String> {
        let active = self.generators.iter().map(|unit| {
            unit.cost.as_ref().map(|cost| cost_row(cost.startup, cost.shutdown, &cost.running))
        });
        let mut rows: Vec<Vec<f64>> =
            active.collect::<Option<_>>().filter(|rows: &Vec<_>| !rows.is_empty())?;
        if self.generators.iter().any(|unit| unit.reactive_cost.is_some()) {
            let free = Curve::Polynomial(vec![0.0]);
            let curves =
                self.generators.iter().map(|unit| unit.reactive_cost.as_ref().unwrap_or(&free));
            rows.extend(curves.map(|curve| cost_row(0.0, 0.0, curve)));
        }
        Some(matrix(
            "gencost",
            "1 startup shutdown n x1 y1 ... xn yn, or 2 startup shutdown n c(n-1) ... c0",
            rows,
        ))
    }
}

fn cost_row(startup: f64, shutdown: f64, curve: &Curve) -> Vec<f64> {
    let (model, count, numbers): (f64, usize, Vec<f64>) = match curve {
        Curve::Piecewise(points) => {
            (1.0, points.len(), points.iter().flat_map(|&(x, y)| [x, y]).collect())
        }
        Curve::Polynomial(terms) => (2.0, terms.len(), terms.iter().rev().copied().collect()),
    };
    [vec![model, startup, shutdown, count as f64], numbers].concat()
}

fn number(value: f64) -> String {
    match value.abs() {
        f64::INFINITY => value.to_string().replace("inf", "Inf"),
        size if size == 0.0 || (1e-5..1e16).contains(&size) => value.to_string(),
        _ => format!("{value:e}"),
    }
}

/// Short rows are filled up with zeros.
fn matrix(field: &str, columns: &str, rows: Vec<Vec<f64>>) -> String {
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    let mut text = format!("\n% {columns}\nmpc.{field} = [\n");
    for mut row in rows {
        row.resize(width, 0.0);
        text += &format!("  {};\n", row.into_iter().map(number).collect::<Vec<_>>().join(" "));
    }
    text + "];\n"
}

fn names<'a>(field: &str, names: impl Iterator<Item = &'a String> + Clone) -> String {
    if names.clone().all(String::is_empty) {
        return String::new();
    }
    let quoted = |name: &String| {
        format!("  '{}';\n", name.replace('\'', "''").replace(char::is_control, " "))
    };
    format!("\nmpc.{field} = {{\n{}}};\n", names.map(quoted).collect::<String>())
}
