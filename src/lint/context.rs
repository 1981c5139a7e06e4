//! What is judged: the host as its profiles want it, and who is answerable for each file.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::candidates::Candidate;
use super::change::{Change, ChangedRequests};
use super::conditions::ConditionChecker;
use super::profiles::{HostProfiles, well_known_ids};
use crate::analysis::{
    Account, AdminAnswer, Analysis, Diagram, Input, Observation, Observed, Outcome, Set, Source,
    Space, Undetermined, lines,
};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::authority::local::LocalAuthority;
use crate::authority::rules::{Chain, Script};
use crate::authority::source::Rights;
use crate::error::{Diagnostic, Location, Result};
use crate::mechanism::HostFacts;
use crate::model::Authorization;
use crate::profile::layers::LayerKind;
use crate::profile::{ActionPattern, Entry, Policy, Value};

/// An id that no rule singles out.
const ANY_ACTION: &str = "org.example.any-other-action";

/// Login accounts that are looked through for one that shows a finding.
const MOST_LOGIN_ACCOUNTS: usize = 100;

/// What one rule says to each request; `None` where it declines.
pub type Answers = Diagram<Option<Outcome>>;

/// The index of the line that wins for each request, and its value.
pub type Winners = Diagram<Option<(usize, Value)>>;

/// What each rule says on one action by itself.
pub struct ActionRules {
    /// By position, without the rule that the profiles give.
    pub answers: Vec<(usize, Answers)>,
    pub admin_answers: Vec<(usize, Diagram<AdminAnswer>)>,
}

pub struct LintContext<'a> {
    /// Has the profiles applied, if they are in use.
    pub authority: &'a Authority,
    pub profiles: &'a HostProfiles<'a>,
    pub space: &'a Space,
    pub analysis: Analysis<'a>,
    /// If only what a change brings is judged.
    pub change: Option<Change>,
    pub host: HostFacts,
    /// Every `.pkla` file, whether or not polkit reads it.
    pub local: LocalAuthority,
    /// Whether the host has actions of its own. A machine that only runs CI has none.
    pub has_polkit: bool,
    /// The position of the rule for the lines that are not mandatory, if they are in use.
    pub generated: Option<usize>,
    /// The first accounts from `UID_MIN` up, those in few groups first.
    pub login_accounts: Vec<Account>,
    /// The names of all such accounts.
    pub login_names: HashSet<String>,
    /// What the checks could not settle.
    pub undetermined: RefCell<BTreeSet<Undetermined>>,
    /// Actions that are not installed, to try rules and lines on.
    stand_ins: Vec<Action>,
    /// In the order of [`LintContext::actions`]; `None` where a change concerns nothing.
    rules: Vec<Option<ActionRules>>,
    winners: RefCell<HashMap<String, Winners>>,
    candidates: &'a [Candidate],
    scripts: HashMap<&'a str, &'a Script>,
}

impl<'a> LintContext<'a> {
    pub fn new(
        analysis: Analysis<'a>,
        profiles: &'a HostProfiles<'a>,
        candidates: &'a [Candidate],
        change: Option<Change>,
    ) -> Result<Self> {
        let (space, authority) = (analysis.space, analysis.authority);
        let scripts = authority.engine().scripts();
        let mut context = Self {
            authority,
            profiles,
            space,
            host: HostFacts::new(authority.root(), authority.version()),
            local: LocalAuthority::load_as(authority.root(), authority.version(), Rights::Root)?,
            has_polkit: false,
            generated: analysis
                .generated_positions()
                .last()
                .copied()
                .filter(|_| profiles.in_use),
            analysis,
            change,
            winners: RefCell::default(),
            login_accounts: Vec::new(),
            login_names: HashSet::new(),
            undetermined: RefCell::default(),
            stand_ins: Vec::new(),
            rules: Vec::new(),
            candidates,
            scripts: scripts.iter().map(|it| (&*it.location.file, it)).collect(),
        };
        let mut actions = authority.actions().iter();
        context.has_polkit = actions.any(|action| !context.is_candidate(&action.location));
        if context.takes_stand_ins() {
            context.stand_ins = context.find_stand_ins();
        }
        let rules_on = |action| context.concerns(action).then(|| context.rules_on(action));
        context.rules = context.actions().map(rules_on).collect();
        let users = authority.accounts().login_accounts();
        let first = users.iter().take(MOST_LOGIN_ACCOUNTS);
        context.login_accounts = first
            .map(|user| context.analysis.account(user))
            .collect::<Result<_>>()?;
        context.login_accounts.sort_by_key(|it| it.groups.len());
        context.login_names = users.into_iter().map(|user| user.name).collect();
        Ok(context)
    }

