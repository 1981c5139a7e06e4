//! The authority on the system bus.
