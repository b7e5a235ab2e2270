//! Why some bytes are no frame.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("not a fairmac frame")]
    Foreign,
    #[error("the frame is shorter than its header says")]
    Truncated,
    #[error("wire version {0} is not known")]
    UnknownVersion(u8),
    #[error("a record of kind {kind:#04x} is malformed")]
    Malformed { kind: u8 },
}
