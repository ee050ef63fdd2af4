//! Scenarios that drive the real `samovar` program with real git.
//!
//! They run against a stand-in forge, or against a real Gitea if `GITEA_BIN` names its binary.

mod approvals;
mod claude_code;
mod cluster;
mod commands;
mod confinement;
mod contract;
mod dashboard;
mod doctor;
mod environment;
mod evidence;
mod fallback;
mod faults;
mod flows;
mod follow_ups;
mod forge_trouble;
mod forgejo;
mod guards;
mod http;
mod installations;
mod labels;
mod long_lists;
mod main_job;
mod mergeable;
mod metrics;
mod misbehaving_agents;
mod night;
mod other_agents;
mod packaging;
mod per_task;
mod planning;
mod pool;
mod renames;
mod repositories;
mod restarts;
mod rights;
mod settings;
mod stored_data;
mod teammate;
mod telegram;
mod telegram_control;
mod untrusted_text;
mod verification;
mod webhooks;
