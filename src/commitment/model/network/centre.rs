//! Linear models of one period around one AC dispatch: Taylor expansions, or fits to samples.

use crate::approximation::{Direction, Target, fit_planes, has_enough_samples};
use crate::commitment::Duty;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::{Reactive, Slopes};
use crate::control::Control;
use crate::error::Result;
use crate::fit::{Design, Loss};
use crate::grid::{Complex, Role};
use crate::opf::Dispatch;
use crate::powerflow::{Channel, Newton, Setup};
use crate::random::Stream;
use crate::sampling::{Draws, Quantity, Sampler, Swing};

/// Loads vary by this share of themselves, and each unit by this share of its capacity.
const SPREAD: f64 = 0.3;
const SET_POINT_SPREAD_PU: f64 = 0.01;

/// How a linear model is made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fitting {
    pub slopes: Slopes,
    pub samples: Option<usize>,
    pub reactive: Reactive,
}

/// `value = at_centre + sum of slope * (channel - its value at the centre)`, in p.u.
#[derive(Clone, Debug)]
pub(super) struct Expansion {
    pub at_centre: f64,
    /// (channel, slope, value at the centre).
    pub terms: Vec<(Channel, f64, f64)>,
}

pub(super) struct Centre<'a> {
    pub sampler: Sampler<'a>,
    pub reactive: Reactive,
    fitting: Fitting,
    stream: Stream,
    design: Option<Design>,
}

impl<'a> Centre<'a> {
    /// Every bus that could give reactive power holds its voltage, whether its units are on or
    /// off. The MILP ties that bus's Q to its units.
    pub fn new(
        problem: &'a Problem<'_>,
        period: usize,
        dispatch: &Dispatch,
        fitting: Fitting,
        stream: Stream,
    ) -> Result<Self> {
        let (network, base) = (&problem.network, problem.case.base_mva);
        let mut roles: Vec<Role> = network
            .roles
            .iter()
            .map(|&role| if role == Role::Pv { Role::Pq } else { role })
            .collect();
        let loads = network.live_buses().map(|bus| Swing {
            bus,
            half_width: problem.instance.loads[period][bus] * SPREAD / base,
        });
        let mut swings: Vec<Swing> =
            loads.filter(|swing| swing.half_width != Complex::ZERO).collect();
        for (row, unit) in
            problem.units.iter().enumerate().filter(|(_, unit)| unit.duty != Duty::Unavailable)
        {
            let Some(bus) = network.generator_buses[row] else { continue };
            let (generator, (low_mw, high_mw)) =
                (&problem.case.generators[row], unit.limits_mw(period));
            // An oversized slack unit must not swamp the samples.
            let size_mw =
                high_mw.max(-low_mw).min(problem.instance.load_mw(period).abs().max(1e-3 * base));
            swings.push(Swing { bus, half_width: (SPREAD * size_mw / base).into() });
            if roles[bus] == Role::Pq
                && (generator.q_min_mvar != 0.0 || generator.q_max_mvar != 0.0)
            {
                roles[bus] = Role::Pv;
            }
        }
        let reactive = fitting.reactive;
        let shunts = network.live_buses().filter(|_| problem.instance.switched_shunts);
        swings.extend(
            shunts
                .map(|bus| Swing {
                    bus,
                    half_width: Complex::I * (SPREAD * network.shunts[bus].im),
                })
                .filter(|swing| swing.half_width != Complex::ZERO),
        );
        let draws = match reactive {
            Reactive::Balances => {
                let held = network.live_buses().filter(|&bus| roles[bus].holds_voltage());
                Draws::new(swings, false, held.map(|bus| (bus, SET_POINT_SPREAD_PU)).collect())
            }
            // No one slack bus could take up the swings of thousands of others.
            Reactive::Priced => {
                let outputs =
                    network.generator_buses.iter().zip(&dispatch.p_mw).filter(|(_, mw)| **mw > 0.0);
                let total_mw: f64 = outputs.clone().map(|(_, mw)| mw).sum();
                let shares = outputs.filter_map(|(bus, mw)| Some(((*bus)?, mw / total_mw)));
                Draws::new(swings, false, Vec::new()).followed_by(shares.collect())
            }
        };
        let vm = dispatch.lit_vm(network);
        let voltages: Vec<Complex> =
            vm.iter().zip(&dispatch.va_rad).map(|(&vm, &va)| Complex::from_polar(vm, va)).collect();
        let injections = (0..network.bus_count())
            .map(|bus| network.admittance.injection(bus, &voltages))
            .collect();
        let setup = Setup { roles, injections, vm, va_rad: dispatch.va_rad.clone() };
        Ok(Self {
            sampler: Sampler::new(Newton::new(network), setup, draws)?,
            reactive,
            fitting,
            stream,
            design: None,
        })
    }

