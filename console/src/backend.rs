//! Where objects are kept, and who says what a person may do.

use std::sync::Arc;

use http::{Method, StatusCode};
use k8s_openapi::api::authorization::v1::{ResourceAttributes, SubjectAccessReview, SubjectAccessReviewSpec};
use partywall_crds::manifest::Manifest;
use partywall_crds::{API_VERSION, GROUP, Kind, ObjectKey};
use partywall_operator::{Followers, Listed};
use serde_json::Value as Json;
use tokio::sync::watch;

use crate::layout::Problem;
use crate::sessions::Person;

pub enum Backend {
    Cluster(kube::Client),
    /// The files of `partywall dev`, which only their author changes.
    Files(watch::Receiver<Arc<Vec<Manifest>>>),
}

impl From<kube::Error> for Problem {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if status.code == 409 => Self::new(
                StatusCode::CONFLICT,
                "someone else has changed or created it meanwhile, so nothing was saved; open it again",
            ),
            kube::Error::Api(status) if status.code < 500 => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("the API server refuses it: {}", status.message))
            }
            other => Self::down(format!("the API server: {other}")),
        }
    }
}

impl Backend {
    /// With no namespace: in all of them.
    pub(crate) async fn may(
        &self,
        person: &Person,
        verb: &str,
        resource: &str,
        namespace: Option<&str>,
        name: Option<&str>,
    ) -> Result<bool, Problem> {
        let Self::Cluster(client) = self else { return Ok(true) };
        let [group, verb, resource, namespace, name] =
            [Some(GROUP), Some(verb), Some(resource), namespace, name].map(|text| text.map(str::to_owned));
        let spec = SubjectAccessReviewSpec {
            user: Some(person.name.clone()),
            groups: Some(person.groups.clone()),
            resource_attributes: Some(ResourceAttributes {
                group,
                verb,
                resource,
                namespace,
                name,
                ..Default::default()
            }),
            ..Default::default()
        };
        let review = kube::Api::all(client.clone())
            .create(&Default::default(), &SubjectAccessReview { spec, ..Default::default() })
            .await?;
        Ok(review.status.is_some_and(|status| status.allowed))
    }

    pub(crate) async fn list(
        &self,
        kind: Kind,
        namespace: Option<&str>,
        name: Option<&str>,
    ) -> Result<Vec<Listed>, Problem> {
        let is_asked = |Manifest { object, .. }: &&Manifest| {
            object.key.kind == kind
                && namespace.is_none_or(|asked| object.key.namespace == asked)
                && name.is_none_or(|asked| object.key.name == asked)
        };
        match self {
            // Anything else would be read as more of the selector.
            _ if name.is_some_and(|name| {
                name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
            }) =>
            {
                Ok(Vec::new())
            }
            Self::Cluster(client) => Ok(partywall_operator::list(client, kind, namespace, name).await?),
            Self::Files(objects) => Ok(objects
                .borrow()
                .iter()
                .filter(is_asked)
                .map(|manifest| Listed { object: manifest.object.clone(), json: manifest.json() })
                .collect()),
        }
    }

    /// `POST`, `PUT` or `DELETE`.
    pub(crate) async fn write(&self, method: Method, key: &ObjectKey, body: &Json) -> Result<(), Problem> {
        let Self::Cluster(client) = self else {
            return Err(Problem::new(StatusCode::CONFLICT, "these objects come from files"));
        };
        let scope = if key.kind.is_namespaced() { format!("namespaces/{}/", key.namespace) } else { String::new() };
        let name = if method == Method::POST { String::new() } else { format!("/{}", key.name) };
        let uri = format!("/apis/{API_VERSION}/{scope}{}{name}?fieldManager=partywall-console", key.kind.plural());
        let request = http::Request::builder()
            .method(method)
            .uri(uri)
            .header("content-type", "application/json")
            .body(body.to_string().into_bytes());
        Ok(client.request_text(request.map_err(Problem::down)?).await.map(drop)?)
    }

    pub(crate) async fn operators(&self, namespace: &str) -> Result<Vec<Followers>, Problem> {
        let Self::Cluster(client) = self else { return Ok(Vec::new()) };
        Ok(partywall_operator::replicas(client, namespace).await?)
    }

    /// Whatever would undo a change that is made here.
    pub(crate) fn manager(&self, object: Option<&Json>) -> Option<String> {
        if matches!(self, Self::Files(_)) {
            return Some("the files of partywall dev".into());
        }
        let metadata = object?.get("metadata")?;
        let marks = ["labels", "annotations"]
            .into_iter()
            .filter_map(|field| metadata.get(field)?.as_object())
            .flat_map(|marks| marks.keys().map(String::as_str));
        let writers = metadata
            .get("managedFields")
            .and_then(Json::as_array)
            .into_iter()
            .flatten()
            .filter_map(|entry| entry.get("manager")?.as_str());
        let known = [
            ("argocd", "Argo CD"),
            ("toolkit.fluxcd.io/", "Flux"),
            ("kustomize-controller", "Flux"),
            ("helm-controller", "Flux"),
        ];
        let tool = marks
            .chain(writers)
            .find_map(|mark| known.iter().find(|(sign, _)| mark.contains(sign)))
            .map(|(_, tool)| *tool);
        tool.or_else(|| metadata.get("labels")?.get("app.kubernetes.io/managed-by")?.as_str()).map(Into::into)
    }
}
