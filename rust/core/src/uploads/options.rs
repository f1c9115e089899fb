//! What the simulator assumes.

#[derive(Clone, Copy, Debug)]
pub struct SimulatorOptions {
    /// The limit for a file of 0.5 MB in FTP model 1 (TR 36.814, A.2.1.3.1). It keeps an overloaded cell's
    /// queue finite.
    pub cut_off_s: f64,
    /// One radio frame. The fastest upload at 10 MHz takes eleven.
    pub step_s: f64,
    /// Longer than the cut-off, so that full cells have filled before anything is counted.
    pub warm_up_s: f64,
    /// How long a scheduler remembers interference. An assumption: about the length of an upload.
    pub noise_rise_memory_s: f64,
    /// How long a closed loop does. It follows the mean of dB. An assumption.
    pub closed_loop_memory_s: f64,
    /// What an upload that gets nothing through counts as having sent, so that a geometric mean exists.
    pub least_mbit: f64,
}

impl Default for SimulatorOptions {
    fn default() -> Self {
        Self {
            cut_off_s: 8.0,
            step_s: 0.01,
            warm_up_s: 10.0,
            noise_rise_memory_s: 0.2,
            closed_loop_memory_s: 0.5,
            least_mbit: 1e-3,
        }
    }
}
