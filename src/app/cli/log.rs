//! The server's log: text or JSON lines on standard error, with its secrets masked.

use std::{
    io::{self, IsTerminal, Write},
    sync::OnceLock,
};

use tracing_subscriber::EnvFilter;

use crate::support::text::secrets::Secrets;

static SECRETS: OnceLock<Secrets> = OnceLock::new();

pub fn start(as_json: bool, filter: Option<&str>) {
    // sqlx would print any parameter of `database_url` that it does not know, with its value.
    let filter = format!("{},sqlx_postgres::options=off", filter.unwrap_or("warn,samovar=info"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_ansi(!as_json && io::stderr().is_terminal())
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(|| Redacted);
    if as_json {
        log.json().flatten_event(true).with_span_list(false).init()
    } else {
        log.init()
    }
    std::panic::set_hook(Box::new(|panic| tracing::error!(code = "internal", "{panic}")));
}

/// Masks `secrets` from now on. This is a step of its own, since some come from the store.
pub fn mask(secrets: Secrets) {
    SECRETS.get_or_init(|| secrets);
}

/// A writer that masks secrets. It relies on getting each line in one piece.
struct Redacted;

impl Write for Redacted {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let masked = SECRETS.get().map(|it| it.redact(&String::from_utf8_lossy(line)));
        io::stderr().write_all(masked.as_ref().map_or(line, String::as_bytes))?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
