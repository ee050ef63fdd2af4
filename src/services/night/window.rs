//! When it is night.

use std::fmt;

use jiff::{Timestamp, civil::Time, tz::TimeZone};

/// The night's hours by the wall clock, so it is an hour longer or shorter when the clocks change.
#[derive(Clone, Debug)]
pub struct Window {
    pub start: Time,
    pub end: Time,
    pub zone: TimeZone,
}

impl Window {
    /// The start and end of the night that `now` is in, or else of the next.
    pub fn around(&self, now: Timestamp) -> (Timestamp, Timestamp) {
        let today = self.zone.to_datetime(now).date();
        let at = |days: i64, time: Time| {
            let day = today.saturating_add(jiff::Span::new().days(days));
            self.zone.to_timestamp(day.to_datetime(time)).unwrap_or(Timestamp::MAX)
        };
        let nights = (-1..).map(|day| {
            (at(day, self.start), at(day + i64::from(self.end <= self.start), self.end))
        });
        nights
            .take(4)
            .find(|(start, end)| now < *end && start < end)
            .unwrap_or((Timestamp::MAX, Timestamp::MAX))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zone = self.zone.iana_name().unwrap_or("server time");
        write!(f, "{} to {} {zone}", self.start.strftime("%H:%M"), self.end.strftime("%H:%M"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn night([start, end]: [&str; 2], now: &str) -> String {
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        let window = Window { start: start.parse().unwrap(), end: end.parse().unwrap(), zone };
        let (start, end) = window.around(now.parse().unwrap());
        format!("{} {}", start.strftime("%d %H:%M"), end.strftime("%d %H:%M"))
    }

    #[test]
    fn a_night_spans_midnight_and_ends_by_the_wall_clock() {
        let usual = ["22:00", "06:00"];
        for (window, now, expected_in_utc) in [
            (usual, "2026-01-10T12:00Z", "10 21:00 11 05:00"),
            (usual, "2026-01-11T04:59Z", "10 21:00 11 05:00"),
            (usual, "2026-01-11T05:00Z", "11 21:00 12 05:00"),
            (usual, "2026-03-29T02:00Z", "28 21:00 29 04:00"),
            (usual, "2026-10-25T02:00Z", "24 20:00 25 05:00"),
            // A start that the clocks skip, and one that they show twice.
            (["02:30", "05:00"], "2026-03-29T00:00Z", "29 01:30 29 03:00"),
            (["02:30", "05:00"], "2026-10-25T01:45Z", "25 00:30 25 04:00"),
        ] {
            assert_eq!(night(window, now), expected_in_utc, "{now}");
        }
    }
}
