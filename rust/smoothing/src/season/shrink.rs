//! Keeps as much of each seasonal wave as stands above its noise, and takes the rest from the parents.
//!
//! A series' waves are `loading × the parents' waves + its own`, where its own have variance
//! `size / harmonic^decay`. The estimate is the posterior mean over a grid of those three.

use super::ratios::Ratios;
use super::{CLOSED, Profile, Season};
use crate::inputs::observed_mean;
use crate::noise::normalise;
use crate::simd::vectorised;

/// How strongly a series may follow its parents' season,
const LOADINGS: [f64; 4] = [0.0, 0.6, 1.0, 1.4];
/// and the log prior of each: most follow it in full.
const LOADING_PRIOR: [f64; 4] = [-1.5, -1.0, 0.0, -1.0];
/// The grid of sizes starts at this share of the noise, and each is `SIZE_RATIO` times the last.
const SMALLEST_SIZE: f64 = 0.3;
const SIZE_RATIO: f64 = 4.0;
const SIZES: usize = 12;
/// The log prior of having no waves of one's own, beside 0 for each size and decay.
const NONE_PRIOR: f64 = 2.0;
/// Noise measured on few cycles is too low, as the moving average has taken some: by `1 + this / cycles²`.
const FEW_CYCLES: f64 = 2.0;
/// A harmonic's noise is pooled with its neighbours', which together count as this many cycles.
const NEIGHBOUR_CYCLES: f64 = 10.0;
/// A lone position stands out once its squared gap is this many times its own variance,
const OWN_DOUBT: f64 = 4.0;
/// and this many times the usual one besides: among hundreds of positions, some look steady by chance.
const USUAL_DOUBT: f64 = 20.0;
/// It must also be this many times above or below its neighbours. Milder holidays act like a weekend, and so
/// would count twice when they fall on one.
const LEAST_SPECIAL: f64 = 1.8;
/// No open position's factor is shrunk or rung below this.
const LEAST_FACTOR: f64 = 0.01;

/// The season of `values`, which begin at step `start`, given the `parents`' profiles of it.
pub fn estimate(
    season: &Season,
    start: usize,
    values: &[f64],
    trust: &[f64],
    parents: &[&Profile],
) -> Profile {
    vectorised(
        #[inline(always)]
        || {
            let mut guide = vec![0.0; 2 * season.harmonics];
            for parent in parents {
                guide
                    .iter_mut()
                    .zip(&parent.spectrum)
                    .for_each(|(sum, wave)| *sum += wave / parents.len() as f64);
            }
            let is_guided = guide.iter().any(|&wave| wave != 0.0);
            let ratios = Ratios::new(season, start, values, trust);
            let mut profile = match &ratios {
                Some(ratios) => {
                    let (spectrum, freedom) = posterior(season, ratios, &guide, is_guided);
                    profile(season, spectrum, freedom * ratios.leverage, &ratios.is_closed)
                }
                None if is_guided => profile(season, guide, 0.0, &[]),
                None => return Profile::default(),
            };
            if season.cycle.is_exact() && season.harmonics < season.cycle.positions / 2 {
                add_specials(&mut profile, ratios.as_ref(), parents);
            }
            profile
        },
    )
}

