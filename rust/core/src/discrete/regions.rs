//! A carrier cut into regions of cells that disturb each other, by breadth-first search.

use crate::problem::data::Problem;

const UNASSIGNED: usize = usize::MAX;

/// By cell: the cells that it hears, or is heard by, in more than a stray report.
fn neighbours(problem: &Problem) -> Vec<Vec<u32>> {
    let Problem { graph, histograms, options, .. } = problem;
    let mut neighbours = vec![vec![]; graph.cells()];
    for victim in 0..graph.cells() {
        for (&source, pair) in graph.source[graph.incoming(victim)].iter().zip(graph.stored_pairs(histograms, victim)) {
            let reports = graph.serving[source as usize].reports;
            if histograms.pair_hits[pair] as f64 >= options.selection.least_heard_share * reports {
                neighbours[victim].push(source);
                neighbours[source as usize].push(victim as u32);
            }
        }
    }
    neighbours
}

/// Each region's cells, in rising order. A small remnant joins a region beside it, if it has one.
pub fn regions(problem: &Problem) -> Vec<Vec<usize>> {
    let (neighbours, most) = (neighbours(problem), problem.options.selection.region_cells);
    let (mut region_of, mut regions) = (vec![UNASSIGNED; neighbours.len()], Vec::<Vec<usize>>::new());
    for seed in 0..neighbours.len() {
        if region_of[seed] != UNASSIGNED {
            continue;
        }
        let (own, mut cells, mut visited, mut beside) = (regions.len(), vec![seed], 0, None);
        region_of[seed] = own;
        while visited < cells.len() && cells.len() < most {
            for other in neighbours[cells[visited]].iter().map(|&other| other as usize) {
                if region_of[other] == UNASSIGNED {
                    region_of[other] = own;
                    cells.push(other);
                } else if region_of[other] != own {
                    beside.get_or_insert(region_of[other]);
                }
            }
            visited += 1;
        }
        match beside.filter(|_| 2 * cells.len() < most) {
            Some(other) => {
                cells.iter().for_each(|&cell| region_of[cell] = other);
                regions[other].extend(cells);
            }
            None => regions.push(cells),
        }
    }
    regions.iter_mut().for_each(|cells| cells.sort_unstable());
    regions
}
