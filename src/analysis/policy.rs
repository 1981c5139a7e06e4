//! One host's policy as diagrams: rules, profile lines, `.pkla` entries, defaults and `imply`.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::administrators::{Administrator, Administrators};
use super::script::{Case, Fault, InterpretedRules, Observed, Reply, any_reply, narrow};
use super::sets::{Account, Builder, Cause, Diagram, Input, Part, Set, Space, Term, Undetermined};
use super::{lines, local};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::authority::rules::{Chain, UnportableFile};
use crate::error::{Location, Result};
use crate::generate::{InForce, RULES_PATH, is_generated};
use crate::model::{Authorization, Field, Session, Subject};
use crate::profile::{Entry, Overrides};
use crate::system::accounts::User;

/// A result, and what gave it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Outcome {
    pub result: Authorization,
    /// If the result is implied, that of the implying action.
    pub source: Source,
    /// The action that is allowed and implies this one.
    pub implied_by: Option<Rc<str>>,
}

/// What decides. A `position` is that of a rule in its chain.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// The `.policy` file.
    Default,
    /// The profile line with this index; see [`Analysis::entry`].
    Entry(usize),
    /// `line` is that of the rule's `return`.
    Rule {
        position: usize,
        line: Option<Location>,
    },
    Failure {
        position: usize,
        line: Option<Location>,
        fault: Fault,
    },
    /// A `.pkla` entry: by itself, or through a rule.
    Local {
        position: Option<usize>,
        entry: Location,
    },
    /// Code that the analysis could not follow, and that may or may not give this result.
    Unknown {
        position: usize,
        line: Option<Location>,
    },
}

/// Whom the admin rules, or `AdminIdentities`, name for a request.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AdminAnswer {
    /// `None` if no admin rule answers.
    pub position: Option<usize>,
    pub line: Option<Location>,
    /// Empty if nothing answers or the rule fails, which leaves root.
    pub administrators: Administrators,
    pub fault: Option<Fault>,
}

/// Identities of administrators, and the uid of who asks.
type AdministratorsKey = (Vec<String>, Option<u32>);

/// The policy of one [`Authority`] as a function of the request.
pub struct Analysis<'a> {
    pub space: &'a Space,
    pub authority: &'a Authority,
    rules: InterpretedRules<'a>,
    /// What our own files do, if they are untouched.
    pub generated: Option<InForce<'a>>,
    own: RefCell<FxHashMap<String, Diagram<Outcome>>>,
    /// Kept because a directory may be slow to list a group.
    administrator_names: RefCell<FxHashMap<AdministratorsKey, Vec<String>>>,
    /// Of all rules files.
    digest: OnceCell<Term>,
    /// Of the files that any rule may read.
    files_digest: OnceCell<Option<Term>>,
}

impl<'a> Analysis<'a> {
    /// If the generated file was made from `overrides`, [`Source::Entry`] refers to their entries.
    /// Otherwise it refers to the rows of that file.
    pub fn new(
        space: &'a Space,
        authority: &'a Authority,
        overrides: Option<&'a Overrides>,
    ) -> Self {
        let generated = InForce::of(authority, overrides);
        Self {
            space,
            authority,
            rules: InterpretedRules::load(space, authority, generated.as_ref()),
            generated,
            own: RefCell::default(),
            administrator_names: RefCell::default(),
            digest: OnceCell::new(),
            files_digest: OnceCell::new(),
        }
    }

    /// The profile lines that are in force, if the generated file is ours and untouched.
    pub fn overrides(&self) -> Option<&Overrides> {
        self.generated.as_ref().map(InForce::overrides)
    }

    /// As [`InForce::stated`].
    pub fn stated_lines(&self) -> Option<&Overrides> {
        self.generated.as_ref().map(InForce::stated)
    }

    pub fn entry(&self, source: &Source) -> Option<&Entry> {
        match *source {
            Source::Entry(index) => self.overrides()?.entries().get(index),
            _ => None,
        }
    }

