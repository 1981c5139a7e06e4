//! `.pkla` entries as profile lines.
