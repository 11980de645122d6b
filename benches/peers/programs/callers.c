/* callers SECONDS N threads|processes COUNT: the total rate of COUNT callers that run at once. */
#define _GNU_SOURCE
#include "common.h"
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static int n;
static double seconds;
/* In shared memory, so that it serves processes as well as threads. */
static struct {
    pthread_barrier_t start;
    double rates[];
} *shared;

/* Linux may start two callers on one CPU and take much of a short run to part them. So each
 * waits for the start on a CPU of its own, and is free again before its first call. */
static void start_apart(int index) {
    cpu_set_t allowed, own;
    require(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "too many CPUs");
    int cpu = 0;
    for (int skip = index % CPU_COUNT(&allowed); !CPU_ISSET(cpu, &allowed) || skip-- > 0;) cpu++;
    CPU_ZERO(&own);
    CPU_SET(cpu, &own);
    sched_setaffinity(0, sizeof own, &own);
    pthread_barrier_wait(&shared->start);
    sched_setaffinity(0, sizeof allowed, &allowed);
}

static void *caller(void *result) {
    struct product product = new_product(n);
    start_apart((double *)result - shared->rates);
    rate(multiply, &product, WARM_UP_SECONDS);
    *(double *)result = rate(multiply, &product, seconds);
    check_product(&product);
    return NULL;
}

static void run_threads(int count) {
    pthread_t *threads = zeros(count, sizeof *threads);
    for (int i = 0; i < count; i++)
        require(pthread_create(&threads[i], NULL, caller, &shared->rates[i]) == 0, "no thread");
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

static void run_processes(int count) {
    for (int i = 0; i < count; i++) {
        pid_t child = fork();
        require(child >= 0, "no process");
        if (child == 0) {
            caller(&shared->rates[i]);
            _exit(0);
        }
    }
    for (int status; wait(&status) > 0;) require(status == 0, "a caller failed");
}

int main(int argc, char **argv) {
    require(argc == 5, "usage: callers SECONDS N threads|processes COUNT");
    seconds = atof(argv[1]);
    n = atoi(argv[2]);
    int count = atoi(argv[4]);
    shared = mmap(NULL, sizeof *shared + count * sizeof(double), PROT_READ | PROT_WRITE,
                  MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(shared != MAP_FAILED, "out of memory");
    pthread_barrierattr_t attributes;
    pthread_barrierattr_init(&attributes);
    pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(&shared->start, &attributes, count);

    (strcmp(argv[3], "threads") == 0 ? run_threads : run_processes)(count);
    double total = 0;
    for (int i = 0; i < count; i++) total += shared->rates[i];
    printf("%g\n", total);
}
