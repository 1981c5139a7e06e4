//! Whom to try a policy on: the host's people, and everyone whom its rules single out.

use std::collections::{BTreeSet, HashSet};
use std::fmt;

use crate::authority::Authority;
use crate::authority::local::Who;
use crate::error::Result;
use crate::generate::is_generated;
use crate::model::{Identity, IdentityKind, Session, Subject};

/// Somebody to ask about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Actor {
    /// A user who is in no group and whom nothing names.
    Anybody,
    /// A user by name, with the groups of their account if they have one.
    User(String),
    /// As `Anybody`, but in one group or netgroup.
    Member(Identity),
}

impl Actor {
    pub fn of(identity: Option<&Identity>) -> Self {
        match identity {
            None => Self::Anybody,
            Some(Identity {
                kind: IdentityKind::User,
                name,
            }) => Self::User(name.clone()),
            Some(identity) => Self::Member(identity.clone()),
        }
    }

    /// The actor on the host of `authority`, in each of `sessions`.
    pub fn subjects(&self, authority: &Authority, sessions: &[Session]) -> Result<Vec<Subject>> {
        let subject = match self {
            Self::Anybody => Subject::for_identity(None, Session::None),
            Self::Member(identity) => Subject::for_identity(Some(identity), Session::None),
            Self::User(name) => match authority.accounts().user(name)? {
                Some(user) => authority.subject_of(&user, Session::None)?,
                None => Subject::new(name, Session::None),
            },
        };
        Ok(sessions
            .iter()
            .map(|&session| subject.clone().in_session(session))
            .collect())
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anybody => f.write_str("any user"),
            Self::User(name) => f.write_str(name),
            Self::Member(identity) => {
                write!(f, "a member of {} {}", identity.kind.noun(), identity.name)
            }
        }
    }
}

#[derive(Debug)]
pub struct Cast {
    /// Sorted, so [`Actor::Anybody`] comes first. Root is never among them.
    pub actors: Vec<Actor>,
    /// How many people were left out for being like one who is in.
    pub omitted: usize,
}

impl Cast {
    /// Gathers the cast of one or more hosts. Of a host with more than `most_people`, it takes one
    /// person for each combination of the groups that rules name.
    pub fn gather(authorities: &[&Authority], most_people: usize) -> Result<Self> {
        let (mut actors, mut words) = (BTreeSet::from([Actor::Anybody]), HashSet::new());
        for script in authorities
            .iter()
            .flat_map(|authority| authority.engine().scripts())
        {
            for literal in script.literals() {
                match Identity::from_polkit(&literal).filter(|identity| !identity.name.is_empty()) {
                    Some(identity) if is_generated(&script.location) => {
                        actors.insert(Actor::of(Some(&identity)));
                        words.insert(identity.name)
                    }
                    Some(_) => false,
                    None => words.insert(literal),
                };
            }
        }
        for entry in authorities
            .iter()
            .filter_map(|authority| authority.local().ok())
            .flat_map(|local| local.entries())
        {
            words.extend(entry.identities.iter().filter_map(|who| {
                if let Who::Glob(text) = who {
                    Some(Identity::from_polkit(text)?.name)
                } else {
                    None
                }
            }));
        }
        let mut people = HashSet::new();
        for authority in authorities {
            let accounts = authority.accounts();
            let named_groups: Vec<_> = accounts
                .groups()
                .into_iter()
                .filter(|group| words.contains(&group.name))
                .collect();
            actors.extend(
                named_groups
                    .iter()
                    .map(|group| Actor::Member(Identity::new(IdentityKind::Group, &group.name))),
            );
            actors.extend(
                accounts
                    .users()
                    .into_iter()
                    .filter(|user| words.contains(&user.name))
                    .map(|user| Actor::User(user.name)),
            );
            let named_gids: HashSet<_> = named_groups.iter().map(|group| group.gid).collect();
            let (host_people, mut kinds) = (accounts.people(), HashSet::new());
            let takes_all = host_people.len() <= most_people;
            for person in host_people {
                let kind = || {
                    accounts.gids_of(&person).map(|gids| {
                        gids.into_iter()
                            .filter(|gid| named_gids.contains(gid))
                            .collect::<BTreeSet<_>>()
                    })
                };
                if takes_all || (!words.contains(&person.name) && kinds.insert(kind()?)) {
                    actors.insert(Actor::User(person.name.clone()));
                }
                people.insert(Actor::User(person.name));
            }
        }
        let is_root = |name: &str| {
            authorities.iter().all(|authority| {
                authority
                    .accounts()
                    .user(name)
                    .is_ok_and(|user| user.map_or(name == "root", |user| user.uid == 0))
            })
        };
        actors.retain(|actor| !matches!(actor, Actor::User(name) if is_root(name)));
        let omitted = people
            .iter()
            .filter(|person| !actors.contains(person))
            .count();
        Ok(Self {
            actors: actors.into_iter().collect(),
            omitted,
        })
    }

    /// Each actor in each of `sessions`, an actor's sessions standing together.
    pub fn subjects(&self, authority: &Authority, sessions: &[Session]) -> Result<Vec<Subject>> {
        Ok(self
            .actors
            .iter()
            .map(|actor| actor.subjects(authority, sessions))
            .collect::<Result<Vec<_>>>()?
            .concat())
    }
}