    fn rules_on(&self, action: &Action) -> ActionRules {
        let mut answers = self.analysis.answers(&action.id);
        let ours = self.analysis.generated_positions();
        answers.retain(|(position, _)| self.generated.is_none() || !ours.contains(position));
        ActionRules {
            answers,
            admin_answers: self.analysis.admin_answers(&action.id),
        }
    }

    /// Well-known ids first, since they make the best witnesses.
    fn find_stand_ins(&self) -> Vec<Action> {
        let mut ids = match self.has_polkit {
            true => Vec::new(),
            false => well_known_ids(),
        };
        let exact = self
            .policy()
            .local_entries()
            .filter(|it| !it.action.is_glob());
        ids.extend(exact.map(|entry| entry.action.to_string()));
        let mut named = BTreeSet::new();
        for chain in [Chain::Results, Chain::Administrators] {
            let own = self.analysis.named_actions(chain);
            named.extend(own.filter_map(|(id, at)| self.is_own_rule(chain, at).then_some(id)));
        }
        for (_, _, observed) in self.own_observations() {
            if let Observation::Compared(Input::Action, id)
            | Observation::Searched(Input::Action, _, id) = &observed.observation
            {
                named.insert(id);
            }
        }
        // A table of ids also has the keys of every object, such as `constructor`.
        named.retain(|id| id.contains('.') && ActionPattern::new(id).is_ok());
        ids.extend(named.into_iter().map(str::to_owned));
        let has_own_rules = self.scripts.values().any(|it| self.is_own(&it.location));
        ids.extend(has_own_rules.then(|| ANY_ACTION.to_owned()));
        let mut seen = BTreeSet::new();
        ids.retain(|id| !self.is_installed(id) && seen.insert(id.clone()));
        let nowhere = Location::file("<not installed>");
        ids.iter()
            .map(|id| Action::new(id, nowhere.clone()))
            .collect()
    }

