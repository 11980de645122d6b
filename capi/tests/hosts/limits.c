/* A host that limits threads at run time, through the function that SET names. */
#define _GNU_SOURCE
#include "observe.h"

/* Some take 64 bits, and the others read the low half. */
void set_limit(long) __asm__(SET);

static void expect(int threads) {
    assert(splitblas_get_num_threads() == threads);
    assert(observe().threads == threads);
}

int main(void) {
    /* MKL loads and initialises its threads for its first large call. */
#ifdef BLAS
    static double x[300 * 300], y[300 * 300];
    cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 300, 300, 300, 1, x, 300, x, 300, 0, y, 300);
#endif
    multiply_alone();
#ifdef PINNED
    /* No inherited count exceeds the CPUs. */
    expect(1);
    set_limit(4);
    expect(1);
    return 0;
#endif
    assert(observe().threads > 1);
    set_limit(1);
    expect(1);
    splitblas_set_num_threads(2);
    expect(2);
    splitblas_set_num_threads(0);
    expect(1);
    set_limit(2);
    expect(2);
    return 0;
}
