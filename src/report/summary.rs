//! The top of the page: which host and policy it is about, and the figures of each user.

use std::time::{Duration, SystemTime};

use super::html::{Escaped, each};
use super::tables::UserTable;
use crate::authority::Authority;
use crate::generate::status::Status;
use crate::limits;
use crate::model::Session;
use crate::profile::resolve;
use crate::report::matrix::Matrix;
use crate::system::root::Root;

/// The name in `/etc/hostname`, else the kernel's; of a tree without that file, its path.
pub fn host_name(root: &Root) -> String {
    let file = root.read("/etc/hostname", limits::FILE_SIZE).ok().flatten();
    let named = file.and_then(|file| {
        let text = String::from_utf8_lossy(&file.bytes);
        let mut lines = text.lines().map(str::trim);
        let name = lines.find(|line| !line.is_empty() && !line.starts_with('#'));
        name.map(str::to_owned)
    });
    named.unwrap_or_else(|| match root.is_live() {
        true => kernels_host_name(),
        false => root.path().display().to_string(),
    })
}

fn kernels_host_name() -> String {
    let name = std::fs::read_to_string("/proc/sys/kernel/hostname");
    name.map_or_else(|_| "this host".to_owned(), |name| name.trim().to_owned())
}

/// The terms and descriptions of a list of facts.
pub fn facts(authority: &Authority, matrix: &Matrix) -> String {
    let root = authority.root();
    let policy = resolve(root).ok();
    let status = policy
        .as_ref()
        .and_then(|policy| Status::of(root, policy).ok())
        .map(|status| status.under(authority.version()));
    let unknown = || "unknown".to_owned();
    let (shown, installed) = (matrix.actions.len(), authority.actions().iter().count());
    let details = matrix.details().into_iter();
    let details = Vec::from_iter(details.map(|(key, value)| format!("{key}={value}")));
    let supposed = matrix.users.iter().any(|user| user.has_added_groups);
    let facts = [
        ("polkit", authority.version().to_string()),
        (
            "Profiles",
            policy.map_or_else(unknown, |policy| policy.profiles.join(" ")),
        ),
        (
            "Installed rules",
            status
                .as_ref()
                .map_or("unknown", |status| status.state.as_str())
                .to_owned(),
        ),
        (
            "Actions",
            match shown == installed {
                true => shown.to_string(),
                false => format!("{shown} of {installed}"),
            },
        ),
        ("Users", matrix.users.len().to_string()),
        ("Details", details.join(", ")),
        (
            "Groups",
            if supposed { "some are supposed" } else { "" }.to_owned(),
        ),
        ("Date", today()),
        (
            "Digest",
            status
                .and_then(|status| status.installed_digest)
                .unwrap_or_default(),
        ),
    ];
    let known = facts.into_iter().filter(|(_, value)| !value.is_empty());
    each(known, |(term, value)| {
        format!("<div><dt>{term}</dt><dd>{}</dd></div>\n", Escaped(value))
    })
}

/// In UTC. `SOURCE_DATE_EPOCH` makes the page of an image build reproducible.
fn today() -> String {
    const YEAR_10000: u64 = 253_402_300_800;
    let given = std::env::var("SOURCE_DATE_EPOCH").ok();
    let now = || Some(SystemTime::UNIX_EPOCH.elapsed().ok()?.as_secs());
    let seconds = given.and_then(|text| text.parse().ok()).or_else(now);
    let date = |seconds| {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let text = humantime::format_rfc3339_seconds(time).to_string();
        Some(text.split_once('T')?.0.to_owned())
    };
    let seconds = seconds.filter(|&seconds| seconds < YEAR_10000);
    seconds.and_then(date).unwrap_or_default()
}

/// The figures of each table, with a link to it.
pub fn figures(tables: &[UserTable], sessions: &[Session]) -> String {
    let row = |(position, table): (usize, &UserTable)| {
        let counts = &table.counts;
        let others = [&counts.looser, &counts.stricter, &counts.undetermined];
        let numbers = counts.without_password.iter().chain(others);
        format!(
            "<tr><th scope=\"row\"><a href=\"#table-{position}\">{}</a></th>{}</tr>\n",
            Escaped(table.names()),
            each(numbers, |number| format!("<td>{number}</td>"))
        )
    };
    format!(
        r#"<table class="figures">
<thead>
<tr><th scope="col" rowspan="2">Users</th><th scope="colgroup" colspan="{}">Actions that need no password</th><th scope="colgroup" colspan="3">Results, against upstream</th></tr>
<tr>{}<th scope="col">looser</th><th scope="col">stricter</th><th scope="col">undetermined</th></tr>
</thead>
<tbody>
{}</tbody>
</table>"#,
        sessions.len(),
        each(sessions, |session| format!(
            r#"<th scope="col">{session}</th>"#
        )),
        each(tables.iter().enumerate(), row)
    )
}
