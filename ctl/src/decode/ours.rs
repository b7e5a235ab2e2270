//! What is shown of one of fairmac's frames, whatever its version. The field names are a stable
//! format, which the Wireshark dissector shares.

use std::io::{self, Write};

use fairmac_protocol::wire::FrameError;
use serde::Serialize;

use super::fields::Fields;

#[derive(Debug, Serialize)]
pub struct Ours {
    #[serde(flatten)]
    pub header: Fields,
    /// `None` without the key that it takes.
    pub tag_ok: Option<bool>,
    /// The network key was given, and the tag is under another.
    #[serde(skip)]
    pub needs_group_key: bool,
    /// Whether the frame carries a segment of another station's.
    pub joint: bool,
    pub records: Vec<Record>,
    /// Why `records` ends early, or lacks messages.
    #[serde(skip)]
    pub fault: Option<Fault>,
}

#[derive(Debug, Serialize)]
pub struct Record {
    pub kind: &'static str,
    #[serde(flatten)]
    pub fields: Fields,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub messages: Vec<Record>,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Frame(#[from] FrameError),
    #[error("a message is malformed")]
    MalformedMessage,
}

impl Record {
    pub fn new(kind: &'static str, fields: Fields) -> Self {
        Self { kind, fields, messages: Vec::new() }
    }
}

impl Ours {
    pub fn remark(&self) -> Option<&'static str> {
        match self.tag_ok {
            Some(false) => Some("wrong tag"),
            _ => self.joint.then_some("joint packet"),
        }
    }

    pub fn caveat(&self) -> Option<&'static str> {
        self.needs_group_key.then_some("tag not checked (group key)")
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let mut line = |indent: usize, kind: &str, fields: &Fields| {
            writeln!(out, "{}", format!("{:indent$}{kind:<11} {fields}", "").trim_end())
        };
        line(8, "header", &self.header)?;
        for record in &self.records {
            line(8, record.kind, &record.fields)?;
            record.messages.iter().try_for_each(|inner| line(10, inner.kind, &inner.fields))?;
        }
        Ok(())
    }
}
