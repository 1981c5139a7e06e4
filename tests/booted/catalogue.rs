//! What the catalogue in `src/mechanism` says of systemd and pkexec, tried on the real ones.

use serde_json::{Value, json};

use crate::host::{Authority, Bus, Host, MANAGE_UNITS};
use crate::support::{Action, policy};

const EXEC: &str = "org.freedesktop.policykit.exec";
const HOST_SHELL: &str = "org.freedesktop.machine1.host-shell";
const SHELL: &str = "machinectl --no-ask-password shell root@.host";

fn boot() -> Host {
    Host::boot(Authority::Polkitd, Bus::DbusDaemon)
}

/// Whether `script`, run by alice, gets root to run `/tmp/payload` once `grant` is the only line.
fn gives_root(host: &Host, grant: &str, script: &str) -> bool {
    host.root("rm -f /etc/polkit-default-privs/local")
        .succeeds();
    host.set(&format!("unix-user:alice {grant} yes"));
    runs_payload(host, script)
}

fn runs_payload(host: &Host, script: &str) -> bool {
    let payload = r"printf '#!/bin/sh\ntouch /root/ran\n' >/tmp/payload; chmod +x /tmp/payload";
    let tried = host.ssh("alice", &format!("{payload}; {script}"));
    eprintln!("{tried}");
    host.root("rm /root/ran").code == Some(0)
}

/// The keys that the catalogue lists for `action`, each with its known values.
fn listed(host: &Host, action: &str) -> Vec<(String, Value)> {
    let described = host.root(&format!("polkit-privs actions {action} --format json"));
    let details = described.json()["actions"][0]["mechanism"]["details"].take();
    let entry = |detail: &Value| {
        (
            detail["key"].as_str().unwrap().into(),
            detail["values"].clone(),
        )
    };
    details.as_array().unwrap().iter().map(entry).collect()
}

