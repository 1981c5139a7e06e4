//! polkit's own files as editors save them: lint says what polkitd does, and polkitd agrees.

use crate::report::{PKLA, answer, host, lint, read_pkla};
use crate::support::example::FORMAT;
use crate::support::pkla::entry;
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, Tree, policy};

const OTHER: &str = "org.other.run";

struct Sample {
    path: &'static str,
    bytes: Vec<u8>,
    /// The action that the file makes `no` for an active user, if it is read.
    action: &'static str,
    /// The code of the finding, and a part of its message.
    code: &'static str,
    says: &'static str,
}

fn samples() -> Vec<Sample> {
    const READ: &str = "file-encoding";
    let rules = format!("// é\n{}", answer(FORMAT, "true", "NO"));
    let pkla = format!("# é\n{}", entry("x", "unix-user:*", FORMAT, "no"));
    let actions = policy(&[Action::new(OTHER, "no")]).replace("Example", "é");
    let declared = actions.replace("UTF-8", "ISO-8859-1");
    let bom = |text: &str| format!("\u{feff}{text}").into_bytes();
    let crlf = |text: &str| text.replace('\n', "\r\n").into_bytes();
    let latin1 = |text: &str| text.chars().map(|c| u8::try_from(c).unwrap()).collect();
    let bare16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let utf16 = |text: &str| bare16(&format!("\u{feff}{text}"));
    let kinds = [
        (
            "/etc/polkit-1/rules.d/10-site.rules",
            FORMAT,
            vec![
                (bom(&rules), READ, "byte-order mark"),
                (crlf(&rules), READ, "CRLF"),
                (latin1(&rules), "rules-syntax", "not UTF-8"),
                (utf16(&rules), "rules-syntax", "UTF-16"),
                (bare16(&rules), "rules-syntax", "UTF-16"),
            ],
        ),
        (
            PKLA,
            FORMAT,
            vec![
                (bom(&pkla), "pkla-syntax", "byte-order mark"),
                (crlf(&pkla), READ, "CRLF"),
                (pkla.replace('\n', "\r").into(), "pkla-syntax", "CR alone"),
                (latin1(&pkla), READ, "Latin-1"),
                (utf16(&pkla), "pkla-syntax", "UTF-16"),
            ],
        ),
        (
            "/usr/share/polkit-1/actions/other.policy",
            OTHER,
            vec![
                (bom(&actions), READ, "byte-order mark"),
                (crlf(&actions), READ, "CRLF"),
                (latin1(&declared), READ, "Latin-1"),
                (latin1(&actions), "policy-syntax", "not in the encoding"),
                (utf16(&actions), "policy-syntax", "UTF-16"),
            ],
        ),
    ];
    let mut samples = Vec::new();
    for (path, action, forms) in kinds {
        samples.extend(forms.into_iter().map(|(bytes, code, says)| Sample {
            path,
            bytes,
            action,
            code,
            says,
        }));
    }
    samples
}

impl Sample {
    fn is_read(&self) -> bool {
        self.code == "file-encoding"
    }

    fn host(&self) -> Tree {
        let tree = host("");
        tree.write(self.path, &self.bytes);
        tree
    }
}

#[test]
fn each_saved_form_gets_one_finding_that_names_it() {
    for sample in samples() {
        let report = lint(read_pkla(&sample.host()));
        let found = report.one(sample.code, if sample.is_read() { "note" } else { "error" });
        assert_eq!(found.says(sample.says).file.unwrap(), sample.path);
        assert_eq!(report.findings.len(), 1, "{report:#?}");
    }
}

#[test]
fn file_encoding_spares_plain_utf8_and_our_own_files() {
    let tree = host(&format!("\u{feff}{FORMAT} no\r\n"));
    lint(tree.rules("10-site.rules", "// é ✓\n")).is_clean();
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn polkitd_reads_just_the_forms_that_lint_says_it_does() {
    isolated(|| {
        for sample in samples() {
            let tree = sample.host();
            let polkitd = Daemon::polkitd(tree.install_pkla());
            let result = polkitd.ask(sample.action, "plain", Session::Active).result;
            assert_eq!(
                result == "no",
                sample.is_read(),
                "{}: {}",
                sample.path,
                sample.says
            );
        }
    });
}
