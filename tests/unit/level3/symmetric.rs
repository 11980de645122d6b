use super::*;
use crate::{Error, MatMut, gemmt, symm, syr2k, syrk};

#[test]
fn symm_reads_one_triangle() {
    let mut rng = rng(1);
    let listed = [[70, 9], [1, 1], [33, 14], [5, 67], [0, 4], [4, 0], [37, 1], [97, 3]];
    for (side, uplo) in SIDES.into_iter().flat_map(|side| UPLOS.map(|uplo| (side, uplo))) {
        for (options, layouts, [order, other]) in cases(&mut rng, (&listed, 27), ([500, 500], 25)) {
            let (alpha, beta) = factors(&mut rng);
            let (m, n) = if side == Side::Left { (order, other) } else { (other, order) };
            let half = scaled_by(alpha, operand(&mut rng, order, order)).stored(layouts[0]);
            let whole = half.map(|i, j, _| half[(i.max(j), i.min(j))]);
            let a = whole.map(|i, j, x| if is_within(uplo, i, j) { x } else { f32::POISON });
            let b = scaled_by(alpha, operand(&mut rng, m, n)).stored(layouts[1]);
            let c = scaled_by(beta, Matrix::random(&mut rng, m, n)).stored(layouts[2]);

            let found =
                c.updated(|c| symm(side, uplo, alpha, a.view(), b.view(), beta, c, &options));
            let (left, right) = if side == Side::Left { (&whole, &b) } else { (&b, &whole) };
            let case = format_args!("{side:?} {uplo:?} {m}x{n} {layouts:?} {options:?}");
            Expected::product(alpha, left, right, beta, &c).check(
                &found,
                options.mode.error_bound(order),
                case,
            );
        }
    }
}

/// Checks that `routine` computes `problem` in one triangle, and leaves the other as it is.
#[track_caller]
fn check_triangle(
    uplo: Uplo,
    problem: &Problem,
    options: &Options,
    routine: impl FnOnce(MatMut<'_>) -> Result<(), Error>,
) {
    // A number shows an update of the wrong triangle that NaN would absorb, and NaN shows a read.
    let outside = |i: usize, j: usize| if (i + j).is_multiple_of(2) { f32::POISON } else { 7.0 };
    let c = problem.c.map(|i, j, x| if is_within(uplo, i, j) { x } else { outside(i, j) });
    let (found, expected) = (c.updated(routine), problem.expected());
    // In syr2k, the second product rounds the first once more.
    let bound = options.mode.error_bound(problem.a.cols() + 1);
    for at @ (i, j) in c.indices() {
        let is_right = match is_within(uplo, i, j) {
            true => expected.admits(at, found[at], bound),
            false => found[at].bits() == c[at].bits(),
        };
        assert!(is_right, "{uplo:?} {at:?} of {:?} {:?} {c:?} {options:?}", problem.a, problem.b);
    }
}

/// Calls `check` with problems whose C is square, in every variant.
fn for_each_square(seed: u64, check: impl Fn(Uplo, Problem, &Options)) {
    let mut rng = rng(seed);
    let listed = [[70, 9], [1, 1], [33, 35], [5, 4200], [0, 4], [9, 0], [7, 1]];
    for uplo in UPLOS {
        for (options, layouts, [n, k]) in cases(&mut rng, (&listed, 27), ([400, 5000], 50)) {
            let (alpha, beta) = factors(&mut rng);
            let [a, b] = [(n, k), (k, n)]
                .map(|(rows, cols)| scaled_by(alpha, operand(&mut rng, rows, cols)));
            let c = scaled_by(beta, Matrix::random(&mut rng, n, n));
            check(uplo, Problem { alpha, a, b, beta, c }.stored(layouts), &options);
        }
    }
}

#[test]
fn gemmt_writes_one_triangle() {
    for_each_square(2, |uplo, p, options| {
        check_triangle(uplo, &p, options, |c| {
            gemmt(uplo, p.alpha, p.a.view(), p.b.view(), p.beta, c, options)
        });
    });
}

#[test]
fn syrk_writes_one_triangle() {
    for_each_square(3, |uplo, p, options| {
        let p = Problem { b: p.a.transposed(), ..p };
        check_triangle(uplo, &p, options, |c| syrk(uplo, p.alpha, p.a.view(), p.beta, c, options));
    });
}

#[test]
fn syr2k_writes_one_triangle() {
    for_each_square(4, |uplo, p, options| {
        let (a, b, (n, k)) = (p.a.view(), p.b.view().transpose(), (p.a.rows(), p.a.cols()));
        let joined = |left: crate::MatRef<'_>, right: crate::MatRef<'_>| {
            Matrix::from_fn(n, 2 * k, |i, l| if l < k { left[(i, l)] } else { right[(i, l - k)] })
        };
        let both = Problem { a: joined(a, b), b: joined(b, a).transposed(), ..p.clone() };
        check_triangle(uplo, &both, options, |c| syr2k(uplo, p.alpha, a, b, p.beta, c, options));
    });
}
