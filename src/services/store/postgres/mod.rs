//! The store that any number of nodes share.

mod connect;
mod migrate;
mod notify;

use std::{io, time::Duration};

use async_trait::async_trait;
use jiff::Timestamp;
use secrecy::SecretString;
use sqlx::{Connection, PgPool, postgres::PgPoolOptions, query, query_as, query_scalar};
use tokio::{sync::mpsc, time::Instant};
use tokio_util::task::AbortOnDropHandle;

use super::{
    Error, Notice, Result,
    backend::{Backend, Claim, Cosine, Edit, Scan, Stored, Transaction, Vector},
    notices::{BACKLOG, Inbox},
};
use crate::support::backoff;

const CONNECTIONS: u32 = 8;
const CALL_LIMIT: Duration = Duration::from_secs(30);
/// How long a call is retried. A restart or a failover within this time goes unnoticed, if the
/// leases last.
const RETRY_WINDOW: Duration = Duration::from_secs(15);

pub struct Postgres {
    pool: PgPool,
    retry_window: Duration,
    outgoing: mpsc::Sender<Notice>,
    _background: [AbortOnDropHandle<()>; 2],
}

impl Postgres {
    pub async fn open(url: &SecretString, term: Duration, inbox: Inbox) -> Result<Self> {
        let options = connect::options(url)?;
        // It migrates on its own connection, since the pool would hide why it cannot connect.
        migrate::run(&mut connect::with_own_session(&options).await?).await?;
        let pool = PgPoolOptions::new().max_connections(CONNECTIONS).test_before_acquire(false);
        // The pool's own ping has no time limit, so a vanished server would tie up every
        // connection.
        let pool = pool.after_release(|connection, _| {
            Box::pin(async {
                Ok(within_limit(connection.ping())
                    .await
                    .map(|()| true)
                    .map_err(io::Error::other)?)
            })
        });
        let retry_window = RETRY_WINDOW.min(term);
        let pool = pool.acquire_timeout(retry_window).connect_lazy_with(options);
        let (outgoing, to_send) = mpsc::channel(BACKLOG);
        let background = [
            tokio::spawn(notify::send(pool.clone(), to_send)),
            tokio::spawn(notify::listen(pool.clone(), inbox)),
        ];
        Ok(Self {
            pool,
            retry_window,
            outgoing,
            _background: background.map(AbortOnDropHandle::new),
        })
    }

    /// Retries `call` while PostgreSQL is unavailable. Calls must be safe to repeat, so a commit
    /// that adds to a counter also has an expectation.
    async fn with_retries<T, F>(&self, call: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = sqlx::Result<T>>,
    {
        let (start, mut failures) = (Instant::now(), 0);
        loop {
            match within_limit(call()).await {
                Err(error) if error.is_retryable() && start.elapsed() < self.retry_window => {
                    let (first, longest) = (Duration::from_millis(20), Duration::from_secs(1));
                    tokio::time::sleep(backoff::delay(failures, first, longest, None)).await;
                    failures += 1;
                }
                answer => return answer,
            }
        }
    }

    /// Migrates and rolls back. Returns whether there is a record under each of `prefixes`.
    pub async fn rehearse(url: &SecretString, prefixes: [&str; 2]) -> Result<[bool; 2]> {
        let mut connection = connect::with_own_session(&connect::options(url)?).await?;
        let mut rehearsal = connection.begin().await?;
        migrate::run(&mut rehearsal).await?;
        let sql = "select exists (select from samovar_records where starts_with(key, $1))";
        let mut found = [false; 2];
        for (found, prefix) in found.iter_mut().zip(prefixes) {
            *found = query_scalar(sql).bind(prefix).fetch_one(&mut *rehearsal).await?;
        }
        rehearsal.rollback().await?;
        Ok(found)
    }

    async fn has_pgvector(&self) -> Result<bool> {
        self.with_retries(|| {
            query_scalar("select to_regtype('vector') is not null").fetch_one(&self.pool)
        })
        .await
    }
}

#[async_trait]
impl Backend for Postgres {
    async fn get(&self, key: &str) -> Result<Option<String>> {
        let sql = "select value from samovar_records where key = $1";
        self.with_retries(|| query_scalar(sql).bind(key).fetch_optional(&self.pool)).await
    }

    async fn scan(&self, scan: Scan) -> Result<Vec<(String, String)>> {
        let sql = if scan.backwards {
            "select key, value from samovar_records where key >= $1 and key < $2
             order by key desc offset $3 limit $4"
        } else {
            "select key, value from samovar_records where key >= $1 and key < $2
             order by key offset $3 limit $4"
        };
        let [skip, most] = [scan.skip, scan.most].map(|n| i64::try_from(n).unwrap_or(i64::MAX));
        self.with_retries(|| {
            query_as(sql)
                .bind(&scan.from)
                .bind(&scan.to)
                .bind(skip)
                .bind(most)
                .fetch_all(&self.pool)
        })
        .await
    }

