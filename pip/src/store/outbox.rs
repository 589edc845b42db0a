//! Messages for other systems. Each is stored together with its cause, and stays until it is delivered.

use serde_json::Value as Json;
use sqlx::AnyConnection;

use super::sql::{execute, from_json, insert, select, take_numbers};
use super::{Store, StoreError, now_millis, with};

pub(crate) struct Letter {
    /// `KIND/NAME` of the object that says where to.
    pub target: String,
    /// The letters of one target and one thread go in order.
    pub thread: String,
    pub payload: Json,
}

pub(crate) struct Waiting {
    pub sequence: i64,
    pub thread: String,
    pub payload: Json,
    pub attempts: i64,
}

/// What one target has still to get.
pub(crate) struct Backlog {
    pub tenant: String,
    pub target: String,
    pub waiting: i64,
    pub failures: i64,
    pub error: String,
}

pub(crate) async fn post(on: &mut AnyConnection, tenant: &str, letters: Vec<Letter>) -> Result<(), StoreError> {
    if letters.is_empty() {
        return Ok(());
    }
    let first = take_numbers(on, "outbox", letters.len()).await?;
    let row = |(letter, sequence): (Letter, i64)| {
        with![sequence, tenant, letter.target, letter.thread, letter.payload.to_string(), 0, 0, ""]
    };
    let sql = "INSERT INTO outbox (sequence, tenant, target, thread, payload, attempts, due, error) VALUES {}";
    insert(on, sql, letters.into_iter().zip(first..).map(row).collect()).await
}

impl Store {
    pub async fn backlogs(&self) -> Result<Vec<Backlog>, StoreError> {
        let sql = "SELECT tenant, target, COUNT(*), CAST(SUM(attempts) AS BIGINT), MAX(error) FROM outbox GROUP BY tenant, target";
        let rows = self.work("", select(&self.readers, sql, Vec::new())).await?;
        Ok(rows
            .into_iter()
            .map(|(tenant, target, waiting, failures, error)| Backlog { tenant, target, waiting, failures, error })
            .collect())
    }

    /// Some letters that are due, and are each the first of their thread.
    pub async fn due(&self, tenant: &str, target: &str) -> Result<Vec<Waiting>, StoreError> {
        let sql = "SELECT sequence, thread, payload, attempts FROM outbox AS o WHERE tenant = $1 AND target = $2 AND due <= $3 AND NOT EXISTS \
            (SELECT 1 FROM outbox WHERE tenant = $1 AND target = $2 AND thread = o.thread AND sequence < o.sequence) ORDER BY due, sequence LIMIT 100";
        let rows: Vec<(i64, String, String, i64)> =
            self.work(tenant, select(&self.readers, sql, with![tenant, target, now_millis()])).await?;
        rows.into_iter()
            .map(|(sequence, thread, payload, attempts)| {
                Ok(Waiting { sequence, thread, payload: from_json(&payload)?, attempts })
            })
            .collect()
    }

    /// If the thread has letters: how often its first has failed, and why.
    pub async fn undelivered(
        &self,
        tenant: &str,
        target: &str,
        thread: &str,
    ) -> Result<Option<(i64, String)>, StoreError> {
        let sql = "SELECT attempts, error FROM outbox WHERE tenant = $1 AND target = $2 AND thread = $3 ORDER BY sequence LIMIT 1";
        Ok(self.work(tenant, select(&self.readers, sql, with![tenant, target, thread])).await?.pop())
    }

    pub async fn delivered(&self, tenant: &str, letter: &Waiting) -> Result<(), StoreError> {
        self.work(tenant, execute(&self.writers, "DELETE FROM outbox WHERE sequence = $1", with![letter.sequence]))
            .await
            .map(drop)
    }

    /// Notes a failure, and posts what is to be told of it.
    pub async fn postpone(
        &self,
        tenant: &str,
        letter: &Waiting,
        due: i64,
        error: &str,
        alarm: Option<Letter>,
    ) -> Result<(), StoreError> {
        self.work(tenant, async {
            let mut transaction = self.writers.begin().await?;
            let sql = "UPDATE outbox SET attempts = attempts + 1, due = $2, error = $3 WHERE sequence = $1";
            execute(&mut *transaction, sql, with![letter.sequence, due, error.replace('\0', "")]).await?;
            post(&mut transaction, tenant, alarm.into_iter().collect()).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }
}
