//! Finds each contestant's error, and then its speed at each thread count.

use anyhow::Result;
use splitblas::{Isa, Mode, Options};

use super::race::{self, Contestant, Pace};
use super::report::{Against, Data, PeerRow, Report, Row};
use crate::console::Progress;
use crate::machine;
use crate::matrix::Matrix;
use crate::operands::Operands;
use crate::peer::Peer;
use crate::reference::Reference;
use crate::statistics::{median, paired};

/// Modes, and the operands that they multiply.
pub struct Group<'a> {
    pub data: Data,
    pub operands: &'a Operands,
    pub modes: &'a [Mode],
}

pub struct Contest<'a> {
    /// All have one shape. The first group's first mode is the baseline for speed, and the peer
    /// multiplies that group's operands.
    pub groups: &'a [Group<'a>],
    pub options: Options,
    /// In ascending order.
    pub threads: &'a [usize],
    pub pace: Pace,
}

impl Contest<'_> {
    /// `peer` has been started on the first thread count.
    pub fn measure(&self, mut peer: Option<Peer>, progress: &Progress) -> Result<Report> {
        machine::request_amx(&self.options);
        let operands = self.groups[0].operands;
        let (m, n, k) = (operands.a().rows(), operands.b().cols(), operands.a().cols());
        let gflop = 2e-9 * m as f64 * n as f64 * k as f64;
        let mut product = operands.new_product()?;
        progress.show("errors", 0.0);
        let (errors, reference) = self.errors(&mut product)?;

        let mut against = peer.as_ref().map(|peer| Against::new(&peer.library, &peer.identity));
        let (mut results, mut rounds) = (Vec::new(), usize::MAX);
        for (index, &threads) in self.threads.iter().enumerate() {
            let title = format!("--threads {threads}");
            let advance =
                |share| progress.show(&title, (index as f64 + share) / self.threads.len() as f64);
            advance(0.0);
            if let Some(last) = peer.take_if(|_| index > 0) {
                peer = Some(Peer::start(&last.library, threads)?);
            }
            let check = |peer| checked_error(peer, operands, &reference, &mut product);
            let peer_error = peer.as_mut().map(check).transpose()?;

            let contestants = self.contestants(threads)?;
            let samples =
                race::interleave(&contestants, peer.as_mut(), &mut product, &self.pace, advance)?;
            rounds = rounds.min(samples[0].len());

            let fp32_seconds = median(&samples[0]);
            let peer_samples = samples.get(contestants.len());
            for ((Contestant { options, plan, .. }, &(data, error)), own) in
                contestants.iter().zip(&errors).zip(&samples)
            {
                let seconds = median(own);
                results.push(Row {
                    mode: options.mode,
                    data,
                    scheme: plan.scheme().map_or(Mode::Fp32, Mode::Split),
                    kernel: plan.kernel(),
                    imitated: plan.scheme().is_some() && !machine::is_bf16_unit(plan.kernel()),
                    thread_limit: threads,
                    threads: plan.threads(),
                    seconds,
                    gflops: gflop / seconds,
                    speed_over_fp32: fp32_seconds / seconds,
                    speed_over_peer: peer_samples.map(|peer| paired(peer, own, 0.5)),
                    error,
                });
            }
            if let (Some(against), Some(peer), Some(error)) = (&mut against, &peer, peer_error) {
                let seconds = median(&samples[contestants.len()]);
                against.results.push(PeerRow {
                    thread_limit: threads,
                    threads: peer.identity.threads.as_ref().and_then(|set| set.granted),
                    seconds,
                    gflops: gflop / seconds,
                    speed_over_fp32: fp32_seconds / seconds,
                    error,
                });
            }
        }
        Ok(Report {
            cpu: machine::cpu_name(),
            bf16_unit: Isa::Avx512Bf16.is_supported() || Isa::Amx.is_supported(),
            kernel: results.iter().map(|row| row.kernel).fold(Isa::Scalar, Isa::max),
            threads: self.most_threads(),
            m,
            n,
            k,
            rounds,
            non_finite_entries: reference.non_finite_entries(),
            results,
            against,
        })
    }

    fn most_threads(&self) -> usize {
        self.threads[self.threads.len() - 1]
    }

    fn contestants(&self, threads: usize) -> Result<Vec<Contestant<'_>>> {
        let options = self.options.with_threads(threads);
        let mut all = Vec::new();
        for group in self.groups {
            all.extend(Contestant::each(group.modes, group.operands, &options)?);
        }
        Ok(all)
    }

    /// Each contestant's error, which no thread count changes, and the first group's reference.
    /// Finding them also warms up the threads and buffers that the timed calls use.
    fn errors(&self, product: &mut Matrix<f32>) -> Result<(Vec<(Data, f64)>, Reference)> {
        let options = self.options.with_threads(self.most_threads());
        let mut errors_of = |&Group { data, operands, modes }: &Group| -> Result<_> {
            let reference = Reference::on_threads(operands.a(), operands.b(), options.threads)?;
            let mut errors = Vec::new();
            for &mode in modes {
                let c = operands.multiply(product, &options.with_mode(mode))?;
                errors.push((data, reference.relative_error(c)));
            }
            Ok((errors, reference))
        };
        // The first group's reference is made last, so that only one is in memory at a time.
        let later = self.groups[1..].iter().map(|group| Ok(errors_of(group)?.0));
        let later = later.collect::<Result<Vec<_>>>()?.concat();
        let (first, reference) = errors_of(&self.groups[0])?;
        Ok(([first, later].concat(), reference))
    }
}

/// Gives the peer its operands and returns its error. Fails if its answer is wrong.
fn checked_error(
    peer: &mut Peer,
    operands: &Operands,
    reference: &Reference,
    product: &mut Matrix<f32>,
) -> Result<f64> {
    peer.multiply(operands, product)?;
    let c = operands.view_of(product);
    match reference.first_wrong_entry(operands.a(), operands.b(), c) {
        None => Ok(reference.relative_error(c)),
        Some(((row, col), exact)) => Err(peer.error(format_args!(
            "its sgemm gave a wrong answer: {:e} at row {}, column {}, which is beyond FP32's \
             error bound around {exact:e}",
            c[(row, col)],
            row + 1,
            col + 1
        ))),
    }
}
