//! The full linear model of the AC network, with Taylor or CBLA slopes.
//!
//! The slack bus's P is an unbiased soft equality. An octagon around each rating gives biased soft
//! rows that enter when they are violated. Rows are in MW, MVAr, and p.u. times the base for
//! voltages.
//!
//! With [`Reactive::Balances`], set points and reactive outputs are variables, each generator
//! bus's Q is an equality, voltage limits are rows too, and rows stay after the centre moves.
//! Those equalities are dense. With [`Reactive::Priced`], set points stay at the centre's, and all
//! that the MILP knows of reactive power comes from the Benders cuts.

use std::ops::Range;

use super::centre::{Centre, Expansion, Fitting};
use super::cut_rows::CutRows;
use super::limits::{Bound, PeriodModel};
use super::{Formulation, NetworkModel};
use crate::approximation::Direction;
use crate::commitment::CommitSettings;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Scored;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Reactive;
use crate::control::Control;
use crate::error::Result;
use crate::fit::Loss;
use crate::grid::{Complex, Role};
use crate::milp::Linear;
use crate::opf::Dispatch;
use crate::parallel;
use crate::powerflow::Channel;
use crate::random::Stream;
use crate::sampling::Quantity;

const UNBIASED: &Loss = &Loss::Quadratic { alpha: 1.0 };
/// Load may be shed where a centre's price has reached this share of the shed price.
const SHED_PRICE_SHARE: f64 = 0.05;
/// A limit gets a row at once if the centre is this near, in shares of its scale.
const BINDING: f64 = 0.02;
/// A term that cannot move its row by this much is folded into the constant.
const NEGLIGIBLE: f64 = 4e-3;
/// The same for a bus's reactive balance, as a share of its range up to 1 p.u.
const REACTIVE_NEGLIGIBLE: f64 = 1e-2;
/// A limit becomes a row when a solution is this far past it.
const VIOLATED: f64 = 1e-2;

#[derive(Default)]
struct PeriodRows<'a> {
    /// `None` while the period has had no AC solution to centre on.
    model: Option<PeriodModel<'a>>,
    /// The limit rows of all centres so far.
    rows: Vec<(Bound, Expansion)>,
    cuts: CutRows,
    may_shed: Vec<bool>,
    /// By bus row, what switching its shunt injected at the centre.
    switched_mvar: Vec<f64>,
    /// By bus row, its switched shunt in the current formulation.
    switching: Vec<Linear>,
    /// That formulation's rows from this centre.
    placed: Vec<Range<usize>>,
    has_moved: bool,
}

pub(crate) struct Linearised<'a> {
    problem: &'a Problem<'a>,
    settings: &'a CommitSettings,
    control: &'a Control,
    fitting: Fitting,
    loss: Loss,
    periods: Vec<PeriodRows<'a>>,
    round: u64,
}

impl<'a> Linearised<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        settings: &'a CommitSettings,
        fitting: Fitting,
        centres: &[Option<&Dispatch>],
        control: &'a Control,
    ) -> Result<Self> {
        let periods = (0..problem.periods).map(|_| PeriodRows::default()).collect();
        let mut model = Self {
            problem,
            settings,
            control,
            fitting,
            loss: Loss::Quadratic { alpha: settings.alpha },
            periods,
            round: 0,
        };
        model.move_centres(|period| Some((centres[period]?, Vec::new())))?;
        Ok(model)
    }

    /// Gives a new centre to each period whose units differ from those at its old one. With
    /// fixed set points the dispatch matters as much, so then every period gets one.
    fn move_centres<'d>(
        &mut self,
        centre_of: impl Fn(usize) -> Option<(&'d Dispatch, Vec<bool>)> + Sync,
    ) -> Result<()> {
        let (problem, network) = (self.problem, &self.problem.network);
        let stream = Stream::new(self.settings.seed).branch(self.round);
        self.round += 1;
        let is_priced = self.fitting.reactive == Reactive::Priced;
        parallel::map(self.periods.iter_mut().enumerate(), |(period, rows)| {
            self.control.check()?;
            let is_new = |(_, on): &(_, Vec<bool>)| {
                is_priced || rows.model.as_ref().is_none_or(|model| model.on != *on)
            };
            let Some((dispatch, on)) = centre_of(period).filter(is_new) else { return Ok(()) };
            rows.may_shed.resize(network.bus_count(), false);
            for (may_shed, price) in rows.may_shed.iter_mut().zip(&dispatch.prices) {
                *may_shed |= price.l1_norm() >= SHED_PRICE_SHARE * problem.shed_price;
            }
            // A dispatch at the edge of voltage collapse is no centre; the old one stays.
            let Ok(mut centre) =
                Centre::new(problem, period, dispatch, self.fitting, stream.branch(period as u64))
            else {
                return Ok(());
            };
            rows.switched_mvar =
                (0..network.bus_count()).map(|bus| dispatch.switched_mvar(network, bus)).collect();
            rows.has_moved = true;
            if is_priced {
                rows.rows.clear();
            }
            let roles = &centre.sampler.centre.roles;
            let slacks = network.islands.iter().map(|island| {
                (
                    Channel::Active(island.reference),
                    Quantity::Injection(island.reference, Complex::ONE),
                )
            });
            let held = network.live_buses().filter(|&bus| roles[bus].holds_voltage() && !is_priced);
            let (channels, wanted): (Vec<_>, Vec<_>) = (slacks.chain(
                held.map(|bus| (Channel::Reactive(bus), Quantity::Injection(bus, Complex::I))),
            ))
            .map(|(channel, quantity)| (channel, (quantity, Direction::Over, UNBIASED)))
            .unzip();
            let equalities: Vec<_> =
                channels.into_iter().zip(centre.expand(&wanted, self.control)?).collect();
            let model = rows.model.insert(PeriodModel::new(centre, on, equalities));
            let at_centre: Vec<f64> = model
                .centre
                .sampler
                .features
                .iter()
                .map(|&x| model.centre.sampler.centre_value(x))
                .collect();
            rows.rows.extend(model.violated(
                &problem.topology_in(period).network,
                &at_centre,
                -BINDING,
                &self.loss,
                self.control,
            )?);
            Ok(())
        })
        .collect()
    }
}

