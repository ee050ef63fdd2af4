//! Derives the OpenAPI description from the handlers' types, so that the two cannot differ.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::Path,
    handler::Handler,
    http::Method,
    routing::{get, on},
};
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use crate::inputs::web::{
    Problem, Web,
    auth::{COOKIE, Viewer},
    problem::ProblemBody,
};

/// A handler's argument or result, which adds its own part to the OpenAPI operation.
pub trait Described {
    fn describe(_operation: &mut Value, _schemas: &mut SchemaGenerator) {}
}

impl Described for Viewer {}
/// Path parameters add nothing, since [`Api::add`] takes them from the route.
impl<T> Described for Path<T> {}

impl<T: JsonSchema> Described for Json<T> {
    fn describe(operation: &mut Value, schemas: &mut SchemaGenerator) {
        answers(operation, "application/json", schemas.subschema_for::<T>().into());
    }
}

pub fn answers(operation: &mut Value, media_type: &str, schema: Value) {
    operation["responses"]["200"] =
        json!({"description": "Success", "content": {media_type: {"schema": schema}}});
}

pub trait Signature<Arguments> {
    fn describe(operation: &mut Value, schemas: &mut SchemaGenerator);
}

macro_rules! signature {
    ($($argument:ident),*) => {
        impl<F, Call, Response: Described, $($argument: Described),*> Signature<($($argument,)*)> for F
        where
            F: FnOnce($($argument),*) -> Call,
            Call: Future<Output = Result<Response, Problem>>,
        {
            fn describe(operation: &mut Value, schemas: &mut SchemaGenerator) {
                $($argument::describe(operation, schemas);)*
                Response::describe(operation, schemas);
            }
        }
    };
}
signature!(A);
signature!(A, B);

pub struct Api {
    router: Router<Arc<Web>>,
    paths: Value,
    schemas: SchemaGenerator,
}

impl Api {
    pub fn new() -> Self {
        let settings = SchemaSettings::draft2020_12()
            .with(|it| it.definitions_path = "/components/schemas".into());
        Self { router: Router::new(), paths: json!({}), schemas: settings.into_generator() }
    }

    /// Adds a route and describes it. `route` is a method and a path, as in `GET /tasks`.
    pub fn add<H, T: 'static, A>(mut self, route: &str, summary: &str, handler: H) -> Self
    where
        H: Handler<T, Arc<Web>> + Signature<A>,
    {
        let (method, path) = route.split_once(' ').expect("a method and a path");
        let names = path.split('/').filter_map(|it| it.strip_prefix('{')?.strip_suffix('}'));
        let parameter = |name| {
            let kind =
                if ["issue", "job", "number"].contains(&name) { "integer" } else { "string" };
            json!({"name": name, "in": "path", "required": true, "schema": {"type": kind}})
        };
        let problem = json!({"application/problem+json": {"schema": self.schemas.subschema_for::<ProblemBody>()}});
        let mut operation = json!({
            "summary": summary,
            "operationId": route.to_lowercase().replace([' ', '{', '}'], "").replace(['/', '-'], "_"),
            "parameters": Vec::from_iter(names.map(parameter)),
            "responses": {"default": {"description": "An error", "content": problem}},
        });
        <H as Signature<A>>::describe(&mut operation, &mut self.schemas);
        self.paths[path][method.to_lowercase()] = operation;
        let filter = method.parse::<Method>().ok().and_then(|it| it.try_into().ok());
        Self { router: self.router.route(path, on(filter.expect("a method"), handler)), ..self }
    }

    /// Returns the router, with `/openapi.json` added, which anyone may read.
    pub fn finish(mut self) -> Router<Arc<Web>> {
        let description = Json(json!({
            "openapi": "3.1.0",
            "info": {"title": "samovar", "version": env!("CARGO_PKG_VERSION")},
            "servers": [{"url": "."}],
            "security": [{"adminToken": []}, {"session": []}],
            "paths": self.paths,
            "components": {
                "schemas": self.schemas.take_definitions(true),
                "securitySchemes": {
                    "adminToken": {"type": "http", "scheme": "bearer"},
                    "session": {
                        "type": "apiKey", "in": "cookie", "name": COOKIE,
                        "description": "All but GET also need `X-CSRF-Token`, from `/session`.",
                    },
                },
            },
        }));
        self.router.route("/openapi.json", get(description))
    }
}
