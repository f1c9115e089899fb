//! Stratified Monte Carlo estimate of E ln S and its gradient at one victim, as in the paper's IoTC-SL. In one draw,
//!
//! ```text
//! S = 1 + sum over interferers of on * exp(min(Pmax, P0 + alpha * serving loss) - cross loss),
//! ```
//!
//! with losses in nats and powers in nats over the victim's noise floor. `on` is 1 with the probability of the
//! interferer's occupancy, and its two losses are a *sample* from the pair's alias table.
//!
//! The work is per sample and not per pair. An interferer of occupancy `a` is on in `a * draws` of the draws, rounded at
//! random, where the paper tosses a coin for each. Its samples fill whole vectors of draws, in a random order, and the
//! rest of one more. Its bins are chosen by a golden-ratio sequence with a random start. Each draw alone is therefore
//! distributed as in the paper, and together they are stratified.

use super::alias::draw;
use super::lookups::{Lookups, ReadAhead, Tables};
use super::victim::{Moments, Victim};
use crate::kernel::{LANE_INDEX, Lanes, Single, Vectors, WIDTH, exp, ln, prefetch};
use crate::radio::power_control::OpenLoop;
use fastrand::Rng;

const GOLDEN: u32 = 0x9e37_79b9;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Vector([f32; WIDTH]);

/// One vector of an interferer's samples.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Samples {
    /// The power of the samples that are not clipped, and that times their serving loss less the mean.
    power: [f32; WIDTH],
    tilt: [f32; WIDTH],
}

/// Which draws an interferer is on in, and where its sequence of bins starts.
#[derive(Clone, Copy, Default)]
struct Placement {
    samples: usize,
    first_slot: usize,
    stride: usize,
    rotation: u32,
    start_word: u32,
}

impl Placement {
    #[inline(always)]
    fn new(occupancy: f64, draws: usize, rng: &mut Rng) -> Self {
        let bits = rng.u64(..);
        let expected = occupancy * (draws as i64) as f64;
        Self {
            samples: ((expected + f64::from(bits as u16) / 65536.0) as i32 as usize).min(draws),
            first_slot: (bits >> 16) as u16 as usize,
            stride: (bits >> 32) as u16 as usize | 1,
            rotation: (bits >> 48) as u32 % WIDTH as u32,
            start_word: rng.u32(..),
        }
    }

    /// The vector of draws that takes the interferer's `nth` vector of samples. An odd stride visits each slot once.
    #[inline(always)]
    fn slot(&self, nth: usize, slots: usize) -> usize {
        (self.first_slot + nth * self.stride) & (slots - 1)
    }

    /// The random word that chooses the bin of its `nth` sample.
    #[inline(always)]
    fn word(&self, nth: usize) -> u32 {
        (nth as u32).wrapping_mul(GOLDEN).wrapping_add(self.start_word)
    }
}

/// An interferer in single precision, with the places of its bins and samples among the victim's.
#[derive(Clone, Copy, Default)]
struct Source {
    place: Placement,
    start: usize,
    len: usize,
    first_sample: usize,
    open_loop: OpenLoop<f32>,
    mean_loss: f32,
}

/// One vector of samples: its interferer, and its index among that one's vectors.
#[derive(Clone, Copy, Default)]
struct Batch {
    interferer: u32,
    nth: u32,
}

/// Lists every interferer's vectors of samples in `batches`, and returns that list.
#[inline(always)]
fn list_batches<'a>(sources: &[Source], slots: usize, batches: &'a mut Vec<Batch>) -> &'a [Batch] {
    // Writing this many whether they are needed or not makes the inner loop's branch predictable.
    const AT_ONCE: usize = 4;
    batches.resize(batches.len().max(sources.len() * slots + AT_ONCE), Batch::default());
    let mut count = 0;
    for (interferer, source) in (0..).zip(sources) {
        let (mut listed, vectors) = (0, source.place.samples.div_ceil(WIDTH));
        while listed == 0 || listed < vectors {
            for (nth, batch) in (listed as u32..).zip(&mut batches[count + listed..][..AT_ONCE]) {
                *batch = Batch { interferer, nth };
            }
            listed += AT_ONCE;
        }
        count += vectors;
    }
    &batches[..count]
}

