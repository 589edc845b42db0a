//! Tells watchers of the store's changes, whichever replica or installation made them.

use std::time::{Duration, Instant};

use futures::stream::{BoxStream, StreamExt};
use partywall_wire::proto::Changes;
use tokio::sync::{Notify, broadcast};
use tokio_util::sync::CancellationToken;

use crate::store::Store;

const POLL: Duration = Duration::from_millis(50);
const HEARTBEAT: Duration = Duration::from_secs(1);

pub(crate) struct Feed {
    sender: broadcast::Sender<Changes>,
    joined: Notify,
    /// Ends the watches, so that their watchers move to another replica.
    pub stop: CancellationToken,
}

impl Feed {
    pub fn new() -> Self {
        Self { sender: broadcast::Sender::new(1024), joined: Notify::new(), stop: CancellationToken::new() }
    }

    pub fn watch(&self) -> BoxStream<'static, Result<Changes, tonic::Status>> {
        let receiver = self.sender.subscribe();
        self.joined.notify_one();
        let changes = futures::stream::unfold(receiver, async |mut receiver| match receiver.recv().await {
            Ok(changes) => Some((Ok(changes), receiver)),
            Err(broadcast::error::RecvError::Lagged(_)) => {
                Some((Ok(Changes { topics: Vec::new(), everything: true }), receiver))
            }
            Err(broadcast::error::RecvError::Closed) => None,
        });
        changes.take_until(self.stop.clone().cancelled_owned()).boxed()
    }

    /// Reads the store while anyone watches. While that fails it is silent, and so vouches for nothing.
    pub async fn run(&self, store: &Store) {
        let (mut seen, mut beat) = (None, Instant::now());
        loop {
            if self.sender.receiver_count() == 0 {
                self.joined.notified().await;
                seen = None;
            } else {
                tokio::select! {
                    () = tokio::time::sleep(POLL) => {}
                    () = store.changed.notified() => {}
                    () = self.joined.notified() => beat = Instant::now(),
                }
            }
            let Ok((newest, topics)) = store.changes_since(seen).await else { continue };
            let changes =
                Changes { everything: topics.is_none() && seen.is_some(), topics: topics.unwrap_or_default() };
            if seen.replace(newest) != Some(newest) || changes.everything || Instant::now() >= beat {
                beat = Instant::now() + HEARTBEAT;
                let _ = self.sender.send(changes);
            }
        }
    }
}
