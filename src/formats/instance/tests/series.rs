//! Every kind of series means the same at any start, in any unit and in any order of rows.

use std::path::Path;

use super::{at, listening, table};
use crate::random::Stream;
use crate::stress::TWO_BUSES;
use crate::{Case, Control, Instance, InstanceFiles, Result, Source, StressSettings};

const HOURS: i64 = 3;
const DATE: &str = "2021-07-06";

fn instance_of(
    load: &str,
    profiles: Option<&str>,
    minutes: usize,
    control: &Control,
) -> Result<Instance> {
    let mut files = InstanceFiles { period_minutes: Some(minutes), ..InstanceFiles::default() };
    (files.load, files.profiles) = (Some("load".into()), profiles.map(|_| "profiles".into()));
    files.in_memory.insert("load".into(), Source::new("load", load));
    files.in_memory.extend(profiles.map(|text| ("profiles".into(), Source::new("profiles", text))));
    Instance::load(Case::from_bytes(Path::new("two.m"), TWO_BUSES.as_bytes())?, &files, control)
}

/// One way to write a series. Hours count from the horizon's start.
struct Style {
    stream: Stream,
    start_h: i64,
    has_zones: bool,
}

impl Style {
    fn pick(&self, draw: u64, count: usize) -> usize {
        (self.stream.bits(draw) % count as u64) as usize
    }

    fn of_table(&self, kind: u64) -> Self {
        Self { stream: self.stream.branch(kind), ..*self }
    }

    /// In hours or half hours, in any zone, with the rows shuffled. `cells` gets each row's hour
    /// and its length in hours.
    fn rows(
        &self,
        hours: impl Iterator<Item = i64>,
        is_load: bool,
        cells: impl Fn(i64, f64) -> String,
    ) -> Vec<String> {
        let step = [60, 30][self.pick(0, 2)];
        let east_h = if self.has_zones && !is_load { [-5, 0, 2][self.pick(1, 3)] } else { 0 };
        let zone = if self.has_zones { format!("{east_h:+03}:00") } else { String::new() };
        let starts = hours.flat_map(|hour| (0..60).step_by(step).map(move |minute| (hour, minute)));
        let row = |(hour, minute): (i64, i64)| {
            let time = at(DATE, 60 * (self.start_h + hour + east_h) + minute, "%FT%R");
            format!("{time}{zone},{}", cells(hour, step as f64 / 60.0))
        };
        let rows: Vec<String> = starts.map(row).collect();
        self.stream
            .branch(9)
            .permutation(rows.len())
            .into_iter()
            .map(|at| rows[at].clone())
            .collect()
    }

    /// A column of power, whose unit is in the header, under it, or beside it. With a capacity, it
    /// may be in percent.
    fn power(
        &self,
        name: &str,
        capacity_mw: Option<f64>,
        hours: impl Iterator<Item = i64>,
        mw: impl Fn(i64) -> f64,
    ) -> String {
        let mut units = vec![("MW", 1.0), ("kW", 1e3), ("GW", 1e-3), ("MWh", 1.0), ("kWh", 1e3)];
        units.extend(capacity_mw.map(|capacity_mw| ("%", 100.0 / capacity_mw)));
        let (unit, scale) = units[self.pick(2, units.len())];
        let (header, beside) = match self.pick(3, 3) {
            0 => (format!("time,{name} ({unit})"), String::new()),
            1 => (format!("time,{name}\n,{unit}"), String::new()),
            _ => (format!("time,{name},unit"), format!(",{unit}")),
        };
        let cell = |hour, length_h: f64| {
            let hours = if unit.ends_with('h') { length_h } else { 1.0 };
            format!("{:e}{beside}", mw(hour) * scale * hours)
        };
        table(&header, self.rows(hours, name == "Load", cell))
    }
}

