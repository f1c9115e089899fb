//! Choosing an instruction set at run time.

use super::portable;
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    Portable(portable::Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl InstructionSet {
    /// Every set this CPU has, the widest last.
    pub fn available() -> Vec<Self> {
        let sets = [
            Some(Self::Portable(portable::Portable)),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Self::Avx512),
        ];
        sets.into_iter().flatten().collect()
    }

    /// The widest set, or the one named in `LEAP_SIMD` if the CPU has it.
    #[inline]
    pub fn chosen() -> Self {
        static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let (wanted, sets) = (std::env::var("LEAP_SIMD").unwrap_or_default(), Self::available());
            *sets.iter().find(|set| set.name() == wanted).unwrap_or(&sets[sets.len() - 1])
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable(_) => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
        }
    }
}

/// Evaluates an expression once, compiled for the given instruction set or else the chosen one.
macro_rules! with_lanes {
    (|$lanes:ident| $body:expr) => {
        with_lanes!($crate::kernel::InstructionSet::chosen(), |$lanes| $body)
    };
    ($set:expr, |$lanes:ident| $body:expr) => {
        match $set {
            $crate::kernel::InstructionSet::Portable($lanes) => with_lanes!(@enter $lanes, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::InstructionSet::Avx2($lanes) => with_lanes!(@enter $lanes, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::InstructionSet::Avx512($lanes) => with_lanes!(@enter $lanes, $body),
        }
    };
    (@enter $lanes:ident, $body:expr) => {
        $crate::kernel::Lanes::enter($lanes, #[inline(always)] || $body)
    };
}
pub(crate) use with_lanes;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::lanes::{Lanes, WIDTH};
    use crate::kernel::math::{exp, ln, ln_1p};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn exp_and_ln_match_the_standard_library(x in prop::array::uniform16(-60.0f32..60.0)) {
            for set in InstructionSet::available() {
                let powers = x.map(f32::exp);
                let (e, log, log_1p) = with_lanes!(set, |l| {
                    (l.store(exp(l, l.load(&x))), l.store(ln(l, l.load(&powers))), l.store(ln_1p(l, l.load(&powers))))
                });
                for i in 0..WIDTH {
                    prop_assert!((e[i] / powers[i] - 1.0).abs() < 1e-5);
                    prop_assert!((log[i] - x[i]).abs() < 1e-5);
                    prop_assert!((log_1p[i] / powers[i].ln_1p() - 1.0).abs() < 1e-5);
                }
            }
        }

        #[test]
        fn four_values_come_from_each_index(table in prop::collection::vec(-9.0f32..9.0, 4..40), index: [u32; WIDTH]) {
            let index = index.map(|i| if i % 4 == 0 { i } else { i % 50 });
            for set in InstructionSet::available() {
                let four = with_lanes!(set, |l| l.gather_four(&table, l.head_u(&index)).map(|values| l.store(values)));
                for (i, nth) in (0..WIDTH).flat_map(|i| (0..4).map(move |nth| (i, nth))) {
                    prop_assert_eq!(four[nth][i], table[(index[i] as usize).min(table.len() - 4) + nth]);
                }
            }
        }

        #[test]
        fn loads_never_leave_their_table(table in prop::collection::vec(any::<u32>(), 1..40), index: [u32; WIDTH]) {
            let index = index.map(|i| if i % 2 == 0 { i % 50 } else { i });
            for set in InstructionSet::available() {
                let (head, gathered) =
                    with_lanes!(set, |l| (l.store_u(l.head_u(&table)), l.store_u(l.gather_u(&table, l.head_u(&index)))));
                for i in 0..WIDTH {
                    prop_assert_eq!(head[i], table.get(i).copied().unwrap_or(0));
                    prop_assert_eq!(gathered[i], table[(index[i] as usize).min(table.len() - 1)]);
                }
            }
        }
    }
}