/// The posterior mean of the waves, and the degrees of freedom that it spends.
fn posterior(season: &Season, ratios: &Ratios, guide: &[f64], is_guided: bool) -> (Vec<f64>, f64) {
    let noise = pooled_noise(ratios);
    let harmonics = noise.len();
    let least = noise.iter().sum::<f64>() / harmonics as f64 * SMALLEST_SIZE;
    let loadings = if is_guided { &LOADINGS[..] } else { &LOADINGS[..1] };
    let gap = |loading: f64, index: usize| ratios.spectrum[index] - loading * guide[index];
    let squares: Vec<f64> = (loadings.iter())
        .flat_map(|&loading| {
            (0..harmonics).map(move |k| gap(loading, 2 * k).powi(2) + gap(loading, 2 * k + 1).powi(2))
        })
        .collect();
    let largest = squares.iter().copied().fold(0.0, f64::max);
    // The grid is stretched where it would not reach the strongest wave.
    let ratio = SIZE_RATIO.max((10.0 * largest / least).powf(1.0 / (SIZES - 1) as f64));
    let sizes = (0..SIZES).map(|index| least * ratio.powi(index as i32));
    let priors = [(0.0, 0)].into_iter().chain(sizes.flat_map(|size| [(size, 1), (size, 3)]));

    let (mut keeps, mut weights) = (Vec::new(), Vec::new());
    let mut precisions = vec![0.0; harmonics];
    for (size, decay) in priors {
        let (mut log_determinant, mut product) = (0.0, 1.0);
        for k in 0..harmonics {
            let own = size / ((k + 1) as f64).powi(decay);
            let precision = 1.0 / (own + noise[k]);
            keeps.push(own * precision);
            precisions[k] = precision * season.freedom(k) / 2.0;
            product *=
                if season.freedom(k) == 2.0 { noise[k] * precision } else { (noise[k] * precision).sqrt() };
            if product < 1e-100 || k + 1 == harmonics {
                (log_determinant, product) = (log_determinant + product.ln(), 1.0);
            }
        }
        for (squares, prior) in squares.chunks(harmonics).zip(LOADING_PRIOR) {
            let misfit: f64 =
                squares.iter().zip(&precisions).map(|(square, precision)| square * precision).sum();
            weights.push(log_determinant - misfit + prior + if size == 0.0 { NONE_PRIOR } else { 0.0 });
        }
    }
    normalise(&mut weights);
    let (mut spectrum, mut freedom) = (vec![0.0; guide.len()], 0.0);
    for (keeps, weights) in keeps.chunks(harmonics).zip(weights.chunks(loadings.len())) {
        let weight: f64 = weights.iter().sum();
        let loading: f64 = weights.iter().zip(loadings).map(|(weight, loading)| weight * loading).sum();
        for (index, wave) in spectrum.iter_mut().enumerate() {
            let keep = keeps[index / 2];
            *wave += keep * weight * ratios.spectrum[index] + (1.0 - keep) * loading * guide[index];
        }
        freedom += weight * (0..harmonics).map(|k| keeps[k] * season.freedom(k)).sum::<f64>();
    }
    (spectrum, freedom)
}

/// Each harmonic's noise, steadied by those within half its frequency or so.
fn pooled_noise(ratios: &Ratios) -> Vec<f64> {
    let (noise, own) = (&ratios.noise, ratios.cycles - 1.0);
    let floor = 1e-20 + 1e-3 * noise.iter().sum::<f64>() / noise.len() as f64;
    let pooled = |k: usize| {
        let reach = 2 + k / 2;
        let near = &noise[k.saturating_sub(reach)..(k + reach + 1).min(noise.len())];
        let around = near.iter().sum::<f64>() / near.len() as f64;
        (own * noise[k] + NEIGHBOUR_CYCLES * around) / (own + NEIGHBOUR_CYCLES)
    };
    (0..noise.len()).map(|k| pooled(k).max(floor) * (1.0 + FEW_CYCLES / ratios.cycles.powi(2))).collect()
}

#[inline(always)]
fn profile(season: &Season, spectrum: Vec<f64>, leverage: f64, is_closed: &[bool]) -> Profile {
    let count = season.cycle.positions;
    let amplitudes: Vec<f64> = spectrum
        .iter()
        .enumerate()
        .map(|(index, sum)| sum * season.freedom(index / 2) / count as f64)
        .collect();
    let factor = |position: usize| match is_closed.get(position) {
        Some(true) => CLOSED,
        _ => {
            let pairs = season.waves_at(position).chunks_exact(2).zip(amplitudes.chunks_exact(2));
            (1.0 + pairs.map(|(wave, size)| wave[0] * size[0] + wave[1] * size[1]).sum::<f64>())
                .max(LEAST_FACTOR)
        }
    };
    Profile { factors: (0..count).map(factor).collect(), spectrum, specials: Vec::new(), leverage }
}

/// Gives a position a factor of its own where it stands out cycle after cycle, or does in the parents.
fn add_specials(profile: &mut Profile, ratios: Option<&Ratios>, parents: &[&Profile]) {
    let usual_variance = ratios.map_or(0.0, |ratios| observed_mean(&ratios.variances));
    for (position, factor) in profile.factors.iter_mut().enumerate() {
        let inherited =
            parents.iter().filter_map(|parent| parent.specials.get(position)).map(|special| special - 1.0);
        let mut special = 1.0 + inherited.sum::<f64>() / parents.len().max(1) as f64;
        if let Some(ratios) = ratios.filter(|ratios| !ratios.variances[position].is_nan() && *factor > CLOSED)
        {
            let gap = ratios.means[position] - special * *factor;
            let doubt = OWN_DOUBT * ratios.variances[position] + USUAL_DOUBT * usual_variance;
            let is_large =
                special != 1.0 || (ratios.means[position] / *factor).ln().abs() > LEAST_SPECIAL.ln();
            if is_large && gap * gap > doubt {
                special += (gap - doubt * doubt / gap.powi(3)) / *factor;
            }
        }
        profile.specials.push(special);
        *factor = (*factor * special).max(CLOSED);
    }
}
