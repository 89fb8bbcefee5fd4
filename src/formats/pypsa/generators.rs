//! Generators. One that is not committable is always on.

use super::converter::{BASE_MVA, Converter};
use super::tables::Item;
use crate::commitment::{Duty, LONG_AGO_PERIODS, Unit};
use crate::error::Result;
use crate::grid::{BusKind, Cost, Curve, Generator};

impl<'a> Converter<'a> {
    /// The rows are the active generators at AC buses.
    pub fn add_generators(&mut self) -> Result<()> {
        let generators = self.tables.active("generators")?;
        let mut set_points = Vec::new();
        for &item in &generators {
            set_points.extend(self.held(item)?);
        }
        self.holds_set_points = set_points.is_empty() || set_points.iter().any(|mw| mw.is_nan());
        if !self.holds_set_points {
            let warning = "every generator has a p_set throughout, so all p_set but those of loads are taken for a power flow's, and hold nothing in a dispatch";
            self.case.dispatch_warnings.push(warning.into());
        }
        for item in generators {
            match self.bus(item, "bus")? {
                Some(bus) => self.add_generator(item, bus)?,
                None if item.capacity("p_nom")? == 0.0 => {}
                None => return Err(self.not_ac(item, item.text("bus"))),
            }
        }
        Ok(())
    }

    /// PyPSA's `p` times its `sign` is what reaches the bus.
    fn add_generator(&mut self, item: Item<'a>, bus: usize) -> Result<()> {
        let (sign, capacity) = (item.finite("sign", 1.0)?, self.finite_capacity(item)?);
        if sign == 0.0 {
            return Err(item.error("has sign = 0; give 1, or set active to False"));
        }
        let (rating_mw, is_committable) = (capacity * sign.abs(), item.flag("committable", false)?);
        // What stands for a load, or for shedding one, has no reactive range and no reserve.
        let carrier = item.text("carrier").to_lowercase();
        let is_machine = sign == 1.0 && carrier != "load" && !carrier.contains("shed");
        let mvar = if is_machine { self.assumed.reactive_mvar(rating_mw) } else { 0.0 };
        let (limits_mw, fixed) = self.limits_mw(item, sign, capacity)?;
        let possible = limits_mw.iter().zip(&fixed).filter(|(_, state)| **state != Some(false));
        let widest =
            possible.map(|(limits, _)| *limits).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (min_mw, max_mw) = widest.unwrap_or_default();
        let (costs, solved_mw) = (self.costs(item, sign, is_committable)?, item.series("p", 0.0)?);
        let [startup, shutdown] = ["start_up_cost", "shut_down_cost"]
            .map(|key| if is_committable { item.finite(key, 0.0) } else { Ok(0.0) });
        let generator = Generator {
            bus: self.case.buses[bus].number,
            name: item.name().into(),
            in_service: capacity > 0.0 && widest.is_some(),
            p_mw: sign
                * Some(item.series("p_set", f64::NAN)?[0])
                    .filter(|mw| !mw.is_nan())
                    .unwrap_or(solved_mw[0]),
            q_mvar: sign * item.series("q_set", 0.0)?[0],
            p_min_mw: min_mw,
            p_max_mw: max_mw,
            q_min_mvar: -mvar,
            q_max_mvar: mvar,
            vm_setpoint_pu: self.case.buses[bus].vm_pu,
            base_mva: BASE_MVA,
            cost: Some(Cost { startup: startup?, shutdown: shutdown?, running: costs[0].clone() }),
            is_slack: item.text("control") == "Slack",
            ..Generator::default()
        };
        let mut unit = Unit {
            nameplate_mw: rating_mw,
            is_barred_from_reserve: !is_machine,
            ..Unit::of(&generator)
        };
        unit.set_costs(costs);
        self.set_rules(item, &mut unit, sign, is_committable)?;
        let varies = limits_mw.iter().any(|&limits| limits != (min_mw, max_mw));
        if (varies || !is_machine) && !is_committable && !unit.has_ramps() {
            unit.hourly_mw = limits_mw;
        } else if varies {
            let within = |(limits, state): (&(f64, f64), &Option<bool>)| {
                if *state == Some(false) { (min_mw, max_mw) } else { *limits }
            };
            unit.derated_mw = limits_mw.iter().zip(&fixed).map(within).collect();
        }
        if generator.in_service && fixed.iter().any(Option::is_some) {
            unit.fixed = fixed;
        }
        if generator.in_service && max_mw > 0.0 {
            self.case.buses[bus].kind = BusKind::Pv;
        }
        let states = item.series("status", 1.0)?;
        for (period, (mw, state)) in solved_mw.iter().zip(states).enumerate() {
            self.solved.p_mw[period].push(sign * mw);
            self.solved.on[period].push(generator.in_service && (!is_committable || state > 0.5));
        }
        self.case.labels.fuels.push(item.text("carrier").into());
        self.case.generators.push(generator);
        self.units.push(unit);
        self.generator_origins.push(item);
        Ok(())
    }

