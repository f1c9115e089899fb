//! The public units are dB and dBm. The solver's are natural logs (nats), with powers relative to the noise of one block.

pub const NATS_PER_DB: f64 = std::f64::consts::LN_10 / 10.0;
