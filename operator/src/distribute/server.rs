//! The gRPC service. A follower gets its next update only once it has acknowledged the last, so one that is slow
//! skips the trees in between and holds up no other.

use std::sync::Arc;
use std::time::Duration;

use imbl::ordmap::DiffItem;
use partywall_intake::PartKey;
use partywall_wire::proto::distribution_server::{Distribution, DistributionServer};
use partywall_wire::proto::from_follower::Message;
use partywall_wire::proto::{FromFollower, Hello, Need, Update};
use partywall_wire::{HEARTBEAT, PROTOCOL, Position};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::metadata::MetadataMap;
use tonic::{Request, Response, Status, Streaming};

use super::view::{self, Parts};
use super::{Hub, Publication, Selection};

/// How long a follower may take to say hello, and this operator to catch up with it.
const START_DEADLINE: Duration = Duration::from_secs(5);
/// How long a follower may take to put an update in force. After that it no longer counts as connected.
const ACK_DEADLINE: Duration = Duration::from_secs(30);
/// Parts are sent in messages of about this size.
const CHUNK: usize = 256 << 10;

/// What a follower may receive, and for how long before it must prove itself again.
pub struct Admission {
    pub selection: Selection,
    pub lifetime: Option<Duration>,
}

#[tonic::async_trait]
pub trait Admit: Send + Sync + 'static {
    async fn admit(&self, metadata: &MetadataMap, hello: &Hello) -> Result<Admission, Status>;
}

/// Gives each follower what it asks for. For loopback only.
pub struct Trusting;

#[tonic::async_trait]
impl Admit for Trusting {
    async fn admit(&self, _: &MetadataMap, hello: &Hello) -> Result<Admission, Status> {
        let named = hello.services.iter().map(Into::into).collect();
        let selection = match hello.need() {
            Need::Everything => Selection::Everything,
            _ if hello.services.is_empty() => Selection::Services,
            _ => Selection::Named(named),
        };
        Ok(Admission { selection, lifetime: None })
    }
}

/// Streams end when `stop` is cancelled, so that their followers move to another replica.
pub fn service(hub: Arc<Hub>, admit: Box<dyn Admit>, stop: CancellationToken) -> tonic::service::Routes {
    tonic::service::Routes::new(
        DistributionServer::new(Server { hub, admit, stop }).max_decoding_message_size(64 << 10),
    )
}

struct Server {
    hub: Arc<Hub>,
    admit: Box<dyn Admit>,
    stop: CancellationToken,
}

#[tonic::async_trait]
impl Distribution for Server {
    type FollowStream = ReceiverStream<Result<Update, Status>>;

    async fn follow(&self, request: Request<Streaming<FromFollower>>) -> Result<Response<Self::FollowStream>, Status> {
        let (metadata, _, mut incoming) = request.into_parts();
        let Ok(Ok(Some(FromFollower { message: Some(Message::Hello(mut hello)) }))) =
            timeout(START_DEADLINE, incoming.message()).await
        else {
            return Err(Status::invalid_argument("a stream begins with a hello"));
        };
        if hello.protocol < PROTOCOL {
            return Err(Status::failed_precondition(format!(
                "this operator needs protocol {PROTOCOL}, and the follower speaks {}",
                hello.protocol
            )));
        }
        let admission = self.admit.admit(&metadata, &hello).await?;
        self.catch_up_with(hello.floor.take().into()).await?;

        let (outgoing, receiver) = mpsc::channel(1);
        let mut session = Session { hub: self.hub.clone(), incoming, outgoing };
        let stop = self.stop.clone();
        tokio::spawn(async move {
            if let Some(Err(status)) = stop.run_until_cancelled(session.run(admission, &hello)).await {
                tracing::debug!(follower = hello.name, cause = status.message(), "a stream ended");
                let _ = session.outgoing.try_send(Err(status));
            }
        });
        Ok(Response::new(ReceiverStream::new(receiver)))
    }
}

