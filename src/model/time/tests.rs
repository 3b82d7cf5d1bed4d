//! Tests of reading times and durations.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn read(text: &str) -> Result<String, String> {
    parse_time(text, &TimeHints::default()).map(rfc3339)
}

#[test]
fn every_spelling_of_one_instant_agrees() {
    for text in [
        "2026-03-01T12:00:00Z",
        "2026-03-01 12:00:00",
        " 2026-03-01 12:00 ",
        "2026-03-01t12:00:00z",
        "2026-03-01T14:00:00+02:00",
        "2026-03-01 14:00:00+02",
        "2026-03-01 07:00:00 -0500",
        "2026-03-01 13:00:00 +0100 CET",
        "2026-03-01 12:00:00 UTC",
        "2026/3/1 12:00:00",
        "01.03.2026 12:00",
        "1 Mar 2026 12:00",
        "March 1st, 2026 at 12:00 PM",
        "Sun, 01 Mar 2026 12:00:00 GMT",
        "01/Mar/2026:12:00:00 +0000",
        "20260301T120000Z",
        "20260301120000",
        "1772366400",
        "1772366400.000",
        "1772366400000",
        "1772366400000000",
        "1772366400000000000",
        "2026-03-01 13:00:00.000 CET",
        "2026-03-01 09:00:00.000 -03",
        "2026-03-01 17:45:00 +0545",
        "2026-03-01 04:00:00 PST",
        "2026-03-01 13:00:00 Europe/Berlin",
        "2026-03-01 14:00:00 UTC+2",
        "2026-03-01T12:00:00 UTC",
        "2026-03-01T13:00:00+01:00[Europe/Berlin]",
        "2026-03-01T12:00:00.0000000Z",
        "2026-03-01 12:00:00 +0000 UTC m=+0.001",
        "2026-03-01 09:00:00 -0300 -03",
        "[01/Mar/2026:13:00:00 +0100]",
        "Sun Mar 01 12:00:00.000000 2026",
        "Sun Mar  1 13:00:00 CET 2026",
        "Sun 2026-03-01 12:00:00 UTC",
        "Sun 01 Mar 2026 07:00:00 AM EST",
        "Sun Mar 01 2026 13:00:00 GMT+0100 (Central European Standard Time)",
        "Mar 01 2026 12:00:00.000 GMT",
        "Mar 1, 2026 @ 12:00:00.000",
        "March 01, 2026, 13:00:00 (UTC+01:00)",
        "Sunday, March 1, 2026 12:00:00\u{202f}PM",
        "1-Mar-26 12:00",
        "01.03.2026 12.00.00",
        "'2026-03-01 12:00:00",
        "20260301120000.0Z",
        "/Date(1772366400000)/",
        "/Date(1772366400000+0100)/",
        "134168400000000000",
        "639079632000000000",
        "1.7723664e9",
        "1.7723664e+12",
    ] {
        assert_eq!(read(text).as_deref(), Ok("2026-03-01T12:00:00Z"), "{text}");
    }
}

#[test]
fn fractions_are_exact() {
    assert_eq!(
        read("1772366400.123456789").unwrap(),
        "2026-03-01T12:00:00.123456789Z"
    );
    assert_eq!(
        read("2026-03-01 12:00:00,5").unwrap(),
        "2026-03-01T12:00:00.500Z"
    );
}

#[test]
fn an_ambiguous_date_is_named_until_the_order_is_given() {
    assert!(read("03/04/2026").unwrap_err().contains("ambiguous"));
    assert_eq!(read("25/12/2026").unwrap(), "2026-12-25T00:00:00Z");
    let hints = TimeHints {
        zone: None,
        order: Some(DateOrder::Mdy),
        year: None,
    };
    assert_eq!(
        rfc3339(parse_time("03/04/2026", &hints).unwrap()),
        "2026-03-04T00:00:00Z"
    );
}

#[test]
fn a_zone_applies_only_to_times_without_one() {
    let hints = TimeHints {
        zone: Some(chrono_tz::Europe::Berlin),
        order: None,
        year: None,
    };
    let read = |text| parse_time(text, &hints).map(rfc3339);
    assert_eq!(read("2026-07-01 14:00").unwrap(), "2026-07-01T12:00:00Z");
    assert_eq!(
        read("2026-07-01 14:00 UTC").unwrap(),
        "2026-07-01T14:00:00Z"
    );
    assert!(read("2026-03-29 02:30").unwrap_err().contains("skipped"));
}

