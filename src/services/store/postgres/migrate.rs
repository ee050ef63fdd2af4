//! Brings the database up to this build's format. Nodes that start together take turns.

use sqlx::{Connection, PgConnection};

use crate::services::store::{Error, FORMAT, Result};

/// The migrations. Each leads to the format of its number.
const STEPS: [&str; FORMAT as usize] = [include_str!("schema/1.sql"), include_str!("schema/2.sql")];

pub async fn run(connection: &mut PgConnection) -> Result<()> {
    let mut turn = connection.begin().await?;
    sqlx::raw_sql(
        "set local idle_in_transaction_session_timeout = '10s';
         select pg_advisory_xact_lock(hashtext('samovar'), 0);
         create table if not exists samovar_format (format integer primary key)",
    )
    .execute(&mut *turn)
    .await?;
    let newest = sqlx::query_scalar("select coalesce(max(format), 0) from samovar_format");
    let found = i32::unsigned_abs(newest.fetch_one(&mut *turn).await?);
    if found > FORMAT {
        return Err(Error::Newer(found));
    }
    for (format, step) in (1_i32..).zip(STEPS).skip(found as usize) {
        sqlx::raw_sql(step).execute(&mut *turn).await?;
        let note = sqlx::query("insert into samovar_format values ($1)").bind(format);
        note.execute(&mut *turn).await?;
    }
    Ok(turn.commit().await?)
}
