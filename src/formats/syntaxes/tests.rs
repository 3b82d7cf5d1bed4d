//! Each syntax on records as devices write them, and on anything at all.

use proptest::prelude::*;

use super::{cef, csv, leef, logfmt, xml};
use crate::model::json::Json;
use crate::testing::seeded;

/// The record as JSON, without the header of CEF or LEEF.
fn shown(record: Option<Json<'_>>) -> String {
    let Some(Json::Object(mut members)) = record else {
        return "none".into();
    };
    members.retain(|(key, _)| key != "cef" && key != "leef");
    Json::Object(members).to_string()
}

#[test]
fn logfmt_reads_quotes_escapes_and_loose_words() {
    for (line, expected) in [
        (
            r#"a=1 b="x \"y\"\n" c= d=e=f"#,
            r#"{"a":"1","b":"x \"y\"\n","c":"","d":"e=f"}"#,
        ),
        (
            "a=1\tcached  é.b=2",
            r#"{"a":"1","é.b":"2","_words":"cached"}"#,
        ),
        (
            r#"a=1 dir="C:\Users\"x""#,
            r#"{"a":"1","dir":"C:\\Users\"x"}"#,
        ),
        (r#"a=1 msg="cut of"#, r#"{"a":"1","msg":"cut of"}"#),
        ("a=1", "none"),
        ("set a=1 b=2", "none"),
        ("x=1 is not y=2 at all", "none"),
    ] {
        assert_eq!(shown(logfmt::parse(line)), expected, "{line}");
    }
}

#[test]
fn cef_values_run_up_to_the_next_key() {
    for (extension, expected) in [
        (
            r"msg=a b\=c\nd  src=::1 e=",
            r#"{"msg":"a b=c\nd","src":"::1","e":""}"#,
        ),
        (
            "request=http://h/?a=b&c=d x=|",
            r#"{"request":"http://h/?a=b&c=d","x":"|"}"#,
        ),
        (
            r"suser=CORP\nina duser=CORP\\rita",
            r#"{"suser":"CORP\\nina","duser":"CORP\\rita"}"#,
        ),
        (
            "cs1=p cs1Label=Key cs2Label=x",
            r#"{"cs1":{"name":"Key","value":"p"},"cs2Label":"x"}"#,
        ),
        ("some prose a=1", r#"{"_words":"some prose","a":"1"}"#),
        ("", "{}"),
    ] {
        let line = format!("CEF:0|V|P|1|7|Name|5|{extension}");
        assert_eq!(shown(cef::parse(&line)), expected, "{line}");
    }
}

#[test]
fn a_cef_header_may_escape_a_bar_and_lack_its_last() {
    let record = cef::parse(r"CEF: 1|V|a\|b\\|1|7|Name|High").unwrap();
    assert_eq!(record.text_at(&["cef", "product"]), Some(r"a|b\"));
    assert_eq!(record.text_at(&["cef", "severity"]), Some("High"));
    assert_eq!(cef::parse("CEF:0|V|P|1|7"), None);
    assert_eq!(cef::parse("CEF:x|V|P|1|7|N|5|"), None);
}

#[test]
fn leef_reads_every_way_to_name_a_delimiter() {
    for line in [
        "LEEF:1.0|V|P|1|E|a=x y\tb=2",
        "LEEF:1.0|V|P|1|E|a=x y#011b=2",
        "LEEF:1.0|V|P|1|E|a=x y|b=2|",
        "LEEF:1.0|V|P|1|E|a=x y b=2",
        "LEEF:2.0|V|P|1|E|a=x y\tb=2",
        "LEEF:2.0|V|P|1|E||a=x y\tb=2",
        "LEEF:2.0|V|P|1|E|^|a=x y^b=2",
        "LEEF:2.0|V|P|1|E|^|a=x y\tb=2",
        "LEEF:2.0|V|P|1|E|x5E|a=x y^b=2",
        "LEEF:2.0|V|P|1|E|0x09|a=x y\tb=2",
        "LEEF:2.0|V|P|1|E|||a=x y|b=2",
    ] {
        assert_eq!(shown(leef::parse(line)), r#"{"a":"x y","b":"2"}"#, "{line}");
    }
    let stray = leef::parse("LEEF:2.0|V|P|1|E|^|a=2^8^b=c=d");
    assert_eq!(shown(stray), r#"{"a":"2^8","b":"c=d"}"#);
}

#[test]
fn xml_makes_members_of_attributes_and_children() {
    for (text, expected) in [
        (
            "<R a=\"1 &lt; &#50;&x;\"\n b='&#x41;'/>",
            r#"{"a":"1 < 2&x;","b":"A"}"#,
        ),
        (
            "<R>\n<A>x<![CDATA[<&>]]></A><!-- c --><B/>\n</R>",
            r#"{"A":"x<&>","B":""}"#,
        ),
        (
            r#"<R><Id q="1">7</Id></R>"#,
            r##"{"Id":{"q":"1","#text":"7"}}"##,
        ),
        (
            r#"<R><Data Name="User">ops</Data></R>"#,
            r#"{"User":"ops"}"#,
        ),
        ("<R><A></B></R>", "none"),
        ("<R a=\"1\"/><R a=\"2\"/>", "none"),
        (&"<a>".repeat(100_000), "none"),
    ] {
        assert_eq!(shown(xml::parse(text)), expected);
    }
}

#[test]
fn a_row_keeps_cells_past_its_columns() {
    let columns = ["a", "b", "c"].map(String::from);
    let row = csv::parse("1,,\"x,\"\"y\"\"\nz\",4,", &columns);
    assert_eq!(shown(row), r#"{"a":"1","c":"x,\"y\"\nz","column4":"4"}"#);
    assert_eq!(csv::parse("\"a\"b,c", &columns), None);
}

/// Each syntax must give back these values, whatever they hold.
fn values() -> impl Strategy<Value = Vec<String>> {
    proptest::collection::vec(r#"[a-c][a-c é=|\\"<>&,^\n]{0,12}[a-c]"#, 2..6)
}

fn joined(values: &[String], separator: &str, write: impl Fn(usize, &str) -> String) -> String {
    let pairs = values.iter().enumerate();
    let pairs: Vec<_> = pairs.map(|(place, value)| write(place, value)).collect();
    pairs.join(separator)
}

fn values_of(record: Option<Json<'_>>) -> Vec<String> {
    let record = record.unwrap_or_default();
    let texts = record.members().iter().filter_map(|(_, it)| it.text());
    texts.map(String::from).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn logfmt_gives_back_what_was_written(values in values()) {
        let line = joined(&values, " ", |place, value| format!("k{place}={}", Json::string(value)));
        prop_assert_eq!(values_of(logfmt::parse(&line)), values);
    }

    #[test]
    fn cef_gives_back_what_was_written(values in values()) {
        let escape = |value: &str| value.replace('\\', r"\\").replace('=', r"\=").replace('\n', r"\n");
        let pairs = joined(&values, " ", |place, value| format!("k{place}={}", escape(value)));
        prop_assert_eq!(values_of(cef::parse(&format!("CEF:0|V|P|1|7|N|5|{pairs}"))), values);
    }

    #[test]
    fn leef_gives_back_what_was_written(values in values()) {
        let pairs = joined(&values, "\t", |place, value| format!("k{place}={value}"));
        prop_assert_eq!(values_of(leef::parse(&format!("LEEF:2.0|V|P|1|7|x09|{pairs}"))), values);
    }

    #[test]
    fn xml_gives_back_what_was_written(values in values()) {
        let escape = |value: &str| value.replace('&', "&amp;").replace('<', "&lt;");
        let children = joined(&values, "\n", |place, value| format!("<k{place}>{}</k{place}>", escape(value)));
        prop_assert_eq!(values_of(xml::parse(&format!("<R>{children}</R>"))), values);
    }

    #[test]
    fn csv_gives_back_what_was_written(values in values()) {
        let row = joined(&values, ",", |_, value| format!("\"{}\"", value.replace('"', "\"\"")));
        prop_assert_eq!(values_of(csv::parse(&row, &[])), values);
    }

    #[test]
    fn no_text_makes_a_parser_panic(
        text in r#"(CEF:0\|{0,7}|LEEF:[12]\|{0,6}|<a|a=)(</a>|<a|Label|x0|&#|[a é=|\\"'<>/;,\t]){0,24}"#,
    ) {
        let records = [
            logfmt::parse(&text),
            cef::parse(&text),
            leef::parse(&text),
            xml::parse(&text),
            csv::parse(&text, &[]),
        ];
        prop_assert!(records.iter().flatten().all(|record| matches!(record, Json::Object(_))));
    }
}
