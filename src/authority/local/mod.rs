//! The local authority of pklocalauthority(8).
