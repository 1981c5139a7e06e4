//! The grants that are not assessed, gathered so that they are short to read.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Grant, WhoCan};
use crate::analysis::Undetermined;
use crate::profile::layers::{BUILT_IN, BUILT_IN_DIRECTORY, CONFIGURATION, PACKAGES_DIRECTORY};

pub struct NotAssessed<'a> {
    /// Those from the administrator's files, in the order of their lines.
    pub own: Vec<OwnGrant<'a>>,
    /// The other files that grant, each with the ids of the actions.
    pub of_packages: BTreeMap<&'a str, Vec<&'a str>>,
    /// Why there may be more, each with the ids of the actions.
    pub undetermined: BTreeMap<&'a Undetermined, Vec<&'a str>>,
}

/// What one line gives under one condition.
pub struct OwnGrant<'a> {
    /// On the first of the actions.
    pub grant: &'a Grant,
    pub actions: Vec<&'a str>,
    /// The reason, if it is the same for all of them.
    pub why: Option<String>,
}

impl<'a> NotAssessed<'a> {
    pub const TITLE: &'static str = "Not assessed: grants that may or may not amount to root";

    /// `None` if it is proved that there is no such grant.
    pub fn of(answer: &'a WhoCan) -> Option<Self> {
        if answer.actions.iter().all(|it| it.not_assessed.has_none()) {
            return None;
        }
        let (mut own, mut places) = (Vec::<OwnGrant>::new(), FxHashMap::default());
        let mut of_packages = BTreeMap::<_, Vec<_>>::new();
        for of_action in &answer.actions {
            let id = of_action.action.id.as_str();
            for grant in &of_action.not_assessed.grants {
                if grant.admin_rule.is_none() && is_shipped(grant.file()) {
                    let ids = of_packages.entry(grant.file()).or_default();
                    ids.extend((ids.last() != Some(&id)).then_some(id));
                    continue;
                }
                let (set, sessions) = (grant.condition.set, &grant.condition.sessions);
                let key = (&grant.source, grant.result, set, sessions, grant.remarks());
                let place = *places.entry(key).or_insert(own.len());
                match own.get_mut(place) {
                    Some(known) => {
                        known.actions.push(id);
                        known.why.take_if(|why| Some(&*why) != grant.why().as_ref());
                    }
                    None => own.push(OwnGrant {
                        grant,
                        actions: vec![id],
                        why: grant.why(),
                    }),
                }
            }
        }
        own.sort_by_key(|it| &it.grant.source);
        Some(Self {
            own,
            of_packages,
            undetermined: answer.reasons(|it| &it.not_assessed),
        })
    }
}

/// Whether `file` comes with a package, a distribution or this program.
fn is_shipped(file: &str) -> bool {
    const VENDORS_PKLA: &str = "/var/lib/polkit-1/localauthority/10-vendor.d/";
    let directories = [
        "/usr/share/",
        "/usr/etc/",
        VENDORS_PKLA,
        BUILT_IN_DIRECTORY,
        PACKAGES_DIRECTORY,
    ];
    directories.iter().any(|it| file.starts_with(it))
        || BUILT_IN
            .iter()
            .any(|(name, _)| file == format!("{CONFIGURATION}.{name}"))
}
