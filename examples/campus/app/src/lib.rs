//! A small learning platform. It holds no access rules: Partywall's sidecar stands before it.
//!
//! Its one duty is to look each thing up by every value in its path. The policy trusts the path's tenant and course,
//! so a material that was found by its id alone could be read under any course that the caller may see.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// A tenant, a course, and a material's id or a student's.
type Key = (String, String, String);

#[derive(Default)]
struct Records {
    materials: BTreeMap<Key, String>,
    grades: BTreeMap<Key, Grade>,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
struct Grade {
    mark: String,
    given_by: String,
}

#[derive(Deserialize)]
struct NewGrade {
    mark: String,
}

#[derive(Clone)]
struct Campus(Arc<Mutex<Records>>);

impl Campus {
    fn records(&self) -> MutexGuard<'_, Records> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The application, with a few materials and one grade in each college.
pub fn application() -> Router {
    let mut records = Records::default();
    for tenant in ["college-x", "college-y", "college-z"] {
        let key = |course: &str, id: &str| (tenant.to_owned(), course.to_owned(), id.to_owned());
        records.materials.extend([
            (key("algebra", "notes"), "Groups, rings and fields".to_owned()),
            (key("algebra", "exam-1"), "First exam".to_owned()),
            (key("joint-101", "syllabus"), "What the joint course covers".to_owned()),
        ]);
        records.grades.insert(key("algebra", "student-1"), Grade { mark: "B".into(), given_by: "teacher-1".into() });
    }
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/tenants/{tenant}/courses/{course}/materials/{id}", get(material).delete(delete_material))
        .route("/tenants/{tenant}/courses/{course}/grades/{student}", get(grade).put(give_grade))
        .route("/tenants/{tenant}/courses/{course}/materials/{id}/print", post(material))
        .route("/tenants/{tenant}/courses/{course}/materials/{id}/live", get(live))
        .route("/tenants/{tenant}/export", post(export))
        .with_state(Campus(Arc::new(Mutex::new(records))))
}

/// Who is calling, as the sidecar says.
fn subject(headers: &HeaderMap) -> &str {
    headers.get("partywall-subject").and_then(|value| value.to_str().ok()).unwrap_or_default()
}

async fn material(
    State(campus): State<Campus>,
    Path(key): Path<Key>,
    headers: HeaderMap,
) -> Result<Json<Value>, StatusCode> {
    let title = campus.records().materials.get(&key).cloned().ok_or(StatusCode::NOT_FOUND)?;
    Ok(Json(json!({"title": title, "readBy": subject(&headers)})))
}

/// A material's title, as an event each second.
async fn live(State(campus): State<Campus>, Path(key): Path<Key>) -> Result<impl IntoResponse, StatusCode> {
    let title = campus.records().materials.get(&key).cloned().ok_or(StatusCode::NOT_FOUND)?;
    let events =
        futures::stream::unfold((tokio::time::interval(Duration::from_secs(1)), title), async |(mut ticks, title)| {
            ticks.tick().await;
            Some((Ok::<_, Infallible>(Event::default().data(&title)), (ticks, title)))
        });
    Ok(Sse::new(events))
}

async fn delete_material(State(campus): State<Campus>, Path(key): Path<Key>) -> StatusCode {
    campus.records().materials.remove(&key).map_or(StatusCode::NOT_FOUND, |_| StatusCode::NO_CONTENT)
}

async fn grade(State(campus): State<Campus>, Path(key): Path<Key>) -> Result<Json<Grade>, StatusCode> {
    campus.records().grades.get(&key).cloned().map(Json).ok_or(StatusCode::NOT_FOUND)
}

async fn give_grade(
    State(campus): State<Campus>,
    Path(key): Path<Key>,
    headers: HeaderMap,
    Json(new): Json<NewGrade>,
) -> Json<Grade> {
    let grade = Grade { mark: new.mark, given_by: subject(&headers).to_owned() };
    campus.records().grades.insert(key, grade.clone());
    Json(grade)
}

async fn export(State(campus): State<Campus>, Path(tenant): Path<String>) -> Json<Value> {
    let records = campus.records();
    let grades = records.grades.iter().filter(|((owner, ..), _)| *owner == tenant);
    Json(
        grades
            .map(|((_, course, student), grade)| json!({"course": course, "student": student, "mark": grade.mark}))
            .collect(),
    )
}
