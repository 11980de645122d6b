/* pause SECONDS N MILLISECONDS [busy]: calls that each follow so much of the caller's own work. Only
 * the calls count towards the rate. It is their mean, so that a rare stall shows. With
 * `busy`, another process keeps a core busy meanwhile. */
#include "common.h"
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#define WARM_UP_CALLS 2
#define FEWEST_CALLS 4

static double seconds_of_call(struct product *product, double pause) {
    double start, end = now() + pause;
    while ((start = now()) < end) {}
    multiply(product);
    return now() - start;
}

static void start_busy_process(void) {
    pid_t parent = getpid(), child = fork();
    require(child >= 0, "no process");
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        /* The parent may have ended before that. */
        if (getppid() != parent) _exit(0);
        for (;;) {}
    }
}

int main(int argc, char **argv) {
    require(argc == 4 || argc == 5, "usage: pause SECONDS N MILLISECONDS [busy]");
    if (argc == 5) start_busy_process();
    struct product product = new_product(atoi(argv[2]));
    double pause = atof(argv[3]) / 1e3, spent = 0;
    /* The first call starts the threads, and the next ones fault their workspace in. */
    multiply(&product);
    multiply(&product);
    for (int i = 0; i < WARM_UP_CALLS; i++) seconds_of_call(&product, pause);
    long calls = 0;
    for (double end = now() + atof(argv[1]); calls < FEWEST_CALLS || now() < end; calls++)
        spent += seconds_of_call(&product, pause);
    printf("%g\n", calls / spent);
    check_product(&product);
}
