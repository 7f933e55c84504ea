//! The default base model.