    /// The actions on which a fault counts, the installed ones first.
    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.authority.actions().iter().chain(&self.stand_ins)
    }

    /// Those that the change, if there is one, concerns.
    pub fn actions_with_rules(&self) -> impl Iterator<Item = (&Action, &ActionRules)> {
        (self.actions().zip(&self.rules))
            .filter_map(|(action, rules)| Some((action, rules.as_ref()?)))
    }

    /// For each of the administrator's rules, by position: its answers on each action.
    pub fn own_answers(&self) -> HashMap<usize, Vec<(&Action, &Answers)>> {
        let mut found = HashMap::<_, Vec<_>>::new();
        for (action, rules) in self.actions_with_rules() {
            for (position, answers) in &rules.answers {
                if self.is_own_rule(Chain::Results, *position) {
                    found.entry(*position).or_default().push((action, answers));
                }
            }
        }
        found
    }

    /// One of [`LintContext::actions`].
    pub fn action(&self, id: &str) -> Option<&Action> {
        let stand_in = || self.stand_ins.iter().find(|it| it.id == id);
        self.authority.actions().get(id).or_else(stand_in)
    }

    pub fn actions_matching(&self, pattern: &ActionPattern) -> Vec<&Action> {
        match pattern.is_glob() {
            true => self
                .actions()
                .filter(|it| pattern.matches(&it.id))
                .collect(),
            false => Vec::from_iter(self.action(pattern.as_str())),
        }
    }

    /// Each action for which `set`, which tests the action's id, may have requests, with those.
    pub fn actions_in(&self, set: Set) -> impl Iterator<Item = (&Action, Set)> {
        let (mut named, others) = self.space.by_constant(set, &Input::Action);
        named.sort();
        let listed = named
            .iter()
            .filter_map(|(id, set)| Some((self.action(id)?, *set)));
        let listed: Vec<_> = listed.collect();
        let unlisted = (others != Set::NONE)
            .then(|| self.actions())
            .into_iter()
            .flatten();
        let unlisted = unlisted
            .filter(move |it| {
                named
                    .binary_search_by(|(id, _)| (**id).cmp(&it.id))
                    .is_err()
            })
            .map(move |it| (it, self.space.follow(others, &Input::Action, &it.id)));
        listed
            .into_iter()
            .chain(unlisted)
            .filter(|&(_, set)| set != Set::NONE)
    }

    /// What the rules of both chains tested, each with its chain and position.
    pub fn observations(&self) -> impl Iterator<Item = (Chain, usize, &Observed)> {
        [Chain::Results, Chain::Administrators]
            .into_iter()
            .flat_map(|chain| {
                (self.analysis.observations(chain)).map(move |(position, it)| (chain, position, it))
            })
    }

    pub fn own_observations(&self) -> impl Iterator<Item = (Chain, usize, &Observed)> {
        self.observations()
            .filter(|(.., it)| self.is_own(&it.location))
    }

    /// Whether `outcome` is from a package's rule that allows some users any action whatever, as
    /// systemd's does for `run0 --empower`. No profile that lists actions can hold these users back,
    /// and none is meant to.
    pub fn is_from_blanket_grant(&self, outcome: &Outcome) -> bool {
        let Source::Rule { position, .. } = outcome.source else {
            return false;
        };
        let is_the_same = |(at, answers): &(usize, Answers)| {
            *at == position
                && answers
                    .values()
                    .iter()
                    .flatten()
                    .any(|it| it.source == outcome.source)
        };
        outcome.result == Authorization::Yes
            && !self.is_own_rule(Chain::Results, position)
            && self.analysis.answers(ANY_ACTION).iter().any(is_the_same)
    }

    pub fn is_own_rule(&self, chain: Chain, position: usize) -> bool {
        (self.analysis.rule_location(chain, position)).is_some_and(|it| self.is_own(it))
    }

    /// Whether `.pkla` files have any say.
    pub fn reads_pkla(&self) -> bool {
        self.analysis.has_asked_local()
    }

    /// Whether a fault counts even if it takes an action that is not installed: candidates may be
    /// meant for other hosts.
    fn takes_stand_ins(&self) -> bool {
        self.change.is_none() && (!self.has_polkit || !self.candidates.is_empty())
    }

    pub fn is_installed(&self, id: &str) -> bool {
        self.authority.actions().get(id).is_some()
    }

    pub fn policy(&self) -> &'a Policy {
        self.profiles.policy
    }

    pub fn is_candidate(&self, place: &Location) -> bool {
        (self.candidates.iter()).any(|candidate| candidate.file.location.file == place.file)
    }

    /// As [`HostProfiles::is_own`], and candidates count too.
    pub fn is_own(&self, place: &Location) -> bool {
        self.is_candidate(place) || self.profiles.is_own(place)
    }

    pub fn layer(&self, place: &Location) -> Option<LayerKind> {
        self.profiles.layer(place)
    }

    /// Whether names can be looked up. A machine that only runs CI has accounts, but not the host's.
    pub fn has_accounts(&self) -> bool {
        match self.authority.root().is_live() {
            true => self.has_polkit,
            false => !self.authority.accounts().users().is_empty(),
        }
    }

    pub fn conditions(&self) -> ConditionChecker<'_> {
        ConditionChecker {
            authority: self.authority,
            space: self.space,
            host: &self.host,
        }
    }

    pub fn winners(&self, action: &Action) -> Winners {
        let winners = || lines::winners(self.space, &self.policy().overrides, &action.id);
        let mut known = self.winners.borrow_mut();
        known
            .entry(action.id.clone())
            .or_insert_with(winners)
            .clone()
    }

    /// The lines of the administrator's profiles and local files, and of candidates.
    pub fn own_entries(&self) -> impl Iterator<Item = &'a Entry> {
        let policy = self.policy();
        let own = policy.sources.iter().filter(|it| self.is_own(&it.location));
        own.flat_map(|source| policy.entries_of(source))
    }

    /// The line of a profile that gives `outcome`.
    pub fn entry_behind(&self, outcome: &Outcome) -> Option<&Entry> {
        self.generated.and(self.analysis.entry(&outcome.source))
    }

    /// Whether another's rule gives `outcome`, and runs before the lines that are not mandatory.
    pub fn is_before_profiles(&self, outcome: &Outcome) -> bool {
        let positions = self.analysis.position(&outcome.source).zip(self.generated);
        !matches!(outcome.source, Source::Entry(_))
            && positions.is_some_and(|(position, generated)| position < generated)
    }

    pub fn script(&self, place: &Location) -> Option<&'a Script> {
        self.scripts.get(&*place.file).copied()
    }

    pub fn entry_at(&self, place: &Location) -> Option<&'a Entry> {
        let policy = self.policy();
        let source = policy
            .sources
            .iter()
            .find(|it| it.location.file == place.file)?;
        let entries = policy.entries_of(source);
        entries.get(
            entries
                .binary_search_by(|entry| entry.location.cmp(place))
                .ok()?,
        )
    }

    /// A diagnostic at `place`, which quotes it if it is a line of a rules file or a profile.
    pub fn about(&self, place: &Location, message: String) -> Diagnostic {
        if let Some(script) = self.script(place) {
            return script.warning(place.line, message);
        }
        let diagnostic = Diagnostic::warning(message).at(place.clone());
        match self
            .entry_at(place)
            .map(|entry| entry.statement.to_string())
        {
            Some(line) => diagnostic.quoting(&line, 0..line.len()),
            None => diagnostic,
        }
    }
}

