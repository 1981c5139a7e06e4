//! The registered actions, from `.policy` files.