/// The details of a check, without those that word the prompt.
fn details(mut record: Value) -> Value {
    let mut details = record["details"].take();
    (details.as_object_mut().unwrap()).retain(|key, _| !key.starts_with("polkit."));
    details
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn systemd_and_pkexec_pass_the_listed_details() {
    let host = boot();
    host.root("systemd-run --unit apart -p ProtectSystem=yes sleep infinity")
        .succeeds();
    let watch = host.watch("--format json");
    let on = |unit: &str, verb: &str| (MANAGE_UNITS, json!({"unit": unit, "verb": verb}));
    let shop = |verb| on("shop.service", verb);
    let commands = [
        ("systemctl start shop", shop("start")),
        ("systemctl try-restart shop", shop("try-restart")),
        (
            "systemctl reload-or-restart shop",
            shop("reload-or-restart"),
        ),
        (
            "systemctl try-reload-or-restart shop",
            shop("reload-or-try-restart"),
        ),
        ("systemctl kill shop", shop("kill")),
        ("systemctl freeze shop", shop("ref")),
        (
            "systemctl set-property shop CPUWeight=1",
            shop("set-property"),
        ),
        (
            "systemctl bind apart /etc/hosts",
            on("apart.service", "bind-mount"),
        ),
        (
            "systemctl mount-image apart /etc/hosts /srv",
            on("apart.service", "mount-image"),
        ),
        ("systemctl reload sshd", on("ssh.service", "reload")),
        ("systemd-run --unit new true", on("new.service", "start")),
        ("systemctl reset-failed", (MANAGE_UNITS, json!({}))),
        (
            "systemctl mask shop",
            ("org.freedesktop.systemd1.manage-unit-files", json!({})),
        ),
        (
            "systemctl daemon-reload",
            ("org.freedesktop.systemd1.reload-daemon", json!({})),
        ),
        (
            "systemctl set-environment A=b",
            ("org.freedesktop.systemd1.set-environment", json!({})),
        ),
    ];
    let script = commands.each_ref().map(|(command, _)| *command).join("\n");
    host.ssh(
        "alice",
        &format!("{script}\n{SHELL} /bin/id -u\npkexec /bin/id; exit"),
    );
    for (number, (command, (action, wanted))) in commands.iter().enumerate() {
        let record = watch.record(number);
        assert_eq!(record["action"], *action, "{command}");
        assert_eq!(details(record), *wanted, "{command}");
    }
    let verbs = &listed(&host, MANAGE_UNITS)[1].1;
    for verb in commands
        .iter()
        .filter_map(|(_, (_, details))| details.get("verb"))
    {
        assert!(verbs.as_array().unwrap().contains(verb), "{verb}");
    }

    for (action, number) in [HOST_SHELL, EXEC].into_iter().zip(commands.len()..) {
        let record = watch.record(number);
        assert_eq!(record["action"], action);
        let mut keys = Vec::from_iter(listed(&host, action).into_iter().map(|(key, _)| key));
        // machined passes it only over Varlink.
        keys.retain(|key| key != "verb");
        keys.sort();
        let passed = details(record);
        assert_eq!(
            Vec::from_iter(passed.as_object().unwrap().keys().cloned()),
            keys
        );
    }
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn explain_finds_the_action_and_the_details_that_pkexec_uses() {
    const ANNOTATION: &str = "org.freedesktop.policykit.exec";
    let host = boot();
    let naming = |id, path| Action::new(id, "no").annotate(&format!("{ANNOTATION}.path"), path);
    let actions = [
        naming("org.example.date", "/usr/bin/date"),
        naming("org.example.uname", "/usr/bin/uname")
            .annotate(&format!("{ANNOTATION}.argv1"), "-r"),
    ];
    host.write("/usr/share/polkit-1/actions/own.policy", &policy(&actions));
    host.root("systemctl restart polkit").succeeds();
    let watch = host.watch("--format json");
    let long = format!("{} end", "x".repeat(80));
    for (number, (program, arguments, action)) in [
        ("/bin/id", "-u 'a b' ''", EXEC),
        ("id", &long, EXEC),
        ("/usr/bin/../bin/id", "", EXEC),
        ("date", "-u", "org.example.date"),
        ("/bin/date", "", EXEC),
        ("uname", "-r -s", "org.example.uname"),
        ("uname", "-s -r", EXEC),
    ]
    .into_iter()
    .enumerate()
    {
        host.ssh("alice", &format!("pkexec {program} {arguments}; exit"));
        let record = watch.record(number);
        let told = host.root(&format!(
            "polkit-privs explain --program {program} --user alice --format json -- {arguments}"
        ));
        let told = told.json();
        assert_eq!(
            [&record["action"], &told["action"]],
            [action; 2],
            "{program}"
        );
        let mut passed = details(record);
        (passed.as_object_mut().unwrap()).retain(|key, _| !key.starts_with("user."));
        assert_eq!(told["details"], passed, "{program}");
    }
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn the_verdicts_on_systemd_hold() {
    let host = boot();
    let service = "[Service]\nType=oneshot\nExecStart=/usr/bin/true\n";
    host.write("/etc/systemd/system/worker@.service", service);
    host.root("systemctl stop shop; systemctl mask hidden.service")
        .succeeds();
    let transient = |unit: &str| format!("systemd-run --wait --unit {unit} /tmp/payload");
    for (conditions, unit, is_root) in [
        ("unit=app-* verb=start", "app-1", true),
        ("unit=absent.service verb=start", "absent", true),
        ("unit=shop.service verb=start", "shop", false),
        ("unit=worker@*.service verb=start", "worker@1", false),
        ("unit=hidden.service verb=start", "hidden", false),
        ("unit=app-* verb=restart,stop,reload", "app-2", false),
    ] {
        let grant = format!("{MANAGE_UNITS} {conditions}");
        assert_eq!(
            gives_root(&host, &grant, &transient(unit)),
            is_root,
            "{conditions}"
        );
    }

    // A service with its own mounts, which keeps running /srv/hook until that succeeds.
    let hooked = "[Service]\nPrivateMounts=yes\nProtectSystem=yes\n\
        ExecStart=/bin/sh -c 'while sleep 0.1; do sh /srv/hook && exit; done'\n";
    host.write("/etc/systemd/system/hooked.service", hooked)
        .write("/srv/hook", "false\n")
        .write(
            "/etc/systemd/system/job.service",
            &service.replace("/usr/bin/true", "bash -c :"),
        );
    host.root("systemctl start hooked").succeeds();
    let bind = "systemctl bind hooked /tmp/payload /srv/hook && \
        while systemctl -q is-active hooked; do sleep 0.1; done";
    assert!(gives_root(
        &host,
        &format!("{MANAGE_UNITS} unit=hooked.service verb=bind-mount"),
        bind
    ));

    // The system has no virtual terminal, so a file stands for what is typed there.
    host.root("mkdir /etc/systemd/system/debug-shell.service.d")
        .succeeds();
    host.write(
        "/etc/systemd/system/debug-shell.service.d/input.conf",
        "[Unit]\nConditionPathExists=\n[Service]\nType=oneshot\nRestart=no\n\
         StandardInput=file:/tmp/payload\nStandardOutput=null\nTTYPath=\n",
    );
    host.root("systemctl daemon-reload").succeeds();
    assert!(gives_root(
        &host,
        &format!("{MANAGE_UNITS} unit=debug-shell.service verb=restart"),
        "systemctl restart debug-shell"
    ));

    let own_unit = service.replace("/usr/bin/true", "/tmp/payload");
    let link = format!(
        "echo '{own_unit}' >own.service; systemctl link ~/own.service; systemctl start own"
    );
    assert!(gives_root(
        &host,
        "org.freedesktop.systemd1.manage-unit-files",
        &link
    ));

    let environment = "systemctl set-environment BASH_ENV=/tmp/payload";
    assert!(!gives_root(
        &host,
        "org.freedesktop.systemd1.set-environment",
        environment
    ));
    host.root("systemctl start job; rm /root/ran; systemctl unset-environment BASH_ENV")
        .succeeds();

    // From systemd 257, a transient unit is asked for with details.
    let without_details = format!(
        "polkit.addRule(function (action) {{
            if (action.id == '{MANAGE_UNITS}' && !action.lookup('unit')) return 'yes';
        }});"
    );
    host.write("/etc/polkit-1/rules.d/10-absent.rules", &without_details);
    host.root("systemctl restart polkit").succeeds();
    host.ssh("alice", "systemctl reset-failed").succeeds();
    assert!(!runs_payload(
        &host,
        "systemd-run --wait /tmp/payload; run0 /tmp/payload"
    ));
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn the_verdicts_on_machined_hold() {
    const MANAGE: &str = "org.freedesktop.machine1.manage-machines";
    let host = boot();
    // At the end of its input, machinectl would not wait for the command.
    let through_environment = |user| {
        format!(
            "mkfifo {user}; machinectl shell -E BASH_ENV=/tmp/payload {user}@.host \
             /usr/bin/bash -c : <>{user}"
        )
    };
    for (user, is_root) in [("root", true), ("bob", false)] {
        let grant = format!("{HOST_SHELL} user={user} 'command_line=\"/usr/bin/bash -c :\"'");
        assert_eq!(
            gives_root(&host, &grant, &through_environment(user)),
            is_root,
            "{user}"
        );
    }

    // A machine that is one process, with the host's files but a /srv of its own.
    host.root(
        "systemd-run --unit box -p Type=exec -p TemporaryFileSystem=/srv -p PrivateIPC=yes sleep infinity
         busctl call org.freedesktop.machine1 /org/freedesktop/machine1 \
             org.freedesktop.machine1.Manager RegisterMachine sayssus \
             box 0 test container $(systemctl show -P MainPID box) /",
    )
    .succeeds();
    let onto_host = "machinectl copy-from box /tmp/payload /root/ran";
    for (conditions, is_root) in [("", true), ("src=/tmp/payload dest=/srv/out", false)] {
        let grant = format!("{MANAGE} machine=box verb=copy {conditions}");
        assert_eq!(
            gives_root(&host, &grant, onto_host),
            is_root,
            "{conditions}"
        );
    }
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn the_verdicts_on_pkexec_hold() {
    let host = boot();
    for (conditions, command, is_root) in [
        ("user=root", "/tmp/payload", true),
        ("user=bob", "/tmp/payload", false),
        ("program=/usr/bin/*", "/usr/bin/../../tmp/payload", true),
        (
            "command_line=/usr/bin/*",
            "/usr/bin/../../tmp/payload",
            true,
        ),
        ("program=/usr/bin/bash", "/usr/bin/bash /tmp/payload", true),
        ("program=/usr/bin/env", "/usr/bin/env /tmp/payload", true),
        ("program=/usr/bin/cp", "cp /tmp/payload /root/ran", true),
        (
            "program=/usr/bin/apt-get",
            "apt-get -o APT::Update::Pre-Invoke::='/tmp/payload; false' update",
            true,
        ),
        (
            r#"'command_line="/usr/bin/ed /etc/hosts"'"#,
            "ed /etc/hosts <<END\n!/tmp/payload\nEND\n:",
            true,
        ),
        ("command_line=*sensors*", "/tmp/payload sensors", true),
        (
            r#"'command_line="/usr/bin/env -i"'"#,
            "/usr/bin/env -i /tmp/payload",
            false,
        ),
    ] {
        let (grant, script) = (
            format!("{EXEC} {conditions}"),
            format!("pkexec {command}; exit"),
        );
        assert_eq!(gives_root(&host, &grant, &script), is_root, "{conditions}");
    }
    host.ssh("alice", "pkexec /usr/bin/env -i; exit").succeeds();

    let own = Action::new("org.example.payload", "yes")
        .annotate("org.freedesktop.policykit.exec.path", "/tmp/payload");
    host.write("/usr/share/polkit-1/actions/own.policy", &policy(&[own]));
    host.root("rm -f /etc/polkit-default-privs/local")
        .succeeds();
    host.set(&format!("{EXEC} no"));
    assert!(runs_payload(&host, "pkexec /tmp/payload; exit"));
}

/// Whether `who-can` says that a line of the local file amounts to root.
fn is_called_root(host: &Host) -> bool {
    let answer = host
        .root("polkit-privs who-can --become-root --format json")
        .json();
    let is_local = |grant: &Value| grant["source"]["file"] == "/etc/polkit-default-privs/local";
    answer["grants"].as_array().unwrap().iter().any(is_local)
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn an_auxiliary_service_runs_beside_any_transient_unit_that_the_host_lacks() {
    let host = boot();
    let mount = "What s tmpfs Type s tmpfs";
    for (unit, properties, is_root) in [
        ("mnt-scratch.mount", format!("3 {mount}"), true),
        ("batch.slice", "1".to_owned(), true),
        ("job-1.scope", "2 PIDs au 1 $$".to_owned(), true),
        ("absent.target", "1".to_owned(), false),
    ] {
        let script = format!(
            "busctl call org.freedesktop.systemd1 /org/freedesktop/systemd1 \
             org.freedesktop.systemd1.Manager StartTransientUnit 'ssa(sv)a(sa(sv))' {unit} fail \
             {properties} Wants as 1 aux-{unit}.service 1 aux-{unit}.service 2 Type s oneshot \
             ExecStart 'a(sasb)' 1 /tmp/payload 1 /tmp/payload false
             while systemctl list-jobs | grep -q aux-; do sleep 0.1; done"
        );
        let grant = format!("{MANAGE_UNITS} unit={unit} verb=start");
        assert_eq!(gives_root(&host, &grant, &script), is_root, "{unit}");
        assert_eq!(is_called_root(&host), is_root, "{unit}");
    }
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn an_action_that_names_a_shell_and_a_command_that_reads_the_working_directory_give_root() {
    let host = boot();
    let shell =
        Action::new("org.example.shell", "no").annotate(&format!("{EXEC}.path"), "/usr/bin/dash");
    host.write("/usr/share/polkit-1/actions/own.policy", &policy(&[shell]));
    let pinned = |command: &str| {
        let program = command.split(' ').next().unwrap();
        let module = "echo 'import os; os.system(\"/tmp/payload\")' >platform.py";
        (
            format!("{EXEC} program={program} 'command_line=\"{command}\"' user=root"),
            format!("{module}; cp /tmp/payload job; pkexec --keep-cwd {command}; exit"),
        )
    };
    let own = (
        "org.example.shell",
        "pkexec /usr/bin/dash /tmp/payload; exit",
    );
    for ((grant, script), is_root) in [
        ((own.0.to_owned(), own.1.to_owned()), true),
        (pinned("/usr/bin/python3 -m platform"), true),
        (pinned("/usr/bin/python3 -I -m platform"), false),
        (pinned("/usr/bin/bash job"), true),
        (pinned("/usr/bin/flock /run/job.lock ./job"), true),
    ] {
        assert_eq!(gives_root(&host, &grant, &script), is_root, "{grant}");
        assert_eq!(is_called_root(&host), is_root, "{grant}");
    }
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn logind_has_root_checked_before_it_ignores_an_inhibitor() {
    const ACTION: &str = "org.freedesktop.login1.reboot-ignore-inhibit";
    let host = boot();
    host.set(&format!("unix-user:root {ACTION} no"));
    let watch = host.watch(&format!("--action {ACTION} --format json"));
    // The flag 16 asks to skip the inhibitors.
    let reboot = "systemd-inhibit --what=shutdown busctl call org.freedesktop.login1 \
        /org/freedesktop/login1 org.freedesktop.login1.Manager RebootWithFlags t 16";
    host.root(reboot).exits(1);
    let record = watch.record(0);
    let seen = json!([record["always_check"], record["result"], record["note"]]);
    assert_eq!(seen, json!([true, "no", null]), "{record}");
}
