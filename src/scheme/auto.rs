//! Chooses a scheme.
