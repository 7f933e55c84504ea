//! A function made of straight pieces, which may be negative.

use crate::interval::Interval;

/// A straight piece, with its value at its middle and its rise from end to end.
#[derive(Clone, Copy)]
pub(super) struct Line {
    pub span: Interval,
    pub level: f64,
    pub rise: f64,
}

impl Line {
    /// Its value at a point of its span.
    #[inline(always)]
    pub fn at(&self, x: f64) -> f64 {
        self.part(Interval::point(x)).level
    }

    /// The same line, over a part of its span.
    #[inline(always)]
    pub fn part(&self, span: Interval) -> Self {
        if span == self.span {
            return *self;
        }
        let per_width = 1.0 / self.span.width();
        let shift = 0.5 * ((span.lo - self.span.lo) + (span.hi - self.span.hi)) * per_width;
        Self { span, level: self.level + self.rise * shift, rise: self.rise * (span.width() * per_width) }
    }
}

/// The sum of two lists. Each is sorted, and has no spans that overlap.
pub(super) fn added(mut lines: Vec<Line>, more: Vec<Line>) -> Vec<Line> {
    let (Some(first), Some(last)) = (more.first(), more.last()) else { return lines };
    let from = lines.partition_point(|line| line.span.hi <= first.span.lo);
    let to = lines.partition_point(|line| line.span.lo < last.span.hi);
    let sum = overlaid(&lines[from..to], &more);
    lines.splice(from..to, sum);
    lines
}

fn overlaid(mut a: &[Line], mut b: &[Line]) -> Vec<Line> {
    let (mut sum, mut reached) = (Vec::with_capacity(a.len() + b.len()), f64::NEG_INFINITY);
    let later = |x: f64, y: f64| if x > y { x } else { y };
    let earlier = |x: f64, y: f64| if x < y { x } else { y };
    while let (Some(x), Some(y)) = (a.first(), b.first()) {
        let (x_lo, y_lo) = (later(x.span.lo, reached), later(y.span.lo, reached));
        let line = if x_lo == y_lo {
            let span = Interval::new(x_lo, earlier(x.span.hi, y.span.hi));
            let (x, y) = (x.part(span), y.part(span));
            Line { span, level: x.level + y.level, rise: x.rise + y.rise }
        } else if x_lo < y_lo {
            x.part(Interval::new(x_lo, earlier(x.span.hi, y_lo)))
        } else {
            y.part(Interval::new(y_lo, earlier(y.span.hi, x_lo)))
        };
        reached = line.span.hi;
        sum.push(line);
        (a, b) = (&a[usize::from(x.span.hi <= reached)..], &b[usize::from(y.span.hi <= reached)..]);
    }
    if let Some((first, rest)) = a.split_first().or(b.split_first()) {
        sum.push(first.part(Interval::new(later(first.span.lo, reached), first.span.hi)));
        sum.extend_from_slice(rest);
    }
    sum
}