    async fn commit(&self, transaction: Transaction) -> Result<bool> {
        let (mut keys, mut puts, mut adds) = (Vec::new(), Vec::new(), Vec::new());
        for (key, edit) in &transaction.edits {
            keys.push(key.as_str());
            puts.push(if let Edit::Put(value) = edit { Some(value.as_str()) } else { None });
            adds.push(if let Edit::Add(amount) = edit { Some(*amount) } else { None });
        }
        let (claim, expect) = (transaction.claim.as_ref(), transaction.expect.as_ref());
        let verdict: String = self
            .with_retries(|| {
                query_scalar("select samovar_commit($1, $2, $3, $4, $5, $6, $7, $8)")
                    .bind(claim.map(|claim| &claim.name))
                    .bind(claim.map(|claim| claim.token))
                    .bind(expect.map(|(key, _)| key))
                    .bind(expect.and_then(|(_, value)| value.as_ref()))
                    .bind(&keys)
                    .bind(&puts)
                    .bind(&adds)
                    .bind(transaction.notice.map(notify::payload))
                    .fetch_one(&self.pool)
            })
            .await?;
        if verdict == "fenced" { Err(Error::Fenced) } else { Ok(verdict == "done") }
    }

    fn announce(&self, notice: Notice) {
        self.outgoing.try_send(notice).ok();
    }

    async fn claim(&self, names: &[String], term: Duration) -> Result<Option<Claim>> {
        let offer = "with forgotten as (
                         delete from samovar_leases where name in (
                             select name from samovar_leases where until < now() - interval '1 day'
                             and name <> all($1) for update skip locked))
                     insert into samovar_leases (name) select unnest($1::text[]) order by 1
                     on conflict do nothing";
        self.with_retries(|| query(offer).bind(names).execute(&self.pool)).await?;
        let take = "update samovar_leases set token = nextval('samovar_tokens'), until = now() + $2
                    where name = (
                        select name from samovar_leases where name = any($1) and until <= now()
                        order by array_position($1, name) limit 1 for update skip locked)
                    returning name, token";
        let taken = self.with_retries(|| {
            query_as(take).bind(names).bind(whole(term)).fetch_optional(&self.pool)
        });
        Ok(taken.await?.map(|(name, token)| Claim { name, token }))
    }

    async fn renew(&self, claim: &Claim, term: Duration) -> Result<bool> {
        let sql = "update samovar_leases set until = now() + $3 where name = $1 and token = $2";
        let renew =
            || query(sql).bind(&claim.name).bind(claim.token).bind(whole(term)).execute(&self.pool);
        Ok(self.with_retries(renew).await?.rows_affected() == 1)
    }

    async fn release(&self, claim: &Claim) -> Result<()> {
        let sql = "delete from samovar_leases where name = $1 and token = $2
                   returning pg_notify('samovar', $3)";
        let notice = notify::payload(Notice::Anything);
        self.with_retries(|| {
            query(sql).bind(&claim.name).bind(claim.token).bind(&notice).execute(&self.pool)
        })
        .await
        .map(drop)
    }

    async fn held(&self) -> Result<Vec<String>> {
        let sql = "select name from samovar_leases where until > now()";
        self.with_retries(|| query_scalar(sql).fetch_all(&self.pool)).await
    }

    async fn write_file(&self, path: &str, content: Vec<u8>) -> Result<()> {
        let sql = "with appended as (delete from samovar_files where path = $1 and part > 0)
                   insert into samovar_files values ($1, 0, $2)
                   on conflict (path, part) do update set content = excluded.content, written = now()";
        self.with_retries(|| query(sql).bind(path).bind(&content).execute(&self.pool))
            .await
            .map(drop)
    }

    async fn append_to_file(&self, path: &str, content: Vec<u8>) -> Result<()> {
        let sql = "insert into samovar_files (path, content) values ($1, $2)";
        self.with_retries(|| query(sql).bind(path).bind(&content).execute(&self.pool))
            .await
            .map(drop)
    }

    async fn read_file(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let sql = "select string_agg(content, '' order by part) from samovar_files where path = $1";
        self.with_retries(|| query_scalar(sql).bind(path).fetch_one(&self.pool)).await
    }

    async fn read_file_from(&self, path: &str, offset: u64) -> Result<Option<Vec<u8>>> {
        let sql = "select substring(string_agg(content, '' order by part) from $2)
                   from samovar_files where path = $1";
        let first = i32::try_from(offset.saturating_add(1)).unwrap_or(i32::MAX);
        self.with_retries(|| query_scalar(sql).bind(path).bind(first).fetch_one(&self.pool)).await
    }

