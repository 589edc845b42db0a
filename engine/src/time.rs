//! Instants, durations and time zones, with CEL's ranges and spellings.

use std::fmt;
use std::sync::{Arc, LazyLock};

use jiff::SignedDuration;
use jiff::civil::{self, DateTime};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

const NANOS_PER_SECOND: i64 = 1_000_000_000;
const EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// An instant in the years 1 to 9999. `jiff::Timestamp` ends a day earlier, and so cannot hold the usual "never",
/// `9999-12-31T23:59:59Z`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(SignedDuration);

impl Timestamp {
    /// The instant that long after 1970 began, if it is in range.
    pub fn from_unix(seconds: i64, nanos: i32) -> Option<Self> {
        Self::since_epoch(SignedDuration::from_secs(seconds).checked_add(SignedDuration::from_nanos(nanos.into()))?)
    }

    pub fn from_millis(millis: i64) -> Option<Self> {
        Self::since_epoch(SignedDuration::from_millis(millis))
    }

    pub fn from_system(time: std::time::SystemTime) -> Option<Self> {
        Self::since_epoch(time.duration_since(std::time::UNIX_EPOCH).ok()?.try_into().ok()?)
    }

    fn since_epoch(elapsed: SignedDuration) -> Option<Self> {
        let years = SignedDuration::from_secs(-62_135_596_800)..SignedDuration::from_secs(253_402_300_800);
        years.contains(&elapsed).then_some(Self(elapsed))
    }

    /// Reads RFC 3339: a date, a time and an offset, all three required.
    pub fn parse(text: &str) -> Option<Self> {
        let extended = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, _, _, _, b':', _, _, b':', ..]);
        Self::parse_lenient(text).filter(|_| extended)
    }

    /// Also reads ISO 8601's shorter forms, such as the times without seconds in AuthZEN's own examples.
    pub(crate) fn parse_lenient(text: &str) -> Option<Self> {
        let pieces = Pieces::parse(text).ok().filter(|pieces| pieces.time_zone_annotation().is_none())?;
        let local = pieces.date().to_datetime(pieces.time()?).duration_since(EPOCH);
        Self::since_epoch(local - SignedDuration::from_secs(pieces.to_numeric_offset()?.seconds().into()))
    }

    /// Whole seconds since 1970, rounded down.
    pub fn unix_seconds(self) -> i64 {
        self.0.as_secs() - i64::from(self.0.subsec_nanos() < 0)
    }

    /// What [`Self::unix_seconds`] leaves.
    pub fn subsec_nanos(self) -> u32 {
        self.0.subsec_nanos().rem_euclid(NANOS_PER_SECOND as i32).unsigned_abs()
    }

    pub fn unix_millis(self) -> i64 {
        self.0.as_millis() as i64
    }

    pub fn checked_add(self, duration: Duration) -> Option<Self> {
        Self::since_epoch(self.0 + SignedDuration::from_nanos(duration.0))
    }

    pub fn checked_sub(self, duration: Duration) -> Option<Self> {
        Self::since_epoch(self.0 - SignedDuration::from_nanos(duration.0))
    }

    pub fn since(self, earlier: Self) -> Option<Duration> {
        (self.0 - earlier.0).as_nanos().try_into().ok().map(Duration)
    }

    /// What a clock and a calendar in `zone` show, or in UTC without one.
    pub(crate) fn civil(self, zone: Option<&Zone>) -> Option<DateTime> {
        let offset = zone.map_or(0, |zone| {
            let instant = jiff::Timestamp::from_duration(self.0).unwrap_or(jiff::Timestamp::MAX);
            zone.0.1.to_offset(instant).seconds()
        });
        EPOCH.checked_add(self.0 + SignedDuration::from_secs(offset.into())).ok()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.civil(None).ok_or(fmt::Error)?, out)?;
        out.write_str("Z")
    }
}

/// A signed number of nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(pub i64);

