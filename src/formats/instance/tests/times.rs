//! Each row lands on its own hour.

use super::{at, gives, refuses, table};
use crate::formats::io::table::{Table, Wanted, is_time_column};
use crate::random::Stream;
use crate::{Control, Source};

const JULY: &str = "2021-07-06";

#[test]
fn a_whole_day_of_periods_shows_their_length() {
    for per_hour in [1, 2, 4, 12] {
        // Within an hour, the rows lie evenly about its mean.
        let row = |k: i64| {
            format!("{JULY},{},{}", k + 1, 100 + k / per_hour + 2 * (k % per_hour) - (per_hour - 1))
        };
        let said = gives(
            table("Date,Period,load_mw", (0..24 * per_hour).map(row)),
            "date=2021-07-06",
            100..124,
        );
        assert_eq!(said.contains("averaged"), per_hour > 1, "{said}");
    }
    let periods = |header, count| table(header, (1..=count).map(|k| format!("{JULY},{k},100")));
    refuses(periods("Date,Period,load_mw", 36), "", &["counts up to 36"]);
    assert!(gives(periods("Date,Period,load_mw", 4), "", [100; 4]).contains("each is one hour"));
    gives(periods("Date,Settlement Period,load_mw", 24), "", [100; 12]);
    gives(periods("Date,15-min interval,load_mw", 8), "", [100; 2]);
    gives(
        periods("Date,Period,load_mw,Resolution", 48).replace(",100", ",100,PT15M"),
        "",
        [100; 12],
    );
    refuses("Date,MW\n2021-07-06,1\n2021-07-07,1\n", "date=2021-07-06", &["its rows are days"]);
    refuses(periods("Date,Hour,load_mw", 48), "date=2021-07-06", &["cover 48 hours"]);
}

#[test]
fn an_hour_may_be_divided_by_a_second_column() {
    let quarters = |header, part: fn(i64) -> String| {
        table(header, (0..96).map(|k| format!("{JULY},{},{}", part(k), 100 + k / 4)))
    };
    for contents in [
        quarters("DeliveryDate,DeliveryHour,DeliveryInterval,MW", |k| {
            format!("{},{}", k / 4 + 1, k % 4 + 1)
        }),
        quarters("Date,Hour,Minute,MW", |k| format!("{},{}", k / 4, k % 4 * 15)),
        quarters("Date,Hour,Period,MW", |k| format!("{},{}", k / 4 + 1, k + 1)),
        quarters("Date,Hour,MW", |k| (k as f64 / 4.0).to_string()),
        quarters("Date,Time,MW", |k| format!("{:.6}", k as f64 / 96.0)),
        quarters("Date,Time,MW", |k| format!("{:02}{:02}", k / 4, k % 4 * 15)),
        quarters("Date,Nr,MW", |k| (k + 1).to_string()),
        quarters("Date,Time (min),MW", |k| (k * 15).to_string()),
    ] {
        gives(contents, "date=2021-07-06", 100..124);
    }
}

#[test]
fn midnight_ends_the_day_of_an_hour_ending_label() {
    let ends = |header, format| {
        table(header, (0..48).map(|k| format!("{},{}", at(JULY, 60 * k + 60, format), 100 + k)))
    };
    gives(ends("Hour Ending,load_mw", "%F %R"), "date=2021-07-06", 100..124);
    gives(ends("Date,Hour Ending,load_mw", "%F,%R"), "date=2021-07-07", 124..148);
    assert!(
        gives(ends("time,load_mw", "%F %R"), "date=2021-07-06", 100..124)
            .contains("end of its interval")
    );
    let same_date = |k: i64| format!("{},{}:00,{}", at(JULY, 60 * k, "%F"), (k + 1) % 24, 100 + k);
    gives(table("Date,HE,load_mw", (0..48).map(same_date)), "date=2021-07-06", 100..124);
}

