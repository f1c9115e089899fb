//! What can go wrong in the core.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    /// `cell` counts within the carrier; the binding turns it into a name.
    #[error("cell {cell}: {cause}")]
    InvalidCell { cell: usize, cause: &'static str },
    #[error("cancelled")]
    Cancelled,
}

pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.to_owned())) }
}

pub(crate) fn require_of(cell: usize, condition: bool, cause: &'static str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::InvalidCell { cell, cause }) }
}
