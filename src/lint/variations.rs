//! Who else to ask about, going by what the rules wanted to know in one case.
//!
//! A rule names the group that it tests. For a user or a detail it only reads a value, so the strings
//! of its file are tried; whether one of them matters shows in the answers. Such guesses are
//! many, so they are made for one action of each kind that the file seems to tell apart, and only
//! those that matter are then tried on the rest.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::finding::Persona;
use super::scene::{Scene, ids_in};
use super::survey::{Case, Survey};
use crate::authority::Authority;
use crate::authority::local::Who;
use crate::authority::rules::{Script, TraceEvent};
use crate::generate::is_generated;
use crate::model::{Authorization, Identity, IdentityKind, Subject};

/// The value of a detail that no rule singles out.
const ANY_VALUE: &str = "anything";

/// Variations of one case on top of each other: each for a new question, and for any question.
const MOST_FOLLOWED: usize = 8;
const MOST_COMBINED: usize = 3;

/// People with different groups who are tried on a rule that reads the user.
const MOST_KINDS_OF_PEOPLE: usize = 4;

/// One difference from another case.
#[derive(Clone, Debug)]
pub struct Variation {
    pub change: Change,
    /// The rules file whose question led to it.
    pub file: Option<Arc<str>>,
}

#[derive(Clone, Debug)]
pub enum Change {
    Becomes(Identity),
    Passes(Vec<(String, String)>),
}

impl Variation {
    pub fn applied_to(&self, mut persona: Persona) -> Persona {
        match self.change.clone() {
            Change::Passes(details) => persona.details.extend(details),
            Change::Becomes(identity) => return persona.becoming(identity),
        }
        persona
    }
}

/// The strings of one rules file, by what they could be.
struct Words {
    ids: Vec<String>,
    /// Every run of letters and digits, which takes in those of regular expressions.
    labels: HashSet<String>,
    names: Vec<String>,
    values: Vec<String>,
}

impl Words {
    fn of(script: &Script, authority: &Authority) -> Self {
        let (mut values, mut seen) = (script.literals(), HashSet::new());
        let is_of_an_action = |text: &str| {
            text.starts_with("org.freedesktop.") || authority.actions().get(text).is_some()
        };
        values.retain(|text| {
            !text.is_empty()
                && !text.contains('\0')
                && !is_of_an_action(text)
                && seen.insert(text.clone())
        });
        let is_name = |text: &&String| {
            !text.contains(['/', ':', '\n'])
                && text.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                && text.matches('.').count() < 2 + 2 * usize::from(text.contains('@'))
                && Authorization::from_word(text).is_none()
                && !matches!(text.as_str(), "true" | "false")
        };
        let source = String::from_utf8_lossy(&script.source);
        Self {
            ids: ids_in(script),
            labels: labels(&source).map(str::to_owned).collect(),
            names: values.iter().filter(is_name).cloned().collect(),
            values,
        }
    }

    /// What the file has in common with `action`. It probably treats actions of one kind alike.
    fn kind_of(&self, action: &str) -> Vec<String> {
        let parts = self.ids.iter().filter(|id| action.contains(id.as_str()));
        let mut kind: Vec<_> = parts.map(|id| format!("{id}{}", id == action)).collect();
        let owner = action.rsplit_once('.').map_or("", |(owner, _)| owner);
        kind.extend(
            labels(owner)
                .filter(|&it| self.labels.contains(it))
                .map(str::to_owned),
        );
        kind
    }
}

fn labels(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|label| !label.is_empty())
}

/// An action on which a file's guesses were not made, since they were on the action `model`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Spared {
    pub action: String,
    pub model: String,
    pub file: Arc<str>,
}

pub struct Variations<'a> {
    scene: &'a Scene<'a>,
    authority: &'a Authority,
    people: Vec<String>,
    words: HashMap<Arc<str>, Words>,
    /// For a file, its question and a kind of action, the action on which guesses are made.
    models: HashMap<(Arc<str>, TraceEvent, Vec<String>), String>,
    pub spared: BTreeSet<Spared>,
    /// Whether a question lay behind too many others to be followed up.
    pub is_cut_short: bool,
}

impl<'a> Variations<'a> {
    pub fn new(scene: &'a Scene<'a>, authority: &'a Authority, people: &[Subject]) -> Self {
        let mut kinds = HashSet::new();
        let different = people
            .iter()
            .filter(|person| kinds.insert(person.groups.get(1..)));
        Self {
            scene,
            authority,
            people: different
                .take(MOST_KINDS_OF_PEOPLE)
                .map(|it| it.user.clone())
                .collect(),
            words: HashMap::new(),
            models: HashMap::new(),
            spared: BTreeSet::new(),
            is_cut_short: false,
        }
    }

