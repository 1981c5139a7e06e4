//! `polkit-privs check`

use super::arguments::{Context, Format, LoginArgs, SuppositionArgs};
use super::view::decision::{Cell, report_trouble};
use super::{Exit, output};
use crate::authority::Depth;
use crate::error::Result;
use crate::model::{Authorization, Session};

#[derive(clap::Args)]
pub struct Args {
    /// An action id
    action: String,
    /// Who asks: a name or a uid
    #[arg(long, value_name = "NAME")]
    user: String,
    /// From what kind of login
    #[arg(long, value_enum)]
    session: Session,
    #[command(flatten)]
    supposed: SuppositionArgs,
    #[command(flatten)]
    login: LoginArgs,
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    context.with_authority(|authority| {
        let supposed = args.supposed.with_canonical_groups(authority)?;
        let mut subject = supposed.subject(authority, &args.user, args.session)?;
        args.login
            .apply(authority, std::slice::from_mut(&mut subject));
        let depth = if args.format == Format::Json {
            Depth::Trace
        } else {
            Depth::Result
        };
        let decision = authority.decide(&args.action, &subject, depth)?;
        match args.format {
            Format::Text => output::print(&format!("{}\n", decision.word())),
            Format::Json => output::print_json(&Cell::new(&args.action, &subject, &decision)),
        }?;
        output::report(&authority.version().note_if_unknown());
        report_trouble([&decision]);
        Ok(decision.result().map_or(Exit::Undetermined, |result| {
            Exit::answer(result == Authorization::Yes)
        }))
    })
}
