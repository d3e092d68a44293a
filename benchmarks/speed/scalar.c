// Milstein steps and a Karhunen-Loève series, for the one PROBLEM that is compiled in.

enum { EUROPEAN, ASIAN, CIR, SINH, LAPLACE };
enum { NOISES = 1 + (PROBLEM == ASIAN), STEPS = 1, BRIDGES = PROBLEM != LAPLACE };

#include "vectors.h"

// The increment is `deviation * z`. Its factor is folded into the constants.
INLINE floats step(floats x, floats z, float deviation, float h) {
    const float variance = deviation * deviation;
    if (PROBLEM < CIR) return x + x * (0.03f * h + z * (0.2f * deviation + 0.02f * variance * z));
    if (PROBLEM == SINH) {  // the drift cancels Ito's term
        floats w = deviation * z;
        return x + w * (root_of(1 + x * x) + 0.5f * x * w);
    }
    floats slope = 0.1f * deviation * root_of(MAXIMUM(x, ALL(LEAST))) + 0.0025f * variance * z;
    return x + (0.0175f * h - 0.5f * h * x) + z * slope;
}

INLINE floats payoff(floats x, floats integral) {
    if (PROBLEM == LAPLACE) return exponential(-0.5f * integral);
    if (PROBLEM == CIR) x -= 0.03f;
    if (PROBLEM < CIR) x = 0.951229425f * (PROBLEM == ASIAN ? integral : x) - 95.1229425f;
    return MAXIMUM(x, ALL(0));
}

INLINE void milstein(Source* source, int level, int coupled, floats* differences) {
    const float h = 1.0f / (1 << level), root = sqrtf(h), bulge = 0.2f * root / sqrtf(12);
    floats fine[VECTORS], coarse[VECTORS], fine_sum[VECTORS] = {}, coarse_sum[VECTORS] = {};
    EACH fine[v] = coarse[v] = ALL(PROBLEM == CIR ? 0.03f : PROBLEM == SINH ? 0.5f : 100);
    for (int done = 0; done < (1 << level); done += 1 + coupled) {
        floats z[2][VECTORS], bridge[2][VECTORS] = {};
#pragma GCC unroll 2
        for (int half = 0; half <= coupled; half++) {
            normals(source, done + half, 0, z[half]);
            if (PROBLEM == ASIAN) normals(source, done + half, 1, bridge[half]);
            EACH {
                floats next = step(fine[v], z[half][v], root, h);
                fine_sum[v] += fine[v] * (0.5f + bulge * bridge[half][v]) + 0.5f * next;
                fine[v] = next;
            }
        }
        if (coupled) EACH {
            floats next = step(coarse[v], z[0][v] + z[1][v], root, 2 * h);
            floats weight = 1 + bulge * (bridge[0][v] + bridge[1][v]);
            coarse_sum[v] += coarse[v] * (weight + 0.1f * root * (z[0][v] - z[1][v])) + next;
            coarse[v] = next;
        }
    }
    EACH differences[v] = payoff(fine[v], h * fine_sum[v]);
    if (coupled) EACH differences[v] -= payoff(coarse[v], h * coarse_sum[v]);
}

// Each squared normal enters less its mean, and the trace makes up for all the means.
INLINE void karhunen_loeve(Source* source, int level, int coupled, floats* differences) {
    floats sum[VECTORS], coarse[VECTORS] = {}, z[VECTORS];
    EACH sum[v] = ALL(0.5f);
    for (int i = 0; i < (1 << level); i++) {
        const float eigenvalue = 0.101321184f / ((i + 0.5f) * (i + 0.5f));
        if (coupled && i == 1 << level >> 1) EACH coarse[v] = payoff(sum[v], sum[v]);
        normals(source, i, 0, z);
        EACH sum[v] += eigenvalue * (z[v] * z[v] - 1);
    }
    EACH differences[v] = payoff(sum[v], sum[v]) - coarse[v];
}

INLINE void batch(Source* source, int level, int coupled, floats* differences) {
    if (PROBLEM == LAPLACE) karhunen_loeve(source, level, coupled, differences);
    else milstein(source, level, coupled, differences);
}