/// Figures that are worked by hand on two buses, where unit 1 costs $10/MWh up to 80 MW.
#[test]
fn every_series_gives_the_same_at_any_start_in_any_unit_and_order() {
    let control = Control::default();
    let within = |values: [f64; 3], elsewhere: f64| {
        move |hour: i64| *values.get(hour as usize).unwrap_or(&elsewhere)
    };
    for seed in 0..48 {
        let stream = Stream::new(seed);
        let style = Style {
            stream,
            start_h: seed as i64 % 24,
            has_zones: stream.bits(0).is_multiple_of(2),
        };
        let minutes = [60, 60, 30][style.pick(1, 3)];
        let load = style.of_table(1).power("Load", None, 0..HOURS, within([60.0, 70.0, 90.0], 0.0));
        let around = || -30..30;
        let wind =
            style.of_table(2).power("gen_2", Some(50.0), around(), within([5.0, 10.0, 20.0], 45.0));
        let instance = instance_of(&load, Some(&wind), minutes, &control).unwrap();
        let per_hour = 60 / minutes;
        for period in 0..instance.hours() {
            let (load_mw, wind_mw) = [(60.0, 5.0), (70.0, 10.0), (90.0, 20.0)][period / per_hour];
            assert!((instance.load_mw(period) - load_mw).abs() < 1e-9, "{load}");
            assert!((instance.units[1].limits_mw(period).1 - wind_mw).abs() < 1e-9, "{load}{wind}");
        }

        let states = |hour: i64, _| format!("{},1", u8::from((0..HOURS).contains(&hour)));
        let on = table("time,gen_1,gen_2", style.of_table(3).rows(around(), false, states));
        let on = Source::new("on", on).commitment(&instance, &control).unwrap();
        assert_eq!(on, vec![[true, true]; 3 * per_hour]);
        let schedule = crate::score(&instance, &on, &control).unwrap();
        let stress = |settings: &StressSettings| {
            crate::stress(&schedule, &instance, settings, &control).unwrap()
        };

        // In the last hour 80 MW and 4 MW leave 6 MW short.
        let actual =
            style.of_table(4).power("gen_2", Some(50.0), around(), within([5.0, 10.0, 4.0], 45.0));
        let actual = Source::new("actual", actual).actuals(&instance.case, None, &control).unwrap();
        let settings = StressSettings { actual: Some(actual), ..StressSettings::default() };
        assert!(
            (stress(&settings).redispatch.unwrap().expected_shed_mwh - 6.0).abs() < 1e-3,
            "{seed}"
        );

        // On every day the load is 30 MW more in the second hour: 10 MW more than the units have.
        let error_mw = |hour: i64| if hour.rem_euclid(24) == 1 { 30.0 } else { 0.0 };
        let errors = style.of_table(5).power("load", None, -24 * 9..-24, error_mw);
        let mut settings = StressSettings { scenarios: 2, ..StressSettings::default() };
        settings.security.errors =
            Some(Source::new("errors", errors).forecast_errors(&instance.case, &control).unwrap());
        let rates: Vec<f64> =
            [0.0, 1.0, 0.0].into_iter().flat_map(|rate| vec![rate; per_hour]).collect();
        assert_eq!(stress(&settings).errors.unwrap().by_hour, rates, "{seed}");
        settings.redispatch = true;
        assert!(
            (stress(&settings).redispatch.unwrap().expected_shed_mwh - 10.0).abs() < 1e-3,
            "{seed}"
        );
    }
}

/// Unit 2's limits, and the warnings.
fn profile(load: &str, profiles: &str) -> (Result<Vec<f64>>, String) {
    listening(|control| {
        let instance = instance_of(load, Some(profiles), 60, control)?;
        Ok(instance.units[1].hourly_mw.iter().map(|limits| limits.1).collect())
    })
}

