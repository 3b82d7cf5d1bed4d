//! What a signer keeps in the data directory, where the database cannot change it: signing keys,
//! and the state of each log as this machine last verified it.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::columns::to_json;
use super::file_lock::FileLock;
use super::files::{create_data_dir, file_error, write_atomically};
use crate::model::chain::{Hash, LogId, bytes_from_hex, hex};
use crate::model::error::Result;
use crate::model::proof::keys::Keys;
use crate::model::proof::merkle::Range;
use crate::model::proof::note::{Note, PublicKey, SecretKey};
use crate::model::time::Time;

/// One log, as far as this machine has verified it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TrustedState {
    pub log: LogId,
    pub tree: Range,
    pub last_hash: Hash,
    pub seen_at: Time,
    pub keys: Keys,
    /// The signed statements that listed `keys`.
    pub key_notes: Vec<Note>,
    /// The last checkpoint that this machine signed, and when.
    pub signed: Option<(Note, Time)>,
    pub is_sent: bool,
}

/// The `proof` folder of the data directory. A `place` names a database and an organisation in it.
#[derive(Clone)]
pub struct SignerStore {
    /// An error when there is no data directory.
    data_dir: Result<PathBuf>,
}

/// The name of a log's file. The id comes from the database, which must not be able to choose a
/// path, so an unusual id is hashed.
pub fn file_name(log: &LogId, extension: &str) -> String {
    let is_plain = log.0.len() <= 64 && log.0.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if is_plain {
        format!("{}.{extension}", log.0)
    } else {
        format!("{:016x}.{extension}", xxh3_64(log.0.as_bytes()))
    }
}

fn place_name(place: &str) -> String {
    format!("{:016x}.place", xxh3_64(place.as_bytes()))
}

impl SignerStore {
    pub fn new(data_dir: Result<PathBuf>) -> Self {
        Self { data_dir }
    }

    pub fn is_available(&self) -> bool {
        self.data_dir.is_ok()
    }

    pub fn data_dir(&self) -> Option<&Path> {
        self.data_dir.as_deref().ok()
    }

    pub fn path(&self, name: &str) -> Option<PathBuf> {
        self.data_dir().map(|dir| dir.join("proof").join(name))
    }

    pub fn make_path(&self, name: &str) -> Result<PathBuf> {
        let data_dir = self.data_dir.as_ref().map_err(Clone::clone)?;
        create_data_dir(data_dir)?;
        let folder = data_dir.join("proof");
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .map_err(|error| file_error("create", &folder, &error))?;
        Ok(folder.join(name))
    }

    fn write(&self, name: &str, content: &str) -> Result<()> {
        let path = self.make_path(name)?;
        write_atomically(&path, content.as_bytes())
            .map_err(|error| file_error("write", &path, &error))
    }

