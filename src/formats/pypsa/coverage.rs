//! What becomes of each attribute: it is read, it does not matter, or a warning names it.

use super::converter::Converter;
use super::tables::{Item, List, number_of};
use crate::error::{note, some_of};

struct Coverage {
    list: &'static str,
    /// Read as one value.
    steady: &'static str,
    /// Read as one value or as a series.
    varying: &'static str,
    /// Results, descriptions, and what only planning or PyPSA's own power flow uses.
    harmless: &'static str,
    /// Each with the value at which it has no effect.
    unmodelled: &'static [(&'static str, f64)],
}

const UNSET: f64 = f64::NAN;
/// The same for every list, as are the multipliers `mu_*`.
const HARMLESS: &str = "active carrier type sub_network build_year lifetime capital_cost overnight_cost \
    discount_rate fom_cost capital_cost_piecewise_opt marginal_cost_piecewise_opt terrain_factor \
    maintenance maintenance_start maintenance_duration maintenance_pu maintenance_events";
/// Lists of which nothing matters, or whose contents are refused or named as a whole.
const OTHER_LISTS: &str = "network snapshots investment_periods scenarios carriers shapes sub_networks \
    line_types transformer_types global_constraints processes";

const LISTS: [Coverage; 9] = [
    Coverage {
        list: "buses",
        steady: "v_nom x y v_mag_pu_min v_mag_pu_max",
        varying: "v_mag_pu_set",
        harmless: "unit location control generator p q v_mag_pu v_ang marginal_price",
        unmodelled: &[],
    },
    Coverage {
        list: "loads",
        steady: "bus sign",
        varying: "p_set q_set",
        harmless: "p q",
        unmodelled: &[],
    },
    Coverage {
        list: "shunt_impedances",
        steady: "bus g b sign",
        varying: "",
        harmless: "p q g_pu b_pu v_nom",
        unmodelled: &[],
    },
    Coverage {
        list: "lines",
        steady: "bus0 bus1 r x g b length num_parallel v_ang_max",
        varying: "s_max_pu",
        harmless: "v_ang_min v_nom p0 q0 p1 q1 loss r_pu x_pu g_pu b_pu r_pu_eff x_pu_eff",
        unmodelled: &[],
    },
    Coverage {
        list: "transformers",
        steady: "bus0 bus1 model r x g b num_parallel tap_ratio tap_side tap_position phase_shift v_ang_max",
        varying: "s_max_pu",
        harmless: "v_ang_min p0 q0 p1 q1 loss r_pu x_pu g_pu b_pu r_pu_eff x_pu_eff phase_shift_opt",
        unmodelled: &[("phase_shift_min", 0.0), ("phase_shift_max", 0.0)],
    },
    Coverage {
        list: "generators",
        steady: "bus control sign committable start_up_cost shut_down_cost min_up_time min_down_time \
            up_time_before down_time_before p_init ramp_limit_start_up ramp_limit_shut_down",
        varying: "p_min_pu p_max_pu p_set q_set marginal_cost marginal_cost_quadratic stand_by_cost \
            ramp_limit_up ramp_limit_down p status",
        harmless: "efficiency weight q start_up shut_down n_mod",
        unmodelled: &[
            ("e_sum_min", f64::NEG_INFINITY),
            ("e_sum_max", f64::INFINITY),
            ("maintainable", 0.0),
        ],
    },
    Coverage {
        list: "storage_units",
        steady: "bus sign max_hours state_of_charge_initial cyclic_state_of_charge",
        varying: "p_min_pu p_max_pu p_set marginal_cost state_of_charge_set efficiency_store \
            efficiency_dispatch standing_loss inflow p",
        harmless: "control q_set q p_dispatch p_store state_of_charge spill \
            state_of_charge_initial_per_period cyclic_state_of_charge_per_period",
        unmodelled: &[
            ("p_dispatch_set", UNSET),
            ("p_store_set", UNSET),
            ("spill_cost", 0.0),
            ("marginal_cost_quadratic", 0.0),
            ("marginal_cost_storage", 0.0),
        ],
    },
    Coverage {
        list: "stores",
        steady: "bus sign e_initial e_cyclic",
        varying: "e_min_pu e_max_pu e_set p_set marginal_cost standing_loss p",
        harmless: "q e e_initial_per_period e_cyclic_per_period",
        unmodelled: &[
            ("q_set", 0.0),
            ("marginal_cost_quadratic", 0.0),
            ("marginal_cost_storage", 0.0),
        ],
    },
    Coverage {
        list: "links",
        steady: "bus0 bus1 bus2 bus3 bus4",
        varying: "efficiency p_min_pu p_max_pu p_set marginal_cost marginal_cost_quadratic p0",
        harmless: "length p p1 p2 p3 p4 efficiency2 efficiency3 efficiency4 status start_up shut_down p_init \
            cyclic_delay stand_by_cost start_up_cost shut_down_cost min_up_time min_down_time up_time_before \
            down_time_before ramp_limit_start_up ramp_limit_shut_down",
        unmodelled: &[
            ("committable", 0.0),
            ("ramp_limit_up", UNSET),
            ("ramp_limit_down", UNSET),
            ("delay", 0.0),
            ("maintainable", 0.0),
        ],
    },
];