#[test]
fn rows_may_come_in_any_order() {
    gives("OPR_DT,OPR_HR,MW\n2021-07-06,2,61\n2021-07-06,3,62\n2021-07-06,1,60\n", "", 60..63);
    gives("Day,Hour,MW\n2,1,62\n1,24,61\n1,23,60\n", "", 60..63);
    gives("Month,Day,Hour,MW\nDec,31,24,60\nJan,1,1,61\n", "", 60..62);
    refuses("Day,MW\n1,61\n2,62\n", "", &["'Day' its rows are not hours"]);
    refuses("nr,MW\n2,61\n3,62\n1,60\n", "", &["'nr'", "another order"]);
    refuses("Date,nr,MW\n2021-07-06,1,60\n2021-07-06,2,61\n", "", &["line 3", "time of day"]);
}

/// Central Europe's three days about each change of the clocks, and three ordinary ones.
#[test]
fn any_step_label_and_order_give_the_same_hours() {
    let days = [
        ("2021-03-27", "2021-03-28", 60, 120),
        ("2021-10-30", "2021-10-31", 120, 60),
        ("2021-07-13", "2021-07-14", 120, 120),
    ];
    for (seed, (eve, date, before, after)) in (0..45).zip(days.into_iter().cycle()) {
        let (stream, style) = (Stream::new(seed), seed / 3 % 5);
        let (step, hours) = ([60, 30, 15][seed as usize / 15], 24 + (before - after) / 60);
        // Minutes count from the eve's midnight. The clocks change at 01:00 UTC.
        let offset = |minutes: i64| if minutes < 1500 + before { before } else { after };
        let wall = |minutes: i64, format| at(eve, minutes + offset(minutes) - before, format);
        let row = |k: i64| {
            let (start, end) = (k * step, k * step + step);
            let time = match style {
                0 => wall(start, "%F %R"),
                1 => wall(end, "%d/%m/%Y %R"),
                2 => format!("{} - {}", wall(start, "%d.%m.%Y %R"), wall(end, "%d.%m.%Y %R")),
                3 => format!("{}+0{}:00", wall(start, "%FT%T"), offset(start) / 60),
                _ => {
                    format!("{},{}", at(eve, end - before, "%F %R"), wall(end, "%m/%d/%Y %I:%M %p"))
                }
            };
            format!("{time},{}", 100 + start / 60)
        };
        let header = ["time", "period end", "MTU", "time", "end_utc,end_local"][style as usize];
        let mut order: Vec<i64> = (0..(48 + hours) * 60 / step).collect();
        for pass in 0..2 {
            gives(
                table(&format!("{header},load_mw"), order.iter().copied().map(row)),
                &format!("date={date}"),
                124..124 + hours,
            );
            // Only an offset tells a shuffled hour from its repeat.
            match (pass, style) {
                (0, 0..=2) if before > after => order.reverse(),
                _ => order.sort_by_key(|&k| stream.bits(k as u64)),
            }
        }
    }
}

#[test]
fn each_way_of_writing_a_clock_change_is_read() {
    let day = |header: &str, date: &str, labels: Vec<String>| {
        let count = labels.len() as i64;
        let rows = labels.iter().zip(100..).map(|(label, mw)| format!("{date}{label},{mw}"));
        let said = gives(table(header, rows), &format!("date={date}"), 100..100 + count);
        assert!(said.contains(&format!("{count} hours")), "{said}");
    };
    let with = |label: fn(i64) -> String, repeat: &str| {
        [label(1), label(2), repeat.to_owned()].into_iter().chain((3..=24).map(label)).collect()
    };
    day("Hour Ending,MW", "2021-11-07", with(|k| format!(" {k:02}:00"), " 02:00 DST"));
    day("Date,HE,MW", "2021-11-07", with(|k| format!(",{k:02}"), ",02X"));
    day("OPR_DT,OPR_HR,MW", "2021-11-07", with(|k| format!(",{k}"), ",25"));
    day("Date,Hour,MW", "2021-11-07", (1..=25).map(|k| format!(",{k}")).collect());
    day("Date,Hour,MW", "2021-03-14", (1..=23).map(|k| format!(",{k}")).collect());
    day(
        "Date,Hour,MW",
        "2021-03-14",
        (1..=24).filter(|&k| k != 3).map(|k| format!(",{k}")).collect(),
    );
    gives(
        "OperDay,HourEnding,TOTAL,DSTFlag\n11/07/2021,02:00,61,Y\n11/07/2021,03:00,62,N\n11/07/2021,02:00,60,N\n",
        "date=2021-11-07",
        60..63,
    );
    let blank = |date| format!("time,MW\n{date} 01:00,60\n{date} 02:00,\n{date} 03:00,61\n");
    gives(blank("2021-03-28"), "", 60..62);
    refuses(blank("2021-03-27"), "", &["line 3", "empty cell"]);
    let shuffled =
        ["02", "04", "00", "02", "01", "03"].map(|hour| format!("2021-10-31 {hour}:00,60"));
    refuses(table("time,MW", shuffled), "", &["which is first"]);
    for (date, periods) in [("2021-03-28", 46), ("2021-10-31", 50)] {
        let own = (0..periods).map(|k| format!("{date},{},{}", k + 1, 100 + k / 2));
        let next = (0..48)
            .map(|k| format!("{},{},{}", at(date, 1440, "%F"), k + 1, 100 + (periods + k) / 2));
        gives(
            table("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", own.chain(next)),
            "",
            100..124 + periods / 2,
        );
    }
}

