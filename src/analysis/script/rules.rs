//! The rules of a host: what each replies for an action, and what they keep between checks.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::builtins::Realm;
use super::heap::Heap;
use super::host_files::HostFiles;
use super::loading::{load_file, steps_for};
use super::machine::{AddedRule, Frame, Machine, Observed, Run};
use super::prediction::{RuleModel, mispredicted};
use super::reach::Reach;
use super::reply::{Case, Reply, RunReport, any_reply};
use super::syntax::SourceLine;
use super::value::{Value, Values};
use crate::analysis::sets::{Cause, Input, Set, Space, Term, Undetermined};
use crate::authority::Authority;
use crate::authority::rules::Chain;
use crate::error::Location;
use crate::generate::{InForce, is_generated};

/// Times that a rule may reach a bound before it is no longer run for single actions.
const MOST_BOUNDS: usize = 3;

/// Runs of one rule for single actions that are checked against Duktape, if their cases differ.
const MOST_CHECKED_RUNS: usize = 32;

pub struct Rule {
    /// Where it was added.
    pub location: Option<Location>,
    /// What it tested, with the action's id as an input.
    pub observed: Vec<Observed>,
    /// Empty for the generated rule, which is not interpreted.
    function: Values,
    set: Set,
    steps: usize,
    /// The requests for which it may change something that outlives the check.
    changing: Set,
    reach: OnceCell<Reach>,
    bounds_reached: Cell<usize>,
    /// The requests that get to each point of its code, with the action's id as an input.
    paths: Vec<Set>,
    /// Digests of the cases for single actions that have been checked against Duktape.
    checked: RefCell<FxHashSet<Term>>,
    is_mispredicted: Cell<bool>,
}

/// The rule at a position, and one of its cases; or `None` for requests that need the action's id.
type IndexedCase = (usize, Set, Option<Case>);

/// The rules of one chain, and their cases by the action that they are for.
#[derive(Default)]
struct List {
    rules: Vec<Rule>,
    items: Vec<IndexedCase>,
    /// For an id, items with what is left of their set.
    by_id: FxHashMap<Rc<str>, Vec<(usize, Set)>>,
    /// The items that have requests for actions which they do not name.
    general: Vec<(usize, Set)>,
    /// Whether each rule is known to have the same position in Duktape.
    is_aligned: bool,
}

pub struct InterpretedRules<'a> {
    machine: RefCell<Machine<'a>>,
    results: List,
    administrators: List,
    /// The positions of the rules that stand for profile lines, and are not interpreted.
    pub generated: Vec<usize>,
    /// Why nothing is certain about any rule, if that is so.
    pub tampering: Option<Undetermined>,
    has_asked_local: Cell<bool>,
    pub host_files: Rc<HostFiles>,
    state_writers: OnceCell<Term>,
}

impl<'a> InterpretedRules<'a> {
    /// Loads the files of `authority`, with the stand-ins for those that are `generated`.
    pub fn load(space: &'a Space, authority: &'a Authority, generated: Option<&InForce>) -> Self {
        let mut heap = Heap::default();
        let realm = Realm::new(&mut heap);
        let host_files = Rc::new(HostFiles::new(authority.root()));
        let mut machine = Machine {
            space,
            authority,
            host_files: host_files.clone(),
            hand_written_digest: OnceCell::new(),
            frame: Frame {
                scope: realm.global,
                this: Value::Undefined,
                is_strict: false,
                depth: 0,
            },
            heap,
            realm,
            path: Set::ALL,
            exits: Vec::new(),
            line: SourceLine::default(),
            run: Run::default(),
            added: Some(Vec::new()),
            stateful_rules: Vec::new(),
        };
        let (mut tampering, mut bytes_left) = (None, crate::limits::ANALYSED_RULES);
        for index in 0..authority.engine().scripts().len() {
            let trouble = load_file(
                &mut machine,
                &mut bytes_left,
                index,
                generated.and_then(|it| it.stand_in(index)),
            );
            tampering = tampering.or(trouble);
        }
        let added = machine.added.take().unwrap_or_default();
        let is_certain = added.iter().all(|rule| rule.set == Set::ALL);
        let (administrators, results) = added.into_iter().partition(|rule| rule.is_admin_rule);
        let mut list = |chain, added: Vec<AddedRule>| {
            let known = authority.engine().loading().rules(chain);
            let agrees = known.len() == added.len();
            if is_certain && !agrees && tampering.is_none() {
                let location = known.iter().flatten().next().cloned();
                tampering = Some(Undetermined {
                    location,
                    cause: Cause::SideEffect,
                });
            }
            let rule = |(position, added): (usize, AddedRule)| Rule {
                location: known
                    .get(position)
                    .filter(|_| agrees)
                    .cloned()
                    .unwrap_or_else(|| machine.location(added.line)),
                observed: Vec::new(),
                steps: steps_for(authority, added.line.file),
                function: added.function,
                set: added.set,
                changing: Set::NONE,
                reach: OnceCell::new(),
                bounds_reached: Cell::new(0),
                paths: Vec::new(),
                checked: RefCell::default(),
                is_mispredicted: Cell::new(false),
            };
            List {
                rules: added.into_iter().enumerate().map(rule).collect(),
                is_aligned: is_certain && agrees,
                ..List::default()
            }
        };
        let (results, administrators) = (
            list(Chain::Results, results),
            list(Chain::Administrators, administrators),
        );
        let mut rules = Self {
            generated: (results.rules.iter().enumerate())
                .filter_map(|(position, rule)| rule.function.is_empty().then_some(position))
                .collect(),
            machine: RefCell::new(machine),
            results,
            administrators,
            tampering,
            has_asked_local: Cell::new(false),
            host_files,
            state_writers: OnceCell::new(),
        };
        rules.run_all();
        if rules.find_mispredicted() {
            rules.run_all();
        }
        rules.results.index(space);
        rules.administrators.index(space);
        rules
    }

