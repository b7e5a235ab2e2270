//! The files of a running lab, through which its other commands find it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Context;

use crate::options::UsageError;
use crate::scenario::same_name;

/// The environment variable that names a running lab's directory.
pub const LAB_VARIABLE: &str = "FAIRMAC_LAB";
pub const PREFIX: &str = "fairmac-lab-";
/// A socket's path has 108 bytes, and a node's name takes up to 32 of them.
const LONGEST_PARENT: usize = 40;

#[derive(Debug, thiserror::Error)]
#[error("no lab is running here; use this command under `fairmac-lab up SCENARIO`")]
pub struct NoLab;

/// Each node has a folder of its name. The lab's own files start with '_', which no name does.
#[derive(Clone)]
pub struct LabDirectory(PathBuf);

pub struct NodeDirectory(PathBuf);

impl LabDirectory {
    pub fn create() -> anyhow::Result<Self> {
        let usable =
            |path: &PathBuf| path.is_absolute() && path.as_os_str().len() <= LONGEST_PARENT;
        let parent = Some(env::temp_dir()).filter(usable).unwrap_or_else(|| "/tmp".into());
        let path = nix::unistd::mkdtemp(&parent.join(format!("{PREFIX}XXXXXX")));
        let failed = || format!("cannot make a directory in {}; set TMPDIR", parent.display());
        path.map(Self).with_context(failed)
    }

    /// The lab under which this process runs.
    pub fn current() -> Result<Self, NoLab> {
        let lab = env::var_os(LAB_VARIABLE).map(|path| Self(path.into()));
        lab.filter(|lab| lab.air_namespace().exists()).ok_or(NoLab)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn key(&self) -> PathBuf {
        self.0.join("_network.key")
    }

    /// Where the lab takes requests to kill and restart daemons.
    pub fn requests(&self) -> PathBuf {
        self.0.join("_requests.sock")
    }

    pub fn user_namespace(&self) -> PathBuf {
        self.0.join("_user")
    }

    /// The namespace of the medium's ends of the ports.
    pub fn air_namespace(&self) -> PathBuf {
        self.0.join("_air")
    }

    pub fn node(&self, name: &str) -> NodeDirectory {
        NodeDirectory(self.0.join(name))
    }

    /// As [`LabDirectory::node`], for a name that a user typed.
    pub fn find_node(&self, name: &str) -> Result<NodeDirectory, UsageError> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        let mut names: Vec<_> = names.filter(|name| !name.starts_with('_')).collect();
        if let Some(known) = names.iter().find(|known| same_name(known, name)) {
            return Ok(self.node(known));
        }
        names.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
        Err(UsageError(format!("the lab has no node {name:?}; use one of {}", names.join(", "))))
    }
}

impl NodeDirectory {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn namespace(&self) -> PathBuf {
        self.0.join("net")
    }

    /// Holds the name of the medium's end of the node's port.
    pub fn port(&self) -> PathBuf {
        self.0.join("port")
    }

    pub fn config(&self) -> PathBuf {
        self.0.join("fairmacd.yaml")
    }

    pub fn log(&self) -> PathBuf {
        self.0.join("fairmacd.log")
    }

    pub fn socket(&self) -> PathBuf {
        self.0.join("control.sock")
    }
}
