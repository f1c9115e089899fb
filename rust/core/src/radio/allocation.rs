//! How a UE's total power and the scheduler's grant limit each other.
//!
//! Powers and losses are in nats, and counts of resource blocks are natural logs.

use crate::kernel::Arithmetic;

/// What the scheduler gives a UE that lacks power.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Allocation {
    /// No more blocks than it can fill at its target power.
    Headroom,
    /// Also more, at less power each, while its SINR stays over 0 dB.
    Spread,
}

impl Allocation {
    /// The schedulers that a value of the setting `allocation` stands for.
    pub fn named(name: &str) -> Option<&'static [Self]> {
        match name {
            "headroom" => Some(&[Self::Headroom]),
            "spread" => Some(&[Self::Spread]),
            "unknown" => Some(&[Self::Headroom, Self::Spread]),
            _ => None,
        }
    }

    /// The most blocks that the UE's power allows. `power_for_0_db` is its path loss plus the cell's noise rise.
    #[inline(always)]
    pub fn log_block_limit<A: Arithmetic>(
        self,
        a: A,
        total_power: A::Value,
        target: A::Value,
        power_for_0_db: A::Value,
    ) -> A::Value {
        total_power - if self == Self::Spread { a.min(target, power_for_0_db) } else { target }
    }
}

/// The most that a UE can put on each of its blocks: Pcmax less 10 log10 M (TS 36.213, 5.1.1.1).
#[inline(always)]
pub fn pmax_per_block<T: std::ops::Sub<Output = T>>(total_power: T, log_blocks: T) -> T {
    total_power - log_blocks
}
