//! How many replicas there should be. It reads no clock and does no I/O.

use std::time::Duration;

use partywall_serving::Report;
use serde::{Deserialize, Deserializer};

/// Replicas go only if those that stay would be below this share of their targets, so that a load near a step does
/// not make the count swing.
const HEADROOM: f64 = 0.85;

/// One Deployment's bounds and targets, as the chart passes them.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Scaling {
    /// In the provider's namespace.
    pub deployment: String,
    pub min: u32,
    pub max: u32,
    /// The targets for each replica.
    pub requests_per_second: f64,
    pub in_flight: f64,
    #[serde(deserialize_with = "duration")]
    pub queueing: Duration,
    /// How long more replicas must be wanted before they are added.
    #[serde(deserialize_with = "duration")]
    pub tolerance: Duration,
    /// The same for fewer.
    #[serde(deserialize_with = "duration")]
    pub down_after: Duration,
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = String::deserialize(deserializer)?;
    let parsed = partywall_engine::Duration::parse(&text).and_then(partywall_engine::Duration::to_std);
    parsed.ok_or_else(|| serde::de::Error::custom(format!("`{text}` is not a length of time")))
}

impl std::str::FromStr for Scaling {
    type Err = String;

    fn from_str(json: &str) -> Result<Self, String> {
        let scaling: Self = serde_json::from_str(json).map_err(|cause| cause.to_string())?;
        let targets = [scaling.requests_per_second, scaling.in_flight, scaling.queueing.as_secs_f64()];
        let sound = (1..=scaling.max).contains(&scaling.min) && targets.iter().all(|target| *target > 0.0);
        sound.then_some(scaling).ok_or_else(|| "it needs 1 <= min <= max, and targets above 0".into())
    }
}

/// A change of the count, and its reason.
#[derive(Debug, PartialEq)]
pub(super) struct Step {
    pub to: u32,
    pub reason: String,
}

/// A wish for more replicas, or for fewer, that has held without a break.
struct Trend {
    up: bool,
    since: Duration,
    /// The count that was wanted all that time: the least on the way up, the most on the way down.
    count: u32,
}

pub(super) struct Scaler {
    pub scaling: Scaling,
    trend: Option<Trend>,
    current: u32,
}

impl Scaler {
    pub fn new(scaling: Scaling) -> Self {
        Self { scaling, trend: None, current: 0 }
    }

    /// Nothing is known of the time since the last observation.
    pub fn forget(&mut self) {
        self.trend = None;
    }

    /// How many replicas' worth of load the reports show, and the measure that shows most.
    pub fn load(&self, reports: &[Report]) -> (f64, String) {
        let sum = |measure: fn(&Report) -> f64| reports.iter().map(measure).sum::<f64>();
        let Scaling { requests_per_second, in_flight, queueing, .. } = self.scaling;
        let measures = [
            (sum(|report| report.queueing_seconds * 1000.0), queueing.as_secs_f64() * 1000.0, "ms of queueing"),
            (sum(|report| report.in_flight), in_flight, "calls in flight"),
            (sum(|report| report.requests_per_second), requests_per_second, "requests per second"),
        ];
        let loads = measures.map(|(total, target, unit)| {
            (total / target, format!("{total:.0} {unit} in all, against {target:.0} for each replica"))
        });
        loads.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    }

