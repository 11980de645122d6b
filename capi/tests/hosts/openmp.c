/* Calls from inside an OpenMP region give the same bits as alone, and multiply no threads. */
#include <assert.h>
#include <omp.h>
#include <splitblas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { N = 300, CALLERS = 8, WORKERS = 3 };
static float a[N * N], results[CALLERS + 1][N * N];

static void square(float *c) {
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasTrans, N, N, N, 1, a, N, a, N, 0, c, N);
}

static int threads(void) {
    char line[256];
    int count = 0;
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status) && sscanf(line, "Threads: %d", &count) != 1) {
    }
    fclose(status);
    return count;
}

int main(void) {
    for (int i = 0; i < N * N; i++) {
        a[i] = (float)rand() / RAND_MAX;
    }
    splitblas_set_num_threads(WORKERS);
#pragma omp parallel num_threads(CALLERS)
    {
        assert(omp_get_num_threads() == CALLERS);
        for (int round = 0; round < 4; round++) {
            square(results[omp_get_thread_num()]);
            assert(threads() <= CALLERS + WORKERS);
        }
    }
    square(results[CALLERS]);
    assert(results[CALLERS][0] > 0);
    for (int caller = 0; caller < CALLERS; caller++) {
        assert(memcmp(results[caller], results[CALLERS], sizeof *results) == 0);
    }
    return 0;
}
