//! All that is read from files, as it was at one moment.

use std::time::Duration;

use super::log::{self, Level, Log};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::version::JsEngine;
use crate::authority::version::Version;
use crate::authority::{Authority, Decision, Options, expiry};
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::is_generated;
use crate::generate::status::{State, Status};
use crate::live::sources::Sources;
use crate::live::subject::rules_ask_about_units;
use crate::live::wire::{BusError, BusResult, one_line, truncate};
use crate::model::{Identity, IdentityKind, Subject};
use crate::profile::{self, Overrides};
use crate::text::count;

/// The annotation that lists the users who may ask about others.
const OWNER: &str = "org.freedesktop.policykit.owner";

pub struct LoadedPolicy {
    pub authority: Authority,
    /// How long a `*_keep` lasts.
    pub expiry: Duration,
    pub asks_about_units: bool,
    /// The profiles' lines, if the installed rules come from them.
    overrides: Option<Overrides>,
    warnings: Vec<Diagnostic>,
}

impl LoadedPolicy {
    /// The actions are taken from `same_actions`, if that is given, and are not read again.
    pub fn load(
        Sources {
            root, mut skipped, ..
        }: Sources,
        version: Version,
        same_actions: Option<&Self>,
    ) -> Result<Self> {
        let options = Options {
            version: Some(version),
            allow_spawn: true,
        };
        let authority = match same_actions {
            Some(old) => old.authority.with_new_rules(&root, options)?,
            None => Authority::load_with(&root, options)?,
        };
        // Left to their first use, the .pkla files might be read in the middle of a change.
        authority.local()?;
        authority.reset_timeouts();
        let is_installed = |profiles: &profile::Policy| {
            Status::of(&root, profiles).is_ok_and(|status| status.state == State::Current)
        };
        let profiles = profile::resolve(&root).ok().filter(is_installed);
        Ok(Self {
            expiry: expiry::configured(&root, &mut skipped).unwrap_or(expiry::DEFAULT),
            asks_about_units: rules_ask_about_units(&authority),
            overrides: profiles.map(|profiles| profiles.overrides),
            warnings: skipped,
            authority,
        })
    }

    /// Logs what was loaded, and all that was passed over.
    pub fn report(&self, log: &Log) {
        let authority = &self.authority;
        for error in self.warnings.iter().chain(authority.faults()) {
            let level = match error.severity {
                Severity::Note => Level::Info,
                _ => Level::Warning,
            };
            log.write(level, one_line(error));
        }
        if authority.js_engine() == JsEngine::SpiderMonkey {
            let notice = "this host's polkitd has SpiderMonkey, but the rules run in Duktape here";
            log.write(Level::Notice, notice.to_owned());
        }
        for file in authority.unportable_files() {
            let help = "the requests that depend on it are refused; rewrite it in ECMAScript 5";
            log.write(
                Level::Warning,
                one_line(&file.uncertainty.warning().help(help)),
            );
        }
        for line in log::logged(&authority.engine().loading().events) {
            log.write(Level::Notice, line);
        }
        let actions = count(authority.actions().iter().len(), "action", "actions");
        let rules = count(
            authority.engine().scripts().len(),
            "rules file",
            "rules files",
        );
        log.write(Level::Notice, format_args!("loaded {actions} and {rules}"));
    }

    pub fn action(&self, id: &str) -> BusResult<&Action> {
        let unknown = || BusError::failed(format!("Action {} is not registered", truncate(id)));
        self.authority.actions().get(id).ok_or_else(unknown)
    }

    /// Whether the user `uid` may ask about others, and pass details, for `action`.
    pub fn trusts(&self, uid: u32, action: &str) -> Result<bool> {
        if uid == 0 {
            return Ok(true);
        }
        let action = self.authority.actions().get(action);
        let owners = action.and_then(|action| action.annotation(OWNER));
        let owners = owners.unwrap_or_default().split(' ');
        for Identity { kind, name } in owners.filter_map(Identity::from_polkit) {
            let owner = match name.parse() {
                _ if kind != IdentityKind::User => None,
                Ok(number) => Some(number),
                Err(_) => self.authority.accounts().user(&name)?.map(|user| user.uid),
            };
            if owner == Some(uid) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The result, and the file and line that gave it.
    pub fn reason(&self, action: &str, subject: &Subject, decision: &Decision) -> String {
        if let Some((implying, decision)) = decision.implied_by.as_deref() {
            let reason = self.reason(implying, subject, decision);
            return format!("implied by {implying}, which is {reason}");
        }
        let word = decision.word();
        let place = decision.basis.location();
        let at = place.map(|at| format!(" at {at}")).unwrap_or_default();
        match &decision.basis {
            Basis::Root => format!("{word}, as it is root"),
            Basis::Default(_) => format!("{word} by the default{at}"),
            Basis::Local { .. } => format!("{word} by the entry{at}"),
            Basis::Failure { failure, .. } => format!("{word}, as the rule{at} {failure}"),
            Basis::Rule { .. } => match self.profile_line(action, subject, place) {
                Some(line) => format!("{word} by the line {line}, through the rule{at}"),
                None => format!("{word} by the rule{at}"),
            },
        }
    }

    /// The line of a profile that made the rule at `place` answer.
    fn profile_line(
        &self,
        action: &str,
        subject: &Subject,
        place: Option<&Location>,
    ) -> Option<&Location> {
        place.filter(|place| is_generated(place))?;
        let overrides = self.overrides.as_ref()?;
        let entry = overrides.line_for(action, subject, self.authority.accounts())?;
        Some(&entry.location)
    }
}
