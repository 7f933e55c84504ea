//! The inner loops over an aggregate's draws.

use tiltcast_core::kernels::vectorised;

/// Draws whose bins are worked out at once. Every simulation has a multiple of twice as many.
const BATCH: usize = 1024;
/// With at most this many bins, draws are counted two at a time, in a square table. That halves the additions,
/// and fewer of them have to wait for the one before.
const FEW_BINS: u32 = 128;

/// Counts the draws in each `bin`, up to the `last`, which is below 2¹⁶. One empty bin follows.
pub fn tally(counts: &mut Vec<u32>, draws: &[f32], last: u32, bin: impl Fn(f32) -> u32 + Copy) {
    let bins = last as usize + 1;
    if last < FEW_BINS {
        let (batches, mut square) = (draws.as_chunks::<BATCH>().0.as_chunks().0, Vec::new());
        let place = move |[a, b]: &[[f32; BATCH]; 2], k: usize| bin(a[k]) * (last + 1) + bin(b[k]);
        count(&mut square, bins * bins, batches, place);
        counts.clear();
        counts.extend(square.chunks(bins).map(|row| row.iter().sum::<u32>()));
        square.chunks(bins).for_each(|row| counts.iter_mut().zip(row).for_each(|(to, count)| *to += count));
    } else {
        count(counts, bins, draws.as_chunks().0, move |batch: &[f32; BATCH], k| bin(batch[k]));
    }
    counts.push(0);
}

#[inline(always)]
fn count<T>(counts: &mut Vec<u32>, size: usize, batches: &[T], place: impl Fn(&T, usize) -> u32) {
    counts.clear();
    counts.resize(size, 0);
    let (counts, last) = (&mut counts[..], size as u32 - 1);
    vectorised(
        #[inline(always)]
        move || {
            let mut places = [0u16; BATCH];
            for batch in batches {
                for (k, to) in places.iter_mut().enumerate() {
                    *to = place(batch, k).min(last) as u16;
                }
                for &group in places.as_chunks::<8>().0 {
                    for place in group {
                        // SAFETY: no place is past `last`.
                        *unsafe { counts.get_unchecked_mut(usize::from(place)) } += 1;
                    }
                }
            }
        },
    );
}

/// The least and the greatest.
pub fn range(draws: &[f32]) -> (f32, f32) {
    vectorised(
        #[inline(always)]
        move || {
            let (mut least, mut most) = ([f32::INFINITY; 32], [f32::NEG_INFINITY; 32]);
            for draws in draws.as_chunks::<32>().0 {
                for lane in 0..32 {
                    least[lane] = if least[lane] < draws[lane] { least[lane] } else { draws[lane] };
                    most[lane] = if most[lane] > draws[lane] { most[lane] } else { draws[lane] };
                }
            }
            (
                least.into_iter().fold(f32::INFINITY, f32::min),
                most.into_iter().fold(f32::NEG_INFINITY, f32::max),
            )
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_match_a_plain_loop() {
        for bins in [1, 7, FEW_BINS, FEW_BINS + 1, 5000] {
            let draws: Vec<f32> = (0..4 * BATCH as u32).map(|k| (k * k % bins) as f32).collect();
            let (mut found, mut expected) = (vec![9], vec![0; bins as usize + 1]);
            tally(&mut found, &draws, bins - 1, |x| x as u32);
            draws.iter().for_each(|&x| expected[x as usize] += 1);
            assert_eq!(found, expected);
            assert_eq!(range(&draws), (0.0, draws.iter().copied().fold(0.0, f32::max)));
        }
    }
}
