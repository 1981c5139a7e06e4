//! What a change does: its diff, the findings that it adds, and whether the guard lets it pass.
//!
//! All of that reads packages' files, so it runs in child processes that cannot change the host.
//! Only the guard can stop a change.

mod administrators;
mod findings;
mod guard;
mod library;
mod missing_units;
mod new_lines;
mod opensuse;
pub(crate) mod packages;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::analysis::diff::{Comparison, Counts, Diff};
use crate::analysis::{Analysis, Space};
use crate::authority::{Authority, Options};
use crate::change::Plan;
use crate::error::{Diagnostic, Error, Location, Result};
use crate::lint::HostProfiles;
use crate::profile::Policy;
use crate::system::background::Background;
use crate::system::fault::describe;
use crate::system::parallel;
use crate::system::root::Root;
pub(crate) use guard::{Guard, OnFailure};
pub use library::{apply, reset};

/// What to find out about a plan.
#[derive(Clone, Copy)]
pub(crate) struct ReviewScope<'a> {
    pub options: Options,
    /// Gives the lines that the command names, whose findings are shown even if they are not new.
    pub named: &'a dyn Fn(&Policy) -> Vec<Location>,
    /// The locale of the diff, if one is wanted.
    pub diff: Option<&'a str>,
}

/// What the analysis says of a plan. `D` is the diff in the caller's form.
#[derive(Serialize, Deserialize)]
pub(crate) struct Review<D> {
    /// `None` if the rules stay as they are, or the host has no actions.
    pub counts: Option<Counts>,
    pub diff: Option<D>,
    /// Those about new lines first.
    pub warnings: Vec<Diagnostic>,
    /// Why the rest is missing.
    pub failures: Vec<Diagnostic>,
}

/// A review that goes on while the plan is carried out.
pub(crate) struct PendingReview<D> {
    child: Option<Child<Review<D>>>,
    /// Those that need no analysis.
    warnings: Vec<Diagnostic>,
}

type Child<T> = Background<Result<T, Vec<Diagnostic>>>;

impl<D: Serialize + DeserializeOwned> Review<D> {
    /// Starts nothing if `plan` changes nothing and no line has to be looked at.
    pub fn start(
        plan: &Plan,
        scope: ReviewScope,
        show: impl FnOnce(&Diff) -> D,
    ) -> PendingReview<D> {
        let lines = plan.policy().map(|policy| findings::OldLines {
            named: (scope.named)(policy),
            with_missing_unit: missing_units::lines(plan.root(), scope.options, policy),
        });
        let lines = lines.unwrap_or_default();
        let is_needed = plan.changes_anything() || plan.rules_differ() || !lines.is_empty();
        let review = || Self::of(plan, scope, lines, show);
        PendingReview {
            child: is_needed.then(|| in_child(plan.root(), scope.options, review)),
            warnings: opensuse::warnings(plan),
        }
    }

    fn of(
        plan: &Plan,
        scope: ReviewScope,
        old_lines: findings::OldLines,
        show: impl FnOnce(&Diff) -> D,
    ) -> Result<Self> {
        let no_policy = Policy::layered(Vec::new(), Vec::new())?;
        let profiles = HostProfiles {
            root: plan.after(),
            policy: plan.policy().unwrap_or(&no_policy),
            in_use: plan.policy().is_some(),
            pending: None,
        };
        let new = Authority::load_with(&profiles.root, scope.options)?;
        let (old, space) = (authority_before(plan, &new)?, Space::default());
        let comparison = compare(plan, &space, [&old, &new]);
        let ids = comparison.ids_affected_by_rules();
        let edited = (!plan.edits.is_empty()).then(|| plan.before());
        let new_lines = new_lines::find(&comparison, profiles.policy, edited.as_ref());
        let has_actions = new.actions().iter().len() > 0;
        let counts = (plan.rules_differ() && has_actions).then(|| comparison.counts(&ids));
        let diff = (scope.diff.filter(|_| plan.rules_differ()))
            .map(|locale| Diff::of_actions(&comparison, ids.clone(), locale));
        let warnings = findings::added(comparison, &ids, &profiles, new_lines, old_lines)?;
        Ok(Self {
            counts: counts.transpose()?,
            diff: diff.transpose()?.as_ref().map(show),
            warnings: findings::shown(warnings),
            failures: Vec::new(),
        })
    }
}

