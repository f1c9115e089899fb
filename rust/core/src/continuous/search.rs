//! Where the continuous search stands, and how it ended.

use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::Metric;
use crate::problem::inputs::Multipliers;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use std::time::Instant;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Solved,
    IterationLimit,
    TimeLimit,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Iterate {
    /// By cell.
    pub points: Vec<Point>,
    /// Each cell's last step before projection, and its metric: the Lagrangian near the point, as a quadratic.
    pub steps: Vec<Option<([f64; 2], Metric)>>,
    /// By row.
    pub multipliers: Vec<Multipliers>,
}

pub(crate) struct Search {
    pub iterate: Iterate,
    pub status: Status,
    /// Whether the start is near the optimum already.
    pub warm: bool,
    pub deadline: Option<Instant>,
}

/// The setting that a search without a start begins at: a usual one.
pub(crate) fn cold_start(problem: &Problem) -> Point {
    let options = &problem.options.ascent;
    Point { level: options.cold_level_db.min(problem.settings.iot_limit_db) * NATS_PER_DB, alpha: options.cold_alpha }
}

impl Search {
    /// Starts from `points`, or else from a usual setting.
    pub fn new(
        problem: &Problem,
        constraints: &Constraints,
        points: Option<Vec<Point>>,
        warm: bool,
        deadline: Option<Instant>,
    ) -> Self {
        let mut points = points.unwrap_or_else(|| vec![cold_start(problem); problem.cells.len()]);
        for (cell, point) in points.iter_mut().enumerate() {
            *point = constraints.sets[cell].project(*point, &problem.power_metric(cell));
        }
        let share = 1.0 / constraints.scenarios() as f64;
        let of_cells = problem.cells.iter().cycle().take(constraints.rows.len());
        let multipliers = of_cells.map(|cell| Multipliers::default().plus(cell.start_multipliers, share)).collect();
        let iterate = Iterate { steps: vec![None; points.len()], points, multipliers };
        Self { iterate, status: Status::Solved, warm, deadline }
    }

    pub fn out_of_time(&mut self) -> bool {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.status = Status::TimeLimit;
        }
        self.status == Status::TimeLimit
    }
}
