//! The full linear model of the AC network, with Taylor or CBLA slopes.
//!
//! Voltage set points and reactive outputs are variables. The slack bus's P and each generator
//! bus's Q are unbiased soft equalities. Voltage limits, and an octagon around each rating, are
//! biased soft rows that enter when they are violated and stay after the centre moves.
//! Rows are in MW, MVAr, and p.u. times the base for voltages.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use rayon::prelude::{
    IndexedParallelIterator, IntoParallelRefIterator, IntoParallelRefMutIterator, ParallelIterator,
};

use super::centre::{Centre, Expansion, Sampled};
use super::shed_cut::ShedCut;
use super::{Formulation, NetworkModel};
use crate::approximation::Direction;
use crate::commitment::dispatch::Scored;
use crate::commitment::problem::Problem;
use crate::commitment::{CommitSettings, Method};
use crate::control::Control;
use crate::error::Result;
use crate::fit::Loss;
use crate::grid::{Complex, Network, Role};
use crate::milp::{Linear, Variable};
use crate::opf::Dispatch;
use crate::powerflow::Channel;
use crate::random::Stream;
use crate::sampling::Quantity;

const UNBIASED: &Loss = &Loss::Quadratic { alpha: 1.0 };
/// Load may be shed where a centre's price has reached this share of the shed price.
const SHED_PRICE_SHARE: f64 = 0.05;
/// Distances are in shares of a rating, or of 0.1 p.u. of voltage. A limit gets a row at once
/// if the centre is this near, and is examined if a first-order estimate is this near.
const BINDING: f64 = 0.02;
const NEAR: f64 = 0.2;
/// A term that cannot move its row by this much is folded into the constant.
const NEGLIGIBLE: f64 = 4e-3;
/// The same for a bus's reactive balance, as a share of its range up to 1 p.u.
const REACTIVE_NEGLIGIBLE: f64 = 1e-2;
/// A limit becomes a row when a solution is this far past it.
const VIOLATED: f64 = 1e-2;
const FACES: u8 = 8;

/// A one-sided limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    LowVoltage(usize),
    HighVoltage(usize),
    /// A branch end, and the face's turn from the centre's flow in eighths.
    Face(usize, u8),
}

/// `sign * quantity <= sign * limit`.
#[derive(Clone, Copy)]
struct Bound {
    quantity: Quantity,
    direction: Direction,
    limit: f64,
    scale: f64,
}

impl Bound {
    fn excess(&self, value: f64) -> f64 {
        self.direction.sign() * (value - self.limit) / self.scale
    }
}

struct PeriodModel<'a> {
    centre: Centre<'a>,
    /// Which units were on at the centre; empty for the all-on centre.
    on: Vec<bool>,
    /// Each slack bus's P, and each held bus's Q.
    equalities: Vec<(Channel, Expansion)>,
    /// The limits examined at this centre, and whether each is a row.
    examined: BTreeMap<Side, (Expansion, bool)>,
}

#[derive(Default)]
struct PeriodRows<'a> {
    /// `None` while the period has had no AC solution to centre on.
    model: Option<PeriodModel<'a>>,
    /// The limit rows of all centres so far.
    rows: Vec<(Bound, Expansion)>,
    cuts: Vec<ShedCut>,
    may_shed: Vec<bool>,
    /// The current formulation's set point variables, by bus row.
    set_points: Vec<Option<Variable>>,
}

pub(crate) struct Linearised<'a> {
    problem: &'a Problem<'a>,
    settings: &'a CommitSettings,
    control: &'a Control,
    loss: Loss,
    periods: Vec<PeriodRows<'a>>,
    round: u64,
}

