//! The joint histograms as *hits*: a share of one group of a cell's UEs, a cell that they disturb, and their isolation.
//!
//! The isolation is the loss to the victim less the loss to the serving cell. A large carrier keeps a systematic sample
//! of each group's hits, in which poorly isolated ones are more likely and count for less, so that sums stay unbiased.

use super::groups::Groups;
use super::options::SamplingOptions;
use crate::error::Result;
use crate::kernel::{Lanes, WIDTH};
use crate::measurements::graph::Graph;
use crate::measurements::histograms::{Histograms, span};
use crate::measurements::joint::JointScratch;
use crate::parallel::{offsets, stream};
use crate::progress::Progress;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

/// A hit's isolation lives in the low bits of its share, in steps of a sixteenth of a dB from -64 dB.
const ISOLATION_MASK: u32 = 0xfff;
const STEPS_PER_DB: f32 = 16.0;
const LEAST_ISOLATION_DB: f32 = -64.0;

/// Sixteen hits; those of share zero are padding.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct HitVector {
    /// Listed by source, the victim. Listed by victim, sixteen times the source plus the group.
    pub other: [u32; WIDTH],
    packed: [u32; WIDTH],
}

impl HitVector {
    /// The shares, and the isolations in nats.
    #[inline(always)]
    pub fn unpack<L: Lanes>(&self, l: L) -> (L::F, L::F) {
        let (packed, nats_per_db) = (l.head_u(&self.packed), NATS_PER_DB as f32);
        let steps = l.to_float(packed & l.splat_u(ISOLATION_MASK));
        let isolation =
            l.mul_add(steps, l.splat(nats_per_db / STEPS_PER_DB), l.splat(LEAST_ISOLATION_DB * nats_per_db));
        (l.with_bits(packed & l.splat_u(!ISOLATION_MASK)), isolation)
    }
}

/// One cell as an interferer. Lane g of every vector belongs to group g.
#[derive(Debug, Default)]
pub struct Source {
    pub groups: Groups,
    pub hits: Vec<HitVector>,
    /// Each hit's place among the cell's victims.
    pub slots: Vec<[u32; WIDTH]>,
    /// By victim: the summed importance of all reports.
    strengths: Vec<f32>,
}

#[derive(Debug)]
pub struct Hits {
    pub sources: Vec<Source>,
    victim_start: Vec<u64>,
    by_victim: Vec<HitVector>,
    /// By victim: how many equal, independent interferers would vary as much as its own do.
    pub equivalent_interferers: Vec<f32>,
    /// How many hits of a group were kept at most, and the seed; `None` if all were.
    pub sample: Option<(usize, u64)>,
}

/// One joint bin.
#[derive(Clone, Copy)]
struct Candidate {
    slot: u32,
    isolation: u32,
    count: f32,
    /// The summed importance of the group's bins up to this one.
    reach: f32,
}

struct Sampler<'a> {
    histograms: &'a Histograms<'a>,
    graph: &'a Graph,
    options: &'a SamplingOptions,
    /// By packed isolation.
    importance: Vec<f32>,
    sample: Option<(usize, u64)>,
}

impl Sampler<'_> {
    /// Lists the cell's joint bins by group.
    fn candidates(&self, cell: usize, source: &mut Source, lists: &mut [Vec<Candidate>; WIDTH]) {
        let (graph, steps_per_bin) = (self.graph, self.histograms.bin_db as f32 * STEPS_PER_DB);
        let mut reach = [0.0; WIDTH];
        lists.iter_mut().for_each(Vec::clear);
        // Pairs are stored by victim, so each is a miss in the cache. Asking for all at once lets the misses overlap.
        let stored = |(victim, pair): (usize, usize)| {
            graph.stored_pairs(self.histograms, victim).start + pair - graph.incoming(victim).start
        };
        let pairs: Vec<_> = graph.victims(cell).map(|pair| self.histograms.joint(stored(pair))).collect();
        pairs.iter().for_each(|joint| joint.prefetch());
        let mut scratch = JointScratch::default();
        for (slot, joint) in (0..).zip(pairs) {
            let (bins, counts) = joint.unpacked(&mut scratch);
            let mut strength = 0.0;
            for (&bin, &count) in bins.iter().zip(counts) {
                let (own, cross) = (bin >> 16, bin & 0xffff);
                let steps =
                    ((cross as i32 - own as i32) as f32) * steps_per_bin + (0.5 - LEAST_ISOLATION_DB * STEPS_PER_DB);
                let (isolation, group, count) =
                    ((steps as i32).clamp(0, ISOLATION_MASK as i32) as u32, source.groups.of(own), count as f32);
                let importance = count * self.importance[isolation as usize];
                (strength, reach[group]) = (strength + importance, reach[group] + importance);
                lists[group].push(Candidate { slot, isolation, count, reach: reach[group] });
            }
            source.strengths.push(strength);
        }
    }

    fn source(&self, cell: usize, lists: &mut [Vec<Candidate>; WIDTH]) -> Source {
        let groups = Groups::new(self.histograms, self.graph, cell, self.options.group_quantiles);
        let mut source = Source { groups, ..Source::default() };
        self.candidates(cell, &mut source, lists);
        let (most, seed) = self.sample.unwrap_or((usize::MAX, 0));
        let vectors = lists.iter().map(Vec::len).max().unwrap_or(0).min(most);
        (source.hits, source.slots) = (vec![HitVector::default(); vectors], vec![[0; WIDTH]; vectors]);
        let (victims, mut rng) = (&self.graph.out_victim[self.graph.outgoing(cell)], stream(seed, 0, cell));
        for (group, list) in lists.iter().enumerate() {
            let reports = groups.ues.probability[group] * self.graph.serving[cell].reports as f32;
            let mut keep = |nth: usize, hit: &Candidate, count: f32| {
                let share = ((count / reports).to_bits() + ISOLATION_MASK / 2) & !ISOLATION_MASK;
                source.hits[nth].packed[group] = share | hit.isolation;
                (source.hits[nth].other[group], source.slots[nth][group]) = (victims[hit.slot as usize], hit.slot);
            };
            if list.len() <= most {
                list.iter().enumerate().for_each(|(nth, hit)| keep(nth, hit, hit.count));
                continue;
            }
            let (stride, start) = (list[list.len() - 1].reach / most as f32, rng.f32());
            for nth in 0..most {
                let hit =
                    &list[list.partition_point(|hit| hit.reach <= (start + nth as f32) * stride).min(list.len() - 1)];
                keep(nth, hit, stride / self.importance[hit.isolation as usize]);
            }
        }
        source
    }
}