    /// A linear model of each quantity, fitted with the given loss and direction if there are
    /// samples. Every call sees the same samples.
    pub fn expand(
        &mut self,
        wanted: &[(Quantity, Direction, &Loss)],
        control: &Control,
    ) -> Result<Vec<Expansion>> {
        let sampler = &self.sampler;
        let quantities: Vec<Quantity> = wanted.iter().map(|wanted| wanted.0).collect();
        let (width, samples) =
            (sampler.features.len(), self.fitting.samples.filter(|_| !wanted.is_empty()));
        let block =
            samples.map(|count| sampler.solve(self.stream, 0..count, &quantities, None, true));
        let planes: Vec<(f64, Vec<f64>)> = match block.filter(|block| block.rows > 2) {
            Some(block) => {
                let (features, values) = block.matrix(width + quantities.len()).split_at_col(width);
                let design = (self.fitting.slopes == Slopes::Fitted
                    && has_enough_samples(block.rows, width))
                .then(|| &*self.design.get_or_insert_with(|| Design::new(features)));
                let targets: Vec<Target<'_>> = wanted
                    .iter()
                    .enumerate()
                    .map(|(column, &(_, direction, loss))| Target { column, direction, loss })
                    .collect();
                let taylor_slopes = |column: usize| sampler.taylor(quantities[column]).1;
                let planes = fit_planes(
                    features,
                    values,
                    &targets,
                    design,
                    taylor_slopes,
                    &control.silent(),
                )?;
                planes.into_iter().map(|plane| (plane.intercept, plane.coefficients)).collect()
            }
            None => quantities.iter().map(|&quantity| sampler.taylor(quantity)).collect(),
        };
        let around_centre = |(intercept, slopes): (f64, Vec<f64>)| {
            let terms: Vec<_> = sampler
                .features
                .iter()
                .zip(slopes)
                .map(|(&x, slope)| (x, slope, sampler.centre_value(x)))
                .collect();
            Expansion {
                at_centre: intercept + terms.iter().map(|term| term.1 * term.2).sum::<f64>(),
                terms,
            }
        };
        Ok(planes.into_iter().map(around_centre).collect())
    }
}

impl Problem<'_> {
    /// The inputs of a period's model: each bus's P, and its Q or its set point, where those vary.
    pub fn features(&self) -> usize {
        let generators = self.network.generators_by_bus();
        let at_bus = |bus: usize| {
            let units =
                || generators[bus].iter().filter(|&&row| self.units[row].duty != Duty::Unavailable);
            let varies = |part: fn(Complex) -> f64| {
                self.instance.loads.iter().any(|loads| part(loads[bus]) != 0.0)
            };
            let is_switched = self.instance.switched_shunts && self.network.shunts[bus].im != 0.0;
            let has_reactive = |&row: &usize| {
                let generator = &self.case.generators[row];
                generator.q_min_mvar != 0.0 || generator.q_max_mvar != 0.0
            };
            usize::from(varies(|load| load.re) || units().any(|&row| self.units[row].max_mw != 0.0))
                + usize::from(varies(|load| load.im) || is_switched || units().any(has_reactive))
        };
        self.network.live_buses().map(at_bus).sum()
    }
}