impl<'a> Linearised<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        settings: &'a CommitSettings,
        all_on: &[Option<Dispatch>],
        control: &'a Control,
    ) -> Result<Self> {
        let periods = (0..problem.periods).map(|_| PeriodRows::default()).collect();
        let mut model = Self {
            problem,
            settings,
            control,
            loss: Loss::Quadratic { alpha: settings.alpha },
            periods,
            round: 0,
        };
        model.move_centres(|period| Some((all_on[period].as_ref()?, Vec::new())))?;
        Ok(model)
    }

    /// Gives a new centre to each period whose units differ from those at its old one.
    fn move_centres<'d>(
        &mut self,
        centre_of: impl Fn(usize) -> Option<(&'d Dispatch, Vec<bool>)> + Sync,
    ) -> Result<()> {
        let (problem, network) = (self.problem, &self.problem.network);
        let stream = Stream::new(self.settings.seed).branch(self.round);
        self.round += 1;
        self.periods.par_iter_mut().enumerate().try_for_each(|(period, rows)| {
            let is_new =
                |(_, on): &(_, Vec<bool>)| rows.model.as_ref().is_none_or(|model| model.on != *on);
            let Some((dispatch, on)) = centre_of(period).filter(is_new) else { return Ok(()) };
            rows.may_shed.resize(network.bus_count(), false);
            for (may_shed, price) in rows.may_shed.iter_mut().zip(&dispatch.prices) {
                *may_shed |= price.l1_norm() >= SHED_PRICE_SHARE * problem.shed_price;
            }
            rows.cuts.extend(ShedCut::new(problem, dispatch));
            let sampled =
                Sampled { stream: stream.branch(period as u64), samples: self.settings.samples };
            // A dispatch at the edge of voltage collapse is no centre; the old one stays.
            let Ok(mut centre) = Centre::new(
                problem,
                period,
                dispatch,
                (self.settings.method == Method::Cbla).then_some(sampled),
            ) else {
                return Ok(());
            };
            let roles = &centre.sampler.centre.roles;
            let slacks = network.islands.iter().map(|island| {
                (
                    Channel::Active(island.reference),
                    Quantity::Injection(island.reference, Complex::ONE),
                )
            });
            let held = network.live_buses().filter(|&bus| roles[bus].holds_voltage());
            let (channels, wanted): (Vec<_>, Vec<_>) = (slacks.chain(
                held.map(|bus| (Channel::Reactive(bus), Quantity::Injection(bus, Complex::I))),
            ))
            .map(|(channel, quantity)| (channel, (quantity, Direction::Over, UNBIASED)))
            .unzip();
            let equalities: Vec<_> =
                channels.into_iter().zip(centre.expand(&wanted, self.control)?).collect();
            let model = rows.model.insert(PeriodModel {
                centre,
                on,
                equalities,
                examined: BTreeMap::new(),
            });
            let at_centre: Vec<f64> = model
                .centre
                .sampler
                .features
                .iter()
                .map(|&x| model.centre.sampler.centre_value(x))
                .collect();
            rows.rows.extend(model.violated(
                network,
                &at_centre,
                -BINDING,
                &self.loss,
                self.control,
            )?);
            Ok(())
        })
    }
}

