//! Keeps the ledgers: leases for those who enforce, and levels that are reported.

mod evaluation;
mod lending;
mod survey;

use partywall_catalog::{Period, QUANTITY_LIMIT, Standing, Terms};
use partywall_engine::{Cell, Tree, Value};
use partywall_intake::Gate;
use partywall_serving::Failure;
use partywall_wire::proto::{Grant, LeaseRequest, LeaseResponse, Settlement, Shortage};

use self::lending::Lending;
use crate::Pip;
use crate::store::ledgers::{Account, Ledger, LedgerKey};
use crate::store::{StoreError, from_json, now_millis, to_json};

/// A holder with something to give back is heard within this many milliseconds, unless it has crashed.
const ATTENDED: i64 = 15_000;
/// The least milliseconds between two recalls of a ledger's leases.
const RECALL_INTERVAL: i64 = 250;
/// How far a holder's clock may be from the PIP's.
const CLOCK_SKEW: i64 = 5000;

/// A tenant's terms, and the tree that says what roles inherit.
pub(crate) struct Pact<'a> {
    pub terms: Terms,
    tree: &'a Tree,
}

impl<'a> Pact<'a> {
    pub fn of(gate: &'a Gate, meter: &str, tenant: &str) -> Option<Self> {
        Some(Self { terms: Terms::of(gate.catalog(), gate.tree(), meter, tenant)?, tree: gate.tree() })
    }

    /// Its ledger of the period that holds `time`.
    pub fn ledger_at(&self, time: i64) -> Option<(LedgerKey, Period)> {
        let period = self.terms.meter.period(time)?;
        Some((
            LedgerKey {
                tenant: self.terms.tenant.to_string(),
                meter: self.terms.meter.name.to_string(),
                period: period.start,
            },
            period,
        ))
    }

    pub fn share(&self, subject: &str, account: &Account) -> i64 {
        self.terms.share(self.tree, subject, &Cell::Present(Value::strings(&account.roles)))
    }

    /// The user's share and standing, and when they are in exception if nothing changes.
    pub fn standing(&self, subject: &str, account: &Account, ledger: &Ledger, now: i64) -> (i64, Standing, i64) {
        let since = |time| if time == 0 { now } else { time };
        let since = since(account.over_since).max(if self.terms.allows_borrowing() {
            since(ledger.notes.tight_since)
        } else {
            0
        });
        let share = self.share(subject, account);
        (
            share,
            self.terms.standing(share, account.used, ledger.used, now - since),
            since + self.terms.meter.evaluation.as_millis() as i64,
        )
    }

    /// A borrower's quota is what they have.
    pub fn quota(&self, subject: &str, account: &Account, ledger: &Ledger, now: i64) -> i64 {
        let (share, standing, _) = self.standing(subject, account, ledger, now);
        if standing == Standing::Borrowing { account.used } else { share }
    }
}

/// One user's level at one time.
pub(crate) struct Report {
    pub subject: String,
    pub level: i64,
    pub time: i64,
    pub roles: Option<Vec<String>>,
}

/// PostgreSQL holds no NUL in text, and no long keys. Ids that differ only past that share an account.
pub(crate) fn account_name(subject: &str) -> String {
    subject.split_at(subject.floor_char_boundary(1536)).0.replace('\0', "")
}

impl Pip {
    pub(crate) async fn lease(&self, gate: &Gate, mut request: LeaseRequest) -> Result<LeaseResponse, Failure> {
        let is_sound = |settlement: &Settlement| {
            let amounts = [settlement.spent.saturating_abs(), settlement.keeps, settlement.needs, settlement.wants];
            amounts.iter().all(|amount| (0..=QUANTITY_LIMIT).contains(amount))
        };
        if !request.settlements.iter().all(is_sound) {
            return Err(Failure::bad("an amount is out of range"));
        }
        request.settlements.iter_mut().for_each(|settlement| settlement.subject = account_name(&settlement.subject));
        Ok(self.store.work(&request.tenant, self.lend(gate, &request)).await?)
    }

