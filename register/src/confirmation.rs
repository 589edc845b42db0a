//! The recorded check of a person's documents.

use partywall_catalog::Register;
use partywall_engine::{Text, Timestamp};
use serde::{Deserialize, Serialize};

const DOCUMENT_LIMIT: usize = 8;
const TEXT_LIMIT: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Document {
    pub title: String,
    pub issuing_authority: String,
    pub number: String,
    /// The last day on which it is valid, as YYYY-MM-DD.
    pub expires: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Confirmation {
    pub time: String,
    pub checked_by: String,
    pub documents: Vec<Document>,
    pub assurance: u8,
}

/// The highest assurance among the accepted combinations that these documents make up.
pub fn assurance_of(documents: &[Document], rules: &Register, now: i64) -> Result<u8, String> {
    if rules.combinations.is_empty() {
        return Err("the tenant accepts no documents: list them under `documents` in its IdentityRegister".into());
    }
    if documents.len() > DOCUMENT_LIMIT {
        return Err(format!("a confirmation may have {DOCUMENT_LIMIT} documents"));
    }
    for (position, Document { title, issuing_authority, number, expires }) in documents.iter().enumerate() {
        if [title, issuing_authority, number]
            .iter()
            .any(|text| text.trim().is_empty() || text.len() > TEXT_LIMIT || text.contains(char::is_control))
        {
            return Err(format!(
                "documents[{position}] needs a title, an issuing authority and a number, each of at most {TEXT_LIMIT} bytes"
            ));
        }
        match expires.as_ref().map(|date| Timestamp::parse(&format!("{date}T23:59:59Z"))) {
            Some(None) => return Err(format!("the expiry of `{title}` must be a date as YYYY-MM-DD")),
            Some(Some(end)) if end.unix_millis() < now => return Err(format!("`{title}` has expired")),
            _ => {}
        }
    }
    let mut titles: Vec<_> = documents.iter().map(|document| document.title.trim().to_lowercase()).collect();
    titles.sort();
    titles.dedup();
    let met = rules.combinations.iter().filter(|(lists, _)| fills(lists, &titles, rules));
    met.map(|(_, assurance)| *assurance).max().ok_or_else(|| {
        let accepted: Vec<_> = rules
            .combinations
            .iter()
            .map(|(lists, _)| format!("one of list {}", lists.join(" and one of list ")))
            .collect();
        format!("these documents are not enough: the tenant accepts {}", accepted.join(", or "))
    })
}

/// Whether each list can have a document of its own.
fn fills(lists: &[Text], titles: &[String], rules: &Register) -> bool {
    let Some((list, others)) = lists.split_first() else { return true };
    let is_listed = |title: &&String| {
        rules.documents.get(list).into_iter().flatten().any(|listed| listed.to_lowercase() == **title)
    };
    titles
        .iter()
        .filter(is_listed)
        .any(|taken| fills(others, &titles.iter().filter(|title| *title != taken).cloned().collect::<Vec<_>>(), rules))
}
