//! Set, preview and explain polkit policy.
