/* MinGW's own exp, log and pow use the x87 unit, whose precision differs from thread to thread. A
   result would then depend on which thread did a part, so those of Windows' C library are taken. */
#include <math.h>

extern double (*__imp_exp)(double), (*__imp_log)(double), (*__imp_pow)(double, double);
/* Wine 8's exp(x) is 1 + x from -1024 down, where it should be 0. */
static inline double windows_exp(double x) { return x < -800 ? 0 : __imp_exp(x); }
#define exp(x) windows_exp(x)
#define log(x) __imp_log(x)
#define pow(x, y) __imp_pow(x, y)
