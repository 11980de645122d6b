/* Under OMP_PROC_BIND, workers may run on every OpenMP place, and the caller stays bound. */
#define _GNU_SOURCE
#include <assert.h>
#include <dirent.h>
#include <omp.h>
#include <sched.h>
#include <splitblas.h>
#include <stdlib.h>
#include <unistd.h>

enum { N = 300 };
static float a[N * N], c[N * N];

static int allowed_cpus(pid_t thread) {
    cpu_set_t set;
    assert(sched_getaffinity(thread, sizeof set, &set) == 0);
    return CPU_COUNT(&set);
}

static int worker_cpus(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        pid_t thread = atoi(task->d_name);
        if (thread > 0 && thread != getpid()) {
            count = allowed_cpus(thread);
        }
    }
    closedir(tasks);
    return count;
}

int main(void) {
    /* libiomp5 binds this thread only for its first region. */
#pragma omp parallel num_threads(1)
    getpid();
    assert(omp_get_num_places() > 0 && allowed_cpus(0) == 1);
    splitblas_set_num_threads(2);
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, a, N, a, N, 0, c, N);
    /* The call need not wait for its worker to start. */
    for (int tries = 0; worker_cpus() != omp_get_num_places(); tries++) {
        assert(tries < 1000);
        usleep(10000);
    }
    assert(allowed_cpus(0) == 1);
    return 0;
}
