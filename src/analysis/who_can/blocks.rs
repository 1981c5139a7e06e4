//! Grants for people to read: one that many actions share stands once.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::Grant;
use crate::authority::actions::Action;
use crate::error::Location;

/// Grants that hold for the same actions.
pub struct Block<'a> {
    pub actions: Vec<&'a Action>,
    pub grants: Vec<SharedGrant<'a>>,
}

/// One result under one condition, from one file or from upstream's defaults.
pub struct SharedGrant<'a> {
    /// With its action, the one that is the most direct way to root, or else the first.
    pub gravest: (&'a Action, &'a Grant),
    /// One for each action of the block.
    all: Vec<&'a Grant>,
}

impl<'a> Block<'a> {
    /// A block for each action, in their order.
    pub fn by_action(grants: &[(&'a Action, &'a Grant)]) -> Vec<Self> {
        let block = |own: &[(&'a Action, &'a Grant)]| Self {
            actions: own.iter().take(1).map(|it| it.0).collect(),
            grants: own.iter().map(|&it| SharedGrant::new(it)).collect(),
        };
        grants
            .chunk_by(|a, b| a.0.id == b.0.id)
            .map(block)
            .collect()
    }

    /// As few blocks as the grants allow, those with a way to root first.
    pub fn merged(grants: &[(&'a Action, &'a Grant)]) -> Vec<Self> {
        let (mut places, mut shared) = (
            FxHashMap::default(),
            Vec::<(Vec<&Action>, SharedGrant)>::new(),
        );
        for &(action, grant) in grants {
            let Grant {
                result,
                condition,
                admin_rule,
                ..
            } = grant;
            let file = Some(grant.file()).filter(|it| !is_policy_file(it));
            let key = (
                result,
                condition.set,
                &condition.sessions,
                admin_rule,
                file,
                grant.rank().is_some(),
            );
            let place = *places.entry(key).or_insert(shared.len());
            let Some((actions, known)) = shared.get_mut(place) else {
                shared.push((vec![action], SharedGrant::new((action, grant))));
                continue;
            };
            actions.extend(
                actions
                    .last()
                    .is_none_or(|it| it.id != action.id)
                    .then_some(action),
            );
            known.all.push(grant);
            if grant.rank() < known.gravest.1.rank() {
                known.gravest = (action, grant);
            }
        }
        shared.sort_by_key(|(_, it)| it.gravest.1.gravity());
        let (mut places, mut blocks) = (FxHashMap::default(), Vec::<Self>::new());
        for (actions, grant) in shared {
            let ids = Vec::from_iter(actions.iter().map(|it| &*it.id));
            let place = *places.entry(ids).or_insert(blocks.len());
            match blocks.get_mut(place) {
                Some(block) => block.grants.push(grant),
                None => blocks.push(Self {
                    actions,
                    grants: vec![grant],
                }),
            }
        }
        blocks.sort_by_key(|it| {
            let gravity = it.grants.first().map(|it| it.gravest.1.gravity());
            (gravity, Reverse(it.actions.len()))
        });
        blocks
    }

    pub fn ids(&self) -> Vec<&'a str> {
        self.actions.iter().map(|it| &*it.id).collect()
    }
}

impl<'a> SharedGrant<'a> {
    fn new(gravest: (&'a Action, &'a Grant)) -> Self {
        let all = vec![gravest.1];
        Self { gravest, all }
    }

    /// What `read` gives, if that is the same on every action.
    fn common<T: PartialEq>(&self, read: impl Fn(&'a Grant) -> T) -> Option<T> {
        let first = read(self.gravest.1);
        self.all.iter().all(|it| read(it) == first).then_some(first)
    }

    /// The deciding line, or the file of several.
    pub fn source(&self) -> Option<String> {
        let file = self.gravest.1.file();
        match self.common(|it| &it.source) {
            Some(source) => source.as_ref().map(Location::to_string),
            None if is_policy_file(file) => Some("upstream's defaults".to_owned()),
            None => Some(file.to_owned()),
        }
    }

    /// What else there is to say of how it is decided.
    pub fn remarks(&self) -> Vec<String> {
        let implied = match self.common(|it| &it.implied_by) {
            Some(by) => by.as_ref().map(|id| format!("implied by {id}")),
            None => Some("some are implied by other actions".to_owned()),
        };
        let own_password = (self.gravest.1.admin_rule.iter())
            .map(|rule| format!("their own password will do: {rule} names the user who asks"));
        implied.into_iter().chain(own_password).collect()
    }

    /// "it starts a shell as root", with the action in place of "it" if they differ in that. For a
    /// grant that is not assessed, the reason if they have the same.
    pub fn why(&self) -> Option<String> {
        let (action, grant) = self.gravest;
        Some(match (self.common(Grant::why), grant.rank()) {
            (Some(why), Some(_)) => format!("it {}", why?),
            (None, Some(_)) => format!(
                "{} {}, and the others have ways too",
                action.id,
                grant.why()?
            ),
            (why, None) => why??,
        })
    }
}

impl Grant {
    /// Lower for a more direct way to root; `None` if it has none.
    pub fn rank(&self) -> Option<(Option<u32>, usize)> {
        Some(self.verdict.as_ref()?.way()?.order())
    }

    /// Lower for a graver one.
    fn gravity(&self) -> impl Ord + use<> {
        let logins = Reverse(self.condition.sessions.len());
        (
            self.rank().is_none(),
            self.rank(),
            Reverse(self.result),
            logins,
        )
    }
}

fn is_policy_file(file: &str) -> bool {
    file.ends_with(".policy")
}
