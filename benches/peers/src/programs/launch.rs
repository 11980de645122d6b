//! Compiles the programs of `benches/peers/programs`, and runs them as child processes.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use splitblas_cli::blas::THREAD_COUNTS;
use tempfile::TempDir;

use super::host::{Host, Mumps, Octave};
use crate::install;

/// A program that hangs is ended this long after it should have finished.
const PATIENCE_SECONDS: u32 = 300;

#[derive(Clone, Copy)]
pub struct Source {
    name: &'static str,
    text: &'static str,
}

macro_rules! source {
    ($name:literal) => {
        Source { name: $name, text: include_str!(concat!("../../programs/", $name)) }
    };
}

const COMMON: Source = source!("common.h");
pub const ALTERNATE: Source = source!("alternate.c");
pub const CALLERS: Source = source!("callers.c");
pub const COMPLEX_QR: Source = source!("complex_qr.c");
pub const LAPACK: Source = source!("lapack.c");
pub const MUMPS: Source = source!("mumps.c");
pub const OCTAVE_QR: Source = source!("single_qr.m");
pub const OPENMP: Source = source!("openmp.c");
pub const PAUSE: Source = source!("pause.c");

/// Builds programs in a temporary folder, which is removed on drop.
pub struct Builder {
    scratch: TempDir,
    peers: PathBuf,
    built: HashMap<(&'static str, Host), Result<Launch, String>>,
}

/// One way to run a program.
#[derive(Clone, Default)]
pub struct Launch {
    executable: PathBuf,
    script: Option<PathBuf>,
    arguments: Vec<String>,
    variables: Vec<(&'static str, OsString)>,
}

impl Builder {
    pub fn new(peers: &Path) -> Result<Self> {
        let scratch = TempDir::with_prefix("splitblas-peers-")?;
        fs::write(scratch.path().join(COMMON.name), COMMON.text)?;
        Ok(Self { scratch, peers: std::path::absolute(peers)?, built: HashMap::new() })
    }

    /// Builds `source` for `host`, or says why it cannot. Either result is cached.
    pub fn launch(&mut self, source: Source, host: Host) -> Result<Launch, String> {
        let key = (source.name, host);
        if !self.built.contains_key(&key) {
            let launch = self.build(source, host).map_err(|error| format!("{error:#}"));
            self.built.insert(key, launch);
        }
        self.built[&key].clone()
    }

