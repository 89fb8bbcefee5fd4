//! Polynomial and piecewise-linear costs, as `runopp` counts them.

use std::collections::HashMap;

use super::converter::{Converter, Rank};
use super::json::{Checked, Row, as_number, unwrapped};
use crate::grid::{Cost, Curve};

const ACTIVE_TERMS: [&str; 3] = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"];
const REACTIVE_TERMS: [&str; 3] = ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"];

impl<'a> Converter<'a> {
    /// Once anything has a cost, all else is free.
    pub fn add_costs(&mut self) -> Checked<()> {
        let net = self.net;
        let has_pieces = net.rows("pwl_cost").next().is_some();
        let has_costs = has_pieces || net.rows("poly_cost").next().is_some();
        let mut generators = HashMap::new();
        for (row, (unit, origin)) in
            self.case.generators.iter_mut().zip(&self.generator_origins).enumerate()
        {
            let is_fixed = unit.is_static && !origin.flag_or("controllable", false)?;
            if has_costs || is_fixed {
                unit.cost = Some(Cost::FREE);
            }
            generators.insert(origin.key()?, (!is_fixed).then_some(row));
        }
        for (row, is_polynomial) in (net.rows("pwl_cost").map(|row| (row, false)))
            .chain(net.rows("poly_cost").map(|row| (row, true)))
        {
            let table = row.text("et");
            let generator = generators.get(&(table.as_str(), row.reference("element")?));
            let Some(&Some(generator)) = generator.filter(|_| table != "dcline") else {
                let effect = "not counted, since its element is a DC line, is not controllable or \
                              is not in the net";
                self.note(Rank::Dispatch, row, effect);
                continue;
            };
            // For what draws power, runopp takes the curve of the injection, and negates it.
            let sign = if table == "load" || table == "storage" { -1.0 } else { 1.0 };
            let [active, reactive] = if is_polynomial {
                [polynomial(row, ACTIVE_TERMS, sign)?, polynomial(row, REACTIVE_TERMS, sign)?]
            } else if let Some(curve) = piecewise(row, sign) {
                let is_reactive = row.text("power_type") == "q";
                if is_reactive { [None, Some(curve)] } else { [Some(curve), None] }
            } else {
                let effect = "its points are not [from, to, price] ranges that follow one \
                              another, so its element has no cost";
                self.note(Rank::Lost, row, effect);
                self.case.generators[generator].cost = None;
                continue;
            };
            if sign < 0.0 && !active.iter().chain(&reactive).all(is_proportional) {
                let effect = "as in runopp, it is the negated cost of the injection, so a constant \
                              or a square changes its sign, and a range is one of injections";
                self.note(Rank::Dispatch, row, effect);
            }
            if has_pieces && row.number_or("cp0_eur", 0.0)? != 0.0 {
                self.note(Rank::Dispatch, row, "runopp drops cp0_eur beside piecewise costs");
            }
            if self.case.generators[generator].battery.is_some() {
                let effect =
                    "a commitment counts only what a cycle of charging and discharging costs";
                self.note(Rank::Dispatch, row, effect);
            }
            let unit = &mut self.case.generators[generator];
            if let Some((cost, curve)) = unit.cost.as_mut().zip(active) {
                cost.running = curve;
            }
            unit.reactive_cost = reactive.or(unit.reactive_cost.take());
        }
        Ok(())
    }
}

/// `None` if every term is zero.
fn polynomial(row: Row<'_>, columns: [&str; 3], sign: f64) -> Checked<Option<Curve>> {
    let terms = columns.iter().map(|column| Ok(sign * row.number_or(column, 0.0)?));
    let terms: Vec<f64> = terms.collect::<Checked<_>>()?;
    Ok(terms.iter().any(|&term| term != 0.0).then_some(Curve::Polynomial(terms)))
}

/// The first range's price holds from zero, so its first point is not free.
fn piecewise(row: Row<'_>, sign: f64) -> Option<Curve> {
    let mut points: Vec<(f64, f64)> = Vec::new();
    for range in unwrapped(row.cell("points")?).as_array()? {
        let [from, to, price] = unwrapped(range).as_array()?.as_slice() else { return None };
        let (from, to, price) = (as_number(from)?, as_number(to)?, sign * as_number(price)?);
        if points.is_empty() {
            points.push((from, from * price));
        }
        let &(_, cost) = points.last().filter(|last| last.0 == from && from <= to)?;
        points.extend((to > from).then_some((to, cost + (to - from) * price)));
    }
    Some(Curve::Piecewise(points))
}

fn is_proportional(curve: &Curve) -> bool {
    match curve {
        Curve::Polynomial(terms) => terms[0] == 0.0 && terms[2] == 0.0,
        Curve::Piecewise(points) => points.len() <= 2,
    }
}
