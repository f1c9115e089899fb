//! Scoring any settings on a carrier whose traffic has been fitted.
//!
//! Figures by cell are given for each scenario. Those by serving bin are geometric means over the scenarios.

use super::coupling::{Coupled, State};
use super::gradient::Adjoint;
use super::options::{SamplingOptions, ThroughputOptions};
use super::paths::Paths;
use super::prediction::{predict, ues};
use super::responses::{Responses, Valued};
use super::traffic::{self, measured_iot};
use super::utility::Utility;
use super::warm_start::Fit;
use crate::error::{Error, Result, require_of};
use crate::kernel::{Lanes, WIDTH, exp, with_lanes};
use crate::measurements::graph::{Graph, OwnBins, ServingLoss};
use crate::parallel::pieces;
use crate::problem::data::Problem;
use crate::problem::inputs::{IotAverage, ModelSettings};
use crate::progress::Progress;
use crate::radio::carrier::CarrierConfig;
use crate::radio::power_control::{ClosedLoop, Point, PowerControl};
use crate::units::NATS_PER_DB;
use rayon::prelude::*;
use std::array::from_fn;
use std::sync::Arc;

/// Single precision holds no smaller exponential.
const LEAST_LOG: f32 = -80.0;

/// One cell in one scenario.
#[derive(Clone, Copy, Debug)]
pub struct CellScore {
    pub iot_db: f64,
    /// The same as a linear mean.
    pub linear_iot_db: f64,
    pub utilisation: f64,
    pub throughput_mbps: f64,
    pub traffic_mbps: f64,
    pub noise_floor_db: f64,
}

/// What a cell's counters would show. They are means over the time that UEs are active, in which slow ones count more.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellCounters {
    pub throughput_mbps: f64,
    pub sinr_db: f64,
}

/// Columns with a value for each serving bin.
#[derive(Clone, Debug, Default)]
pub struct BinScores {
    pub transmit_power_dbm: Vec<f64>,
    pub sinr_db: Vec<f64>,
    pub blocks: Vec<f64>,
    pub rate_bps_hz: Vec<f64>,
    pub throughput_mbps: Vec<f64>,
    /// The share of the scenarios in which the UE cannot fill all of the cell's blocks at its target power.
    pub power_limited: Vec<f64>,
}

pub struct Scorer {
    coupled: Coupled,
    carrier: CarrierConfig,
    /// The rows as they were fitted, under today's settings.
    today: Vec<State>,
    fitted: bool,
}

impl Scorer {
    /// A `rough` scorer always reads a sample, and is for differences that are summed over many cells.
    pub fn new(problem: Problem, rough: bool, kept: Option<Arc<Paths>>) -> Result<Self> {
        problem.validate()?;
        let ModelSettings::Throughput(settings) = &problem.settings.model else {
            return Err(Error::Invalid("the settings are not those of the throughput model".into()));
        };
        let (options, large) =
            (ThroughputOptions::default(), traffic::is_sampled(&problem, &SamplingOptions::default()));
        // On a large carrier it shares the solve's sample.
        let most = if rough && large { options.sampling.planning_paths } else { options.sampling.scoring_paths };
        let paths = traffic::paths(&problem, &options, (rough || large).then_some(most), &[], kept)?;
        let coupled = traffic::fit(&problem, settings, options, paths, &mut Fit::default())?;
        Ok(Self {
            today: coupled.states.clone(),
            fitted: coupled.converged,
            coupled,
            carrier: problem.settings.carrier,
        })
    }

    pub fn paths(&self) -> Arc<Paths> {
        self.coupled.shared.paths.clone()
    }

    /// Whether the fit of the traffic, and the last fixed point, were found within their limits of sweeps.
    pub fn converged(&self) -> bool {
        self.fitted && self.coupled.converged
    }

    fn rows_of(&self, cell: usize) -> impl ExactSizeIterator<Item = (usize, &State)> + Clone {
        self.coupled.states.iter().enumerate().skip(cell).step_by(self.coupled.shared.cells())
    }

    /// Brings the carrier to its fixed point under these settings, which the other methods then describe.
    pub fn apply(&mut self, graph: &Graph, settings: &[Option<PowerControl>], progress: &Progress) -> Result<()> {
        let point = |(cell, setting): (usize, &Option<PowerControl>)| {
            require_of(cell, setting.is_some() || !graph.serving[cell].serves(), "it has no P0 and alpha")?;
            let steers = self.today[cell].conditions.closed_loop == ClosedLoop::Target;
            let alike = setting.is_none_or(|setting| setting.target_db.is_some() == steers);
            require_of(cell, alike, "only some of its settings have a SINR target")?;
            Ok(setting.map(|setting| self.carrier.point(setting, graph.serving[cell].mean)).unwrap_or_default())
        };
        let points: Vec<Point> = settings.iter().enumerate().map(point).collect::<Result<_>>()?;
        let stands_under = |states: &[State]| {
            (0..graph.cells()).all(|cell| !graph.serving[cell].serves() || states[cell].point == points[cell])
        };
        if stands_under(&self.today) && !stands_under(&self.coupled.states) {
            self.coupled.restore(&self.today);
        }
        self.coupled.settle(graph, &points, progress)
    }

