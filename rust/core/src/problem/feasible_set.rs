//! The settings a cell may take: a convex polygon, and the signallable settings inside it.

use crate::radio::grid::ParameterGrid;
use crate::radio::power_control::Point;

const SLACK: f64 = 1e-9;
const MAX_VERTICES: usize = 12;

/// A positive definite quadratic form on (level, alpha).
#[derive(Clone, Copy, Debug, Default)]
pub struct Metric {
    pub level: f64,
    pub mixed: f64,
    pub alpha: f64,
}

impl Metric {
    /// The mean square change of power over UEs whose loss has this variance.
    pub fn of_variance(variance: f64) -> Self {
        Self { level: 1.0, mixed: 0.0, alpha: variance }
    }

    #[inline(always)]
    pub fn product(&self, a: [f64; 2], b: [f64; 2]) -> f64 {
        a[0] * (self.level * b[0] + self.mixed * b[1]) + a[1] * (self.mixed * b[0] + self.alpha * b[1])
    }

    #[inline(always)]
    pub fn solve(&self, [by_level, by_alpha]: [f64; 2]) -> [f64; 2] {
        let scale = 1.0 / (self.level * self.alpha - self.mixed * self.mixed);
        [
            (self.alpha * by_level - self.mixed * by_alpha) * scale,
            (self.level * by_alpha - self.mixed * by_level) * scale,
        ]
    }

    /// Adds `weight` times the square of a linear function.
    #[inline(always)]
    pub fn add_square(&mut self, weight: f64, [by_level, by_alpha]: [f64; 2]) {
        self.level += weight * by_level * by_level;
        self.mixed += weight * by_level * by_alpha;
        self.alpha += weight * by_alpha * by_alpha;
    }

    fn distance(&self, a: Point, b: Point) -> f64 {
        self.product(between(a, b), between(a, b))
    }
}

#[inline(always)]
pub fn between(from: Point, to: Point) -> [f64; 2] {
    [to.level - from.level, to.alpha - from.alpha]
}

#[inline(always)]
pub fn moved(from: Point, by: [f64; 2], times: f64) -> Point {
    Point { level: from.level + times * by[0], alpha: from.alpha + times * by[1] }
}

/// Bounds on [`Point::power_at`] one loss.
#[derive(Clone, Copy, Debug)]
pub struct Strip {
    pub offset: f64,
    pub low: f64,
    pub high: f64,
}

