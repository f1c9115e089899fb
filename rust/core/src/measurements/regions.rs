//! A carrier cut into regions of cells that disturb each other, by breadth-first search.

use crate::measurements::graph::Graph;
use crate::measurements::histograms::Histograms;

const UNASSIGNED: usize = usize::MAX;

/// A cell that fewer of another's reports hear does not tie the two together. Stray reports stay far under this.
const LEAST_HEARD_SHARE: f64 = 0.05;

/// By pair: whether it ties its cells together.
fn ties(graph: &Graph, histograms: &Histograms) -> Vec<bool> {
    let pairs = (0..graph.cells()).flat_map(|victim| graph.stored_pairs(histograms, victim));
    let ties = |(&source, pair): (&u32, usize)| {
        histograms.pair_hits[pair] as f64 >= LEAST_HEARD_SHARE * graph.serving[source as usize].reports
    };
    graph.source.iter().zip(pairs).map(ties).collect()
}

/// The cells of each region, in rising order. A region stops growing at about `most` cells, and a small remnant joins one
/// beside it. With no such limit, the regions are the connected components.
pub fn regions(graph: &Graph, histograms: &Histograms, most: usize) -> Vec<Vec<usize>> {
    let ties = ties(graph, histograms);
    let neighbours = |cell: usize| {
        let interferers = graph.incoming(cell).map(|pair| (graph.source[pair] as usize, pair));
        interferers.chain(graph.victims(cell)).filter(|&(_, pair)| ties[pair]).map(|(other, _)| other)
    };
    let (mut region_of, mut regions) = (vec![UNASSIGNED; graph.cells()], Vec::<Vec<usize>>::new());
    for seed in 0..graph.cells() {
        if region_of[seed] != UNASSIGNED {
            continue;
        }
        let (own, mut cells, mut visited, mut beside) = (regions.len(), vec![seed], 0, None);
        region_of[seed] = own;
        while visited < cells.len() && cells.len() < most {
            for other in neighbours(cells[visited]) {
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
