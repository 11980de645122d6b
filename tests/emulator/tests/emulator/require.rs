//! Shared by the unit tests and the integration tests.

/// Ends the test, and says so, unless `$install` finds a CPU on which the emulator can run.
macro_rules! require {
    ($install:expr) => {
        if !$install {
            // The test harness would swallow `eprintln!`.
            let note = format!("{}: skipped, as this CPU lacks AVX2 or FMA\n", module_path!());
            return std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
        }
    };
}
