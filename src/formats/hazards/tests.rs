//! The readers, on tables as people write them.

use crate::formats::Source;
use crate::stress::{Clock, DAY_S, HOUR_S, Site};
use crate::{Case, Control, ForecastErrors, Outages, Result};

/// Branch 7 joins buses 3 and 24, and 25 and 26 both join 15 and 21.
fn case() -> Case {
    let mut case = Case::load("case24").unwrap();
    (case.generators[0].name, case.generators[2].name) = ("West wind".into(), "coal_1".into());
    case
}

type Rows = (String, Vec<usize>, Vec<usize>);

fn outages(name: &str, text: &str) -> Result<Vec<Rows>> {
    let Outages::Listed(list) = Source::new(name, text).outages(&case(), &Control::default())?
    else {
        panic!("a file gives a list")
    };
    Ok(list.into_iter().map(|own| (own.name, own.branches, own.generators)).collect())
}

fn errors(text: &str) -> Result<ForecastErrors> {
    Source::new("errors.csv", text).forecast_errors(&case(), &Control::default())
}

#[test]
fn each_layout_of_a_table_gives_the_same_outages() {
    let expected = [("a".to_owned(), vec![6], vec![]), ("b".to_owned(), vec![24, 25], vec![0, 2])];
    for text in [
        "outage,branch,gen\na,7,\nb,25,West wind\nb,26,3\n",
        "Name;Lines;Units\na;24-3;\nb;25 26;west_wind+coal_1\n",
        "label,type,id\na,branch,7\nb,line,15-21-1\nb,gen,1\nb,branch,26\nb,unit,coal_1\n",
        "name,element\na,branch 7 (3-24)\nb,\"branch 25, branch 26, gen 1, coal_1\"\n",
        "contingency,from_bus,to_bus,circuit,gen\na,3,24,,\nb,15,21,1,1.0\nb,21,15,2,3.0\n",
    ] {
        assert_eq!(outages("list.csv", text).unwrap(), expected, "{text}");
    }
    let unnamed = outages("list.csv", "branch\n7\n8\n").unwrap();
    assert_eq!([&unnamed[0].0, &unnamed[1].0], ["branch 7 (3-24)", "branch 8 (4-9)"]);
}

#[test]
fn an_unknown_element_is_refused_with_its_line() {
    for (text, cause) in [
        ("branch\n7\n39\n", "give a row from 1 to 38"),
        ("branch\n7\n0\n", "is no branch"),
        ("branch\n7\n1-24\n", "none joins buses 1 and 24"),
        ("branch\n7\n15-21\n", "joined by branch 25, 26"),
        ("name,gen\na,1\nb,2+East wind\n", "holds 'East wind', which is no generator"),
        ("element\ngen 1\n7\n", "could be a branch or a generator"),
        ("type,id\ngen,1\nload,7\n", "is no kind of element"),
    ] {
        let message = outages("list.csv", text).unwrap_err().to_string();
        assert!(message.contains("line 3") && message.contains(cause), "{message}");
    }
}

#[test]
fn a_contab_joins_rows_by_their_label() {
    let contab = |last: &str| {
        let rows = "1 0 CT_TBRCH 7 BR_STATUS CT_REP 0\n2 0 CT_TGEN 3 GEN_STATUS CT_REP 0";
        outages("c.m", &format!("function t = c\ndefine_constants;\nt = [\n{rows}\n{last}\n];"))
    };
    let found = contab("1 0 3 8 11 1 0").unwrap();
    assert_eq!((&found[0].1, &found[1].2, found.len()), (&vec![6, 7], &vec![2], 2));
    assert_eq!(found[1].0, "contingency 2: coal_1");
    for (last, cause) in [
        ("3 0 CT_TBRCH 39 BR_STATUS CT_REP 0", "has no branch 39"),
        ("3 0 CT_TBRCH 8 RATE_A CT_REL 0.5", "is no outage"),
    ] {
        let message = contab(last).unwrap_err().to_string();
        assert!(message.contains("line 6") && message.contains(cause), "{message}");
    }
}

#[test]
fn columns_name_units_and_loads_or_are_refused() {
    let table =
        errors("west wind,gen_2,Load (MW),area_2,bus_7\n1,2,3,4,-5\n").unwrap().table.unwrap();
    let sites: Vec<Site> = table.columns.iter().map(|own| own.1).collect();
    assert_eq!(sites, [Site::Unit(0), Site::Unit(1), Site::System, Site::Area(2), Site::Bus(7)]);
    assert_eq!(table.rows_mw, [[1.0, 2.0, 3.0, 4.0, -5.0]]);
    assert_eq!(errors("load_mw,Remarks\n1,cold\n").unwrap().table.unwrap().rows_mw, [[1.0]]);
    for (text, cause) in [
        ("load_mw,West wnd\n1,2\n", "'West wnd' matches no unit, area or bus"),
        ("load_mw,West wnd\n1,2\n", "did you mean 'West wind'"),
        ("load_mw,area_9\n1,2\n", "'area_9' matches no"),
        ("load_mw,bus_25\n1,2\n", "'bus_25' matches no"),
        ("load_mw,3\n1,2\n", "'3' matches no"),
        ("Load (%)\n1\n", "not plainly in MW"),
        (
            "time,load_mw,kind\n2021-03-01 01:00,1,low\n2021-03-01 01:00,2,high\n",
            "'kind' matches no",
        ),
        ("gen_3,coal_1\n1,2\n", "mean the same"),
        ("load_mw,bus_7\n1,2\n3,\n", "line 3"),
    ] {
        let message = errors(text).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn days_may_be_skipped_and_finer_rows_are_averaged() {
    let row = |day: usize, half: usize| {
        format!("2021-03-{day:02} {:02}:{:02},{}\n", half / 2, half % 2 * 30, 100 * day + half)
    };
    let rows = [9, 2].into_iter().flat_map(|day| (0..4).map(move |half| row(day, half)));
    let text = format!("time,load_mw\n{}", rows.collect::<String>());
    let table = errors(&text).unwrap().table.unwrap();
    let days = table.times.days_of(0..8);
    assert_eq!(table.times.day_name(days[1]), "2021-03-09");
    assert_eq!(table.mean_mw(days[0] * DAY_S + HOUR_S, HOUR_S).unwrap(), [202.5]);
    assert_eq!(table.mean_mw(days[1] * DAY_S + 900, 900).unwrap(), [900.0]);
    assert_eq!(table.mean_mw(days[0] * DAY_S + 2 * HOUR_S, HOUR_S), None);

    let (control, hour) = (Control::default(), Clock::counted(1, HOUR_S));
    let actual = |date| Source::new("a.csv", &*text).actuals(&case(), date, &control);
    assert_eq!(
        actual(Some("2021-03-09")).unwrap().periods_mw(&hour, &control).unwrap().1,
        [[900.5]]
    );
    assert!(
        actual(None)
            .unwrap()
            .periods_mw(&hour, &control)
            .unwrap_err()
            .to_string()
            .contains("--date")
    );
    assert!(actual(Some("2021-03-03")).unwrap_err().to_string().contains("2021-03-02, 2021-03-09"));

    let stacked = errors("hour,load_mw\n1,1\n2,2\n3,3\n1,4\n2,5\n3,6\n").unwrap().table.unwrap();
    assert_eq!(stacked.mean_mw(DAY_S + HOUR_S, HOUR_S).unwrap(), [5.0]);
}
