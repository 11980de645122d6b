/* complex_qr SECONDS N: Q and R of a complex matrix, whose block updates are thin cgemm calls. */
#include <complex.h>

#include "common.h"

void cgeqrf_(int *, int *, float complex *, int *, float complex *, float complex *, int *, int *);
void cungqr_(int *, int *, int *, float complex *, int *, float complex *, float complex *, int *,
             int *);

struct job {
    int n, work_size;
    float complex *input, *q, *r, *tau, *work;
};

static struct job new_job(int n) {
    size_t count = (size_t)n * n, size = sizeof(float complex);
    struct job job = {.n = n, .work_size = 512 * n + 8192};
    job.input = (float complex *)uniform(2 * count, 1);
    job.q = zeros(count, size);
    job.r = zeros(count, size);
    job.tau = zeros(n, size);
    job.work = zeros(job.work_size, size);
    return job;
}

static void run(void *state) {
    struct job *job = state;
    int *n = &job->n, info;
    size_t rows = *n;
    memcpy(job->q, job->input, rows * rows * sizeof(float complex));
    cgeqrf_(n, n, job->q, n, job->tau, job->work, &job->work_size, &info);
    require(info == 0, "cgeqrf reported a failure");
    for (size_t j = 0; j < rows; j++)
        memcpy(job->r + j * rows, job->q + j * rows, (j + 1) * sizeof(float complex));
    cungqr_(n, n, n, job->q, n, job->tau, job->work, &job->work_size, &info);
    require(info == 0, "cungqr reported a failure");
}

static double complex *times(size_t n, const float complex *matrix, const double complex *x) {
    double complex *y = zeros(n, sizeof(double complex));
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < n; i++) y[i] += matrix[i + j * n] * x[j];
    return y;
}

/* Applies both sides to one vector. LAPACK's own tests allow 30 n epsilon. */
static void check(const struct job *job) {
    size_t n = job->n;
    double complex *x = zeros(n, sizeof(double complex));
    for (size_t i = 0; i < n; i++) x[i] = cexp(I * (double)(i * i));
    double complex *expected = times(n, job->input, x);
    double complex *found = times(n, job->q, times(n, job->r, x));
    double error = 0, norm = 0;
    for (size_t i = 0; i < n; i++) {
        error = hypot(error, cabs(found[i] - expected[i]));
        norm = hypot(norm, cabs(expected[i]));
    }
    require(error <= 30 * n * 0x1p-24 * norm, "wrong factors");
}

int main(int argc, char **argv) {
    require(argc == 3, "usage: complex_qr SECONDS N");
    int n = atoi(argv[2]);
    /* The small job starts every library's threads at a fraction of the cost. */
    struct job small = new_job((n + 3) / 4), job = new_job(n);
    run(&small);
    printf("%g\n", rate(run, &job, atof(argv[1])));
    check(&job);
}
