//! Closed intervals, such as a distribution's support.

/// The numbers from `lo` to `hi`. Either end may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lower end.
    pub lo: f64,
    /// The upper end.
    pub hi: f64,
}

impl Interval {
    /// Every number.
    pub const ALL: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);
    /// Zero and above.
    pub const NONNEGATIVE: Self = Self::new(0.0, f64::INFINITY);

    /// From `lo` to `hi`.
    pub const fn new(lo: f64, hi: f64) -> Self {
        Self { lo, hi }
    }

    /// One number.
    pub const fn point(x: f64) -> Self {
        Self::new(x, x)
    }

    /// The length.
    pub fn width(self) -> f64 {
        self.hi - self.lo
    }

    /// The image under multiplication by a nonzero `weight`.
    pub fn times(self, weight: f64) -> Self {
        let (a, b) = (weight * self.lo, weight * self.hi);
        if weight > 0.0 { Self::new(a, b) } else { Self::new(b, a) }
    }

    /// The part shared with `other`, if there is one.
    pub fn meet(self, other: Self) -> Option<Self> {
        let shared = Self::new(self.lo.max(other.lo), self.hi.min(other.hi));
        (shared.lo <= shared.hi).then_some(shared)
    }

    /// The nearest member to `x`.
    pub fn nearest(self, x: f64) -> f64 {
        x.max(self.lo).min(self.hi)
    }

    /// Whether `x` is a member.
    pub fn holds(self, x: f64) -> bool {
        self.lo <= x && x <= self.hi
    }

    /// The end that a tilt of this sign favours.
    pub fn end_towards(self, theta: f64) -> f64 {
        if theta > 0.0 { self.hi } else { self.lo }
    }

    /// Undoes the rounding in weights that should add up to 1, so that an average stays within [0, 1].
    pub fn snapped(self) -> Self {
        let snap = |x: f64| if (x - 1.0).abs() < 1e-12 { 1.0 } else { x };
        Self::new(snap(self.lo), snap(self.hi))
    }
}

/// Every sum of a member of each.
impl std::ops::Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.lo + other.lo, self.hi + other.hi)
    }
}

impl std::iter::Sum for Interval {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::point(0.0), std::ops::Add::add)
    }
}