    /// Its limits in each period, and the state that they or its past leave it.
    fn limits_mw(&self, item: Item<'_>, sign: f64, capacity: f64) -> Result<ByPeriod> {
        let is_committable = item.flag("committable", false)?;
        // Where both times before are given, PyPSA holds a unit that was on to what is left of its time off.
        let [up_before, down_before, min_down] =
            [("up_time_before", 1.0), ("down_time_before", 0.0), ("min_down_time", 0.0)]
                .map(|(key, default)| item.finite(key, default));
        let (down_before, min_down) = (down_before?, min_down?);
        let periods_off = if is_committable && up_before? > 0.0 && down_before > 0.0 {
            min_down - down_before
        } else {
            0.0
        };
        let shares = item.series("p_min_pu", 0.0)?.into_iter().zip(item.series("p_max_pu", 1.0)?);
        let (mut limits_mw, mut states) = (Vec::new(), Vec::new());
        for (period, ((low, high), held)) in shares.zip(self.held(item)?).enumerate() {
            let (mut low, mut high) = (capacity * low, capacity * high);
            let mut state =
                (is_committable && (low > high || (period as f64) < periods_off)).then_some(false);
            if is_committable && held == 0.0 && low > 0.0 {
                state = Some(false);
            } else if !held.is_nan() {
                if !(low - 1e-6..=high + 1e-6).contains(&held) {
                    return Err(item.error(format!("has a p_set of {held} in snapshot {}, outside its {low} to {high}; correct it", period + 1)));
                }
                (low, high, state) =
                    (held, held, state.or((is_committable && held != 0.0).then_some(true)));
            } else if low > high && !is_committable {
                return Err(item.error(format!(
                    "has a p_min_pu above its p_max_pu in snapshot {}; correct one",
                    period + 1
                )));
            }
            limits_mw.push(if sign > 0.0 {
                (sign * low, sign * high)
            } else {
                (sign * high + 0.0, sign * low + 0.0)
            });
            states.push(state);
        }
        Ok((limits_mw, states))
    }

    fn costs(&self, item: Item<'_>, sign: f64, is_committable: bool) -> Result<Vec<Curve>> {
        let [standby, linear, square] =
            ["stand_by_cost", "marginal_cost", "marginal_cost_quadratic"]
                .map(|key| item.series(key, 0.0));
        let (standby, linear, square) = (standby?, linear?, square?);
        let cost = |(period, scale): (usize, &f64)| {
            let terms = [
                f64::from(is_committable) * standby[period],
                linear[period] / sign,
                square[period] / (sign * sign),
            ];
            Curve::Polynomial(terms.map(|term| scale * term).into())
        };
        Ok(self.snapshots.cost_scales.iter().enumerate().map(cost).collect())
    }

    /// Times and ramps count snapshots, and ramps are shares of the capacity.
    fn set_rules(
        &mut self,
        item: Item<'_>,
        unit: &mut Unit,
        sign: f64,
        is_committable: bool,
    ) -> Result<()> {
        let rating_mw = unit.nameplate_mw;
        let mut ramps_mw = [f64::INFINITY; 2];
        for (key, ramp_mw) in ["ramp_limit_up", "ramp_limit_down"].into_iter().zip(&mut ramps_mw) {
            let shares = item.series(key, f64::NAN)?;
            let least = shares.iter().copied().fold(f64::INFINITY, f64::min);
            if least < 0.0 {
                return Err(item.error(format!("has a negative {key}; give a share of p_nom")));
            } else if least.is_finite() {
                *ramp_mw = rating_mw * least;
                if shares.iter().any(|&share| share != least) {
                    self.note(
                        item,
                        &format!(
                            "its {key} varies, which is not modelled; the least holds throughout"
                        ),
                    );
                }
            }
        }
        if sign < 0.0 {
            ramps_mw.reverse();
        }
        ([unit.ramp_up_mw, unit.ramp_down_mw], unit.are_switches_unramped) = (ramps_mw, true);
        let periods = |key: &str, default: f64| {
            item.finite(key, default).map(|count| (count.ceil() as usize).min(LONG_AGO_PERIODS))
        };
        let (up_before, down_before) =
            (periods("up_time_before", 1.0)?, periods("down_time_before", 0.0)?);
        unit.initially_on = up_before > 0 || !is_committable;
        let before_mw = Some(sign * item.number("p_init", f64::NAN)?)
            .filter(|mw| mw.is_finite() && unit.initially_on);
        if let Some(before_mw) = before_mw {
            // From outside its limits, one step must still reach them.
            let reach_mw = (unit.min_mw - unit.ramp_up_mw, unit.max_mw + unit.ramp_down_mw);
            unit.initial_mw = Some(before_mw.max(reach_mw.0).min(reach_mw.1));
        }
        if !is_committable {
            if unit.duty == Duty::Scheduled {
                unit.duty = Duty::MustRun;
            }
            return Ok(());
        }
        unit.initial_periods = [up_before, down_before]
            .into_iter()
            .find(|&count| count > 0)
            .unwrap_or(LONG_AGO_PERIODS);
        unit.min_up_periods = periods("min_up_time", 0.0)?.max(1);
        unit.min_down_periods = periods("min_down_time", 0.0)?.max(1);
        for (key, limit_mw) in [
            ("ramp_limit_start_up", &mut unit.startup_limit_mw),
            ("ramp_limit_shut_down", &mut unit.shutdown_limit_mw),
        ] {
            match item.number(key, 1.0)? {
                1.0.. => {}
                _ if sign < 0.0 => {
                    self.note(item, &format!("its {key} is not modelled for a negative sign"))
                }
                share => *limit_mw = rating_mw * share,
            }
        }
        // PyPSA's row for the ramp down also holds at a start, where it reads p >= shutdown limit -
        // ramp down. Its row for the ramp up does the like at a stop.
        let floors_mw = [
            item.number("ramp_limit_shut_down", 1.0)? * rating_mw
                - unit.ramp_down_mw.min(rating_mw),
            item.number("ramp_limit_start_up", 1.0)? * rating_mw - unit.ramp_up_mw.min(rating_mw),
        ];
        let binds = sign > 0.0 && floors_mw.iter().any(|&mw| mw > unit.min_mw.max(0.0) + 1e-9);
        unit.switching_floors_mw = binds.then_some(floors_mw);
        Ok(())
    }
}

/// A unit's limits in MW, and any fixed state.
type ByPeriod = (Vec<(f64, f64)>, Vec<Option<bool>>);