    fn list(&self, chain: Chain) -> &List {
        match chain {
            Chain::Results => &self.results,
            Chain::Administrators => &self.administrators,
        }
    }

    pub fn rules(&self, chain: Chain) -> &[Rule] {
        &self.list(chain).rules
    }

    /// Stands for the text of all rules files but the generated ones.
    pub fn hand_written_digest(&self) -> Term {
        self.machine.borrow().hand_written_digest()
    }

    /// Whether a rule has asked the local authority, for an action that was asked about so far.
    pub fn has_asked_local(&self) -> bool {
        self.has_asked_local.get()
    }

    /// The ids that some rule singles out, with that rule's position.
    pub fn named_actions(&self, chain: Chain) -> impl Iterator<Item = (&str, usize)> {
        let list = self.list(chain);
        list.by_id.iter().flat_map(move |(id, items)| {
            items
                .iter()
                .filter_map(move |&(item, _)| Some((&**id, list.items.get(item)?.0)))
        })
    }

    /// Runs every rule for all actions. What a rule changes is unknown at the start of every check,
    /// so they all run again until nothing more is found to change.
    fn run_all(&mut self) {
        let machine = self.machine.get_mut();
        let mut lists = [
            (Chain::Results, &mut self.results),
            (Chain::Administrators, &mut self.administrators),
        ];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (chain, list) in &mut lists {
                list.items.clear();
                // The last comes first, so that the tests of earlier rules come first in diagrams.
                for (position, rule) in list
                    .rules
                    .iter_mut()
                    .enumerate()
                    .rev()
                    .filter(|(_, it)| !it.function.is_empty())
                {
                    let mut report = rule.ask(machine, *chain, Run::default());
                    let (is_news, tampers) = note_changes(machine, rule, &report);
                    has_changed |= is_news;
                    if tampers && self.tampering.is_none() {
                        let location = report
                            .abandoned
                            .first()
                            .and_then(|(_, reason)| reason.location.clone());
                        self.tampering = Some(Undetermined {
                            location,
                            cause: Cause::SideEffect,
                        });
                    }
                    rule.observed = std::mem::take(&mut report.observed);
                    rule.paths = std::mem::take(&mut report.paths);
                    *self.has_asked_local.get_mut() |= report.has_asked_local;
                    list.items.extend(
                        items(machine.space, report).map(|(set, case)| (position, set, case)),
                    );
                }
            }
        }
    }

    /// Whether the rules of `chain` can be run one by one in Duktape, to check their replies.
    fn can_check(&self, chain: Chain) -> bool {
        self.tampering.is_none() && self.list(chain).is_aligned
    }

    /// Checks the runs for all actions against Duktape. Tells whether any rule failed that.
    fn find_mispredicted(&self) -> bool {
        let Machine {
            space, authority, ..
        } = *self.machine.borrow();
        let actions = Vec::from_iter(authority.actions().iter().map(|it| it.id.as_str()));
        let mut has_found = false;
        for chain in [Chain::Results, Chain::Administrators] {
            let list = self.list(chain);
            let rules = list.rules.iter().enumerate();
            let mut models = Vec::from_iter(rules.map(|(position, rule)| RuleModel {
                position,
                replies: Vec::new(),
                paths: &rule.paths,
            }));
            for (position, set, case) in &list.items {
                if let Some(model) = models.get_mut(*position) {
                    model
                        .replies
                        .push((*set, case.as_ref().map(|it| &it.reply)));
                }
            }
            let models = models.iter().filter(|_| self.can_check(chain));
            let predictions = Vec::from_iter(models.flat_map(|it| it.predictions(space, &actions)));
            let positions = mispredicted(authority, chain, &predictions);
            for rule in positions.into_iter().filter_map(|it| list.rules.get(it)) {
                rule.is_mispredicted.set(true);
                has_found = true;
            }
        }
        has_found
    }

    /// For each rule that does more than decline on `action`, its position and its cases, in order.
    pub fn cases(&self, chain: Chain, action: &str) -> Vec<(usize, Vec<Case>)> {
        let (list, space) = (self.list(chain), self.machine.borrow().space);
        let named = list.by_id.get(action).map_or(&[][..], Vec::as_slice);
        let is_named = |item: usize| named.binary_search_by_key(&item, |&(it, _)| it).is_ok();
        let general = list
            .general
            .iter()
            .map(|&(item, set)| (item, space.follow(set, &Input::Action, action)));
        let general = general.filter(|&(item, set)| set != Set::NONE && !is_named(item));
        let mut found: Vec<_> = general
            .chain(named.iter().copied().filter(|&(_, set)| set != Set::NONE))
            .collect();
        found.sort_unstable();
        let items: Vec<_> = found
            .into_iter()
            .filter_map(|(item, set)| Some((list.items.get(item)?, set)))
            .collect();
        let of_rule = |items: &[(&IndexedCase, Set)]| {
            let position = items.first()?.0.0;
            let cases = items.iter().map(|&((_, _, case), set)| {
                Some(Case {
                    set,
                    ..case.clone()?
                })
            });
            let rerun = || Some(self.run_for(chain, (position, list.rules.get(position)?), action));
            Some((position, cases.collect::<Option<_>>().or_else(rerun)?))
        };
        items
            .chunk_by(|a, b| a.0.0 == b.0.0)
            .filter_map(of_rule)
            .collect()
    }

    /// Stands for which rules change state, in their order, and for what keeps a check from them:
    /// the answers of earlier rules to the requests for which they would change it.
    fn state_writers(&self, machine: &Machine) -> Term {
        let space = machine.space;
        let generated = || {
            let scripts = machine.authority.engine().scripts().iter();
            let generated = scripts.filter(|it| is_generated(&it.location));
            Term::of(Vec::from_iter(generated.map(|it| &it.source)))
        };
        let describe = |list: &List, (position, writer): (usize, &Rule)| {
            let (mut answered, mut open) = (Vec::new(), Vec::new());
            for (earlier, set, case) in list.items.iter().filter(|it| it.0 < position) {
                match (space.and(*set, writer.changing), case) {
                    (Set::NONE, _) => {}
                    (set, Some(_)) => answered.push(set),
                    (_, None) => open.extend(
                        list.rules
                            .get(*earlier)
                            .map(|it| it.reach(machine).identity),
                    ),
                }
            }
            let follows_generated =
                (list.rules.iter().take(position)).any(|it| it.function.is_empty());
            let earlier = (space.any(answered), open, follows_generated.then(generated));
            Term::of((writer.reach(machine).identity, earlier))
        };
        let of_list = |list: &List| {
            let writers = list.rules.iter().enumerate();
            let writers = writers.filter(|(_, it)| it.changing != Set::NONE);
            Vec::from_iter(writers.map(|writer| describe(list, writer)))
        };
        Term::of([&self.results, &self.administrators].map(of_list))
    }

    /// Equal for rules with the same code and data. For one that can see state, the rules that
    /// change any must be the same too, and so must its place among them.
    fn identity(&self, chain: Chain, (position, rule): (usize, &Rule)) -> Term {
        let machine = self.machine.borrow();
        let reach = rule.reach(&machine);
        let state = reach.meets_state.then(|| {
            let earlier = self.rules(chain).iter().take(position);
            (
                self.state_writers
                    .get_or_init(|| self.state_writers(&machine)),
                earlier.filter(|it| it.changing != Set::NONE).count(),
            )
        });
        Term::of((reach.identity, chain == Chain::Results, state))
    }

    fn run_for(&self, chain: Chain, (position, rule): (usize, &Rule), action: &str) -> Vec<Case> {
        let identity = self.identity(chain, (position, rule));
        let mut machine = self.machine.borrow_mut();
        let run = || Run {
            action: Some(action.into()),
            identity: identity.into(),
            ..Run::default()
        };
        let mut report = rule.ask(&mut machine, chain, run());
        if self.can_check(chain) && rule.contradicts(&machine, (chain, position), action, &report) {
            rule.is_mispredicted.set(true);
            report = rule.ask(&mut machine, chain, run());
        }
        self.has_asked_local
            .set(self.has_asked_local() || report.has_asked_local);
        let RunReport {
            mut cases,
            abandoned,
            ..
        } = report;
        // The fault may be in how the code was read, so only the same text is the same rule.
        let text = (rule.is_mispredicted.get()).then(|| machine.hand_written_digest());
        let is_bound = abandoned
            .iter()
            .any(|(_, reason)| reason.cause == Cause::Bound);
        rule.bounds_reached
            .set(rule.bounds_reached.get() + usize::from(is_bound));
        for (number, (set, reason)) in abandoned.into_iter().enumerate() {
            let files = rule.reach(&machine).files(&self.host_files);
            cases.extend(any_reply(
                machine.space,
                chain,
                set,
                Term::of((identity, text, files, action, number)),
                reason,
            ));
        }
        cases
    }
}

