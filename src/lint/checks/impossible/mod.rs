//! `impossible-condition`: a rule or a line tests for something that no request has.

mod details;
mod objects;

use crate::error::Result;
use crate::lint::{Finding, LintContext};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    Ok([details::check(context)?, objects::check(context)?].concat())
}