#[test]
fn a_mean_is_over_time_and_needs_the_whole_hour() {
    let rows = |minutes: &[i64]| {
        table(
            "time,MW",
            minutes.iter().map(|&own| format!("{},{}", at(JULY, own, "%F %R"), 100 + own)),
        )
    };
    // (15 x 100 + 5 x 111 + 10 x 120 + 15 x 130 + 15 x 145) / 60
    gives(rows(&[0, 15, 20, 30, 45]).replace(",115", ",111"), "", [123]);
    assert!(gives(rows(&[0, 30, 60]), "", [115]).contains("line 4 is left out"));
    refuses(rows(&[0, 15, 45, 60]), "", &["line 4", "gap of 15 minutes"]);
    refuses(rows(&[0, 15, 30]), "", &["line 4", "only part"]);
    refuses(rows(&[0, 120, 240]), "", &["gap of 1 hour"]);
    refuses("time,MW\n00:00-02:00,1\n", "", &["lasts 2 hours"]);
    let changing = (0..48).map(|k| 30 * k).chain((0..288).map(|k| 1440 + 5 * k));
    gives(
        table(
            "time,MW",
            changing.map(|own| format!("{},{}", at(JULY, own, "%F %R"), 100 + own / 60)),
        ),
        "",
        100..148,
    );
}

#[test]
fn the_whole_table_settles_the_order_of_day_and_month() {
    let days = table(
        "time,MW",
        (0..72).map(|k| format!("{},{}", at(JULY, 60 * k, "%d/%m/%Y %R"), 100 + k)),
    );
    gives(&days, "date=2021-07-07", 124..148);
    refuses(&days, "date=2021-06-07", &["runs from 2021-07-06 to 2021-07-08"]);
    refuses(
        "Date,Hour,MW\n01/02/2021,1,1\n02/01/2021,1,2\n",
        "date=2021-01-02",
        &["its day or its month"],
    );
    refuses(
        "time,datetime,MW\n2021-07-06 00:00,2021-07-06 04:00,1\n2021-07-06 01:00,2021-07-06 05:00,1\n",
        "",
        &["does not agree"],
    );
}

#[test]
fn periods_may_be_shorter_than_an_hour() {
    let (source, control) =
        (Source::new("load", "time,mw\n00:00-00:10,3\n00:10-00:30,6\n"), Control::default());
    let table = Table::read(&source, None, &is_time_column, &control).unwrap();
    let rows: Vec<_> = table.rows.iter().collect();
    let timeline =
        table.timeline(&rows, Wanted { date: None, period_s: 900, values: &[1] }).unwrap();
    let means =
        timeline.periods.iter().map(|period| period.mean(|share| table.number(share.row, 1)));
    assert_eq!(means.collect::<Result<Vec<_>, _>>(), Ok(vec![4.0, 6.0]));
}
