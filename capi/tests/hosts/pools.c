/* A host with a pool of two threads, whose name is the argument. splitblas must borrow it, get the
 * same bits there as alone and on its own team, and leave its worker as found. */
#define _GNU_SOURCE
#include "observe.h"
#include <fenv.h>
#include <pthread.h>

static pthread_t caller;
static void (*task)(void);

static void run_task(void *unused) {
    (void)unused;
    if (!pthread_equal(pthread_self(), caller)) {
        task();
    }
}

static void on_worker(void (*function)(void)) {
    task = function;
#ifdef _OPENMP
#pragma omp parallel
    run_task(NULL);
#else
    int gotoblas_pthread(int, void (*)(void *), void *, int);
    gotoblas_pthread(2, run_task, NULL, 0);
#endif
}

static inline void nothing(void) {}

static void host_work(void) {
#ifdef BLAS
    static double x[300 * 300], y[300 * 300];
    cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 300, 300, 300, 1, x, 300, x, 300, 0, y, 300);
#else
    on_worker(nothing);
#endif
}

static long states[2], *state = states;

static void record_state(void) {
#ifdef __x86_64__
    *state++ = __builtin_ia32_stmxcsr();
#else
    *state++ = fegetround() ^ fetestexcept(FE_ALL_EXCEPT);
#endif
}

static void change_state(void) {
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    feenableexcept(FE_INVALID);
    record_state();
}

int main(int argc, char **argv) {
    const char *pool = argv[argc - 1];
    caller = pthread_self();
    multiply_alone();
    host_work();
    /* Before splitblas has used a thread, and so before it has seen the pool. */
    check_a_fork();

    /* It takes splitblas up to a tenth of a second to notice a pool. */
    for (int tries = 0; host_work(), strcmp(observe().pool, pool) != 0; tries++) {
        assert(tries < 1000);
    }
    int before = threads_in_process();
    on_worker(change_state);
    for (int round = 0; round < 5; round++) {
        struct run run = observe();
        assert(run.threads == 2 && strcmp(run.pool, pool) == 0);
    }
    on_worker(record_state);
    assert(state == states + 2 && states[0] == states[1]);
    assert(threads_in_process() <= before);

    check_a_fork();
    host_work();
    assert(observe().threads == 2);
    splitblas_set_threading("own");
    assert(strcmp(observe().pool, "own") == 0);
    return 0;
}
