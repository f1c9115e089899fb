//! From the continuous optimum to settings that equipment accepts. It names no model.

pub(crate) mod gains;
mod nearest;
mod repair;
pub(crate) mod rounding;
pub(crate) mod selection;
mod significance;
pub(crate) mod standard_error;
