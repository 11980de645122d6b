use super::*;
use crate::{Isa, Order, Packed, gemm_packed};

fn pack(problem: &Problem, side: Side, order: Order, options: &Options) -> Packed {
    // The copy is dropped, so the result has to own all that it needs.
    let matrix = if side == Side::Left { &problem.a } else { &problem.b }.clone();
    let packed = Packed::new(side, matrix.view(), order, options).unwrap();
    assert_eq!((packed.side(), packed.rows(), packed.cols()), (side, matrix.rows(), matrix.cols()));
    packed
}

fn multiply(problem: &Problem, packed: &Packed, options: &Options) -> Matrix {
    let other = if packed.side() == Side::Left { &problem.b } else { &problem.a };
    problem
        .c
        .updated(|c| gemm_packed(problem.alpha, packed, other.view(), problem.beta, c, options))
}

fn problem(rng: &mut StdRng, (m, n, k): (usize, usize, usize)) -> Problem {
    let ((alpha, beta), [a, b]) =
        (factors(rng), [(m, k), (k, n)].map(|(rows, cols)| operand(rng, rows, cols)));
    Problem { alpha, a, b, beta, c: scaled_by(beta, Matrix::random(rng, m, n)) }
}

#[test]
fn a_packed_factor_gives_the_bits_of_gemm() {
    let mut rng = rng(1);
    let mut shapes =
        [(67, 35, 37), (2, 2, 1), (5, 3, 4200), (0, 2, 2), (2, 2, 0)].into_iter().cycle();
    for (options, side) in settings().into_iter().flat_map(|o| SIDES.map(|side| (o, side))) {
        for order in [Order::ColMajor, Order::RowMajor] {
            for (layouts, shape) in Layout::triples(&Layout::ORDERS).zip(&mut shapes) {
                let problem = problem(&mut rng, shape).stored(layouts);
                let found = multiply(&problem, &pack(&problem, side, order, &options), &options);
                let case = format_args!("{side:?} {order:?} {shape:?} {layouts:?} {options:?}");
                found.assert_same_bits(&problem.check(&options), case);
            }
        }
    }
}

#[test]
fn a_factor_packed_under_other_options_is_still_right() {
    let (mut rng, settings) = (rng(2), settings());
    for (packing, using) in settings.iter().flat_map(|a| settings.iter().map(move |b| (a, b))) {
        let shape = *[(19, 9, 40), (19, 1, 40), (1, 9, 40)].choose(&mut rng).unwrap();
        let problem = problem(&mut rng, shape).stored(Layout::random(&mut rng));
        let packed = pack(&problem, *SIDES.choose(&mut rng).unwrap(), Order::ColMajor, packing);
        let case = format_args!("{packing:?} then {using:?}");
        problem.expected().check(
            &multiply(&problem, &packed, using),
            using.mode.error_bound(40),
            case,
        );
    }
}

#[test]
fn threads_can_share_a_packed_factor() {
    for (shape, side) in
        [(800, 400, 50), (200, 150, 90)].into_iter().flat_map(|s| SIDES.map(|side| (s, side)))
    {
        let (problem, options) =
            (Problem::random(&mut rng(3), shape), options(Isa::Avx2, Scheme::BF16X2_3));
        let (packed, expected) =
            (pack(&problem, side, Order::ColMajor, &options), problem.run(&options));
        let call = || {
            multiply(&problem, &packed, &options.with_threads(3))
                .assert_same_bits(&expected, "shared")
        };
        let _turn = crate::tests::team::turn();
        std::thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(call)));
    }
}
