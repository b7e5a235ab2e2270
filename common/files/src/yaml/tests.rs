use fairmac_protocol::{RateSet, Scheme};
use serde::Deserialize;

use super::*;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sample {
    #[serde(deserialize_with = "parsed")]
    scheme: Scheme,
    #[serde(deserialize_with = "word")]
    rates: RateSet,
    #[serde(deserialize_with = "mac")]
    mac: Option<MacAddr>,
    #[serde(deserialize_with = "switch")]
    pacing: bool,
    places: Vec<Place>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Place {
    x: f64,
}

fn refusal(text: &str) -> String {
    parse::<Sample>(Path::new("f.yaml"), text).unwrap_err().to_string()
}

#[test]
fn names_and_addresses_are_read_as_people_type_them() {
    let text = "scheme:  Two_Hop \nrates: HT20\nmac: ' 02-FA-00-00-00-07'\npacing: On\n";
    let expected = Sample {
        scheme: Scheme::TwoHop,
        rates: RateSet::Ht20,
        mac: Some(MacAddr(2, 0xfa, 0, 0, 0, 7)),
        pacing: true,
        places: vec![],
    };
    assert_eq!(parse(Path::new("f"), text), Ok(expected));
}

#[test]
fn each_mistake_names_the_file_the_key_and_the_fix() {
    for (text, expected) in [
        ("pacing: on\nsheme: direct", "f.yaml:2: unknown key `sheme`; did you mean `scheme`?"),
        ("rates: ofmd", "f.yaml:1: rates: unknown value `ofmd`; did you mean `ofdm`?"),
        ("scheme: fast", "f.yaml:1: scheme: \"fast\" is not a scheme; use direct"),
        ("scheme:", "f.yaml:1: scheme: has no value"),
        ("places:\n- {x: one}", "f.yaml:2: places[0].x: found \"one\"; write a number"),
        ("places:\n- {}", "f.yaml:2: places[0]: the key `x` is missing"),
        ("pacing: on\npacing: off", "f.yaml: the key `pacing` is given twice"),
        ("places:\n\t- {x: 1}", "use spaces, not tabs"),
        ("pacing: on\n rates: ofdm", "check the indentation"),
        ("pacing:on", "a space after each colon"),
        ("pacing: on\n---\npacing: on", "more than one YAML document"),
    ] {
        let message = refusal(text);
        assert!(message.contains(expected), "{text:?} gave {message:?}");
    }
}

#[test]
fn alias_bombs_are_refused() {
    let mut text = String::from("a0: &a0 [x, x, x, x, x, x, x, x, x]\n");
    for level in 1..12 {
        let aliases = vec![format!("*a{}", level - 1); 9].join(", ");
        text += &format!("a{level}: &a{level} [{aliases}]\n");
    }
    assert!(refusal(&text).contains("use fewer aliases"));

    let wide = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a, ".repeat(10_000));
    assert!(refusal(&wide).contains("use fewer aliases"));
}

#[test]
fn deep_nesting_is_refused() {
    for text in ["[".repeat(200_000), "- ".repeat(100_000), "&a [*a]".into()] {
        assert!(refusal(&text).contains("limit of 16 levels"));
    }
}

#[test]
fn a_message_stays_short_and_holds_no_key() {
    let message = refusal(&format!("fairmac-key-v1 {}", "c4".repeat(32)));
    assert!(!message.contains("c4c4"), "{message}");
    assert!(refusal(&format!("scheme: {}", "z".repeat(9000))).len() < 600);
}