impl Server {
    async fn catch_up_with(&self, floor: Position) -> Result<(), Status> {
        let deadline = Instant::now() + START_DEADLINE;
        let mut asked = false;
        loop {
            let latest =
                self.hub.latest().ok_or_else(|| Status::unavailable("the operator has not finished its first list"))?;
            if latest.through.covers(&floor) {
                return Ok(());
            }
            if Instant::now() > deadline || latest.through.epoch < floor.epoch {
                return Err(Status::unavailable(
                    "the operator's tree is older than the one in force; after an etcd restore, raise its --epoch",
                ));
            }
            if !std::mem::replace(&mut asked, true) {
                self.hub.want(floor.clone());
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}

struct Session {
    hub: Arc<Hub>,
    incoming: Streaming<FromFollower>,
    outgoing: mpsc::Sender<Result<Update, Status>>,
}

impl Session {
    async fn run(&mut self, admission: Admission, hello: &Hello) -> Result<(), Status> {
        let end = admission.lifetime.map(|lifetime| Instant::now() + lifetime);
        let hub = self.hub.clone();
        let enrolment = hub.enrol(&hello.name);
        let mut publications = hub.publications();
        let mut held: Option<Parts> = None;
        let mut _in_use = None;
        while end.is_none_or(|end| Instant::now() < end) {
            let Some(publication) = publications.borrow_and_update().clone() else { break };
            let scope = admission.selection.scope(&publication.compiled, hello.need());
            let identity = view::identify(&scope, &publication.compiled);
            let view = hub.views.of(&scope);
            let parts = view
                .parts(&publication.compiled)
                .await
                .map_err(|_| Status::internal("the tree could not be narrowed"))?;
            let from = held.as_ref().or((identity.as_ref() == hello.view).then_some(&parts));
            let update = Update { view: identity.to_bytes(), ..describe(&publication) };
            timeout(ACK_DEADLINE, self.deliver(update, from, &parts))
                .await
                .map_err(|_| Status::deadline_exceeded("an update was not acknowledged in time"))??;
            enrolment.acknowledged(publication);
            (held, _in_use) = (Some(parts), Some(view));
            tokio::select! {
                _ = timeout(HEARTBEAT, publications.changed()) => {}
                () = self.outgoing.closed() => break,
            }
        }
        Ok(())
    }

    /// Sends what takes a follower from `from` to `to`, and waits for its acknowledgement.
    async fn deliver(&mut self, common: Update, from: Option<&Parts>, to: &Parts) -> Result<(), Status> {
        let gone = || Status::cancelled("the follower has gone");
        let nothing = Parts::new();
        let mut messages = Vec::new();
        let (mut update, mut size) = (Update { snapshot: from.is_none(), ..common.clone() }, 0);
        for difference in from.unwrap_or(&nothing).diff(to) {
            match difference {
                DiffItem::Add(_, bytes) | DiffItem::Update { new: (_, bytes), .. } => {
                    if size > CHUNK {
                        messages.push(Update { more: true, ..std::mem::replace(&mut update, common.clone()) });
                        size = 0;
                    }
                    size += bytes.len();
                    update.parts.push(bytes.clone());
                }
                DiffItem::Remove(PartKey::Tenant(name), _) => update.removed_tenants.push(name.to_string()),
                DiffItem::Remove(PartKey::Service(id), _) => update.removed_services.push(id.to_string()),
                DiffItem::Remove(PartKey::Entry(key), _) => update.removed_entries.push(key.to_string()),
                // Only when the follower's last service has gone, and with it all its parts.
                DiffItem::Remove(PartKey::Provider, _) => update.snapshot = true,
            }
        }
        for message in messages.into_iter().chain([update]) {
            self.outgoing.send(Ok(message)).await.map_err(|_| gone())?;
        }
        match self.incoming.message().await?.ok_or_else(gone)?.message {
            Some(Message::Ack(ack)) if ack.sequence == common.sequence => Ok(()),
            _ => Err(Status::invalid_argument("an acknowledgement of the last update was due")),
        }
    }
}

fn describe(publication: &Publication) -> Update {
    Update {
        protocol: PROTOCOL,
        sequence: publication.sequence,
        digest: publication.compiled.digest().to_bytes(),
        since: publication.since.clone().into(),
        through: publication.through.clone().into(),
        age_millis: publication.age().as_millis() as u64,
        ..Update::default()
    }
}
