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
    /// Its whole share of the blocks, whatever its power.
    Fill,
}

/// The schedulers, as the setting `allocation` names them.
pub const ALLOCATIONS: [(&str, Allocation); 3] =
    [("headroom", Allocation::Headroom), ("spread", Allocation::Spread), ("fill", Allocation::Fill)];

impl Allocation {
    /// The most blocks that the UE's power allows. `power_for_0_db` is the power per block at which its SINR is 0 dB.
    #[inline(always)]
    pub fn log_block_limit<A: Arithmetic>(
        self,
        a: A,
        total_power: A::Value,
        target: A::Value,
        power_for_0_db: A::Value,
    ) -> A::Value {
        // Far more than any carrier has.
        const UNLIMITED: f64 = 20.0;
        match self {
            Self::Headroom => total_power - target,
            Self::Spread => total_power - a.min(target, power_for_0_db),
            Self::Fill => a.constant(UNLIMITED),
        }
    }
}

/// The most that a UE can put on each of its blocks: Pcmax less 10 log10 M (TS 36.213, 5.1.1.1).
#[inline(always)]
pub fn pmax_per_block<T: std::ops::Sub<Output = T>>(total_power: T, log_blocks: T) -> T {
    total_power - log_blocks
}
