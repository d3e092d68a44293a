// The fastest CPU rival that we could write: float32 in vectors, each problem compiled in, and
// normals from a piecewise cubic quantile function that lives in registers.

#include "vectors.h"

#if WIDTH == 16
#define PICK(row, index) __builtin_shuffle(row[0], index)
#else
#define PICK(row, index) __builtin_shuffle(row[0], row[1], index)
#endif

enum { OCTAVES = 16, EUROPEAN = 0, ASIAN, CIR, SINH, LAPLACE };

typedef struct {
    floats cubic[4][OCTAVES / WIDTH];  // the quantile's coefficients, the highest first
    words state[4];
} Source;

INLINE floats normal(Source* source) {
    words word = next_word(source->state);
    floats tail = __builtin_convertvector((ints)(word << 1 >> 8), floats) * 0x1p-25f;
    ints octave = 125 - ((ints)tail >> 23);
    octave |= octave > OCTAVES - 1;
    floats size = {};
    for (int n = 0; n < 4; n++) size = size * tail + PICK(source->cubic[n], octave);
    return (floats)((words)size ^ (word & 0x80000000u));
}

INLINE floats step(int problem, floats x, floats w, float h) {
    if (problem < CIR) return x + x * ((0.05f - 0.02f) * h + w * (0.2f + 0.02f * w));
    floats root = problem == SINH ? 1 + x * x : (floats)((ints)x & (x > 0));
    for (int i = 0; i < WIDTH; i++) root[i] = sqrtf(root[i]);
    if (problem == SINH) return x + w * (root + 0.5f * x * w);  // the drift cancels Ito's term
    return x + (0.5f * (0.04f - x) - 0.0025f) * h + w * (0.1f * root + 0.0025f * w);
}

INLINE floats payoff(int problem, floats x, floats integral) {
    if (problem == LAPLACE) return exponential(-0.5f * integral);
    if (problem == CIR) x -= 0.03f;
    if (problem < CIR) x = 0.951229425f * ((problem == ASIAN ? integral : x) - 100);
    return (floats)((ints)x & (x > 0));
}

INLINE void milstein(int problem, Source* source, int level, floats* differences) {
    const float h = 1.0f / (1 << level), root = sqrtf(h), bulge = 0.2f * root / sqrtf(12);
    floats fine[VECTORS], coarse[VECTORS], fine_sum[VECTORS] = {}, coarse_sum[VECTORS] = {};
    EACH fine[v] = coarse[v] = (floats){} + (problem == CIR ? 0.03f : problem == SINH ? 0.5f : 100);
    for (int pair = 0; pair < (1 << level); pair += 2) EACH {
        floats w[2] = {}, bridge[2] = {};
        for (int half = 0; half < (level ? 2 : 1); half++) {
            w[half] = root * normal(source);
            floats next = step(problem, fine[v], w[half], h);
            if (problem == ASIAN) {
                bridge[half] = bulge * normal(source);
                fine_sum[v] += fine[v] * (0.5f + bridge[half]) + 0.5f * next;
            }
            fine[v] = next;
        }
        if (!level) continue;
        floats next = step(problem, coarse[v], w[0] + w[1], 2 * h);
        coarse_sum[v] += coarse[v] * (1 + bridge[0] + bridge[1] + 0.1f * (w[0] - w[1])) + next;
        coarse[v] = next;
    }
    EACH differences[v] = payoff(problem, fine[v], h * fine_sum[v]);
    if (level) EACH differences[v] -= payoff(problem, coarse[v], h * coarse_sum[v]);
}

// Each squared normal enters less its mean, and the trace makes up for all the means.
INLINE void karhunen_loeve(Source* source, int level, floats* differences) {
    floats sum[VECTORS], coarse[VECTORS] = {};
    EACH sum[v] = (floats){} + 0.5f;
    for (int i = 0; i < (1 << level); i++) {
        const float eigenvalue = 0.101321184f / ((i + 0.5f) * (i + 0.5f));
        if (level && i == 1 << level >> 1) EACH coarse[v] = payoff(LAPLACE, sum[v], sum[v]);
        EACH {
            floats y = normal(source);
            sum[v] += eigenvalue * (y * y - 1);
        }
    }
    EACH differences[v] = payoff(LAPLACE, sum[v], sum[v]) - coarse[v];
}

INLINE void run(int problem, Source source, int level, long batches, double* sums) {
    for (long done = 0; done < batches;) {
        floats total = {}, squares = {}, differences[VECTORS];
        for (int batch = 0; batch < 32 && done < batches; batch++, done++) {
            if (problem == LAPLACE) karhunen_loeve(&source, level, differences);
            else if (level) milstein(problem, &source, level, differences);
            else milstein(problem, &source, 0, differences);
            EACH total += differences[v], squares += differences[v] * differences[v];
        }
        for (int i = 0; i < WIDTH; i++) sums[0] += total[i], sums[1] += squares[i];
    }
}

void sample(int problem, int level, long batches, const void* seeded, double* sums) {
    Source source;
    memcpy(&source, seeded, sizeof source);
    if (problem == EUROPEAN) run(EUROPEAN, source, level, batches, sums);
    if (problem == ASIAN) run(ASIAN, source, level, batches, sums);
    if (problem == CIR) run(CIR, source, level, batches, sums);
    if (problem == SINH) run(SINH, source, level, batches, sums);
    if (problem == LAPLACE) run(LAPLACE, source, level, batches, sums);
}
