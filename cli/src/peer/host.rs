//! The hidden subcommand that loads a peer and calls it on request, until its input ends.

use std::io::{self, BufRead};
use std::path::PathBuf;

use anyhow::{Context, Result};
use splitblas::Order;

use super::process;
use super::protocol::{self, Greeting, Identity, Request};
use super::sgemm::Sgemm;
use crate::blas::Library;
use crate::matrix::{Matrix, Shape};
use crate::timing;

#[derive(clap::Args)]
pub struct Args {
    threads: usize,
    library: PathBuf,
}

fn load(args: &Args) -> Result<(Sgemm, Identity)> {
    // SAFETY: the user asks us to run this library, and it has a process to itself.
    let library = unsafe { Library::open(&args.library, false) }?;
    let ((routine, sgemm), threads) = (Sgemm::find(&library)?, library.set_threads(args.threads));
    Ok((sgemm, Identity { version: library.version(), routine, threads }))
}

pub fn run(args: &Args) -> Result<()> {
    let (mut requests, mut replies) = (io::stdin().lock(), process::become_host()?);
    let (sgemm, identity) = match load(args) {
        Ok(loaded) => loaded,
        Err(error) => return Ok(protocol::send(&mut replies, &Greeting::Err(error.to_string()))?),
    };
    protocol::send(&mut replies, &Greeting::Ok(identity))?;

    let mut held = None;
    while !requests.fill_buf()?.is_empty() {
        match protocol::receive(&mut requests)? {
            Request::Multiply(product) => {
                drop(held.take());
                let zeros = |len| Matrix::<f32>::zeros(Shape::Vector(len), Order::ColMajor);
                let [a, b, c] = product.lengths().map(zeros);
                let (mut a, mut b, mut c) = (a?, b?, c?);
                protocol::receive_values(&mut requests, a.values_mut())?;
                protocol::receive_values(&mut requests, b.values_mut())?;
                // An entry that the library fails to write must not look correct.
                c.values_mut().fill(f32::MAX);
                sgemm.multiply(&product, a.values(), b.values(), c.values_mut())?;
                protocol::send_values(&mut replies, c.values())?;
                held = Some((product, a, b, c));
            }
            Request::Time(least) => {
                let (product, a, b, c) = held.as_mut().context("there is no product to time")?;
                let call = || sgemm.multiply(product, a.values(), b.values(), c.values_mut());
                protocol::send(&mut replies, &timing::warm_seconds_per_call(least, None, call)?)?;
            }
        }
    }
    Ok(())
}
