//! What belongs to this machine and not to the log: its keys, and its ways out.

use std::path::PathBuf;

use super::proof::ProofSettings;
use crate::domain::delivery::schedule::DeliverySettings;
use crate::domain::error::{Error, Result};
use crate::outbound::Outbound;
use crate::outbound::prometheus::Prometheus;
use crate::store::{Keyring, Notary};

pub struct Machine {
    pub(super) keyring: Keyring,
    pub(super) notary: Notary,
    pub(super) proof: ProofSettings,
    pub(super) outbound: Outbound,
    pub(super) prometheus: Prometheus,
}

impl Machine {
    pub fn new(
        data_dir: Result<PathBuf>,
        delivery: DeliverySettings,
        prometheus: Prometheus,
        proof: ProofSettings,
    ) -> Self {
        Self {
            notary: Notary::new(data_dir.clone()),
            proof,
            keyring: Keyring::new(data_dir),
            outbound: Outbound::new(delivery),
            prometheus,
        }
    }
}

/// For work that neither stores a secret nor sends anything.
impl Default for Machine {
    fn default() -> Self {
        let no_dir = Err(Error::input("there is no data directory to keep a key in"));
        Self::new(
            no_dir,
            DeliverySettings::default(),
            Prometheus::default(),
            ProofSettings::default(),
        )
    }
}
