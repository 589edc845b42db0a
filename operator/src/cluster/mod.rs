//! Keeps the compiler in step with the API server.

mod listing;
mod mirror;
mod stored;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use partywall_crds::Kind;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::listing::{Listed, list, list_all};
pub(crate) use self::mirror::Mirror;
pub(crate) use self::stored::{Identity, Stored};
use self::watch::{Source, Watch};
use crate::distribute::Hub;

/// Starts a watch of each kind, and the thread that compiles what they see.
pub(crate) fn follow(
    client: &kube::Client,
    timeout: Duration,
    hub: &Arc<Hub>,
    mut mirror: Mirror,
    tasks: &mut JoinSet<&'static str>,
) {
    let (sender, mut events) = mpsc::channel(1024);
    for source in Kind::ALL.iter().copied().map(Source::Objects).chain([Source::Namespaces]) {
        tasks.spawn(Watch::new(client.clone(), source, timeout, hub, sender.clone()).run());
    }
    tasks.spawn_blocking(move || {
        let mut batch = Vec::new();
        // Whatever arrives during one compilation goes into the next together.
        while events.blocking_recv_many(&mut batch, 1024) > 0 {
            batch.drain(..).for_each(|(source, event)| mirror.observe(source, event));
            mirror.publish();
        }
        "the compiler"
    });
}
