/* `exit` and `fork` during another thread's calls on the host's pool, whose name is the argument. With
 * SIGNAL set, that thread exits in a signal handler. */
#define _GNU_SOURCE
#include "observe.h"
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

static atomic_int is_borrowing;

static void host_work(void) {
#ifdef BLAS
    static double x[300 * 300], y[300 * 300];
    cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 300, 300, 300, 1, x, 300, x, 300, 0, y, 300);
#else
#pragma omp parallel
    getpid();
#endif
}

static void *keep_calling(void *pool) {
    for (int tries = 0; host_work(), strcmp(observe().pool, pool) != 0; tries++) {
        assert(tries < 1000);
    }
    is_borrowing = 1;
    for (;;) multiply();
    return NULL;
}

static void leave(int number) { exit(number != SIGUSR1); }

static void fork_generations(int count) {
    int status;
    if (count == 0) return;
    if (fork() == 0) {
        alarm(100);
        fork_generations(count - 1);
        _exit(0);
    }
    assert(wait(&status) > 0 && status == 0);
}

int main(int argc, char **argv) {
    pthread_t thread;
    multiply_alone();
    assert(pthread_create(&thread, NULL, keep_calling, argv[argc - 1]) == 0);
    while (!is_borrowing) usleep(1000);
    /* OpenBLAS ends its workers before a fork, so there a run either forks or exits on the pool. */
    for (int round = 0; getenv("FORKS") && round < 20; round++) {
        usleep(700 * round);
        fork_generations(2);
    }
    usleep(3000);
    if (getenv("SIGNAL")) {
        signal(SIGUSR1, leave);
        pthread_kill(thread, SIGUSR1);
        for (;;) pause();
    }
    exit(0);
}