    /// By row.
    pub fn cells(&self) -> Vec<CellScore> {
        self.coupled.map_rows(|shared, row, state| {
            let prediction = predict(shared, row, state, &Utility::default(), state.point).0;
            CellScore {
                iot_db: prediction.iot / NATS_PER_DB,
                linear_iot_db: f64::from(measured_iot(shared, state, IotAverage::Linear).0) / NATS_PER_DB,
                utilisation: prediction.utilisation,
                throughput_mbps: prediction.log_rate.exp(),
                traffic_mbps: state.conditions.traffic_mbps.into(),
                noise_floor_db: f64::from(state.conditions.noise_floor) / NATS_PER_DB,
            }
        })
    }

    /// By row.
    pub fn counters(&self) -> Vec<CellCounters> {
        self.coupled.map_rows(|shared, row, state| {
            let (groups, mut counters) =
                (shared.paths.sources[row % shared.cells()].groups.ues, CellCounters::default());
            ues(shared, state, &[groups], |groups, ues| {
                let times: [f32; WIDTH] = from_fn(|lane| groups.probability[lane] * ues.log_s_per_mbit[lane].exp());
                let time: f32 = times.iter().sum();
                let sinr = times.iter().zip(ues.sinr).map(|(own, sinr)| own * sinr).sum::<f32>() / time;
                counters =
                    CellCounters { throughput_mbps: (1.0 / time).into(), sinr_db: f64::from(sinr) / NATS_PER_DB };
            });
            counters
        })
    }

    /// By vector of a cell's serving bins: the logs of the columns of [`BinScores`], and the share that is
    /// power limited.
    fn mean_over_scenarios(&self, serving: &ServingLoss, cell: usize, means: &mut Vec<[[f32; WIDTH]; 6]>) {
        let share = 1.0 / self.rows_of(cell).len() as f32;
        means.clear();
        means.resize(serving.bins.len(), Default::default());
        for (_, state) in self.rows_of(cell) {
            let (mut means, all_blocks) =
                (means.iter_mut(), state.conditions.total_power - state.conditions.log_blocks);
            ues(&self.coupled.shared, state, &serving.bins, |_, ues| {
                let limited = ues.target.map(|target| f32::from(target > all_blocks));
                let values = [ues.power, ues.sinr, ues.log_blocks, ues.log_rate, ues.log_mbps, limited];
                for (means, values) in means.next().into_iter().flatten().zip(values) {
                    *means = from_fn(|lane| means[lane] + share * values[lane]);
                }
            });
        }
    }

    /// The serving bins of all cells, end to end.
    pub fn bins(&self, graph: &Graph) -> BinScores {
        let count = |serving: &ServingLoss| {
            let in_last = |bins: &OwnBins| bins.probability.iter().filter(|&&share| share > 0.0).count();
            serving.bins.last().map_or(0, |last| (serving.bins.len() - 1) * WIDTH + in_last(last))
        };
        let lens: Vec<usize> = graph.serving.iter().map(count).collect();
        let mut columns: [Vec<f64>; 6] = from_fn(|_| vec![0.0; lens.iter().sum()]);
        let [a, b, c, d, e, f] = columns.each_mut().map(|column| pieces(column, lens.iter().copied()));
        let noise_dbm = self.carrier.noise_dbm();
        let by_cell = (a, b, c, d, e, f).into_par_iter().enumerate().with_min_len(16);
        by_cell.for_each_init(Vec::new, |means, (cell, (power, sinr, blocks, rate, mbps, limited))| {
            let serving = &graph.serving[cell];
            self.mean_over_scenarios(serving, cell, means);
            with_lanes!(|l| {
                for logs in means.iter_mut().flat_map(|means| &mut means[2..5]) {
                    *logs = l.store(exp(l, l.max(l.load(logs), l.splat(LEAST_LOG))));
                }
            });
            let (per_nat, mean_dbm) = (1.0 / NATS_PER_DB, serving.mean / NATS_PER_DB + noise_dbm);
            let fill = |into: &mut [f64], column: usize, factor: f64, offset: f64| {
                for (into, means) in into.chunks_mut(WIDTH).zip(means.iter()) {
                    into.iter_mut().zip(means[column]).for_each(|(to, mean)| *to = f64::from(mean) * factor + offset);
                }
            };
            fill(power, 0, per_nat, mean_dbm);
            fill(sinr, 1, per_nat, 0.0);
            (2..).zip([blocks, rate, mbps, limited]).for_each(|(column, into)| fill(into, column, 1.0, 0.0));
        });
        let [transmit_power_dbm, sinr_db, blocks, rate_bps_hz, throughput_mbps, power_limited] = columns;
        BinScores { transmit_power_dbm, sinr_db, blocks, rate_bps_hz, throughput_mbps, power_limited }
    }

    /// By cell, the log throughput that interference takes from it; by pair, its share of the victim's interference.
    pub fn interference_shares(&self, graph: &Graph) -> (Vec<f64>, Vec<f64>) {
        let (coupled, cells) = (&self.coupled, graph.cells());
        let share = cells as f64 / coupled.states.len() as f64;
        let (responses, utility, adjoint) = (Responses::new(coupled), &Utility::default(), &Adjoint::default());
        let response = |row: usize| {
            Valued { shared: &coupled.shared, row, state: &coupled.states[row], utility, weight: 0.0, adjoint }
                .response()
        };
        let by_row = coupled.map_rows(|shared, row, state| {
            let log_mbps = |state: &State| predict(shared, row, state, &Utility::default(), state.point).0.log_rate;
            (
                log_mbps(&State { interference: Default::default(), ..*state }) - log_mbps(state),
                responses.slopes((graph, coupled), &response, row),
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
