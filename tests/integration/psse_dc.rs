//! PSS/E's DC lines and FACTS devices.

use cbla::DcLine;

use crate::psse::{assert_bus_2, assert_first_warning, fed_through, raw, read, voltages};
use crate::support::assert_all_near;

fn flows(line: &DcLine) -> [f64; 4] {
    let received_mw = line.sent_mw * (1.0 - line.loss_fraction) - line.fixed_loss_mw;
    [line.sent_mw, received_mw, line.from_mvar, line.to_mvar]
}

/// With no reactance there is no overlap, and Q = P tan(angle). Both taps hold their angles.
#[test]
fn converters_draw_reactive_power() {
    let converters = "1,2,15,15,0,0,230\n2,2,18,18,0,0,230";
    let (alpha, gamma) = (15_f64.to_radians().tan(), 18_f64.to_radians().tan());
    // Each is 100 A through 20 ohms, with 500 kV at the inverter.
    for order in ["1,20,50.2,500", "1,20,-50,500", "2,20,100,500", "1,20,50.2,502,0,20"] {
        let text = raw(&[("dc", &format!("'DC',{order}\n{converters}"))]);
        assert_all_near(
            &flows(&read(&text).dc_lines[0]),
            &[50.2, 50.0, -50.2 * alpha, -50.0 * gamma],
            1e-9,
        );
        assert_bus_2(&text, "", fed_through(0.1, 30.0, 20.0 + 50.0 * gamma));
        let worded = text.replacen(
            "0\n'DC'",
            "0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC LINE DATA\n'DC'",
            1,
        );
        assert_eq!(read(&worded), read(&text));
    }
    let impossible = raw(&[("dc", &format!("'DC',1,20,50,0\n{converters}"))]);
    assert_first_warning(&read(&impossible), "DC line DC: left out: net.raw, line 16");
    let blocked = raw(&[("dc", &format!("'DC',0,20,50,500\n{converters}"))]);
    assert_bus_2(&blocked, "", fed_through(0.1, 80.0, 20.0));
}

/// Kimbark's approximation: the power factor is the DC voltage over its ideal no-load value.
#[test]
fn overlap_lowers_the_power_factor() {
    let text = raw(&[("dc", "'DC',2,0,1000,280\n1,1,40,5,0,12,230\n2,1,40,5,0,12,230")]);
    let [sent_mw, _, from_mvar, _] = flows(&read(&text).dc_lines[0]);
    assert_all_near(&[sent_mw / sent_mw.hypot(from_mvar)], &[280.0 / (1.3505 * 230.0)], 2e-3);
}

/// 200 A from bus 1 split at a DC bus: 50 A leave at bus 3, and 150 A at bus 2, which holds 400 kV.
#[test]
fn a_multi_terminal_line_is_solved() {
    let line = "'M',3,4,3,2,2\n1,2,0,0,0,0,230,1,1,9,0.5,0.01,200\n2,2,0,0,0,0,230,1,1,9,0.5,0.01,400\n\
        3,2,0,0,0,0,230,1,1,9,0.5,0.01,-50\n1,1\n2,2\n3,3\n4,0\n1,4,'1',1,10\n2,4,'1',1,20\n3,4,'1',1,40";
    let with = |line: &str| {
        read(&raw(&[("bus", "1,'A',230,3\n2,'B',230,1\n3,'C',230,1"), ("multi", line)]))
    };
    let lines: Vec<_> = with(line).dc_lines.iter().map(flows).collect();
    assert_all_near(
        &[lines[0][0], lines[1][0], lines[0][1] + lines[1][1]],
        &[405.0 * 0.2, -401.0 * 0.05, 400.0 * 0.15],
        1e-5,
    );
    assert_first_warning(
        &with(&line.replace("3,2,2\n", "3,2,2,0,3\n")),
        "multi-terminal DC line M: left out",
    );
}

#[test]
fn a_vsc_line_has_losses_and_holds_a_voltage_or_a_power_factor() {
    // 250 A at 200 kV. The converters lose 100 + 0.4 x 250 kW and 500 kW, and the line 0.25 MW.
    let with = |inverter: &str| {
        raw(&[(
            "vsc",
            &format!("'V',1,4\n1,2,2,-50.45,0.8,100,0.4\n2,1,{inverter},0,0,500,0,0,1,10,-10"),
        )])
    };
    let fixed = with("2,200,1.0");
    assert_all_near(&flows(&read(&fixed).dc_lines[0]), &[50.45, 49.5, -50.45 * 0.75, 0.0], 1e-9);
    assert_bus_2(&fixed, "", fed_through(0.1, 30.5, 20.0));
    assert_bus_2(&with("1,200,1.01"), "", 1.01);
    assert_bus_2(&with("1,200,1.01"), " --q-limits", fed_through(0.1, 30.5, 10.0));
}

#[test]
fn facts_devices_hold_a_voltage_or_a_flow() {
    let statcom = raw(&[("facts", "'S',2,0,1,0,0,1.02,15")]);
    assert_bus_2(&statcom, "", 1.02);
    assert_bus_2(&statcom, " --q-limits", fed_through(0.1, 80.0, 5.0));
    let series = |mode: u8| raw(&[("facts", &format!("'U',1,2,{mode},30,5,1,0,,,,,,,,,0,0.1"))]);
    assert_bus_2(&series(1), "", fed_through(0.1, 50.0, 15.0));
    assert_all_near(&voltages(&series(2), ""), &[1.0, 1.0], 1e-5);
    assert_bus_2(&series(3), "", fed_through(0.05, 80.0, 20.0));
    assert_first_warning(&read(&series(4)), "FACTS device U: modes 4 to 8");
}

#[test]
fn a_converter_holds_its_voltage_while_the_other_is_out() {
    let (running, out) = ("2,1,1,200,1.015,300", "1,0,1,50,1.1,900");
    for (first, second) in [(running, out), (out, running)] {
        let text = raw(&[("vsc", &format!("'V',1,2\n{first}\n{second}"))]);
        assert_bus_2(&text, "", 1.015);
        let case = read(&text);
        assert_all_near(
            &[case.buses[1].shunt_mw * 1.015 * 1.015, case.buses[0].shunt_mw],
            &[0.3, 0.0],
            1e-12,
        );
        assert_first_warning(&case, "VSC line V: one converter is out of service");
        assert_bus_2(&text.replace("'V',1", "'V',0"), "", fed_through(0.1, 80.0, 20.0));
    }
}