    /// The positions of the rules that hold [`Analysis::overrides`]: that of the mandatory lines if
    /// there is one, and then that of the others.
    pub fn generated_positions(&self) -> &[usize] {
        &self.rules.generated
    }

    /// The position of the rule that asks `line`.
    fn position_of(&self, line: &Entry) -> Option<usize> {
        match line.is_mandatory {
            true => self.rules.generated.first().copied(),
            false => self.rules.generated.last().copied(),
        }
    }

    /// The position of the rule behind `source`.
    pub fn position(&self, source: &Source) -> Option<usize> {
        match *source {
            Source::Default => None,
            Source::Entry(_) => self.position_of(self.entry(source)?),
            Source::Rule { position, .. }
            | Source::Failure { position, .. }
            | Source::Unknown { position, .. } => Some(position),
            Source::Local { position, .. } => position,
        }
    }

    /// Where the rule at `position` was added.
    pub fn rule_location(&self, chain: Chain, position: usize) -> Option<&Location> {
        self.rules.rules(chain).get(position)?.location.as_ref()
    }

    /// The line that gives `outcome` on `action`.
    pub fn location(&self, action: &Action, outcome: &Outcome) -> Option<Location> {
        let implying = outcome
            .implied_by
            .as_ref()
            .and_then(|id| self.authority.actions().get(id));
        match &outcome.source {
            Source::Default => Some(&implying.unwrap_or(action).location),
            Source::Entry(_) => self.entry(&outcome.source).map(|entry| &entry.location),
            Source::Local { entry, .. } => Some(entry),
            Source::Rule { position, line }
            | Source::Failure { position, line, .. }
            | Source::Unknown { position, line } => line
                .as_ref()
                .or(self.rule_location(Chain::Results, *position)),
        }
        .cloned()
    }

    /// `reason`, with the first rule for `action` as its place if it has none.
    pub fn locate(&self, action: &str, reason: Undetermined) -> Undetermined {
        let first = || {
            let rules = self.chain(Chain::Results, action);
            let hand_written = rules.iter().find(|(_, cases)| !cases.is_empty());
            self.rule_location(Chain::Results, hand_written.or(rules.first())?.0)
                .cloned()
        };
        Undetermined {
            location: reason.location.or_else(first),
            ..reason
        }
    }

    /// What each rule of `chain` tested, with its position. [`Analysis::narrow`] takes their sets.
    pub fn observations(&self, chain: Chain) -> impl Iterator<Item = (usize, &Observed)> {
        let rules = self.rules.rules(chain).iter().enumerate();
        rules.flat_map(|(position, rule)| rule.observed.iter().map(move |it| (position, it)))
    }

    /// What is left of a set that tests the action's id when that is `action`.
    pub fn narrow(&self, set: Set, action: &str) -> Set {
        narrow(self.space, set, action)
    }

    /// The ids, installed or not, that a rule's reply singles out, with that rule's position.
    pub fn named_actions(&self, chain: Chain) -> impl Iterator<Item = (&str, usize)> {
        self.rules.named_actions(chain)
    }

    /// Whether `.pkla` files have a say in any action that was asked about so far.
    pub fn has_asked_local(&self) -> bool {
        !self.authority.version().has_rules() || self.rules.has_asked_local()
    }

    /// What polkitd decides.
    pub fn decisions(&self, action: &Action) -> Diagram<Outcome> {
        let imply = |so_far: Diagram<Outcome>, implying: &Action| {
            let id = Rc::<str>::from(implying.id.as_str());
            self.space.zip(&so_far, &self.own(implying), |own, theirs| {
                match (own.result, theirs.result) {
                    (own, Authorization::Yes) if own != Authorization::Yes => Outcome {
                        implied_by: Some(id.clone()),
                        ..theirs.clone()
                    },
                    _ => own.clone(),
                }
            })
        };
        let impliers = self.authority.actions().impliers(&action.id);
        let decisions = impliers.fold(self.own(action), imply);
        self.unless_aborted(action, decisions, |failure| failure.clone())
    }

