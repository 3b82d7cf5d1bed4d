//! How the model's types are encoded in PostgreSQL's columns.

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgHasArrayType, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

use crate::model::chain::Seq;
use crate::model::error::Error;
use crate::model::time::Micros;

/// The type's number in PostgreSQL's catalogue.
pub const TIMESTAMPTZ: u32 = 1184;
/// PostgreSQL counts from the year 2000.
const POSTGRES_EPOCH: i64 = 946_684_800_000_000;
/// 4714 BC. PostgreSQL refuses earlier timestamps.
const POSTGRES_EARLIEST: i64 = -211_813_488_000_000_000;

/// The binary form of a timestamptz. `Micros::MAX` becomes `infinity`, and times before
/// PostgreSQL's earliest become `-infinity`.
pub fn timestamp_bytes(time: Micros) -> [u8; 8] {
    match time.0.saturating_sub(POSTGRES_EPOCH) {
        _ if time == Micros::MAX => i64::MAX,
        ..POSTGRES_EARLIEST => i64::MIN,
        since_2000 => since_2000,
    }
    .to_be_bytes()
}

// Not through chrono, whose decoder panics on a column that was tampered into `infinity`.
impl Type<Postgres> for Micros {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(TIMESTAMPTZ))
    }
}

impl PgHasArrayType for Micros {
    fn array_type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(1185))
    }
}

impl Encode<'_, Postgres> for Micros {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend(timestamp_bytes(*self));
        Ok(IsNull::No)
    }
}

impl Decode<'_, Postgres> for Micros {
    fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
        Ok(match i64::from_be_bytes(value.as_bytes()?.try_into()?) {
            i64::MIN => Self::MIN,
            since_2000 => Self(since_2000.saturating_add(POSTGRES_EPOCH)),
        })
    }
}

impl Type<Postgres> for Seq {
    fn type_info() -> PgTypeInfo {
        <i64 as Type<Postgres>>::type_info()
    }
}

impl PgHasArrayType for Seq {
    fn array_type_info() -> PgTypeInfo {
        i64::array_type_info()
    }
}

impl Encode<'_, Postgres> for Seq {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        Encode::<Postgres>::encode_by_ref(&self.0, buffer)
    }
}

impl Decode<'_, Postgres> for Seq {
    fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
        Decode::<Postgres>::decode(value).map(Self)
    }
}

/// Serialises a value for a text column. We use text because jsonb cannot hold `\u0000`.
pub fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("plain data serialises")
}

pub fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(|error| {
        Error::unavailable(format!(
            "a stored row is damaged, or from a newer auditty: {error}"
        ))
    })
}
