//! What a caller's connection has been doing, as far as the limits need to know.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0";

pub(crate) struct Activity {
    state: Mutex<State>,
    /// It is to end in a reset, since a plain close would make an answer without a length look whole.
    pub resets: AtomicBool,
}

struct State {
    /// When it last got on with a request.
    advanced: Instant,
    /// When what may be a head began.
    head: Option<Instant>,
    /// Unknown until the first bytes. In HTTP/2, bytes may be pings, and so tell nothing.
    is_http2: Option<bool>,
}

impl Activity {
    pub fn new() -> Self {
        let now = Instant::now();
        Self { state: Mutex::new(State { advanced: now, head: Some(now), is_http2: None }), resets: false.into() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A request begins, goes on or ends. Whatever was read so far was part of it.
    pub fn advance(&self) {
        self.state().advance();
    }

    pub fn read(&self, bytes: &[u8]) {
        let mut state = self.state();
        if *state.is_http2.get_or_insert_with(|| bytes.starts_with(HTTP2_PREFACE)) {
            state.head = None;
        } else {
            state.head.get_or_insert_with(Instant::now);
        }
    }

    /// The caller has taken some of an answer.
    pub fn wrote(&self) {
        let mut state = self.state();
        if state.is_http2 == Some(false) {
            state.advance();
        }
    }

    /// Until either limit can be reached, were a head to begin now.
    pub fn time_left(&self, head: Duration, idle: Duration, now: Instant) -> Duration {
        let state = self.state();
        let left = |limit: Duration, since| limit.saturating_sub(now.saturating_duration_since(since));
        left(head, state.head.unwrap_or(now)).min(left(idle, state.advanced))
    }
}

impl State {
    fn advance(&mut self) {
        (self.advanced, self.head) = (Instant::now(), None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: Duration = Duration::from_secs(30);
    const IDLE: Duration = Duration::from_secs(600);

    fn is_over_after(activity: &Activity, wait: Duration) -> bool {
        activity.time_left(HEAD, IDLE, Instant::now() + wait).is_zero()
    }

    /// Makes all that it has done so far that much older.
    fn age(activity: &Activity, by: Duration) {
        let mut state = activity.state();
        (state.advanced, state.head) = (state.advanced - by, state.head.map(|since| since - by));
    }

    #[test]
    fn a_head_has_its_limit_from_its_first_byte_however_it_drips() {
        let activity = Activity::new();
        assert!(is_over_after(&activity, HEAD), "the first is timed from the connection's start");
        activity.advance();
        assert!(!is_over_after(&activity, 2 * HEAD));
        activity.read(b"G");
        age(&activity, HEAD / 3);
        activity.read(b"E");
        assert!(activity.time_left(HEAD, IDLE, Instant::now()) <= 2 * HEAD / 3);
    }

    #[test]
    fn an_upload_is_no_head_and_taking_an_answer_is_no_idling() {
        let activity = Activity::new();
        activity.read(b"POST / HTTP/1.1");
        activity.advance();
        activity.read(b"the last of the body");
        age(&activity, HEAD);
        activity.wrote();
        assert!(!is_over_after(&activity, IDLE - HEAD / 2) && is_over_after(&activity, IDLE));
    }

    #[test]
    fn pings_are_no_head_and_keep_nothing_alive() {
        let activity = Activity::new();
        activity.read(HTTP2_PREFACE);
        age(&activity, HEAD);
        activity.read(b"ping");
        activity.wrote();
        assert!(!is_over_after(&activity, 2 * HEAD) && is_over_after(&activity, IDLE - HEAD));
    }
}
