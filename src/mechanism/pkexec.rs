//! The check that pkexec makes for a command, as in its `main` and `find_action_for_path`.

use std::path::{Path, PathBuf};

use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::{Diagnostic, Result};
use crate::profile::Details;
use crate::system::root::Root;

/// The action for every program that no annotation names.
pub const ACTION: &str = "org.freedesktop.policykit.exec";
pub const PATH_ANNOTATION: &str = "org.freedesktop.policykit.exec.path";
pub const FIRST_ARGUMENT_ANNOTATION: &str = "org.freedesktop.policykit.exec.argv1";

/// Where a bare name is looked for in a tree, which has no environment of its own.
const USUAL_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// What pkexec asks polkit.
#[derive(Debug)]
pub struct Request<'a> {
    pub action: &'a Action,
    pub details: Details,
    /// Sentences on how this came about, where that could surprise.
    pub notes: Vec<String>,
}

/// The check for `pkexec --user USER PROGRAM ARGUMENTS...` on the host of `authority`.
pub fn request<'a>(
    authority: &'a Authority,
    user: &str,
    program: &str,
    arguments: &[String],
) -> Result<Request<'a>> {
    let (root, version) = (authority.root(), authority.version());
    let typed = locate(root, program)?;
    let (real, mut notes) = (real_path(root, &typed)?, Vec::new());
    let path = match real {
        Some(real) if real != typed && version.passes_real_program_path() => {
            notes.push(format!(
                "from polkit 127, `program` is the real path: {real}, not {typed}"
            ));
            real
        }
        Some(real) if real != typed => {
            notes.push(format!(
                "from polkit 127, `program` will be the real path, {real}"
            ));
            typed.clone()
        }
        Some(_) => typed.clone(),
        None => {
            notes.push(format!(
                "{typed} does not exist, so pkexec would fail before it asks"
            ));
            typed.clone()
        }
    };
    let mut claiming = actions_naming(authority, &path).filter(|action| {
        let wanted = action.annotation(FIRST_ARGUMENT_ANNOTATION);
        wanted.is_none() || wanted == arguments.first().map(String::as_str)
    });
    let action = match claiming.next() {
        Some(action) => {
            notes.push(format!(
                "{} names {path} in its exec.path annotation, so {ACTION} is not asked",
                action.id
            ));
            action
        }
        None => authority.action(ACTION)?,
    };
    // polkitd lists the actions in the order of a hash table.
    notes.extend(claiming.map(|other| {
        format!(
            "{} names this command too, and pkexec may ask for either action",
            other.id
        )
    }));

    let words: Vec<_> = std::iter::once(&typed)
        .chain(arguments)
        .map(String::as_str)
        .collect();
    let command_line = words.join(" ");
    let mut details = Details::from([
        ("user".to_owned(), user.to_owned()),
        ("program".to_owned(), path.clone()),
    ]);
    if version.passes_short_command_line() {
        details.insert("cmdline_short".to_owned(), shortened(&command_line));
    }
    details.insert("command_line".to_owned(), command_line);
    Ok(Request {
        action,
        details,
        notes,
    })
}

/// The program for which pkexec asks under `action`, and the first argument that it must have.
/// From polkit 127 it looks for a program's real path, and so never finds one through a link.
pub fn command_of<'a>(
    authority: &Authority,
    action: &'a Action,
) -> Option<(&'a str, Option<&'a str>)> {
    let path = action.annotation(PATH_ANNOTATION)?;
    let is_missed = authority.version().passes_real_program_path()
        && matches!(real_path(authority.root(), path), Ok(Some(real)) if real != path);
    (!is_missed).then(|| (path, action.annotation(FIRST_ARGUMENT_ANNOTATION)))
}

/// The actions under which pkexec may ask for the program at `path`, in place of [`ACTION`].
pub fn actions_naming<'a>(
    authority: &'a Authority,
    path: &str,
) -> impl Iterator<Item = &'a Action> {
    (authority.actions().iter()).filter(move |it| it.annotation(PATH_ANNOTATION) == Some(path))
}

/// What pkexec passes as `program` for `path` from polkit 127; `None` if there is no such file.
pub fn real_path(root: &Root, path: &str) -> Result<Option<String>> {
    Ok(root
        .real_path(path)?
        .map(|real| real.to_string_lossy().into_owned()))
}

/// The absolute path for `program`, as `g_find_program_in_path` finds it.
fn locate(root: &Root, program: &str) -> Result<String> {
    use std::os::unix::fs::PermissionsExt;
    if program.starts_with('/') {
        return Ok(program.to_owned());
    }
    let search_path = std::env::var("PATH").ok().filter(|_| root.is_live());
    let is_program = |path: &PathBuf| {
        let found = root.metadata(path).ok().flatten();
        found.is_some_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    let found = (search_path.as_deref().unwrap_or(USUAL_PATH).split(':'))
        .filter(|directory| directory.starts_with('/') && !program.contains('/'))
        .map(|directory| Path::new(directory).join(program))
        .find(is_program);
    found
        .map(|path| path.to_string_lossy().into_owned())
        .ok_or_else(|| {
            Diagnostic::error(format!("there is no program `{program}` in PATH"))
                .help("give its absolute path")
                .into()
        })
}

/// The start and the end of a command line of more than 80 bytes.
fn shortened(command_line: &str) -> String {
    let bytes = command_line.as_bytes();
    match (bytes.first_chunk::<38>(), bytes.last_chunk::<37>()) {
        (Some(start), Some(end)) if bytes.len() > 80 => {
            String::from_utf8_lossy(&[start, b" ... ".as_slice(), end].concat()).into_owned()
        }
        _ => command_line.to_owned(),
    }
}
