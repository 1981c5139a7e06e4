//! A set of requests as a short list of conditions, each of which can be said in one phrase.

use std::fmt;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cover::Piece;
use super::cube::{Cube, identity};
use super::input::{Input, Undetermined};
use super::nodes::Treatment;
use super::words::{self, Exceptions};
use super::{Request, Set, Space};
use crate::model::{Identity, Session};

/// Some requests of a set: those in certain logins that meet every part of a phrase.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub sessions: Vec<Session>,
    /// "everyone", "user ann", "members of both ops and oncall".
    pub who: String,
    /// "unit is web.service", and the like. All of them hold.
    pub when: Vec<String>,
    /// All of that with its long lists of exceptions counted, if it has any.
    pub abridged: Option<String>,
    /// The user, if it is about exactly one.
    pub user: Option<String>,
    /// A group or netgroup whose members it is about.
    pub member_of: Option<Identity>,
    /// The requests that meet it, whatever their login.
    pub set: Set,
    /// The simplest of them, in the first of the logins.
    pub example: Request,
}

impl Condition {
    /// The condition for requests of which only `example` is known.
    pub fn of_one(example: Request) -> Self {
        Self {
            sessions: vec![example.session],
            who: format!("some requests, such as that of {}", example.who()),
            when: example.facts(),
            abridged: None,
            user: example.user.clone(),
            member_of: None,
            set: Set::NONE,
            example,
        }
    }

    /// "any login", "inactive, active".
    pub fn logins(&self) -> String {
        match self.sessions.len() == Session::ALL.len() {
            true => "any login".to_owned(),
            false => Vec::from_iter(self.sessions.iter().map(|it| it.as_str())).join(", "),
        }
    }

    /// Its words for people. They name all that it is for, but may count what it is not for.
    pub fn brief(&self) -> String {
        self.abridged.clone().unwrap_or_else(|| self.to_string())
    }

    /// The requests that meet it in one of its logins.
    pub fn requests(&self, space: &Space) -> Set {
        let logins = self.sessions.iter().map(|&it| space.session(it));
        space.and(self.set, space.any(logins))
    }

    /// Says that it is about `who`.
    pub fn rename(&mut self, who: String) {
        (self.who, self.abridged) = (who, None);
    }

    /// Makes `request` the example, if it meets the condition.
    pub fn take_example(&mut self, space: &Space, request: Request) {
        if space.value_at(&self.set.into(), &request) == Ok(&true) {
            self.example = request;
        }
    }
}

/// "members of ops, when unit is web.service".
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&sentence(&self.who, &self.when))
    }
}

fn sentence(who: &str, when: &[String]) -> String {
    match when.is_empty() {
        true => who.to_owned(),
        false => format!("{who}, when {}", when.join(" and ")),
    }
}

impl Space {
    /// Conditions that together cover exactly the requests of `set`. They may overlap. Requests that
    /// depend on an unknown value count as in it.
    pub fn conditions(&self, set: Set) -> Result<Vec<Condition>, Undetermined> {
        let set = self.possible(set);
        let mut covers: Vec<(Set, Rc<[Condition]>)> = Vec::new();
        let (mut places, mut conditions) = (FxHashMap::default(), Vec::<Condition>::new());
        for session in Session::ALL {
            let login = Request::new(session);
            let part = Set(self.rewrite(set.0, |input, test| match input {
                Input::Local | Input::Active => {
                    Treatment::Answer(login.passes(input, test) == Some(true))
                }
                _ => Treatment::Keep,
            }));
            let known = covers.iter().find(|(known, _)| *known == part);
            let cover = match known {
                Some((_, cover)) => cover.clone(),
                None => (self.cover(part)?.iter().map(|it| self.in_words(it))).collect(),
            };
            for found in cover.iter() {
                let place = *places.entry(found.set).or_insert(conditions.len());
                match conditions.get_mut(place) {
                    Some(known) if known.sessions.contains(&session) => {}
                    Some(known) => known.sessions.push(session),
                    None => conditions.push(Condition {
                        sessions: vec![session],
                        example: Request {
                            session,
                            ..found.example.clone()
                        },
                        ..found.clone()
                    }),
                }
            }
            covers.push((part, cover));
        }
        Ok(conditions)
    }

    fn in_words(&self, Piece { cube, set, example }: &Piece) -> Condition {
        let words = |exceptions| match cube {
            Some(cube) => words::of_cube(self, cube, exceptions),
            None => (
                format!("further requests, such as those of {}", example.who()),
                Vec::new(),
            ),
        };
        let (whole, abridged) = (words(Exceptions::Named), words(Exceptions::Counted));
        Condition {
            sessions: Vec::new(),
            abridged: (abridged != whole).then(|| sentence(&abridged.0, &abridged.1)),
            who: whole.0,
            when: whole.1,
            user: cube.as_ref().and_then(|cube| self.only_user(cube)),
            member_of: (cube.as_ref().and_then(|cube| cube.any_of.first())).and_then(identity),
            set: *set,
            example: example.clone(),
        }
    }

    fn only_user(&self, cube: &Cube) -> Option<String> {
        let (_, set) = cube
            .factors
            .iter()
            .find(|(input, _)| *input == Input::User)?;
        let (names, others) = self.by_constant(*set, &Input::User);
        match &Vec::from_iter(names.iter().filter(|(name, _)| &**name != "root"))[..] {
            [(name, _)] if others == Set::NONE => Some(name.to_string()),
            _ => None,
        }
    }
}
