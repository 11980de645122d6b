/* A process whose `main` ends by pthread_exit lasts as long as any thread, ours included. */
#define _GNU_SOURCE
#include "observe.h"
#include <pthread.h>

int main(void) {
    multiply_alone();
    splitblas_set_num_threads(3);
    assert(observe().threads > 1);
    pthread_exit(NULL);
}
