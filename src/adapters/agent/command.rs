//! Any program as an agent: the prompt on standard input, the answer on standard output.

use super::{
    Failure, Reply,
    last_lines::LastLines,
    session::{Log, Session},
};
use crate::{adapters::sandbox::Stream, support::money::Usd};

const COST_LINE: &str = "samovar-cost:";

pub async fn run(session: &Session<'_>, log: Log<'_>) -> Reply {
    let work = work(session, log);
    tokio::pin!(work);
    let result = tokio::select! {
        result = &mut work => result,
        () = session.spending.exhausted(), if session.agent.is_billed() => {
            session.stop.cancel();
            work.await
        }
    };
    // An overspent run fails, whether or not it happened to finish before it was stopped.
    let overspent = session.agent.is_billed() && session.spending.is_exhausted();
    let result = if overspent { Err(Failure::OutOfBudget) } else { result };
    Reply { result, turns: 0, conversation: None }
}

async fn work(session: &Session<'_>, log: Log<'_>) -> Result<String, Failure> {
    let mut answer = String::new();
    let mut last_lines = LastLines::default();
    let on_line = |stream, line: &str| {
        log(line);
        let line_without_mark = line.trim_start_matches('\u{feff}');
        if !line.contains(COST_LINE) {
            last_lines.push(stream, line_without_mark);
        }
        match (stream, line_without_mark.trim().strip_prefix(COST_LINE)) {
            (Stream::Stdout, _) => answer.extend([line_without_mark, "\n"]),
            (Stream::Stderr, Some(amount)) => match dollars(amount) {
                Some(amount) => session.spending.at_least(amount),
                None => log("That cost was not counted: write it as in `samovar-cost: 0.12`."),
            },
            (Stream::Stderr, None) => {}
        }
    };
    let settings = &session.agent.settings;
    let model = settings.model.clone().map(|model| ("SAMOVAR_MODEL".into(), model));
    let context =
        settings.context_tokens.map(|tokens| ("SAMOVAR_CONTEXT_TOKENS".into(), tokens.to_string()));
    let env = model.into_iter().chain(context).collect();
    let prompt = &session.request.prompt;
    let finished = session.launch(Vec::new(), env, prompt, on_line).await?;
    let crash = match session.code_without_trouble(&finished) {
        Ok(0) => return last_lines.after_success().map_or(Ok(answer), Err),
        Ok(code) => finished.crash(&format!("exited with code {code}")),
        Err(crash @ Failure::Crashed { .. }) => crash,
        Err(other) => return Err(other),
    };
    Err(last_lines.after_failure().unwrap_or(crash))
}

/// Parses an amount. Scripts add a dollar sign or a unit, or use their locale's decimal comma.
fn dollars(amount: &str) -> Option<Usd> {
    let number = amount.split_whitespace().next()?.trim_start_matches('$').replace(',', ".");
    Usd::from_dollars(number.parse().ok()?)
}
