//! The search over real-valued settings. It names no model.

pub(crate) mod ascent;
pub(crate) mod augmented_lagrangian;
pub mod search;
