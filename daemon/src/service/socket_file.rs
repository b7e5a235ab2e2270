//! The control socket's file: for its owner and one group, and gone when the daemon is.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use fairmac_files::config::DaemonConfig;
use socket2::{Domain, SockAddr, Socket, Type};

pub struct SocketFile(PathBuf);

impl SocketFile {
    pub fn bind(config: &DaemonConfig) -> anyhow::Result<(Self, UnixListener)> {
        let path = &config.control_socket;
        let failed = |error: io::Error| {
            anyhow!(
                "cannot create the control socket {}: {error}; set `control_socket` to a path \
                 that this user can write",
                path.display()
            )
        };
        if let Some(directory) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o755).create(directory).map_err(failed)?;
        }
        clear_stale(path)?;
        let socket = new_socket()?;
        socket.bind(&SockAddr::unix(path)?).map_err(failed)?;
        let file = Self(path.clone());

        let shared = config.control_group.is_some_and(|group| {
            chown(path, None, Some(group.as_raw()))
                .inspect_err(|error| {
                    tracing::warn!("group {group} gets no access to the control socket: {error}");
                })
                .is_ok()
        });
        let mode = if shared { 0o660 } else { 0o600 };
        fs::set_permissions(path, Permissions::from_mode(mode)).map_err(failed)?;
        // Nobody can connect before this, so the mode that the file began with lets nobody in.
        socket.listen(128).map_err(failed)?;
        Ok((file, socket.into()))
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

fn new_socket() -> io::Result<Socket> {
    Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)
}

/// Removes the socket that a killed daemon left, and nothing else.
fn clear_stale(path: &Path) -> anyhow::Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    let shown = path.display();
    if !metadata.file_type().is_socket() {
        bail!("{shown} exists and is not a socket; set `control_socket` to another path");
    }
    match new_socket()?.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path)
            .map_err(|error| anyhow!("cannot remove the old control socket {shown}: {error}")),
        _ => bail!(
            "another daemon is using {shown}; stop it, or set `control_socket` to another path"
        ),
    }
}