    /// The same without what decided.
    pub fn results(&self, action: &Action) -> Diagram<Authorization> {
        let own = |action| self.space.map(&self.own(action), |outcome| outcome.result);
        let imply = |so_far, implying| {
            self.space.zip(&so_far, &own(implying), |&own, &theirs| {
                if theirs == Authorization::Yes {
                    theirs
                } else {
                    own
                }
            })
        };
        let impliers = self.authority.actions().impliers(&action.id);
        let results = impliers.fold(own(action), imply);
        self.unless_aborted(action, results, |failure| failure.result)
    }

    /// The requests for `action` on which polkitd may abort, each with the failure of the rule that
    /// returns no string. `None` if there is no such rule.
    pub fn aborts(&self, action: &Action) -> Option<Diagram<Option<Outcome>>> {
        let is_fatal = |it: &Outcome| {
            matches!(
                it.source,
                Source::Failure {
                    fault: Fault::NotAString,
                    ..
                }
            )
        };
        let own = self.own(action);
        let asked = [action]
            .into_iter()
            .chain(self.authority.actions().impliers(&action.id));
        let fatal = (asked.map(|it| self.own(it))).filter(|it| it.values().iter().any(is_fatal));
        // polkitd asks about the implying actions only if the action itself is not allowed.
        let failures = |asked: Diagram<Outcome>| {
            self.space.zip(&own, &asked, |own, asked| {
                (own.result != Authorization::Yes && is_fatal(asked)).then(|| asked.clone())
            })
        };
        (fatal.map(failures)).reduce(|a, b| self.space.zip(&a, &b, |a, b| a.clone().or(b.clone())))
    }

    /// The unknown value that stands for polkitd's abort on what the rule at `location` returns.
    pub fn abort_term(&self, location: Option<Location>) -> Term {
        let (term, cause) = (Term::of("aborts").reading_account(false), Cause::Aborts);
        self.space.explain(term, Undetermined { location, cause });
        term
    }

    /// Makes a set undetermined, for polkitd's abort on the `failure` of a rule for `action`.
    pub fn abort_happens(&self, action: &Action, failure: &Outcome) -> Set {
        let term = self.abort_term(self.location(action, failure));
        self.space.holds(Input::Unknown(term))
    }

    /// The evaluator takes a rule that returns no string as `no` and goes on with `imply`, whereas
    /// polkitd aborts. Where that gives another result, it is left undetermined.
    fn unless_aborted<T: Clone + Eq + std::hash::Hash>(
        &self,
        action: &Action,
        values: Diagram<T>,
        of_failure: fn(&Outcome) -> T,
    ) -> Diagram<T> {
        let Some(aborts) = self.aborts(action) else {
            return values;
        };
        let Some(first) = aborts.values().iter().flatten().next() else {
            return values;
        };
        let happening = self
            .space
            .within(&aborts, self.abort_happens(action, first));
        self.space
            .zip(&values, &happening, |value, failure| match failure {
                Some(Some(failure)) => of_failure(failure),
                _ => value.clone(),
            })
    }

    /// What `action` gets by itself, before `imply`.
    pub fn own(&self, action: &Action) -> Diagram<Outcome> {
        if let Some(known) = self.own.borrow().get(&action.id) {
            return known.clone();
        }
        let diagram = self.own_with(action, |_| true);
        self.own
            .borrow_mut()
            .insert(action.id.clone(), diagram.clone());
        diagram
    }

