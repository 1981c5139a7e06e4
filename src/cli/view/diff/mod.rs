//! A diff as text and as JSON.

mod json;
mod text;

pub use json::json;
pub use text::text;

use crate::analysis::Condition;
use crate::model::Session;

/// The logins of a condition. A service takes the same field as a remote login, so it is listed only
/// where a remote login is not.
fn sessions(condition: &Condition) -> impl Iterator<Item = Session> {
    let has_remote = condition.sessions.contains(&Session::Remote);
    (condition.sessions.iter().copied())
        .filter(move |&session| !(has_remote && session == Session::None))
}
