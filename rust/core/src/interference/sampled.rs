//! Monte Carlo draws of a victim's interference, paid for per hit and not per pair.
//!
//! An interferer of occupancy `a` is on in `a * draws` of the draws, rounded at random, where the paper tosses a coin for
//! each. Its hits fill whole vectors of draws, in a random order, and the rest of one more. Its bins come from the alias
//! table by a golden-ratio sequence with a random start. Each draw alone is therefore distributed as in the paper, and
//! together they are stratified.

use super::{Interferer, Moments, Victim};
use crate::alias::{alias_mask, draw};
use crate::kernel::{LANE_INDEX, Lanes, WIDTH, exp, ln};
use fastrand::Rng;

const GOLDEN: u32 = 0x9e37_79b9;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Vector([f32; WIDTH]);

/// One vector of hits: the power of those that are not clipped, and that times their serving loss less the mean.
#[derive(Clone, Copy)]
struct Hits {
    power: Vector,
    tilt: Vector,
}

#[derive(Default)]
pub struct Scratch {
    /// Floor plus interference, by draw.
    totals: Vec<Vector>,
    hits: Vec<Hits>,
    placements: Vec<Placement>,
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

impl Job<'_> {
    #[inline(always)]
    fn means(&self, sums: [f32; 3]) -> Moments {
        let [log, inverse, inverse_square] = sums.map(|sum| f64::from(sum) / self.draws as f64);
        Moments { log, inverse, inverse_square }
    }

    #[inline(always)]
    fn reset(&self, scratch: &mut Scratch) -> usize {
        scratch.totals.clear();
        scratch.totals.resize(self.draws / WIDTH, Vector([1.0; WIDTH]));
        scratch.hits.clear();
        scratch.single_hits.clear();
        scratch.placements.clear();
        self.draws / WIDTH
    }

    #[inline(always)]
    pub fn vectorised<L: Lanes>(mut self, l: L, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let (slots, zero, bin_nats) = (self.reset(scratch), l.splat(0.0), self.victim.bin_nats as f32);
        for index in 0..self.victim.sources.len() {
            let source = self.victim.interferer(index);
            let (emitter, place) = (source.emitter, Placement::new(&source, self.draws, &mut self.rng));
            scratch.placements.push(place);
            let table;
            (table, self.tables) = self.tables.split_at(source.bins.len());
            let (len, ceiling) = (l.splat_u(table.len() as u32), l.splat(emitter.ceiling as f32));
            let mut hit = (l.head_u(&LANE_INDEX) + l.splat_u(place.rotation)) & l.splat_u(WIDTH as u32 - 1);
            for nth in 0..place.hits.div_ceil(WIDTH) {
                let word = hit * l.splat_u(GOLDEN) + l.splat_u(place.start_word);
                // The column is the high half of word * len, which rounding recovers from the low half.
                let coin = word * len;
                let scaled = l.mul_add(l.to_float(l.shift_right(word, 8)), l.to_float(len), l.splat(8_388_608.0));
                let column = l.truncate((scaled - l.to_float(l.shift_right(coin, 8))) * l.splat(1.0 / 16_777_216.0));
                let entry = l.gather_u(table, column);
                let bin = l.if_less_u(coin, entry, column, entry & l.splat_u(alias_mask(table.len())));
                let packed = l.gather_u(source.bins, bin);

                let (own, cross) = (l.to_float(l.shift_right(packed, 16)), l.to_float(packed & l.splat_u(0xffff)));
                let wanted = l.mul_add(own, l.splat(emitter.slope as f32), l.splat(emitter.intercept as f32));
                let power = exp(l, l.mul_add(cross, l.splat(-bin_nats), l.min(wanted, ceiling)));
                let power = l.with_bits(l.if_less_u(hit, l.splat_u(place.hits as u32), l.bits(power), l.bits(zero)));
                let total = &mut scratch.totals[place.slot(nth, slots)].0;
                *total = l.store(l.load(total) + power);

                let free = l.if_less(wanted, ceiling, power, zero);
                let tilt = free * l.mul_add(own, l.splat(bin_nats), l.splat(-emitter.mean_loss as f32));
                scratch.hits.push(Hits { power: Vector(l.store(free)), tilt: Vector(l.store(tilt)) });
                hit = hit + l.splat_u(WIDTH as u32);
            }
        }

        let (per_draw, mut sums) = (1.0 / self.draws as f32, [zero; 3]);
        for Vector(total) in &mut scratch.totals {
            let inverse = l.splat(1.0) / l.min(l.load(total), l.splat(1e15));
            sums = [sums[0] + ln(l, l.load(total)), sums[1] + inverse, l.mul_add(inverse, inverse, sums[2])];
            *total = l.store(l.splat(per_draw) / l.load(total));
        }
        let mut hits = scratch.hits.iter();
        for (place, gradient) in scratch.placements.iter().zip(gradient) {
            let (mut by_level, mut by_alpha) = (zero, zero);
            for (nth, hits) in hits.by_ref().take(place.hits.div_ceil(WIDTH)).enumerate() {
                let inverse = l.load(&scratch.totals[place.slot(nth, slots)].0);
                by_level = l.mul_add(l.load(&hits.power.0), inverse, by_level);
                by_alpha = l.mul_add(l.load(&hits.tilt.0), inverse, by_alpha);
            }
            *gradient = [l.sum(by_level), l.sum(by_alpha)];
        }
        self.means([l.sum(sums[0]), l.sum(sums[1]), l.sum(sums[2])])
    }

