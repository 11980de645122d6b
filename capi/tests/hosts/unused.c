/* unused any|none LIBRARY...: libraries that are loaded and never used are not initialised, whether or
 * not threads can be started. */
#define _GNU_SOURCE
#include "observe.h"
#include <dlfcn.h>
#include <pthread.h>
#include <sys/resource.h>

static void *nothing(void *unused) { return unused; }

static void forbid_threads(void) {
    enum { NOBODY = 65534 };
    pthread_t thread;
    assert(setrlimit(RLIMIT_NPROC, &(struct rlimit){0, 0}) == 0);
    /* The limit does not bind root. */
    assert(getuid() != 0 || setuid(NOBODY) == 0);
    assert(pthread_create(&thread, NULL, nothing, NULL) != 0);
}

int main(int argc, char **argv) {
    int (*known_threads[argc])(void *), may_start = strcmp(argv[1], "any") == 0;
    for (int i = 2; i < argc; i++) {
        void *library = dlopen(argv[i], RTLD_LAZY | RTLD_GLOBAL);
        assert(library);
        known_threads[i] = dlsym(library, "__kmpc_global_num_threads");
    }
    multiply_alone();
    if (!may_start) {
        forbid_threads();
    }
    for (int call = 0; call < 3; call++) {
        struct run run = observe_in_place();
        assert(may_start ? strcmp(run.pool, "own") == 0 : run.threads == 1);
    }
    assert(splitblas_get_num_threads() > 1);
    for (int i = 2; i < argc; i++) {
        assert(!known_threads[i] || known_threads[i](NULL) == 0);
    }
    return 0;
}
