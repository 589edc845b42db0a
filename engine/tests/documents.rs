//! A request reads the same from borrowed JSON as from owned.

#![cfg(test)]

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::{Cell, Document, Timestamp, Tree};

fn read(json: &impl Document) -> Result<Evaluation, String> {
    let reading = Reading::at(Timestamp::from_unix(0, 0).unwrap());
    Evaluation::from_members(&Tree::default(), |name| json.member(name), reading).map_err(|cause| cause.to_string())
}

/// With these as the last of the subject's members.
fn read_both(members: &str) -> Result<Evaluation, String> {
    let text = format!(
        r#"{{"action": {{"name": "read"}}, "resource": {{"type": "doc", "id": "1"}}, "subject": {{"type": "user", "id": "u", {members}}}}}"#
    );
    let owned = read(&serde_json::from_str::<serde_json::Value>(&text).unwrap());
    let borrowed = read(&serde_json::from_str::<serde_json_borrow::Value<'_>>(&text).unwrap());
    assert_eq!(format!("{owned:?}"), format!("{borrowed:?}"), "{members}");
    borrowed
}

#[test]
fn the_last_of_one_name_counts_however_it_is_spelled() {
    for members in [
        r#""properties": {"tenant": "a", "ten\u0061nt": "\u0062"}"#,
        r#""properties": {"tenant": "a"}, "properties": {"tenant": "b"}"#,
    ] {
        assert_eq!(read_both(members).unwrap().subject.tenant, Cell::string("b"));
    }
    assert_eq!(read_both(r#""properties": {"tenant": "a", "tenant": null}"#).unwrap().subject.tenant, Cell::Absent);
    assert_eq!(read_both(r#""id": null"#).unwrap_err(), "`subject.id` is required");
}

#[test]
fn values_of_every_shape_read_alike() {
    let values = [
        "null",
        "true",
        "2",
        "2.0",
        "2.5",
        "-0",
        "1e300",
        "18446744073709551615",
        r#""2""#,
        "[]",
        r#"["a\n"]"#,
        r#"["a", null]"#,
        "{}",
    ];
    let mut valid = 0;
    for value in values {
        assert_eq!(read_both(&format!(r#""properties": {value}"#)).is_ok(), ["null", "{}"].contains(&value));
        let subject =
            read_both(&format!(r#""properties": {{"tenant": {value}, "roles": {value}, "assurance": {value}}}"#))
                .unwrap()
                .subject;
        valid +=
            [subject.tenant, subject.roles, subject.assurance].iter().filter(|cell| **cell != Cell::Invalid).count();
    }
    // Null is no value of any of the three. Then there are two levels, one name and two lists.
    assert_eq!(valid, 3 + 2 + 1 + 2);
}
