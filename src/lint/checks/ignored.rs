//! `rules-ignored`, `pkla-ignored` and `policy-ignored`: sound files that this polkit never reads.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{Best, reads_pkla};
use crate::authority::actions::Action;
use crate::authority::local::{self, Entry};
use crate::authority::version::Version;
use crate::authority::{Authority, Depth, Options};
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::{RULES_DIRECTORY, is_generated};
use crate::lint::finding::Persona;
use crate::lint::survey::{is_answer, subject_for};
use crate::lint::variations::one_of;
use crate::lint::{Code, Finding, Scene, Survey, Witness};
use crate::model::{Authorization, Identity, Session};
use crate::text::looks_meant;

/// The first version with Duktape, which stands in to show what rules would do.
const WITH_RULES: Version = Version::new(121);

/// Endings of files that were probably meant for polkitd.
const SLIPS: [&str; 8] = [
    ".rules",
    ".rule",
    ".rules.txt",
    ".js",
    ".conf",
    ".policy",
    ".policy.txt",
    ".xml",
];

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut findings = misplaced(scene)?;
    if !scene.authority.version().has_rules() {
        findings.extend(rules_on_old_polkit(scene)?);
    } else if !reads_pkla(scene, survey) {
        findings.extend(pkla_files(scene, survey)?);
        findings.extend(pkla_administrators(scene, survey));
    }
    Ok(findings)
}

/// Files with the wrong name, or in a directory that this version does not know.
fn misplaced(scene: &Scene) -> Result<Vec<Finding>> {
    let (root, version) = (scene.authority.root(), scene.authority.version());
    let mut findings = Vec::new();
    let mut warn = |code, warning| findings.push(Finding::new(code, Severity::Warning, warning));
    type Directories = fn(Version) -> &'static [&'static str];
    let kinds: [(_, _, Directories); 2] = [
        (Code::RulesIgnored, ".rules", Version::rules_directories),
        (Code::PolicyIgnored, ".policy", Version::action_directories),
    ];
    for (code, suffix, directories) in kinds {
        let read = directories(version);
        for directory in directories(Version::NEWEST) {
            for path in root.list(directory)? {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                let about =
                    |message: String| Diagnostic::warning(message).at(Location::file(&path));
                if local::is_pkla(&path) {
                    warn(Code::PklaIgnored, local::misplaced(&path));
                } else if name.ends_with(suffix) && !read.contains(directory) {
                    let warning = about(format!("polkit {version} does not look in {directory}"));
                    let home = read.first().unwrap_or(&RULES_DIRECTORY);
                    warn(code, warning.help(format!("move the file to {home}")));
                } else if !name.ends_with(suffix) && looks_meant(&name, &SLIPS) {
                    let warning = about(format!(
                        "polkitd reads only names that end in {suffix} here"
                    ));
                    warn(
                        code,
                        warning.help("rename the file, or move it to the directory for its kind"),
                    );
                }
            }
        }
    }
    // The rest of the faults without a line are about access.
    for fault in scene.local.faults() {
        let place = fault.location.as_ref().filter(|place| place.line.is_none());
        let is_file = |place: &Location| {
            root.metadata(&*place.file)
                .is_ok_and(|it| it.is_some_and(|it| it.is_file()))
        };
        if place.is_some_and(is_file) {
            warn(Code::PklaIgnored, fault.clone());
        }
    }
    Ok(findings)
}

fn rules_on_old_polkit(scene: &Scene) -> Result<Vec<Finding>> {
    let options = Options {
        version: Some(WITH_RULES),
        ..scene.authority.options()
    };
    let newer = Authority::load_with(scene.authority.root(), options)?;
    let survey = Survey::of(scene, &newer)?;
    let mut losses = Best::new();
    for case in survey.cases() {
        let subject = std::slice::from_ref(survey.subject(case));
        let actual = scene
            .authority
            .decide_cells(&[(case.action, 0)], subject, Depth::Result)?;
        let actual = actual.first().and_then(|decision| decision.result());
        for opinion in case
            .opinions()
            .filter(|it| is_answer(it) && Some(it.own) != actual)
        {
            if let Some(rule) = newer.rule_location(&opinion.basis) {
                losses.offer(
                    &rule.file,
                    survey.rank(case),
                    (rule, case, opinion.own, actual),
                );
            }
        }
    }
    let mut findings = Vec::new();
    let start = format!("polkit {} reads no .rules files", scene.authority.version());
    for script in newer.engine().scripts() {
        let place = &script.location;
        let (warning, witness) = match losses.0.get(&place.file) {
            Some(&(_, (rule, case, meant, result))) => {
                let witness = Witness {
                    result,
                    ..survey.witness(case)?
                };
                (
                    Diagnostic::warning(format!("{start}: {}", loss(&witness, meant)))
                        .at(rule.clone()),
                    Some(witness),
                )
            }
            None if scene.is_own(place) => {
                (Diagnostic::warning(start.clone()).at(place.clone()), None)
            }
            // A package that has nothing to lose has shipped a .pkla file as well.
            None => continue,
        };
        let warning = warning.help(
            "write the same in a .pkla file in \
             /etc/polkit-1/localauthority/50-local.d, or upgrade polkit",
        );
        let sources = scene.policy().sources.iter().map(|source| &source.location);
        let inputs = sources.filter(|source| is_generated(place) && scene.is_own(source));
        findings.push(
            Finding::new(Code::RulesIgnored, Severity::Warning, warning)
                .shown_by(witness)
                .involving(inputs),
        );
    }
    Ok(findings)
}

