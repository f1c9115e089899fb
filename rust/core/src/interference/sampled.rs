//! Monte Carlo draws of a victim's interference, paid for per hit and not per pair.
//!
//! An interferer of occupancy `a` is on in `a * draws` of the draws, rounded at random, where the paper tosses a coin for
//! each. Its hits fill whole vectors of draws, in a random order, and the rest of one more. Its bins come from the alias
//! table by a golden-ratio sequence with a random start. Each draw alone is therefore distributed as in the paper, and
//! together they are stratified.

use super::victim::{Interferer, Moments, Victim};
use crate::interference::alias::{alias_mask, draw};
use crate::kernel::{LANE_INDEX, Lanes, Single, Vectors, WIDTH, exp, ln};
use crate::radio::power_control::OpenLoop;
use fastrand::Rng;

const GOLDEN: u32 = 0x9e37_79b9;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Vector([f32; WIDTH]);

/// One vector of an interferer's hits.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Hits {
    /// The joint bins drawn.
    packed: [u32; WIDTH],
    /// The power of the hits that are not clipped, and that times their serving loss less the mean.
    power: [f32; WIDTH],
    tilt: [f32; WIDTH],
}

/// Which hits a vector holds.
#[derive(Clone, Copy, Default)]
struct Batch {
    interferer: u32,
    first_hit: u32,
}

/// An interferer in single precision, with the place of its bins among the victim's.
#[derive(Clone, Copy)]
struct Source {
    place: Placement,
    start: usize,
    len: usize,
    open_loop: OpenLoop<f32>,
    mean_loss: f32,
}

#[derive(Default)]
pub struct Scratch {
    /// The noise floor plus interference, by draw.
    totals: Vec<Vector>,
    hits: Vec<Hits>,
    batches: Vec<Batch>,
    sources: Vec<Source>,
    /// For the scalar twin: the draw, power and tilt of each hit.
    single_hits: Vec<(usize, f32, f32)>,
}

/// Which draws an interferer is on in, and where its sequence of bins starts.
#[derive(Clone, Copy)]
struct Placement {
    hits: usize,
    first_slot: usize,
    stride: usize,
    rotation: u32,
    start_word: u32,
}

impl Placement {
    #[inline(always)]
    fn new(source: &Interferer, draws: usize, rng: &mut Rng) -> Self {
        let bits = rng.u64(..);
        let expected = source.emitter.per_report * (source.hits as i64) as f64 * (draws as i64) as f64;
        Self {
            hits: ((expected + f64::from(bits as u16) / 65536.0) as i32 as usize).min(draws),
            first_slot: (bits >> 16) as u16 as usize,
            stride: (bits >> 32) as u16 as usize | 1,
            rotation: (bits >> 48) as u32 % WIDTH as u32,
            start_word: rng.u32(..),
        }
    }

    /// The vector of draws that takes the interferer's `nth` vector of hits. An odd stride visits each slot once.
    #[inline(always)]
    fn slot(&self, nth: usize, slots: usize) -> usize {
        (self.first_slot + nth * self.stride) & (slots - 1)
    }
}

pub struct Job<'a> {
    pub victim: &'a Victim<'a>,
    pub tables: &'a [u32],
    pub draws: usize,
    pub rng: Rng,
}

impl Batch {
    /// Which of the interferer's hits falls in each lane.
    #[inline(always)]
    fn hit_numbers<L: Lanes>(&self, l: L, lanes: L::U, source: &Source) -> L::U {
        ((lanes + l.splat_u(source.place.rotation)) & l.splat_u(WIDTH as u32 - 1)) + l.splat_u(self.first_hit)
    }
}

impl<'a> Job<'a> {
    #[inline(always)]
    fn means(&self, sums: [f32; 3]) -> Moments {
        let [log, inverse, inverse_square] = sums.map(|sum| f64::from(sum) / self.draws as f64);
        Moments { log, inverse, inverse_square }
    }

