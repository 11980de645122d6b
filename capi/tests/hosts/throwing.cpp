// A host whose error handler throws, as Octave's does. The exception must reach the caller.
#include <splitblas.h>

extern "C" void xerbla_(const char *, const int *position, unsigned long) { throw *position; }

int main() {
    float x = 1;
    try {
        cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 1, 1, -1, 1, &x, 1, &x, 1, 0, &x, 1);
    } catch (int position) {
        return position == 6 ? 0 : 1;
    }
    return 1;
}
