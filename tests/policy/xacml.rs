//! XACML, imported and decided.

use partywall_authoring::xacml::Import;
use partywall_tests::{checkout, conformance};

use crate::{decide, project};

/// The effect, or why it was refused.
fn effect(policy: &str, request: &str) -> Result<String, String> {
    let import = Import::new(policy, "t", Default::default()).map_err(|cause| cause.to_string())?;
    let request = import.request(request).map_err(|cause| cause.to_string())?;
    Ok(decide(&project(&import.yaml().unwrap()).tree, &request)["context"]["effect"].as_str().unwrap().into())
}

#[test]
#[ignore = "needs the public test data: see docs/testing.md"]
fn conformance_each_case_is_decided_as_expected_or_refused_and_the_manual_has_the_counts() {
    let (mut decided, mut refused) = (0, Vec::new());
    for case in ["IIB", "IID"]
        .into_iter()
        .flat_map(|group| conformance("xacml3").join(group).read_dir().unwrap())
        .map(|entry| entry.unwrap().path())
    {
        let file = |name| std::fs::read_to_string(case.join(name)).unwrap();
        match effect(&file("Policy.xml"), &file("Request.xml")) {
            Ok(effect) => {
                assert!(file("Response.xml").contains(&format!("<Decision>{effect}<")), "{case:?} is {effect}");
                decided += 1;
            }
            Err(cause) => refused.push(format!("{:?} {cause}", case.file_name().unwrap())),
        }
    }
    assert!(
        decided >= 80
            && decided + refused.len() == 112
            && refused.iter().all(|cause| cause.contains("cannot be carried over exactly")),
        "{refused:#?}"
    );
    let counts = format!("{decided} are decided as expected and {} are refused", refused.len());
    assert!(
        std::fs::read_to_string(checkout("docs/xacml.md")).unwrap_or_default().contains(&counts),
        "{counts}: {refused:#?}"
    );
}

pub fn spelt_out(xml: &str) -> String {
    xml.replace("xs:", "http://www.w3.org/2001/XMLSchema#")
        .replace("f:", "urn:oasis:names:tc:xacml:1.0:function:")
        .replace("x:", "urn:oasis:names:tc:xacml:")
}

pub const POLICY: &str = r#"<Policy xmlns="x:2.0:policy:schema:os" PolicyId="p" RuleCombiningAlgId="x:1.0:rule-combining-algorithm:deny-overrides">
  <Target><Actions><Action><ActionMatch MatchId="f:string-regexp-match">
    <AttributeValue DataType="xs:string">^re.d$</AttributeValue><ActionAttributeDesignator AttributeId="x:1.0:action:action-id" DataType="xs:string"/>
  </ActionMatch></Action></Actions></Target>
  <VariableDefinition VariableId="age"><Apply FunctionId="f:integer-one-and-only"><SubjectAttributeDesignator AttributeId="urn:age" DataType="xs:integer"/></Apply></VariableDefinition>
  <Rule RuleId="adults" Effect="Permit"><Condition><Apply FunctionId="f:and">
    <Apply FunctionId="f:integer-greater-than"><VariableReference VariableId="age"/><AttributeValue DataType="xs:integer">17</AttributeValue></Apply>
    <Apply FunctionId="f:string-at-least-one-member-of"><SubjectAttributeDesignator AttributeId="x:2.0:subject:role" DataType="xs:string"/>
      <Apply FunctionId="f:string-bag"><AttributeValue DataType="xs:string">a "b"</AttributeValue></Apply></Apply>
  </Apply></Condition></Rule>
  <Rule RuleId="locked" Effect="Deny"><Condition><Apply FunctionId="f:any-of"><Function FunctionId="f:boolean-equal"/>
    <AttributeValue DataType="xs:boolean">1</AttributeValue><ResourceAttributeDesignator AttributeId="locked" DataType="xs:boolean"/></Apply></Condition></Rule>
</Policy>"#;

pub fn request(action: &str, ages: &[u8], role: &str, locked: bool) -> String {
    let attribute = |id: &str, kind: &str, value: &dyn ToString| {
        format!(
            r#"<Attribute AttributeId="{id}" DataType="xs:{kind}"><AttributeValue>{}</AttributeValue></Attribute>"#,
            value.to_string()
        )
    };
    let subject = ages.iter().map(|age| attribute("urn:age", "integer", age)).collect::<String>()
        + &attribute("x:2.0:subject:role", "string", &role);
    let (resource, action) =
        (attribute("locked", "boolean", &locked), attribute("x:1.0:action:action-id", "string", &action));
    spelt_out(&format!(
        "<Request><Subject>{subject}</Subject><Resource>{resource}</Resource><Action>{action}</Action><Environment/></Request>"
    ))
}

#[test]
fn a_policy_of_version_two_keeps_its_outcomes() {
    for (request, expected) in [
        (request("read", &[18], "a \"b\"", false), "Permit"),
        (request("read", &[18], "a \"b\"", true), "Deny"),
        (request("read", &[17], "a \"b\"", false), "NotApplicable"),
        (request("write", &[], "a", true), "NotApplicable"),
        (request("read", &[18, 19], "a", false), "Indeterminate"),
        (request("read", &[], "a", false), "Indeterminate"),
    ] {
        assert_eq!(effect(&spelt_out(POLICY), &request).unwrap(), expected, "{request}");
    }
}

#[test]
fn what_cannot_be_carried_over_is_refused_by_name_and_line() {
    for (from, to, said) in [
        (
            "f:integer-greater-than",
            "f:integer-abs",
            "line 7: the function urn:oasis:names:tc:xacml:1.0:function:integer-abs",
        ),
        ("^re.d$", r"\w+", "line 2: a pattern"),
        ("</Policy>", "<Obligations/></Policy>", "line 13: <Obligations> cannot be carried over exactly"),
        ("<ResourceAttributeDesignator", "<AttributeSelector", "<AttributeSelector>"),
        ("deny-overrides", "permit-unless-deny", "line 1: the algorithm"),
        (
            r#"<SubjectAttributeDesignator AttributeId="urn:age" DataType="xs:integer"/>"#,
            r#"<VariableReference VariableId="age"/>"#,
            "circular",
        ),
        ("<Policy ", "<!DOCTYPE p [<!ENTITY e 'e'>]><Policy ", "not XML that can be read"),
        ("<Target>", &"<a>".repeat(100_000), "nests deeper"),
    ] {
        let cause = effect(&spelt_out(&POLICY.replacen(from, to, 1)), "").unwrap_err();
        assert!(cause.contains(said), "{cause}");
    }
}
