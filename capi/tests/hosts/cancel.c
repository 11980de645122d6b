/* A pending cancellation waits for the host's own next cancellation point. */
#define _GNU_SOURCE
#include "observe.h"
#include <pthread.h>

static int has_returned;

static void *caller(void *unused) {
    pthread_cancel(pthread_self());
    multiply();
    assert(splitblas_get_num_threads() > 1);
    splitblas_set_verbose(1);
    multiply();
    has_returned = 1;
    pthread_testcancel();
    return unused;
}

int main(void) {
    pthread_t thread;
    void *result;
    assert(freopen("/dev/null", "w", stderr));
    assert(pthread_create(&thread, NULL, caller, NULL) == 0 && pthread_join(thread, &result) == 0);
    return !(has_returned && result == PTHREAD_CANCELED);
}
