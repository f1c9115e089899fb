//! One solve from end to end, and the bound on how good it could have been.

pub mod dual_bound;
pub mod solution;
pub mod stages;
