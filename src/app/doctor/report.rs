//! Prints each finding as it is made. A fault or a warning cannot be given without its fix.

use std::{io::Write, process::ExitCode};

use crate::support::text::{inert, secrets::Secrets};

#[derive(Default)]
pub struct Report {
    secrets: Secrets,
    faults: usize,
    warnings: usize,
}

impl Report {
    pub fn mask(&mut self, secrets: Secrets) {
        self.secrets = secrets;
    }

    pub fn faults(&self) -> usize {
        self.faults
    }

    pub fn ok(&self, part: &str, found: &str) {
        self.print("ok", &format!("{part}: {found}"));
    }

    /// Adds a line to the finding above it.
    pub fn detail(&self, line: &str) {
        self.print("", line);
    }

    /// Reports that the bot works, but maybe not as the operator expects.
    pub fn warning(&mut self, part: &str, found: &str, fix: &str) {
        self.warnings += 1;
        self.print("warning", &format!("{part}: {found}"));
        self.print("", &format!("fix: {fix}"));
    }

    pub fn fault(&mut self, part: &str, found: &str, fix: &str) {
        self.faults += 1;
        self.print("FAULT", &format!("{part}: {found}"));
        self.print("", &format!("fix: {fix}"));
    }

    /// Reports a fault. The fix is what follows the message's first sentence, or else `otherwise`.
    pub fn mistake(&mut self, part: &str, message: &str, otherwise: &str) {
        let (found, fix) = message.split_once(". ").unwrap_or((message, otherwise));
        self.fault(part, found, fix);
    }

    pub fn skipped(&self, part: &str, because_of: &str) {
        self.print("skipped", &format!("{part}: mend {because_of} first"));
    }

    pub fn close(self) -> ExitCode {
        let count = |number, what| match number {
            0 => format!("no {what}s"),
            1 => format!("1 {what}"),
            _ => format!("{number} {what}s"),
        };
        let (faults, warnings) = (count(self.faults, "fault"), count(self.warnings, "warning"));
        let _ = writeln!(std::io::stdout(), "\nFound {faults} and {warnings}.");
        ExitCode::from(u8::from(self.faults > 0))
    }

    /// Write errors are ignored: a closed pipe must not end the doctor before it has cleaned up.
    fn print(&self, level: &str, text: &str) {
        let text = inert::one_line(&self.secrets.redact(text));
        let _ = writeln!(std::io::stdout(), "{level:<8}{text}");
    }
}
