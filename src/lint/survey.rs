//! Puts questions to the authority, and records what every rule says to each, not only the first.
//!
//! It starts with an ordinary user for each action and login. Wherever a rule asks something about
//! that user, it asks again as somebody for whom the answer is different, and so on.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Witness;
use super::finding::Persona;
use super::scene::Scene;
use super::variations::{Spared, Variation, Variations};
use crate::authority::actions::Action;
use crate::authority::decision::{AdminRuleAnswer, Basis};
use crate::authority::rules::{Chain, MAX_EVENTS, TraceEvent};
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result};
use crate::model::{Authorization, Session, Subject};

/// In the order in which they make good witnesses.
const SESSIONS: [Session; 4] = [
    Session::Active,
    Session::Remote,
    Session::Inactive,
    Session::None,
];

/// Cases beyond the first ones that follow up a rule's question, and that combine such cases.
const MOST_FOLLOW_UPS: usize = 200_000;
const MOST_COMBINATIONS: usize = 20_000;

/// Accounts that are looked through for one that shows a finding, and how many of them are tried.
const MOST_PEOPLE: usize = 100;
const MOST_EXAMPLES: usize = 4;

/// One question, and all that the rules say to it.
pub struct Case<'a> {
    pub action: &'a Action,
    /// An index into the survey's subjects and personas.
    who: usize,
    /// The case that this one differs from in one respect.
    pub origin: Option<(usize, Variation)>,
    /// How many variations lead to it.
    pub depth: usize,
    pub decision: Decision,
    /// What would come next, each time, if the rule that has answered were gone.
    pub later: Vec<Decision>,
    /// The same for the admin rules, the one that counts first.
    pub nominations: Vec<AdminRuleAnswer>,
}

impl Case<'_> {
    /// The decision, and the later ones.
    pub fn opinions(&self) -> impl Iterator<Item = &Decision> {
        std::iter::once(&self.decision).chain(&self.later)
    }

    /// What any rule did on its way, and where.
    pub fn events(&self) -> impl Iterator<Item = (&Location, &TraceEvent)> {
        let results = self.opinions().flat_map(|opinion| &opinion.events);
        let administrators = self.nominations.iter().flat_map(|it| &it.events);
        (results.chain(administrators)).filter_map(|(place, event)| Some((place.as_ref()?, event)))
    }

    /// The lines on which `file` answered, and with what, or went on to ask for a group or a detail.
    pub fn conduct(&self, file: &str) -> BTreeSet<(Option<usize>, Option<Authorization>)> {
        let answers = self
            .opinions()
            .filter_map(|it| Some((it.basis.location()?, Some(it.own))));
        let questions = self.events().filter_map(|(place, event)| {
            matches!(
                event,
                TraceEvent::AskedGroup(_) | TraceEvent::AskedDetail(_)
            )
            .then_some((place, None))
        });
        let acts = answers
            .chain(questions)
            .filter(|(place, _)| &*place.file == file);
        acts.map(|(place, result)| (place.line, result)).collect()
    }

    /// Whether every rule says the same to `other`.
    fn is_like(&self, other: &Self) -> bool {
        let said = |opinion: &Decision| (opinion.basis.location().cloned(), opinion.result());
        let named = |it: &AdminRuleAnswer| (it.position, it.named.failure.clone());
        self.opinions().map(said).eq(other.opinions().map(said))
            && (self.nominations.iter().map(named)).eq(other.nominations.iter().map(named))
    }
}

/// Whether a rule or a `.pkla` entry gave this result, and did not depend on a helper for it.
pub fn is_answer(opinion: &Decision) -> bool {
    matches!(opinion.basis, Basis::Rule { .. } | Basis::Local { .. }) && opinion.missing.is_none()
}

/// A case that is yet to be asked.
struct Question<'a> {
    action: &'a Action,
    who: usize,
    origin: Option<(usize, Variation)>,
    depth: usize,
}

pub struct Survey<'a> {
    authority: &'a Authority,
    /// Simpler ones first.
    cases: Vec<Case<'a>>,
    subjects: Vec<Subject>,
    personas: Vec<Persona>,
    places: HashMap<(Persona, Session), usize>,
    asked: HashSet<(&'a str, usize)>,
    /// The first accounts of people, those in few groups first.
    people: Vec<Subject>,
    /// The names of all people.
    names: HashSet<String>,
    takes_stand_ins: bool,
    /// Whether questions of the rules had to be left without a follow-up.
    pub is_cut_short: bool,
}

