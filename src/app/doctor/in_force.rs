//! Shows the settings that hold in a repository, and where each comes from.

use jiff::Timestamp;

use super::Report;
use crate::{
    adapters::gitea::Repository,
    app::config::Config,
    services::{
        forge::SettingsFile,
        repo_settings::{RepoSettings, layers},
    },
    support::{settings::document::Document, templates, text},
};

pub fn show(
    config: &Config,
    repository: &Repository,
    (file, settings): (Option<&SettingsFile>, &RepoSettings),
    report: &mut Report,
) {
    let own = file.and_then(|it| Some((it.name, Document::parse(it.name, &it.content).ok()?)));
    let own = own.as_ref().map(|(name, document)| (*name, &document.table));
    let layers = config.defaults.layers(&repository.full_name, own);
    let set = layers::origins(&layers);
    for (key, (value, origin)) in &set {
        let is_chores = key == "schedule" && !settings.schedule.is_empty();
        if !is_chores {
            report
                .detail(&format!("{key} = {}, from {origin}", text::clip(&value.to_string(), 200)));
        }
        for chore in settings.schedule.iter().filter(|_| is_chores) {
            let next = chore.next_tick(Timestamp::now(), &config.night.window.zone);
            let next = next.unwrap_or_default().strftime("%F %R UTC");
            report
                .detail(&format!("schedule: \"{}\", next at {next}, from {origin}", chore.title()));
        }
    }
    let limits = settings.budget.within(config.ceilings);
    report.detail(&format!(
        "{} built in; a task gets the agent `{}`, {}, {} and {} attempts",
        if set.is_empty() { "all settings are" } else { "the rest is" },
        settings.agent.as_ref().unwrap_or(&config.default_agent),
        limits.cost.unwrap_or_default(),
        templates::duration(limits.time),
        limits.attempts,
    ));
    for chore in settings.schedule.iter().filter(|chore| chore.lacks_a_minute()) {
        report.warning(
            &repository.full_name,
            &format!(
                "the chore \"{}\" can come every minute, and each time costs a plan",
                chore.title()
            ),
            "Give `cron` a minute in its first field, as in \"0 6 * * 1\".",
        );
    }
}
