//! The agent's model, its price, and a list of models that needs no key.

use axum::http::{HeaderMap, StatusCode};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

use super::doctor;
use kit::{World, loopback};

const KEY: (&str, &str) = ("OPENAI_API_KEY", "any-model-key-at-all");

async fn world_with_list(is_public: bool) -> World {
    let list = async move |headers: HeaderMap| {
        let models = json!({"data": [{"id": "gpt-6.1-sol"}, {"id": "next-year"}]});
        let may = is_public || headers["authorization"] == format!("Bearer {}", KEY.1);
        may.then_some(Json(models)).ok_or(StatusCode::UNAUTHORIZED)
    };
    let api = loopback::serve(Router::new().route("/v1/models", get(list))).await;
    let world = World::before_start().await;
    world.bot.set("agents.paid.kind", "codex");
    world.bot.set("agents.paid.command", vec!["true"]);
    world.bot.set("agents.paid.env.OPENAI_BASE_URL", api);
    world
}

fn model(name: &str) -> (&str, &str) {
    ("SAMOVAR_AGENTS__PAID__MODEL", name)
}

#[tokio::test]
async fn the_model_is_looked_up_and_a_missing_price_is_named() {
    let world = world_with_list(false).await;
    let sound = doctor(&world, &[KEY, model("gpt-6.1-sol")]).await;
    sound.faults(&[]).says(&["takes OPENAI_API_KEY", "lists the model gpt-6.1-sol"]);
    assert!(!sound.0.contains("no price"));

    let retired: &[&str] = &["does not list the model gpt-5.1-codex", "such as gpt-6.1-sol"];
    doctor(&world, &[KEY, model("gpt-5.1-codex")]).await.faults(&[retired]);
    let new = doctor(&world, &[KEY, model("next-year")]).await;
    new.faults(&[]).says(&["next-year has no price", "$75 of output", "`agents.paid.prices`"]);
}

#[tokio::test]
async fn a_public_list_proves_no_key() {
    let world = world_with_list(true).await;
    let keyed = doctor(&world, &[KEY, model("other")]).await;
    keyed.faults(&[]).says(&["OPENAI_API_KEY is untried", "does not list the model other"]);
    assert!(!keyed.0.contains("takes OPENAI_API_KEY"));
    doctor(&world, &[]).await.faults(&[]).says(&["answers without a key"]);
}
