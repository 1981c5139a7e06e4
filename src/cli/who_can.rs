//! `polkit-privs who-can`

use super::arguments::{Context, Format, locale};
use super::{Exit, output, view};
use crate::analysis::who_can::{Scope, WhoCan};
use crate::error::{Diagnostic, Result, Severity};
use crate::explain::explanation::Explainer;
use crate::report::matrix::select;

#[derive(clap::Args)]
pub struct Args {
    /// Action ids or globs [default: all]
    #[arg(value_name = "GLOB")]
    actions: Vec<String>,
    /// Show only the grants that amount to root, and the administrators
    #[arg(long)]
    become_root: bool,
    /// Name every account that meets a condition, however many there are
    #[arg(long)]
    all_accounts: bool,
    /// List every action by itself
    #[arg(long, short)]
    verbose: bool,
    /// How to print the grants
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    context.with_authority(|authority| {
        let (actions, explainer) = (select(authority, &args.actions)?, Explainer::new(authority));
        let note = |caveat: &String| Diagnostic::new(Severity::Note, caveat);
        output::report(&Vec::from_iter(explainer.caveats.iter().map(note)));
        let scope = match (args.become_root, args.format) {
            (true, _) => Scope::Root,
            (false, Format::Text) => Scope::AllWithRoot,
            (false, Format::Json) => Scope::All,
        };
        let view = view::who_can::WhoCanView {
            answer: &WhoCan::new(authority, explainer.installed(), &actions, scope)?,
            scope,
            names_all_accounts: args.all_accounts,
            is_verbose: args.verbose,
            locale: &locale(),
        };
        match args.format {
            Format::Text => output::print(&view.text()),
            Format::Json => output::print_json(&view.json()),
        }?;
        Ok(match view.answer.undetermined().is_empty() {
            true => Exit::Done,
            false => Exit::Undetermined,
        })
    })
}
