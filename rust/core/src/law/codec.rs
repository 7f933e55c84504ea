//! Laws as flat lists of numbers. Pickles and saved forecasts hold these, so the layout is fixed.

use super::{Beta, Binomial, Gamma, Inflated, LARGEST_COUNT, Law, NegativeBinomial, Normal};
use super::{Piecewise, Point, Table, check};
use crate::error::{Error, Result};
use crate::lattice::WIDEST;
use crate::segment::Segment;

// Each family's code.
const POINT: u8 = 0;
const NEGATIVE_BINOMIAL: u8 = 1;
const BINOMIAL: u8 = 2;
const TABLE: u8 = 3;
const NORMAL: u8 = 4;
const GAMMA: u8 = 5;
const BETA: u8 = 6;
const PIECEWISE: u8 = 7;
const INFLATED: u8 = 8;

impl Law {
    /// Appends the family's code and then its parameters.
    pub fn encode(&self, out: &mut Vec<f64>) {
        let mut put = |code: u8, fields: &[f64]| {
            out.push(code.into());
            out.extend_from_slice(fields);
        };
        match self {
            Self::Point(law) => put(POINT, &[law.value, law.whole.into()]),
            Self::NegativeBinomial(law) => put(NEGATIVE_BINOMIAL, &[law.mean, law.odds]),
            Self::Binomial(law) => put(BINOMIAL, &[law.trials, law.p, law.q]),
            Self::Normal(law) => put(NORMAL, &[law.mean, law.sd]),
            Self::Gamma(law) => put(GAMMA, &[law.shape, law.scale]),
            Self::Beta(law) => put(BETA, &[law.a, law.b]),
            Self::Table(law) => {
                put(TABLE, &[law.start as f64]);
                out.extend_from_slice(&law.mass);
            }
            Self::Piecewise(law) => {
                put(PIECEWISE, &[law.whole.into()]);
                out.extend(law.segments.iter().flat_map(|s| [s.lo, s.hi, s.mass, s.lean]));
            }
            Self::Inflated(law) => {
                put(INFLATED, &[law.zero, law.one, law.rest]);
                law.base.encode(out);
            }
        }
    }

    /// Reads back what `encode` wrote, trusting none of it.
    pub fn decode(numbers: &[f64]) -> Result<Self> {
        let malformed = || Error::invalid("the stored distribution is malformed");
        let (&code, fields) = numbers.split_first().ok_or_else(malformed)?;
        let is_count = |x: f64| x.fract() == 0.0 && x.abs() <= 1e3 * LARGEST_COUNT;
        match (if f64::from(code as u8) == code { code as u8 } else { u8::MAX }, fields) {
            (POINT, &[value, whole]) if value.is_finite() && (whole == 0.0 || is_count(value)) => {
                Ok(Point::law(value, whole != 0.0))
            }
            (NEGATIVE_BINOMIAL, &[mean, odds]) => {
                check("the mean", mean, 0.0, LARGEST_COUNT)?;
                check("the mean over the size", odds, 0.0, LARGEST_COUNT)?;
                Ok(NegativeBinomial { mean, odds }.into())
            }
            (BINOMIAL, &[trials, p, q]) => Binomial::with_complement(trials, p, q),
            (NORMAL, &[mean, sd]) => Normal::law(mean, sd),
            // A tilt can take the scale below what a user may give.
            (GAMMA, &[shape, scale]) if scale > 0.0 && scale < 1.0 => {
                Gamma::law(shape, 1.0).map(|_| Self::Gamma(Gamma { shape, scale }))
            }
            (GAMMA, &[shape, scale]) => Gamma::law(shape, scale),
            (BETA, &[a, b]) => Beta::law(a, b),
            (TABLE, &[start, ref mass @ ..]) if is_count(start) => Table::checked(start as i64, mass),
            (PIECEWISE, &[whole, ref rest @ ..]) if rest.len() % 4 == 0 => {
                let segments =
                    rest.as_chunks().0.iter().map(|&[lo, hi, mass, lean]| Segment { lo, hi, mass, lean });
                let segments: Vec<Segment> = segments.collect();
                let is_rounded = segments.iter().all(|s| {
                    [s.lo, s.hi].map(|x| x.abs().fract()) == [if s.is_atom() { 0.0 } else { 0.5 }; 2]
                });
                // A narrow count is always stored as a table, and only a very wide one was ever left unrounded.
                match Piecewise::checked(segments, whole != 0.0)? {
                    Law::Table(_) => Err(malformed()),
                    law if law.is_whole() && !is_rounded && law.width(0.0) <= WIDEST => Err(malformed()),
                    law => Ok(law),
                }
            }
            (INFLATED, &[zero, one, rest, ref base @ ..]) if base.first() != Some(&INFLATED.into()) => {
                Inflated::with_rest(Self::decode(base)?, zero, one, rest)
            }
            _ => Err(malformed()),
        }
    }
}