impl PeriodRows<'_> {
    /// A channel in the MILP, in p.u. times the base.
    fn channel(&self, milp: &Formulation<'_>, period: usize, channel: Channel) -> Linear {
        match channel {
            Channel::Active(bus) => milp.active(period, bus),
            Channel::Reactive(bus) => milp.reactive_of_load(period, bus) + &self.switching[bus],
            Channel::SetPoint(bus) => milp.set_points[period][bus].clone(),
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

impl PeriodRows<'_> {
    /// Puts the centre's rows, and the cuts that are not there yet, into a formulation.
    fn place(&mut self, milp: &mut Formulation<'_>, period: usize, generators: &[Vec<usize>]) {
        let (network, base, first) =
            (&milp.problem.network, milp.problem.case.base_mva, milp.model.row_count());
        if let Some(model) = &self.model {
            network
                .live_buses()
                .filter(|&bus| self.may_shed[bus])
                .for_each(|bus| milp.allow_shedding(period, bus));
            let (centre, are_free) =
                (&model.centre.sampler.centre, model.centre.reactive == Reactive::Balances);
            let set_point = |(role, &(low, high)): (&Role, &(f64, f64))| {
                let (low, high) = (low.max(0.5_f64.min(high)), high.min(1.5_f64.max(low)));
                match role.holds_voltage() && are_free {
                    true => {
                        Linear::from(milp.model.continuous(
                            (low - 1.0) * base,
                            (high - 1.0) * base,
                            0.0,
                        )) + base
                    }
                    false => Linear::default(),
                }
            };
            milp.set_points[period] =
                centre.roles.iter().zip(&network.vm_limits).map(set_point).collect();
            let switching =
                |bus: usize| match -network.shunts[bus].im * base * centre.voltages[bus].norm_sqr()
                {
                    off_mvar
                        if off_mvar != 0.0 && are_free && milp.problem.instance.switched_shunts =>
                    {
                        milp.model.continuous(off_mvar.min(0.0), off_mvar.max(0.0), 0.0).into()
                    }
                    _ => self.switched_mvar[bus].into(),
                };
            self.switching = (0..network.bus_count()).map(switching).collect();
            self.add_equalities(milp, period, model, generators);
            self.rows.iter().for_each(|row| self.add_limit(milp, period, row));
        } else {
            milp.add_balance(period, Some(milp.problem.shed_price));
        }
        (self.placed, self.has_moved) =
            (std::iter::once(first..milp.model.row_count()).collect(), false);
        self.cuts.place(milp, period);
    }
}

impl NetworkModel for Linearised<'_> {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        let generators = self.problem.network.generators_by_bus();
        milp.add_generation_variables();
        for (period, rows) in self.periods.iter_mut().enumerate() {
            rows.cuts.unplace();
            rows.place(milp, period, &generators);
        }
        Ok(())
    }

    /// Dense equalities would clog the live program once they are retired.
    fn update_rows(&mut self, milp: &mut Formulation<'_>) -> bool {
        if self.fitting.reactive != Reactive::Priced {
            return false;
        }
        let generators = self.problem.network.generators_by_bus();
        for (period, rows) in self.periods.iter_mut().enumerate().filter(|(_, rows)| rows.has_moved)
        {
            rows.placed.drain(..).for_each(|placed| milp.model.retire(placed));
            rows.place(milp, period, &generators);
        }
        self.periods
            .iter_mut()
            .enumerate()
            .for_each(|(period, rows)| rows.cuts.place(milp, period));
        true
    }

    fn add_violated_rows(&mut self, milp: &mut Formulation<'_>, values: &[f64]) -> Result<bool> {
        let base = self.problem.case.base_mva;
        let features_of = |(period, rows): (usize, &PeriodRows<'_>)| -> Vec<f64> {
            let channels = rows.model.iter().flat_map(|model| &model.centre.sampler.features);
            channels
                .map(|&channel| rows.channel(milp, period, channel).value(values) / base)
                .collect()
        };
        let features: Vec<Vec<f64>> = self.periods.iter().enumerate().map(features_of).collect();
        let found = parallel::map(
            self.periods.iter_mut().zip(&features).enumerate(),
            |(period, (rows, features))| match &mut rows.model {
                Some(model) => {
                    let network = &self.problem.topology_in(period).network;
                    model.violated(network, features, VIOLATED, &self.loss, self.control)
                }
                None => Ok(Vec::new()),
            },
        );
        let known = milp.model.row_count();
        for (period, found) in found.collect::<Result<Vec<_>>>()?.into_iter().enumerate() {
            let first = milp.model.row_count();
            found.iter().for_each(|row| self.periods[period].add_limit(milp, period, row));
            self.periods[period].placed.push(first..milp.model.row_count());
            self.periods[period].rows.extend(found);
        }
        Ok(milp.model.row_count() > known)
    }

    fn take_cuts(&mut self, cuts: &BendersCuts) {
        for (period, rows) in self.periods.iter_mut().enumerate() {
            rows.cuts.follow(cuts.of(period, 0));
        }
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
