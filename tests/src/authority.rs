//! A server that plays an authority.

use std::sync::{Arc, Mutex};

use axum::extract::Request;
use http::{HeaderMap, StatusCode};
use tokio::sync::watch;

#[derive(Clone, Debug)]
pub struct Asked {
    /// `METHOD TARGET`
    pub line: String,
    pub headers: HeaderMap,
    pub body: String,
}

#[derive(Clone)]
pub struct Authority {
    pub url: String,
    /// With `None`, calls wait.
    answer: Arc<watch::Sender<Option<(u16, String)>>>,
    asked: Arc<Mutex<Vec<Asked>>>,
}

impl Authority {
    pub async fn saying(body: impl ToString) -> Self {
        Self::on(crate::listener().await.0, body)
    }

    pub fn on(listener: tokio::net::TcpListener, body: impl ToString) -> Self {
        let answer = Arc::new(watch::Sender::new(Some((200, body.to_string()))));
        let authority =
            Self { url: format!("http://{}", listener.local_addr().unwrap()), answer, asked: Arc::default() };
        let serving = authority.clone();
        let answer = async move |request: Request| {
            let (head, body) = request.into_parts();
            let body = String::from_utf8(axum::body::to_bytes(body, 1 << 20).await.unwrap().into()).unwrap();
            serving.asked.lock().unwrap().push(Asked {
                line: format!("{} {}", head.method, head.uri),
                headers: head.headers,
                body,
            });
            let (status, body) = serving.answer.subscribe().wait_for(Option::is_some).await.unwrap().clone().unwrap();
            (StatusCode::from_u16(status).unwrap(), [("location", "/moved")], body)
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
        authority
    }

    /// To the calls that wait, too.
    pub fn say(&self, status: u16, body: impl ToString) {
        self.answer.send_replace(Some((status, body.to_string())));
    }

    pub fn fall_silent(&self) {
        self.answer.send_replace(None);
    }

    pub fn asked(&self) -> Vec<Asked> {
        self.asked.lock().unwrap().clone()
    }

    pub fn lines(&self) -> Vec<String> {
        self.asked().into_iter().map(|asked| asked.line).collect()
    }
}
