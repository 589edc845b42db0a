//! The numbered changes that watchers are told of.

use partywall_wire::Topic;
use sqlx::{Any, Transaction};

use super::sql::{execute, from_json, select, take_numbers, to_json};
use super::{Store, StoreError, with};

/// How many are kept for a replica that has fallen behind.
const KEPT: i64 = 10_000;

impl Store {
    /// Commits, and in the same transaction notes that these topics have changed.
    pub(crate) async fn commit(
        &self,
        mut transaction: Transaction<'_, Any>,
        topics: &[Topic],
    ) -> Result<(), StoreError> {
        if !topics.is_empty() {
            let sequence = take_numbers(&mut transaction, "changes", 1).await?;
            let topics: Vec<u32> = topics.iter().copied().map(Into::into).collect();
            execute(
                &mut *transaction,
                "INSERT INTO changes (sequence, topics) VALUES ($1, $2)",
                with![sequence, to_json(&topics)],
            )
            .await?;
            execute(&mut *transaction, "DELETE FROM changes WHERE sequence = $1", with![sequence - KEPT]).await?;
        }
        transaction.commit().await?;
        if !topics.is_empty() {
            self.changed.notify_one();
        }
        Ok(())
    }

    /// The newest change's number, and the topics since the one numbered `seen`. They are `None` if that one is gone.
    pub async fn changes_since(&self, seen: Option<i64>) -> Result<(i64, Option<Vec<u32>>), StoreError> {
        self.work("", async {
            let sql = "SELECT sequence, topics FROM changes WHERE sequence >= $1 ORDER BY sequence LIMIT 1000";
            let rows: Vec<(i64, String)> = select(&self.readers, sql, with![seen.unwrap_or(i64::MAX)]).await?;
            if let (Some((first, _)), Some((last, _))) = (rows.first(), rows.last())
                && Some(*first) == seen
            {
                let topics = rows
                    .iter()
                    .skip(1)
                    .map(|(_, topics)| from_json::<Vec<u32>>(topics))
                    .collect::<Result<Vec<_>, _>>()?;
                return Ok((*last, Some(topics.concat())));
            }
            let newest: Option<(i64,)> =
                select(&self.readers, "SELECT COALESCE(MAX(sequence), 0) FROM changes", Vec::new()).await?.pop();
            Ok((newest.unwrap_or_default().0, None))
        })
        .await
    }
}
