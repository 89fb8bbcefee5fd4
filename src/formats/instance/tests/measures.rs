//! Units, percentages, missing values, code pages and sizes.

use super::{gives, listening, read, refuses};
use crate::{Case, Result, Source, Store};

fn stores(text: &str) -> (Result<Vec<Store>>, String) {
    let case = Case::load("case14").unwrap();
    listening(|control| super::super::storage::parse(&Source::new("stores", text), &case, control))
}

#[test]
fn a_stores_units_and_percentages_are_converted() {
    let mut expected = Store::new(2, 4.0, 8.0);
    (expected.loss_per_h, expected.charge_efficiency, expected.charge_cost_per_mwh) =
        (0.005, 0.5, 250.0);
    for text in [
        "bus,Power (kW),Energy (kWh),Loss per h (%),Charge efficiency %,Charge cost ($/kWh)\n2,4000,8000,0.5,50,0.25\n",
        "bus,power,energy,loss_per_h,charge_efficiency,charge_cost\n,GW,MWh,%,%,$/MWh\n2,0.004,8,0.5,50,250\n",
    ] {
        assert_eq!(stores(text).0.unwrap(), [expected.clone()], "{text}");
    }
    let units = read("units", "gen,Max (kW),Ramp up (kW/min)\n1,90000,500\n", "").0.unwrap().units;
    assert_eq!((units[0].max_mw, units[0].ramp_up_mw), (90.0, 30.0));
}

#[test]
fn a_message_names_the_cell_or_the_unit_that_is_at_fault() {
    for (text, cause) in [
        (
            "bus,power_mw,energy_mwh\n,kW,kWh\n2,4,8\n",
            "'power_mw' with 'kW' under it is not plainly",
        ),
        ("bus,power_mw,energy_mwh\n2,,8\n", "line 2, column 2 (power_mw): the empty cell"),
        ("bus,power_mw,energy_mwh,Initial (%)\n2,4,8,50\n", "did you mean 'initial_mwh'"),
        ("bus,power_mw,energy_mwh,Efficiency (%)\n2,4,8,90\n", "one way or both"),
    ] {
        let message = stores(text).0.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    refuses("hour,load_mw\n,%\n1,50\n2,60\n", "column=load_mw", &["not plainly in MW"]);
    refuses("hour,load_mw,Reserve (%)\n1,50,3\n", "", &["'Reserve (%)' is not plainly in MW"]);
    refuses("hour,bus_3,bus_4 (%)\n1,50,3\n", "", &["'bus_4 (%)' is not plainly in MW"]);
}

#[test]
fn each_row_may_have_its_own_unit() {
    gives("Hour,Load,Unit\n1,0.2,GW\n2,210,MW\n3,220000,kW\n", "", [200, 210, 220]);
    refuses("Hour,Load,Unit\n1,200,MW\n2,0.5,p.u.\n", "", &["line 3", "'p.u.'"]);
}

#[test]
fn a_default_in_place_of_a_missing_value_is_named() {
    let (found, said) = stores("bus,power_mw,energy_mwh,charge_efficiency\n2,4,8,n/a\n3,4,8,\n");
    assert_eq!(found.unwrap()[0].charge_efficiency, 1.0);
    assert!(said.ends_with("'n/a' at line 2 (charge_efficiency)\n"), "{said}");
    assert!(read("units", "gen,min_up_h\n1,NaN\n", "").1.contains("'NaN' at line 2"));
}

#[test]
fn a_code_page_that_had_to_be_assumed_is_named() {
    // Windows-1251's word for a remark.
    let said = gives(b"load_mw,note\n200,\xef\xe8\xea\n", "", [200]);
    assert!(said.contains("Windows-1252, in which line 2 has '\u{ef}\u{e8}\u{ea}'"), "{said}");
    assert!(!gives("load_mw,note\n200,\u{43f}\n", "", [200]).contains("1252"));
}

#[test]
fn a_table_past_a_limit_is_refused_where_it_passes_it() {
    let rows = |count: usize| format!("load_mw\n{}", "1\n".repeat(count));
    refuses(rows(1_000_100), "", &["line 1000001", "past the limit of 1000000 rows", "8784"]);
    refuses(rows(8_785), "", &["past the limit of 8784 hours"]);
}

/// Each is (minimum time, time served, hours left).
#[test]
fn only_what_is_left_of_a_minimum_time_is_rounded_up() {
    for (least_h, served_h, left) in
        [(2.5, 1.5, 1), (3.0, 1.5, 2), (1.2, 1.5, 0), (2.5, 0.25, 3), (2.5, 2.0, 1)]
    {
        for (column, sign) in [("min_up_h", 1.0), ("min_down_h", -1.0)] {
            let text = format!("gen,{column},initial_h\n1,{least_h},{}\n", sign * served_h);
            assert_eq!(
                read("units", &text, "").0.unwrap().units[0].locked_periods(),
                left,
                "{text}"
            );
        }
    }
}
