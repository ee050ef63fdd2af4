//! How long to wait before another try.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use reqwest::header::{HeaderMap, RETRY_AFTER};

pub const LONGEST_ASKED: Duration = Duration::from_hours(12);

/// The wait before the next try, which doubles from `first` towards `longest`, with jitter. A wait
/// that the service `asked` for is used instead, kept between `first` and [`LONGEST_ASKED`].
pub fn delay(
    failures: u32,
    first: Duration,
    longest: Duration,
    asked: Option<Duration>,
) -> Duration {
    let builder = ExponentialBuilder::new().with_min_delay(first).with_max_delay(longest / 2);
    let mut delays = builder.with_jitter().without_max_times().build();
    let own = || delays.nth(failures.min(32) as usize).unwrap_or(longest);
    asked.map_or_else(own, |asked| asked.clamp(first, LONGEST_ASKED))
}

/// What `Retry-After` asks for, in seconds or as a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let seconds = value.parse().ok().or_else(|| {
        let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok()?;
        Some(date.duration_since(jiff::Timestamp::now()).as_secs_f64())
    })?;
    Duration::try_from_secs_f64(seconds).ok()
}
