//! Scoring any settings on a carrier whose traffic has been fitted.
//!
//! Of several scenarios, IoT and utilisation are the highest, and all else is the geometric mean.

use super::coupling::{Coupled, State};
use super::gradient::Adjoint;
use super::incremental::{Responses, response};
use super::options::ThroughputOptions;
use super::prediction::{predict, ues};
use super::traffic;
use super::utility::Utility;
use crate::error::{Error, Result, require_of};
use crate::kernel::WIDTH;
use crate::measurements::graph::Graph;
use crate::problem::data::Problem;
use crate::problem::inputs::ModelSettings;
use crate::progress::Progress;
use crate::radio::carrier::{CarrierConfig, noise_dbm};
use crate::radio::power_control::{Point, PowerControl};
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

#[derive(Clone, Copy, Debug)]
pub struct CellScore {
    pub iot_db: f64,
    pub utilisation: f64,
    pub throughput_mbps: f64,
    pub traffic_mbps: f64,
    pub noise_floor_db: f64,
}

/// One serving bin.
#[derive(Clone, Copy, Debug, Default)]
pub struct BinScore {
    pub transmit_power_dbm: f64,
    pub sinr_db: f64,
    pub blocks: f64,
    pub rate_bps_hz: f64,
    pub throughput_mbps: f64,
    /// The share of the scenarios in which the UE cannot fill all of the cell's blocks at its target power.
    pub power_limited: f64,
}

pub struct Scorer {
    coupled: Coupled,
    carrier: CarrierConfig,
}

impl Scorer {
    pub fn new(problem: Problem) -> Result<Self> {
        problem.validate()?;
        let ModelSettings::Throughput(settings) = &problem.settings.model else {
            return Err(Error::Invalid("the settings are not those of the throughput model".into()));
        };
        let options = ThroughputOptions::default();
        let hits = traffic::hits(&problem, &options, options.sampling.scoring_hits, None)?;
        Ok(Self { coupled: traffic::fit(&problem, settings, options, hits)?, carrier: problem.settings.carrier })
    }

    fn rows_of(&self, cell: usize) -> impl ExactSizeIterator<Item = (usize, &State)> + Clone {
        self.coupled.states.iter().enumerate().skip(cell).step_by(self.coupled.shared.cells())
    }

    /// Brings the carrier to its fixed point under these settings, which the other methods then describe.
    pub fn apply(&mut self, graph: &Graph, settings: &[Option<PowerControl>], progress: &Progress) -> Result<()> {
        let point = |(cell, setting): (usize, &Option<PowerControl>)| {
            require_of(cell, setting.is_some() || !graph.serving[cell].serves(), "it has no P0 and alpha")?;
            Ok(setting.map(|setting| self.carrier.point(setting, graph.serving[cell].mean)).unwrap_or_default())
        };
        let points: Vec<Point> = settings.iter().enumerate().map(point).collect::<Result<_>>()?;
        self.coupled.settle(graph, &points, progress)
    }

    pub fn cells(&self) -> Vec<CellScore> {
        let predictions =
            self.coupled.map_rows(|shared, row, state| predict(shared, row, state, &Utility::default(), state.point).0);
        let score = |cell: usize| {
            let rows = self.rows_of(cell);
            let mean = |of: &dyn Fn(usize, &State) -> f64| {
                rows.clone().map(|(row, state)| of(row, state)).sum::<f64>() / rows.len() as f64
            };
            CellScore {
                iot_db: rows.clone().map(|(row, _)| predictions[row].iot / NATS_PER_DB).fold(0.0, f64::max),
                utilisation: rows.clone().map(|(row, _)| predictions[row].utilisation).fold(0.0, f64::max),
                throughput_mbps: mean(&|row, _| predictions[row].log_rate).exp(),
                traffic_mbps: mean(&|_, state| f64::from(state.conditions.traffic_mbps).ln()).exp(),
                noise_floor_db: mean(&|_, state| f64::from(state.conditions.noise_floor) / NATS_PER_DB),
            }
        };
        (0..self.coupled.shared.cells()).map(score).collect()
    }

    /// The serving bins of all cells, end to end.
    pub fn bins(&self, graph: &Graph) -> Vec<BinScore> {
        let of_cell = |cell: usize| {
            let (serving, share) = (&graph.serving[cell], 1.0 / self.rows_of(cell).len() as f64);
            let mut sums = vec![[0.0; 6]; serving.bins.len() * WIDTH];
            for (_, state) in self.rows_of(cell) {
                let (mut sums, all_blocks) =
                    (sums.iter_mut(), f64::from(state.conditions.total_power - state.conditions.log_blocks));
                ues(&self.coupled.shared, state, &serving.bins, |bins, ues| {
                    for (lane, sums) in (0..WIDTH).zip(&mut sums) {
                        let limited = f32::from(state.point.power_at(bins.offset[lane].into()) > all_blocks);
                        let values = [
                            ues.power[lane],
                            ues.sinr[lane],
                            ues.log_blocks[lane],
                            ues.log_rate[lane],
                            ues.log_mbps[lane],
                            limited,
                        ];
                        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += share * f64::from(value));
                    }
                });
            }
            sums.truncate(serving.bins.iter().flat_map(|bins| bins.probability).filter(|&p| p > 0.0).count());
            sums.into_iter().map(|[power, sinr, log_blocks, log_rate, log_mbps, power_limited]| BinScore {
                transmit_power_dbm: (power + serving.mean) / NATS_PER_DB + noise_dbm(self.carrier.noise_figure_db),
                sinr_db: sinr / NATS_PER_DB,
                blocks: log_blocks.exp(),
                rate_bps_hz: log_rate.exp(),
                throughput_mbps: log_mbps.exp(),
                power_limited,
            })
        };
        (0..graph.cells()).into_par_iter().with_min_len(16).flat_map_iter(of_cell).collect()
    }

    /// By cell, the log throughput that interference takes from it; by pair, its share of the victim's interference.
    pub fn interference_shares(&self, graph: &Graph) -> (Vec<f64>, Vec<f64>) {
        let (coupled, cells) = (&self.coupled, graph.cells());
        let share = cells as f64 / coupled.states.len() as f64;
        let responses = Responses {
            by_row: coupled.map_rows(|shared, row, state| {
                response(shared, row, state, &Utility::default(), 0.0, &Adjoint::default())
            }),
            noise_floors: coupled.states.iter().map(|state| state.conditions.noise_floor).collect(),
        };
        let by_row = coupled.map_rows(|shared, row, state| {
            let log_mbps = |state: &State| predict(shared, row, state, &Utility::default(), state.point).0.log_rate;
            (
                log_mbps(&State { summed: Default::default(), ..*state }) - log_mbps(state),
                responses.slopes(graph, coupled, row),
            )
        });
        let (mut lost, mut shares) = (vec![0.0; cells], vec![0.0; graph.source.len()]);
        for (row, (row_lost, slopes)) in by_row.into_iter().enumerate() {
            lost[row % cells] += share * row_lost.max(0.0);
            graph
                .victims(row % cells)
                .zip(slopes)
                .for_each(|((_, pair), slope)| shares[pair] += f64::from(slope[0].max(0.0)));
        }
        for victim in 0..cells {
            let total = shares[graph.incoming(victim)].iter().sum::<f64>().max(1e-30);
            shares[graph.incoming(victim)].iter_mut().for_each(|share| *share /= total);
        }
        (lost, shares)
    }
}
