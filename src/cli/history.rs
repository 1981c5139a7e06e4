//! `polkit-privs history`

use serde_json::{Value, json};

use super::Exit;
use super::arguments::{Context, Format};
use super::output::{self, BOLD, FAINT, GREEN, PLAIN, RED, paint};
use crate::change::history::{self, ChangeRecord, FileRecord, Invocation};
use crate::error::Result;
use crate::system::journal;

#[derive(clap::Args)]
pub struct Args {
    /// How to print the changes
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let root = &journal::undone(&context.root)?;
    let read = |number| Ok((number, ChangeRecord::read(root, number)?));
    let changes = (history::numbers(root)?.into_iter().map(read)).collect::<Result<Vec<_>>>()?;
    match args.format {
        Format::Json => {
            let changes: Vec<_> = changes.iter().map(to_json).collect();
            output::print_json(&json!({ "changes": changes }))
        }
        Format::Text if changes.is_empty() => output::print("no change is recorded\n"),
        Format::Text => output::print(&changes.iter().map(to_text).collect::<Vec<_>>().join("\n")),
    }?;
    Ok(Exit::Done)
}

fn to_text((number, record): &(u64, ChangeRecord)) -> String {
    let when_and_who = |run: &Invocation| format!("{} by {}", run.time, run.operator);
    let mut text = format!(
        "{}  {}\n  {}\n",
        paint(BOLD, format!("change {number}")),
        paint(PLAIN, when_and_who(&record.made)),
        paint(BOLD, &record.made.command)
    );
    if let Some(undone) = &record.undone {
        text += &output::paragraph(2, PLAIN, &format!("undone {}", when_and_who(undone)));
    }
    for file in &record.files {
        let heading = format!("{} {}", verb(file), file.entry.path.display());
        text += &format!("  {}\n", paint(PLAIN, heading));
        for line in &file.lines {
            let style = if line.starts_with('+') { GREEN } else { RED };
            text += &format!("    {}\n", paint(style, line.trim_end().replace('\t', " ")));
        }
        if file.omitted > 0 {
            text += &output::paragraph(4, FAINT, &format!("and {} more", file.omitted));
        }
    }
    text
}

fn to_json((number, record): &(u64, ChangeRecord)) -> Value {
    let files = record.files.iter().map(|file| {
        json!({
            "path": file.entry.path,
            "change": verb(file),
            "lines": file.lines,
            "lines_omitted": file.omitted,
        })
    });
    json!({
        "number": number,
        "time": record.made.time,
        "operator": record.made.operator,
        "command": record.made.command,
        "files": files.collect::<Vec<_>>(),
        "undone": record.undone,
    })
}

fn verb(file: &FileRecord) -> &'static str {
    match file.entry.old {
        None => "created",
        Some(_) if file.entry.is_new(None) => "removed",
        Some(_) => "changed",
    }
}
