//! The hidden subcommand that loads a peer and calls it on request, until its input ends.

use std::io::{self, BufRead};
use std::path::PathBuf;

use anyhow::{Context, Result};
use splitblas::Order;

use super::protocol::{self, Greeting, Request};
use super::{blas, process};
use crate::matrix::{Matrix, Shape};
use crate::timing;

#[derive(clap::Args)]
pub struct Args {
    threads: usize,
    library: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let (mut requests, mut replies) = (io::stdin().lock(), process::become_host()?);
    let (sgemm, identity) = match blas::load(&args.library, args.threads) {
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
                // An entry that the library leaves alone must not pass for a right one.
                c.values_mut().fill(f32::MAX);
                sgemm.multiply(&product, a.values(), b.values(), c.values_mut())?;
                protocol::send_values(&mut replies, c.values())?;
                held = Some((product, a, b, c));
            }
            Request::Time(least) => {
                let (product, a, b, c) = held.as_mut().context("there is no product to time")?;
                let call = || sgemm.multiply(product, a.values(), b.values(), c.values_mut());
                protocol::send(&mut replies, &timing::warm_seconds_per_call(least, call)?)?;
            }
        }
    }
    Ok(())
}
