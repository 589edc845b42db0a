//! What one request has spent, and goes on spending while it lasts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use partywall_catalog::{Measure, QUANTITY_LIMIT};
use partywall_engine::Text;
use partywall_intake::{Caller, Refusal};
use partywall_wire::{Held, Topic};
use smallvec::SmallVec;

use super::Wallet;
use super::pocket::Lack;
use super::purse::Purse;
use crate::now_millis;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Request,
    Response,
}

struct Line {
    meter: Text,
    measure: Measure,
    amount: i64,
    purse: Arc<Purse>,
    /// What it took is given back already.
    is_settled: AtomicBool,
}

impl Line {
    fn counts(&self, direction: Direction) -> bool {
        matches!(self.measure, Measure::Bytes { request, response } if if direction == Direction::Request { request } else { response })
    }
}

/// Dropping it closes its streams, and unless it is [confirmed](Tab::confirm) refunds its cost.
pub struct Tab {
    wallet: Arc<Wallet>,
    payer: Arc<Caller>,
    lines: SmallVec<[Line; 1]>,
    is_confirmed: bool,
}

impl Wallet {
    /// Spends on every meter or on none. `length` is that of the request's body, and `None` if nobody will count bytes
    /// or see the request end.
    pub async fn open_tab(
        self: &Arc<Self>,
        held: &Held,
        payer: &Arc<Caller>,
        spends: &[(Text, i64)],
        length: Option<u64>,
        now: i64,
    ) -> Result<Tab, Refusal> {
        let mut tab = Tab { wallet: self.clone(), payer: payer.clone(), lines: SmallVec::new(), is_confirmed: false };
        for (meter, amount) in spends {
            let needed = |measure| match (measure, length) {
                (Measure::Bytes { .. } | Measure::Streams, None) => {
                    Err(Refusal::Unfulfilled("only a sidecar can count bytes and streams"))
                }
                (Measure::Bytes { request, .. }, Some(length)) => {
                    Ok((priced(if request { length.max(1) } else { 1 }, *amount), false))
                }
                _ => Ok((*amount, true)),
            };
            let (purse, measure) = self.take(held, meter, &payer.subject, now, needed).await?;
            tab.lines.push(Line { meter: meter.clone(), measure, amount: *amount, purse, is_settled: false.into() });
        }
        Ok(tab)
    }
}

fn priced(bytes: u64, price: i64) -> i64 {
    i64::try_from(bytes).unwrap_or(i64::MAX).saturating_mul(price).min(QUANTITY_LIMIT)
}

impl Tab {
    /// The request goes ahead.
    pub fn confirm(&mut self) {
        self.is_confirmed = true;
    }

    /// Whether anything is left to do once the request has gone ahead.
    pub fn lasts(&self) -> bool {
        self.lines.iter().any(|line| line.measure != Measure::Cost)
    }

    pub fn counts(&self, direction: Direction) -> bool {
        self.lines.iter().any(|line| line.counts(direction))
    }

    /// What tells of a change to a reported level that it rests on.
    pub fn topic(&self) -> Option<Topic> {
        self.lines.iter().find(|line| line.measure == Measure::Reported).map(|line| Topic::usage(&line.purse.tenant))
    }

    fn subject(&self) -> &str {
        self.payer.subject.id.as_str().unwrap_or_default()
    }

    /// Pays for bytes before they are passed on.
    pub async fn pay(&self, held: &Held, direction: Direction, bytes: usize) -> Result<(), Refusal> {
        for line in self.lines.iter().filter(|line| bytes > 0 && line.counts(direction)) {
            let amount = |measure| {
                if measure == line.measure {
                    Ok((priced(bytes as u64, line.amount), true))
                } else {
                    Err(Refusal::NoPolicy)
                }
            };
            self.wallet.take(held, &line.meter, &self.payer.subject, now_millis(), amount).await?;
        }
        Ok(())
    }

    /// Whether the request may go on under the terms in `held`.
    pub async fn review(&self, held: &Held) -> Result<(), Refusal> {
        for line in &self.lines {
            let now = now_millis();
            if line.measure == Measure::Reported {
                self.wallet.take(held, &line.meter, &self.payer.subject, now, |_| Ok((line.amount, false))).await?;
            } else if line.measure == Measure::Streams {
                self.wallet.purse(&mut self.wallet.purses(), held, &line.meter, &line.purse.tenant, now);
                if line.purse.state().pockets.shed(self.subject(), line.amount, now) {
                    line.is_settled.store(true, Ordering::Relaxed);
                    return Err(line.purse.refusal(&line.meter, Lack::Contract, now));
                }
            }
        }
        Ok(())
    }

    /// Ends when it is worth another [review](Tab::review), for what happens from this call on.
    pub fn shedding(&self) -> impl Future<Output = ()> + use<> {
        let streams = self.lines.iter().filter(|line| line.measure == Measure::Streams);
        let mut receivers: Vec<_> = streams.map(|line| line.purse.shedding.subscribe()).collect();
        async move {
            if receivers.is_empty()
                || futures::future::select_all(receivers.iter_mut().map(|receiver| Box::pin(receiver.changed())))
                    .await
                    .0
                    .is_err()
            {
                std::future::pending().await
            }
        }
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        let is_owed =
            |line: &&Line| line.measure == Measure::Streams || (line.measure == Measure::Cost && !self.is_confirmed);
        for line in self.lines.iter().filter(is_owed).filter(|line| !line.is_settled.load(Ordering::Relaxed)) {
            line.purse.state().pockets.put_back(self.subject(), line.amount, now_millis());
        }
    }
}
