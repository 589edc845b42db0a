//! The condition that a list must be filtered by.

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;
use partywall_catalog::Operation;
use partywall_checkpoint::Unfiltered;
use partywall_engine::sql::Sql;
use partywall_engine::{Cell, Filter};
use partywall_intake::Refusal;
use partywall_serving::Failure;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::authzen::Call;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
struct Options {
    dialect: Option<String>,
    columns: BTreeMap<String, String>,
    /// How many parameters the query has before the filter's.
    parameter_offset: u16,
}

impl Call<'_> {
    /// A filter spells out every party's rules, so it is for the provider's clients alone.
    pub async fn filter(&self) -> Result<Json, Failure> {
        self.caller.require(Operation::Evaluate, None)?;
        let options = Option::<Options>::deserialize(self.defaults.get("options").unwrap_or(&Json::Null));
        let options =
            options.map_err(|cause| Failure::bad(format!("`options` cannot be read: {cause}")))?.unwrap_or_default();
        let dialect = options
            .dialect
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|_| Failure::bad("`options.dialect` must be postgresql or sqlite"))?;
        let (mut evaluation, now) = self.read(self.members(&self.with_id("resource", "")), self.tenant)?;
        // The route's tenant is the subject's alone, so that what others share is found too.
        match self.defaults.get("resource").and_then(|resource| resource.pointer("/properties/tenant")) {
            None | Some(Json::Null) => evaluation.resource.tenant = Cell::Absent,
            Some(Json::String(_)) => {}
            Some(_) => return Err(Failure::bad("`resource.properties.tenant` must be a string")),
        }
        let _turn = self.pdp.door.admit(&self.caller, evaluation.subject.tenant.as_str().unwrap_or_default())?;
        let unprocessable = |cause: &dyn ToString| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause.to_string());
        let Filter { logic, may_oblige, .. } =
            match self.pdp.checkpoint.filter(&self.caller.held, &mut evaluation, now).await {
                Err(Unfiltered::Refused(Refusal::Barred(_))) => {
                    Filter { logic: false.into(), lacking: Vec::new(), may_oblige: false }
                }
                Err(Unfiltered::Refused(refusal)) => return Err(Failure::new(refusal.status(), refusal)),
                other => other.map_err(|cause| unprocessable(&cause))?,
            };
        let sql = dialect.map(|dialect| {
            let mut sql = Sql::new(dialect, &options.columns, options.parameter_offset.into());
            sql.clause(&logic).map(|clause| json!({"where": clause, "parameters": sql.parameters}))
        });
        let term = logic.term();
        let attributes: BTreeSet<_> = term.unknowns().map(|unknown| unknown.name.as_str()).collect();
        let members = [
            ("condition", logic.to_json()),
            ("cel", term.to_string().into()),
            ("attributes", json!(attributes)),
            ("mayOblige", may_oblige.into()),
        ];
        Ok(members
            .into_iter()
            .chain(sql.transpose().map_err(|cause| unprocessable(&cause))?.map(|sql| ("sql", sql)))
            .collect())
    }
}
