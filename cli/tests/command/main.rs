//! Runs the built command as a user would.

#[cfg(unix)]
mod against;
mod compare;
mod multiply;
mod solve;
mod study;
mod tune;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// A working directory that starts with a copy of the fixtures.
struct Workspace(TempDir);

impl Workspace {
    fn new() -> Self {
        let workspace = Self(tempfile::tempdir().unwrap());
        for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data")).unwrap()
        {
            let entry = entry.unwrap();
            fs::write(workspace.path(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
        workspace
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a Matrix Market file whose lines are separated by `|`.
    fn write_market(&self, name: &str, text: &str) {
        let text = format!("%%MatrixMarket matrix {}\n", text.replace('|', "\n"));
        fs::write(self.path(name), text).unwrap();
    }

    /// Takes a line as a shell would: settings such as `SPLITBLAS_MODE=fp32` first, then arguments.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_splitblas"));
        command.current_dir(&self.0).env_remove("OMP_NUM_THREADS");
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("SPLITBLAS_") {
                command.env_remove(name);
            }
        }
        for word in line.split_whitespace() {
            match word.split_once('=') {
                Some((name, value)) => command.env(name, value),
                None => command.arg(word),
            };
        }
        command
    }

    /// Returns standard output and standard error.
    #[track_caller]
    fn run(&self, line: &str, exit_code: i32) -> (String, String) {
        let output = self.command(line).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(exit_code), "{line}: {stderr}");
        (stdout, stderr)
    }
}

#[track_caller]
fn assert_mentions(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in:\n{text}");
    }
}

#[test]
fn wrong_usage_says_what_is_valid() {
    let workspace = Workspace::new();
    for (line, advice) in [
        ("multiply f4.npy vector.npy", "--output"),
        ("multiply f4.npy vector.npy -o c.npy --mode fast", "bf16x3_6"),
        ("multipy", "multiply"),
        ("compare f4.npy", "<B>"),
        ("compare f4.npy vector.npy --size 8", "--size"),
        ("--kernel neon", "avx2"),
        ("--threads 0", "1.."),
        ("--size 0", "1.."),
        ("--threads 1,0", "1.."),
        ("--rounds 0", "1.."),
        ("tune --time-limit 0", "1.."),
    ] {
        assert_mentions(&workspace.run(line, 2).1, &[advice]);
    }
}