    /// The variations for the questions that are new in `case`. With `combines`, those for the
    /// questions that its parent had too, in case a rule asks them all before it looks at any.
    pub fn of(&mut self, survey: &Survey, case: &Case, combines: bool) -> Vec<Variation> {
        let (persona, subject) = (survey.persona(case), survey.subject(case));
        let old = survey.parent(case).map(questions).unwrap_or_default();
        let mut asked = questions(case);
        asked.retain(|question| old.contains(question) == combines);
        if combines {
            let file = case
                .origin
                .as_ref()
                .and_then(|(_, made)| made.file.as_ref());
            let is_worth_it = case.depth < MOST_COMBINED && subject.active;
            asked.retain(|&(asker, _)| is_worth_it && Some(asker) == file);
        } else if case.depth >= MOST_FOLLOWED {
            self.is_cut_short |= !asked.is_empty();
            asked.clear();
        }
        asked.retain(|&(file, event)| {
            let is_exact = matches!(
                event,
                TraceEvent::AskedGroup(_) | TraceEvent::AskedNetgroup(_)
            );
            (is_exact && !combines) || self.is_model(&case.action.id, file, event)
        });
        let mut variations = Vec::new();
        if case.depth == 0 && !combines {
            let change = |identity| Variation {
                change: Change::Becomes(identity),
                file: None,
            };
            variations.extend(self.singled_out(case).into_iter().map(change));
        }
        for &(file, event) in &asked {
            let changes = self.answers(file, event, &asked).into_iter();
            variations.extend(changes.map(|change| Variation {
                change,
                file: Some(file.clone()),
            }));
        }
        variations.retain(|variation| match &variation.change {
            Change::Becomes(identity) if identity.kind == IdentityKind::User => {
                persona.user.is_none()
            }
            Change::Becomes(identity) => !subject.is(identity),
            Change::Passes(details) => details
                .iter()
                .all(|(key, _)| !persona.details.contains_key(key)),
        });
        // Memberships first: a finding about a group says more than one about a member of it.
        variations.sort_by_key(
            |it| matches!(&it.change, Change::Becomes(who) if who.kind == IdentityKind::User),
        );
        variations
    }

    /// Whom the profiles' lines and the `.pkla` entries for the action name.
    fn singled_out(&self, case: &Case) -> Vec<Identity> {
        let lines = self.scene.policy().overrides.matching(&case.action.id);
        let lines = lines.iter().filter(|_| self.scene.profiles.in_use);
        let mut identities: Vec<_> = lines.filter_map(|(_, it)| it.identity.clone()).collect();
        if !self.authority.version().has_rules() || case.opinions().any(|it| it.asked_local) {
            let entries = self.scene.local.covering(&case.action.id);
            let named = entries.iter().flat_map(|entry| &entry.identities);
            identities.extend(named.filter_map(one_of));
        }
        identities
    }

    /// The changes that could make one question of `file` come out differently.
    fn answers(&mut self, file: &Arc<str>, event: &TraceEvent, all: &[Question]) -> Vec<Change> {
        let each = |kind, names: &[String]| -> Vec<_> {
            let becomes = |name| Change::Becomes(Identity::new(kind, name));
            names.iter().map(becomes).collect()
        };
        let people = each(IdentityKind::User, &self.people);
        let Some(words) = self.words(file) else {
            return Vec::new();
        };
        match event {
            TraceEvent::AskedGroup(name) => each(IdentityKind::Group, std::slice::from_ref(name)),
            TraceEvent::AskedNetgroup(name) => {
                each(IdentityKind::Netgroup, std::slice::from_ref(name))
            }
            TraceEvent::AskedSubject(property) => match property.as_str() {
                "user" => [each(IdentityKind::User, &words.names), people].concat(),
                "groups" => [each(IdentityKind::Group, &words.names), people].concat(),
                _ => people,
            },
            TraceEvent::AskedDetail(key) => {
                let keys = all.iter().filter_map(|(_, event)| match event {
                    TraceEvent::AskedDetail(key) => Some(key),
                    _ => None,
                });
                let pair = |key: &String, value: &str| (key.clone(), value.to_owned());
                let mut changes = vec![
                    Change::Passes(vec![pair(key, ANY_VALUE)]),
                    Change::Passes(keys.map(|key| pair(key, ANY_VALUE)).collect()),
                ];
                let is_asked = |text: &String| {
                    all.iter().any(
                        |(_, event)| matches!(event, TraceEvent::AskedDetail(it) if it == text),
                    )
                };
                let values = words.values.iter().filter(|value| !is_asked(value));
                changes.extend(values.map(|value| Change::Passes(vec![pair(key, value)])));
                changes
            }
            TraceEvent::Logged(_) | TraceEvent::AskedResult(_) => Vec::new(),
        }
    }

    /// Whether `action` is the first of its kind on which `file` asks this.
    fn is_model(&mut self, action: &str, file: &Arc<str>, event: &TraceEvent) -> bool {
        let kind = self
            .words(file)
            .map(|words| words.kind_of(action))
            .unwrap_or_default();
        let key = (file.clone(), event.clone(), kind);
        let model = self.models.entry(key).or_insert_with(|| action.to_owned());
        if model != action {
            self.spared.insert(Spared {
                action: action.to_owned(),
                model: model.clone(),
                file: file.clone(),
            });
        }
        model == action
    }

    fn words(&mut self, file: &Arc<str>) -> Option<&Words> {
        if !self.words.contains_key(file) {
            let mut scripts = self.authority.engine().scripts().iter();
            let script = scripts.find(|script| script.location.file == *file)?;
            self.words
                .insert(file.clone(), Words::of(script, self.authority));
        }
        self.words.get(file)
    }
}

/// A rules file, and something that it asked.
type Question<'a> = (&'a Arc<str>, &'a TraceEvent);

/// Each once. The generated rule is left out: its lines say whom it is about.
fn questions<'a>(case: &'a Case) -> Vec<Question<'a>> {
    let mut seen = HashSet::new();
    case.events()
        .filter(|(place, event)| !is_generated(place) && !matches!(event, TraceEvent::Logged(_)))
        .map(|(place, event)| (&place.file, event))
        .filter(|&question| seen.insert(question))
        .collect()
}

/// Somebody whom an item of a `.pkla` entry's `Identity` matches, unless that is everybody.
pub fn one_of(who: &Who) -> Option<Identity> {
    match who {
        Who::Default => None,
        Who::Netgroup(name) => Some(Identity::new(IdentityKind::Netgroup, name)),
        Who::Glob(text) => Identity::from_polkit(text)
            .filter(|identity| identity.name != "*")
            .map(|Identity { kind, name }| Identity::new(kind, name.replace(['*', '?'], "x"))),
    }
}
