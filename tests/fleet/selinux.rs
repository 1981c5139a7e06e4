//! Labels on an SELinux host, with the real libselinux and a stand-in for mcstransd.

use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;

use crate::support::polkitd::{Stage, isolated};
use crate::support::{GENERATED, Run, Tree, program};

const RAW: &str = "system_u:object_r:etc_t:s0";

/// Answers one request of libselinux's `setrans_client.c`, showing `s0` as `SystemLow`.
fn translate(mut client: UnixStream) -> io::Result<()> {
    let mut word = || {
        let mut bytes = [0; 4];
        client.read_exact(&mut bytes)?;
        io::Result::Ok(u32::from_ne_bytes(bytes))
    };
    let (function, first, second) = (word()?, word()? as usize, word()? as usize);
    let mut texts = vec![0; first + second];
    client.read_exact(&mut texts)?;
    let label = String::from_utf8_lossy(&texts[..first]).replace(":s0", ":SystemLow");
    let header = [function, label.len() as u32, 0].map(u32::to_ne_bytes);
    client.write_all(&[header.as_flattened(), label.as_bytes()].concat())
}

#[test]
#[ignore = "needs root and libselinux"]
fn a_new_file_gets_the_raw_label_even_while_labels_are_translated() {
    isolated(|| {
        let tree = Tree::new();
        let contexts = "/etc/selinux/site/contexts/files/file_contexts";
        tree.select_profiles("standard")
            .write("/etc/selinux/config", "SELINUXTYPE=site\n")
            .write(contexts, format!("/etc(/.*)? {RAW}\n"));
        let _stage = Stage::new(&tree);
        Run::of(Command::new("mount").args(["-n", "-t", "tmpfs", "tmpfs", "/sys/fs"])).succeeds();
        for directory in ["/sys/fs/selinux", "/run/setrans"] {
            fs::create_dir(directory).unwrap();
        }
        fs::write("/sys/fs/selinux/enforce", "1").unwrap();
        let listener = UnixListener::bind("/run/setrans/.setrans-unix").unwrap();
        std::thread::spawn(move || listener.incoming().flatten().try_for_each(translate));
        Run::of(Command::new("matchpathcon").arg(GENERATED)).stdout_has("etc_t:SystemLow");

        Run::of(&mut Command::new(program("set_polkit_default_privs"))).succeeds();
        let label = xattr::get(GENERATED, "security.selinux").unwrap().unwrap();
        assert_eq!(String::from_utf8(label).unwrap(), format!("{RAW}\0"));
    });
}
