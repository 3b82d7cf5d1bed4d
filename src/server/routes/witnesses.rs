//! Routes for the witnesses that a log asks to cosign.

use schemars::JsonSchema;
use serde::Serialize;

use super::Removed;
use crate::client::views::WitnessView;
use crate::features::integrity::{AddWitness, ListWitnesses, RemoveWitness};
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{AsTyped, Authenticated, Created, Json, Path, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/witnesses", ListWitnesses::SPEC, list)
            .summary("List witnesses, and how far each has vouched"),
        Route::post("/witnesses", AddWitness::SPEC, add).summary("Add a witness"),
        Route::delete("/witnesses/{name}", RemoveWitness::SPEC, remove).summary("Remove a witness"),
    ]
}

#[derive(Serialize, JsonSchema)]
struct WitnessList {
    witnesses: Vec<WitnessView>,
}

async fn list(caller: Authenticated) -> ApiResult<Json<WitnessList>> {
    let witnesses = caller.run(ListWitnesses {}).await?;
    let witnesses = witnesses.iter().map(WitnessView::from).collect();
    Ok(Json(WitnessList { witnesses }))
}

async fn add(
    caller: Authenticated,
    Json(AsTyped(new)): Json<AsTyped<AddWitness>>,
) -> ApiResult<Created<WitnessView>> {
    Ok(Created(WitnessView::from(&caller.run(new).await?)))
}

async fn remove(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<Removed>> {
    caller.run(RemoveWitness { name: name.clone() }).await?;
    Ok(Json(Removed::new(name)))
}