#[derive(Default)]
pub struct Scratch {
    /// The noise floor plus interference, by draw.
    totals: Vec<Vector>,
    sources: Vec<Source>,
    batches: Vec<Batch>,
    lookups: Lookups,
    samples: Vec<Samples>,
    /// For the scalar twin: the draw, power and tilt of each sample.
    single_samples: Vec<(usize, f32, f32)>,
}

pub struct Job<'a> {
    pub victim: &'a Victim<'a>,
    pub tables: Tables<'a>,
    pub next: ReadAhead<'a>,
    pub draws: usize,
    pub rng: Rng,
}

impl<'a> Job<'a> {
    #[inline(always)]
    fn means(&self, sums: [f32; 3]) -> Moments {
        let [log, inverse, inverse_square] = sums.map(|sum| f64::from(sum) / self.draws as f64);
        Moments { log, inverse, inverse_square }
    }

    /// Places every interferer's samples. Returns their number, and what is left to prefetch.
    #[inline(always)]
    fn place(&self, scratch: &mut Scratch) -> (usize, ReadAhead<'a>) {
        let (victim, mut rng, mut next, mut count) = (self.victim, self.rng.clone(), self.next, 0);
        scratch.totals.clear();
        scratch.totals.resize(self.draws / WIDTH, Vector([1.0; WIDTH]));
        scratch.sources.resize(victim.sources.len(), Source::default());
        let starts = &victim.histograms.joint_start[victim.first_pair..][..=victim.sources.len()];
        let heard = &victim.histograms.pair_hits[victim.first_pair..][..victim.sources.len()];
        // The pairs of later victims follow these in memory, and their tables cannot be prefetched without them.
        for ahead in (3 * heard.len()..4 * heard.len()).step_by(WIDTH / 2) {
            prefetch(starts, ahead);
            prefetch(heard, ahead);
            prefetch(victim.sources, ahead);
        }
        for (index, source) in scratch.sources.iter_mut().enumerate() {
            next.step();
            let emitter = victim.emitter(index);
            let place = Placement::new(emitter.per_report * (heard[index] as i64) as f64, self.draws, &mut rng);
            *source = Source {
                place,
                start: (starts[index] - starts[0]) as usize,
                len: (starts[index + 1] - starts[index]) as usize,
                first_sample: count,
                open_loop: emitter.open_loop.single(),
                mean_loss: emitter.mean_loss as f32,
            };
            count += place.samples;
        }
        (count, next)
    }