    /// What `action` would get by itself with only the rules whose position `counts`.
    pub fn own_with(&self, action: &Action, counts: impl Fn(usize) -> bool) -> Diagram<Outcome> {
        let (space, mut builder) = (self.space, Builder::new(self.space));
        let outcome = |result, source| Outcome {
            result,
            source,
            implied_by: None,
        };
        let mut whole = builder.value(outcome(action.defaults.any, Source::Default));
        for field in [Field::Inactive, Field::Active] {
            whole = builder.put(
                space.field(field),
                outcome(action.defaults.get(field), Source::Default),
                whole,
            );
        }
        if !self.authority.version().has_rules() {
            let Ok(authority) = self.authority.local() else {
                whole = builder.choose(Set::TOO_LARGE, whole, whole);
                return builder.finish(whole);
            };
            let answers = local::answers_in_any_order(space, authority, &action.id);
            return space.zip(
                &answers,
                &builder.finish(whole),
                |answer, default| match answer.clone() {
                    Some(it) => outcome(
                        it.result,
                        Source::Local {
                            position: None,
                            entry: it.location,
                        },
                    ),
                    None => default.clone(),
                },
            );
        }
        for (position, cases) in self
            .chain(Chain::Results, &action.id)
            .into_iter()
            .rev()
            .filter(|(at, _)| counts(*at))
        {
            whole = self.put_rule(&mut builder, &action.id, (position, cases), whole, |it| it);
        }
        builder.finish(whole)
    }

    /// Each rule that may answer on `action`, with its position and what it would say by itself.
    pub fn answers(&self, action: &str) -> Vec<(usize, Diagram<Option<Outcome>>)> {
        let alone = |rule: (usize, Vec<Case>)| {
            let (position, mut builder) = (rule.0, Builder::new(self.space));
            let nothing = builder.value(None);
            let whole = self.put_rule(&mut builder, action, rule, nothing, Some);
            (whole != nothing).then(|| (position, builder.finish(whole)))
        };
        self.chain(Chain::Results, action)
            .into_iter()
            .filter_map(alone)
            .collect()
    }

    /// Puts a rule in front of `later`.
    fn put_rule<T: Clone + Eq + std::hash::Hash>(
        &self,
        builder: &mut Builder<T>,
        action: &str,
        (position, cases): (usize, Vec<Case>),
        later: Part,
        wrap: fn(Outcome) -> T,
    ) -> Part {
        let outcome = |result, source| {
            wrap(Outcome {
                result,
                source,
                implied_by: None,
            })
        };
        let mut layers = Vec::new();
        let overrides = self
            .overrides()
            .filter(|_| self.rules.generated.contains(&position));
        let mut matching = overrides.map_or_else(Vec::new, |it| it.matching(action));
        matching.retain(|(_, line)| self.position_of(line) == Some(position));
        for (index, entry) in matching {
            for (set, value) in lines::values(self.space, entry) {
                let decided = |result| builder.value(outcome(result, Source::Entry(index)));
                layers.extend(
                    (set != Set::NONE).then(|| (set, value.result().map_or(later, decided))),
                );
            }
        }
        let mut whole = builder.overlay(&layers, later);
        for Case { set, reply, line } in cases {
            let (result, source) = match reply {
                Reply::Result(result) => (result, Source::Rule { position, line }),
                Reply::Possibly(result) => (result, Source::Unknown { position, line }),
                Reply::Local(it) => (
                    it.result,
                    Source::Local {
                        position: Some(position),
                        entry: it.location,
                    },
                ),
                Reply::Fails(fault) => (
                    Authorization::No,
                    Source::Failure {
                        position,
                        line,
                        fault,
                    },
                ),
                Reply::Administrators(_) | Reply::AltersRequest => continue,
            };
            whole = builder.put(set, outcome(result, source), whole);
        }
        whole
    }

