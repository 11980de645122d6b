/* lapack SECONDS N qr|svd|eigen|inverse: a job that mixes Level 2 and Level 3 inside LAPACK. */
#include "common.h"

void sgeqrf_(int *, int *, float *, int *, float *, float *, int *, int *);
void sorgqr_(int *, int *, int *, float *, int *, float *, float *, int *, int *);
void sgesdd_(const char *, int *, int *, float *, int *, float *, float *, int *, float *, int *,
             float *, int *, int *, int *, size_t);
void ssyevd_(const char *, const char *, int *, float *, int *, float *, float *, int *, int *,
             int *, int *, size_t, size_t);
void sgetrf_(int *, int *, float *, int *, int *, int *);
void sgetri_(int *, float *, int *, int *, float *, int *, int *);

enum kind { QR, SVD, EIGEN, INVERSE, KINDS };
static const char *const NAMES[KINDS] = {"qr", "svd", "eigen", "inverse"};

/* A factorisation leaves input = left diag(values) right, and an inversion its result in left. */
struct job {
    enum kind kind;
    int n, work_size, integers_size, *integers;
    float *input, *left, *values, *right, *copy, *work;
};

static struct job new_job(enum kind kind, int n) {
    size_t count = (size_t)n * n;
    size_t work_size = (kind == SVD ? 4 : kind == EIGEN ? 2 : 0) * count + 512 * (size_t)n + 8192;
    require(work_size < 1u << 31, "too large for LAPACK's integers");
    struct job job = {.kind = kind, .n = n, .work_size = work_size, .integers_size = 8 * n};
    job.integers = zeros(job.integers_size, sizeof(int));
    job.input = uniform(count, 1);
    job.left = zeros(count, sizeof(float));
    job.values = zeros(n, sizeof(float));
    job.right = kind == QR || kind == SVD ? zeros(count, sizeof(float)) : NULL;
    job.copy = kind == SVD ? zeros(count, sizeof(float)) : NULL;
    job.work = zeros(work_size, sizeof(float));
    for (size_t j = 0; j < (size_t)n; j++) {
        for (size_t i = 0; kind == EIGEN && i < j; i++) job.input[i + j * n] = job.input[j + i * n];
        /* Well conditioned, so that the residual of the inverse is small. */
        if (kind == INVERSE) job.input[j + j * n] += 2 * sqrtf(n);
    }
    return job;
}

static void run(void *state) {
    struct job *job = state;
    int *n = &job->n, *work_size = &job->work_size, info = 0;
    size_t rows = *n;
    float *a = job->kind == SVD ? job->copy : job->left;
    memcpy(a, job->input, rows * rows * sizeof(float));
    switch (job->kind) {
    case QR:
        sgeqrf_(n, n, a, n, job->values, job->work, work_size, &info);
        for (size_t j = 0; j < rows; j++)
            memcpy(job->right + j * rows, a + j * rows, (j + 1) * sizeof(float));
        sorgqr_(n, n, n, a, n, job->values, job->work, work_size, &info);
        break;
    case SVD:
        sgesdd_("S", n, n, a, n, job->values, job->left, n, job->right, n, job->work, work_size,
                job->integers, &info, 1);
        break;
    case EIGEN:
        ssyevd_("V", "L", n, a, n, job->values, job->work, work_size, job->integers,
                &job->integers_size, &info, 1, 1);
        break;
    default:
        sgetrf_(n, n, a, n, job->integers, &info);
        sgetri_(n, a, n, job->integers, job->work, work_size, &info);
    }
    require(info == 0, "LAPACK reported a failure");
}

static double *times(size_t n, const float *matrix, int transposed, const double *x) {
    double *y = zeros(n, sizeof(double));
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < n; i++)
            y[transposed ? j : i] += matrix[i + j * n] * x[transposed ? i : j];
    return y;
}

/* Applies both sides to one vector. LAPACK's own tests allow 30 n epsilon. */
static void check(const struct job *job) {
    size_t n = job->n;
    double *x = zeros(n, sizeof(double)), *found, error = 0, norm = 0;
    for (size_t i = 0; i < n; i++) x[i] = cos(i * i);
    double *expected = times(n, job->input, 0, x);
    if (job->kind == INVERSE) {
        found = times(n, job->left, 0, expected);
        expected = x;
    } else {
        double *y = job->kind == EIGEN ? times(n, job->left, 1, x) : times(n, job->right, 0, x);
        for (size_t i = 0; job->kind != QR && i < n; i++) y[i] *= job->values[i];
        found = times(n, job->left, 0, y);
    }
    for (size_t i = 0; i < n; i++) {
        error = hypot(error, found[i] - expected[i]);
        norm = hypot(norm, expected[i]);
    }
    require(error <= 30 * n * 0x1p-24 * norm, "wrong factors");
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: lapack SECONDS N JOB");
    enum kind kind = QR;
    while (kind < KINDS && strcmp(argv[3], NAMES[kind]) != 0) kind++;
    require(kind < KINDS, "no such job");
    int n = atoi(argv[2]);
    /* The small job starts every library's threads at a fraction of the cost. */
    struct job small = new_job(kind, (n + 3) / 4), job = new_job(kind, n);
    run(&small);
    printf("%g\n", rate(run, &job, atof(argv[1])));
    check(&job);
}
