//! Drives headless Chromium through WebDriver.

use crate::daemon::ask;
use crate::machine::{Process, eventually, free_port};
use serde_json::{Value, json};
use std::net::{SocketAddr, TcpStream};

pub struct Browser {
    _driver: Process,
    address: SocketAddr,
    session: String,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let browser = Self::start();
        browser.visit(url);
        browser
    }

    /// With no page yet.
    pub fn start() -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let mut browser = Self {
            _driver: Process::quiet(&format!("chromedriver --port={}", address.port())),
            address,
            session: String::new(),
        };
        eventually("the driver listens", || TcpStream::connect(address).is_ok());
        // It can look up no name, so it reaches nothing but loopback.
        let flags = [
            "--headless=new",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--ignore-certificate-errors",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let wanted = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        browser.session = format!(
            "/{}",
            browser.send("", json!({"capabilities": {"alwaysMatch": wanted}}))["sessionId"].as_str().unwrap()
        );
        browser.become_device(1280, 1000, false);
        browser
    }

    pub fn visit(&self, url: &str) {
        self.send("/url", json!({"url": url}));
    }

    pub fn download_into(&self, folder: &std::path::Path) {
        self.devtools("Browser.setDownloadBehavior", json!({"behavior": "allow", "downloadPath": folder}));
    }

    /// From now on, the page is that in its first frame.
    pub fn enter_frame(&self) {
        self.send("/frame", json!({"id": 0}));
    }

    /// Opens another window, in which all goes on from now. Returns the handle of the one that it leaves.
    pub fn open_window(&self, url: &str) -> Value {
        let left =
            ask(self.address, "GET", &format!("/session{}/window", self.session), "", &[]).json()["value"].take();
        self.enter_window(&self.send("/window/new", json!({"type": "window"}))["handle"]);
        self.visit(url);
        left
    }

    pub fn enter_window(&self, handle: &Value) {
        self.send("/window", json!({"handle": handle}));
    }

    /// From now on, requests fail if their URLs have one of these in them.
    pub fn lose_requests(&self, parts: &[&str]) {
        let patterns: Vec<_> = parts.iter().map(|part| format!("*{part}*")).collect();
        self.devtools("Network.enable", json!({}));
        self.devtools("Network.setBlockedURLs", json!({"urls": patterns}));
    }

    #[track_caller]
    fn send(&self, path: &str, body: Value) -> Value {
        let answer =
            ask(self.address, "POST", &format!("/session{}{path}", self.session), "", body.to_string().as_bytes());
        assert_eq!(answer.status, 200, "{}", answer.text());
        answer.json()["value"].take()
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.send("/goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    pub fn reload(&self) {
        self.send("/refresh", json!({}));
    }

    /// A phone also prefers the dark.
    pub fn become_device(&self, width: u32, height: u32, is_phone: bool) {
        self.devtools(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone}),
        );
        self.devtools("Emulation.setTouchEmulationEnabled", json!({"enabled": is_phone}));
        self.devtools(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": if is_phone { "dark" } else { "light" }}]}),
        );
    }

    /// The value of an expression, in which `$` is `querySelector`.
    pub fn value(&self, expression: &str) -> Value {
        self.send(
            "/execute/sync",
            json!({"script": format!("const $ = (s) => document.querySelector(s); return {expression}"), "args": []}),
        )
    }

    pub fn holds(&self, condition: &str) -> bool {
        self.value(&format!("Boolean({condition})")) == true
    }

    #[track_caller]
    pub fn wait(&self, condition: &str) {
        eventually(condition, || self.holds(condition));
    }

    #[track_caller]
    pub fn wait_for_text(&self, text: &str) {
        self.wait(&format!("document.body.innerText.includes({})", json!(text)));
    }

    /// Takes a pointer through places on an element, given in percent, pressed from the first to the last or not at all.
    pub fn trace(&self, kind: &str, selector: &str, places: &[[f64; 2]], pressed: bool) {
        let frame = self.value(&format!(
            "($('{selector}').scrollIntoView({{block: 'center'}}), $('{selector}').getBoundingClientRect())"
        ));
        let at = |start: &str, length: &str, percent: f64| {
            (frame[start].as_f64().unwrap() + frame[length].as_f64().unwrap() * percent / 100.0).round()
        };
        let mut steps: Vec<_> = places.iter().map(|[x, y]| json!({"type": "pointerMove", "x": at("x", "width", *x), "y": at("y", "height", *y), "duration": 40})).collect();
        if pressed {
            steps.insert(1, json!({"type": "pointerDown", "button": 0}));
            steps.push(json!({"type": "pointerUp", "button": 0}));
        }
        self.send("/actions", json!({"actions": [{"type": "pointer", "id": kind, "parameters": {"pointerType": kind}, "actions": steps}]}));
    }

    pub fn click(&self, selector: &str) {
        self.trace("mouse", selector, &[[50.0, 50.0]], true);
    }

    /// Waits until it can be used, and clicks it.
    #[track_caller]
    pub fn press(&self, selector: &str) {
        self.wait(&format!("$('{selector}')?.checkVisibility() && !$('{selector}').matches(':disabled')"));
        self.click(selector);
    }

    /// Types into a field, in place of what it has.
    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        const BACKSPACE: char = '\u{E003}';
        self.wait(&format!("$('{selector}').checkVisibility()"));
        self.value(&format!("($('{selector}').focus(), $('{selector}').select())"));
        self.type_keys(&format!("{BACKSPACE}{text}"));
    }

    /// Waits until one of the elements that the selector finds shows all these texts.
    #[track_caller]
    pub fn wait_for_texts_in(&self, selector: &str, texts: &[&str]) {
        let has_all =
            format!("own.checkVisibility() && {}.every((text) => own.innerText.includes(text))", json!(texts));
        self.wait(&format!("[...document.querySelectorAll('{selector}')].some((own) => {has_all})"));
    }

    /// Types into whatever has the focus. WebDriver has private-use characters for the other keys.
    pub fn type_keys(&self, keys: &str) {
        let element = self.value("document.activeElement");
        self.send(
            &format!("/element/{}/value", element.as_object().unwrap().values().next().unwrap().as_str().unwrap()),
            json!({"text": keys}),
        );
    }

    /// What the page's scripts threw, and what its policy blocked.
    pub fn errors(&self) -> Vec<Value> {
        let log = self.send("/se/log", json!({"type": "browser"}));
        log.as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["level"] == "SEVERE" && entry["source"] != "network")
            .cloned()
            .collect()
    }

    /// Saves a screenshot in the folder that `SCREENSHOTS` names, if it is set.
    pub fn photograph(&self, name: &str, after: f64) {
        if let Some(folder) = std::env::var_os("SCREENSHOTS") {
            crate::machine::sleep(after);
            self.value("scrollTo(0, 0)");
            let encoded = self.devtools("Page.captureScreenshot", json!({}));
            let png = test_support::media::filter("base64", "-d", encoded["data"].as_str().unwrap().as_bytes()).0;
            std::fs::write(std::path::Path::new(&folder).join(format!("{name}.png")), png).unwrap();
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if !self.session.is_empty() {
            if std::thread::panicking() {
                let script = json!({"script": "return document.body.innerText", "args": []}).to_string();
                let path = format!("/session{}/execute/sync", self.session);
                eprintln!("the page: {}", ask(self.address, "POST", &path, "", script.as_bytes()).text());
            }
            ask(self.address, "DELETE", &format!("/session{}", self.session), "", &[]);
        }
    }
}