fn loss(witness: &Witness, meant: Authorization) -> String {
    let actual = witness.result.map_or("undetermined", Authorization::as_str);
    format!("this would give `{meant}` on {witness}, where the result is `{actual}`")
}

const NO_COMPATIBILITY: &str =
    "no rule on this host asks the local authority, so this file has no effect";

fn pkla_files(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut ported = HashSet::new();
    for case in survey.cases() {
        if case
            .opinions()
            .any(|it| is_answer(it) && !scene.is_by_profiles(it))
        {
            ported.insert(case.action.id.as_str());
        }
    }
    let mut covered = HashMap::<_, Vec<_>>::new();
    for action in scene.authority.actions().iter() {
        // A package's file is a leftover if a rule has taken over its actions.
        let counts = |it: &&Entry| scene.is_own(&it.location) || !ported.contains(&*action.id);
        for entry in scene.local.covering(&action.id).into_iter().filter(counts) {
            covered.entry(&entry.location).or_default().push(action);
        }
    }
    let mut findings = Vec::new();
    for entries in scene
        .local
        .entries()
        .chunk_by(|a, b| a.location.file == b.location.file)
    {
        let Some(first) = entries
            .first()
            .filter(|it| scene.has_polkit || !scene.is_candidate(&it.location))
        else {
            continue;
        };
        let losses = entries.iter().filter_map(|entry| {
            let loss = pkla_loss(scene, entry, covered.get(&entry.location)?);
            Some(loss.map(|it| it.map(|it| (entry, it))))
        });
        let (warning, witness) = match losses.filter_map(Result::transpose).next().transpose()? {
            Some((entry, (witness, meant))) => {
                let warning =
                    Diagnostic::warning(format!("{NO_COMPATIBILITY}: {}", loss(&witness, meant)))
                        .at(entry.location.clone())
                        .help(
                            "convert it with `polkit-privs import-pkla`, or install \
                             polkitd-pkla (polkit-pkla-compat)",
                        );
                (warning, Some(witness))
            }
            None if scene.is_own(&first.location) => {
                let warning = Diagnostic::warning(NO_COMPATIBILITY).at(first.location.clone());
                let mut faults = scene.local.faults().iter().flat_map(|it| &it.location);
                let help = match faults.any(|place| place.file == first.location.file) {
                    true => "mend its faults, then convert it with `polkit-privs import-pkla`",
                    false => {
                        "it would change no decision on the installed actions either; remove it"
                    }
                };
                (warning.help(help), None)
            }
            None => continue,
        };
        findings
            .push(Finding::new(Code::PklaIgnored, Severity::Warning, warning).shown_by(witness));
    }
    Ok(findings)
}

/// A question on which `entry` would change the result, and what it would give.
fn pkla_loss(
    scene: &Scene,
    entry: &Entry,
    actions: &[&Action],
) -> Result<Option<(Witness, Authorization)>> {
    let authority = scene.authority;
    for who in &entry.identities {
        let persona = one_of(who)
            .into_iter()
            .fold(Persona::default(), Persona::becoming);
        for session in [Session::Active, Session::Remote, Session::Inactive] {
            let subject = subject_for(authority, &persona, session)?;
            let decisions =
                authority.decide_all(actions, std::slice::from_ref(&subject), Depth::Result)?;
            for (action, decision) in actions
                .iter()
                .zip(decisions)
                .filter(|_| subject.uid != Some(0))
            {
                let answer = scene
                    .local
                    .check(authority.accounts(), &subject, &action.id);
                let answer =
                    answer.filter(|it| it.location == entry.location && it.result != decision.own);
                if let Some(answer) = answer.filter(|_| decision.implied_by.is_none()) {
                    let witness = Witness {
                        action: action.id.clone(),
                        account: subject.uid.and(persona.user.clone()),
                        persona,
                        session,
                        result: decision.result(),
                    };
                    return Ok(Some((witness, answer.result)));
                }
            }
        }
    }
    Ok(None)
}

/// An `AdminIdentities` that names somebody whom the admin rules do not.
fn pkla_administrators(scene: &Scene, survey: &Survey) -> Option<Finding> {
    let (identities, place) = scene
        .local
        .admin_identities()
        .filter(|_| scene.has_polkit)?;
    let nominations = survey.cases().filter_map(|case| case.nominations.first());
    let mut named: BTreeSet<_> = nominations
        .flat_map(|it| &it.named.identities)
        .map(String::as_str)
        .collect();
    named.extend(["unix-user:0", "unix-user:root"]);
    let exists = |text: &str| {
        Identity::from_polkit(text)
            .is_some_and(|it| scene.authority.accounts().knows(&it).unwrap_or(true))
    };
    let lost = identities
        .iter()
        .find(|it| !named.contains(it.as_str()) && exists(it))?;
    let warning = Diagnostic::warning(format!("{NO_COMPATIBILITY}: no admin rule names {lost}"))
        .at(place.clone())
        .help(
            "name the administrators with `polkit.addAdminRule` in a rules file that \
             sorts before 50-default.rules",
        );
    Some(Finding::new(Code::PklaIgnored, Severity::Warning, warning))
}