fn by_victim(sources: &[Source]) -> (Vec<u64>, Vec<HitVector>) {
    let each_hit = |visit: &mut dyn FnMut(usize, u32, u32)| {
        for (cell, source) in sources.iter().enumerate() {
            for (hits, group) in source.hits.iter().flat_map(|hits| (0..WIDTH).map(move |group| (hits, group))) {
                if hits.packed[group] > ISOLATION_MASK {
                    visit(hits.other[group] as usize, (cell * WIDTH + group) as u32, hits.packed[group]);
                }
            }
        }
    };
    let mut counts = vec![0usize; sources.len()];
    each_hit(&mut |victim, _, _| counts[victim] += 1);
    let starts = offsets(counts.iter().map(|count| count.div_ceil(WIDTH)));
    let mut vectors = vec![HitVector::default(); starts[sources.len()] as usize];
    let mut next: Vec<usize> = starts.iter().map(|&start| start as usize * WIDTH).collect();
    each_hit(&mut |victim, emitter, packed| {
        let (vector, lane) = (&mut vectors[next[victim] / WIDTH], next[victim] % WIDTH);
        (vector.other[lane], vector.packed[lane]) = (emitter, packed);
        next[victim] += 1;
    });
    (starts, vectors)
}

/// The inverse Simpson index of the interferers' strengths, and enough that none is on more than all the time.
fn equivalent_interferers(histograms: &Histograms, graph: &Graph, sources: &[Source]) -> Vec<f32> {
    let mut sums = vec![[0.0f64; 2]; sources.len()];
    for (cell, source) in sources.iter().enumerate() {
        for ((victim, _), strength) in graph.victims(cell).zip(source.strengths.iter().map(|&value| f64::from(value))) {
            sums[victim] = [sums[victim][0] + strength, sums[victim][1] + strength * strength];
        }
    }
    let count = |(victim, [sum, squares]): (usize, [f64; 2])| {
        let pairs = graph.source[graph.incoming(victim)].iter().zip(graph.stored_pairs(histograms, victim));
        let heard =
            pairs.map(|(&source, pair)| histograms.pair_hits[pair] as f64 / graph.serving[source as usize].reports);
        (sum * sum / squares).max(heard.sum()).max(1.0) as f32
    };
    sums.into_iter().enumerate().map(count).collect()
}

impl Hits {
    pub(super) fn new(
        histograms: &Histograms,
        graph: &Graph,
        options: &SamplingOptions,
        sample: Option<(usize, u64)>,
        progress: &Progress,
    ) -> Result<Self> {
        let importance = (0..=ISOLATION_MASK).map(|steps| {
            let past_db = f64::from(steps as f32 / STEPS_PER_DB + LEAST_ISOLATION_DB) - options.importance_isolation_db;
            (1.0 + (past_db * NATS_PER_DB).exp()).powf(-options.importance_exponent) as f32
        });
        let sampler = Sampler { histograms, graph, options, importance: importance.collect(), sample };
        let sources = (0..graph.cells())
            .into_par_iter()
            .with_min_len(16)
            .map_init(Default::default, |lists, cell| progress.check().map(|()| sampler.source(cell, lists)));
        let sources: Vec<Source> = sources.collect::<Result<_>>()?;
        let ((victim_start, by_victim), equivalent_interferers) =
            rayon::join(|| by_victim(&sources), || equivalent_interferers(histograms, graph, &sources));
        Ok(Self { sources, victim_start, by_victim, equivalent_interferers, sample })
    }

    #[inline(always)]
    pub(super) fn on(&self, victim: usize) -> &[HitVector] {
        &self.by_victim[span(&self.victim_start, victim)]
    }

    pub(super) fn count(&self) -> usize {
        self.by_victim.len() * WIDTH
    }
}