    async fn lend(&self, gate: &Gate, request: &LeaseRequest) -> Result<LeaseResponse, StoreError> {
        let key = LedgerKey { tenant: request.tenant.clone(), meter: request.meter.clone(), period: request.start };
        let (mut book, now) = (self.store.open_book(key, request.end).await?, now_millis());
        let (known, others_held) = book.holder(&request.holder, now - ATTENDED).await?;
        let (is_new, mut holder) = (known.is_none(), known.unwrap_or_default());
        if request.sequence <= holder.sequence {
            let grants = from_json::<Vec<(i64, i32, i64, i64)>>(&holder.grants)?.into_iter();
            let grants = grants.map(|(amount, shortage, excess, lifetime_millis)| Grant {
                amount,
                shortage,
                excess,
                lifetime_millis,
            });
            return Ok(LeaseResponse { grants: grants.collect(), is_new: true, ..LeaseResponse::default() });
        }

        let subjects = || request.settlements.iter().map(|settlement| (&settlement.subject).into()).collect();
        let (old_accounts, old_leases) =
            (book.accounts(subjects()).await?, book.leases(&request.holder, subjects()).await?);
        let (mut accounts, mut leases) = (old_accounts.clone(), old_leases.clone());
        let is_current = |pact: &Pact<'_>| {
            [now - CLOCK_SKEW, now, now + CLOCK_SKEW]
                .iter()
                .any(|time| pact.terms.meter.period(*time).is_some_and(|period| period.start == request.start))
        };
        let pact = Pact::of(gate, &request.meter, &request.tenant).filter(is_current);
        let mut lending = Lending {
            ledger: &mut book.ledger,
            accounts: &mut accounts,
            leases: &mut leases,
            own_held: &mut holder.held,
            others_held,
            now,
        };
        let grants = lending.answer(&request.settlements, request.start == Period::STREAMS.start, pact.as_ref());

        let recalls = grants.iter().any(|grant| grant.shortage() == Shortage::Recalled)
            && now - book.ledger.notes.recalled > RECALL_INTERVAL;
        if recalls {
            book.ledger.notes.recalled = now;
        }
        holder.sequence = request.sequence;
        holder.grants = to_json(
            &grants
                .iter()
                .map(|grant| (grant.amount, grant.shortage, grant.excess, grant.lifetime_millis))
                .collect::<Vec<_>>(),
        );
        book.put_accounts(&accounts, &old_accounts).await?;
        book.put_leases(&request.holder, holder, &leases, &old_leases).await?;
        self.store.close_book(book, recalls).await?;
        Ok(LeaseResponse { grants, is_new, ..LeaseResponse::default() })
    }

    /// Sets levels in one transaction, and evaluates the result. Returns how many reports were not out of date.
    pub(crate) async fn report(&self, pact: &Pact<'_>, reports: Vec<Report>) -> Result<usize, StoreError> {
        let Some((key, period)) = pact.ledger_at(0) else { return Ok(0) };
        self.store
            .work(&pact.terms.tenant, async {
                let mut book = self.store.open_book(key, period.end).await?;
                let old = book.accounts(reports.iter().map(|report| (&report.subject).into()).collect()).await?;
                let (mut accounts, mut taken, mut moved) = (old.clone(), 0, false);
                for report in reports {
                    let account = accounts.entry(report.subject).or_default();
                    if report.time >= account.reported {
                        moved |= report.level != account.used
                            || report.roles.as_ref().is_some_and(|roles| *roles != account.roles);
                        book.ledger.used = book.ledger.used.saturating_add(report.level - account.used);
                        (account.used, account.reported, taken) = (report.level, report.time, taken + 1);
                        account.roles = report.roles.unwrap_or(std::mem::take(&mut account.roles));
                    }
                }
                book.put_accounts(&accounts, &old).await?;
                evaluation::evaluate(&mut book, pact, period).await?;
                self.store.close_book(book, moved).await?;
                Ok(taken)
            })
            .await
    }

    /// One of [`Meter::FIGURES`](partywall_catalog::Meter::FIGURES).
    pub(crate) async fn figure(
        &self,
        pact: &Pact<'_>,
        figure: &str,
        subject: &str,
        roles: Vec<String>,
    ) -> Result<i64, StoreError> {
        let (now, subject) = (now_millis(), account_name(subject));
        let Some((key, _)) = pact.ledger_at(now).filter(|_| figure != "limit") else { return Ok(pact.terms.limit) };
        let ledger = self.store.ledgers(Some(&key.tenant), now).await?.remove(&key).unwrap_or_default();
        if figure == "used" {
            return Ok(ledger.used);
        }
        let account =
            Account { roles, ..self.store.accounts(&key, &subject, 1).await?.remove(&subject).unwrap_or_default() };
        Ok(if figure == "subjectUsed" { account.used } else { pact.quota(&subject, &account, &ledger, now) })
    }
}
