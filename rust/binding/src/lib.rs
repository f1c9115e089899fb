//! `leap_lte._core`: convert arguments, release the GIL, call `leap-core`. The signatures are in `_core.pyi`.

mod carrier;
mod counting;
mod inputs;
mod mro;
mod radio;
mod runner;
mod scoring;
mod screening;
mod solution;
mod uploads;

use pyo3::prelude::*;

/// The SIMD instruction set in use.
#[pyfunction]
fn instruction_set() -> &'static str {
    leap_core::kernel::InstructionSet::chosen().name()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<carrier::Carrier>()?;
    module.add_class::<counting::Binner>()?;
    module.add_class::<screening::CellIndex>()?;
    module.add_function(wrap_pyfunction!(screening::split_lines, module)?)?;
    module.add_function(wrap_pyfunction!(screening::count_lines, module)?)?;
    module.add_function(wrap_pyfunction!(screening::with_line_feeds, module)?)?;
    module.add_function(wrap_pyfunction!(screening::decode_cells, module)?)?;
    module.add_function(wrap_pyfunction!(screening::measure, module)?)?;
    module.add_function(wrap_pyfunction!(screening::screen_slots, module)?)?;
    module.add_class::<mro::MroReader>()?;
    module.add_class::<radio::Grid>()?;
    module.add_class::<scoring::BinScores>()?;
    module.add_class::<scoring::CellCounters>()?;
    module.add_class::<scoring::CellScores>()?;
    module.add_class::<scoring::ThroughputScorer>()?;
    module.add_function(wrap_pyfunction!(scoring::full_utilisation, module)?)?;
    module.add_class::<solution::Solution>()?;
    module.add_class::<uploads::UploadOutcome>()?;
    module.add_class::<uploads::UploadSimulator>()?;
    module.add_function(wrap_pyfunction!(radio::noise_dbm, module)?)?;
    module.add_function(wrap_pyfunction!(radio::p0_offset_db, module)?)?;
    module.add_function(wrap_pyfunction!(radio::bandwidths_mhz, module)?)?;
    module.add_function(wrap_pyfunction!(radio::allocations, module)?)?;
    module.add_function(wrap_pyfunction!(radio::modulations, module)?)?;
    module.add_function(wrap_pyfunction!(radio::link_models, module)?)?;
    module.add_function(wrap_pyfunction!(radio::transmit_power_dbm, module)?)?;
    module.add_function(wrap_pyfunction!(radio::sinr_db, module)?)?;
    module.add_function(wrap_pyfunction!(radio::rate_bps_hz, module)?)?;
    module.add_function(wrap_pyfunction!(radio::next_noise_floor_db, module)?)?;
    module.add_function(wrap_pyfunction!(radio::occupancy, module)?)?;
    module.add_function(wrap_pyfunction!(counting::crc32, module)?)?;
    module.add_function(wrap_pyfunction!(counting::decode_joint, module)?)?;
    module.add_function(wrap_pyfunction!(counting::validate, module)?)?;
    module.add_function(wrap_pyfunction!(counting::power_sums, module)?)?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)
}