impl<'a> Survey<'a> {
    /// Surveys `authority`, which has the actions of the scene's own.
    pub fn of(scene: &'a Scene, authority: &'a Authority) -> Result<Self> {
        let accounts = authority.accounts().people();
        let people = accounts.iter().take(MOST_PEOPLE);
        let mut people: Vec<_> = people
            .map(|user| authority.subject_of(user, Session::None))
            .collect::<Result<_>>()?;
        people.sort_by_key(|person| person.groups.len());
        let mut variations = Variations::new(scene, authority, &people);
        let mut survey = Self {
            authority,
            cases: Vec::new(),
            subjects: Vec::new(),
            personas: Vec::new(),
            places: HashMap::new(),
            asked: HashSet::new(),
            people,
            names: accounts.into_iter().map(|user| user.name).collect(),
            takes_stand_ins: scene.takes_stand_ins(),
            is_cut_short: false,
        };
        let mut questions = Vec::new();
        for action in authority.actions().iter().chain(&scene.stand_ins) {
            for session in SESSIONS {
                let who = survey.enrol(Persona::default(), session)?;
                questions.extend(survey.question(action, who, 0, None));
            }
        }
        let mut allowances = [MOST_FOLLOW_UPS, MOST_COMBINATIONS];
        while !questions.is_empty() {
            let first = survey.cases.len();
            let cases = ask(authority, questions, &survey.subjects)?;
            survey.cases.extend(cases);
            questions = survey.follow_up(first, &mut variations, &mut allowances)?;
        }
        let is_full = |case: &Case| {
            let of_results = case.opinions().map(|it| it.events.len());
            let of_administrators = case.nominations.iter().map(|it| it.events.len());
            (of_results.chain(of_administrators)).any(|events| events >= MAX_EVENTS)
        };
        survey.is_cut_short |= variations.is_cut_short || survey.cases.iter().any(is_full);
        let questions = survey.spared_questions(scene, &variations.spared, allowances[0]);
        survey
            .cases
            .extend(ask(authority, questions, &survey.subjects)?);
        let questions = survey.implied_questions();
        survey
            .cases
            .extend(ask(authority, questions, &survey.subjects)?);
        Ok(survey)
    }

