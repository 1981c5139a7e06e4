//! `polkit-privs edit`

use std::io::{self, IsTerminal};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context as _, ensure};

use super::arguments::Context;
use super::change::{ChangeArgs, Reporting, warn_if_withheld};
use super::{Exit, output};
use crate::change::{FileChange, Plan, require_write_access};
use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::profile::layers;

const TEMPLATE: &[u8] = include_bytes!("../../profiles/local.template");

#[derive(clap::Args)]
#[command(after_help = "The editor is $VISUAL, else $EDITOR, else vi. It works on a copy.")]
pub struct Args {
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, Args { change }: &Args) -> Result<Exit> {
    let root = &context.root;
    if !change.dry_run {
        // Somebody who cannot save should hear of it before they type.
        output::report(&require_write_access(root)?);
    }
    let path = layers::local_file(root)?;
    let read = || Ok::<_, Error>(root.read(path, limits::FILE_SIZE)?.map(|file| file.bytes));
    let original = read()?;
    let scratch = tempfile::Builder::new()
        .prefix("polkit-privs.")
        .permissions(PermissionsExt::from_mode(0o700))
        .tempdir()
        .context("cannot create a directory for the temporary copy")
        .map_err(copy_error)?;
    let copy = scratch.path().join(path.file_name().unwrap_or_default());
    let initial = original.as_deref().unwrap_or(TEMPLATE);
    std::fs::write(&copy, initial)
        .with_context(|| format!("cannot write the temporary copy {}", copy.display()))
        .map_err(copy_error)?;
    let save = |content: &[u8]| {
        if read()? != original {
            return Err(
                Diagnostic::error("somebody else changed this file while you edited it")
                    .at(Location::file(path))
                    .help("abandon this edit, and start again from their version")
                    .into(),
            );
        }
        Plan::apply(
            root,
            vec![FileChange {
                path: path.to_owned(),
                content: Some(content.to_vec()),
            }],
        )
    };
    let outcome = edit_until_valid(context, change, &copy, initial, save);
    if outcome.as_ref().is_ok_and(|exit| *exit != Exit::Error)
        || std::fs::read(&copy).is_ok_and(|content| content == initial)
    {
        return outcome;
    }
    let _ = scratch.keep();
    let mut diagnostics = outcome
        .err()
        .map(|error| error.diagnostics)
        .unwrap_or_default();
    diagnostics.push(
        Diagnostic::error("nothing was changed")
            .help(format!("your edit is kept in {}", copy.display())),
    );
    Err(Error { diagnostics })
}

/// Returns [`Exit::Error`] if the edit is abandoned.
fn edit_until_valid(
    context: &Context,
    change: &ChangeArgs,
    copy: &Path,
    initial: &[u8],
    save: impl Fn(&[u8]) -> Result<Plan>,
) -> Result<Exit> {
    loop {
        run_editor(copy).map_err(editor_error)?;
        let content = std::fs::read(copy)
            .with_context(|| format!("cannot read the temporary copy {}", copy.display()))
            .map_err(copy_error)?;
        if content == initial {
            let is_stale =
                Plan::apply(&context.root, Vec::new()).is_ok_and(|plan| plan.changes_rules());
            let advice = if is_stale {
                "; the rules are not current, and set_polkit_default_privs installs them"
            } else {
                ""
            };
            return output::print(&format!("the file is unchanged{advice}\n")).map(|()| Exit::Done);
        }
        let preview = |plan| change.preview(context, plan, change.with_diff());
        let choice = match save(&content).and_then(preview) {
            Ok(previewed) => {
                if change.dry_run {
                    return Ok(previewed.exit);
                }
                if io::stdin().is_terminal() {
                    ask("Save (s), edit again (e), or abandon (a)? [s] ", "sy", 's')
                } else {
                    's'
                }
            }
            Err(error) => {
                output::report(&error.diagnostics);
                ask("Edit again (e), or abandon (a)? [e] ", "", 'e')
            }
        };
        match choice {
            's' | 'y' => {
                let reporting = Reporting {
                    warns: false,
                    ..Reporting::WARNINGS
                };
                let changed = change.run(context, || save(&content), reporting)?;
                warn_if_withheld(&changed.plan);
                return Ok(changed.exit);
            }
            'e' => {}
            _ => return Ok(Exit::Error),
        }
    }
}

/// The first letter of the answer: `e`, `a`, or one of `also`. The end of input abandons.
fn ask(question: &str, also: &str, default: char) -> char {
    loop {
        output::tell(question);
        let mut answer = String::new();
        if io::stdin().read_line(&mut answer).unwrap_or(0) == 0 {
            output::tell("\n");
            return 'a';
        }
        match answer
            .trim()
            .to_lowercase()
            .chars()
            .next()
            .unwrap_or(default)
        {
            'a' | 'n' | 'q' | 'x' => return 'a',
            letter if letter == 'e' || also.contains(letter) => return letter,
            _ => {}
        }
    }
}

fn run_editor(file: &Path) -> anyhow::Result<()> {
    let named = ["VISUAL", "EDITOR"].into_iter().find_map(|name| {
        std::env::var(name)
            .ok()
            .filter(|editor| !editor.trim().is_empty())
    });
    let editor = named.unwrap_or_else(|| "vi".to_owned());
    // The variable may hold arguments, so a shell reads it. The file's name it never parses.
    let status = Command::new("/bin/sh")
        .arg("-c")
        .arg(format!("{editor} \"$1\""))
        .arg("sh")
        .arg(file)
        .status()
        .with_context(|| format!("cannot start /bin/sh for the editor `{editor}`"))?;
    ensure!(status.success(), "the editor `{editor}` failed: {status}");
    Ok(())
}

fn editor_error(error: anyhow::Error) -> Diagnostic {
    Diagnostic::error(format!("{error:#}")).help("set $VISUAL or $EDITOR to an editor that works")
}

fn copy_error(error: anyhow::Error) -> Diagnostic {
    Diagnostic::error(format!("{error:#}")).help("check that $TMPDIR, or /tmp, can be written")
}
