//! The subcarrier spacing, and all that follows from it for a resource block.

/// kT at 290 K.
const THERMAL_NOISE_DBM_PER_HZ: f64 = -174.0;
/// TS 36.211, 5.2.3, and TS 38.211, 4.4.4.1.
const SUBCARRIERS_PER_BLOCK: f64 = 12.0;
/// LTE's, and NR's at numerology 0.
pub const BASE_SCS_KHZ: f64 = 15.0;

/// Channel bandwidths in MHz, and their resource blocks.
type Bandwidths = &'static [(f64, u32)];

/// By technology and subcarrier spacing: TS 36.101, table 5.6-1, and TS 38.101-1, table 5.3.2-1.
#[rustfmt::skip]
pub const BANDWIDTHS: [(&str, f64, Bandwidths); 4] = [
    ("lte", 15.0, &[(1.4, 6), (3.0, 15), (5.0, 25), (10.0, 50), (15.0, 75), (20.0, 100)]),
    ("nr", 15.0, &[
        (3.0, 15), (5.0, 25), (10.0, 52), (15.0, 79), (20.0, 106), (25.0, 133), (30.0, 160), (35.0, 188), (40.0, 216),
        (45.0, 242), (50.0, 270),
    ]),
    ("nr", 30.0, &[
        (5.0, 11), (10.0, 24), (15.0, 38), (20.0, 51), (25.0, 65), (30.0, 78), (35.0, 92), (40.0, 106), (45.0, 119),
        (50.0, 133), (60.0, 162), (70.0, 189), (80.0, 217), (90.0, 245), (100.0, 273),
    ]),
    ("nr", 60.0, &[
        (10.0, 11), (15.0, 18), (20.0, 24), (25.0, 31), (30.0, 38), (35.0, 44), (40.0, 51), (45.0, 58), (50.0, 65),
        (60.0, 79), (70.0, 93), (80.0, 107), (90.0, 121), (100.0, 135),
    ]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Numerology {
    pub scs_khz: f64,
}

impl Numerology {
    pub fn block_hz(self) -> f64 {
        SUBCARRIERS_PER_BLOCK * self.scs_khz * 1e3
    }

    /// The noise in one resource block.
    pub fn noise_dbm(self, noise_figure_db: f64) -> f64 {
        THERMAL_NOISE_DBM_PER_HZ + 10.0 * self.block_hz().log10() + noise_figure_db
    }

    /// How far a block's power lies above P0 + alpha PL: the 10 log10(2^mu) of TS 38.213, 7.1.1.
    pub fn p0_offset_db(self) -> f64 {
        10.0 * (self.scs_khz / BASE_SCS_KHZ).log10()
    }

    /// `None` for a bandwidth that the technology does not have at this spacing.
    pub fn blocks(self, technology: &str, bandwidth_mhz: f64) -> Option<u32> {
        let (.., bandwidths) = BANDWIDTHS.iter().find(|&&(name, khz, _)| name == technology && khz == self.scs_khz)?;
        bandwidths.iter().find(|(mhz, _)| (mhz - bandwidth_mhz).abs() < 1e-6).map(|&(_, blocks)| blocks)
    }
}
