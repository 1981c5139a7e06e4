//! The completion scripts, in the real shells.

use std::process::Command;

use crate::support::{Action, Run, Tree, program};

/// What is typed, and the one word that completes it.
const CASES: [(&str, &str); 12] = [
    ("polkit-privs expl", "explain"),
    ("polkit-privs matrix --sess", "--session"),
    ("polkit-privs who-can --bec", "--become-root"),
    ("polkit-privs matrix --session rem", "remote"),
    ("polkit-privs explain org.example.r", "org.example.run"),
    ("polkit-privs set org.example.r", "org.example.run"),
    ("polkit-privs set org.example.run user=r", "user=root"),
    (
        "polkit-privs check org.example.run --detail user=r",
        "user=root",
    ),
    ("polkit-privs profile kio", "kiosk"),
    ("polkit-privs diff --profile restr", "restrictive"),
    ("set_polkit_default_privs --dry", "--dry-run"),
    ("chkstat-polkit --se", "--set"),
];

fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new("org.example.run", "no")
        .annotate("org.freedesktop.policykit.exec.path", "/usr/bin/run")])
        .write("/etc/polkit-default-privs/kiosk", "")
        .write("/etc/polkit-default-privs/kio$(id)", "");
    tree
}

/// Has `shell` run `driver` on each case, with the script in `$SCRIPT` and the line in `$LINE`.
fn assert_completes(shell: &str, driver: &str) {
    let tree = host();
    let (real, root) = (program("polkit-privs"), tree.root().display());
    let wrapper = format!(
        "#!/bin/sh\nexec '{}' --root '{root}' \"$@\"\n",
        real.display()
    );
    for (line, word) in CASES {
        let name = line.split(' ').next().unwrap();
        let (script, stand_in) = (format!("/scripts/_{name}"), format!("/bin/{name}"));
        tree.write(
            &script,
            tree.privs(&["completions", shell, name]).succeeds().stdout,
        )
        .write(&stand_in, &wrapper)
        .chmod(&stand_in, 0o755);
        let run = Run::of(
            Command::new(shell)
                .args(["-c", driver])
                .current_dir(tree.root())
                .env_clear()
                .env("PATH", format!("{root}/bin:/usr/bin:/bin"))
                .env("HOME", tree.root())
                .env("SCRIPT", tree.path(&script))
                .env("LINE", line),
        );
        assert_eq!(run.stdout.trim(), word, "{line}\n{run}");
    }
}

#[test]
fn bash_completes_commands_flags_actions_and_profiles() {
    assert_completes(
        "bash",
        r#"source "$SCRIPT"
        COMP_WORDS=($LINE) COMP_LINE=$LINE COMP_POINT=${#LINE}
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        [[ $(complete -p "${COMP_WORDS[0]}") =~ -F\ ([^ ]+) ]]
        "${BASH_REMATCH[1]}" "${COMP_WORDS[0]}" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}""#,
    );
}

#[test]
#[ignore = "needs fish"]
fn fish_completes_commands_flags_actions_and_profiles() {
    assert_completes("fish", "source $SCRIPT; complete -C $LINE | cut -f1");
}

/// zsh completes only on a terminal: Tab is typed there, and then a key that saves the last word.
#[test]
#[ignore = "needs zsh"]
fn zsh_completes_commands_flags_actions_and_profiles() {
    assert_completes(
        "zsh",
        r#"print -r 'fpath=(${SCRIPT:h} $fpath); autoload compinit; compinit -u -D
            save() { print -r -- ${${${(z)BUFFER}[-1]}%=} >word; print saved; exit }
            zle -N save; bindkey "^B" save
            zle-line-init() { print ready }; zle -N zle-line-init' >.zshrc
        zmodload zsh/zpty
        zpty terminal TERM=xterm timeout --foreground 120 zsh -d -i
        zpty -r terminal seen '*ready*'
        zpty -w -n terminal "$LINE"$'\t\x02'
        zpty -r terminal seen '*saved*'
        cat word; rm word"#,
    );
}

#[test]
fn a_name_that_a_shell_would_expand_is_not_offered() {
    host()
        .privs(&["completions", "--list", "profiles"])
        .prints("easy\nstandard\nrestrictive\nkiosk\n");
}

#[test]
fn after_an_equals_sign_that_bash_has_split_off_the_values_alone_are_offered() {
    const UNITS: &str = "org.freedesktop.systemd1.manage-units";
    host()
        .declare(&[Action::new(UNITS, "no")])
        .write("/usr/lib/systemd/system/web.service", "")
        .privs(&[
            "completions",
            "--list",
            "words",
            "--",
            UNITS,
            "unit",
            "=",
            "w",
        ])
        .prints("web.service\n");
}