    fn read<T>(&self, name: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let Some(path) = self.path(name) else {
            return Ok(None);
        };
        match fs::read_to_string(&path) {
            Ok(text) => parse(text.trim_start_matches('\u{feff}').trim())
                .map(Some)
                .ok_or_else(|| file_error("read", &path, &"it is damaged")),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(None)
            }
            Err(error) => Err(file_error("read", &path, &error)),
        }
    }

    fn names(&self, extension: &str) -> Result<Vec<String>> {
        let Some(folder) = self.path("").filter(|folder| folder.is_dir()) else {
            return Ok(Vec::new());
        };
        let list = || -> io::Result<Vec<String>> {
            fs::read_dir(&folder)?
                .map(|file| Ok(file?.file_name().to_string_lossy().into_owned()))
                .collect()
        };
        let mut names = list().map_err(|error| file_error("read", &folder, &error))?;
        names.retain(|name| name.ends_with(extension));
        names.sort();
        Ok(names)
    }

    /// Keeps this machine's other processes from signing the log until the lock is dropped.
    pub async fn lock(&self, log: &LogId) -> Result<FileLock> {
        let path = self.make_path(&file_name(log, "lock"))?;
        let reason = "another auditty here, verifying or signing the log";
        FileLock::acquire(&path, reason)
            .await
            .map_err(|error| file_error("lock", &path, &error))
    }

    /// Keeps this machine's other processes from asking one of the log's witnesses.
    pub async fn lock_witness(&self, log: &LogId, name: &str) -> Result<FileLock> {
        let extension = format!("{:016x}.lock", xxh3_64(name.as_bytes()));
        let path = self.make_path(&file_name(log, &extension))?;
        FileLock::acquire(&path, "another auditty here, asking a witness")
            .await
            .map_err(|error| file_error("lock", &path, &error))
    }

    fn read_state(&self, name: &str) -> Result<Option<TrustedState>> {
        self.read(name, |text| serde_json::from_str(text).ok())
    }

    /// The log that this machine last saw in that database and organisation.
    pub fn log_at(&self, place: &str) -> Result<Option<LogId>> {
        self.read(&place_name(place), |text| Some(LogId(text.into())))
    }

    /// Records that `log` is at `place`, unless a log is recorded there already.
    pub fn claim_place(&self, place: &str, log: &LogId) -> Result<()> {
        match self.log_at(place)? {
            Some(_) => Ok(()),
            None => self.write(&place_name(place), &log.0),
        }
    }

    /// The trusted state of the log that this machine last saw at `place`, even if another log is
    /// there now. If it has seen none, that of `log`.
    pub fn recall(&self, place: &str, log: &LogId) -> Result<Option<TrustedState>> {
        self.read_state(&file_name(
            self.log_at(place)?.as_ref().unwrap_or(log),
            "json",
        ))
    }

    /// Saves the trusted state. It fails if this process took the log's lock and has lost it.
    pub fn remember(&self, place: &str, state: &TrustedState) -> Result<()> {
        let lock = self.make_path(&file_name(&state.log, "lock"))?;
        FileLock::ensure_kept(&lock).map_err(|error| file_error("keep", &lock, &error))?;
        self.write(&file_name(&state.log, "json"), &to_json(state))?;
        if self.log_at(place)?.as_ref() == Some(&state.log) {
            return Ok(());
        }
        self.write(&place_name(place), &state.log.0)
    }

    /// The digests of the index segments that this machine has rebuilt and found right.
    pub fn verified_segments(&self, log: &LogId) -> Result<HashSet<Hash>> {
        let digests = |text: &str| Some(text.lines().filter_map(Hash::from_hex).collect());
        Ok(self
            .read(&file_name(log, "index"), digests)?
            .unwrap_or_default())
    }

    pub fn remember_verified_segments(&self, log: &LogId, digests: &HashSet<Hash>) -> Result<()> {
        let lines: Vec<String> = digests.iter().map(Hash::to_string).collect();
        self.write(&file_name(log, "index"), &lines.join("\n"))
    }

    pub fn keys(&self) -> Result<Vec<SecretKey>> {
        let read = |name: &String| {
            self.read(name, |text| {
                Some(SecretKey::from_seed(&bytes_from_hex(text)?))
            })
            .transpose()
        };
        self.names(".key")?.iter().filter_map(read).collect()
    }

    pub fn create_key(&self) -> Result<SecretKey> {
        let seed = rand::random();
        let key = SecretKey::from_seed(&seed);
        self.write(
            &format!("{}.key", key.public().label()),
            &format!("{}\n", hex(&seed)),
        )
        .map(|()| key)
    }

    /// Destroys a key, unless another log still needs it.
    pub fn delete_key_if_unused(&self, key: &PublicKey) -> Result<()> {
        for name in self.names(".json")? {
            if self
                .read_state(&name)?
                .is_some_and(|state| state.keys.active.contains(key))
            {
                return Ok(());
            }
        }
        let path = self.make_path(&format!("{}.key", key.label()))?;
        fs::remove_file(&path).or_else(|error| {
            if error.kind() == ErrorKind::NotFound {
                Ok(())
            } else {
                Err(file_error("remove", &path, &error))
            }
        })
    }
}

/// A name for a file about some entries of a log. The numbers are padded, so that names sort by
/// them.
pub fn numbered_file_name(log: &LogId, numbers: &[u64], extension: &str) -> String {
    let numbers: Vec<_> = numbers
        .iter()
        .map(|number| format!("{number:012}"))
        .collect();
    file_name(log, &format!("{}.{extension}", numbers.join("-")))
}
