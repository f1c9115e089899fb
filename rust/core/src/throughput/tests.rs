//! The adjoint gradient against finite differences of the fixed point, and standard errors against fresh reports.

use super::methods::Throughput;
use super::options::ThroughputOptions;
use super::sampling::{Sampler, Scratch};
use crate::continuous::ascent::{Differentiable, Quadratic};
use crate::continuous::augmented_lagrangian::Dual;
use crate::continuous::search::Search;
use crate::discrete::standard_error::StandardErrors;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::binning::Binner;
use crate::measurements::graph::Graph;
use crate::measurements::histograms::Counts;
use crate::measurements::reports::Reports;
use crate::model::{Incremental, Prices, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::moved;
use crate::problem::inputs::{
    Cell, Freedom, IotAverage, Method, ModelSettings, Multipliers, Scenario, Settings, ThroughputSettings,
};
use crate::problem::options::Options;
use crate::progress::Progress;
use crate::radio::allocation::Allocation::{self, Fill, Headroom, Spread};
use crate::radio::carrier::CarrierConfig;
use crate::radio::equipment::Equipment;
use crate::radio::grid::LTE;
use crate::radio::numerology::Numerology;
use crate::radio::power_control::{Point, PowerControl};

const CELLS: usize = 3;
const CARRIER: CarrierConfig =
    CarrierConfig { grid: &LTE, numerology: Numerology { scs_khz: 15.0 }, noise_figure_db: 5.0 };

/// Every report hears both other cells.
fn counts(rng: &mut fastrand::Rng) -> Counts {
    let serving: Vec<u32> = (0..40 * CELLS as u32).map(|report| report % CELLS as u32).collect();
    let serving_loss_db: Vec<f32> = serving.iter().map(|_| 85.0 + 50.0 * rng.f32()).collect();
    let reports = Reports {
        neighbour_start: &(0..=serving.len() as u64).map(|report| 2 * report).collect::<Vec<_>>(),
        neighbour: &serving.iter().flat_map(|cell| [1, 2].map(|next| (cell + next) % CELLS as u32)).collect::<Vec<_>>(),
        neighbour_loss_db: &serving_loss_db
            .iter()
            .flat_map(|own| [0, 1].map(|_| own + 25.0 * rng.f32()))
            .collect::<Vec<_>>(),
        serving: &serving,
        serving_loss_db: &serving_loss_db,
    };
    let mut binner = Binner::new(vec![0; CELLS], 1.0, None).unwrap();
    binner.add_reports(&reports).unwrap();
    binner.finish(&Progress::default()).unwrap()
}

fn cell(rng: &mut fastrand::Rng) -> Cell {
    let (utilisation, noise_floor_db) = (0.2 + 0.65 * rng.f64(), 4.0 * rng.f64());
    let running = PowerControl::open_loop(rng.i32(-84..-70).into(), 0.8);
    Cell {
        load: 1.0,
        reports: 40.0,
        utilisation: Some(utilisation),
        uplink_mbps: None,
        measured_iot_db: None,
        channel: CARRIER.channel(10.0, 1.0).unwrap(),
        noise_floor_db,
        iot_limit_db: 90.0,
        p0_range_dbm: LTE.p0_range_dbm,
        alpha_range: (0.0, 1.0),
        freedom: Freedom::Free,
        peer_group: 0,
        today: Some(running),
        running,
        reference: None,
        start: None,
        start_multipliers: Multipliers::default(),
    }
}

fn scenarios(equipment: &[Equipment], upload_mbit: f64) -> ThroughputSettings {
    let scenario = |&equipment| Scenario {
        equipment: vec![equipment; CELLS],
        upload_mbit,
        iot_average: IotAverage::Db,
        weight: 1.0,
    };
    ThroughputSettings {
        scenarios: equipment.iter().map(scenario).collect(),
        ue_power_dbm: 23.0,
        assumed_utilisation: None,
    }
}

fn schedulers(allocations: &[Allocation]) -> ThroughputSettings {
    let each = allocations.iter().map(|&allocation| Equipment { allocation, ..Equipment::default() });
    scenarios(&each.collect::<Vec<_>>(), 4.0)
}

fn settings(model: &ThroughputSettings, fairness: f64) -> Settings {
    Settings {
        model: ModelSettings::Throughput(model.clone()),
        carrier: CARRIER,
        method: Method::Exact,
        seed: 0,
        iot_limit_db: 90.0,
        cushion_db: 0.0,
        iot_tolerance_db: 0.0,
        min_sinr_db: -90.0,
        edge_quantile: 0.95,
        fairness,
        paper_iterations: 1,
        time_limit: None,
        max_step_db: None,
        max_rate_drop: None,
        max_total_rate_drop: None,
        min_gain: None,
        max_changes: None,
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    let usual = Equipment::default();
    let cases = [
        (schedulers(&[Headroom]), 1.0, None),
        (schedulers(&[Spread]), 1.0, None),
        (schedulers(&[Headroom, Spread]), 1.0, None),
        (schedulers(&[Headroom]), 2.0, None),
        (schedulers(&[Spread]), 2.0, None),
        (scenarios(&[Equipment { allocation: Fill, link_gain_db: -7.0, ..usual }], 4.0), 1.0, None),
        (scenarios(&[Equipment { rx_antennas: 8.0, max_bps_hz: 2.4, ..usual }], 4.0), 1.0, None),
        (scenarios(&[Equipment { low_sinr_db: Some(5.0), high_sinr_db: Some(12.0), ..usual }], 4.0), 1.0, None),
        (scenarios(&[usual], 0.16), 1.0, None),
        (scenarios(&[usual], 4.0), 1.0, Some(9.0)),
    ];
    for (seed, (chosen, fairness, target_db)) in (0..).zip(cases) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (counts, mut cells): (_, Vec<Cell>) = (counts(rng), (0..CELLS).map(|_| cell(rng)).collect());
        for cell in &mut cells[1..] {
            cell.running.target_db = target_db;
            cell.today = Some(cell.running);
        }
        let histograms = &counts.view();
        let (graph, settings) = (&Graph::new(histograms, &[0, 1, 2]).unwrap(), &settings(&chosen, fairness));
        let problem = Problem {
            histograms,
            graph,
            cells: &cells,
            settings,
            options: &Options::default(),
            progress: &Progress::default(),
        };
        let options = ThroughputOptions { tolerance: 2e-6, ..ThroughputOptions::default() };
        let mut model = Throughput::new(problem, &chosen, options, &[], Default::default()).unwrap();
        let constraints = Constraints::new(&problem, &model.loads(), &model.scenario_shares(), f64::INFINITY);
        let points: Vec<Point> = (0..CELLS).map(|cell| problem.today(cell).unwrap()).collect();
        let (mut duals, mut quadratics) =
            (vec![Dual::default(); constraints.rows.len()], [Quadratic::default(); CELLS]);
        (0..40).for_each(|_| model.gradient(&constraints).differentiate(&points, &mut duals, &mut quadratics));

        let (mut error, mut size) = (0.0, 0.0);
        for (cell, (k, step)) in (0..CELLS).flat_map(|cell| [(cell, (0, [0.04, 0.0])), (cell, (1, [0.0, 0.01]))]) {
            let [down, up] = [-1.0, 1.0].map(|sign| {
                let mut points = points.clone();
                points[cell] = moved(points[cell], step, sign);
                constraints.objective(&model.evaluate(points).unwrap())
            });
            let difference = (up - down) / 2.0;
            error += (quadratics[cell].gradient[k] * step[k] - difference).powi(2);
            size += difference.powi(2);
        }
        assert!(size > 1e-6 && error < 0.02f64.powi(2) * size, "case {seed}: {}", (error / size).sqrt());
    }
}

#[test]
fn a_sample_of_paths_is_unbiased_for_each_victim_and_group() {
    let counts = counts(&mut fastrand::Rng::with_seed(3));
    let (histograms, options) = (&counts.view(), &ThroughputOptions::default().sampling);
    let graph = &Graph::new(histograms, &[0, 1, 2]).unwrap();
    let channels = &[CARRIER.channel(10.0, 1.0).unwrap(); CELLS];
    // By victim and group: the paths' shares, and those times their isolations.
    let sums = |sample| {
        let source = Sampler { histograms, graph, channels, options, sample }.source(0, &mut Scratch::default());
        let mut sums = [[[0.0f64; 2]; WIDTH]; CELLS];
        for paths in &source.paths {
            let [share, isolation] = with_lanes!(|l| <[_; 2]>::from(paths.unpack(l)).map(|values| l.store(values)));
            for group in 0..WIDTH {
                let sum = &mut sums[paths.other[group] as usize][group];
                *sum = [sum[0] + f64::from(share[group]), sum[1] + f64::from(share[group] * isolation[group])];
            }
        }
        (source, sums.as_flattened().as_flattened().to_vec())
    };
    let (whole, expected) = sums(None);
    for (group, _) in whole.groups.ues.probability.iter().enumerate().filter(|&(_, &share)| share > 0.0) {
        assert!((expected[2 * (WIDTH + group)] - 1.0).abs() < 1e-3, "every report hears the victim");
    }
    const SEEDS: u64 = 4000;
    let mut mean = vec![0.0; expected.len()];
    for seed in 0..SEEDS {
        let (source, found) = sums(Some((3, seed)));
        assert!(source.paths.len() == 3 && whole.paths.len() > 6);
        mean.iter_mut().zip(found).for_each(|(mean, found)| *mean += found / SEEDS as f64);
    }
    for (mean, expected) in mean.iter().zip(expected) {
        assert!((mean - expected).abs() <= 0.12 * expected.abs(), "{mean} for {expected}");
    }
}

#[test]
fn priced_gains_are_the_priced_sum_of_the_effects() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let (counts, cells): (_, Vec<Cell>) = (counts(rng), (0..CELLS).map(|_| cell(rng)).collect());
    let (histograms, chosen) = (&counts.view(), schedulers(&[Headroom, Spread]));
    let (graph, settings) = (&Graph::new(histograms, &[0, 1, 2]).unwrap(), &settings(&chosen, 1.0));
    let (options, progress) = (&Options::default(), &Progress::default());
    let problem = Problem { histograms, graph, cells: &cells, settings, options, progress };
    let mut model = Throughput::new(problem, &chosen, ThroughputOptions::default(), &[], Default::default()).unwrap();
    let constraints = Constraints::new(&problem, &model.loads(), &model.scenario_shares(), f64::INFINITY);
    let points: Vec<Point> = (0..CELLS).map(|cell| problem.today(cell).unwrap()).collect();
    let search = Search::new(&problem, &constraints, Some(points.clone()), true, None);
    let incremental = model.incremental(&constraints, &search, &points).unwrap();
    let prices: Vec<_> =
        constraints.rows.iter().map(|_| Prices { iot: -rng.f64(), log_rate: rng.f64(), utility: rng.f64() }).collect();
    let changes: Vec<_> = (0..CELLS).map(|cell| (cell, moved(points[cell], [0.6, 0.1], 1.0))).collect();
    for (&(cell, to), gain) in
        changes.iter().zip(incremental.priced_gains(&constraints, &prices, &changes, |_, _, _| 0.0))
    {
        let expected: f64 = incremental.effects(cell, to).map(|effect| prices[effect.row].of(&effect)).sum();
        assert!(expected < -1e-3 && (gain / expected - 1.0).abs() < 1e-3, "{gain} for {expected}");
    }
}