    /// Takes from openSUSE's rule the requests for which a retained line says `upstream`.
    fn pass_by_opensuses_rule(&self, chain: Chain, action: &str, rules: &mut [(usize, Vec<Case>)]) {
        let upstream = self.generated.as_ref().and_then(|it| it.upstream.as_ref());
        let Some(upstream) = upstream.filter(|_| chain == Chain::Results) else {
            return;
        };
        let winners = lines::winners(self.space, upstream, action);
        let passing =
            (self.space).filter(&winners, |it| it.is_some_and(|it| it.1.result().is_some()));
        for (position, cases) in rules {
            if (self.rule_location(chain, *position)).is_some_and(|it| &*it.file == RULES_PATH) {
                (cases.iter_mut()).for_each(|case| case.set = self.space.minus(case.set, passing));
            }
        }
    }

    /// The rules that may answer on `action`, with their cases, the generated one included.
    fn chain(&self, chain: Chain, action: &str) -> Vec<(usize, Vec<Case>)> {
        let mut rules = self.rules.cases(chain, action);
        self.pass_by_opensuses_rule(chain, action, &mut rules);
        for &generated in (self.rules.generated.iter()).filter(|_| chain == Chain::Results) {
            rules.insert(
                rules.partition_point(|&(at, _)| at < generated),
                (generated, Vec::new()),
            );
        }
        // After code that changes the request or what all rules rely on, the later rules may give
        // any reply. It is the same on two hosts only if they have the same files.
        let anything = |set, position: usize, reason| {
            let sources = || {
                self.authority
                    .engine()
                    .scripts()
                    .iter()
                    .map(|it| &it.source)
            };
            let digest = self.digest.get_or_init(|| {
                let polkit = (
                    self.authority.version().release,
                    self.authority.js_engine() as u8,
                );
                Term::of((Vec::from_iter(sources()), polkit, self.files_digest()))
            });
            any_reply(
                self.space,
                chain,
                set,
                Term::of((digest, action, position, chain == Chain::Results)),
                reason,
            )
        };
        let last = self.rules.rules(chain).len();
        for (position, cases) in &mut rules {
            for altering in
                Vec::from_iter(cases.extract_if(.., |case| case.reply == Reply::AltersRequest))
            {
                if *position + 1 < last {
                    let location = self.rule_location(chain, *position).cloned();
                    cases.extend(anything(
                        altering.set,
                        *position,
                        Undetermined {
                            location,
                            cause: Cause::SideEffect,
                        },
                    ));
                }
            }
        }
        for file in self.authority.unportable_files().iter().rev() {
            if file
                .only_adds_to
                .as_ref()
                .is_some_and(|it| it.contains(&chain))
            {
                let (position, cases) = self.unportable_rule(chain, action, file);
                rules.insert(
                    rules.partition_point(|&(at, _)| at < position),
                    (position, cases),
                );
            }
        }
        if let Some(reason) = &self.rules.tampering {
            rules.insert(0, (last, anything(Set::ALL, last, reason.clone())));
        }
        rules
    }

    /// Stands for the files that code which was not followed may read, going by the text of the
    /// hand-written rules.
    fn files_digest(&self) -> Option<Term> {
        *self.files_digest.get_or_init(|| {
            let scripts = self.authority.engine().scripts().iter();
            let texts: Vec<_> = (scripts.filter(|it| !is_generated(&it.location)))
                .map(|it| String::from_utf8_lossy(&it.source))
                .collect();
            let reads = |text: &str| text.contains("spawn") || text.contains("InNetGroup");
            let texts = || texts.iter().map(|it| &**it);
            texts()
                .any(reads)
                .then(|| self.rules.host_files.for_helper(texts()))
        })
    }

    /// Stands for all accounts of the host.
    pub fn accounts_digest(&self) -> Term {
        self.rules.host_files.accounts()
    }

