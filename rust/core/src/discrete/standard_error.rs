//! How much the predicted gain of a change would vary from one set of reports to the next.
//!
//! The gain is a mean over the cell's reports: what the UE wins, less what it costs each cell that it hears. Its
//! variance is that of one report's term over their number. The model gives the size of each part; how a part is shared
//! among the reports follows from the histograms. Costs to different victims are taken as independent given the serving
//! loss, since the histograms do not say which were heard together.

use super::gains::constraint_costs;
use crate::measurements::histograms::span;
use crate::measurements::joint::JointScratch;
use crate::model::Incremental;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::inputs::Multipliers;
use crate::radio::power_control::Point;

/// The reports of one serving bin.
#[derive(Clone, Copy, Default)]
struct ServingBin {
    reports: f64,
    /// The power over noise before any loss, halfway through the change.
    power: f32,
    /// The change of power, in nats.
    step: f64,
    /// What a nat of power from these reports adds to the gain through the victims: in all, and each victim's part squared.
    slope: f64,
    squared_slopes: f64,
}

pub struct StandardErrors<'a, I> {
    problem: &'a Problem<'a>,
    constraints: &'a Constraints,
    incremental: &'a I,
    multipliers: &'a [Multipliers],
    /// The path gain of each bin of loss, as far as single precision reaches.
    path_gains: Vec<f32>,
}

impl<'a, I: Incremental> StandardErrors<'a, I> {
    pub fn new(
        problem: &'a Problem<'a>,
        constraints: &'a Constraints,
        incremental: &'a I,
        multipliers: &'a [Multipliers],
    ) -> Self {
        let gains = (0..=0xffff).map(|bin| (-f64::from(bin) * problem.graph.bin_nats).exp() as f32);
        let path_gains = gains.take_while(|gain| gain.is_normal()).collect();
        Self { problem, constraints, incremental, multipliers, path_gains }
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

    /// The standard error of what the cell gains by going from one setting to another, in units of the objective.
    pub fn of_change(&self, cell: usize, from: Point, to: Point) -> f64 {
        let Problem { graph, histograms, .. } = self.problem;
        let (serving, stored) = (&graph.serving[cell], span(histograms.serving_start, graph.members[cell] as usize));
        let (numbers, counts) = (&histograms.serving_bin[stored.clone()], &histograms.serving_count[stored]);
        let (Some(&first), Some(&last)) = (numbers.iter().min(), numbers.iter().max()) else { return 0.0 };
        let halfway = Point { level: from.level.midpoint(to.level), alpha: from.alpha.midpoint(to.alpha) };
        let offset = |index: usize| (first as usize + index) as f64 * graph.bin_nats - serving.mean;
        let mut bins = vec![ServingBin::default(); (last - first) as usize + 1];
        for (&number, &count) in numbers.iter().zip(counts) {
            let index = (number - first) as usize;
            bins[index] = ServingBin {
                reports: count.into(),
                power: ((halfway.power_at(offset(index)) + serving.mean).exp() as f32).min(f32::MAX),
                step: to.power_at(offset(index)) - from.power_at(offset(index)),
                ..ServingBin::default()
            };
        }

        let has_traffic = !self.incremental.predict(cell, self.incremental.points()[cell]).utilisation.is_nan();
        // The sum over the reports of their squared share of the gain, and the variance that comes from the traffic.
        let (mut squares, mut from_traffic) = (0.0, 0.0);
        let (mut by_bin, mut scratch) = (vec![[0.0f32; 2]; bins.len()], JointScratch::default());
        for ((victim, pair), slope) in graph.victims(cell).zip(self.victim_slopes(cell)) {
            let stored_pair = graph.stored_pairs(histograms, victim).start + pair - graph.incoming(victim).start;
            let (joint_bins, joint_counts) = histograms.joint(stored_pair).unpacked(&mut scratch);
            let rest = self.incremental.state(victim).0.exp() as f32;
            let mut total = 0.0;
            for (&joint, &count) in joint_bins.iter().zip(joint_counts) {
                let index = (joint >> 16).wrapping_sub(first) as usize;
                let (Some(bin), Some(gain)) = (bins.get(index), self.path_gains.get(joint as usize & 0xffff)) else {
                    continue;
                };
                // A hit counts as its share of all that the victim then receives, which is the slope of the log of that.
                let share = bin.power * gain / (bin.power * gain + rest);
                let hits = count as f32 * share;
                by_bin[index] = [by_bin[index][0] + hits, by_bin[index][1] + hits * share];
                total += hits;
            }
            let (per_hit, mut effect) = (if total > 0.0 { slope / f64::from(total) } else { 0.0 }, 0.0);
            for (bin, sums) in bins.iter_mut().zip(&mut by_bin).filter(|(_, sums)| sums[0] > 0.0) {
                let [hits, squared_hits] = std::mem::take(sums).map(f64::from);
                bin.slope += per_hit * hits;
                bin.squared_slopes += (per_hit * hits).powi(2);
                squares += (per_hit * bin.step).powi(2) * squared_hits;
                effect += per_hit * hits * bin.step;
            }
            from_traffic += (self.traffic_error(victim, has_traffic) * effect).powi(2);
        }

        let ((own_mean, own_rise), mut gain) = (self.own_slope(cell, halfway), 0.0);
        for (index, bin) in bins.iter().enumerate().filter(|(_, bin)| bin.reports > 0.0) {
            let slope = bin.slope + (own_mean + own_rise * offset(index)) * bin.reports / serving.reports;
            // The products of different parts; each victim's part with itself is counted already.
            squares += bin.step.powi(2) * (slope.powi(2) - bin.squared_slopes) / bin.reports;
            gain += bin.step * slope;
        }
        // Counts that fade with age are stored scaled, so they may stand on another number of reports than their sum.
        let from_reports =
            (squares * serving.reports - gain.powi(2)).max(0.0) / self.problem.cells[cell].reports.max(1.0);
        (from_reports + from_traffic + (self.traffic_error(cell, has_traffic) * gain).powi(2)).sqrt()
    }
}
