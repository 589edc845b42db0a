//! Stops asking an authority that keeps failing, so that it can recover and callers need not wait for it.

use std::time::{Duration, Instant};

const FAILURES: u32 = 5;
const PAUSE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Breaker {
    /// In a row.
    failures: u32,
    shut_until: Option<Instant>,
}

impl Breaker {
    /// While it is shut, one call is let through after each pause.
    pub fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.shut_until.is_none_or(|end| now >= end);
        if allowed {
            self.shut_until = self.shut_until.map(|_| now + PAUSE);
        }
        allowed
    }

    pub fn note(&mut self, answered: bool, now: Instant) {
        self.failures = if answered { 0 } else { self.failures.saturating_add(1) };
        self.shut_until = (self.failures >= FAILURES).then(|| now + PAUSE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_shuts_after_failures_in_a_row_tries_one_call_per_pause_and_opens_on_an_answer() {
        let (mut breaker, start) = (Breaker::default(), Instant::now());
        [false, false, false, false, true, false, false, false, false]
            .iter()
            .for_each(|answered| breaker.note(*answered, start));
        assert!(breaker.allows(start));
        breaker.note(false, start);
        assert!(!breaker.allows(start + PAUSE / 2));
        assert!(breaker.allows(start + PAUSE) && !breaker.allows(start + PAUSE));
        breaker.note(true, start + PAUSE);
        assert!(breaker.allows(start + PAUSE) && breaker.allows(start + PAUSE));
    }
}
