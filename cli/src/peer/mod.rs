//! Another BLAS, run in a process of its own.
//!
//! There it can be stopped outside its turns, however long its idle workers would spin. Nor can it
//! pin our threads, lend us its pool, write to our standard output, or crash this process.

pub mod host;
mod process;
mod protocol;
mod sgemm;

use std::env;
use std::ffi::OsString;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use splitblas::{MatRef, Order};

use crate::blas::{OVERRIDES, THREAD_COUNTS};
use crate::matrix::Matrix;
use crate::operands::Operands;
pub use protocol::Identity;
use protocol::{Greeting, Product, Request};

/// The subcommand that runs [`host::run`].
pub const HOST_COMMAND: &str = "__host";

pub struct Peer {
    pub library: PathBuf,
    pub identity: Identity,
    child: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
}

impl Peer {
    /// `library` is a file, or a name for the dynamic linker to look for.
    pub fn start(library: &Path, threads: usize) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        // The dynamic linker does not look in the working directory.
        let path = if library.exists() { Path::new(".").join(library) } else { library.into() };
        command.args([HOST_COMMAND, "--", &threads.to_string()]).arg(&path);
        if let Some(search_path) = search_path_beside(&path) {
            command.env("LD_LIBRARY_PATH", search_path);
        }
        command.envs(THREAD_COUNTS.map(|name| (name, threads.to_string())));
        for name in OVERRIDES {
            command.env_remove(name);
        }
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.context("cannot start a process for the other library")?;
        let mut peer = Self {
            library: library.to_owned(),
            identity: Identity::default(),
            requests: child.stdin.take().expect("it is piped"),
            replies: BufReader::new(child.stdout.take().expect("it is piped")),
            child,
        };
        let greeting: Greeting = peer.take_turn(|_, replies| protocol::receive(replies))?;
        peer.identity = greeting.map_err(|cause| peer.error(cause))?;
        Ok(peer)
    }

    /// Overwrites `product`, as [`Operands::multiply`] does.
    pub fn multiply(&mut self, operands: &Operands, product: &mut Matrix<f32>) -> Result<()> {
        let ([a_values, b_values], a, b) = (operands.values(), operands.a(), operands.b());
        // SGEMM writes by columns, so for a C that is stored by rows it computes Bᵀ·Aᵀ.
        let (values, a, b) = match product.order() {
            Order::ColMajor => ([a_values, b_values], a, b),
            Order::RowMajor => ([b_values, a_values], b.transpose(), a.transpose()),
        };
        let [Ok(m), Ok(n), Ok(k)] = [a.rows(), b.cols(), a.cols()].map(i32::try_from) else {
            return Err(self.error("a dimension is too large for SGEMM's 32-bit integers"));
        };
        let is_by_rows = |x: MatRef| x.rows() > 1 && x.cols() > 1 && x.row_stride() != 1;
        let request = Request::Multiply(Product { m, n, k, transposed: [a, b].map(is_by_rows) });
        self.take_turn(|requests, replies| {
            protocol::send(requests, &request)?;
            values.iter().try_for_each(|values| protocol::send_values(requests, values))?;
            protocol::receive_values(replies, product.values_mut())
        })
    }

    /// Times the last product that it was given, as [`crate::timing::warm_seconds_per_call`] does.
    pub fn seconds_per_call(&mut self, least: Duration) -> Result<f64> {
        self.take_turn(|requests, replies| {
            protocol::send(requests, &Request::Time(least))?;
            protocol::receive(replies)
        })
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        anyhow!("{}: {cause}", self.library.display())
    }

    fn take_turn<T>(
        &mut self,
        talk: impl FnOnce(&mut ChildStdin, &mut BufReader<ChildStdout>) -> io::Result<T>,
    ) -> Result<T> {
        process::set_running(&self.child, true)?;
        let Ok(answer) = talk(&mut self.requests, &mut self.replies) else {
            // The pipes close only when the process ends, so this kill cannot change its status.
            self.child.kill()?;
            let status = self.child.wait()?;
            return Err(
                self.error(format_args!("the process that was running it ended ({status})"))
            );
        };
        process::set_running(&self.child, false)?;
        Ok(answer)
    }
}

/// `LD_LIBRARY_PATH` with the library's folder appended. Older Python wheels keep their Fortran
/// runtime there, and MKL its OpenMP runtime, and both expect the host to find it.
fn search_path_beside(library: &Path) -> Option<OsString> {
    let folder = library.canonicalize().ok()?.parent()?.to_owned();
    let known = env::var_os("LD_LIBRARY_PATH").filter(|path| !path.is_empty());
    env::join_paths(known.iter().flat_map(env::split_paths).chain([folder])).ok()
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
