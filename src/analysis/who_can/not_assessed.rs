//! The grants that are not assessed, gathered so that they are short to read.

use std::collections::BTreeMap;

use super::{Block, WhoCan};
use crate::analysis::Undetermined;
use crate::profile::layers::is_shipped;

pub struct NotAssessed<'a> {
    /// Those from the administrator's files.
    pub own: Vec<Block<'a>>,
    /// The other files that grant, each with the ids of the actions.
    pub of_packages: BTreeMap<&'a str, Vec<&'a str>>,
    /// Why there may be more, each with the ids of the actions.
    pub undetermined: BTreeMap<&'a Undetermined, Vec<&'a str>>,
}

impl<'a> NotAssessed<'a> {
    pub const TITLE: &'static str = "Not assessed: grants that may or may not amount to root";

    /// `None` if it is proved that there is no such grant.
    pub fn of(answer: &'a WhoCan) -> Option<Self> {
        if answer.actions.iter().all(|it| it.not_assessed.has_none()) {
            return None;
        }
        let mut own = Vec::new();
        let mut of_packages = BTreeMap::<_, Vec<_>>::new();
        for of_action in &answer.actions {
            let id = of_action.action.id.as_str();
            for grant in &of_action.not_assessed.grants {
                if grant.admin_rule.is_none() && is_shipped(grant.file()) {
                    let ids = of_packages.entry(grant.file()).or_default();
                    ids.extend((ids.last() != Some(&id)).then_some(id));
                    continue;
                }
                own.push((of_action.action, grant));
            }
        }
        Some(Self {
            own: Block::merged(&own),
            of_packages,
            undetermined: answer.reasons(|it| &it.not_assessed),
        })
    }
}