    /// Each stage is one loop over all interferers without a branch on the data, so that their long latencies overlap.
    #[inline(always)]
    pub fn vectorised<L: Lanes>(self, l: L, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let ((count, mut next), slots) = (self.place(scratch), self.draws / WIDTH);
        let Scratch { totals, sources, batches, lookups, samples, .. } = scratch;
        let batches = list_batches(sources, slots, batches);
        samples.resize(samples.len().max(batches.len()), Samples::default());
        let (totals, sources) = (&mut totals[..], &sources[..]);
        let (zero, lanes, bin_nats) = (l.splat(0.0), l.head_u(&LANE_INDEX), self.victim.bin_nats as f32);

        lookups.reset(count);
        for batch in batches {
            let (source, first) = (&sources[batch.interferer as usize], batch.nth as usize * WIDTH);
            let words = lanes * l.splat_u(GOLDEN) + l.splat_u(source.place.word(first));
            lookups.ask(source.first_sample + first, l.store_u(words), source.start..source.start + source.len);
        }
        lookups.draw(l, self.tables, &mut next);

        for (batch, samples) in batches.iter().zip(samples.iter_mut()) {
            next.step();
            let source = &sources[batch.interferer as usize];
            let (place, nth) = (&source.place, batch.nth as usize);
            let packed = lookups.rotated(l, source.first_sample + nth * WIDTH, place.rotation);
            let (own, cross) = (l.to_float(l.shift_right(packed, 16)), l.to_float(packed & l.splat_u(0xffff)));
            let open_loop = source.open_loop.splat(l);
            let power = exp(l, l.mul_add(cross, l.splat(-bin_nats), open_loop.power(Vectors(l), own)));
            let sample = (lanes + l.splat_u(place.rotation)) & l.splat_u(WIDTH as u32 - 1);
            let left = (place.samples - nth * WIDTH) as u32;
            let power = l.with_bits(l.if_less_u(sample, l.splat_u(left), l.bits(power), l.bits(zero)));
            let total = &mut totals[place.slot(nth, slots)].0;
            *total = l.store(l.load(total) + power);
            let free = l.if_less(open_loop.target(Vectors(l), own), open_loop.pmax, power, zero);
            samples.power = l.store(free);
            samples.tilt = l.store(free * l.mul_add(own, l.splat(bin_nats), l.splat(-source.mean_loss)));
        }

        let (per_draw, mut sums) = (1.0 / self.draws as f32, [zero; 3]);
        for Vector(total) in totals.iter_mut() {
            let inverse = l.splat(1.0) / l.min(l.load(total), l.splat(1e15));
            sums = [sums[0] + ln(l, l.load(total)), sums[1] + inverse, l.mul_add(inverse, inverse, sums[2])];
            *total = l.store(l.splat(per_draw) / l.load(total));
        }
        gradient.fill([0.0; 2]);
        for (batch, samples) in batches.iter().zip(samples.iter()) {
            next.step();
            let (source, sums) = (&sources[batch.interferer as usize], &mut gradient[batch.interferer as usize]);
            let inverse = l.load(&totals[source.place.slot(batch.nth as usize, slots)].0);
            let (power, tilt) = (l.load(&samples.power) * inverse, l.load(&samples.tilt) * inverse);
            *sums = [sums[0] + l.sum(power), sums[1] + l.sum(tilt)];
        }
        self.means([l.sum(sums[0]), l.sum(sums[1]), l.sum(sums[2])])
    }

    /// The same draws one sample at a time: the reference for tests and benchmarks.
    pub fn scalar(self, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let ((_, mut next), slots, bin_nats) = (self.place(scratch), self.draws / WIDTH, self.victim.bin_nats as f32);
        scratch.single_samples.clear();
        for &Source { place, start, len, open_loop, mean_loss, .. } in &scratch.sources {
            let (table, bins) = (&self.tables.columns[start..start + len], &self.tables.bins[start..start + len]);
            for nth in 0..place.samples {
                next.step();
                let packed = bins[draw(table, place.word(nth))];
                let own = (packed >> 16) as f32;
                let power = (open_loop.power(Single, own) - bin_nats * (packed & 0xffff) as f32).min(80.0).exp();
                let (slot, lane) = (place.slot(nth / WIDTH, slots), (nth + WIDTH - place.rotation as usize) % WIDTH);
                scratch.totals[slot].0[lane] += power;
                let free = if open_loop.target(Single, own) < open_loop.pmax { power } else { 0.0 };
                scratch.single_samples.push((slot * WIDTH + lane, free, free * (own * bin_nats - mean_loss)));
            }
        }
        let (per_draw, mut sums) = (1.0 / self.draws as f32, [0.0; 3]);
        for total in scratch.totals.iter_mut().flat_map(|vector| &mut vector.0) {
            let inverse = total.min(1e15).recip();
            sums = [sums[0] + total.ln(), sums[1] + inverse, sums[2] + inverse * inverse];
            *total = per_draw / *total;
        }
        let mut samples = scratch.single_samples.iter();
        for (source, gradient) in scratch.sources.iter().zip(gradient) {
            *gradient = samples.by_ref().take(source.place.samples).fold([0.0; 2], |sums, &(draw, power, tilt)| {
                let inverse = scratch.totals[draw / WIDTH].0[draw % WIDTH];
                [sums[0] + power * inverse, sums[1] + tilt * inverse]
            });
        }
        self.means(sums)
    }
}
