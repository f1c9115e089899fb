//! What keeps a plan safe: limits measured from today's settings, and settings for cells with too few reports.

pub(crate) mod caps;
pub(crate) mod imputation;
pub(crate) mod limits;