impl PeriodModel<'_> {
    fn bound(&self, network: &Network, side: Side) -> Bound {
        let voltage = |bus: usize, direction: Direction| Bound {
            quantity: Quantity::Voltage(bus),
            direction,
            limit: direction.pick(network.vm_limits[bus]),
            scale: 0.1,
        };
        match side {
            Side::LowVoltage(bus) => voltage(bus, Direction::Under),
            Side::HighVoltage(bus) => voltage(bus, Direction::Over),
            Side::Face(end, turn) => {
                let (flow, rating) = (
                    network.ends[end].power(&self.centre.sampler.centre.voltages),
                    network.ends[end].rating_pu,
                );
                let quantity = Quantity::Flow(
                    end,
                    Complex::cis(flow.arg() + TAU / f64::from(FACES) * f64::from(turn)),
                );
                Bound { quantity, direction: Direction::Over, limit: rating, scale: rating }
            }
        }
    }

    /// The limits that a first-order estimate brings near, at these feature values.
    fn near_limits(&self, network: &Network, features: &[f64]) -> Vec<Side> {
        let (sampler, centre) = (&self.centre.sampler, &self.centre.sampler.centre);
        let state = centre.response(
            sampler
                .features
                .iter()
                .zip(features)
                .map(|(&x, value)| (x, value - sampler.centre_value(x))),
        );
        let estimate = |quantity: Quantity| {
            let gradient = quantity.gradient(network, &centre.voltages).into_iter();
            quantity.value(network, &centre.voltages)
                + gradient
                    .map(|(bus, by)| by[0] * state[bus][0] + by[1] * state[bus][1])
                    .sum::<f64>()
        };
        let free = network.live_buses().filter(|&bus| centre.roles[bus] == Role::Pq);
        let mut sides: Vec<Side> =
            free.flat_map(|bus| [Side::LowVoltage(bus), Side::HighVoltage(bus)]).collect();
        for (index, end) in network.ends.iter().enumerate() {
            let [active, reactive] = [Complex::ONE, Complex::I]
                .map(|direction| estimate(Quantity::Flow(index, direction)));
            if active.hypot(reactive) > (1.0 - NEAR) * end.rating_pu {
                sides.extend((0..FACES).map(|turn| Side::Face(index, turn)));
            }
        }
        sides.retain(|&side| {
            let bound = self.bound(network, side);
            bound.excess(estimate(bound.quantity)) > -NEAR
        });
        sides
    }

    /// New rows: for each bus and branch, the limit that its model exceeds most, by more than
    /// `margin`.
    fn violated(
        &mut self,
        network: &Network,
        features: &[f64],
        margin: f64,
        loss: &Loss,
        control: &Control,
    ) -> Result<Vec<(Bound, Expansion)>> {
        let mut unseen = self.near_limits(network, features);
        unseen.retain(|side| !self.examined.contains_key(side));
        let bounds = unseen.iter().map(|&side| self.bound(network, side));
        let wanted: Vec<_> = bounds.map(|bound| (bound.quantity, bound.direction, loss)).collect();
        let expansions = self.centre.expand(&wanted, control)?;
        self.examined.extend(
            unseen.into_iter().zip(expansions.into_iter().map(|expansion| (expansion, false))),
        );

        let mut worst: BTreeMap<Side, (f64, Side)> = BTreeMap::new();
        for (&side, (expansion, _)) in self.examined.iter().filter(|(_, (_, is_row))| !is_row) {
            let moved: f64 = expansion
                .terms
                .iter()
                .zip(features)
                .map(|((_, slope, at), value)| slope * (value - at))
                .sum();
            let excess = self.bound(network, side).excess(expansion.at_centre + moved);
            let place = if let Side::Face(end, _) = side { Side::Face(end & !1, 0) } else { side };
            if excess > worst.get(&place).map_or(margin, |known| known.0) {
                worst.insert(place, (excess, side));
            }
        }
        let take = |(_, side): (f64, Side)| {
            let bound = self.bound(network, side);
            let (expansion, is_row) = self.examined.get_mut(&side)?;
            *is_row = true;
            Some((bound, expansion.clone()))
        };
        Ok(worst.into_values().filter_map(take).collect())
    }
}

impl PeriodRows<'_> {
    /// A channel in the MILP, in p.u. times the base.
    fn channel(&self, milp: &Formulation<'_>, period: usize, channel: Channel) -> Linear {
        match channel {
            Channel::Active(bus) => milp.active(period, bus),
            Channel::Reactive(bus) => milp.reactive_of_load(period, bus),
            Channel::SetPoint(bus) => self.set_points[bus].map_or(Linear::default(), |offset| {
                Linear::from(offset) + milp.problem.case.base_mva
            }),
        }
    }

    /// An expansion in the MILP, without the terms that move it by less than `negligible` p.u.
    fn linear(
        &self,
        milp: &Formulation<'_>,
        period: usize,
        expansion: &Expansion,
        negligible: f64,
    ) -> Linear {
        let base = milp.problem.case.base_mva;
        let mut linear = Linear::from(expansion.at_centre * base);
        for &(channel, slope, at_centre) in &expansion.terms {
            let change = self.channel(milp, period, channel) - at_centre * base;
            let (low, high) = milp.model.span(&change);
            if slope.abs() * (high - low) > negligible * base || low == high {
                linear += &change * slope;
            }
        }
        linear
    }

    fn add_limit(
        &self,
        milp: &mut Formulation<'_>,
        period: usize,
        (bound, expansion): &(Bound, Expansion),
    ) {
        let value = self.linear(milp, period, expansion, NEGLIGIBLE * bound.scale);
        // Priced near the shed price, the network would vanish from the model.
        let excess = milp.slack(period, (10.0 * milp.problem.shed_price).max(5e4));
        milp.model.at_most(
            &(value - bound.limit * milp.problem.case.base_mva) * bound.direction.sign(),
            excess,
        );
    }

    fn add_equalities(
        &self,
        milp: &mut Formulation<'_>,
        period: usize,
        model: &PeriodModel<'_>,
        generators: &[Vec<usize>],
    ) {
        let (base, price) = (milp.problem.case.base_mva, milp.problem.shed_price);
        for (channel, expansion) in &model.equalities {
            let mut given = self.channel(milp, period, *channel);
            let (mut negligible, mut price) = (0.0, price);
            if let Channel::Reactive(bus) = *channel {
                let [low, high] = milp.reactive_range(period, &generators[bus], 100.0 * base);
                let span = (milp.model.span(&low).0, milp.model.span(&high).1);
                let generated = milp.model.continuous(span.0, span.1, 0.0);
                if low.variables().count() > 0 {
                    milp.model.at_most(low, generated);
                    milp.model.at_most(generated, high);
                }
                given += generated;
                negligible = REACTIVE_NEGLIGIBLE * ((span.1 - span.0) / base).min(1.0);
            } else {
                price *= 2.0;
            }
            let (short, over) = (milp.slack(period, price), milp.slack(period, price));
            let needed = self.linear(milp, period, expansion, negligible);
            milp.model.equal(given + short - over, needed);
        }
    }
}

