//! What all parts of a schedule's report draw on.

use super::groups::{Groups, groups};
use crate::commitment::{BindingLimit, Instance, Schedule, ScheduleHour};
use crate::error::{Result, require};
use crate::grid::{Case, Complex, End, Network};
use crate::report::classes::{Classes, RAMP};
use crate::report::timeline::{Series, Timeline};

/// A branch within this share of its rating is at it.
const AT_RATING: f64 = 0.999;

pub(in crate::report) struct View<'a> {
    pub case: &'a Case,
    /// Without it, loads by bus, forecasts, the reserve asked for and stores' buses are unknown.
    pub instance: Option<&'a Instance>,
    pub schedule: &'a Schedule,
    pub network: Network,
    pub timeline: Timeline,
    /// The bus row of each generator row.
    pub unit_buses: Vec<usize>,
    /// By period and pair of `network.ends`, at the more loaded end. Negative where active power
    /// flows towards the from end.
    pub flows_mva: Vec<Vec<f64>>,
    /// By period: the schedule's own or, if it has none, the ratings that its flows reach.
    pub binding: Vec<Vec<BindingLimit>>,
    pub(super) groups: Groups,
    /// By period and branch row, if any varies.
    ratings_mva: Vec<Vec<f64>>,
}

impl<'a> View<'a> {
    pub fn new(
        case: &'a Case,
        instance: Option<&'a Instance>,
        schedule: &'a Schedule,
    ) -> Result<Self> {
        let (units, buses) = (case.generators.len(), case.buses.len());
        let fits = |hour: &ScheduleHour| {
            [hour.on.len(), hour.p_mw.len()] == [units; 2]
                && [hour.vm_pu.len(), hour.va_deg.len(), hour.shed_mw.len()] == [buses; 3]
        };
        require!(!schedule.hours.is_empty(), "the schedule has no hours; give one that uc wrote");
        require!(
            (1.0 / 60.0..=24.0).contains(&schedule.period_h()),
            "the schedule has a period_h of {}; give a minute to a day, in hours",
            schedule.period_h()
        );
        let network = Network::new(case)?;
        require!(
            schedule.hours.iter().all(fits)
                && (schedule.buses.is_empty() || schedule.buses == network.numbers),
            "the schedule does not have the {units} generators and {buses} buses of {}; give the \
             case that it was made for{}",
            case.name,
            schedule.case.as_ref().map(|own| format!(", {}", own.name)).unwrap_or_default()
        );
        let flows = |hour: &ScheduleHour| {
            let voltages = phasors(hour);
            let flow = |pair: &[End]| {
                let [from, to] = [0, 1].map(|end| pair[end].power(&voltages));
                (network.base_mva * from.norm().max(to.norm())).copysign(from.re - to.re)
            };
            network.ends.chunks(2).map(flow).collect()
        };
        let rows = case.bus_rows();
        let mut view = Self {
            case,
            instance,
            schedule,
            timeline: schedule.timeline(),
            unit_buses: case.generators.iter().map(|unit| rows[&unit.bus]).collect(),
            flows_mva: schedule.hours.iter().map(flows).collect(),
            binding: schedule.hours.iter().map(|hour| hour.binding.clone()).collect(),
            groups: groups(case, instance, schedule),
            ratings_mva: match instance.filter(|instance| !instance.ratings.is_empty()) {
                Some(instance) => {
                    (0..schedule.hours.len()).map(|period| instance.ratings_mva(period)).collect()
                }
                None => Vec::new(),
            },
            network,
        };
        if !view.has_priced_limits() && view.has_prices() {
            view.binding = (0..schedule.hours.len()).map(|own| view.ratings_reached(own)).collect();
        }
        Ok(view)
    }

    pub(super) fn series(
        &self,
        name: impl Into<String>,
        colour: &'static str,
        value: impl Fn(&ScheduleHour) -> f64,
    ) -> Series {
        self.timeline.series(name, colour, |period| value(&self.schedule.hours[period]))
    }

    pub(super) fn energy_mwh(&self, power_mw: &Series) -> f64 {
        power_mw.sum() * self.timeline.period_h
    }

    /// Zero if neither the instance nor the schedule says.
    pub(super) fn load_mw(&self, period: usize) -> f64 {
        self.instance.map_or(self.schedule.hours[period].load_mw, |own| own.load_mw(period))
    }

    /// As `12 (101-102)`, or by its name where the file has no numbers.
    pub fn branch_name(&self, pair: usize) -> String {
        let row = self.network.ends[2 * pair].branch;
        let branch = &self.case.branches[row];
        match self.case.labels.goes_by_names {
            true => format!("'{}'", branch.name),
            false => format!("{} ({}-{})", row + 1, branch.from_bus, branch.to_bus),
        }
    }

