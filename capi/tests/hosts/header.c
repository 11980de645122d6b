/* Compiled as C and as C++, with FIRST and SECOND naming the headers in either order. */
#include FIRST
#include SECOND

int main(void) {
    const uint16_t two = 0x4000;
    const float three = 3;
    float c = 1;
    cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasTrans, 1, 1, 1, 1, &three, 1, &three, 1, 1, &c, 1);
    cblas_sbgemm(CblasRowMajor, CblasNoTrans, CblasTrans, 1, 1, 1, 1, &two, 1, &two, 1, 1, &c, 1);
    cblas_ssyrk_64(CblasColMajor, CblasLower, CblasNoTrans, 1, 1, 1, &three, 1, 1, &c, 1);
    cblas_strmm64_(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, 1, 1, 1, &three, 1, &c, 1);
    return c == 3 * (1 + 9 + 4 + 9) && splitblas_get_num_threads() > 0 ? 0 : 1;
}
