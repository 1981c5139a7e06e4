//! Headless Chromium, driven through the DevTools protocol on a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{env, fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(300);

const FLAGS: [&str; 9] = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
];

/// One tab of a browser that ends on drop.
pub struct Browser {
    process: Child,
    messages: Receiver<Value>,
    /// Everything that the browser has said unasked.
    events: Vec<Value>,
    session: Option<Value>,
    calls: u64,
    pub scratch: TempDir,
}

/// `$CHROMIUM`, or else the first on `$PATH`.
fn program() -> PathBuf {
    let on_path = || {
        let directories: Vec<_> = env::split_paths(&env::var_os("PATH")?).collect();
        ["chromium", "chromium-browser", "google-chrome"]
            .iter()
            .flat_map(|name| directories.iter().map(move |path| path.join(name)))
            .find(|path| path.is_file())
    };
    let named = env::var_os("CHROMIUM").map(PathBuf::from);
    named
        .or_else(on_path)
        .expect("install Chromium, or name it in $CHROMIUM")
}

impl Browser {
    pub fn start() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let mut process = Command::new("sh")
            .args([
                "-c",
                r#"exec "$@" 3<&0 4>&1 </dev/null >"$HOME/log" 2>&1"#,
                "sh",
            ])
            .arg(program())
            .args(FLAGS)
            // Chromium's sandbox refuses to run as root.
            .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!(
                "--user-data-dir={}/profile",
                scratch.path().display()
            ))
            .env("HOME", scratch.path())
            .env("TMPDIR", scratch.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .process_group(0)
            .spawn()
            .unwrap();
        let (sender, messages) = mpsc::channel();
        let output = BufReader::new(process.stdout.take().unwrap());
        thread::spawn(move || {
            let mut texts = output.split(0).map_while(Result::ok);
            texts.try_for_each(|text| sender.send(serde_json::from_slice(&text).ok()?).ok())
        });
        let mut browser = Self {
            process,
            messages,
            events: Vec::new(),
            session: None,
            calls: 0,
            scratch,
        };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Page", "Network", "Log", "Runtime"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call(
            "Emulation.setFocusEmulationEnabled",
            json!({ "enabled": true }),
        );
        browser.resize(1440, 900);
        browser
    }

    fn receive(&mut self) -> Value {
        self.messages
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|error| {
                let log = fs::read_to_string(self.scratch.path().join("log"));
                panic!(
                    "Chromium does not answer: {error}\n{}",
                    log.unwrap_or_default()
                )
            })
    }

    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        // If the browser has gone, `receive` shows why.
        let _ = write!(self.process.stdin.as_ref().unwrap(), "{call}\0");
        loop {
            let mut message = self.receive();
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// The parameters of each event of this kind since the page was opened.
    pub fn events(&self, method: &str) -> Vec<&Value> {
        let events = self.events.iter().filter(|event| event["method"] == method);
        events.map(|event| &event["params"]).collect()
    }

    pub fn resize(&mut self, width: u32, height: u32) {
        let metrics =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call("Emulation.setDeviceMetricsOverride", metrics);
    }

    /// Saves `page` as a file, and loads that. Returns its URL.
    pub fn open(&mut self, page: &str) -> String {
        let path = self.scratch.path().join("report.html");
        fs::write(&path, page).unwrap();
        let url = format!("file://{}", path.display());
        self.events.clear();
        self.call("Page.setLifecycleEventsEnabled", json!({ "enabled": true }));
        let loader = self.call("Page.navigate", json!({ "url": url }))["loaderId"].take();
        let is_loaded = |event: &&Value| event["name"] == "load" && event["loaderId"] == loader;
        while !self.events("Page.lifecycleEvent").iter().any(is_loaded) {
            let event = self.receive();
            self.events.push(event);
        }
        url
    }

    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let params =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut reply = self.call("Runtime.evaluate", params);
        assert!(reply["exceptionDetails"].is_null(), "{expression}: {reply}");
        reply["result"]["value"].take()
    }

    /// The text of each visible element that `selector` matches, on one line.
    #[track_caller]
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        let texts = self.eval(&format!(
            r"[...document.querySelectorAll({})]
                .filter((element) => element.checkVisibility())
                .map((element) => element.innerText.replace(/\s+/g, ' ').trim())",
            json!(selector)
        ));
        serde_json::from_value(texts).unwrap()
    }

    #[track_caller]
    pub fn text(&mut self, selector: &str) -> String {
        self.texts(selector).join("\n")
    }

    /// Clicks with the mouse in the middle of the first element that `selector` matches.
    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        let point = self.eval(&format!(
            "{{ const element = document.querySelector({});
                element.scrollIntoView({{ block: 'center' }});
                const box = element.getBoundingClientRect();
                [box.x + box.width / 2, box.y + box.height / 2]; }}",
            json!(selector)
        ));
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({ "type": kind, "x": point[0], "y": point[1], "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    /// Presses keys by their DOM names, each perhaps after `Control+` or `Shift+`.
    pub fn press(&mut self, keys: &[&str]) {
        for key in keys {
            let (modifiers, key) = match key.split_once('+') {
                Some(("Control", key)) => (2, key),
                Some(("Shift", key)) => (8, key),
                _ => (0, *key),
            };
            let (code, text) = match key {
                "Tab" => (9, ""),
                "Enter" => (13, "\r"),
                "Escape" => (27, ""),
                " " => (32, " "),
                "ArrowDown" => (40, ""),
                _ if key.len() == 1 => (0, key),
                _ => (0, ""),
            };
            for (kind, text) in [("keyDown", text), ("keyUp", "")] {
                let event = json!({ "type": kind, "key": key, "text": text, "modifiers": modifiers, "windowsVirtualKeyCode": code });
                self.call("Input.dispatchKeyEvent", event);
            }
        }
    }

    pub fn type_in(&mut self, text: &str) {
        self.call("Input.insertText", json!({ "text": text }));
    }

    /// The file that `Page.printToPDF` or `Page.captureScreenshot` makes.
    pub fn capture(&mut self, method: &str) -> Vec<u8> {
        let reply = self.call(method, json!({}));
        BASE64_STANDARD
            .decode(reply["data"].as_str().unwrap())
            .unwrap()
    }

    /// Fails if a script threw, or the browser logged anything, such as a blocked load.
    #[track_caller]
    pub fn assert_no_complaints(&mut self) {
        self.eval("0");
        let complaints =
            ["Runtime.exceptionThrown", "Log.entryAdded"].map(|kind| self.events(kind));
        assert!(complaints.concat().is_empty(), "{complaints:#?}");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = killpg(
            Pid::from_raw(self.process.id().cast_signed()),
            Signal::SIGKILL,
        );
        let _ = self.process.wait();
    }
}
