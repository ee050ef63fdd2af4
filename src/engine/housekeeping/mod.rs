//! What every node does for itself: it prunes old data, and raises the alarm when it cannot store
//! or Gitea refuses its token.

mod alarm;
mod prune;
mod token;

pub use self::{
    alarm::watch_store,
    prune::{Pruner, Retention},
    token::watch_token,
};
