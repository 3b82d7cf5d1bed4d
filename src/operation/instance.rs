//! What belongs to this running auditty and not to the log: its keys, its outbound settings and
//! its background tasks.

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use serde::Deserialize;

use super::context::Context;
use crate::model::delivery::schedule::DeliverySettings;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::proof::note::PublicKey;
use crate::model::secondary::SecondaryMarker;
use crate::model::time::Period;
use crate::outbound::Outbound;
use crate::outbound::prometheus::Prometheus;
use crate::storage::{Keyring, ReceiptWriter, SignerStore};
use crate::supervisor::Supervisor;

pub struct Instance {
    pub keyring: Keyring,
    pub signer_store: SignerStore,
    pub proof: Reloadable<ProofSettings>,
    pub outbound: Reloadable<Outbound>,
    pub prometheus: Reloadable<Prometheus>,
    /// Shared, since the lines about one login can come in separate batches.
    pub secondary_marker: Arc<SecondaryMarker>,
    pub started_at: Instant,
    supervisor: Supervisor,
    config: Mutex<ConfigWatch>,
}

/// The sections of the config that a running process can reload.
pub struct InstanceSettings {
    pub delivery: DeliverySettings,
    pub prometheus: Prometheus,
    pub proof: ProofSettings,
}

/// Gives the settings if they may have changed since its last call.
pub type ConfigSource = Box<dyn FnMut() -> Option<Result<InstanceSettings>> + Send>;

#[derive(Default)]
struct ConfigWatch {
    source: Option<ConfigSource>,
    /// Why the latest edit was rejected.
    error: Option<String>,
}

/// Dereferences to its latest value. Earlier values are kept, since work under way may still
/// borrow them; there is one for each edit of the config.
pub struct Reloadable<T> {
    value: T,
    next: OnceLock<Box<Self>>,
}

impl<T> Reloadable<T> {
    fn new(value: T) -> Self {
        Self {
            value,
            next: OnceLock::new(),
        }
    }

    fn latest(&self) -> &Self {
        let mut version = self;
        while let Some(next) = version.next.get() {
            version = next;
        }
        version
    }

    /// Call this only under the lock of `Instance::config`.
    fn replace(&self, value: T) {
        self.latest()
            .next
            .get_or_init(|| Box::new(Self::new(value)));
    }
}

impl<T> Deref for Reloadable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.latest().value
    }
}

impl Instance {
    pub fn new(
        data_dir: Result<PathBuf>,
        delivery: DeliverySettings,
        prometheus: Prometheus,
        proof: ProofSettings,
    ) -> Self {
        Self {
            signer_store: SignerStore::new(data_dir.clone()),
            proof: Reloadable::new(proof),
            keyring: Keyring::new(data_dir),
            outbound: Reloadable::new(Outbound::new(delivery)),
            prometheus: Reloadable::new(prometheus),
            secondary_marker: Arc::default(),
            started_at: Instant::now(),
            supervisor: Supervisor::default(),
            config: Mutex::default(),
        }
    }

    fn apply(&self, settings: InstanceSettings) -> Result<()> {
        let outbound = Outbound::new(settings.delivery);
        outbound.check_settings().map_err(Error::input)?;
        self.outbound.replace(outbound);
        self.prometheus.replace(settings.prometheus);
        self.proof.replace(settings.proof);
        Ok(())
    }
}

/// For work that neither stores a secret nor sends anything.
impl Default for Instance {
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

impl Context {
    /// The supervisor of this process's background tasks.
    pub fn supervisor(&self) -> &Supervisor {
        &self.instance.supervisor
    }

    /// From now on `reload_config` asks `source`, for every copy of this context.
    pub fn follow_config(&self, source: ConfigSource) {
        self.instance.config.locked().source = Some(source);
    }

    /// Applies an edit of the config. After a faulty one, the earlier settings stay in force.
    pub fn reload_config(&self) {
        let mut config = self.instance.config.locked();
        let Some(edited) = config.source.as_mut().and_then(|source| source()) else {
            return;
        };
        let applied = edited.and_then(|settings| self.instance.apply(settings));
        config.error = applied.err().map(|error| error.to_string());
        if let Some(error) = &config.error {
            tracing::warn!("the earlier config stays in force: {error}");
        }
    }

    pub fn config_error(&self) -> Option<String> {
        self.instance.config.locked().error.clone()
    }
}

/// `[proof]` in the config. It is not kept in the database, so that someone who can write there
/// cannot redirect checkpoints or archives.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProofSettings {
    pub interval: Period,
    pub directory: Option<PathBuf>,
    pub webhook: Option<String>,
    pub archive: Option<PathBuf>,
    pub trusted_keys: Vec<PublicKey>,
}

impl Default for ProofSettings {
    fn default() -> Self {
        Self {
            interval: Period::minutes(1),
            directory: None,
            webhook: None,
            archive: None,
            trusted_keys: Vec::new(),
        }
    }
}

impl Context {
    /// Identifies this database and organisation among the logs that this machine remembers.
    pub fn place(&self) -> String {
        format!("{} {}", self.database.identity(), self.org())
    }

    /// Makes each append leave a receipt in the data directory, so that a cut tail is noticed.
    pub fn with_receipts(mut self) -> Self {
        let writer = ReceiptWriter {
            signer_store: self.instance.signer_store.clone(),
            place: self.place(),
        };
        self.org.receipts = self
            .instance
            .signer_store
            .is_available()
            .then(|| writer.into());
        self
    }
}
