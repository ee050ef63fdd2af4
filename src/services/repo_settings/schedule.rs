//! The `[[schedule]]` tables: chores that the bot opens as issues.

use croner::{
    Cron,
    parser::{CronParser, Seconds, Year},
};
use jiff::{Timestamp, tz::TimeZone};
use serde::{Deserialize, Deserializer, de::Error};

use crate::{
    model::Trigger,
    support::settings::{Problem, document::Document, typography::is_invisible, values::Zone},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Chore {
    #[serde(deserialize_with = "expression")]
    cron: Cron,
    timezone: Option<Zone>,
    title: String,
    #[serde(default)]
    pub body: String,
    #[serde(default)]
    label: Label,
}

#[derive(Clone, Copy, Default, Deserialize)]
enum Label {
    #[default]
    #[serde(rename = "samovar")]
    Plain,
    #[serde(rename = "samovar-auto")]
    Auto,
    #[serde(rename = "samovar-night")]
    Night,
}

impl Chore {
    /// It is also what tells a chore from the others, whatever becomes of its other keys.
    pub fn title(&self) -> &str {
        self.title.trim()
    }

    pub fn trigger(&self) -> Trigger {
        match self.label {
            Label::Plain => Trigger::Label,
            Label::Auto => Trigger::AutoLabel,
            Label::Night => Trigger::NightLabel,
        }
    }

    /// Whether it comes every minute for a while, as when `*` stands where a minute was meant.
    pub fn lacks_a_minute(&self) -> bool {
        self.cron.as_str().starts_with("* ")
    }

    /// The first tick after `time`. `usual` is the zone of a chore that names none.
    pub fn next_tick(&self, time: Timestamp, usual: &TimeZone) -> Option<Timestamp> {
        let zone = self.timezone.as_ref().map_or(usual, |zone| &zone.0);
        let next = self.cron.find_next_occurrence(&time.to_zoned_datetime(zone.clone()), false);
        Some(next.ok()?.timestamp())
    }
}

pub(super) fn validate(chores: &[Chore], document: &Document) -> Result<(), Problem> {
    for (index, chore) in chores.iter().enumerate() {
        let problem = |key, what| Err(document.problem(&format!("schedule[{index}].{key}"), what));
        if chore.title().is_empty() {
            return problem("title", "is empty. It becomes the issue's title.");
        } else if chores[..index].iter().any(|other| other.title() == chore.title()) {
            return problem("title", "is that of an earlier chore. Give each its own.");
        } else if chore.next_tick(Timestamp::now(), &TimeZone::UTC).is_none() {
            return problem("cron", "names a day that never comes.");
        }
    }
    Ok(())
}

const FIELDS: [&str; 5] =
    ["a minute (0-59)", "an hour (0-23)", "a day (1-31)", "a month (1-12)", "a weekday (0-7)"];

fn expression<'de, D: Deserializer<'de>>(from: D) -> Result<Cron, D::Error> {
    let text = String::deserialize(from)?.replace(is_invisible, " ");
    let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
    let (parser, fields) =
        (parser.sloppy_ranges(true).build(), Vec::from_iter(text.split_whitespace()));
    let is_wrong = |&at: &usize| {
        let mut alone = ["*"; FIELDS.len()];
        alone[at] = fields[at];
        parser.parse(&alone.join(" ")).is_err()
    };
    parser.parse(&fields.join(" ")).map_err(|_| {
        let wrong = (fields.len() == FIELDS.len()).then(|| (0..FIELDS.len()).find(is_wrong));
        D::Error::custom(match wrong.flatten() {
            Some(at) => format!("must have {} where it has `{}`", FIELDS[at], fields[at]),
            None => format!(
                "must be five fields: {}, such as \"0 6 * * 1\" for Mondays at 6:00",
                FIELDS.join(", ")
            ),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::services::repo_settings::RepoSettings;

    fn parse(chore: &str) -> Result<RepoSettings, String> {
        let text = format!("[[schedule]]\ncron = '@daily'\ntitle = 'A'\n[[schedule]]\n{chore}");
        RepoSettings::parse("file", text.as_bytes(), &[]).map_err(|problem| problem.what)
    }

    #[test]
    fn a_mistake_names_its_key() {
        for (chore, message) in [
            ("title = 'B'\ncron = '0 25 * * *'", "`schedule[1].cron` must have an hour (0-23)"),
            ("title = 'B'\ncron = '* * * * * *'", "`schedule[1].cron` must be five fields"),
            ("title = 'B'\ncron = 'weekly'", "`schedule[1].cron` must be five fields"),
            ("title = 'B'\ncron = '0 0 30 2 *'", "`schedule[1].cron` names a day that never"),
            ("title = 'B'", "`schedule[1]` lacks `cron`."),
            ("title = ' A'\ncron = '@daily'", "`schedule[1].title` is that of an earlier"),
            ("title = 'B'\ncron = '@daily'\nlabel = 'bug'", "`schedule[1].label` must be one of"),
            ("title = 'B'\ncron = '@daily'\ntimezone = 'Mars'", "`schedule[1].timezone` must name"),
        ] {
            let problem = parse(chore).err().unwrap();
            assert!(problem.contains(message), "{problem}");
        }
    }

    #[test]
    fn a_tick_is_by_the_zones_clock_and_comes_once_when_that_changes() {
        let chore = "title = 'B'\ncron = ' 30\u{a0}2  * * SUN'\ntimezone = 'Europe/Berlin'";
        let chore = &parse(chore).unwrap().schedule[1];
        let next = |time: &str| chore.next_tick(time.parse().unwrap(), &TimeZone::UTC).unwrap();
        assert_eq!(next("2027-01-01T00:00:00Z").to_string(), "2027-01-03T01:30:00Z");
        // On these two Sundays, 2:30 is skipped, and comes twice.
        assert!(next("2027-03-27T00:00:00Z").to_string().starts_with("2027-03-28T01:"));
        assert_eq!(next("2027-10-30T00:00:00Z").to_string(), "2027-10-31T00:30:00Z");
        assert_eq!(next("2027-10-31T00:30:00Z").to_string(), "2027-11-07T01:30:00Z");
    }
}