impl Rule {
    fn ask(&self, machine: &mut Machine, chain: Chain, run: Run) -> RunReport {
        let cause = match self.is_mispredicted.get() {
            true => Cause::Mispredicted,
            false if self.bounds_reached.get() >= MOST_BOUNDS => Cause::Bound,
            false => {
                let run = Run {
                    steps_left: self.steps,
                    ..run
                };
                return machine.ask(chain, &self.function, self.set, run);
            }
        };
        let location = self.location.clone();
        RunReport::abandoned(self.set, Undetermined { location, cause })
    }

    /// Whether Duktape replies otherwise than `report` says for `action`.
    fn contradicts(
        &self,
        machine: &Machine,
        (chain, position): (Chain, usize),
        action: &str,
        report: &RunReport,
    ) -> bool {
        let known = report.cases.iter().map(|it| (it.set, Some(&it.reply)));
        let replies = Vec::from_iter(known.chain(report.abandoned.iter().map(|it| (it.0, None))));
        let mut checked = self.checked.borrow_mut();
        if checked.len() >= MOST_CHECKED_RUNS || !checked.insert(Term::of(&replies)) {
            return false;
        }
        let model = RuleModel {
            position,
            replies,
            paths: &report.paths,
        };
        let predictions = model.predictions(machine.space, &[action]);
        !mispredicted(machine.authority, chain, &predictions).is_empty()
    }