    /// The greatest of any period.
    pub fn rating_mva(&self, pair: usize) -> Option<f64> {
        Some(self.network.ends[2 * pair].rating_pu * self.network.base_mva)
            .filter(|mva| mva.is_finite())
    }

    pub fn rating_in_mva(&self, period: usize, pair: usize) -> Option<f64> {
        let (greatest_mva, row) = (self.rating_mva(pair)?, self.network.ends[2 * pair].branch);
        Some(self.ratings_mva.get(period).map_or(greatest_mva, |ratings_mva| ratings_mva[row]))
    }

    pub(super) fn is_at_rating(&self, period: usize, pair: usize) -> bool {
        self.rating_in_mva(period, pair)
            .is_some_and(|mva| self.flows_mva[period][pair].abs() >= AT_RATING * mva)
    }

    pub fn has_prices(&self) -> bool {
        self.schedule.hours.iter().all(|hour| hour.price_per_mwh.len() == hour.vm_pu.len())
    }

    pub(super) fn has_priced_limits(&self) -> bool {
        self.schedule.hours.iter().any(|hour| !hour.binding.is_empty())
    }

    /// The rows and prices of the buses that have a voltage.
    pub(super) fn prices(&self, period: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let hour = &self.schedule.hours[period];
        let all = hour.price_per_mwh.iter().zip(&hour.vm_pu).enumerate();
        all.filter(|(_, (_, vm))| **vm > 0.0).map(|(bus, (&price, _))| (bus, price))
    }

    pub fn price_classes(&self) -> Classes {
        let all = (0..self.timeline.periods).flat_map(|period| self.prices(period));
        Classes::of(all.map(|own| own.1), RAMP.len())
    }

    /// Each with the difference in price across it, the greatest first.
    fn ratings_reached(&self, period: usize) -> Vec<BindingLimit> {
        let prices = &self.schedule.hours[period].price_per_mwh;
        let limit = |pair: usize| {
            let (end, mva) = (&self.network.ends[2 * pair], self.rating_in_mva(period, pair)?);
            self.is_at_rating(period, pair).then(|| BindingLimit {
                limit: format!("rating of branch {}, {mva:.0} MVA", self.branch_name(pair)),
                saving_per_h: (prices[end.bus] - prices[end.other_bus]).abs(),
            })
        };
        let mut limits: Vec<_> = (0..self.network.series.len()).filter_map(limit).collect();
        limits.sort_by(|a, b| b.saving_per_h.total_cmp(&a.saving_per_h));
        limits
    }

    /// Whether the case's branches and shunts take up what the schedule generates beyond its load.
    /// With no instance to verify against, this is what shows a wrong case.
    pub(super) fn require_balance(&self) -> Result<()> {
        let network = &self.network;
        for (period, hour) in self.schedule.hours.iter().enumerate() {
            // A dark bus may have had a negative load, which the total does not show.
            if hour.load_mw == 0.0 || hour.vm_pu.contains(&0.0) {
                continue;
            }
            let are_lines_held = f64::from(hour.link_sent_mw.is_empty());
            let drawn = |bus: usize| {
                network.shunts[bus].re * hour.vm_pu[bus].powi(2)
                    - are_lines_held * network.transfers[bus].re
            };
            let lost_pu =
                network.loss(&phasors(hour)) + network.live_buses().map(drawn).sum::<f64>();
            let given_mw: f64 = hour
                .p_mw
                .iter()
                .chain(&hour.storage_mw)
                .chain(&hour.shed_mw)
                .chain(&hour.link_received_mw)
                .sum();
            let mismatch_mw = given_mw
                - hour.load_mw
                - hour.link_sent_mw.iter().sum::<f64>()
                - network.base_mva * lost_pu;
            require!(
                mismatch_mw.abs() <= 0.01 + 1e-5 * hour.load_mw.abs(),
                "in {}, the schedule's power is {:.2} MW out of balance on {}; give the case that \
                 it was made for, with its --load or --day",
                self.timeline.name(period..period + 1),
                mismatch_mw.abs(),
                self.case.name
            );
        }
        Ok(())
    }
}

impl Schedule {
    pub(in crate::report) fn timeline(&self) -> Timeline {
        Timeline { periods: self.hours.len(), period_h: self.period_h() }
    }
}

fn phasors(hour: &ScheduleHour) -> Vec<Complex> {
    let phasor = |(&vm, va): (&f64, &f64)| Complex::from_polar(vm, va.to_radians());
    hour.vm_pu.iter().zip(&hour.va_deg).map(phasor).collect()
}
