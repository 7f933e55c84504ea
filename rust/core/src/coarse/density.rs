//! A family's log density at one value at a time, with all that does not depend on the value found once.

use crate::law::Law;
use crate::special::stirling_error;

/// Past this shape, the short formulas lose more than 1e-9 to cancellation.
const LARGEST_SHAPE: f64 = 1e5;
/// Below this value a count's own formula is used, since Stirling's series is slow there.
const FEW: f64 = 15.0;

/// A log density, up to `constant`.
#[derive(Clone, Copy)]
pub(super) struct Density {
    form: Form,
    constant: f64,
}

#[derive(Clone, Copy)]
enum Form {
    Beta { a: f64, b: f64 },
    Gamma { shape: f64, rate: f64 },
    NegativeBinomial { size: f64, decay: f64 },
    General,
}

impl Density {
    pub fn of(law: &Law) -> Self {
        let form = match (law, law.is_smooth().then(|| law.shape().powers).flatten()) {
            (Law::Beta(_), Some((a, b))) if a.max(b) < LARGEST_SHAPE => Form::Beta { a, b },
            (Law::Gamma(_), Some((shape, _))) if shape < LARGEST_SHAPE => {
                Form::Gamma { shape, rate: law.tilt_limit() }
            }
            (Law::NegativeBinomial(own), _) if own.mean < LARGEST_SHAPE * own.odds => {
                Form::NegativeBinomial { size: own.mean / own.odds, decay: law.tilt_limit() }
            }
            _ => return Self { form: Form::General, constant: 0.0 },
        };
        let anchor = law.moments(0.0).mean.max(if law.is_whole() { FEW } else { 0.0 });
        let [exact, short] = [Form::General, form].map(|form| Self { form, constant: 0.0 }.at(law, anchor));
        if (exact - short).is_finite() {
            Self { form, constant: exact - short }
        } else {
            Self { form: Form::General, constant: 0.0 }
        }
    }

    /// The log density of `law`, which it was made from, at a value in the support.
    pub fn at(self, law: &Law, x: f64) -> f64 {
        self.constant
            + match self.form {
                Form::Beta { a, b } if 0.0 < x && x < 1.0 => (a - 1.0) * x.ln() + (b - 1.0) * (-x).ln_1p(),
                Form::Gamma { shape, rate } if x > 0.0 => (shape - 1.0) * x.ln() - rate * x,
                Form::NegativeBinomial { size, decay } if x >= FEW => {
                    let top = x + size - 1.0;
                    (x + 0.5) * ((size - 1.0) / x).ln_1p() + (size - 1.0) * top.ln() - decay * x
                        + stirling_error(top)
                        - stirling_error(x)
                }
                _ => {
                    let mut value = [x];
                    law.ln_density(&mut value);
                    return value[0];
                }
            }
    }
}
