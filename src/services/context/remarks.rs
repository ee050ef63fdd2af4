//! What people who may command have written since a plan's brief was read.

use super::{brief::Brief, sources::Sources};
use crate::{
    adapters::gitea::{self, Asset},
    model::{Guidance, Permission, command},
    services::forge,
    support::text,
};

const REMARK_BYTES: usize = 10_000;

#[derive(Default)]
pub struct Remarks {
    /// The plain comments. The words of a command reach the agent through the task.
    pub notes: Vec<Guidance>,
    pub assets: Vec<Asset>,
}

impl Remarks {
    pub async fn since(
        brief: &Brief,
        sources: Sources<'_>,
        threads: &[u64],
    ) -> gitea::Result<Self> {
        let (me, mut rights, mut remarks) = (sources.forge.me(), sources.rights(), Self::default());
        let since = brief.read_until.map(forge::resume_from);
        for &thread in threads {
            for comment in sources.repo().issue(thread).comments(since).await? {
                let (by, shown) = (&comment.user, sources.shown(&comment.body));
                let remark = command::remark(&comment.body, &me.login);
                if by.id == me.id
                    || remark.is_none() && comment.assets.is_empty()
                    || brief.posts.iter().any(|it| it.author == by.login && it.text == shown)
                    || sources.repository.imported(comment.created_at)
                    || rights.permission(by, sources.settings).await? != Permission::Allowed
                {
                    continue;
                }
                remarks.notes.extend(remark.map(|words| Guidance {
                    by: by.login.clone(),
                    text: text::clip_middle(&sources.secrets.redact(&words), REMARK_BYTES).into(),
                }));
                remarks.assets.extend(comment.assets);
            }
        }
        Ok(remarks)
    }
}