    /// `reports` are of the replicas that gave one, and `now` counts from any fixed moment.
    pub fn observe(&mut self, now: Duration, current: u32, reports: &[Report]) -> Option<Step> {
        let Scaling { min, max, tolerance, down_after, .. } = self.scaling;
        if std::mem::replace(&mut self.current, current) != current {
            self.forget();
        }
        // As for a HorizontalPodAutoscaler, no replicas means that someone has switched it off.
        if current == 0 {
            return None;
        }
        if !(min..=max).contains(&current) {
            return Some(Step { to: current.clamp(min, max), reason: format!("the bounds are {min} and {max}") });
        }

        let (load, measure) = self.load(reports);
        let replicas_for = |load: f64| (load.ceil() as u32).clamp(min, max);
        let (up, count) = match (replicas_for(load), replicas_for(load / HEADROOM)) {
            (more, _) if more > current => (true, more),
            (_, fewer) if fewer < current && reports.len() >= current as usize => (false, fewer),
            _ => {
                self.forget();
                return None;
            }
        };
        let mut trend = self.trend.take().filter(|trend| trend.up == up).unwrap_or(Trend { up, since: now, count });
        trend.count = if up { trend.count.min(count) } else { trend.count.max(count) };
        let lasted = now.saturating_sub(trend.since);
        if lasted < if up { tolerance } else { down_after } {
            self.trend = Some(trend);
            return None;
        }
        let to = if up {
            trend.count.min(current + current.max(4))
        } else {
            trend.count.max(current - (current / 4).max(1))
        };
        Some(Step { to, reason: format!("{measure}, for {} seconds", lasted.as_secs()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scaler() -> Scaler {
        let json = r#"{"deployment": "d", "min": 2, "max": 20, "requestsPerSecond": 100, "inFlight": 50,
            "queueing": "20ms", "tolerance": "10s", "downAfter": "60s"}"#;
        Scaler::new(json.parse().unwrap())
    }

    /// The second and the count of each step. `load` gives, for a second and a count, one report and how many give it.
    fn simulate(mut count: u32, seconds: u64, load: impl Fn(u64, u32) -> (Report, u32)) -> Vec<(u64, u32)> {
        let mut scaler = scaler();
        let step = |second| {
            let (report, reporting) = load(second, count);
            count = scaler.observe(Duration::from_secs(second), count, &vec![report; reporting as usize])?.to;
            Some((second, count))
        };
        (0..seconds).filter_map(step).collect()
    }

    fn spread(total: f64, count: u32) -> (Report, u32) {
        (Report { requests_per_second: total / f64::from(count), ..Report::default() }, count)
    }

    #[test]
    fn it_rises_after_the_tolerance_and_falls_more_slowly_to_the_minimum() {
        let steps = simulate(2, 900, |second, count| spread(if second < 100 { 750.0 } else { 0.0 }, count));
        assert_eq!(steps, [(10, 6), (21, 8), (160, 6), (221, 5), (282, 4), (343, 3), (404, 2)]);
    }

    #[test]
    fn spikes_that_are_shorter_than_the_tolerance_change_nothing() {
        assert_eq!(simulate(2, 600, |second, count| spread(if second % 11 < 10 { 5000.0 } else { 10.0 }, count)), []);
    }

    #[test]
    fn a_spike_within_a_rise_does_not_set_its_height() {
        assert_eq!(
            simulate(2, 60, |second, count| spread(if second == 10 { 5000.0 } else { 290.0 }, count)),
            [(10, 3)]
        );
    }

    #[test]
    fn a_load_near_a_step_does_not_make_it_swing() {
        let steps = simulate(2, 3000, |second, count| spread(if second / 100 % 2 == 0 { 305.0 } else { 280.0 }, count));
        assert_eq!(steps, [(10, 4)]);
    }

    #[test]
    fn missing_reports_never_scale_down_and_do_not_hold_up_a_rise() {
        assert_eq!(simulate(5, 600, |_, _| (Report::default(), 0)), []);
        assert_eq!(simulate(5, 600, |second, count| (Report::default(), count - u32::from(second % 50 == 0))), []);
        assert_eq!(simulate(2, 20, |_, _| (spread(400.0, 1).0, 1)), [(10, 4)]);
    }

    #[test]
    fn calls_in_flight_and_queueing_count_as_requests_do() {
        assert_eq!(simulate(2, 11, |_, count| (Report { in_flight: 100.0, ..Report::default() }, count)), [(10, 4)]);
        assert_eq!(
            simulate(2, 11, |_, count| (Report { queueing_seconds: 0.025, ..Report::default() }, count)),
            [(10, 3)]
        );
    }

    #[test]
    fn the_bounds_hold_at_once_but_none_is_left_alone() {
        assert_eq!(simulate(1, 5, |_, _| (Report::default(), 0)), [(0, 2)]);
        assert_eq!(simulate(30, 100, |_, count| spread(1e9, count)), [(0, 20)]);
        assert_eq!(simulate(0, 100, |_, _| (Report::default(), 0)), []);
    }

    #[test]
    fn a_step_says_what_caused_it() {
        let (mut scaler, reports) = (scaler(), [spread(500.0, 2).0; 2]);
        scaler.observe(Duration::ZERO, 2, &reports);
        let step = scaler.observe(Duration::from_secs(12), 2, &reports).unwrap();
        assert_eq!(step.reason, "500 requests per second in all, against 100 for each replica, for 12 seconds");
    }
}
