//! What a holder is granted. It reads no clock and does no I/O.
//!
//! A lease counts against the limit from when it is granted, so the sum of all that can be spent never passes it.

use partywall_catalog::{Measure, Standing};
use partywall_wire::proto::{Grant, Settlement, Shortage};

use super::Pact;
use crate::store::ledgers::{Accounts, Leases, Ledger};

/// Beyond its needs a holder has at most this part of what is left, so blocks shrink near the limit.
const BLOCK_DIVISOR: i64 = 16;
/// For this many milliseconds after a recall nothing is granted beyond needs.
const THRIFT: i64 = 2000;
/// For how many milliseconds the room of a reported level holds.
const CLEARANCE: i64 = 10_000;

/// One ledger, with the accounts and the holder's leases of the subjects that a call names.
pub(super) struct Lending<'a> {
    pub ledger: &'a mut Ledger,
    pub accounts: &'a mut Accounts,
    pub leases: &'a mut Leases,
    /// What the holder has of the whole ledger.
    pub own_held: &'a mut i64,
    /// What others have that could still be asked to give it back.
    pub others_held: i64,
    pub now: i64,
}

impl Lending<'_> {
    /// Without a `pact` the call is only settled.
    pub fn answer(&mut self, settlements: &[Settlement], is_streams: bool, pact: Option<&Pact<'_>>) -> Vec<Grant> {
        settlements.iter().for_each(|settlement| self.settle(settlement, is_streams));
        let Some(pact) = pact else {
            return vec![Grant { shortage: Shortage::Unknown.into(), ..Grant::default() }; settlements.len()];
        };
        if pact.terms.meter.measure == Measure::Reported {
            return settlements.iter().map(|settlement| self.clear(settlement, pact)).collect();
        }
        let mut grants: Vec<_> =
            settlements.iter().map(|settlement| self.meet_needs(settlement, is_streams, pact)).collect();
        if self.now - self.ledger.notes.recalled > THRIFT
            && grants.iter().all(|grant| grant.shortage() != Shortage::Recalled)
        {
            for (settlement, grant) in
                settlements.iter().zip(&mut grants).filter(|(settlement, _)| settlement.wants > 0)
            {
                let extra = (self.room(&settlement.subject, pact) / BLOCK_DIVISOR - settlement.keeps)
                    .clamp(0, settlement.wants);
                self.change(&settlement.subject, 0, extra);
                grant.amount += extra;
            }
        }
        grants
    }

    fn change(&mut self, subject: &str, used: i64, held: i64) {
        let (account, lease) =
            (self.accounts.entry(subject.into()).or_default(), self.leases.entry(subject.into()).or_default());
        // A refund may come for what a purge has taken away.
        let used = used.max(-account.used);
        [&mut account.used, &mut self.ledger.used].into_iter().for_each(|sum| *sum = sum.saturating_add(used));
        [&mut account.held, &mut self.ledger.held, &mut lease.held, self.own_held]
            .into_iter()
            .for_each(|sum| *sum += held);
    }

    fn settle(&mut self, Settlement { subject, roles, spent, keeps, .. }: &Settlement, is_streams: bool) {
        let lease = self.leases.entry(subject.clone()).or_default();
        let (used, held) = (
            if is_streams { spent - std::mem::replace(&mut lease.streams, *spent) } else { *spent },
            keeps - lease.held,
        );
        self.change(subject, used, held);
        self.accounts.entry(subject.clone()).or_default().roles.clone_from(roles);
    }

    fn room(&self, subject: &str, pact: &Pact<'_>) -> i64 {
        let room = |account: &crate::store::ledgers::Account| {
            pact.terms.room(
                pact.share(subject, account),
                account.used + account.held,
                self.ledger.used + self.ledger.held,
            )
        };
        self.accounts.get(subject).map_or(0, room)
    }

    fn meet_needs(&mut self, settlement: &Settlement, is_streams: bool, pact: &Pact<'_>) -> Grant {
        let Settlement { subject, needs, needs_at_least, .. } = settlement;
        let excess = if is_streams { self.shed_streams(subject, pact) } else { 0 };
        let amount = self.room(subject, pact).min(*needs);
        self.change(subject, 0, amount);
        if amount == *needs {
            return Grant { amount, excess, ..Grant::default() };
        }

        // The room that there would be if every lease that is still attended turned out to be unspent.
        let (account, here) = (
            self.accounts.get(subject).cloned().unwrap_or_default(),
            self.leases.get(subject).map_or(0, |lease| lease.held),
        );
        let (sum, elsewhere) = (self.ledger.used + self.ledger.held, self.others_held + *self.own_held - here);
        let own = account.used + account.held - (account.held - here).min(self.others_held);
        let at_best = pact.terms.room(pact.share(subject, &account), own, sum - elsewhere);
        let shortage = match at_best > 0 && amount + at_best >= *needs_at_least {
            true => Shortage::Recalled,
            false if sum >= pact.terms.limit => Shortage::Contract,
            false => Shortage::Share,
        };
        Grant { amount, excess, shortage: shortage.into(), lifetime_millis: 0 }
    }

    /// Writes off the holder's streams that a lower limit or share no longer covers.
    fn shed_streams(&mut self, subject: &str, pact: &Pact<'_>) -> i64 {
        let (Some(account), Some(lease)) = (self.accounts.get(subject), self.leases.get_mut(subject)) else { return 0 };
        let past_share = if pact.terms.allows_borrowing() { 0 } else { account.used - pact.share(subject, account) };
        let excess = past_share.max(self.ledger.used - pact.terms.limit).clamp(0, lease.streams.max(0));
        lease.streams -= excess;
        self.change(subject, -excess, 0);
        excess
    }

    /// Whoever had borrowed may go on until the next evaluation.
    fn clear(&self, settlement: &Settlement, pact: &Pact<'_>) -> Grant {
        let (account, terms, sum) =
            (self.accounts.get(&settlement.subject).cloned().unwrap_or_default(), &pact.terms, self.ledger.used);
        let (share, standing, exception_at) = pact.standing(&settlement.subject, &account, self.ledger, self.now);
        let had_borrowed =
            terms.allows_borrowing() && (1..=self.ledger.notes.tight_since).contains(&account.over_since);
        let (amount, lifetime_millis) = match standing {
            Standing::Over if had_borrowed => ((terms.limit - sum).max(0), CLEARANCE.min(exception_at - self.now)),
            _ => (terms.room(share, account.used, sum), CLEARANCE),
        };
        let shortage = match amount > 0 {
            true => Shortage::None,
            false if sum >= terms.limit => Shortage::Contract,
            false => Shortage::Share,
        };
        Grant { amount, lifetime_millis, shortage: shortage.into(), excess: 0 }
    }
}