impl Strip {
    pub const OPEN: Self = Self { offset: 0.0, low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// How far inside the point is; negative outside.
    #[inline(always)]
    pub fn margin(&self, point: Point) -> f64 {
        let power = point.power_at(self.offset);
        (power - self.low).min(self.high - power)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub grid: &'static ParameterGrid,
    pub alpha: (f64, f64),
    /// P0 is the power at a loss of zero. Both ends are on the grid.
    pub p0: Strip,
    pub pmax: Strip,
    pub step: [Strip; 2],
}

impl Limits {
    #[inline(always)]
    pub fn contains(&self, point: Point) -> bool {
        (self.alpha.0 - SLACK..=self.alpha.1 + SLACK).contains(&point.alpha)
            && [self.p0, self.pmax, self.step[0], self.step[1]].iter().all(|strip| strip.margin(point) >= -SLACK)
    }

    /// The signallable setting with this alpha whose level is nearest.
    pub fn snap(&self, level: f64, alpha: f64) -> Option<Point> {
        let lowest = self.p0.low - alpha * self.p0.offset;
        let step = self.grid.p0_step_nats();
        let in_steps = |power: f64, strip: &Strip| (power - alpha * strip.offset - lowest) / step;
        let (low, high) =
            [self.p0, self.pmax, self.step[0], self.step[1]].iter().fold((0.0f64, f64::INFINITY), |(low, high), s| {
                (low.max(in_steps(s.low, s)), high.min(in_steps(s.high, s)))
            });
        let (low, high) = ((low - SLACK).ceil(), (high + SLACK).floor());
        let possible = low <= high && (self.alpha.0 - SLACK..=self.alpha.1 + SLACK).contains(&alpha);
        possible.then(|| Point { level: lowest + ((level - lowest) / step).round().clamp(low, high) * step, alpha })
    }

    /// The nearest signallable setting, if there is any.
    pub fn round(&self, point: Point, metric: &Metric) -> Option<Point> {
        let mut best: Option<(f64, Point)> = None;
        let alphas = self.grid.alphas;
        let nearest = alphas.partition_point(|&alpha| alpha < point.alpha);
        let determinant = metric.alpha - metric.mixed * metric.mixed / metric.level;
        for &alpha in
            alphas[..nearest].iter().rev().take(1).chain(&alphas[nearest..]).chain(&alphas[..nearest.saturating_sub(1)])
        {
            let change = alpha - point.alpha;
            if best.is_some_and(|(distance, _)| distance <= determinant * change * change) {
                continue;
            }
            if let Some(candidate) = self.snap(point.level - change * metric.mixed / metric.level, alpha) {
                let distance = metric.distance(point, candidate);
                best = best.filter(|&(least, _)| least <= distance).or(Some((distance, candidate)));
            }
        }
        best.map(|(_, point)| point)
    }

    /// The alphas at which some setting is signallable.
    pub fn reachable_alphas(&self) -> impl DoubleEndedIterator<Item = f64> {
        self.grid.alphas.iter().copied().filter(|&alpha| self.snap(0.0, alpha).is_some())
    }

    /// These limits, narrowed to one setting.
    pub fn only(&self, point: Point) -> Self {
        let power = point.power_at(self.p0.offset);
        let p0 = Strip { offset: self.p0.offset, low: power, high: power };
        Self { alpha: (point.alpha, point.alpha), p0, pmax: Strip::OPEN, step: [Strip::OPEN; 2], ..*self }
    }
}

#[derive(Clone, Debug)]
pub struct FeasibleSet {
    pub limits: Limits,
    vertices: [Point; MAX_VERTICES],
    len: usize,
}

impl FeasibleSet {
    /// The limits must admit some setting.
    pub fn new(limits: Limits) -> Self {
        let corner = |power: f64, alpha: f64| Point { level: power - alpha * limits.p0.offset, alpha };
        let (Strip { low, high, .. }, (left, right)) = (limits.p0, limits.alpha);
        let mut vertices = [Point::default(); MAX_VERTICES];
        vertices[..4].copy_from_slice(&[
            corner(low, left),
            corner(low, right),
            corner(high, right),
            corner(high, left),
        ]);
        let mut region = Self { limits, vertices, len: 4 };
        for strip in [limits.pmax, limits.step[0], limits.step[1]] {
            region.clip(|point| point.power_at(strip.offset) - strip.low + 0.1 * SLACK);
            region.clip(|point| strip.high - point.power_at(strip.offset) + 0.1 * SLACK);
        }
        region
    }

    fn clip(&mut self, margin: impl Fn(Point) -> f64) {
        if self.vertices().iter().all(|&vertex| margin(vertex) >= 0.0) {
            return;
        }
        let (old, old_len) = (self.vertices, std::mem::take(&mut self.len));
        for i in 0..old_len {
            let (from, to) = (old[i], old[(i + 1) % old_len]);
            let (here, there) = (margin(from), margin(to));
            let crossing =
                ((here >= 0.0) != (there >= 0.0)).then(|| moved(from, between(from, to), here / (here - there)));
            for vertex in (here >= 0.0).then_some(from).into_iter().chain(crossing).take(MAX_VERTICES - self.len) {
                self.vertices[self.len] = vertex;
                self.len += 1;
            }
        }
    }

    pub fn vertices(&self) -> &[Point] {
        &self.vertices[..self.len]
    }

    pub fn is_fixed(&self) -> bool {
        self.limits.alpha.0 == self.limits.alpha.1 && self.limits.p0.low == self.limits.p0.high
    }

    /// The setting with the least power at the cell's mean loss.
    pub fn quietest(&self) -> Point {
        self.vertices().iter().copied().min_by(|a, b| a.level.total_cmp(&b.level)).unwrap_or_default()
    }

    #[inline(always)]
    pub fn project(&self, point: Point, metric: &Metric) -> Point {
        if self.limits.contains(point) { point } else { self.nearest_on_boundary(point, metric) }
    }

    fn nearest_on_boundary(&self, point: Point, metric: &Metric) -> Point {
        let (mut best, mut least, mut from) = (point, f64::INFINITY, self.vertices[self.len.max(1) - 1]);
        for &to in self.vertices() {
            let edge = between(from, to);
            let along = metric.product(edge, between(from, point)) / metric.product(edge, edge).max(1e-300);
            let candidate = moved(from, edge, along.clamp(0.0, 1.0));
            let distance = metric.distance(point, candidate);
            if distance < least {
                (best, least) = (candidate, distance);
            }
            from = to;
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radio::grid::LTE;
    use crate::units::NATS_PER_DB;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn projection_and_rounding_beat_every_signallable_setting(
            level in -9.0..9.0, alpha in -0.3..1.3, mixed in -1.0..1.0, step in 0.3..3.0, pmax in 0.5..5.0,
        ) {
            let around = |offset: f64| Strip { offset, low: 0.7 * offset - 1.0 - step, high: 0.7 * offset - 1.0 + step };
            let p0 = Strip { offset: -25.0, low: -27.0, high: -27.0 + 150.0 * NATS_PER_DB };
            let pmax = Strip { offset: 2.0, high: pmax, ..Strip::OPEN };
            let limits = Limits { grid: &LTE, alpha: (0.0, 1.0), p0, pmax, step: [around(-3.0), around(2.5)] };
            let (point, metric) = (Point { level, alpha }, Metric { level: 1.0, mixed, alpha: 4.0 });
            let (projected, rounded) = (FeasibleSet::new(limits).project(point, &metric), limits.round(point, &metric).unwrap());
            prop_assert!(limits.contains(projected) && limits.contains(rounded));
            let grid = LTE.alphas.iter().flat_map(|&alpha| {
                (0..=150).map(move |db| Point { level: -27.0 + f64::from(db) * NATS_PER_DB + 25.0 * alpha, alpha })
            });
            let least = grid.filter(|&p| limits.contains(p)).map(|p| metric.distance(point, p)).fold(f64::INFINITY, f64::min);
            prop_assert!((metric.distance(point, rounded) - least).abs() < 1e-9);
            prop_assert!(metric.distance(point, projected) <= least + 1e-9);
        }
    }
}
