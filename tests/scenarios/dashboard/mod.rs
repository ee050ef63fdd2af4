//! The dashboard, and the API beneath it.

mod access;
mod figures;
mod in_chromium;
mod nodes;
mod stops;
mod troubles;

/// The first issue's, below the dashboard and below `/api/v1`.
const TASK: &str = "/tasks/acme/calculator/1";
