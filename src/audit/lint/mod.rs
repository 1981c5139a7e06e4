//! Findings about a host.
