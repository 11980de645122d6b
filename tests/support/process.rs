//! Tests that need a process to themselves, and tests that this machine cannot run.

use std::cell::Cell;
use std::fmt::Display;
use std::io::Write;
use std::process::{self, Command};

fn test_name() -> String {
    std::thread::current().name().expect("the harness names its threads").to_owned()
}

/// Says that the calling test, or a part of it, has not run. The harness does not capture this.
pub fn not_run(reason: impl Display) {
    let line = format!("NOT RUN in {}: {reason}\n", test_name());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Runs `body` in a new process, which must succeed, and returns its stderr.
pub fn in_own_process(body: impl FnOnce()) -> Option<String> {
    in_prepared_process(|_| (), body)
}

/// The same with a command that `prepare` has changed. The child runs the calling test again: there
/// its earlier calls of this function return `None`, and this one exits after `body`.
pub fn in_prepared_process(
    prepare: impl FnOnce(&mut Command),
    body: impl FnOnce(),
) -> Option<String> {
    const CASE: &str = "SPLITBLAS_TEST_CHILD";
    /// Tells a child that ran its body from one that matched no test.
    const PASSED: i32 = 42;
    thread_local!(static CASES: Cell<u32> = const { Cell::new(0) });

    let case = CASES.replace(CASES.get() + 1).to_string();
    if let Ok(wanted) = std::env::var(CASE) {
        if wanted == case {
            body();
            process::exit(PASSED);
        }
        return None;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    prepare(command.args([&test_name(), "--exact", "--nocapture"]));
    let output = command.env(CASE, case).output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.code() == Some(PASSED), "{command:?}: {}\n{stderr}", output.status);
    Some(stderr)
}