impl NetworkModel for Linearised<'_> {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        let (network, base) = (&self.problem.network, self.problem.case.base_mva);
        let generators = network.generators_by_bus();
        milp.add_generation_variables();
        for (period, rows) in self.periods.iter_mut().enumerate() {
            let Some(model) = &rows.model else {
                milp.add_balance(period, Some(self.problem.shed_price));
                continue;
            };
            network
                .live_buses()
                .filter(|&bus| rows.may_shed[bus])
                .for_each(|bus| milp.allow_shedding(period, bus));
            let roles = model.centre.sampler.centre.roles.iter();
            let offset = |(role, &(low, high)): (&Role, &(f64, f64))| {
                let (low, high) = (low.max(0.5_f64.min(high)), high.min(1.5_f64.max(low)));
                role.holds_voltage()
                    .then(|| milp.model.continuous((low - 1.0) * base, (high - 1.0) * base, 0.0))
            };
            rows.set_points = roles.zip(&network.vm_limits).map(offset).collect();
            rows.add_equalities(milp, period, model, &generators);
            rows.rows.iter().for_each(|row| rows.add_limit(milp, period, row));
            rows.cuts.iter().for_each(|cut| cut.add_to(milp, period, &generators));
        }
        Ok(())
    }

    fn add_violated_rows(&mut self, milp: &mut Formulation<'_>, values: &[f64]) -> Result<bool> {
        let (network, base) = (&self.problem.network, self.problem.case.base_mva);
        let features_of = |(period, rows): (usize, &PeriodRows<'_>)| -> Vec<f64> {
            let channels = rows.model.iter().flat_map(|model| &model.centre.sampler.features);
            channels
                .map(|&channel| rows.channel(milp, period, channel).value(values) / base)
                .collect()
        };
        let features: Vec<Vec<f64>> = self.periods.iter().enumerate().map(features_of).collect();
        let found = self.periods.par_iter_mut().zip(features.par_iter()).map(|(rows, features)| {
            match &mut rows.model {
                Some(model) => {
                    model.violated(network, features, VIOLATED, &self.loss, self.control)
                }
                None => Ok(Vec::new()),
            }
        });
        let known = milp.model.row_count();
        for (period, found) in found.collect::<Result<Vec<_>>>()?.into_iter().enumerate() {
            found.iter().for_each(|row| self.periods[period].add_limit(milp, period, row));
            self.periods[period].rows.extend(found);
        }
        Ok(milp.model.row_count() > known)
    }

    fn adapts(&self) -> bool {
        true
    }

    fn recentre(&mut self, scored: &Scored) -> Result<()> {
        self.move_centres(|period| {
            Some((
                &scored.periods[period].dispatch,
                scored.on.iter().map(|on| on[period]).collect(),
            ))
        })
    }
}
