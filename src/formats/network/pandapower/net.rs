//! A net's tables and options, and an account of every entry: it is read, it is known to change
//! no result, or it is named as lost.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::json::{Checked, Row, Table, as_flag, as_number, is_blank, unwrapped};
use crate::error::note;

/// The tables that are read, with the columns that are read and those that change no power flow
/// or OPF: data for short circuits, unbalanced flows and controllers, and options that are off.
const TABLES: [(&str, &str, &str); 25] = [
    ("bus", "vn_kv zone min_vm_pu max_vm_pu", ""),
    (
        "load",
        "bus p_mw q_mvar scaling controllable min_p_mw max_p_mw min_q_mvar max_q_mvar \
         const_z_percent const_i_percent const_z_p_percent const_i_p_percent const_z_q_percent \
         const_i_q_percent",
        "sn_mva cos_phi",
    ),
    (
        "sgen",
        "bus p_mw q_mvar scaling controllable min_p_mw max_p_mw min_q_mvar max_q_mvar sn_mva \
         reactive_capability_curve",
        "current_source k rx generator_type lrc_pu max_ik_ka kappa curve_style \
         id_q_capability_characteristic id_q_capability_curve_characteristic",
    ),
    (
        "storage",
        "bus p_mw q_mvar scaling controllable min_p_mw max_p_mw min_q_mvar max_q_mvar sn_mva \
         soc_percent min_e_mwh max_e_mwh",
        "",
    ),
    (
        "gen",
        "bus p_mw vm_pu scaling slack controllable min_p_mw max_p_mw min_q_mvar max_q_mvar \
         min_vm_pu max_vm_pu sn_mva reactive_capability_curve",
        "slack_weight vn_kv xdss_pu rdss_ohm rdss_pu cos_phi pg_percent power_station_trafo \
         curve_style id_q_capability_characteristic id_q_capability_curve_characteristic",
    ),
    (
        "ext_grid",
        "bus vm_pu va_degree controllable min_p_mw max_p_mw min_q_mvar max_q_mvar",
        "slack_weight s_sc_max_mva s_sc_min_mva rx_min rx_max r0x0_max x0x_max r0x0_min x0x_min",
    ),
    (
        "motor",
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    ("asymmetric_load", PHASES, "sn_mva sn_a_mva sn_b_mva sn_c_mva"),
    ("asymmetric_sgen", PHASES, "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source"),
    (
        "shunt",
        "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
        "max_step",
    ),
    ("ward", "bus ps_mw qs_mvar pz_mw qz_mvar", ""),
    ("xward", "bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu", "slack_weight"),
    (
        "line",
        "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df \
         parallel max_loading_percent alpha temperature_degree_celsius",
        "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree q_mm2 tdpf \
         wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m \
         air_temperature_degree_celsius reference_temperature_degree_celsius \
         solar_radiation_w_per_sq_m solar_absorptivity emissivity r_theta_kelvin_per_mw \
         mc_joule_per_m_k line_idx section_idx",
    ),
    (
        "trafo",
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent \
         shift_degree parallel df max_loading_percent leakage_resistance_ratio_hv \
         leakage_reactance_ratio_hv tap_side tap_pos tap_neutral tap_step_percent tap_step_degree \
         tap_changer_type tap_phase_shifter tap2_side tap2_pos tap2_neutral tap2_step_percent \
         tap2_step_degree tap2_changer_type tap2_phase_shifter tap_dependency_table \
         id_characteristic_table tap_dependent_impedance",
        "tap_min tap_max tap2_min tap2_max oltc tap_set_vm_pu vector_group vk0_percent \
         vkr0_percent mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm pt_percent \
         power_station_unit",
    ),
    (
        "trafo3w",
        "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv \
         vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent \
         pfe_kw i0_percent shift_mv_degree shift_lv_degree loss_side max_loading_percent tap_side \
         tap_pos tap_neutral tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter \
         tap_at_star_point tap_dependency_table id_characteristic_table tap_dependent_impedance",
        "tap_min tap_max vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent \
         vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
    ),
    (
        "impedance",
        "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva",
        "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    ("switch", "bus element et closed z_ohm", "in_ka"),
    (
        "dcline",
        "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu max_p_mw min_q_from_mvar \
         max_q_from_mvar min_q_to_mvar max_q_to_mvar",
        "",
    ),
    (
        "svc",
        "bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable \
         min_angle_degree max_angle_degree",
        "",
    ),
    ("ssc", "bus r_ohm set_vm_pu controllable", "x_ohm vm_internal_pu va_internal_degree"),
    (
        "tcsc",
        "from_bus to_bus x_l_ohm x_cvar_ohm thyristor_firing_angle_degree controllable",
        "set_p_to_mw min_angle_degree max_angle_degree",
    ),
    (
        "poly_cost",
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar \
         cq2_eur_per_mvar2",
        "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    ),
    ("pwl_cost", "element et power_type points", ""),
    (
        "trafo_characteristic_table",
        "id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent vk_hv_percent \
         vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent",
        "",
    ),
    ("shunt_characteristic_table", "id_characteristic step p_mw q_mvar", ""),
];
const PHASES: &str = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling";
/// The outputs of a solved net, which are its generators' scheduled ones.
const RESULTS: [&str; 2] = ["res_gen", "res_ext_grid"];

/// Columns of any table: its status, and labels, including those of pandapower's importers.
const COMMON_COLUMNS: &str = "in_service name type std_type geo coords description substat \
    folder_id sernum for_name chr_name equipment pf_name pf_converged origin_id origin_class uuid \
    subnet voltLvl";
/// Entries that change no power flow or OPF, or that only matter through a column that is read.
const OTHER_ENTRIES: &str = "version format_version name converged OPF_converged std_types \
    bus_geodata line_geodata bus_dc_geodata line_dc_geodata measurement group output_writer \
    protection characteristic trafo_characteristic_spline shunt_characteristic_spline \
    q_capability_curve_table q_capability_characteristic q_capability_curve_characteristic \
    index_names sn_mva f_hz user_pf_options";
const OPTIONS_READ: &str = "trafo_model trafo3w_losses switch_rx_ratio consider_line_temperature \
    voltage_depend_loads neglect_open_switch_branches trafo_loading";
const SOLVER_OPTIONS: &str = "algorithm init init_vm_pu init_va_degree max_iteration \
    tolerance_mva numba lightsim2grid check_connectivity recycle use_umfpack \
    permc_spec v_debug only_v_results mode";

fn lists(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|listed| listed == word)
}

pub(super) struct Net {
    entries: Map<String, Value>,
    tables: HashMap<&'static str, Table>,
}

impl Net {
    pub fn new(entries: Map<String, Value>) -> Checked<Self> {
        let mut net = Self { entries, tables: HashMap::new() };
        let version = net.entries.get("version").map(unwrapped);
        let major = version.and_then(|version| match version {
            Value::String(text) => text.split('.').next()?.parse().ok(),
            other => other.as_f64(),
        });
        if major.is_some_and(|major| major < 2.0) {
            return Err("is from pandapower version 1, which has powers in kW and other signs; \
                        load it with pandapower.from_json, and save it again"
                .into());
        }
        for name in TABLES.iter().map(|table| table.0).chain(RESULTS) {
            if let Some(value) = net.entries.get(name).filter(|value| !value.is_null()) {
                net.tables.insert(name, Table::parse(name, value)?);
            }
        }
        Ok(net)
    }

    pub fn rows(&self, table: &str) -> impl Iterator<Item = Row<'_>> + Clone + use<'_> {
        self.tables.get(table).into_iter().flat_map(Table::rows)
    }

    /// A table that no result depends on, if it can be read.
    pub fn other_table(&self, name: &str) -> Option<Table> {
        Table::parse(name, self.entries.get(name)?).ok()
    }

    pub fn rows_in_service(&self, table: &str) -> Checked<Vec<Row<'_>>> {
        let mut rows = Vec::new();
        for row in self.rows(table) {
            rows.extend(row.in_service()?.then_some(row));
        }
        Ok(rows)
    }

    /// The row of a characteristic table that an element's present step selects.
    pub fn characteristic(&self, table: &str, element: Row<'_>, step: &str) -> Checked<Row<'_>> {
        let wanted = (element.optional("id_characteristic_table")?, element.optional(step)?);
        for row in self.rows(table) {
            if (row.optional("id_characteristic")?, row.optional("step")?) == wanted {
                return Ok(row);
            }
        }
        element.refuse(step, &format!("add its id_characteristic_table and this step to {table}"))
    }

    pub fn positive_or(&self, name: &str, default: f64) -> Checked<f64> {
        let Some(value) = self.entries.get(name) else { return Ok(default) };
        let number = as_number(value).filter(|number| *number > 0.0 && number.is_finite());
        number.ok_or_else(|| format!("the net has {name} = {value}; give a positive number"))
    }

    /// An option that `set_user_pf_options` stored.
    pub fn option(&self, name: &str) -> Option<&Value> {
        self.entries.get("user_pf_options")?.get(name)
    }

    pub fn option_or(&self, name: &str, default: bool) -> bool {
        self.option(name).and_then(as_flag).unwrap_or(default)
    }

    /// Warnings of the tables, options and columns that hold data but are not read.
    pub fn unread(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (name, value) in &self.entries {
            let is_known = self.tables.contains_key(name.as_str()) || lists(OTHER_ENTRIES, name);
            if is_known || name.starts_with("res_") || name.starts_with('_') || is_blank(value) {
                continue;
            }
            let Ok(table) = Table::parse(name, value) else {
                warnings.push(format!("{name}: not an entry that cbla knows, so ignored"));
                continue;
            };
            let effect = match name.as_str() {
                "controller" => "not run, so every tap and set point stays as it is",
                _ => "not modelled, so left out",
            };
            let rows = table.rows().filter(|row| row.in_service() != Ok(false));
            note(&mut warnings, "the net's", rows, effect);
        }
        let options = self.entries.get("user_pf_options").and_then(Value::as_object);
        for (name, value) in options.into_iter().flatten() {
            let is_default = as_flag(value) == Some(name == "calculate_voltage_angles");
            if !is_default && !lists(OPTIONS_READ, name) && !lists(SOLVER_OPTIONS, name) {
                let hint = if name == "enforce_q_lims" { "; --q-limits does that" } else { "" };
                warnings.push(format!("user_pf_options has {name} = {value}: ignored{hint}"));
            }
        }
        for (name, read, others) in TABLES {
            let is_unknown = |column: &String| {
                ![read, others, COMMON_COLUMNS].iter().any(|words| lists(words, column))
            };
            let columns = self.tables.get(name).into_iter().flat_map(Table::columns_with_data);
            let unknown: Vec<String> = columns.filter(is_unknown).collect();
            if !unknown.is_empty() {
                let columns = unknown.join(", ");
                warnings
                    .push(format!("{name} column {columns}: not one that cbla knows, so ignored"));
            }
        }
        warnings
    }
}
