//! The second generated file, which holds the admin rule of an `administrators` line.

use super::header;
use super::javascript::{ADVICE, push_escaped};
use crate::profile::Administrators;

/// The file's content, and its digest.
pub(super) fn render(line: &Administrators) -> (String, String) {
    let mut body = format!("{ADVICE}polkit.addAdminRule(function () {{\n    return [");
    for (number, identity) in line.identities.iter().enumerate() {
        body.extend([if number > 0 { ", '" } else { "'" }, identity.kind.prefix()]);
        push_escaped(&mut body, &identity.name);
        body.push('\'');
    }
    body.push_str("];\n});\n");
    let (header, digest) = header::for_body(2, &body);
    (header + &body, digest)
}
