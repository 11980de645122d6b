/* A product large enough to wake any pool, even on a busy machine, and what can be seen of the threads that ran it. */
#include <assert.h>
#include <dirent.h>
#include <sched.h>
#include <splitblas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { N = 860 };

struct run {
    int threads;
    char pool[16];
};

/* The result stays valid until this thread's next call. */
static inline const float *multiply(void) {
    static _Thread_local float *a, *b, *c;
    if (!a) {
        a = malloc(3 * sizeof(float[N * N])), b = a + N * N, c = b + N * N;
        /* Exact under any rounding mode, unlike their products. */
        for (unsigned i = 0; i < 2 * N * N; i++) {
            a[i] = (i * 2654435761u >> 8) * 0x1p-24f;
        }
    }
    memset(c, 0, sizeof(float[N * N]));
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, a, N, b, N, 0, c, N);
    return c;
}

static float alone[N * N];

static inline void multiply_alone(void) {
    splitblas_set_num_threads(1);
    memcpy(alone, multiply(), sizeof alone);
    splitblas_set_num_threads(0);
    assert(alone[0] > 0);
}

/* Multiplies, checks the bits against `multiply_alone`, and reads the verbose line. */
static inline struct run observe(void) {
    char line[512] = "";
    int log = memfd_create("log", 0), saved = dup(2);
    dup2(log, 2);
    splitblas_set_verbose(1);
    const float *c = multiply();
    splitblas_set_verbose(0);
    dup2(saved, 2);
    assert(pread(log, line, sizeof line - 1, 0) > 0);
    close(log), close(saved);

    struct run run = {0, "none"};
    assert(sscanf(strstr(line, " threads="), " threads=%d time=%*s pool=%15s", &run.threads, run.pool) >= 1);
    assert(memcmp(c, alone, sizeof alone) == 0);
    return run;
}

static inline int threads_in_process(void) {
    char line[256];
    int count = 0;
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status) && sscanf(line, "Threads: %d", &count) != 1) {
    }
    fclose(status);
    return count;
}

/* Linux numbers threads in turn, so this changes if any is started. */
static inline int newest_thread(void) {
    int newest = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        newest = atoi(task->d_name) > newest ? atoi(task->d_name) : newest;
    }
    closedir(tasks);
    return newest;
}

/* Like `observe`, and checks that the caller's affinity is left as it was. */
static inline struct run observe_in_place(void) {
    cpu_set_t before, after;
    assert(sched_getaffinity(0, sizeof before, &before) == 0);
    struct run run = observe();
    assert(sched_getaffinity(0, sizeof after, &after) == 0 && CPU_EQUAL(&before, &after));
    return run;
}

/* A forked child still gets two threads, and the same bits. */
static inline void check_a_fork(void) {
    int status;
    if (fork() == 0) {
        alarm(300);
        splitblas_set_num_threads(2);
        _exit(observe().threads == 2 ? 0 : 1);
    }
    assert(wait(&status) > 0 && status == 0);
}