fn is_among(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|known| known == word)
}

pub(super) fn is_list(key: &str) -> bool {
    is_among(OTHER_LISTS, key) || LISTS.iter().any(|coverage| coverage.list == key)
}

impl Coverage {
    fn knows(&self, attribute: &str) -> bool {
        let is_capacity = ["p_nom", "s_nom", "e_nom"].iter().any(|size| {
            let ending = attribute.strip_prefix(size);
            ending.is_some_and(|ending| {
                ending.is_empty() || is_among("_opt _extendable _min _max _mod _set", ending)
            })
        });
        [self.steady, self.varying, self.harmless, HARMLESS]
            .iter()
            .any(|words| is_among(words, attribute))
            || self.unmodelled.iter().any(|known| known.0 == attribute)
            || attribute.starts_with("mu_")
            || is_capacity
    }
}

impl Converter<'_> {
    pub fn note_unread(&mut self) {
        let (tables, mut unknown) = (self.tables, Vec::new());
        for coverage in &LISTS {
            let Some(List { columns, series, .. }) = tables.lists.get(coverage.list) else {
                continue;
            };
            let items = tables.all(coverage.list).filter(|item| item.is_active().unwrap_or(true));
            for &(attribute, idle) in coverage.unmodelled {
                let is_set = |item: &Item<'_>| {
                    let steady = [number_of(item.text(attribute)).unwrap_or(f64::MAX)];
                    item.varying(attribute)
                        .unwrap_or(&steady)
                        .iter()
                        .any(|&value| value != idle && !value.is_nan())
                };
                for item in items.clone().filter(is_set) {
                    self.note(
                        item,
                        &format!(
                            "its {attribute} is not modelled, and has no part in the schedule"
                        ),
                    );
                }
            }
            for attribute in series.keys().filter(|attribute| is_among(coverage.steady, attribute))
            {
                for item in items.clone().filter(|item| item.varying(attribute).is_some()) {
                    self.note(
                        item,
                        &format!(
                            "its series of {attribute} is not modelled; its static value holds"
                        ),
                    );
                }
            }
            let mut names: Vec<&String> = columns.keys().chain(series.keys()).collect();
            names.retain(|name| !coverage.knows(name));
            names.sort();
            names.dedup();
            let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
            unknown.extend(
                (!names.is_empty())
                    .then(|| format!("{} of the {}", names.join(", "), coverage.list)),
            );
        }
        for constraint in tables.all("global_constraints") {
            self.note(constraint, "not modelled, so the schedule may break it");
        }
        let effect = "not modelled, and without any part in the schedule";
        note(
            &mut self.case.lost_data,
            "the data in",
            (!tables.others.is_empty()).then(|| some_of(&tables.others)),
            effect,
        );
        if !unknown.is_empty() {
            let warning =
                format!("these columns are not known, and not used: {}", unknown.join("; "));
            self.case.reading_warnings.push(warning);
        }
    }
}
