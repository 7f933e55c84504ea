//! `cargo bench`: convolution against this machine's peak multiply-add rate, and the FFT crossover.

use std::hint::black_box;
use std::time::Instant;

use pulp::{Simd, WithSimd};
use tiltcast_core::kernels::{
    Arch, Geometric, Powers, Spectrum, add_ln_power, convolve_direct, exp_each, fft_work, panjer,
};

/// The best time of one call, in nanoseconds.
fn time<T>(mut job: impl FnMut() -> T) -> f64 {
    let mut round = || {
        let (start, mut calls) = (Instant::now(), 0);
        while start.elapsed().as_millis() < 20 {
            (0..16).for_each(|_| drop(black_box(job())));
            calls += 16;
        }
        start.elapsed().as_nanos() as f64 / f64::from(calls)
    };
    (0..7).map(|_| round()).fold(f64::INFINITY, f64::min)
}

/// Independent multiply-adds on registers alone. Returns how many it did.
struct Peak;

impl WithSimd for Peak {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let (factor, term) = (simd.splat_f64s(black_box(0.5)), simd.splat_f64s(black_box(1.0)));
        let mut sums = black_box([term; 12]);
        for _ in 0..10_000 {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(factor, term, *sum);
            }
        }
        black_box(sums);
        10_000 * 12 * S::F64_LANES
    }
}

fn main() {
    let arch = Arch::new();
    let peak = arch.dispatch(Peak) as f64 / time(|| arch.dispatch(Peak));
    let masses = |length: usize| (0..length).map(|k| 1.0 / (k + 1) as f64).collect::<Vec<_>>();
    println!("Peak: {peak:.1} multiply-adds a nanosecond, on one core\n");
    println!("     lengths   direct µs  of peak  portable µs    FFT µs  FFT_COST");
    for (short, long) in [16, 64, 128, 192, 256, 384, 512, 1024, 4096]
        .map(|n| (n, n))
        .into_iter()
        .chain([(64, 8192), (256, 8192)])
    {
        let (a, b, range) = (masses(short), masses(long), 0..short + long - 1);
        let [direct, portable] =
            [arch, Arch::Scalar].map(|arch| time(|| convolve_direct(arch, &a, &b, range.clone())));
        let by_fft = || {
            let [a, b] = Spectrum::pair(arch, &a, &b, &range);
            a.convolved(&b, range.clone())
        };
        let (fft, rate) = (time(by_fft), (short * long) as f64 / direct);
        let (share, cost) = (100.0 * rate / peak, fft * rate / fft_work(short, long, &range));
        let [direct, portable, fft] = [direct, portable, fft].map(|nanoseconds| nanoseconds / 1e3);
        println!(
            "{short:>5} ×{long:>5} {direct:>11.2} {share:>7.0}% {portable:>12.2} {fft:>9.2} {cost:>9.1}"
        );
    }
    println!("\nnanoseconds a point        SIMD  portable");
    let (p, summands) = (masses(1024), [Geometric { rate: 0.5, ratio: 0.9 }; Geometric::MOST]);
    let kernels: [(&str, &dyn Fn(Arch) -> f64); 5] = [
        ("tilted moments", &|arch| Powers::new(1.0, 0.999).sums(arch, &p)[0]),
        ("Panjer, 8 summands", &|arch| panjer(arch, summands[..8].iter().copied(), 1e-9, 0.0, p.len())[1]),
        ("Panjer, 64 summands", &|arch| panjer(arch, summands.into_iter(), 1e-40, 0.0, p.len())[1]),
        ("exp", &|arch| {
            let mut values = p.clone();
            exp_each(arch, &mut values, 1.0);
            values[0]
        }),
        ("ln", &|arch| {
            let mut sums = vec![0.0; p.len()];
            add_ln_power(arch, &mut sums, &p, 2.0, 1.0, (0.0, 1.0));
            sums[0]
        }),
    ];
    for (name, kernel) in kernels {
        let [simd, portable] =
            [arch, Arch::Scalar].map(|arch| time(|| kernel(black_box(arch))) / p.len() as f64);
        println!("{name:<22} {simd:>8.2} {portable:>9.2}");
    }
}