#[test]
fn rows_of_other_times_are_never_used_in_silence() {
    let noon = "time,load_mw\n2021-07-06 12:00,60\n2021-07-06 13:00,60\n";
    let hours = |header: &str, row: fn(i64) -> String| table(header, (0..24).map(row));
    let numbered = hours("hour,gen_2", |hour| format!("{},{hour}", hour + 1));
    let clocked = hours("time,gen_2", |hour| format!("{hour}:00,{hour}"));
    for (load, profiles, expected, warning) in [
        (noon, &*clocked, [12.0, 13.0], ""),
        (noon, &numbered, [12.0, 13.0], "its rows from 12:00 on"),
        ("hour,load_mw\n13,60\n14,60\n", &clocked, [12.0, 13.0], ""),
        ("time,load_mw\n23:00,60\n00:00,60\n", &clocked, [23.0, 0.0], ""),
        (noon, "hour,gen_2\n2,8\n1,7\n", [7.0, 8.0], "counted from the load's start at 12:00"),
        (noon, "gen_2\n7\n8\n", [7.0, 8.0], ""),
        (
            "load_mw\n60\n60\n",
            "time,gen_2\n12:00,7\n13:00,8\n",
            [7.0, 8.0],
            "the load has no times",
        ),
        (noon, "time,gen_2\n2021-07-06T12:00Z,7\n2021-07-06T13:00Z,8\n", [7.0, 8.0], "in UTC"),
    ] {
        let (found, said) = profile(load, profiles);
        assert_eq!(found.unwrap(), expected, "{load}{profiles}");
        assert!(said.contains(warning) && said.is_empty() == warning.is_empty(), "{said}");
    }
    for (profiles, cause) in [
        ("time,gen_2\n2021-07-07 12:00,7\n2021-07-07 13:00,8\n", "period from 2021-07-06 12:00"),
        ("time,gen_2\n00:00,7\n01:00,8\n", "period from 12:00"),
        ("time,gen_2\n12:00,7\n13:00,8\n13:00,9\n", "line 4: this time is also that of line 3"),
        ("hour,gen_2 (p.u.)\n1,0.5\n2,0.5\n", "not plainly in MW"),
        ("hour,gen_2_mw\n,kW\n1,5\n2,5\n", "'gen_2_mw' with 'kW' under it"),
    ] {
        let message = profile(noon, profiles).0.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn each_pass_through_the_hour_that_comes_twice_keeps_its_rows() {
    let local = |name: &str| {
        format!(
            "time,{name}\n2021-11-07 00:00,1\n2021-11-07 01:00,2\n2021-11-07 01:00,3\n2021-11-07 02:00,4\n"
        )
    };
    let zoned = "time,load_mw\n2021-11-07T00:00-04:00,1\n2021-11-07T01:00-04:00,1\n2021-11-07T01:00-05:00,1\n2021-11-07T02:00-05:00,1\n";
    let utc = table(
        "time,gen_2",
        (0..9).map(|hour| format!("2021-11-07T{hour:02}:00Z,{}", (hour - 3).max(0))),
    );
    for (load, profiles) in [
        (&*local("load_mw"), local("gen_2")),
        (zoned, local("gen_2")),
        (zoned, utc),
        ("load_mw\n1\n1\n1\n1\n", local("gen_2")),
    ] {
        assert_eq!(profile(load, &profiles).0.unwrap(), [1.0, 2.0, 3.0, 4.0], "{load}{profiles}");
    }
}

#[test]
fn a_later_profile_and_a_window_go_by_the_times_that_the_instance_keeps() {
    let control = Control::default();
    let load = table("time,load_mw", (22..26).map(|hour| at(DATE, 60 * hour, "%F %R,60")));
    let mut instance = instance_of(&load, None, 60, &control).unwrap();
    instance.set_period_minutes(30).unwrap();
    let stored = serde_json::to_string(&instance.slice(3..5).clock).unwrap();
    instance = instance.slice(3..5);
    instance.clock = serde_json::from_str(&stored).unwrap();
    let wind =
        table("time,gen_2", (0..48).map(|hour| at(DATE, 60 * hour, &format!("%F %R,{hour}"))));
    let mut files = InstanceFiles { profiles: Some("wind".into()), ..InstanceFiles::default() };
    files.in_memory.insert("wind".into(), Source::new("wind", wind));
    instance.update(&files, &control).unwrap();
    assert_eq!(instance.units[1].hourly_mw, [(0.0, 23.0), (0.0, 24.0)]);
}

#[test]
fn a_commitment_of_another_day_is_named_and_an_actual_is_refused() {
    let instance =
        instance_of("time,load_mw\n2021-07-06 12:00,60\n", None, 60, &Control::default()).unwrap();
    let other_day =
        Source::new("other", "time,gen_1,gen_2\n2021-07-05 11:00,0,1\n2021-07-05 12:00,1,0\n");
    let (on, said) = listening(|control| other_day.commitment(&instance, control));
    assert!(on == Ok(vec![vec![true, false]]) && said.contains("2021-07-05 12:00"), "{said}");
    let actual = |date| {
        listening(|control| {
            other_day.actuals(&instance.case, date, control)?.periods_mw(&instance.clock(), control)
        })
    };
    assert!(actual(None).0.unwrap_err().to_string().contains("no row covers"));
    let (picked, said) = actual(Some("2021-07-05"));
    assert!(
        picked.unwrap().1 == [[1.0, 0.0]] && said.contains("for the load from 2021-07-06"),
        "{said}"
    );
}
