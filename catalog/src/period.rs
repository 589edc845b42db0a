//! The calendar periods that counters start again in.

use jiff::tz::TimeZoneDatabase;
use jiff::{Timestamp, ToSpan, ZonedDateTime};
use partywall_engine::Text;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unit {
    Minute,
    Hour,
    Day,
    /// From Monday.
    Week,
    Month,
    Year,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calendar {
    pub unit: Unit,
    /// An IANA name.
    pub zone: Text,
}

/// From `start` up to `end`, in milliseconds since 1970. Its start names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub start: i64,
    pub end: i64,
}

impl Period {
    /// The one period of a reported level.
    pub const LEVEL: Self = Self { start: 0, end: i64::MAX };
    /// That of open streams. It differs, so that a meter that changes between the two starts afresh.
    pub const STREAMS: Self = Self { start: -1, end: i64::MAX };
}

impl Calendar {
    /// The period that holds `millis`. `None` if the zone is unknown or the time out of range.
    pub fn period(&self, millis: i64) -> Option<Period> {
        let zone = TimeZoneDatabase::bundled().get(&self.zone).ok().filter(|zone| !zone.is_unknown())?;
        let now = Timestamp::from_millisecond(millis).ok()?.to_zoned_datetime(zone.clone());
        // By the clock's face, so that an hour which daylight saving repeats is two periods.
        let of_fixed_length = |length: i64| {
            let start = millis - (millis + i64::from(now.offset().seconds()) * 1000).rem_euclid(length);
            Some(Period { start, end: start + length })
        };
        let today = now.date();
        let (first, length) = match self.unit {
            Unit::Minute => return of_fixed_length(60_000),
            Unit::Hour => return of_fixed_length(3_600_000),
            Unit::Day => (today, 1.day()),
            Unit::Week => {
                (today.checked_sub(i64::from(today.weekday().to_monday_zero_offset()).days()).ok()?, 1.week())
            }
            Unit::Month => (today.first_of_month(), 1.month()),
            Unit::Year => (today.first_of_year(), 1.year()),
        };
        let dawn = |date: jiff::civil::Date| {
            date.to_zoned_datetime(zone.clone())
                .ok()
                .as_ref()
                .map(ZonedDateTime::timestamp)
                .map(Timestamp::as_millisecond)
        };
        Some(Period { start: dawn(first)?, end: dawn(first.checked_add(length).ok()?)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_follow_the_zones_calendar_through_daylight_saving() {
        for (unit, zone, at, start, end) in [
            (Unit::Day, "UTC", "2027-03-01T00:00:00Z", "2027-03-01T00:00:00Z", "2027-03-02T00:00:00Z"),
            (Unit::Day, "Europe/Berlin", "2027-03-28T12:00:00Z", "2027-03-27T23:00:00Z", "2027-03-28T22:00:00Z"),
            (Unit::Hour, "Europe/Berlin", "2027-10-31T01:30:00Z", "2027-10-31T01:00:00Z", "2027-10-31T02:00:00Z"),
            (Unit::Hour, "Asia/Kathmandu", "2027-01-01T00:00:00Z", "2026-12-31T23:15:00Z", "2027-01-01T00:15:00Z"),
            (Unit::Week, "UTC", "2027-01-03T23:59:59Z", "2026-12-28T00:00:00Z", "2027-01-04T00:00:00Z"),
            (Unit::Month, "UTC", "2028-02-29T10:00:00Z", "2028-02-01T00:00:00Z", "2028-03-01T00:00:00Z"),
            (Unit::Year, "Asia/Tokyo", "2027-12-31T15:00:00Z", "2027-12-31T15:00:00Z", "2028-12-31T15:00:00Z"),
        ] {
            let [at, start, end] = [at, start, end].map(|time| time.parse::<Timestamp>().unwrap().as_millisecond());
            assert_eq!(
                Calendar { unit, zone: zone.into() }.period(at),
                Some(Period { start, end }),
                "{unit:?} in {zone}"
            );
        }
    }
}
