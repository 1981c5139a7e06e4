//! What an administrator expects of either authority under systemd.

use crate::host::{Authority, Bus, Host, MANAGE_UNITS, PACKAGE};

on_both!(the_authority_behaves_as_a_system_service);

const RULES: &str = "/etc/polkit-1/rules.d/10-test.rules";

/// A shell function that prints whether `bob` may manage a unit.
const ASK: &str = "
ask() {
    setpriv --reuid bob --regid bob --init-groups \
        systemctl --no-ask-password reset-failed shop.service 2>/dev/null && echo yes || echo no
}
";

fn allowing(condition: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{ if ({condition}) return 'yes'; }});\n")
}

/// One boot serves them all.
fn the_authority_behaves_as_a_system_service(host: &Host) {
    the_log_level_can_be_set(host);
    a_client_that_forks_into_the_background_is_authorized(host);
    restarting_systemd_fails_no_check(host);
    if host.authority == Authority::Ours {
        a_revocation_counts_at_once(host);
    }
}

fn the_log_level_can_be_set(host: &Host) {
    host.root("systemctl service-log-level polkit debug")
        .succeeds();
    if host.authority == Authority::Ours {
        host.root("systemctl service-log-level polkit")
            .prints("debug\n");
    }
}

fn a_client_that_forks_into_the_background_is_authorized(host: &Host) {
    // It connects, leaves its first process behind, and then calls systemd. D-Bus by hand, since no
    // stock client does that.
    const CLIENT: &str = r#"
use Socket;
sub text { my ($so_far, $text) = @_; $so_far . "\0" x (-length($so_far) % 4) . pack("V/a* x", $text) }
sub call {
    my ($serial, $name, $path, $interface, $member, $argument) = @_;
    my $fields = "";
    for ([1, "o", $path], [2, "s", $interface], [3, "s", $member], [6, "s", $name]) {
        $fields = text($fields . "\0" x (-length($fields) % 8) . pack("C C/a* x", @$_[0, 1]), $_->[2]);
    }
    my $body = $argument ? text("", $argument) : "";
    $fields .= "\0" x (-length($fields) % 8) . pack("C (C/a* x)2", 8, "g", "s") if $argument;
    syswrite BUS, pack("a C3 V2 V/a* x![8]", "l", 1, 0, 1, length $body, $serial, $fields) . $body;
}
sub receive {
    read BUS, my $start, 16 or die;
    my ($type, $body, $fields) = unpack "x C x2 V x4 V", $start;
    read BUS, my $rest, $fields + (-$fields % 8) + $body;
    $type == 4 ? receive() : $type
}
socket BUS, AF_UNIX, SOCK_STREAM, 0;
connect BUS, pack_sockaddr_un("/run/dbus/system_bus_socket") or die;
syswrite BUS, "\0AUTH EXTERNAL " . unpack("H*", $<) . "\r\n";
<BUS>;
syswrite BUS, "BEGIN\r\n";
call(1, "org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus", "Hello");
receive();
my $first = $$;
exit if fork;
select undef, undef, undef, 0.01 while -e "/proc/$first";
my $systemd = "org.freedesktop.systemd1";
call(2, $systemd, "/org/freedesktop/systemd1", "$systemd.Manager", "ResetFailedUnit", "shop.service");
print receive() == 2 ? "yes\n" : "no\n";
"#;
    host.write("/srv/client.pl", CLIENT);
    host.ssh("bob", "perl /srv/client.pl | cat").prints("no\n");
    host.write(RULES, &allowing("subject.user == 'bob'"));
    host.root("systemctl reload polkit").succeeds();
    host.ssh("bob", "perl /srv/client.pl | cat").prints("yes\n");
}

fn restarting_systemd_fails_no_check(host: &Host) {
    const ACTION: &str = "org.freedesktop.login1.inhibit-block-shutdown";
    let rules = allowing("action.id == 'other' && subject.system_unit == 'shop.service'")
        + &allowing(&format!("action.id == '{ACTION}'"));
    host.write(RULES, &rules);
    let script = r#"
systemctl reload polkit
{ for round in 1 2 3; do systemctl daemon-reexec; done; touch /run/done; } &
until [ -e /run/done ]; do
    setpriv --reuid bob --regid bob --init-groups systemd-inhibit --what=shutdown true
done
"#;
    host.root(script).succeeds();
}

/// polkitd reloads in the same thread as it checks, but promises no order.
fn a_revocation_counts_at_once(host: &Host) {
    host.write("/srv/open.rules", &allowing("subject.user == 'bob'"));
    let script = format!(
        "{ASK}
for round in 1 2 3; do
    cp /srv/open.rules {RULES}; ask
    rm {RULES}; ask
    polkit-privs set -q {MANAGE_UNITS} yes 2>/dev/null; ask
    polkit-privs set -q {MANAGE_UNITS} no 2>/dev/null; ask
    cp /srv/open.rules {RULES}; ask
    rm {RULES}; systemctl reload polkit; ask
done"
    );
    host.root(&script).succeeds().prints(&"yes\nno\n".repeat(9));
}

#[test]
#[ignore = "needs root, a writable cgroup2 and target/debian-13"]
fn an_upgrade_restarts_the_daemon_and_a_removal_brings_polkitd_back() {
    let host = Host::boot(Authority::Ours, Bus::DbusDaemon);
    let (upgrade, old) = (format!("dpkg --install {PACKAGE}"), host.main_pid("polkit"));
    host.root(&upgrade)
        .succeeds()
        .stdout_has("restarted polkit-authorityd");
    let new = host.main_pid("polkit");
    assert!(new != old && host.answering() == Authority::Ours);

    host.write("/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n");
    host.root(&format!("chmod +x /usr/sbin/policy-rc.d; {upgrade}"))
        .succeeds()
        .stderr_has("the old polkit-authorityd is still running");
    assert_eq!(host.main_pid("polkit"), new);

    host.root("rm /usr/sbin/policy-rc.d; dpkg --remove polkit-default-privs")
        .succeeds();
    assert!(host.answering() == Authority::Polkitd);
}
