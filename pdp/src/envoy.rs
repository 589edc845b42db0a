//! Envoy's external authorization: the same tokens, routes and answers as a sidecar's.

use std::net::IpAddr;

use envoy_types::ext_authz::v3::CheckRequestExt;
use envoy_types::ext_authz::v3::pb::{
    self, Authorization, CheckRequest, CheckResponse, DeniedHttpResponse, HeaderAppendAction, HeaderValueOption,
    HttpResponse, HttpStatus, OkHttpResponse,
};
use envoy_types::pb::envoy::service::auth::v3::attribute_context::HttpRequest;
use envoy_types::pb::google::rpc;
use http::header::{ACCESS_CONTROL_REQUEST_HEADERS, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri};
use partywall_catalog::Operation;
use partywall_checkpoint::headers::{HEAD_LIMIT, TICKET, is_ours};
use partywall_checkpoint::{DecisionId, Occasion, Passage, Rebuff};
use partywall_intake::{BadRequest, Gate, Head, Refusal};
use tonic::{Code, Request, Response, Status};

use crate::Pdp;

#[tonic::async_trait]
impl Authorization for Pdp {
    async fn check(&self, request: Request<CheckRequest>) -> Result<Response<CheckResponse>, Status> {
        let usual = request.metadata().get("partywall-service").and_then(|id| id.to_str().ok()).map(str::to_owned);
        let (caller, request) = self.door.open(request).await?;
        caller.require(Operation::CheckRequests, None)?;
        let peer: Option<IpAddr> = request.get_client_address().and_then(|address| address.parse().ok());
        let mut attributes = request.attributes.unwrap_or_default();
        let (gate, id) = (&caller.held.gate, DecisionId::random());
        let service = attributes
            .context_extensions
            .remove("service")
            .or(usual)
            .or_else(|| the_only_service(gate))
            .unwrap_or_default();
        let http = attributes
            .request
            .and_then(|request| request.http)
            .ok_or_else(|| Status::invalid_argument("only HTTP requests can be checked"))?;

        let (method, uri, headers) = match read(http) {
            Ok(head) => head,
            Err(refusal) => return Ok(Response::new(denied(Rebuff::from(refusal).response(id, None)))),
        };
        let head = Head { method: &method, uri: &uri, headers: &headers, peer };
        let mut cors = HeaderMap::new();
        if let Some(rules) = gate.service(&service).and_then(|router| router.service().cors.as_ref()) {
            rules.decorate(rules.origin(&headers), &mut cors);
        }
        Ok(Response::new(match self.rule_on(&caller, &service, head, id, Occasion::Once).await {
            Ok(Passage::Forward(permit)) => {
                cors.extend(permit.ticket.map(|ticket| (TICKET, ticket)));
                allowed(&headers, &permit.headers, &cors)
            }
            Ok(Passage::Preflight(headers)) => {
                let mut response = http::Response::new([]);
                (*response.status_mut(), *response.headers_mut()) = (StatusCode::NO_CONTENT, headers);
                denied(response)
            }
            Err(refusal) => {
                let mut response = Rebuff::from(refusal).response(id, None);
                response.headers_mut().extend(cors);
                denied(response)
            }
        }))
    }
}

fn the_only_service(gate: &Gate) -> Option<String> {
    gate.services().next().filter(|_| gate.services().len() == 1).map(|router| router.service().id.to_string())
}

fn read(request: HttpRequest) -> Result<(Method, Uri, HeaderMap), Refusal> {
    let raw = request.header_map.into_iter().flat_map(|map| map.headers);
    let raw =
        raw.map(|header| (header.key, if header.value.is_empty() { header.raw_value } else { header.value.into() }));
    // Without `encode_raw_headers` Envoy joins repeated headers with commas. They are parted again, so that a route
    // refuses a value that was sent twice.
    let joined = request.headers.iter().flat_map(|(name, value)| {
        let is_whole = *name == ACCESS_CONTROL_REQUEST_HEADERS.as_str();
        value.split(move |c| c == ',' && !is_whole).map(|piece| (name.clone(), piece.into()))
    });
    let (mut headers, mut bytes) = (HeaderMap::new(), 0);
    for (name, value) in raw.chain(joined).filter(|(name, _)| !name.starts_with(':')) {
        bytes += name.len() + value.len();
        let header = HeaderName::try_from(&name).ok().zip(HeaderValue::try_from(value).ok());
        let (name, value) = header.ok_or(BadRequest::Ambiguous(name))?;
        if bytes > HEAD_LIMIT || headers.try_append(name, value).is_err() {
            return Err(Refusal::HeadersTooLong);
        }
    }
    let host = HeaderValue::try_from(request.host).map_err(|_| BadRequest::Host)?;
    if !host.is_empty() && headers.get(HOST) != Some(&host) {
        headers.append(HOST, host);
    }
    // A URI would drop a fragment that Envoy passes on.
    let uri = request.path.parse().ok().filter(|_| request.path.starts_with('/') && !request.path.contains('#'));
    let method = request.method.parse().ok().filter(|method| *method != Method::CONNECT);
    let (method, uri) = method.zip(uri).ok_or(BadRequest::NotAPath)?;
    Ok((method, uri, headers))
}

fn option((name, value): (&HeaderName, &HeaderValue), action: HeaderAppendAction) -> HeaderValueOption {
    let header = pb::HeaderValue {
        key: name.to_string(),
        value: String::from_utf8_lossy(value.as_bytes()).into(),
        raw_value: Vec::new(),
    };
    HeaderValueOption {
        header: Some(header),
        append_action: action.into(),
        keep_empty_value: true,
        ..Default::default()
    }
}

fn response(code: Code, http: HttpResponse) -> CheckResponse {
    CheckResponse {
        status: Some(rpc::Status { code: code.into(), ..Default::default() }),
        http_response: Some(http),
        ..Default::default()
    }
}

fn allowed(sent: &HeaderMap, ours: &[(HeaderName, HeaderValue)], cors: &HeaderMap) -> CheckResponse {
    // Envoy removes after it has set.
    let posing = sent.keys().filter(|name| is_ours(name) && ours.iter().all(|(ours, _)| ours != name));
    let action = |name| {
        if name == http::header::VARY {
            HeaderAppendAction::AppendIfExistsOrAdd
        } else {
            HeaderAppendAction::AddIfAbsent
        }
    };
    let ok = OkHttpResponse {
        headers: ours
            .iter()
            .map(|(name, value)| option((name, value), HeaderAppendAction::OverwriteIfExistsOrAdd))
            .collect(),
        headers_to_remove: posing.map(ToString::to_string).collect(),
        response_headers_to_add: cors.iter().map(|header| option(header, action(header.0))).collect(),
        ..Default::default()
    };
    response(Code::Ok, HttpResponse::OkResponse(ok))
}

fn denied(answer: http::Response<impl AsRef<[u8]>>) -> CheckResponse {
    let denied = DeniedHttpResponse {
        status: Some(HttpStatus { code: answer.status().as_u16().into() }),
        headers: answer
            .headers()
            .iter()
            .map(|header| option(header, HeaderAppendAction::OverwriteIfExistsOrAdd))
            .collect(),
        body: String::from_utf8_lossy(answer.body().as_ref()).into(),
    };
    response(Code::PermissionDenied, HttpResponse::DeniedResponse(denied))
}
