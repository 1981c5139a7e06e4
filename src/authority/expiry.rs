//! How long `auth_self_keep` and `auth_admin_keep` last.

use std::time::Duration;

use super::local::keyfile;
use crate::error::Diagnostic;
use crate::limits;
use crate::system::root::Root;

/// The places of polkitd.conf(5), the first winning.
pub const CONFIGURATION: [&str; 3] = [
    "/etc/polkit-1/polkitd.conf",
    "/run/polkit-1/polkitd.conf",
    "/usr/share/polkit-1/polkitd.conf",
];

pub const DEFAULT: Duration = Duration::from_secs(5 * 60);

/// `ExpirationSeconds` from the first polkitd.conf that has it, as polkitd's `main` reads it.
pub fn configured(root: &Root, warnings: &mut Vec<Diagnostic>) -> Option<Duration> {
    CONFIGURATION.iter().find_map(|path| {
        let file = root.read(path, limits::FILE_SIZE).ok()??;
        let groups = keyfile::parse(&file.bytes, &file.location);
        let groups = groups.map_err(|fault| warnings.push(fault)).ok()?;
        let group = groups.iter().find(|group| group.name == b"Polkitd")?;
        let key = group.get("ExpirationSeconds")?;
        let seconds = key
            .text()
            .ok()
            .and_then(|text| text.trim().parse::<u32>().ok());
        if seconds.is_none() {
            let warning = Diagnostic::warning("`ExpirationSeconds` is no number, and is ignored")
                .help("write a whole number of seconds, such as 300");
            warnings.push(warning.at(file.location.at(key.line)));
        }
        Some(Duration::from_secs(seconds?.into()))
    })
}
