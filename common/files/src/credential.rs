//! A node's credential file: comment lines, then `fairmac-credential-v1`, the node's private key
//! and the access point's public key.

use std::path::Path;

use fairmac_protocol::{Credential, PrivateKey, PublicKey};
use zeroize::Zeroizing;

use crate::file::FileError;
use crate::{hex, key};

/// Unless the config names the file, it has the config's name with this extension.
pub const EXTENSION: &str = "credential";

const LABEL: &str = "fairmac-credential-v1";

/// The content of the credential's file.
pub fn text(credential: &Credential) -> Zeroizing<String> {
    let comment = "# This node's own fairmac key. Keep it secret, and copy it to no other node.";
    let (private, public) =
        (hex::encode(credential.private.secret()), hex::encode(&credential.access_point.0));
    Zeroizing::new(format!("{comment}\n{LABEL}\n{}\n{}\n", *private, *public))
}

pub(crate) fn read(path: &Path, forbidden_mode: u32) -> Result<Credential, FileError> {
    const REMEDY: &str =
        "restore it from a backup, or on a station `fairmacctl join` with a new invitation";
    let text = key::read_secret(path, forbidden_mode, &format!("no such credential; {REMEDY}"))?;
    parse(&text).ok_or_else(|| {
        FileError::new(
            path,
            format!("this is no credential of this version, or it is damaged; {REMEDY}"),
        )
    })
}

fn parse(text: &str) -> Option<Credential> {
    let words =
        text.lines().flat_map(|line| line.split('#').next().unwrap_or_default().split_whitespace());
    let [LABEL, private, public] = words.collect::<Vec<_>>()[..] else { return None };
    Some(Credential {
        private: PrivateKey::new(*hex::decode(private)?),
        access_point: PublicKey(*hex::decode(public)?),
    })
}