    /// The questions that the cases from `first` on give rise to. If there are too many, each case
    /// gets an equal share.
    fn follow_up(
        &mut self,
        first: usize,
        variations: &mut Variations,
        [follow_ups, combinations]: &mut [usize; 2],
    ) -> Result<Vec<Question<'a>>> {
        let mut questions = Vec::new();
        for (allowance, combines) in [(follow_ups, false), (combinations, true)] {
            let mut of = |survey: &Self, index: usize| match survey.cases.get(index) {
                Some(case) => variations.of(survey, case, combines),
                None => Vec::new(),
            };
            let mut open: Vec<_> = (first..self.cases.len())
                .map(|index| (of(self, index).len(), index))
                .filter(|&(wanted, _)| wanted > 0)
                .collect();
            open.sort_unstable();
            for (served, &(wanted, index)) in open.iter().enumerate() {
                let share = wanted.min(*allowance / (open.len() - served));
                self.is_cut_short |= share < wanted;
                *allowance -= share;
                for variation in of(self, index).into_iter().take(share) {
                    questions.extend(self.vary(index, variation)?);
                }
            }
        }
        questions.sort_by_key(|question| question.origin.as_ref().map(|&(index, _)| index));
        Ok(questions)
    }

    fn vary(&mut self, index: usize, variation: Variation) -> Result<Option<Question<'a>>> {
        let Some(case) = self.cases.get(index) else {
            return Ok(None);
        };
        let (action, depth) = (case.action, case.depth + 1);
        let persona = variation.applied_to(self.persona(case).clone());
        let who = self.enrol(persona, self.subject(case).session())?;
        Ok(self.question(action, who, depth, Some((index, variation))))
    }

    /// For each action that was spared a file's guesses, those that mattered on its model.
    fn spared_questions(
        &mut self,
        scene: &'a Scene,
        spared: &BTreeSet<Spared>,
        allowance: usize,
    ) -> Vec<Question<'a>> {
        let mut mattered = HashMap::<_, Vec<_>>::new();
        for case in &self.cases {
            let file = case
                .origin
                .as_ref()
                .and_then(|(_, made)| made.file.as_ref());
            if let Some((file, parent)) = file.zip(self.parent(case))
                && case.conduct(file) != parent.conduct(file)
            {
                let key = (case.action.id.as_str(), file.clone());
                mattered
                    .entry(key)
                    .or_default()
                    .push((case.who, case.depth));
            }
        }
        let actions = self.authority.actions().iter().chain(&scene.stand_ins);
        let actions: HashMap<_, _> = actions.map(|action| (&action.id, action)).collect();
        let mut questions = Vec::new();
        for Spared {
            action,
            model,
            file,
        } in spared
        {
            let guesses = mattered.get(&(model.as_str(), file.clone()));
            let Some((action, guesses)) = actions.get(action).zip(guesses) else {
                continue;
            };
            if questions.len() > allowance {
                self.is_cut_short = true;
                break;
            }
            for &(who, depth) in guesses {
                questions.extend(self.question(action, who, depth, None));
            }
        }
        questions
    }

    /// For each implied action, whoever is allowed an action that implies it.
    fn implied_questions(&mut self) -> Vec<Question<'a>> {
        let mut allowed = HashMap::<_, Vec<_>>::new();
        for case in self
            .cases
            .iter()
            .filter(|case| case.decision.own == Authorization::Yes)
        {
            allowed
                .entry(&case.action.id)
                .or_default()
                .push((case.who, case.depth));
        }
        let (actions, mut questions) = (self.authority.actions(), Vec::new());
        for action in actions.iter() {
            let impliers = actions.impliers(&action.id);
            for &(who, depth) in impliers.filter_map(|by| allowed.get(&by.id)).flatten() {
                questions.extend(self.question(action, who, depth, None));
            }
        }
        questions
    }

    /// `None` if it has been asked, or is about root, for whom no rule runs.
    fn question(
        &mut self,
        action: &'a Action,
        who: usize,
        depth: usize,
        origin: Option<(usize, Variation)>,
    ) -> Option<Question<'a>> {
        let is_new = self.subjects.get(who)?.uid != Some(0) && self.asked.insert((&action.id, who));
        is_new.then_some(Question {
            action,
            who,
            origin,
            depth,
        })
    }

    fn enrol(&mut self, persona: Persona, session: Session) -> Result<usize> {
        let key = (persona, session);
        if let Some(&who) = self.places.get(&key) {
            return Ok(who);
        }
        self.subjects
            .push(subject_for(self.authority, &key.0, session)?);
        self.personas.push(key.0.clone());
        self.places.insert(key, self.subjects.len() - 1);
        Ok(self.subjects.len() - 1)
    }

    /// The cases in which a fault counts.
    pub fn cases(&self) -> impl Iterator<Item = &Case<'a>> {
        let is_installed = |case: &Case| self.authority.actions().get(&case.action.id).is_some();
        (self.cases.iter()).filter(move |case| self.takes_stand_ins || is_installed(case))
    }

    /// Those about stand-in actions too.
    pub fn all_cases(&self) -> &[Case<'a>] {
        &self.cases
    }

    #[expect(
        clippy::indexing_slicing,
        reason = "a case is only made for an enrolled subject"
    )]
    pub fn subject(&self, case: &Case) -> &Subject {
        &self.subjects[case.who]
    }

    #[expect(
        clippy::indexing_slicing,
        reason = "a case is only made for an enrolled subject"
    )]
    pub fn persona(&self, case: &Case) -> &Persona {
        &self.personas[case.who]
    }

    /// The case that `case` is a variation of.
    pub fn parent(&self, case: &Case) -> Option<&Case<'a>> {
        self.cases.get(case.origin.as_ref()?.0)
    }

    /// Whether the case is about an account that is no person's.
    pub fn is_service(&self, case: &Case) -> bool {
        let user = self.persona(case).user.as_ref();
        user.is_some_and(|user| !self.names.contains(user))
    }

    /// Lower for a case that makes a better witness: simple, and in a login that fits the user.
    pub fn rank(&self, case: &Case) -> (bool, usize, bool, bool) {
        let is_installed = self.authority.actions().get(&case.action.id).is_some();
        let is_misplaced = self.is_service(case) && self.subject(case).session() != Session::None;
        (
            !is_installed,
            case.depth,
            self.persona(case).user.is_some(),
            is_misplaced,
        )
    }

    pub fn witness(&self, case: &Case) -> Result<Witness> {
        let (persona, subject) = (self.persona(case), self.subject(case));
        let account = match &persona.user {
            Some(_) if subject.uid.is_none() || subject.has_added_groups => None,
            Some(user) => Some(user.clone()).filter(|_| persona.netgroups.is_empty()),
            None => self.example(case)?,
        };
        Ok(Witness {
            action: case.action.id.clone(),
            persona: persona.clone(),
            session: subject.session(),
            result: case.decision.result(),
            account,
        })
    }

    /// A person who has the memberships of `case`, and to whom every rule says the same.
    fn example(&self, case: &Case) -> Result<Option<String>> {
        let (persona, accounts) = (self.persona(case), self.authority.accounts());
        let fits = |person: &&Subject| {
            persona
                .groups
                .iter()
                .all(|group| person.groups.contains(group))
                && (persona.netgroups.iter()).all(|name| accounts.in_netgroup(&person.user, name))
        };
        for person in self.people.iter().filter(fits).take(MOST_EXAMPLES) {
            let subject = Subject {
                details: persona.details.clone(),
                ..person.clone().in_session(self.subject(case).session())
            };
            let question = Question {
                action: case.action,
                who: 0,
                origin: None,
                depth: 0,
            };
            let theirs = ask(self.authority, vec![question], &[subject])?;
            if theirs.iter().all(|theirs| theirs.is_like(case)) {
                return Ok(Some(person.user.clone()));
            }
        }
        Ok(None)
    }
}