    async fn files(&self, folder: &str) -> Result<Vec<Stored>> {
        let sql =
            "select path, sum(length(content)), (extract(epoch from max(written)) * 1e6)::bigint
                   from samovar_files where path >= $1 and path < $2 group by path";
        let Scan { from, to, .. } = &Scan::of(folder);
        let files =
            self.with_retries(|| query_as(sql).bind(from).bind(to).fetch_all(&self.pool)).await?;
        let stored = |(path, bytes, written): (String, i64, i64)| Stored {
            path,
            bytes: bytes.unsigned_abs(),
            written: Timestamp::from_microsecond(written).unwrap_or_default(),
        };
        Ok(files.into_iter().map(stored).collect())
    }

    async fn remove_file(&self, path: &str) -> Result<()> {
        let sql = "delete from samovar_files where path = $1";
        self.with_retries(|| query(sql).bind(path).execute(&self.pool)).await.map(drop)
    }

    async fn remove_file_written_at(&self, path: &str, written: Timestamp) -> Result<bool> {
        let sql = "delete from samovar_files
                   where path = $1 and (extract(epoch from written) * 1e6)::bigint = $2";
        let remove = || query(sql).bind(path).bind(written.as_microsecond()).execute(&self.pool);
        Ok(self.with_retries(remove).await?.rows_affected() > 0)
    }

    async fn keep_vector(&self, group: u64, vector: Vector) -> Result<()> {
        let sql = r#"insert into samovar_vectors values ($1, $2, $3, $4) on conflict ("group", id)
                     do update set stamp = excluded.stamp, numbers = excluded.numbers"#;
        let (group, id) = (group.cast_signed(), vector.id.cast_signed());
        self.with_retries(|| {
            query(sql)
                .bind(group)
                .bind(id)
                .bind(&vector.stamp)
                .bind(&vector.numbers)
                .execute(&self.pool)
        })
        .await
        .map(drop)
    }

    async fn cosines(&self, group: u64, asked: &[f32]) -> Result<Vec<Cosine>> {
        let group = group.cast_signed();
        if !self.has_pgvector().await? {
            let sql = r#"select id, stamp, numbers from samovar_vectors where "group" = $1"#;
            let rows =
                self.with_retries(|| query_as(sql).bind(group).fetch_all(&self.pool)).await?;
            let cosine = |(id, stamp, numbers): (i64, _, _)| {
                Vector { id: id.cast_unsigned(), stamp, numbers }.cosine(asked)
            };
            return Ok(rows.into_iter().filter_map(cosine).collect());
        }
        // pgvector gives NaN for a vector of zeros.
        let sql = r#"select id, stamp, coalesce(nullif(1 - (numbers::vector <=> $2::vector), 'NaN'), 0)
                     from samovar_vectors where "group" = $1 and cardinality(numbers) = cardinality($2)"#;
        let rows = self
            .with_retries(|| query_as(sql).bind(group).bind(asked).fetch_all(&self.pool))
            .await?;
        let cosine =
            |(id, stamp, value): (i64, _, _)| Cosine { id: id.cast_unsigned(), stamp, value };
        Ok(rows.into_iter().map(cosine).collect())
    }
}

async fn within_limit<T>(call: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(CALL_LIMIT, call).await;
    Ok(answer.map_err(|_| Error::Unavailable("PostgreSQL does not answer".into()))??)
}

/// Rounds down to whole milliseconds, since PostgreSQL refuses an interval with nanoseconds.
fn whole(term: Duration) -> Duration {
    Duration::from_millis(term.as_millis() as u64)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        // Error codes worth a retry: a lost connection, a rollback, a lack of resources, a
        // shutdown, a standby.
        const PASSING: [&str; 5] = ["08", "40", "53", "57", "25006"];
        // PgBouncer gives all its errors the code of a broken connection, even these lasting ones.
        const LASTING: [&str; 3] = ["authentication failed", "no such", "unsupported startup"];
        let passes = |said: &dyn sqlx::error::DatabaseError| {
            said.code().is_some_and(|code| PASSING.iter().any(|class| code.starts_with(class)))
                && !LASTING.iter().any(|words| said.message().contains(words))
        };
        match &error {
            sqlx::Error::Database(said) if !passes(&**said) => Self::Refused(format!(
                "PostgreSQL refuses: {}. Check `database_url`",
                said.message()
            )),
            sqlx::Error::Io(cause) if cause.to_string().contains("certificate") => {
                Self::Refused(format!(
                    "cannot trust PostgreSQL: {cause}. For a private CA, add `sslrootcert=FILE` to `database_url`"
                ))
            }
            sqlx::Error::Configuration(_) | sqlx::Error::Tls(_) => {
                Self::Refused(format!("`database_url` does not work: {error}"))
            }
            _ => Self::Unavailable(format!("PostgreSQL is unavailable: {error}")),
        }
    }
}
