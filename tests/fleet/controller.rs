//! An Ansible controller, with the collection and its example installed as a user would.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Run, Tree, program};

pub struct Controller {
    /// The example, with an inventory of the test's hosts.
    pub files: Tree,
    inventory: Value,
}

impl Controller {
    pub fn new() -> Self {
        let (files, source) = (Tree::empty(), checkout("packaging/ansible"));
        files.copy_in(&source.join("example"), "/");
        let controller = Self {
            files,
            inventory: json!({}),
        };
        let mut install = controller.tool("ansible-galaxy");
        Run::of(
            install
                .args(["collection", "install", "--offline"])
                .arg(source),
        )
        .succeeds();
        controller
    }

    /// Adds `tree` as a host of `group`. It is reached without SSH unless `more` says otherwise.
    pub fn add(&mut self, group: &str, name: &str, tree: &Tree, more: Value) {
        let mut variables = json!({
            "ansible_connection": "local",
            "ansible_become": false,
            "ansible_python_interpreter": checkout("target/python/bin/python"),
            "ansible_remote_tmp": self.files.path("remote"),
            "polkit_privs_executable": program("polkit-privs"),
            "polkit_privs_root": tree.root(),
        });
        for (key, value) in more.as_object().into_iter().flatten() {
            variables[key] = value.clone();
        }
        variables
            .as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        self.inventory[group]["hosts"][name] = variables;
        self.files
            .write("inventory.yml", self.inventory.to_string());
    }

    /// Runs the collection's playbook, with `variables` over those of the example.
    pub fn rollout(&self, variables: Value, flags: &[&str]) -> Run {
        let mut command = self.playbook("polkit_default_privs.fleet.rollout");
        Run::of(command.args(["-e", &variables.to_string()]).args(flags))
    }

    /// Runs a playbook of this directory.
    pub fn play(&self, name: &str, flags: &[&str]) -> Run {
        self.files
            .copy_in(&checkout("tests/fleet").join(name), name);
        Run::of(self.playbook(name).args(flags))
    }

    fn playbook(&self, name: &str) -> Command {
        let mut command = self.tool("ansible-playbook");
        command.args(["-i", "inventory.yml", name]);
        command
    }

    pub fn tool(&self, name: &str) -> Command {
        let path = checkout("target/python/bin").join(name);
        assert!(path.exists(), "no {name}: run scripts/python-tools");
        let mut command = Command::new(path);
        command.current_dir(self.files.root()).stdin(Stdio::null());
        command.env_clear().env("HOME", self.files.root()).envs([
            ("PATH", "/usr/bin:/bin"),
            ("LC_ALL", "C.UTF-8"),
            ("ANSIBLE_NO_TARGET_SYSLOG", "1"),
            ("ANSIBLE_CALLBACK_RESULT_FORMAT", "yaml"),
        ]);
        command
    }
}

fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The hosts for which the recap of `run` has a `counter`, such as `changed`, above zero.
pub fn hosts_with<'a>(counter: &str, run: &'a Run) -> Vec<&'a str> {
    let (_, recap) = run.stdout.split_once("PLAY RECAP").expect("a recap");
    let is_counted = |line: &'a str| {
        let (host, counters) = line.split_once(" : ")?;
        let counters: BTreeMap<_, _> = counters
            .split_whitespace()
            .filter_map(|word| word.split_once('='))
            .collect();
        (counters[counter] != "0").then(|| host.trim())
    };
    recap.lines().filter_map(is_counted).collect()
}
