//! Lets a tenant's register outrank the token. What it says of a subject is asked for once, and is kept until the PIP
//! tells of a change.

use std::sync::Arc;
use std::time::{Duration, Instant};

use partywall_catalog::Enrolment;
use partywall_engine::{Category, Cell, Subject, Text, Timestamp, Tree, Value};
use partywall_intake::{Caller, Refusal};
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::proto::{IdentifyRequest, Profile};
use partywall_wire::{Link, Replicas, Topic};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::Topics;
use crate::feed::Feed;

const DEADLINE: Duration = Duration::from_secs(6);
/// For how long the register's last word stands while no PIP vouches that it has not changed.
const UNVOUCHED: Duration = Duration::from_secs(30);
const CACHE_BYTES: u64 = 32 << 20;

pub(crate) struct Known {
    pub profile: Profile,
    topics: [Topic; 3],
    stamp: u32,
    asked: Instant,
    /// The last token's caller, and what the profile makes of it.
    last: std::sync::Mutex<Option<[Arc<Caller>; 2]>>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<(Text, Text), Arc<Known>> for BySize {
    fn weight(&self, _: &(Text, Text), known: &Arc<Known>) -> u64 {
        let Profile { roles, groups, custom, .. } = &known.profile;
        let texts = roles.iter().chain(groups).flat_map(|names| &names.names).chain(custom.values());
        1024 + texts.map(|text| 96 + 2 * text.len() as u64).sum::<u64>()
    }
}

pub(crate) struct Identities {
    pip: Option<Arc<Replicas>>,
    feed: Arc<Feed>,
    /// By tenant and subject.
    known: Cache<(Text, Text), Arc<Known>, BySize, foldhash::fast::RandomState>,
}

impl Identities {
    pub fn new(pip: Option<Arc<Replicas>>, feed: Arc<Feed>) -> Self {
        Self { pip, feed, known: Cache::with(1024, CACHE_BYTES, BySize, Default::default(), Default::default()) }
    }

    /// What the register says of a subject who may go on. `topics` gains those that tell of a change to that.
    pub async fn admit(
        &self,
        subject: &Subject,
        enrolment: Enrolment,
        request: impl FnOnce() -> IdentifyRequest,
        now: i64,
        topics: &mut Topics,
    ) -> Result<Arc<Known>, Refusal> {
        let key = (
            Text::new(subject.tenant.as_str().unwrap_or_default()),
            Text::new(subject.id.as_str().unwrap_or_default()),
        );
        let is_current = |known: &Arc<Known>| {
            !self.feed.has_changed(&known.topics, known.stamp)
                && (self.feed.silence() < UNVOUCHED || known.asked.elapsed() < UNVOUCHED)
        };
        let known = match self.known.get(&key).filter(is_current) {
            Some(known) => known,
            None => Box::pin(self.ask(key, request())).await.ok_or(Refusal::SourceDown)?,
        };
        topics.extend(known.topics);
        match &known.profile {
            Profile { bar, .. } if !bar.is_empty() => Err(Refusal::Barred(bar.clone())),
            Profile { is_registered: false, .. } if enrolment.is_required => {
                Err(Refusal::Barred("not registered".into()))
            }
            Profile { expires_millis: Some(end), .. } if *end <= now => Err(Refusal::Barred("expired".into())),
            _ => Ok(known),
        }
    }

    async fn ask(&self, key: (Text, Text), request: IdentifyRequest) -> Option<Arc<Known>> {
        self.feed.follow().await;
        let (stamp, asked, tenant) = (self.feed.stamp(), Instant::now(), &request.tenant);
        let attempt = |link: Link| {
            let request = link.request(request.clone());
            async move { InformationClient::new(link.channel).identify(request).await }
        };
        let topics =
            [Topic::tenant(tenant), Topic::subject(tenant, &request.subject), Topic::subject(tenant, &request.claim)];
        let known = Arc::new(Known {
            profile: self.pip.as_ref()?.call(DEADLINE, attempt).await.ok()?,
            topics,
            stamp,
            asked,
            last: Default::default(),
        });
        self.known.insert(key, known.clone());
        Some(known)
    }
}

impl Known {
    /// The register's roles, groups and attributes take the place of the token's, and its assurance bounds that.
    pub fn outrank(&self, subject: &mut Subject, tree: &Tree) {
        let Profile { is_registered: true, assurance, roles, groups, custom, .. } = &self.profile else { return };
        for (cell, names) in [(&mut subject.roles, roles), (&mut subject.groups, groups)] {
            names.iter().for_each(|names| *cell = Cell::Present(Value::strings(&names.names)));
        }
        if let Cell::Present(Value::Int(level)) = &mut subject.assurance {
            *level = i64::from(*assurance).min(*level);
        }
        let declared = subject
            .tenant
            .as_str()
            .and_then(|name| tree.tenant(name))
            .map_or(&[][..], |tenant| tenant.schema().attributes(Category::SubjectCustom));
        for (cell, attribute) in subject.custom.0.iter_mut().zip(declared) {
            if let Some(json) = custom.get(attribute.name.as_str()) {
                *cell =
                    serde_json::from_str(json).map_or(Cell::Invalid, |json| Cell::from_field(attribute.kind, &json));
            }
        }
    }

    pub fn caller(&self, token: &Arc<Caller>, tree: &Tree) -> Arc<Caller> {
        let mut last = self.last.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let Some([_, outranked]) = last.as_ref().filter(|[seen, _]| Arc::ptr_eq(seen, token)) {
            return outranked.clone();
        }
        let mut caller = Caller::clone(token);
        self.outrank(&mut caller.subject, tree);
        caller.expires_at = self
            .profile
            .expires_millis
            .and_then(Timestamp::from_millis)
            .into_iter()
            .fold(caller.expires_at, Timestamp::min);
        let outranked = Arc::new(caller);
        *last = Some([token.clone(), outranked.clone()]);
        outranked
    }

    /// The highest assurance that any sign-in could give.
    pub fn ceiling(&self) -> u8 {
        if self.profile.is_registered { self.profile.assurance.min(4) as u8 } else { 4 }
    }
}