/// What is judged of a change. Without one, everything is.
impl<'a> LintContext<'a> {
    pub fn is_judged(&self, place: &Location) -> bool {
        self.change.as_ref().is_none_or(|it| it.brings(place))
    }

    /// Those of [`LintContext::own_entries`] that are judged by themselves.
    pub fn judged_entries(&self) -> impl Iterator<Item = &'a Entry> {
        self.own_entries().filter(|it| self.is_judged(&it.location))
    }

    pub fn concerns(&self, action: &Action) -> bool {
        self.change
            .as_ref()
            .is_none_or(|it| it.on(action).is_some())
    }

    /// See [`ChangedRequests`] for this and the next two.
    pub fn touched(&self, action: &Action) -> Set {
        self.changed(action, |it| it.touched).unwrap_or(Set::ALL)
    }

    pub fn restated(&self, action: &Action) -> Set {
        self.changed(action, |it| it.restated).unwrap_or(Set::ALL)
    }

    /// Without a change, there are none.
    pub fn granted(&self, action: &Action) -> Set {
        self.changed(action, |it| it.granted).unwrap_or(Set::NONE)
    }

    fn changed(&self, action: &Action, pick: fn(ChangedRequests) -> Set) -> Option<Set> {
        Some(self.change.as_ref()?.on(action).map_or(Set::NONE, pick))
    }

    /// The values of `diagram` for the requests of `set`.
    pub fn part<T: Clone + Eq + std::hash::Hash>(
        &self,
        diagram: &Diagram<Option<T>>,
        set: Set,
    ) -> Diagram<Option<T>> {
        let keep = |value: &Option<T>, &inside: &bool| value.clone().filter(|_| inside);
        self.space.zip(diagram, &set.into(), keep)
    }

    /// The decisions on `action` that the administrator answers for: those of their own files, and
    /// every grant that a change makes, whichever file it lets decide.
    pub fn own_decisions(&self, action: &Action) -> Diagram<Option<(Outcome, Location)>> {
        let (space, analysis) = (self.space, &self.analysis);
        let placed = space.map(&analysis.decisions(action), |outcome| {
            Some((outcome.clone(), analysis.location(action, outcome)?))
        });
        let granted = self.granted(action);
        let own = space.zip(&placed, &granted.into(), |placed, &is_granted: &bool| {
            placed.clone().filter(|(it, place)| {
                is_granted
                    || is_answer(it) && self.is_own(place)
                    || it.source == Source::Default && self.is_candidate(place)
            })
        });
        self.part(&own, self.touched(action))
    }

    /// The requests of `second` that differ from one of `first` only in the inputs that `may_differ`,
    /// where a change has touched either of the two.
    pub fn of_same_users(
        &self,
        action: &Action,
        [first, second]: [Set; 2],
        may_differ: impl Fn(&Input) -> bool,
    ) -> Set {
        let (space, touched) = (self.space, self.touched(action));
        let alike = |set| match space.is_empty(set) {
            true => Set::NONE,
            false => space.project(set, |input| !may_differ(input)),
        };
        let by_first = alike(space.and(first, touched));
        space.and(second, space.or(by_first, space.and(touched, alike(first))))
    }
}

/// Whether a line, a rule or a `.pkla` entry gives `outcome`, as opposed to a default, a failure or
/// code that the analysis could not follow.
pub fn is_answer(outcome: &Outcome) -> bool {
    matches!(
        outcome.source,
        Source::Entry(_) | Source::Rule { .. } | Source::Local { .. }
    )
}
