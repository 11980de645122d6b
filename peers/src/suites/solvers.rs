//! LU and the mixed-precision solver, against LAPACK's.

use anyhow::Result;

use crate::args::{Peer, given_or};
use crate::bench::Bench;
use crate::problems::solve::{Kind, Lu, Solve, System};
use crate::table::Table;

const SYSTEMS: [(Kind, &str); 3] =
    [(Kind::Dominant, "dominant"), (Kind::Uniform, "uniform"), (Kind::NearlySingular, "fallback")];

pub fn run(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let mut table = Table::start(bench, peak, &[Peer::Openblas, Peer::Mkl], Some(Peer::Openblas));
    for n in given_or(&args.size, &[6000]) {
        table.contest(&format!("sgetrf {n}"), &modes, || Lu::new(args, n))?;
        for (kind, name) in SYSTEMS {
            let label = format!("dsgesv {n} {name}");
            if !args.wants(&label) {
                continue;
            }
            // One race serves two rows: our dsgesv against the peers' DSGESV, and against DGESV.
            let system = System::new(args, n, kind)?;
            let (mixed, double) = (Solve::Dsgesv(&system), Solve::Dgesv(&system));
            let mut entries =
                bench.entries("dsgesv", &mixed, &modes, |library| library.peer.is_none());
            let ours_end = entries.len();
            entries
                .extend(bench.entries("dsgesv", &mixed, &modes, |library| library.peer.is_some()));
            let mixed_end = entries.len();
            entries
                .extend(bench.entries("dgesv", &double, &modes, |library| library.peer.is_some()));
            let timings = bench.race(&label, &entries)?;
            for (routine, peers) in
                [("DSGESV", &timings[ours_end..mixed_end]), ("DGESV", &timings[mixed_end..])]
            {
                let row: Vec<_> =
                    timings[..ours_end].iter().chain(peers).flatten().cloned().collect();
                table.rows(&format!("{label}, against {routine}"), &modes, &row);
            }
        }
    }
    println!(
        "\nEvery row counts 2n³/3 operations. The fallback matrix is singular to FP32 precision."
    );
    Ok(())
}
