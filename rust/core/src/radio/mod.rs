//! The radio model. Each formula stands here once; the kernels and Python's scoring call it.

pub mod allocation;
pub mod carrier;
pub mod equipment;
pub mod grid;
pub mod link;
pub mod noise_floor;
pub mod numerology;
pub mod power_control;