    fn build(&self, source: Source, host: Host) -> Result<Launch> {
        let linkage = host.linkage(&self.peers)?;
        let mut folders: Vec<_> = linkage.folders().collect();
        if host == Host::StrippedWheel {
            let (library, folder) = (&linkage.libraries[0], self.scratch.path().join("stripped"));
            fs::create_dir_all(&folder)?;
            let copy = folder.join(library.file_name().context("the library has no name")?);
            install::run(Command::new("objcopy").arg("--strip-all").args([library, &copy]))?;
            folders.insert(0, folder);
        }
        let path = self.scratch.path().join(source.name);
        fs::write(&path, source.text)?;
        let mut launch = Launch::default();
        if source.name == OCTAVE_QR.name {
            let octave = Octave::locate(&self.peers).context("Octave is absent")?;
            folders.extend(octave.library_folders);
            (launch.executable, launch.script) = (octave.executable, Some(path));
            launch = launch.with("OCTAVE_HOME", octave.home);
        } else {
            launch.executable = path.with_extension(host.name());
            let mut cc = Command::new("cc");
            cc.args(["-O2", "-pthread", "-Wl,--no-as-needed,--allow-shlib-undefined", "-o"])
                .args([&launch.executable, &path])
                .args(&linkage.libraries)
                .args(linkage.flags)
                .args((source.name == OPENMP.name).then_some("-fopenmp"));
            if source.name == MUMPS.name {
                let mumps = Mumps::locate(&self.peers).context("MUMPS is absent")?;
                cc.arg("-I").arg(mumps.headers).arg("-l:libcmumps_seq.so");
                for folder in mumps.library_folders {
                    cc.arg("-L").arg(&folder);
                    folders.push(folder);
                }
            }
            install::run(cc.arg("-lm"))?;
        }
        Ok(launch.with("LD_LIBRARY_PATH", env::join_paths(folders)?))
    }
}

impl Launch {
    fn with(mut self, name: &'static str, value: impl Into<OsString>) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    /// The arguments that follow the number of seconds.
    pub fn arguments(self, size: usize, rest: &[&str]) -> Self {
        let rest = rest.iter().map(|&argument| argument.into());
        Self { arguments: [size.to_string()].into_iter().chain(rest).collect(), ..self }
    }

    /// Sets the host's variables and none of ours, like a user who has only added the preload.
    pub fn threads(self, count: usize) -> Self {
        THREAD_COUNTS.into_iter().fold(self, |launch, name| launch.with(name, count.to_string()))
    }

    /// Holds splitblas, and not the host, to one thread.
    pub fn serial(self) -> Self {
        self.with("SPLITBLAS_NUM_THREADS", "1")
    }

    pub fn preloading(&self, library: &Path) -> Self {
        self.clone().with("LD_PRELOAD", library)
    }

    fn command(&self, seconds: f64) -> Command {
        let mut command = Command::new(&self.executable);
        if let Some(script) = &self.script {
            command.args(["--norc", "--no-history"]).arg(script);
        }
        command.arg(seconds.to_string()).args(&self.arguments).stdin(Stdio::null());
        for name in ["LD_PRELOAD", "SPLITBLAS_NUM_THREADS", "SPLITBLAS_VERBOSE"] {
            command.env_remove(name);
        }
        command.envs(self.variables.iter().cloned());
        // SAFETY: `alarm` is async-signal-safe.
        unsafe {
            command.pre_exec(move || {
                libc::alarm(seconds as u32 + PATIENCE_SECONDS);
                Ok(())
            })
        };
        command
    }

    /// Runs the program for about `seconds`, and returns the steps that it takes in a second.
    pub fn rate(&self, seconds: f64) -> Result<f64> {
        let output = self.command(seconds).output().context("cannot start the program")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{} ({})", complaint.trim(), output.status);
        String::from_utf8_lossy(&output.stdout).trim().parse().context("it printed no rate")
    }

    /// Runs the program briefly, and reads from the verbose lines which thread pools ran our calls.
    pub fn pools(&self) -> Result<String> {
        let mut command = self.command(0.0);
        command.env("SPLITBLAS_VERBOSE", "1").stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().context("cannot start the program")?;
        let log = BufReader::new(child.stderr.take().context("no pipe")?);
        let pools = pools_in(log.lines().map_while(Result::ok));
        child.wait()?;
        Ok(pools)
    }
}

fn pools_in(log: impl Iterator<Item = String>) -> String {
    let (mut pools, mut served) = (BTreeSet::new(), false);
    for line in log.filter(|line| line.starts_with("splitblas: ")) {
        let field = |key| line.split(' ').find_map(|word| word.strip_prefix(key));
        served |= field("threads=").is_some();
        if field("threads=").is_some_and(|count| count != "1") {
            pools.insert(field("pool=").unwrap_or("own").to_owned());
        }
    }
    match (served, pools.is_empty()) {
        (false, _) => "no calls".into(),
        (true, true) => "the caller's".into(),
        (true, false) => Vec::from_iter(pools).join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_tells_whose_threads_ran() {
        let pools = |log: &str| pools_in(log.lines().map(String::from));
        assert_eq!(pools("warning: threads=2"), "no calls");
        assert_eq!(pools("splitblas: sgemm threads=1"), "the caller's");
        let both = "splitblas: sgemm threads=2 pool=own\nsplitblas: sgemm threads=12 pool=openmp";
        assert_eq!(pools(both), "openmp, own");
    }
}
