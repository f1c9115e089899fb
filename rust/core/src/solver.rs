//! The stages of one solve: limits, a first approach, convergence, the choice of changes, rounding.

use crate::control::{Control, Result};
use crate::guardrails::{self, Baseline};
use crate::histograms::Histograms;
use crate::interference::Ambient;
use crate::ledger::Ledger;
use crate::local_model::LocalModel;
use crate::log_normal::Fit;
use crate::network::Network;
use crate::problem::Problem;
use crate::search::Search;
use crate::settings::{Cell, Method, Settings};
use crate::{cautious, outcome};
use std::time::Instant;

pub use crate::outcome::{Binding, CellOutcome};
pub use crate::search::Status;

#[derive(Debug)]
pub struct Solution {
    pub status: Status,
    pub cells: Vec<CellOutcome>,
    pub memory: Option<Memory>,
}

/// The last local model of a solve. It spares the next solve on the same statistics a pass over them.
#[derive(Clone, Debug)]
pub struct Memory {
    model: LocalModel,
    ambient: Vec<Ambient>,
}

/// One carrier's inputs. `fits` is read by [`Method::Ce`] only.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub histograms: &'a Histograms<'a>,
    pub network: &'a Network,
    pub cells: &'a [Cell],
    pub settings: &'a Settings,
    pub fits: &'a [Fit],
}

pub fn solve(inputs: Inputs, memory: Option<Memory>, control: &Control) -> Result<Solution> {
    let Inputs { histograms, network, cells, settings, fits } = inputs;
    let deadline = settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    let mut problem = Problem::new(histograms, network, cells, settings, control)?;
    let today = Baseline::today(&problem)?;
    let fallback = today
        .as_ref()
        .filter(|_| settings.guarded())
        .map(|today| guardrails::impose(&mut problem, today))
        .transpose()?;
    let fallback = fallback.as_ref();
    if fallback.is_none() {
        guardrails::relax_unreachable_caps(&mut problem)?;
    }

    let mut search = Search::new(problem, fits, fallback, deadline);
    search.approach()?;
    if fallback.is_none() {
        cautious::follow_peers(&mut search.problem, &mut search.iterate.points);
    }
    let memory = memory
        .filter(|memory| search.warm && settings.method == Method::Sl && memory.ambient == search.problem.ambient);
    if !memory.map_or(Ok(false), |memory| search.resume(memory.model))? {
        search.finish(fallback)?;
    }
    if let Some(fallback) = fallback.filter(|_| settings.min_gain.is_some() || settings.max_changes.is_some()) {
        search.select_changes(fallback)?;
    }

    let (plan, model) = (search.rounded(fallback)?, search.take_model()?);
    let Search { problem, iterate, status, .. } = search;
    let mut ledger = Ledger::new(&problem, &model, &plan.points);
    ledger.correct(&problem.all_cells(), &plan.iot);
    let cells = outcome::describe(&problem, &ledger, &iterate, today.as_ref());
    let memory = (settings.method == Method::Sl && status == Status::Solved)
        .then_some(Memory { model, ambient: problem.ambient });
    Ok(Solution { status, cells, memory })
}