impl Duration {
    /// Reads the notation of CEL and Kubernetes: `90s`, `1h30m`, `-1.5ms`.
    pub fn parse(text: &str) -> Option<Self> {
        let (sign, mut rest) = match text.strip_prefix('-') {
            Some(rest) => (-1, rest),
            None => (1, text.strip_prefix('+').unwrap_or(text)),
        };
        if rest == "0" {
            return Some(Self(0));
        }
        let numeric = |c: char| c.is_ascii_digit() || c == '.';
        let mut total = 0_i128;
        loop {
            let (number, after) = rest.split_at(rest.find(|c| !numeric(c))?);
            let (unit, after) = after.split_at(after.find(numeric).unwrap_or(after.len()));
            let nanos = match unit {
                "ns" => 1,
                "us" | "µs" | "μs" => 1_000,
                "ms" => 1_000_000,
                "s" => NANOS_PER_SECOND,
                "m" => 60 * NANOS_PER_SECOND,
                "h" => 3600 * NANOS_PER_SECOND,
                _ => return None,
            };
            let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
            let scaled = format!("{whole}{fraction}").parse::<i128>().ok()?.checked_mul(nanos.into())?;
            total = total.checked_add(scaled / 10_i128.checked_pow(fraction.len().try_into().ok()?)?)?;
            rest = after;
            if rest.is_empty() {
                return (sign * total).try_into().ok().map(Self);
            }
        }
    }

    /// `None` if it is negative.
    pub fn to_std(self) -> Option<std::time::Duration> {
        self.0.try_into().ok().map(std::time::Duration::from_nanos)
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let fraction = format!(".{:09}", (self.0 % NANOS_PER_SECOND).abs());
        write!(
            out,
            "{sign}{}{}s",
            (self.0 / NANOS_PER_SECOND).abs(),
            fraction.trim_end_matches('0').trim_end_matches('.')
        )
    }
}

/// A time zone, with the name that it was written under.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone(Arc<(String, TimeZone)>);

impl Zone {
    /// Reads an IANA name or an offset such as `+05:45`. The zone data is compiled in, so that every replica of one
    /// release decides alike.
    pub fn parse(name: &str) -> Option<Self> {
        static ZONES: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);
        let zone = match name.split_once(':') {
            Some((hours, minutes)) => {
                let sign = if hours.starts_with('-') { -1 } else { 1 };
                let hours = i32::from(hours.parse::<i8>().ok()?).abs();
                let minutes = i32::from(minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?);
                TimeZone::fixed(Offset::from_seconds(sign * (hours * 3600 + minutes * 60)).ok()?)
            }
            None => ZONES.get(name).ok().filter(|zone| !zone.is_unknown())?,
        };
        Some(Self(Arc::new((name.to_owned(), zone))))
    }

    pub fn name(&self) -> &str {
        &self.0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timestamp_needs_its_time_and_offset() {
        for partial in ["2030-06-30", "2030-06-30T00:00:00", "20300630T000000Z", "2030-06-30T00:00Z", ""] {
            assert_eq!(Timestamp::parse(partial), None, "{partial}");
        }
        assert_eq!(Timestamp::parse("2030-06-30T02:00:00+02:00").unwrap().to_string(), "2030-06-30T00:00:00Z");
        assert_eq!(Timestamp::parse("9999-12-31T23:59:59Z").unwrap().unix_seconds(), 253_402_300_799);
        assert_eq!(Timestamp::parse("1969-12-31T23:59:59.5Z").unwrap().unix_seconds(), -1);
    }

    #[test]
    fn durations_read_and_print() {
        for (written, printed) in
            [("1h30m", "5400s"), ("-1.5ms", "-0.0015s"), ("0", "0s"), (".5s", "0.5s"), ("10s", "10s")]
        {
            assert_eq!(Duration::parse(written).unwrap().to_string(), printed);
        }
        for wrong in ["", "5", "s", "1d", "1h30", "1.2.3s", "1 s", "99999999999h"] {
            assert_eq!(Duration::parse(wrong), None, "{wrong}");
        }
    }
}
