//! `polkit-privs completions`
//!
//! clap writes the scripts. Where an argument is an action, a detail or a profile, it is told that
//! the one possible value is a marker, which is then replaced by a call to `completions --list`.

use clap::{Arg, Command, CommandFactory, ValueEnum};

use super::arguments::Context;
use super::{Exit, PolkitPrivs, SetPolkitDefaultPrivs, chkstat, output};
use crate::authority::actions::Actions;
use crate::authority::version::Version;
use crate::error::Result;
use crate::mechanism::{Detail, HostFacts, Mechanism, Units};
use crate::profile::{Administrators, Statement, layers};

#[derive(clap::Args)]
pub struct Args {
    /// The shell that is to read them
    #[arg(value_enum, required_unless_present = "list")]
    shell: Option<CompletionShell>,
    /// The program to complete
    #[arg(value_enum, default_value_t)]
    program: Program,
    /// Print the host's names of one kind, for the scripts to offer
    #[arg(long, value_enum, hide = true, conflicts_with = "shell")]
    list: Option<Names>,
    /// The words that have been typed, of which the last is being completed
    #[arg(last = true, hide = true, requires = "list")]
    typed: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum CompletionShell {
    Bash,
    Zsh,
    Fish,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Program {
    #[default]
    PolkitPrivs,
    #[value(name = "set_polkit_default_privs")]
    SetPolkitDefaultPrivs,
    ChkstatPolkit,
}

#[derive(Clone, Copy, ValueEnum)]
enum Names {
    Actions,
    /// `KEY=VALUE` for the action that was typed.
    Details,
    /// The words of a profile line: actions, and after one its details.
    Words,
    Profiles,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    if let Some(names) = args.list {
        output::print(&names.list(context, &args.typed)?)?;
    }
    if let Some(shell) = args.shell {
        output::print(&script(shell, args.program))?;
    }
    Ok(Exit::Done)
}

fn script(shell: CompletionShell, program: Program) -> String {
    let command = match program {
        Program::PolkitPrivs => PolkitPrivs::command(),
        Program::SetPolkitDefaultPrivs => SetPolkitDefaultPrivs::command(),
        Program::ChkstatPolkit => chkstat::Args::command(),
    };
    let mut command = command.mut_subcommands(|subcommand| {
        let name = subcommand.get_name().to_owned();
        subcommand.mut_args(|arg| match Names::taken_by(&name, &arg) {
            Some(names) => arg.value_parser([names.marker()]),
            None => arg,
        })
    });
    let (generator, addition) = match shell {
        CompletionShell::Bash => (clap_complete::Shell::Bash, String::new()),
        CompletionShell::Zsh => (clap_complete::Shell::Zsh, String::new()),
        CompletionShell::Fish => (clap_complete::Shell::Fish, fish_operands(&command)),
    };
    let (name, mut bytes) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(generator, &mut command, name, &mut bytes);
    // For bash, clap spells a hyphenated name in two ways, and so never finds the subcommands.
    let script = String::from_utf8_lossy(&bytes).replace("polkit__subcmd__privs", "polkit__privs")
        + &addition;
    Names::value_variants()
        .iter()
        .fold(script, |script, names| {
            let (marker, call) = (names.marker(), names.call(shell));
            match shell {
                CompletionShell::Bash => script.replace(marker, &format!("$({call})")),
                CompletionShell::Zsh => {
                    script.replace(&format!("({marker})"), &format!("{{compadd -- $({call})}}"))
                }
                CompletionShell::Fish => script.replace(marker, &format!("({call})")),
            }
        })
}

/// clap's script for fish covers only options.
fn fish_operands(command: &Command) -> String {
    let line = |subcommand: &Command| {
        let name = subcommand.get_name();
        let names = subcommand
            .get_positionals()
            .find_map(|arg| Names::taken_by(name, arg))?;
        Some(format!(
            "complete -c polkit-privs -n \"__fish_polkit_privs_using_subcommand \
             {name}\" -f -a \"{}\"\n",
            names.marker()
        ))
    };
    command.get_subcommands().filter_map(line).collect()
}

impl Names {
    fn taken_by(subcommand: &str, arg: &Arg) -> Option<Self> {
        match (subcommand, arg.get_id().as_str()) {
            ("set" | "unset", _) if arg.is_positional() => Some(Self::Words),
            (_, "action" | "actions") | ("actions", "glob") => Some(Self::Actions),
            (_, "details") => Some(Self::Details),
            (_, "profiles") | ("profile", "names") => Some(Self::Profiles),
            _ => None,
        }
    }

    fn marker(self) -> &'static str {
        match self {
            Self::Actions => "@actions@",
            Self::Details => "@details@",
            Self::Words => "@words@",
            Self::Profiles => "@profiles@",
        }
    }

    fn call(self, shell: CompletionShell) -> String {
        let kind = self.marker().trim_matches('@');
        let typed = match shell {
            CompletionShell::Bash => "\"${COMP_WORDS[@]:0:COMP_CWORD+1}\"",
            CompletionShell::Zsh => "\"${(@)words[1,CURRENT]}\"",
            CompletionShell::Fish => "(commandline -opc) ''",
        };
        format!("polkit-privs completions --list {kind} -- {typed} 2>/dev/null")
    }

    /// Reads no rules, so it works for every user.
    fn list(self, context: &Context, typed: &[String]) -> Result<String> {
        let names = match self {
            Self::Profiles => layers::available(&context.root),
            _ => self.actions_or_details(context, typed)?,
        };
        // bash expands what it is offered, so a name with `$(` in it must not get there.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-+@=".contains(c);
        Ok(names
            .into_iter()
            .filter(|name| name.chars().all(is_plain))
            .map(|name| name + "\n")
            .collect())
    }

    fn actions_or_details(self, context: &Context, typed: &[String]) -> Result<Vec<String>> {
        let actions = Actions::load(&context.root, Version::NEWEST)?;
        let finished = typed.split_last().map_or(typed, |(_, finished)| finished);
        let action = finished.iter().find_map(|word| actions.get(word));
        let details = action
            .and_then(Mechanism::of)
            .map_or(&[][..], |it| &it.details);
        let host = HostFacts::new(&context.root, Version::NEWEST);
        let ids = actions.iter().map(|action| action.id.clone());
        Ok(match (self, typed) {
            // bash makes a word of `=`, and completes what follows it.
            (_, [.., key, sign] | [.., key, sign, _]) if sign == "=" => {
                let named = details.iter().filter(|detail| detail.key == *key);
                named.flat_map(|detail| values(detail, &host)).collect()
            }
            (Self::Actions, _) => ids.collect(),
            (Self::Words, _) if action.is_none() => {
                let keywords = [Administrators::KEYWORD, Statement::MANDATORY];
                let is_first = !finished.iter().any(|word| word == Statement::MANDATORY);
                let keywords = keywords.into_iter().filter(|_| is_first);
                ids.chain(keywords.map(str::to_owned)).collect()
            }
            _ => (details.iter())
                .flat_map(|detail| {
                    let values = std::iter::once(String::new()).chain(values(detail, &host));
                    values.map(|value| format!("{}={value}", detail.key))
                })
                .collect(),
        })
    }
}

/// The catalogue's values for `detail`, and the host's units if it names one.
fn values(detail: &Detail, host: &HostFacts) -> Vec<String> {
    let units = (detail.key == "unit").then(|| host.units()).flatten();
    let units = units
        .into_iter()
        .flat_map(Units::names)
        .filter(|unit| !unit.contains("@."));
    (detail.values.iter().cloned())
        .chain(units.map(str::to_owned))
        .collect()
}