/// Like every real user, one without an account is given a primary group.
pub fn subject_for(authority: &Authority, persona: &Persona, session: Session) -> Result<Subject> {
    let name = persona.user.as_deref().unwrap_or(Subject::STAND_IN_USER);
    let account = persona
        .user
        .as_ref()
        .map(|name| authority.accounts().user(name));
    let subject = match account.transpose()?.flatten() {
        Some(user) => authority.subject_of(&user, session)?,
        None if name == "root" => Subject {
            uid: Some(0),
            ..Subject::new(name, session)
        },
        None => Subject::new(name, session).with_group(Subject::STAND_IN_USER),
    };
    Ok(Subject {
        netgroups: persona.netgroups.iter().cloned().collect(),
        details: persona.details.clone(),
        ..persona.groups.iter().fold(subject, Subject::with_group)
    })
}

fn ask<'a>(
    authority: &Authority,
    questions: Vec<Question<'a>>,
    subjects: &[Subject],
) -> Result<Vec<Case<'a>>> {
    let cells: Vec<_> = questions.iter().map(|it| (it.action, it.who)).collect();
    let rules = |chain| authority.engine().loading().rules(chain).len();
    let opinions = go_through(
        &cells,
        rules(Chain::Results),
        |cells| authority.decide_alone(cells, subjects, Depth::Trace),
        |opinion| opinion.basis.position(),
    )?;
    let nominations = match rules(Chain::Administrators) {
        0 => vec![Vec::new(); cells.len()],
        rules => go_through(
            &cells,
            rules,
            |cells| authority.ask_admin_rules(cells.into_iter(), subjects),
            |nomination| nomination.position,
        )?,
    };
    let split = |mut all: Vec<Decision>| (!all.is_empty()).then(|| (all.remove(0), all));
    let (mut decisions, later): (Vec<_>, Vec<_>) = opinions.into_iter().filter_map(split).unzip();
    authority.follow_imply(&cells, subjects, Depth::Trace, &mut decisions)?;
    let answers = decisions.into_iter().zip(later).zip(nominations);
    let case = |(question, ((decision, later), nominations)): (Question<'a>, _)| Case {
        action: question.action,
        who: question.who,
        origin: question.origin,
        depth: question.depth,
        decision,
        later,
        nominations,
    };
    Ok(questions.into_iter().zip(answers).map(case).collect())
}

/// For each cell, the first answer of a chain of `rules`, then that of the rules after the one which
/// gave it, and so on to the end.
fn go_through<C: Copy, A>(
    cells: &[C],
    rules: usize,
    ask: impl Fn(Vec<(C, usize)>) -> Result<Vec<A>>,
    position: impl Fn(&A) -> Option<usize>,
) -> Result<Vec<Vec<A>>> {
    let mut answers: Vec<Vec<A>> = cells.iter().map(|_| Vec::new()).collect();
    let mut open: Vec<_> = cells
        .iter()
        .zip(&mut answers)
        .map(|(&cell, all)| (cell, 0, all))
        .collect();
    while !open.is_empty() {
        let round = ask(open.iter().map(|&(cell, from, _)| (cell, from)).collect())?;
        let carry_on = |((cell, from, all), answer): ((C, usize, _), A)| {
            // A file can replace the loop over the rules with one that ignores `from`.
            let next = position(&answer)
                .map(|at| at + 1)
                .filter(|&next| from < next && next < rules);
            let all: &mut Vec<A> = all;
            all.push(answer);
            Some((cell, next?, all))
        };
        open = open.into_iter().zip(round).filter_map(carry_on).collect();
    }
    Ok(answers)
}
