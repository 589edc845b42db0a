//! What conditions make of a request's values, and what they may cost.

use partywall_engine::{Fault, Value};
use serde_json::{Value as Json, json};

use crate::evaluate;

#[track_caller]
fn holds(source: &str, resource: Json) {
    assert_eq!(evaluate(source, &resource).unwrap(), Ok(Value::Bool(true)), "{source}");
}

#[track_caller]
fn fault(source: &str, resource: Json) -> Fault {
    evaluate(source, &resource).unwrap().unwrap_err()
}

#[test]
fn a_json_number_serves_as_either_type() {
    holds("resource.i == 2 && resource.i + 1 == 3", json!({"i": 2}));
    holds("resource.i == 2 && resource.i + 1 == 3", json!({"i": 2.0}));
    holds("resource.d == 2 && resource.d + 1.0 > 2", json!({"d": 2}));
    assert!(matches!(fault("resource.i == 2", json!({"i": 2.5})), Fault::WrongType(_)));
}

#[test]
fn absent_errs_when_read_and_a_wrong_type_also_when_tested() {
    holds("!has(resource.i) && !has(resource.s)", json!({"s": null}));
    assert!(matches!(fault("resource.i > 0", json!({})), Fault::Absent(_)));
    assert!(matches!(fault("has(resource.b)", json!({"b": "yes"})), Fault::WrongType(_)));
    assert!(matches!(fault("'a' in resource.ss", json!({"ss": ["a", 1]})), Fault::WrongType(_)));
    holds("resource.missing > 0 || true", json!({}));
    holds("!(resource.missing > 0 && false)", json!({}));
}

#[test]
fn roles_include_inherited_ones_however_they_are_read() {
    holds("'member' in subject.roles && subject.roles.exists(r, r == 'member') && size(subject.roles) == 2", json!({}));
    holds("subject.groups == [] && subject.assurance == 1", json!({}));
}

#[test]
fn clocks_follow_their_zones() {
    holds("request.time.getHours() == 22 && request.time.getDate('Europe/Berlin') == 1", json!({}));
    holds("request.time.getHours(resource.s) == 4", json!({"s": "Asia/Kathmandu"}));
    assert_eq!(fault("request.time.getHours(resource.s) == 4", json!({"s": "Nowhere"})), Fault::Conversion);
    holds("request.time - resource.t < resource.du", json!({"t": "2030-07-01T00:00:00+02:00", "du": "31m"}));
}

#[test]
fn networks_are_spelt_as_in_kubernetes() {
    holds("cidr('192.0.2.0/24').containsIP(request.ip) && cidr('192.0.2.0/24').containsIP(ip(request.ip))", json!({}));
    holds("!cidr('2001:db8::/32').containsIP(request.ip) && cidr('10.0.0.0/8').containsCIDR('10.1.0.0/16')", json!({}));
    holds("isIP('::1') && !isIP('010.0.0.1') && !isCIDR('10.0.0.0/33') && ip('::1').isLoopback()", json!({}));
    holds("cidr('10.1.2.3/8').masked().ip() == ip('10.0.0.0') && cidr('::/64').prefixLength() == 64", json!({}));
    assert_eq!(fault("cidr('10.0.0.0/8').containsIP(resource.s)", json!({"s": "::ffff:10.0.0.1"})), Fault::Conversion);
}

#[test]
fn patterns_have_re2s_ascii_classes() {
    holds(r"resource.s.matches('^\\w+-\\d{2}$')", json!({"s": "exam-12"}));
    holds(r"!resource.s.matches('^[\\d]$')", json!({"s": "٣"}));
    holds(r"resource.s.matches('^\\\\d$')", json!({"s": "\\d"}));
}

#[test]
fn cost_is_bounded_and_no_operator_absorbs_running_out() {
    let big = || json!({"is": (0..1000).collect::<Vec<_>>(), "s": "a".repeat(40_000)});
    for source in [
        "resource.is.all(a, resource.is.all(b, resource.is.all(c, a + b + c >= 0))) || true",
        "size(resource.is.map(a, resource.s + resource.s)) > 0",
        "resource.is.map(a, resource.is) == resource.is.map(a, resource.is)",
        "resource.s.matches('(a|b){200}c')",
    ] {
        assert_eq!(fault(source, big()), Fault::TooCostly, "{source}");
    }
    holds("resource.is.exists(a, a == 999) && resource.s.contains('aa')", big());
}
