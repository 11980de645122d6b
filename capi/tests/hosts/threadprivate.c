/* A team larger than the default keeps its threadprivate data across a call. */
#include <assert.h>
#include <omp.h>
#include <splitblas.h>

enum { N = 600, TEAM = 5 };
static float a[N * N], c[N * N];
static int mark;
#pragma omp threadprivate(mark)

static void marks_survive_a_call(int team) {
#pragma omp parallel num_threads(team)
    mark = 100 * team + omp_get_thread_num();
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, a, N, a, N, 0, c, N);
#pragma omp parallel num_threads(team)
    assert(mark == 100 * team + omp_get_thread_num());
}

int main(void) {
    omp_set_dynamic(0);
    marks_survive_a_call(TEAM);
    /* By the end of these we are borrowing its workers, and then the team grows again. */
    for (int call = 0; call < 100; call++) {
        marks_survive_a_call(2);
    }
    marks_survive_a_call(TEAM);
    return 0;
}