#[test]
fn an_abbreviation_of_several_zones_needs_the_user_s_zone() {
    let text = "2026-03-01 20:00:00 CST";
    assert!(read(text).unwrap_err().contains("--timezone"));
    let in_zone = |text, zone| {
        let hints = TimeHints {
            zone: Some(zone),
            ..TimeHints::default()
        };
        parse_time(text, &hints).map(rfc3339)
    };
    let shanghai = in_zone(text, chrono_tz::Asia::Shanghai);
    assert_eq!(shanghai.unwrap(), "2026-03-01T12:00:00Z");
    assert!(in_zone(text, chrono_tz::Europe::Berlin).is_err());
    // The hour that comes twice is told apart by its abbreviation.
    let second_time = in_zone("2026-10-25 02:30:00 CET", chrono_tz::Europe::Berlin);
    assert_eq!(second_time.unwrap(), "2026-10-25T01:30:00Z");
}

#[test]
fn a_spreadsheet_s_numbers_are_read_unless_it_has_rounded_them() {
    let cell = |text| parse_spreadsheet_time(text, &TimeHints::default()).map(rfc3339);
    assert_eq!(cell("46082.5").unwrap(), "2026-03-01T12:00:00Z");
    assert_eq!(cell("46083,385532407").unwrap(), "2026-03-02T09:15:10Z");
    assert_eq!(cell("1772366400").unwrap(), "2026-03-01T12:00:00Z");
    assert!(cell("1.77237E+12").unwrap_err().contains("rounded"));
}

#[test]
fn a_time_without_a_year_needs_one_from_the_user() {
    assert!(read("Mar  1 12:00:00").unwrap_err().contains("--year"));
    let hints = TimeHints {
        year: Some(2025),
        ..TimeHints::default()
    };
    let time = parse_time("Mar 01 12:00:00.000 UTC", &hints).map(rfc3339);
    assert_eq!(time.unwrap(), "2025-03-01T12:00:00Z");
}

#[test]
fn what_is_no_time_is_refused() {
    for text in [
        "",
        "soon",
        "2026-02-30",
        "2026-03-01 25:00",
        "46082.5",
        "2026",
        "0000-01-01",
        "2026-03-01 12:00:00 web",
        "2026-03-01 12:00:00 +2500",
        "2026-03-01 13:00 PM",
    ] {
        assert!(read(text).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_offset_reads_back(nanos in 0..i64::MAX, minutes in -800..800i32) {
        let time = Time::from_timestamp_nanos(nanos);
        let zone = chrono::FixedOffset::east_opt(minutes * 60).unwrap();
        let text = time.with_timezone(&zone).format("%F %T%.f %z").to_string();
        prop_assert_eq!(parse_time(&text, &TimeHints::default()), Ok(time));
    }

    #[test]
    fn any_layout_reads_back(seconds in 1_000_000_000..4_000_000_000_i64, layout in proptest::sample::select(&[
        "%d/%b/%Y:%T %z", "%a %b %e %T %Y", "%A, %B %-d, %Y %-I:%M:%S %p", "%d.%m.%Y %T", "%Y%m%d%H%M%S", "%s",
    ][..])) {
        let time = Time::from_timestamp(seconds, 0).unwrap();
        prop_assert_eq!(parse_time(&time.format(layout).to_string(), &TimeHints::default()), Ok(time));
    }

    #[test]
    fn no_text_makes_it_panic(text in r"(Mar|Sun|2026|20260301|1|12|é|e|E\+|pm|UTC|Date\(|[-+:./, \[\]()T]){0,14}") {
        if let Ok(time) = parse_spreadsheet_time(&text, &TimeHints::default()) {
            prop_assert!((1..=9999).contains(&time.year()));
        }
    }

    #[test]
    fn a_bound_is_a_time_or_a_message(text in "[0-9]{0,22}[-/. :TZ+dyé0-9]{0,24}") {
        if let Err(message) = parse_bound(&text, Time::UNIX_EPOCH) {
            prop_assert!(message.contains(&text.trim().chars().take(20).collect::<String>()));
        }
    }
}

#[test]
fn a_day_s_name_is_the_last_such_day() {
    let friday = parse_rfc3339_utc("2026-12-25T09:00:00Z").unwrap();
    for (name, day) in [
        ("today", 25),
        ("yesterday", 24),
        ("last Tuesday", 22),
        ("thu", 24),
        ("friday", 18),
    ] {
        assert_eq!(
            parse_bound(name, friday).ok(),
            parse_rfc3339_utc(&format!("2026-12-{day}T00:00:00Z")),
            "{name}"
        );
    }
}