    /// The same draws one hit at a time: the reference for tests and benchmarks.
    pub fn scalar(mut self, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
        let (slots, bin_nats) = (self.reset(scratch), self.victim.bin_nats as f32);
        for index in 0..self.victim.sources.len() {
            let source = self.victim.interferer(index);
            let (emitter, place) = (source.emitter, Placement::new(&source, self.draws, &mut self.rng));
            scratch.placements.push(place);
            let table;
            (table, self.tables) = self.tables.split_at(source.bins.len());
            for hit in 0..place.hits {
                let packed = source.bins[draw(table, (hit as u32).wrapping_mul(GOLDEN).wrapping_add(place.start_word))];
                let own = (packed >> 16) as f32;
                let wanted = emitter.intercept as f32 + emitter.slope as f32 * own;
                let power = (wanted.min(emitter.ceiling as f32) - bin_nats * (packed & 0xffff) as f32).min(80.0).exp();
                let (slot, lane) = (place.slot(hit / WIDTH, slots), (hit + WIDTH - place.rotation as usize) % WIDTH);
                scratch.totals[slot].0[lane] += power;
                let free = if wanted < emitter.ceiling as f32 { power } else { 0.0 };
                scratch.single_hits.push((
                    slot * WIDTH + lane,
                    free,
                    free * (own * bin_nats - emitter.mean_loss as f32),
                ));
            }
        }
        let (per_draw, mut sums) = (1.0 / self.draws as f32, [0.0; 3]);
        for total in scratch.totals.iter_mut().flat_map(|vector| &mut vector.0) {
            let inverse = total.min(1e15).recip();
            sums = [sums[0] + total.ln(), sums[1] + inverse, sums[2] + inverse * inverse];
            *total = per_draw / *total;
        }
        let mut hits = scratch.single_hits.iter();
        for (place, gradient) in scratch.placements.iter().zip(gradient) {
            *gradient = hits.by_ref().take(place.hits).fold([0.0; 2], |sums, &(draw, power, tilt)| {
                let inverse = scratch.totals[draw / WIDTH].0[draw % WIDTH];
                [sums[0] + power * inverse, sums[1] + tilt * inverse]
            });
        }
        self.means(sums)
    }
}
