//! A real headless Chromium, driven through chromedriver.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::postgres::unused_port;
use super::wait::{wait_for, wait_until, within_deadline};
use super::{loopback, shell};

/// Keys, as WebDriver spells them.
pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";

/// The usual one, since some versions of Chromium ignore the preference.
const DOWNLOADS: &str = "Downloads";

pub struct Browser {
    driver: Child,
    /// The driver's address, and once it has started, its session's.
    url: String,
    dir: TempDir,
}

impl Browser {
    /// Starts the driver that `CHROMEDRIVER_BIN` names, or the one on the `PATH`.
    pub async fn start() -> Self {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let mut usual = std::env::split_paths(&path).map(|it| it.join("chromedriver"));
        let named = std::env::var_os("CHROMEDRIVER_BIN").map(PathBuf::from);
        let program = (named.or_else(|| usual.find(|it| it.exists())))
            .expect("install Chromium and chromedriver, or set CHROMEDRIVER_BIN");
        let (dir, port) = (tempfile::tempdir().unwrap(), unused_port());
        let mut command = shell::command(program, dir.path(), "visitor");
        command.arg(format!("--port={port}")).env("TMPDIR", dir.path()).process_group(0);
        let driver = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let mut this = Self { driver, url: format!("http://127.0.0.1:{port}"), dir };
        let is_up = async || loopback::client().get(&this.url).send().await.is_ok();
        wait_until("chromedriver to listen", is_up).await;

        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --disable-dev-shm-usage \
            --no-proxy-server --hide-scrollbars --window-size=1280,900";
        let mut arguments = Vec::from_iter(flags.split_whitespace());
        arguments.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        arguments.extend(geteuid().is_root().then_some("--no-sandbox"));
        let prefs = json!({
            "download.default_directory": this.dir.path().join(DOWNLOADS),
            "credentials_enable_service": false, "profile.password_manager_leak_detection": false,
        });
        let options = json!({
            "goog:chromeOptions": {"args": arguments, "prefs": prefs},
            "goog:loggingPrefs": {"browser": "SEVERE"},
        });
        let session =
            this.call("/session", json!({"capabilities": {"alwaysMatch": options}})).await;
        this.url += &format!("/session/{}", session["sessionId"].as_str().unwrap());
        this
    }

    async fn attempt(&self, path: &str, body: Value) -> Result<Value, Value> {
        let answer = loopback::client().post(format!("{}{path}", self.url)).json(&body).send();
        let answer = answer.await.expect("chromedriver answers");
        let is_done = answer.status().is_success();
        let value = answer.json::<Value>().await.unwrap()["value"].take();
        if is_done { Ok(value) } else { Err(value) }
    }

    async fn call(&self, path: &str, body: Value) -> Value {
        self.attempt(path, body)
            .await
            .unwrap_or_else(|error| panic!("{path}: {}", error["message"]))
    }

    pub async fn open(&self, url: &str) {
        self.call("/url", json!({"url": url})).await;
    }

    pub async fn run(&self, script: &str) -> Value {
        self.call("/execute/sync", json!({"script": script, "args": []})).await
    }

    pub async fn text(&self, selector: &str) -> String {
        let script = "return document.querySelector(arguments[0])?.innerText";
        let text = self.attempt("/execute/sync", json!({"script": script, "args": [selector]}));
        text.await.unwrap_or_default().as_str().unwrap_or_default().into()
    }

    pub async fn shows(&self, selector: &str, words: &str) {
        let found = async || self.text(selector).await.contains(words).then_some(());
        let is_found = within_deadline(found).await.is_some();
        assert!(is_found, "{words:?} is not in {selector} of:\n{}", self.text("body").await);
    }

    pub async fn click(&self, selector: &str) {
        self.act(selector, "click", json!({})).await;
    }

    pub async fn fill(&self, selector: &str, keys: &str) {
        self.act(selector, "value", json!({"text": keys})).await;
    }

    /// Waits for the element, which a live update may also replace under its hands.
    async fn act(&self, selector: &str, verb: &str, body: Value) {
        let once = async || {
            let query = json!({"using": "css selector", "value": selector});
            let element = self.attempt("/element", query).await.ok()?;
            let id = element.as_object()?.values().next()?.as_str()?;
            self.attempt(&format!("/element/{id}/{verb}"), body.clone()).await.ok()
        };
        wait_for(selector, once).await;
    }

    /// Wherever the focus is.
    pub async fn press(&self, key: &str) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes});
        self.call("/actions", json!({"actions": [keyboard]})).await;
    }

    pub async fn downloaded(&self, name: &str) -> PathBuf {
        let file = self.dir.path().join(DOWNLOADS).join(name);
        wait_until(name, async || file.metadata().is_ok_and(|it| it.len() > 0)).await;
        file
    }

    /// What went wrong in pages since the last call, a breach of their security policy included.
    pub async fn errors(&self) -> Value {
        self.call("/se/log", json!({"type": "browser"})).await
    }

    /// `scheme` is `light` or `dark`.
    pub async fn pretend(&self, width: u32, scheme: &str) {
        let screen =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", screen).await;
        let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        self.devtools("Emulation.setEmulatedMedia", features).await;
    }

    /// Saves a screenshot of the whole page.
    pub async fn photograph(&self, file: &Path) {
        let size = "const { scrollWidth: width, scrollHeight: height } = document.documentElement;
            return { x: 0, y: 0, scale: 1, width, height }";
        let options = json!({"captureBeyondViewport": true, "clip": self.run(size).await});
        let picture = self.devtools("Page.captureScreenshot", options).await;
        fs::write(file, BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap())
            .unwrap();
    }

    async fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.call("/goog/cdp/execute", json!({"cmd": command, "params": parameters})).await
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.driver), Signal::KILL);
        let _ = self.driver.wait();
    }
}