#[test]
fn the_standard_error_of_a_gain_is_its_spread_over_fresh_reports() {
    let rng = &mut fastrand::Rng::with_seed(0);
    let cells: Vec<Cell> =
        (0..CELLS).map(|_| Cell { utilisation: None, uplink_mbps: Some(2.0), ..cell(rng) }).collect();
    let chosen = schedulers(&[Spread]);
    let draw = |_| {
        let counts = counts(rng);
        let histograms = &counts.view();
        let (graph, settings) = (&Graph::new(histograms, &[0, 1, 2]).unwrap(), &settings(&chosen, 1.0));
        let problem = Problem {
            histograms,
            graph,
            cells: &cells,
            settings,
            options: &Options::default(),
            progress: &Progress::default(),
        };
        let mut model =
            Throughput::new(problem, &chosen, ThroughputOptions::default(), &[], Default::default()).unwrap();
        let constraints = Constraints::new(&problem, &model.loads(), &model.scenario_shares(), f64::INFINITY);
        let before: Vec<Point> = (0..CELLS).map(|cell| problem.today(cell).unwrap()).collect();
        let mut after = before.clone();
        after[0].level -= 0.5;
        let [from, to] =
            [&before, &after].map(|points| constraints.objective(&model.evaluate(points.clone()).unwrap()));
        let search = Search::new(&problem, &constraints, Some(after.clone()), true, None);
        let incremental = model.incremental(&constraints, &search, &after).unwrap();
        let errors = StandardErrors::new(&problem, &constraints, &incremental, &search.iterate.multipliers, false);
        [to - from, errors.variance(0, before[0], after[0]).standard_error(before[0], after[0])]
    };
    let draws: Vec<[f64; 2]> = (0..40).map(draw).collect();
    let mean = |of: &dyn Fn(&[f64; 2]) -> f64| draws.iter().map(of).sum::<f64>() / draws.len() as f64;
    let spread = (mean(&|draw| draw[0].powi(2)) - mean(&|draw| draw[0]).powi(2)).sqrt();
    let ratio = mean(&|draw| draw[1]) / spread;
    assert!((0.67..1.5).contains(&ratio), "{ratio}");
}

#[test]
fn a_fixed_point_that_runs_out_of_sweeps_says_so() {
    let rng = &mut fastrand::Rng::with_seed(2);
    let (counts, cells): (_, Vec<Cell>) = (counts(rng), (0..CELLS).map(|_| cell(rng)).collect());
    let (histograms, chosen) = (&counts.view(), schedulers(&[Spread]));
    let (graph, settings) = (&Graph::new(histograms, &[0, 1, 2]).unwrap(), &settings(&chosen, 1.0));
    let (options, progress) = (&Options::default(), &Progress::default());
    let problem = Problem { histograms, graph, cells: &cells, settings, options, progress };
    let louder = (0..CELLS).map(|cell| moved(problem.running(cell), [1.0, 0.0], 1.0)).collect::<Vec<_>>();
    for (fit_sweeps, max_sweeps, expected) in [(200, 200, true), (1, 200, false), (200, 1, false)] {
        let mut options = ThroughputOptions { max_sweeps, ..ThroughputOptions::default() };
        options.traffic.max_sweeps = fit_sweeps;
        let mut model = Throughput::new(problem, &chosen, options, &[], Default::default()).unwrap();
        model.evaluate(louder.clone()).unwrap();
        assert_eq!(model.converged(), expected);
    }
}
