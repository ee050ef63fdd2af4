//! Reads what a request gives, and names each field that is wrong.

use std::{collections::HashMap, time::Duration};

use axum::body::{Body, Bytes};

use super::Problem;

const LARGEST_BODY: usize = 64 << 10;

pub type Params = HashMap<String, String>;

pub async fn body(body: Body) -> Result<Bytes, Problem> {
    tokio::time::timeout(Duration::from_secs(10), axum::body::to_bytes(body, LARGEST_BODY))
        .await
        .map_err(|_| Problem::TOO_SLOW)?
        .map_err(|_| Problem::TOO_LARGE.saying("The body is over 64 KiB."))
}

/// Parses a query or a form. An empty field counts as not given.
pub fn fields(encoded: &[u8]) -> Params {
    url::form_urlencoded::parse(encoded).into_owned().filter(|it| !it.1.trim().is_empty()).collect()
}

/// Parses `fields` as numbers of at least `least`. One that is not given is `None`.
pub fn numbers<const N: usize>(
    given: &Params,
    fields: [&'static str; N],
    least: u64,
) -> Result<[Option<u64>; N], Problem> {
    let how =
        if least == 0 { "must be a whole number" } else { "must be a whole number above zero" };
    let mut wrong = Vec::new();
    let numbers = fields.map(|field| {
        let number = given.get(field)?.trim().parse().ok().filter(|number| *number >= least);
        wrong.extend(number.is_none().then_some((field, how)));
        number
    });
    if wrong.is_empty() { Ok(numbers) } else { Err(Problem::invalid(wrong)) }
}

pub fn query<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}
