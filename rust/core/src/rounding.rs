//! From the continuous optimum to settings that equipment accepts, with every hard limit true afterwards.
//!
//! Each cell takes the signallable setting that costs least. Limits broken by that are mended on the local model, and the
//! result is checked with the exact integral, until a check finds nothing.

use crate::ascent::Iterate;
use crate::control::Result;
use crate::guardrails::Baseline;
use crate::ledger::Ledger;
use crate::local_model::LocalModel;
use crate::mending::Mender;
use crate::problem::Problem;
use crate::region::moved;
use crate::settings::Method;
use crate::units::Point;
use rayon::prelude::*;

/// After this many, only changes that cannot cycle are made.
const NEGOTIATIONS: usize = 4;

pub fn nearest(problem: &Problem, iterate: &Iterate, fallback: Option<&Baseline>) -> Vec<Point> {
    let points = iterate.points.par_iter().enumerate().with_min_len(256).map(|(cell, &point)| {
        // A cell pressed against a limit loses to first order by rounding away from it; aiming past it accounts for that.
        let (aim, metric) = iterate.aims[cell]
            .map_or((point, problem.spread(cell)), |(step, metric)| (moved(point, step, 1.0), metric));
        let nearest = problem.regions[cell].limits.round(aim, &metric).unwrap_or(point);
        fallback.map(|fallback| fallback.points[cell]).filter(|kept| kept.same_setting(nearest)).unwrap_or(nearest)
    });
    points.collect()
}

/// Checks and mends until the plan is sound. Returns whether it had to retreat for that.
fn settle(mender: &mut Mender) -> Result<bool> {
    mender.check()?;
    for _ in 0..NEGOTIATIONS {
        if mender.is_sound() {
            return Ok(false);
        }
        mender.negotiate(false)?;
        let stuck = !mender.is_sound();
        mender.check()?;
        if stuck {
            break;
        }
    }
    let mut retreated = false;
    while mender.enforce()? {
        mender.check()?;
        retreated = true;
    }
    Ok(retreated)
}

pub fn better(problem: &Problem, first: Baseline, second: Baseline) -> Baseline {
    if problem.objective(&second.points, &second.iot) > problem.objective(&first.points, &first.iot) {
        second
    } else {
        first
    }
}

/// Rounds `iterate`. Under guardrails, the result is never worse than the fallback.
///
/// `sparing` needs a model that was matched to the integral, and no limits but the caps.
pub fn round(
    problem: &Problem,
    model: &LocalModel,
    iterate: &Iterate,
    fallback: Option<&Baseline>,
    sparing: bool,
) -> Result<Baseline> {
    let mut mender =
        Mender::new(Ledger::new(problem, model, &nearest(problem, iterate, fallback)), &iterate.prices, fallback);
    // A log-normal model is no guide to the true interference, so its plan is checked before anything is mended.
    if problem.settings.method == Method::Ce {
        mender.check()?;
    }
    mender.negotiate(true)?;
    mender.improve(true)?;
    if sparing {
        mender.spare_proven();
    }
    let retreated = settle(&mut mender)?;
    let Some(fallback) = fallback else { return Ok(mender.plan()) };
    let plan = better(problem, fallback.clone(), mender.plan());
    if !retreated {
        return Ok(plan);
    }
    for _ in 0..3 {
        mender.improve(false)?;
        mender.check()?;
    }
    settle(&mut mender)?;
    Ok(better(problem, plan, mender.plan()))
}
