//! The cells, and the places that uploads come from: one for each report.

use crate::error::{Result, require};
use crate::measurements::reports::Reports;
use crate::radio::carrier::{CarrierConfig, Channel};
use crate::units::NATS_PER_DB;

pub(super) struct Place {
    /// In nats.
    pub loss: f64,
    /// The other cells that hear it, and the linear gain to each.
    pub heard: Box<[(u32, f32)]>,
}

/// Carriers need no telling apart, as a report names cells of its own carrier only.
pub struct Network {
    pub(super) channels: Vec<Channel>,
    /// By serving cell.
    pub(super) places: Vec<Vec<Place>>,
    /// By cell, its carrier and its UEs' total power in dBm.
    pub(super) carriers: Vec<(CarrierConfig, f64)>,
}

impl Network {
    /// A neighbour past the last cell is an empty slot.
    pub fn new(channels: Vec<Channel>, carriers: Vec<(CarrierConfig, f64)>, reports: Reports) -> Result<Self> {
        let Reports { serving, serving_loss_db, neighbour_start: start, neighbour, neighbour_loss_db } = reports;
        require(
            serving_loss_db.len() == serving.len()
                && neighbour_loss_db.len() == neighbour.len()
                && start.len() == serving.len() + 1
                && start.is_sorted()
                && start[serving.len()] <= neighbour.len() as u64,
            "the columns of the reports differ in length",
        )?;
        require(carriers.len() == channels.len(), "each cell needs a carrier")?;
        let mut places: Vec<Vec<Place>> = channels.iter().map(|_| Vec::new()).collect();
        for (report, (&cell, &loss_db)) in serving.iter().zip(serving_loss_db).enumerate() {
            require((cell as usize) < channels.len() && loss_db.is_finite(), "a report has no serving cell or loss")?;
            let mut heard: Vec<(u32, f32)> = Vec::new();
            for slot in start[report] as usize..start[report + 1] as usize {
                let (other, gain) = (neighbour[slot], (-f64::from(neighbour_loss_db[slot]) * NATS_PER_DB).exp());
                let repeated = other == cell || heard.iter().any(|&(seen, _)| seen == other);
                if (other as usize) < channels.len() && gain.is_finite() && !repeated {
                    heard.push((other, gain as f32));
                }
            }
            places[cell as usize].push(Place { loss: f64::from(loss_db) * NATS_PER_DB, heard: heard.into() });
        }
        Ok(Self { channels, places, carriers })
    }

    pub fn cells(&self) -> usize {
        self.channels.len()
    }
}
