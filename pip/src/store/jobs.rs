//! Work that one replica does at a time.

use std::time::Duration;

use super::sql::execute;
use super::{Store, StoreError, now_millis, with};

/// After this long without a renewal, another replica may take over.
const TERM: Duration = Duration::from_secs(12);
const RENEWAL: Duration = Duration::from_secs(2);

impl Store {
    /// Runs `work`, unless another is at this job. It is dropped if the claim cannot be kept.
    pub async fn alone<T>(&self, job: &str, work: impl Future<Output = T>) -> Result<Option<T>, StoreError> {
        let holder = format!("{:016x}", fastrand::u64(..));
        let claim = async || {
            let sql = "INSERT INTO jobs (name, holder, ends) VALUES ($1, $2, $3) ON CONFLICT (name) \
                DO UPDATE SET holder = excluded.holder, ends = excluded.ends WHERE jobs.holder = excluded.holder OR jobs.ends < $4";
            let parameters = with![job, &holder, now_millis() + TERM.as_millis() as i64, now_millis()];
            Ok::<_, StoreError>(execute(&self.writers, sql, parameters).await? > 0)
        };
        if !self.work("", claim()).await? {
            return Ok(None);
        }
        let keep = async {
            loop {
                tokio::time::sleep(RENEWAL).await;
                // SQLite has no other replica, and its one writer may be busy with this very work.
                if !self.is_sqlite && !self.work("", claim()).await? {
                    return Err::<T, _>(StoreError::Silent);
                }
            }
        };
        let done = tokio::select! {
            done = work => done,
            lost = keep => lost?,
        };
        let _ = self
            .work("", execute(&self.writers, "DELETE FROM jobs WHERE name = $1 AND holder = $2", with![job, &holder]))
            .await;
        Ok(Some(done))
    }
}
