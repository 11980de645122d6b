/* Calls from inside an OpenMP region give the same bits as alone, and add no threads. */
#define _GNU_SOURCE
#include "observe.h"
#include <omp.h>

enum { CALLERS = 4 };

int main(void) {
    multiply_alone();
    splitblas_set_num_threads(3);
#pragma omp parallel num_threads(CALLERS)
    {
        assert(omp_get_num_threads() == CALLERS);
        assert(memcmp(multiply(), alone, sizeof alone) == 0);
#pragma omp barrier
#pragma omp single
        assert(observe().threads == 1);
    }
    assert(threads_in_process() == CALLERS);
    assert(observe().threads > 1);
    return 0;
}
