//! Operators' headers over made-up loads, and what surrounds a table.

use std::io::{Cursor, Write};

use super::{at, gives, refuses, table};

const DATE: &str = "date=2021-07-06";

/// Two days of rows. `row` gets a row's clock, which takes minutes to add and a format, and its
/// load, which is 100 MW in the first hour and 1 MW more in each.
fn days(
    header: &str,
    step: i64,
    row: impl Fn(&dyn Fn(i64, &str) -> String, i64) -> String,
) -> String {
    let starts = (0..48 * 60).step_by(step as usize);
    table(
        header,
        starts.map(|start| {
            row(&|later, format| at("2021-07-06", start + later, format), 100 + start / 60)
        }),
    )
}

fn hour(mw: i64) -> i64 {
    (mw - 100) % 24 + 1
}

const US: &str = "%-m/%-d/%Y %-I:%M:%S %p";

#[test]
fn pjm_and_nyiso_list_their_zones() {
    let header = "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified";
    let pjm = days(header, 60, |t, mw| {
        let row = |area, mw| format!("{},{},RFC,MIDATL,AE,{area},{mw},True", t(240, US), t(0, US));
        row("AECO", mw) + "\n" + &row("VMEU", 7)
    });
    refuses(&pjm, DATE, &["--where 'load_area=VALUE' (of AECO, VMEU)"]);
    refuses(&pjm, "where=load_area=PS", &["no row has 'PS'", "AECO, VMEU"]);
    refuses(&pjm, "where=area=PS", &["no column is called 'area'", "'load_area'"]);
    let with_whole = days("time,zone,mw", 60, |t, mw| {
        format!("{0},A,{mw}\n{0},B,7\n{0},RTO,{1}", t(0, "%F %R"), mw + 7)
    });
    refuses(with_whole, "where=zone=*", &["'RTO' is the sum"]);
    gives(&pjm, "date=2021-07-06;where=Load Area=aeco", 100..124);
    let nyiso = days(r#""Time Stamp","Time Zone","Name","PTID","Load""#, 5, |t, mw| {
        let row = |zone, mw| format!(r#""{}","EDT",{zone},{mw}"#, t(0, "%m/%d/%Y %T"));
        row(r#""N.Y.C.",61761"#, mw) + "\n" + &row(r#""WEST",61752"#, 10)
    });
    gives(&nyiso, "date=2021-07-06;where=PTID=61761", 100..124);
    assert!(gives(&nyiso, "date=2021-07-06;where=Name=*", 110..134).contains("N.Y.C., WEST"));
}

#[test]
fn each_operators_table_gives_its_day() {
    let gmt = "%FT%T-00:00";
    for contents in [
        days("OperDay,HourEnding,COAST,EAST,TOTAL,DSTFlag", 60, |t, mw| {
            format!("{},{:02}:00,1,2,{mw},N", t(0, "%m/%d/%Y"), hour(mw))
        }),
        days("Hour Ending,COAST,FWEST,ERCOT", 60, |t, mw| {
            format!("{} {:02}:00,1,2,{mw}", t(0, "%m/%d/%Y"), hour(mw))
        }),
        days(
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,TAC_AREA_NAME,POS,MW,GROUP",
            60,
            |t, mw| {
                format!(
                    "{},{},0,{},{},0,ACTUAL,CA ISO-TAC,3.8,{mw},1",
                    t(420, gmt),
                    t(480, gmt),
                    t(0, "%F"),
                    hour(mw)
                )
            },
        ),
        days(
            "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),Demand (MW) (Adjusted)",
            60,
            |t, mw| {
                format!(
                    "AB,{},{},{},{},\"1,001\",{mw},5",
                    t(0, "%m/%d/%Y"),
                    hour(mw),
                    t(60, US),
                    t(360, US)
                )
            },
        ),
        days("BA Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)", 60, |t, mw| {
            format!("AB,{}.m. CDT,{mw},5", t(60, "%-m/%-d/%Y %-I %P").trim_end_matches('m'))
        }),
        days(
            "Time (CET/CEST),Day-ahead Total Load Forecast [MW] - BZN|AB,Actual Total Load [MW] - BZN|AB",
            15,
            |t, mw| {
                let actual = if mw < 140 { mw.to_string() } else { "-".into() };
                format!("{} - {},5,{actual}", t(0, "%d.%m.%Y %R"), t(15, "%d.%m.%Y %R"))
            },
        ),
        days(
            "MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)",
            60,
            |t, mw| {
                format!("{} - {},BZN|AB,{mw}.00,5.00", t(0, "%d/%m/%Y %R"), t(60, "%d/%m/%Y %R"))
            },
        ),
        days("DateTime\tResolutionCode\tAreaCode\tTotalLoadValue\tUpdateTime", 15, |t, mw| {
            format!("{}\tPT15M\t10Y1001\t{mw}\t{}", t(0, "%F %T.000"), t(1501, "%F %T"))
        }),
        days("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", 5, |t, mw| {
            format!("SA1,{},{mw},-3.5,TRADE", t(5, "%Y/%m/%d %T"))
        }),
        days(
            "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Demand",
            30,
            |t, mw| format!("INDO,{},{},{},1,{mw}", t(-30, "%FT%TZ"), t(-60, "%FT%TZ"), t(0, "%F")),
        ),
        days("Time,Interval Start,Interval End,Load", 60, |t, mw| {
            format!("{0},{0},{1},{mw}", t(0, "%F %T-05:00"), t(60, "%F %T-05:00"))
        }),
        days("time_utc,time_local,load_mw", 60, |t, mw| {
            format!("{},{},{mw}", t(240, "%F %T"), t(0, "%F %T"))
        }),
    ] {
        gives(&contents, DATE, 100..124);
        let (header, rows) = contents.split_once('\n').unwrap();
        gives(table(header, rows.lines().rev().map(String::from)), DATE, 100..124);
    }
    let outlook =
        (0..288).map(|k| format!("{:02}:{:02},5,6,{},", k / 12, k % 12 * 5, 100 + k / 12));
    let header = "Time,Day ahead forecast,Hour ahead forecast,Current demand,Demand response";
    gives(table(header, outlook) + "00:00,5,6,,\n", "", 100..124);
    gives(std::fs::read("tests/fixtures/report.csv").unwrap(), "", [201, 215]);
    gives(std::fs::read("tests/fixtures/report.zip").unwrap(), "", [200, 210]);
}

#[test]
fn several_loads_are_listed_and_one_is_chosen() {
    let rows = (0..48).map(|k| format!("06-JUL-2021,{},{},300,90,12", k + 1, 100 + k / 2));
    let britain =
        table("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,IFA_FLOW", rows);
    refuses(
        &britain,
        DATE,
        &["any of 'ND', 'TSD', 'ENGLAND_WALES_DEMAND'; choose one with --column"],
    );
    gives(&britain, "date=2021-07-06;column=ND", 100..124);
    let eia = days("period,respondent,type,type-name,value,value-units", 60, |t, mw| {
        let row = |kind, mw| format!("{},AB,{kind},{mw},megawatthours", t(0, "%FT%H"));
        row("D,Demand", mw) + "\n" + &row("TI,Total interchange", -5)
    });
    refuses(&eia, DATE, &["line 1", "'value'", "--column"]);
    gives(&eia, "date=2021-07-06;column=value;where=type=D", 100..124);
    refuses("hour,load_mw,reserv_mw\n1,200,5\n", "", &["did you mean 'reserve_mw'"]);
    refuses("Load forecast,Actual load\n200,N/A\n", "", &["(Actual load): 'N/A'"]);
    refuses("bus_3,buss_4\n1,2\n", "", &["did you mean 'bus_7'"]);
    gives(
        "hour,T,Period,Day,Area,load_factor,load_mw\n1,21,Off-peak,Mon,1,0.5,200\n2,20,Peak,Mon,1,0.6,210\n",
        "",
        [200, 210],
    );
}

#[test]
fn units_are_converted_and_totals_are_left_out() {
    for contents in [
        "Hour,Load\nh,MW\n1,200\n2,210\n",
        "Hour,North,Load\n-,[MW],[GW]\n1,5,0.2\n2,5,0.21\n",
        "Hour,Load (kW)\n1,200000\n2,210000\n",
        "Time,Load (MWh)\n00:00,90\n00:30,110\n01:00,105\n01:30,105\n",
        "Hour,Load,Unit\n1,0.2,GW\n2,0.21,GW\n",
        "Hourly load, by day\nFrom,2021-07-06\nHour,Load\n1,200\n2,210\nTotal,410\nDaily average,205\n",
        "Date,Hour,Load\n2021-07-06,1,200\n,2,210\nTotal,,410\nSource: our meters, 2021\n",
        "Zone,Hour,Load\nA,1,200\nA,2,210\nTotal,,410\nAll values are provisional\n",
        "Hour,Load\n,-\n1,200\n2,210\n,410\n",
        "Date,Hour,North,Load\ndate,1-24,MW,GW\n2021-07-06,1,5,0.2\n2021-07-06,2,5,0.21\n",
        "Hour,North,Load\nhour ending,MW,GW\n1,5,0.2\n2,5,0.21\n",
        "Hour,Load\nHE1,200\nHE2,210\nTotal,410\n",
        "Remark,Load\ncold,200\npeak,210\nTotal,410\n",
        "Hour,Load\n1,200\nHour,Load\n2,210\n",
    ] {
        gives(contents, "", [200, 210]);
    }
    refuses("Hour,Load\nh,p.u.\n1,0.5\n2,0.6\n", "column=Load", &["not plainly in MW"]);
    refuses("Hour,load_mw\n,GW\n1,0.5\n2,0.6\n", "", &["not plainly in MW"]);
    let zones = std::fs::read("tests/fixtures/zones.csv").unwrap();
    let said = gives(zones, "column=value;where=zone=North;where=zone=South", [210, 220, 230]);
    assert!(
        said.contains("total or a note, and left out: line 9") && said.contains("GW"),
        "{said}"
    );
}

/// Sheets of comma-separated cells. A number that ends in `d` is formatted as a date.
fn workbook(sheets: &[(&str, &str)], counts_from_1904: bool) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, text: String| {
        archive.start_file(name, zip::write::SimpleFileOptions::DEFAULT).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    };
    let cell = |text: &str| match text.trim_end_matches('d') {
        number if number.parse::<f64>().is_ok() => {
            format!("<c s='{}'><v>{number}</v></c>", u8::from(text.ends_with('d')))
        }
        _ => format!("<c t='inlineStr'><is><t>{text}</t></is></c>"),
    };
    let (mut listed, mut links) = (String::new(), String::new());
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    for (k, (name, text)) in sheets.iter().enumerate() {
        let row =
            |line: &str| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>());
        let rows: String = text.lines().map(row).collect();
        add(
            &format!("xl/worksheets/{k}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
        listed += &format!("<sheet name='{name}' r:id='r{k}'/>");
        links += &format!(
            "<Relationship Id='r{k}' Type='{kinds}/worksheet' Target='worksheets/{k}.xml'/>"
        );
    }
    let epoch = format!("<workbookPr date1904='{}'/>", u8::from(counts_from_1904));
    add("xl/workbook.xml", format!("<workbook>{epoch}<sheets>{listed}</sheets></workbook>"));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    add(
        "_rels/.rels",
        format!(
            "<Relationships><Relationship Id='r' Type='{kinds}/officeDocument' Target='xl/workbook.xml'/></Relationships>"
        ),
    );
    add(
        "xl/styles.xml",
        "<styleSheet><cellXfs><xf numFmtId='0'/><xf numFmtId='22'/></cellXfs></styleSheet>".into(),
    );
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_workbooks_dates_survive_its_rounding_and_its_epoch() {
    // 2021-07-06 is day 44,383 from 1900, and 1,462 fewer from 1904.
    for (first, counts_from_1904) in [(44_383.0, false), (42_921.0, true)] {
        for (format, early_days) in [("", 0.0), ("d", 0.0), ("d", 5e-9), ("d", 4e-8)] {
            let row =
                |k: i64| format!("{}{format},{}", first + k as f64 / 24.0 - early_days, 100 + k);
            let sheet = table("time,load_mw", (0..72).map(row));
            gives(workbook(&[("S", &sheet)], counts_from_1904), "date=2021-07-07", 124..148);
        }
    }
}

#[test]
fn the_data_may_be_on_a_later_sheet() {
    let notes = "Hourly load\nColumn,Meaning\nHour,hour ending\nLoad,in MW\nRevision,3";
    let book = workbook(
        &[("Notes", notes), ("North", "Hour,Load\n1,200"), ("South", "Hour,Load\n1,90")],
        false,
    );
    assert!(gives(&book, "", [200]).contains("'North' is read"));
    gives(&book, "sheet=south", [90]);
    refuses(&book, "sheet=West", &["'Notes', 'North', 'South'"]);
}
