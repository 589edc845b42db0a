//! Evaluates ledgers: who borrows, who is in exception, and whether the provider should be told.

use std::time::Duration;

use partywall_catalog::{Period, Pressure, Standing};
use partywall_intake::Gate;
use partywall_wire::{Digest, rfc3339};
use serde_json::json;

use super::Pact;
use crate::Pip;
use crate::store::ledgers::{Book, LedgerKey};
use crate::store::outbox::{self, Letter};
use crate::store::{StoreError, now_millis, to_json};

const INTERVAL: Duration = Duration::from_secs(2);
const HOUR: i64 = 3_600_000;
/// After this many milliseconds of silence, a holder's streams count as closed.
const STREAM_TERM: i64 = 30_000;
const PERIODS_KEPT: i64 = 400;
/// The users in exception that a status names.
const NAMED: usize = 3;

fn fingerprint(pact: &Pact<'_>) -> String {
    format!("{:.16}", Digest::of([to_json(&pact.terms)]))
}

pub(super) async fn evaluate(book: &mut Book, pact: &Pact<'_>, period: Period) -> Result<(), StoreError> {
    let (terms, now, old) = (&pact.terms, now_millis(), book.accounts_above(pact.terms.least_share()).await?);
    let (ledger, mut accounts) = (&mut book.ledger, old.clone());
    let since = |time: i64, holds: bool| {
        if !holds {
            0
        } else if time == 0 {
            now
        } else {
            time
        }
    };
    ledger.notes.tight_since = since(ledger.notes.tight_since, terms.is_tight(ledger.used));

    let (mut borrowers, mut excepted, mut due) = (0, Vec::new(), None);
    for (subject, account) in &mut accounts {
        account.over_since = since(account.over_since, account.used > pact.share(subject, account));
        match pact.standing(subject, account, ledger, now) {
            (_, Standing::Within, _) => {}
            (_, Standing::Borrowing, _) => borrowers += 1,
            (_, Standing::Over, at) => due = due.into_iter().chain([at]).min(),
            (_, Standing::Exception, _) => excepted.push(subject.clone()),
        }
    }
    let (notes, pressure, fingerprint) =
        (&mut ledger.notes, terms.pressure(ledger.used, borrowers > 0), fingerprint(pact));
    // A level that wavers about its reserve is told of once an hour.
    let (told, told_at) = notes.told;
    let is_news = pressure > told || notes.terms != fingerprint || (pressure > notes.pressure && now - told_at > HOUR);
    let tells = pressure >= Pressure::NearlyUsedUp && is_news && terms.meter.webhook.is_some();
    notes.told = if tells {
        (pressure, now)
    } else if notes.terms != fingerprint {
        Default::default()
    } else {
        notes.told
    };
    (notes.terms, notes.evaluated, notes.due, notes.pressure) = (fingerprint, ledger.used, due, pressure);
    (notes.borrowers, notes.in_exception, notes.names) =
        (borrowers, excepted.len() as i64, excepted.into_iter().take(NAMED).collect());

    let letter = tells.then(|| Letter {
        target: format!("Meter/{}", terms.meter.name),
        thread: String::new(),
        payload: json!({
            "event": format!("Contract{pressure}"), "time": rfc3339(now), "tenant": terms.tenant, "meter": terms.meter.name,
            "used": ledger.used, "limit": terms.limit, "reserve": terms.reserve,
            "periodEnd": terms.meter.calendar.as_ref().map(|_| rfc3339(period.end)),
        }),
    });
    book.put_accounts(&accounts, &old).await?;
    outbox::post(&mut book.transaction, &book.key.tenant, letter.into_iter().collect()).await
}

impl Pip {
    /// Every replica does this. Whichever comes second finds nothing to do.
    pub(crate) async fn keep_ledgers(&self) {
        let mut pruned = 0;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let Some(held) = self.door.policy.current().filter(|held| held.gate.catalog().meters().next().is_some())
            else {
                continue;
            };
            let mut swept = self.sweep(&held.gate).await;
            if swept.is_ok() && now_millis() - pruned > HOUR {
                pruned = now_millis();
                swept = self.store.prune_ledgers(PERIODS_KEPT, pruned - 7 * 24 * HOUR).await;
            }
            if let Err(cause) = swept {
                tracing::warn!(%cause, "cannot evaluate the ledgers");
            }
        }
    }

    async fn sweep(&self, gate: &Gate) -> Result<(), StoreError> {
        let now = now_millis();
        for (key, holder) in self.store.silent_holders(now - STREAM_TERM).await? {
            self.store.work(&key.tenant, self.evict(key.clone(), &holder, now - STREAM_TERM)).await?;
        }
        for (key, ledger) in self.store.ledgers(None, now).await? {
            let Some(pact) = Pact::of(gate, &key.meter, &key.tenant) else { continue };
            let Some((_, period)) = pact.ledger_at(now).filter(|(current, _)| *current == key) else { continue };
            let notes = &ledger.notes;
            if notes.evaluated != ledger.used
                || notes.due.is_some_and(|due| due <= now)
                || notes.terms != fingerprint(&pact)
            {
                let evaluation = async {
                    let mut book = self.store.open_book(key.clone(), period.end).await?;
                    evaluate(&mut book, &pact, period).await?;
                    self.store.close_book(book, false).await
                };
                self.store.work(&key.tenant, evaluation).await?;
            }
        }
        Ok(())
    }

    async fn evict(&self, key: LedgerKey, holder: &str, since: i64) -> Result<(), StoreError> {
        let mut book = self.store.open_book(key, Period::STREAMS.end).await?;
        let leases = book.evict(holder, since).await?;
        let old = book.accounts(leases.keys().map(Into::into).collect()).await?;
        let mut accounts = old.clone();
        for (account, lease) in
            accounts.iter_mut().filter_map(|(subject, account)| Some((account, leases.get(subject)?)))
        {
            (account.used, account.held) = (account.used - lease.streams, account.held - lease.held);
            (book.ledger.used, book.ledger.held) = (book.ledger.used - lease.streams, book.ledger.held - lease.held);
        }
        book.put_accounts(&accounts, &old).await?;
        self.store.close_book(book, false).await
    }
}
