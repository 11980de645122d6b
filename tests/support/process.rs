//! Tests that need a process to themselves, and tests that this machine cannot run.

use std::fmt::Display;
use std::io::Write;
use std::process::Command;

fn test_name() -> String {
    std::thread::current().name().expect("the harness names its threads").to_owned()
}

/// Says that the calling test, or a part of it, has not run. The harness does not capture this.
pub fn not_run(reason: impl Display) {
    let line = format!("NOT RUN in {}: {reason}\n", test_name());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Runs the calling test again in a new process, and `body` there alone. Returns that process's
/// stderr if it passes, and `None` within it.
pub fn in_own_process(body: impl FnOnce()) -> Option<String> {
    const MARK: &str = "SPLITBLAS_TEST_CHILD";
    if std::env::var_os(MARK).is_some() {
        body();
        return None;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.args([&test_name(), "--exact"]).env(MARK, "1").output().unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success() && stdout.contains(" 1 passed"), "{stdout}{stderr}");
    Some(stderr.into_owned())
}
