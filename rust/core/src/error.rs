//! The one error type.

/// What went wrong, and where if that is known.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    /// Which exception this becomes.
    pub kind: Kind,
    /// A clause that reads well after "node X, step 3: ".
    pub cause: String,
    /// The node, or the flat position in a batch.
    pub node: Option<usize>,
    /// The step.
    pub step: Option<usize>,
}

/// The classes of failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The input makes no sense.
    Invalid,
    /// The input is past a documented limit.
    Limit,
    /// The caller asked the work to stop.
    Cancelled,
}

/// A result with this crate's error.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    fn new(kind: Kind, cause: String) -> Self {
        Self { kind, cause, node: None, step: None }
    }

    /// Input that makes no sense.
    pub fn invalid(cause: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, cause.into())
    }

    /// Input past a documented limit.
    pub fn limit(cause: impl Into<String>) -> Self {
        Self::new(Kind::Limit, cause.into())
    }

    /// Work stopped on request.
    pub fn cancelled() -> Self {
        Self::new(Kind::Cancelled, "cancelled".into())
    }

    /// Names the node, unless a more precise one is named already.
    pub fn at(mut self, node: usize) -> Self {
        self.node.get_or_insert(node);
        self
    }

    /// Names the step.
    pub fn in_step(mut self, step: usize) -> Self {
        self.step.get_or_insert(step);
        self
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for Error {}
