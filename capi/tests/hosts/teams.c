/* A host whose teams are smaller than its default sees no thread started or ended. A thread that has
 * no workers gets none, and stays where it is. */
#define _GNU_SOURCE
#include "observe.h"
#include <omp.h>
#include <pthread.h>

static void region(void) {
#pragma omp parallel num_threads(2)
    assert(omp_get_num_threads() == 2);
}

static void *stranger(void *cpus) {
    assert(sched_setaffinity(0, sizeof(cpu_set_t), cpus) == 0);
    for (int call = 0; call < 3; call++) {
        assert(strcmp(observe_in_place().pool, "own") == 0);
    }
    return NULL;
}

int main(void) {
    multiply_alone();
    splitblas_set_num_threads(2);
    for (int tries = 0; region(), strcmp(observe().pool, "openmp") != 0; tries++) {
        assert(tries < 1000);
    }
    int newest = newest_thread();
    for (int round = 0; round < 10; round++) {
        region();
        assert(strcmp(observe_in_place().pool, "openmp") == 0 && newest_thread() <= newest);
    }

#pragma omp parallel if (0)
    assert(strcmp(observe_in_place().pool, "own") == 0);

    /* The runtime would bind the stranger to one CPU. */
    cpu_set_t cpus;
    pthread_t thread;
    memset(&cpus, 0xFF, sizeof cpus);
    assert(pthread_create(&thread, NULL, stranger, &cpus) == 0 && pthread_join(thread, NULL) == 0);
    return 0;
}
