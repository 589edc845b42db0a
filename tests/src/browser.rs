//! Headless Chromium, driven through its DevTools protocol. It resolves no name, and so reaches only loopback.

use std::process::Command;

use base64::Engine;
use futures::{SinkExt, StreamExt};
use serde_json::{Value as Json, json};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

use crate::http::Api;
use crate::process::Process;
use crate::{eventually, in_time};

pub struct Browser {
    socket: WebSocketStream<TcpStream>,
    calls: u64,
    /// What pages have thrown, and what the content security policy has stopped.
    pub complaints: Vec<String>,
    _chromium: Process,
    _profile: TempDir,
}

impl Browser {
    pub async fn start() -> Self {
        let (profile, mut command) = (TempDir::new().unwrap(), Command::new("chromium"));
        command.args("--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-proxy-server --disable-background-networking --disable-component-update".split(' '));
        command.args([
            "--remote-debugging-port=0",
            "--window-size=1280,960",
            "--hide-scrollbars",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]);
        let chromium =
            Process::start(command.arg(format!("--user-data-dir={}", profile.path().display())).arg("about:blank"));
        chromium.said("DevTools listening on ws://", 1).await;
        let address = chromium.stderr().split_once("ws://").unwrap().1.split('/').next().unwrap().parse().unwrap();
        let url = Api::at(address).ok("PUT /json/new?about:blank", Json::Null).await["webSocketDebuggerUrl"].take();
        let (socket, _) =
            tokio_tungstenite::client_async(url.as_str().unwrap(), TcpStream::connect(address).await.unwrap())
                .await
                .unwrap();
        let mut browser = Self { socket, calls: 0, complaints: Vec::new(), _chromium: chromium, _profile: profile };
        for domain in ["Log", "Runtime"] {
            browser.call(&format!("{domain}.enable"), json!({})).await;
        }
        browser.call("Emulation.setFocusEmulationEnabled", json!({"enabled": true})).await;
        browser
    }

    pub async fn call(&mut self, method: &str, parameters: Json) -> Json {
        self.calls += 1;
        self.socket
            .send(Message::text(json!({"id": self.calls, "method": method, "params": parameters}).to_string()))
            .await
            .unwrap();
        loop {
            let mut message: Json =
                serde_json::from_slice(&in_time(self.socket.next()).await.unwrap().unwrap().into_data()).unwrap();
            if message["id"] == self.calls {
                return message["result"].take();
            }
            if message["method"] == "Runtime.exceptionThrown" || message["params"]["entry"]["source"] == "security" {
                self.complaints.push(message.to_string());
            }
        }
    }

    pub async fn evaluate(&mut self, script: &str) -> Json {
        self.call("Runtime.evaluate", json!({"expression": script, "returnByValue": true})).await["result"]["value"]
            .take()
    }

    /// Does something that loads another page, and waits for that.
    async fn leaving(&mut self, step: impl AsyncFnOnce(&mut Self)) {
        self.evaluate("window.isOld = true").await;
        step(self).await;
        eventually("the next page is loaded", async || {
            self.evaluate("!window.isOld && document.readyState == 'complete'").await == true
        })
        .await;
    }

    pub async fn open(&mut self, url: &str) {
        self.leaving(async |browser| drop(browser.call("Page.navigate", json!({"url": url})).await)).await;
    }

    pub async fn text(&mut self) -> String {
        self.evaluate("document.body.innerText").await.as_str().unwrap_or_default().into()
    }

    /// Waits until the page shows this, in any letter case.
    pub async fn sees(&mut self, expected: &str) {
        let what = format!("the page shows {expected:?}. At first it showed:\n{}", self.text().await);
        eventually(&what, async || self.text().await.to_lowercase().contains(&expected.to_lowercase())).await;
    }

    /// `Tab` or `Enter`.
    pub async fn key(&mut self, key: &str) {
        let (code, text) = if key == "Tab" { (9, "") } else { (13, "\r") };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text}),
            )
            .await;
        }
    }

    /// Tabs to the next link, button or field that has this label. It is never reached in any other way.
    pub async fn tab_to(&mut self, label: &str) {
        for _ in 0..120 {
            self.key("Tab").await;
            if self
                .evaluate("(e => e.ariaLabel ?? (e.labels?.[0]?.firstChild ?? e).innerText)(document.activeElement)")
                .await
                == label
            {
                return;
            }
        }
        panic!("the keyboard does not reach {label:?} in:\n{}", self.text().await);
    }

    /// Follows a link or presses a button.
    pub async fn press(&mut self, label: &str) {
        self.tab_to(label).await;
        self.leaving(async |browser| browser.key("Enter").await).await;
    }

    /// Types over what a field holds.
    pub async fn fill(&mut self, label: &str, text: &str) {
        self.tab_to(label).await;
        self.evaluate("document.activeElement.select()").await;
        self.call("Input.insertText", json!({"text": text})).await;
    }

    /// Into the folder `PARTYWALL_SCREENSHOTS`, if that is set.
    pub async fn photograph(&mut self, name: &str) {
        if let Some(folder) = std::env::var_os("PARTYWALL_SCREENSHOTS") {
            self.evaluate("document.activeElement.blur(); scrollTo(0, 0)").await;
            let picture = self.call("Page.captureScreenshot", json!({})).await;
            let bytes = base64::engine::general_purpose::STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
            std::fs::write(std::path::Path::new(&folder).join(format!("{name}.png")), bytes).unwrap();
        }
    }
}
