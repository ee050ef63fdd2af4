//! How the bot connects, directly or through a pooler.

use secrecy::{ExposeSecret, SecretString};
use sqlx::{ConnectOptions, Connection, PgConnection, Row, postgres::PgConnectOptions};

use super::within_limit;
use crate::services::store::{Error, Result};

pub fn options(url: &SecretString) -> Result<PgConnectOptions> {
    let options: PgConnectOptions = url.expose_secret().parse()?;
    // PgBouncer refuses `extra_float_digits`, and floats travel in binary anyway.
    Ok(options.application_name("samovar").extra_float_digits(None).disable_statement_logging())
}

/// Refuses a pooler that shares sessions between clients, since LISTEN would silently hear nothing.
pub async fn with_own_session(options: &PgConnectOptions) -> Result<PgConnection> {
    let mut first = within_limit(options.connect()).await?;
    let mut second = within_limit(options.connect()).await?;
    // Such a pooler hands out the session that was last given back.
    let is_shared = server_process(&mut first).await? == server_process(&mut second).await?;
    within_limit(second.close()).await.ok();
    if is_shared {
        return Err(Error::Refused(
            "`database_url` leads to a pooler that shares sessions between clients. Set its `pool_mode` to `session`, or connect directly".into(),
        ));
    }
    Ok(first)
}

async fn server_process(connection: &mut PgConnection) -> Result<i32> {
    // The query is not prepared, as a prepared statement would stay behind in a shared session.
    let row = within_limit(sqlx::raw_sql("select pg_backend_pid()").fetch_one(connection)).await?;
    Ok(row.try_get(0)?)
}
