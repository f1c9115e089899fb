//! The standard error of a change's predicted gain, by the delta method.
//!
//! To first order the gain is a mean over the cell's n reports of g . d, where d is the change of level and
//! alpha, and g is one report's gradient: what the UE wins, less what it costs each cell that it hears. So,
//! in squared nats of utility,
//!
//! ```text
//! variance = d' Cov(g) d / n + the part from the error of the measured traffic
//! ```
//!
//! The model gives the size of each part of g, and the histograms how it is shared among the reports. Costs
//! to different victims are taken as independent given the serving loss, as the histograms do not say which
//! were heard together.

use super::gains::constraint_costs;
use crate::measurements::histograms::span;
use crate::model::Incremental;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{Metric, between};
use crate::problem::inputs::Multipliers;
use crate::radio::power_control::Point;

/// The reports of one serving bin.
#[derive(Clone, Copy, Default)]
struct ServingBin {
    reports: f64,
    /// The power over noise before any loss, halfway through the change.
    power: f32,
    /// What a nat of power from these reports adds to the gain through the victims.
    slope: f64,
    /// The sum of squared deviations of the reports' parts of `slope` from their mean.
    excess_squares: f64,
}

/// The variance of a change's gain, as quadratic forms in the change of level and alpha.
#[derive(Clone, Copy, Default)]
pub struct Variance {
    from_reports: Metric,
    from_traffic: Metric,
}

impl Variance {
    /// In units of the objective.
    pub fn standard_error(&self, from: Point, to: Point) -> f64 {
        let step = between(from, to);
        (self.from_reports.product(step, step).max(0.0) + self.from_traffic.product(step, step).max(0.0)).sqrt()
    }
}

pub struct StandardErrors<'a, I> {
    problem: &'a Problem<'a>,
    constraints: &'a Constraints,
    incremental: &'a I,
    multipliers: &'a [Multipliers],
    /// The path gain of each bin of loss, as far as single precision reaches.
    path_gains: Vec<f32>,
    /// How many of a cell's joint bins are read, if not all.
    sampled_bins: Option<f64>,
}

impl<'a, I: Incremental> StandardErrors<'a, I> {
    pub fn new(
        problem: &'a Problem<'a>,
        constraints: &'a Constraints,
        incremental: &'a I,
        multipliers: &'a [Multipliers],
        sampled: bool,
    ) -> Self {
        let gains = (0..=0xffff).map(|bin| (-f64::from(bin) * problem.graph.bin_nats).exp() as f32);
        let path_gains = gains.take_while(|gain| gain.is_normal()).collect();
        let sampled_bins = sampled.then_some(problem.options.selection.bins_for_error);
        Self { problem, constraints, incremental, multipliers, path_gains, sampled_bins }
    }

    /// The slope by power of a UE's own term, as a line in its loss: the value at the mean loss, and the rise per nat.
    fn own_slope(&self, cell: usize, at: Point) -> (f64, f64) {
        const STEP: f64 = 0.05;
        let own = |level: f64, alpha: f64| -> f64 {
            let point = Point { level: at.level + level, alpha: at.alpha + alpha };
            let each = self.constraints.rows_of(cell).map(|row| {
                let prediction = self.incremental.predict(row, point);
                self.constraints.rows[row].weight * prediction.utility
                    + self.multipliers[row].min_rate * prediction.log_rate
            });
            each.sum()
        };
        let variance = self.problem.variance(cell);
        let (here, tilt) = (own(0.0, 0.0), STEP / variance.sqrt());
        ((own(STEP, 0.0) - here) / STEP, (own(0.0, tilt) - here) / tilt / variance)
    }

    /// By victim, in the graph's order: what a nat of power from the cell adds to the gain there.
    fn victim_slopes(&self, cell: usize) -> Vec<f64> {
        let victims = &self.problem.graph.out_victim[self.problem.graph.outgoing(cell)];
        let mut slopes = vec![0.0; victims.len()];
        for effect in self.incremental.marginal_effects(cell) {
            if let Ok(at) = victims.binary_search(&(self.constraints.cell_of(effect.row) as u32)) {
                slopes[at] +=
                    effect.utility - constraint_costs(&effect, &self.multipliers[effect.row]).iter().sum::<f64>();
            }
        }
        slopes
    }

    /// The relative error of a cell's traffic, where the model takes that from a measured utilisation.
    fn traffic_error(&self, cell: usize, has_traffic: bool) -> f64 {
        let measured = self.problem.cells[cell].utilisation.filter(|_| has_traffic);
        measured.map_or(0.0, |share| (self.problem.options.selection.utilisation_error / share.sqrt()).min(1.0))
    }