    /// What it can get at, once all rules have run and it is settled what they change.
    fn reach(&self, machine: &Machine) -> &Reach {
        self.reach.get_or_init(|| machine.reach(&self.roots()))
    }

    fn roots(&self) -> Vec<Value> {
        self.function
            .iter()
            .map(|(_, value)| value.clone())
            .collect()
    }
}

impl List {
    fn index(&mut self, space: &Space) {
        self.items.reverse();
        for (item, (_, set, _)) in self.items.iter().enumerate() {
            let (named, others) = space.by_constant(*set, &Input::Action);
            for (id, set) in named {
                self.by_id.entry(id).or_default().push((item, set));
            }
            self.general
                .extend((others != Set::NONE).then_some((item, others)));
        }
    }
}

/// Makes unknown what `rule` changes, or may change where the interpreter gave up. Tells whether
/// any of that is news, and whether it may change anything at all.
fn note_changes(machine: &mut Machine, rule: &mut Rule, report: &RunReport) -> (bool, bool) {
    let (mut assigned, mut changed, mut tampers) =
        (report.changed.clone(), Vec::new(), report.has_tampered);
    if !report.abandoned.is_empty() {
        let reach = machine.reach(&rule.roots());
        assigned.extend(reach.assigned);
        changed = reach.changed;
        tampers |= reach.is_unbounded;
    }
    let (mut is_news, is_stateful) = (false, !(assigned.is_empty() && changed.is_empty()));
    if is_stateful {
        let abandoned = report.abandoned.iter().map(|(set, _)| *set);
        rule.changing = machine.space.any(abandoned.chain([report.changing]));
    }
    for root in rule.roots().into_iter().filter(|_| is_stateful) {
        if !machine.stateful_rules.contains(&root) {
            machine.stateful_rules.push(root);
            is_news = true;
        }
    }
    for property in &assigned {
        // A new element changes an array's length, so there would be no end to them.
        match machine.is_array(&Value::Object(property.0)) {
            true => changed.push(property.0),
            false => is_news |= machine.heap.make_stale(property),
        }
    }
    for object in changed {
        is_news |= !std::mem::replace(&mut machine.heap[object].is_stale, true);
    }
    (is_news, tampers)
}

/// The cases of a run for all actions, and one `None` for the requests that it left unknown.
fn items(space: &Space, report: RunReport) -> impl Iterator<Item = (Set, Option<Case>)> {
    let doubtful = report
        .cases
        .iter()
        .filter(|_| report.has_unknowns)
        .map(|case| match &case.reply {
            Reply::Administrators(list) if list.iter().any(|it| it.is_unknown()) => case.set,
            _ => space.minus(space.possible(case.set), space.certain(case.set)),
        });
    let open = space.any(doubtful.chain(report.abandoned.iter().map(|(set, _)| *set)));
    let open = space.project(open, |input| *input == Input::Action);
    let cases = report.cases.into_iter().map(|case| (case.set, Some(case)));
    cases.chain((open != Set::NONE).then_some((open, None)))
}
