//! A scratch folder to run commands in.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    /// None if a signal ended the command.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    /// Makes a file from elsewhere appear under a name without spaces.
    pub fn link(&self, name: &str, target: &Path) -> &Self {
        let _ = std::fs::remove_file(self.path(name));
        std::os::unix::fs::symlink(target, self.path(name)).unwrap();
        self
    }

    /// Runs `ratewire` with arguments that are separated by spaces.
    pub fn run(&self, arguments: &str) -> Outcome {
        self.run_under(&[], arguments)
    }

    /// Like `run`, with `prlimit`'s options.
    pub fn run_under(&self, limits: &[&str], arguments: &str) -> Outcome {
        let mut command = Command::new("prlimit");
        command.args(limits).arg(env!("CARGO_BIN_EXE_ratewire")).args(arguments.split(' '));
        let output = command.current_dir(&self.0).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Outcome {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

impl Outcome {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(self.code, Some(0), "{self:?}");
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(&self, code: i32, cause: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(cause),
            "wanted {code}, {cause}: {self:?}"
        );
    }
}

pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The fenced blocks of this kind in a page of the manual.
pub fn fenced_blocks(page: &Path, kind: &str) -> Vec<String> {
    let text = std::fs::read_to_string(page).unwrap();
    let block = |rest: &str| rest.split("```").next().unwrap().into();
    text.split(&format!("```{kind}\n")).skip(1).map(block).collect()
}

/// A file of the public test data. Where that is absent, the test is said to be skipped.
pub fn public_data(name: &str) -> Option<PathBuf> {
    let path = in_checkout("../shared/data").join(name);
    if !path.exists() {
        // Written past the test runner, which would hide it.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let _ = writeln!(std::io::stderr(), "skipped {test}: {name} is absent");
    }
    path.exists().then_some(path)
}