    /// Places every interferer's hits. Returns the victim's joint bins.
    #[inline(always)]
    fn place(&mut self, scratch: &mut Scratch) -> &'a [u32] {
        scratch.totals.clear();
        scratch.totals.resize(self.draws / WIDTH, Vector([1.0; WIDTH]));
        scratch.sources.clear();
        let mut start = 0;
        for index in 0..self.victim.sources.len() {
            let source = self.victim.interferer(index);
            let (emitter, place, len) =
                (source.emitter, Placement::new(&source, self.draws, &mut self.rng), source.bins.len());
            let (open_loop, mean_loss) = (emitter.open_loop.single(), emitter.mean_loss as f32);
            scratch.sources.push(Source { place, start, len, open_loop, mean_loss });
            start += len;
        }
        let bins = self.victim.bins;
        // Draws reach most cache lines anyway, and memory gives them several times faster in order.
        let lines = bins.as_chunks::<WIDTH>().0.iter().zip(self.tables.as_chunks::<WIDTH>().0);
        std::hint::black_box(lines.fold(0, |all, (bins, columns)| all | bins[0] | columns[0]));
        bins
    }

    /// Each stage is one loop over all vectors without a branch on the data, so that their long latencies overlap.
    #[inline(always)]
    pub fn vectorised<L: Lanes>(mut self, l: L, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let (bins, slots) = (self.place(scratch), self.draws / WIDTH);
        let Scratch { totals, hits, batches, sources, .. } = scratch;
        batches.resize(batches.len().max((sources.len() + 1) * slots), Batch::default());
        let mut count = 0;
        for (interferer, source) in (0..).zip(sources.iter()) {
            for (nth, batch) in (0..).zip(&mut batches[count..count + slots]) {
                *batch = Batch { interferer, first_hit: nth * WIDTH as u32 };
            }
            count += source.place.hits.div_ceil(WIDTH);
        }
        hits.resize(hits.len().max(count), Hits::default());
        let (batches, hits) = (&batches[..count], &mut hits[..count]);
        let (zero, lanes, bin_nats) = (l.splat(0.0), l.head_u(&LANE_INDEX), self.victim.bin_nats as f32);

        for (batch, hits) in batches.iter().zip(hits.iter_mut()) {
            let source = &sources[batch.interferer as usize];
            let (len, start) = (l.splat_u(source.len as u32), l.splat_u(source.start as u32));
            let word = batch.hit_numbers(l, lanes, source) * l.splat_u(GOLDEN) + l.splat_u(source.place.start_word);
            // The column is the high half of word * len, which rounding recovers from the low half.
            let coin = word * len;
            let scaled = l.mul_add(l.to_float(l.shift_right(word, 8)), l.to_float(len), l.splat(8_388_608.0));
            let column = l.truncate((scaled - l.to_float(l.shift_right(coin, 8))) * l.splat(1.0 / 16_777_216.0));
            let entry = l.gather_u(self.tables, start + column);
            hits.packed =
                l.store_u(start + l.if_less_u(coin, entry, column, entry & l.splat_u(alias_mask(source.len))));
        }
        for hits in hits.iter_mut() {
            hits.packed = l.store_u(l.gather_u(bins, l.head_u(&hits.packed)));
        }
        for (batch, hits) in batches.iter().zip(hits.iter_mut()) {
            let (source, packed) = (&sources[batch.interferer as usize], l.head_u(&hits.packed));
            let (own, cross) = (l.to_float(l.shift_right(packed, 16)), l.to_float(packed & l.splat_u(0xffff)));
            let open_loop = source.open_loop.splat(l);
            let power = exp(l, l.mul_add(cross, l.splat(-bin_nats), open_loop.power(Vectors(l), own)));
            let wanted_hits = l.splat_u(source.place.hits as u32);
            let power =
                l.with_bits(l.if_less_u(batch.hit_numbers(l, lanes, source), wanted_hits, l.bits(power), l.bits(zero)));
            let total = &mut totals[source.place.slot(batch.first_hit as usize / WIDTH, slots)].0;
            *total = l.store(l.load(total) + power);
            let free = l.if_less(open_loop.target(Vectors(l), own), open_loop.pmax, power, zero);
            hits.power = l.store(free);
            hits.tilt = l.store(free * l.mul_add(own, l.splat(bin_nats), l.splat(-source.mean_loss)));
        }

        let (per_draw, mut sums) = (1.0 / self.draws as f32, [zero; 3]);
        for Vector(total) in totals.iter_mut() {
            let inverse = l.splat(1.0) / l.min(l.load(total), l.splat(1e15));
            sums = [sums[0] + ln(l, l.load(total)), sums[1] + inverse, l.mul_add(inverse, inverse, sums[2])];
            *total = l.store(l.splat(per_draw) / l.load(total));
        }
        gradient.fill([0.0; 2]);
        for (batch, hits) in batches.iter().zip(hits.iter()) {
            let slot = sources[batch.interferer as usize].place.slot(batch.first_hit as usize / WIDTH, slots);
            let (inverse, sums) = (l.load(&totals[slot].0), &mut gradient[batch.interferer as usize]);
            *sums = [sums[0] + l.sum(l.load(&hits.power) * inverse), sums[1] + l.sum(l.load(&hits.tilt) * inverse)];
        }
        self.means([l.sum(sums[0]), l.sum(sums[1]), l.sum(sums[2])])
    }

    /// The same draws one hit at a time: the reference for tests and benchmarks.
    pub fn scalar(mut self, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let (bins, slots, bin_nats) = (self.place(scratch), self.draws / WIDTH, self.victim.bin_nats as f32);
        scratch.single_hits.clear();
        for &Source { place, start, len, open_loop, mean_loss } in &scratch.sources {
            let (table, bins) = (&self.tables[start..start + len], &bins[start..start + len]);
            for hit in 0..place.hits {
                let packed = bins[draw(table, (hit as u32).wrapping_mul(GOLDEN).wrapping_add(place.start_word))];
                let own = (packed >> 16) as f32;
                let power = (open_loop.power(Single, own) - bin_nats * (packed & 0xffff) as f32).min(80.0).exp();
                let (slot, lane) = (place.slot(hit / WIDTH, slots), (hit + WIDTH - place.rotation as usize) % WIDTH);
                scratch.totals[slot].0[lane] += power;
                let free = if open_loop.target(Single, own) < open_loop.pmax { power } else { 0.0 };
                scratch.single_hits.push((slot * WIDTH + lane, free, free * (own * bin_nats - mean_loss)));
            }
        }
        let (per_draw, mut sums) = (1.0 / self.draws as f32, [0.0; 3]);
        for total in scratch.totals.iter_mut().flat_map(|vector| &mut vector.0) {
            let inverse = total.min(1e15).recip();
            sums = [sums[0] + total.ln(), sums[1] + inverse, sums[2] + inverse * inverse];
            *total = per_draw / *total;
        }
        let mut hits = scratch.single_hits.iter();
        for (source, gradient) in scratch.sources.iter().zip(gradient) {
            *gradient = hits.by_ref().take(source.place.hits).fold([0.0; 2], |sums, &(draw, power, tilt)| {
                let inverse = scratch.totals[draw / WIDTH].0[draw % WIDTH];
                [sums[0] + power * inverse, sums[1] + tilt * inverse]
            });
        }
        self.means(sums)
    }
}
