//! The page for an auditor.

use super::matrix::Matrix;
use crate::authority::Authority;
use crate::error::{Diagnostic, Result};

pub fn page(_: &Authority, _: &Matrix, _locale: &str) -> Result<String> {
    Err(Diagnostic::error("this format is not written yet").into())
}
