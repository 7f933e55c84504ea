//! The core on its own, against closed forms. The Python tests hold the wider comparisons.

use tiltcast_core::error::Result;
use tiltcast_core::grid::Grid;
use tiltcast_core::interval::Interval;
use tiltcast_core::law::{Beta, Binomial, Gamma, Inflated, Law, NegativeBinomial, Normal, Table};
use tiltcast_core::parallel::Workers;
use tiltcast_core::segment;
use tiltcast_core::sum::{Accuracy, Sum};
use tiltcast_core::tabulate::{MeshTolerance, tabulate, tilted};

fn families() -> Result<Vec<Law>> {
    Ok(vec![
        NegativeBinomial::law(4.0, f64::INFINITY)?,
        NegativeBinomial::law(0.01, 0.05)?,
        Binomial::law(30.0, 0.2)?,
        Table::checked(-2, &[0.1, 0.0, 0.6, 0.3])?,
        Normal::law(1.0, 2.0)?,
        Gamma::law(0.3, 2.0)?,
        Beta::law(0.4, 30.0)?,
        Inflated::law(Beta::law(5.0, 2.0)?, 0.2, 0.1)?,
        tilted(&Beta::law(2.0, 3.0)?, 4.0, 1e-5)?,
    ])
}

fn assert_close(found: f64, expected: f64, error: f64) {
    assert!((found - expected).abs() <= error * expected.abs(), "{found:e} against {expected:e}");
}

#[test]
fn moments_are_the_derivatives_of_the_log_mgf() -> Result<()> {
    for (law, theta) in families()?.iter().flat_map(|law| [(law, -3.0), (law, 0.2)]) {
        let slope = |f: &dyn Fn(f64) -> f64| (f(theta + 1e-5) - f(theta - 1e-5)) / 2e-5;
        assert_close(slope(&|t| law.log_mgf(t)), law.moments(theta).mean, 1e-7);
        assert_close(slope(&|t| law.moments(t).mean), law.moments(theta).var, 1e-7);
    }
    Ok(())
}

#[test]
fn the_root_finder_needs_no_bracket() -> Result<()> {
    for law in families()? {
        let (sum, reach) = (Sum::of(&law, 0.0), law.support().meet(Interval::new(-1e4, 1e4)).unwrap());
        for share in [1e-9, 1e-3, 0.3, 0.9, 1.0 - 1e-6] {
            let target = reach.lo + share * reach.width();
            assert_close(law.moments(sum.solve(target).unwrap().theta).mean, target, 1e-9);
        }
        assert!(law.support().lo.is_infinite() || sum.solve(law.support().lo - 1.0).is_none());
    }
    Ok(())
}

#[test]
fn a_grid_keeps_the_mean_and_the_variance() -> Result<()> {
    for law in families()?.iter().filter(|law| law.is_smooth()) {
        let exact = law.moments(0.0);
        for resolution in [0.001, 0.5, 30.0] {
            let grid = Grid { origin: exact.mean, spacing: exact.sd() / resolution };
            let lattice = grid.lay(&tabulate(law, 0.0, MeshTolerance::plain(1e-5)));
            assert!(lattice.mass.iter().all(|&mass| mass >= 0.0));
            assert_close(grid.value(lattice.moments().mean), exact.mean, 1e-10);
            assert_close(lattice.moments().times(grid.spacing).var, exact.var, 1e-4);
            if resolution > 1.0 {
                assert_close(segment::summary(&grid.cells(&lattice, law.support())).1.var, exact.var, 1e-2);
            }
        }
    }
    Ok(())
}

#[test]
fn a_sum_has_its_summands_moments() -> Result<()> {
    let (laws, workers) = (families()?, Workers::serial());
    for (count, weight) in [(4, 3.0), (4, -1.0), (laws.len(), 0.7)] {
        let mut sum = Sum::new(true);
        laws[..count].iter().zip([weight, 1.0].iter().cycle()).for_each(|(law, &w)| sum.push(law, w, -0.1));
        let found = sum.law(Accuracy::new(1e-5, &workers))?;
        assert_eq!(found.is_whole(), count == 4);
        assert_close(found.moments(0.0).mean, sum.moments(0.0).mean, 1e-10);
        assert_close(found.moments(0.0).var, sum.moments(0.0).var, 1e-4);
    }
    Ok(())
}

#[test]
fn laws_are_stored_bit_for_bit_and_damage_is_refused() -> Result<()> {
    for law in families()? {
        let (mut first, mut second) = (Vec::new(), Vec::new());
        law.encode(&mut first);
        Law::decode(&first)?.encode(&mut second);
        assert_eq!(first, second);
        *first.last_mut().unwrap() = f64::NAN;
        assert!(Law::decode(&first).is_err() && Law::decode(&first[..1]).is_err());
    }
    Ok(())
}