    /// The step between the joint bins that are read for a victim. The sample is allocated in proportion to the slopes.
    fn stride(&self, bins: usize, share: f64) -> usize {
        let least = self.problem.options.selection.least_bins_for_error;
        self.sampled_bins.map_or(1, |all| (bins as f64 / (all * share).max(least)) as usize).max(1)
    }

    /// The variance, linearised halfway between `from` and `to`.
    pub fn variance(&self, cell: usize, from: Point, to: Point) -> Variance {
        let Problem { graph, histograms, .. } = self.problem;
        let (serving, stored) = (&graph.serving[cell], span(histograms.serving_start, graph.members[cell] as usize));
        let (numbers, counts) = (&histograms.serving_bin[stored.clone()], &histograms.serving_count[stored]);
        let mut variance = Variance::default();
        let (Some(&first), Some(&last)) = (numbers.iter().min(), numbers.iter().max()) else { return variance };
        let halfway = Point { level: from.level.midpoint(to.level), alpha: from.alpha.midpoint(to.alpha) };
        let offset = |index: usize| (first as usize + index) as f64 * graph.bin_nats - serving.mean;
        let mut bins = vec![ServingBin::default(); (last - first) as usize + 1];
        for (&number, &count) in numbers.iter().zip(counts) {
            let index = (number - first) as usize;
            let power = ((halfway.power_at(offset(index)) + serving.mean) as f32).exp().min(f32::MAX);
            bins[index] = ServingBin { reports: count.into(), power, ..ServingBin::default() };
        }

        let has_traffic = !self.incremental.predict(cell, self.incremental.points()[cell]).utilisation.is_nan();
        let slopes = self.victim_slopes(cell);
        let all_slopes: f64 = slopes.iter().map(|slope| slope.abs()).sum();
        let joint = |(victim, pair): (usize, usize)| {
            histograms.joint(graph.stored_pairs(histograms, victim).start + pair - graph.incoming(victim).start)
        };
        let pairs = graph.victims(cell).zip(slopes).filter(|&(_, slope)| slope != 0.0);
        let pairs: Vec<_> = pairs.map(|(pair, slope)| (pair.0, joint(pair), slope)).collect();
        pairs.iter().for_each(|(_, joint, _)| joint.prefetch());
        // The serving bins in which one victim is heard, with the sums of the reports' shares and of their squares.
        let mut heard: Vec<(usize, f32, f32)> = vec![];
        for (victim, joint, slope) in pairs {
            let (rest, stride) =
                ((self.incremental.state(victim).0 as f32).exp(), self.stride(joint.len(), slope.abs() / all_slopes));
            for (number, count) in (victim % stride..joint.len()).step_by(stride).map(|at| joint.entry(at)) {
                let index = (number >> 16).wrapping_sub(first) as usize;
                let (Some(bin), Some(gain)) = (bins.get(index), self.path_gains.get(number as usize & 0xffff)) else {
                    continue;
                };
                // A report counts by its share of all that the victim receives: the derivative of the IoT by its power.
                let share = bin.power * gain / (bin.power * gain + rest);
                let shares = count as f32 * stride as f32 * share;
                match heard.last_mut().filter(|last| last.0 == index) {
                    Some(last) => *last = (index, last.1 + shares, last.2 + shares * share),
                    None => heard.push((index, shares, shares * share)),
                }
            }
            let total: f32 = heard.iter().map(|&(_, shares, _)| shares).sum();
            let (per_share, mut effect) = (if total > 0.0 { slope / f64::from(total) } else { 0.0 }, [0.0; 2]);
            for (index, shares, squared_shares) in heard.drain(..) {
                let (bin, part) = (&mut bins[index], per_share * f64::from(shares));
                bin.slope += part;
                bin.excess_squares +=
                    per_share.powi(2) * f64::from(squared_shares) - part.powi(2) / bin.reports.max(1.0);
                effect = [effect[0] + part, effect[1] + part * offset(index)];
            }
            variance.from_traffic.add_square(self.traffic_error(victim, has_traffic).powi(2), effect);
        }

        // Counts that fade with age are stored scaled, so they may stand on another number of reports than their sum.
        let per_report = 1.0 / self.problem.cells[cell].reports.max(1.0);
        let ((own_mean, own_rise), mut gain) = (self.own_slope(cell, halfway), [0.0; 2]);
        for (index, bin) in bins.iter().enumerate().filter(|(_, bin)| bin.reports > 0.0) {
            let slope = bin.slope + (own_mean + own_rise * offset(index)) * bin.reports / serving.reports;
            let squares = bin.excess_squares + slope.powi(2) / bin.reports;
            variance.from_reports.add_square(squares * serving.reports * per_report, [1.0, offset(index)]);
            gain = [gain[0] + slope, gain[1] + slope * offset(index)];
        }
        variance.from_reports.add_square(-per_report, gain);
        variance.from_traffic.add_square(self.traffic_error(cell, has_traffic).powi(2), gain);
        variance
    }
}