    /// Stands for the rules of a `file` that Duktape cannot run as the host's SpiderMonkey does. Its
    /// position is that of the first rule that is not from an earlier file.
    fn unportable_rule(
        &self,
        chain: Chain,
        action: &str,
        file: &UnportableFile,
    ) -> (usize, Vec<Case>) {
        let scripts = self.authority.engine().scripts();
        let is_earlier = |place: &Location| {
            (scripts.iter().take(file.script)).any(|script| script.location.file == place.file)
        };
        let rules = self.rules.rules(chain).iter();
        let position = rules
            .take_while(|rule| rule.location.as_ref().is_some_and(is_earlier))
            .count();
        // Its rules can read the names of other files, but the generated file declares none.
        let digest = (self.rules.hand_written_digest(), self.files_digest());
        let place = &file.uncertainty.location;
        let term = Term::of((digest, place, action, chain == Chain::Results));
        let reason = file.uncertainty.clone().into();
        (
            position,
            any_reply(self.space, chain, Set::ALL, term, reason),
        )
    }

    /// Who may authenticate where an administrator is needed.
    pub fn administrators(&self, action: &str) -> Diagram<AdminAnswer> {
        if !self.authority.version().has_rules() {
            let configured = self
                .authority
                .local()
                .ok()
                .and_then(|it| it.admin_identities());
            let (identities, line) = configured.unzip();
            let named = identities
                .into_iter()
                .flatten()
                .map(|it| Administrator::Named(it.as_str().into()));
            return Diagram::constant(AdminAnswer {
                line: line.cloned(),
                administrators: named.collect(),
                ..AdminAnswer::default()
            });
        }
        self.first_admin_answer(self.chain(Chain::Administrators, action))
    }

    /// Each admin rule that may answer on `action`, with its position and what it would say by itself.
    pub fn admin_answers(&self, action: &str) -> Vec<(usize, Diagram<AdminAnswer>)> {
        let alone = |rule: (usize, _)| (rule.0, self.first_admin_answer(vec![rule]));
        self.chain(Chain::Administrators, action)
            .into_iter()
            .map(alone)
            .collect()
    }

    fn first_admin_answer(&self, rules: Vec<(usize, Vec<Case>)>) -> Diagram<AdminAnswer> {
        let mut builder = Builder::new(self.space);
        let mut whole = builder.value(AdminAnswer::default());
        for (position, cases) in rules.into_iter().rev() {
            for Case { set, reply, line } in cases {
                let (administrators, fault) = match reply {
                    Reply::Administrators(administrators) => (administrators, None),
                    Reply::Fails(fault) => (Administrators::default(), Some(fault)),
                    _ => continue,
                };
                whole = builder.put(
                    set,
                    AdminAnswer {
                        position: Some(position),
                        line,
                        administrators,
                        fault,
                    },
                    whole,
                );
            }
        }
        builder.finish(whole)
    }

    /// The names of the users that the administrators' `identities` stand for today, when `asker` asks.
    pub fn administrator_names(
        &self,
        identities: Vec<String>,
        asker: &Subject,
    ) -> Result<Vec<String>> {
        let key = (identities, asker.uid);
        if let Some(known) = self.administrator_names.borrow().get(&key) {
            return Ok(known.clone());
        }
        let names = self.authority.administrator_names(&key.0, asker)?;
        self.administrator_names
            .borrow_mut()
            .insert(key, names.clone());
        Ok(names)
    }

    /// The accounts that the host lists today, system accounts included, but for root's. Call it
    /// after making the diagrams that they are for, which settle the netgroups that are looked up.
    pub fn accounts(&self) -> Result<Vec<Account>> {
        let (mut seen, netgroups) = (rustc_hash::FxHashSet::default(), self.space.netgroups());
        let users = self.authority.accounts().users();
        let users = users
            .iter()
            .filter(|user| user.uid != 0 && seen.insert(user.uid));
        users
            .map(|user| self.account_with(user, &netgroups))
            .collect()
    }

    /// One of [`Analysis::accounts`], which the host need not list.
    pub fn account(&self, user: &User) -> Result<Account> {
        self.account_with(user, &self.space.netgroups())
    }

    fn account_with(&self, user: &User, netgroups: &[String]) -> Result<Account> {
        let subject = self.authority.subject_of(user, Session::None)?;
        Ok(Account::new(&subject, self.authority.accounts(), netgroups))
    }
}
