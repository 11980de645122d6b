/* However little address space is left around the size of a worker's stack, a call finishes. */
#define _GNU_SOURCE
#include "observe.h"
#include <malloc.h>
#include <sys/resource.h>

enum { SMALL = 200, PAGE = 4096 };
static float a[SMALL * SMALL], c[SMALL * SMALL];

static void call(void) {
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, SMALL, SMALL, SMALL, 1, a, SMALL, a, SMALL, 0, c, SMALL);
}

static void call_with_room(long room) {
    long pages;
    FILE *usage = fopen("/proc/self/statm", "r");
    assert(fscanf(usage, "%ld", &pages) == 1);
    rlim_t limit = pages * sysconf(_SC_PAGESIZE) + room;
    assert(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    splitblas_set_num_threads(2);
    call();
    /* A worker may start after the call has ended. */
    usleep(2000);
    _exit(c[SMALL * SMALL - 1] == SMALL ? 0 : 1);
}

int main(void) {
    for (int i = 0; i < SMALL * SMALL; i++) a[i] = 1;
    /* With free room in the heap, the caller can allocate although a new thread cannot. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20), mallopt(M_TRIM_THRESHOLD, 64 << 20);
    void *volatile spare = malloc(8 << 20);
    free(spare);
    splitblas_set_threading("own");
    for (long room = (1 << 20) - 8 * PAGE; room < 5 << 20; room += room < 9 << 17 ? PAGE : 32 * PAGE) {
        int status;
        if (fork() == 0) {
            call_with_room(room);
        }
        assert(wait(&status) > 0 && status == 0);
    }
    return 0;
}