impl<D: Serialize + DeserializeOwned> PendingReview<D> {
    pub fn finish(self) -> Review<D> {
        let without_analysis = |failures| Review {
            counts: None,
            diff: None,
            warnings: Vec::new(),
            failures,
        };
        let mut review = match self.child.map(wait_for) {
            None => without_analysis(Vec::new()),
            Some(done) => done.unwrap_or_else(|error| without_analysis(error.diagnostics)),
        };
        review.warnings.extend(self.warnings);
        review
    }
}

/// The decisions that differ between two trees, and the findings that the second adds.
pub(crate) fn between_trees(
    [before, after]: [&Root; 2],
    options: Options,
    locale: &str,
) -> Result<(Diff, Vec<Diagnostic>)> {
    let load = |root| Authority::load_with(root, options);
    let (old, new) = parallel::both(|| load(before), || load(after));
    let (old, new, space) = (old?, new?, Space::default());
    let (policy, _) = HostProfiles::policy_in(after);
    let comparison = Comparison {
        old: Analysis::new(&space, &old, None),
        new: Analysis::new(&space, &new, Some(&policy.overrides)),
        is_one_host: before.path() == after.path(),
    };
    let (diff, is_one_host) = (Diff::of(&comparison, locale)?, comparison.is_one_host);
    // Another tree may have profiles that are not applied.
    let in_use = (comparison.new.overrides()).is_some_and(|it| std::ptr::eq(it, &policy.overrides));
    let no_policy = Policy::layered(Vec::new(), Vec::new())?;
    let profiles = HostProfiles {
        root: after.clone(),
        policy: if in_use || !new.version().has_rules() {
            &policy
        } else {
            &no_policy
        },
        in_use,
        pending: None,
    };
    let ids = comparison.ids_affected_by_rules();
    let lines = new_lines::find(&comparison, profiles.policy, Some(before));
    let mut found = findings::added(comparison, &ids, &profiles, lines, Default::default())?;
    if !is_one_host {
        findings::add_those_of_other_files(&mut found, [&old, &new])?;
    }
    Ok((diff, findings::shown(found)))
}

/// Runs `work`, which reads the polkit files of `root`, in a child that cannot change them.
pub(crate) fn in_child<T: Serialize + DeserializeOwned>(
    root: &Root,
    options: Options,
    work: impl FnOnce() -> Result<T>,
) -> Child<T> {
    Background::start(root, options.allow_spawn, || {
        work().map_err(|error| error.diagnostics)
    })
}

pub(crate) fn wait_for<T: Serialize + DeserializeOwned>(child: Child<T>) -> Result<T> {
    let outcome = child.finish().map_err(|error| {
        Diagnostic::error(format!("the analysis failed: {}", describe(&error)))
            .help("check the limits on processes and memory; `polkit-privs lint` examines the host")
    })?;
    outcome.map_err(|diagnostics| Error { diagnostics })
}

/// The host as it was before `plan`. `new` has the policy that `plan` wants.
fn authority_before(plan: &Plan, new: &Authority) -> Result<Authority> {
    new.with_new_rules(&plan.before(), new.options())
}

fn compare<'a>(plan: &'a Plan, space: &'a Space, [old, new]: [&'a Authority; 2]) -> Comparison<'a> {
    Comparison {
        old: Analysis::new(space, old, None),
        new: Analysis::new(space, new, plan.policy().map(|it| &it.overrides)),
        is_one_host: true,
    }
}
