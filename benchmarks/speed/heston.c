// The Heston call by log-Euler steps with full truncation and approximate square roots.

enum { NOISES = 2, STEPS = 1, BRIDGES = 1 };

#include "vectors.h"

#ifndef BUMPS  // of the spot, the first variance, the rate, rho and xi
#define BUMPS 0
#endif

static const double BUMP[5] = {BUMPS};
#define SPOT (float)(100 + BUMP[0])
#define V0 (float)(0.04 + BUMP[1])
#define RATE (float)(0.05 + BUMP[2])
#define RHO (float)(-0.5 + BUMP[3])
#define XI (float)(0.25 + BUMP[4])
static const float HORIZON = 1, KAPPA = 5, THETA = 0.04f;
static const float LOG_SHIFT = 4;  // keeps log S within the range of `exponential`

typedef struct {
    floats log_price, variance;  // less the rate's drift; and times the step
} Path;

INLINE Path start(float h) { return (Path){ALL(-LOG_SHIFT), ALL(V0 * h)}; }

INLINE void step(Path* path, const floats* z, float h, int length, int taken, int level) {
    floats positive = MAXIMUM(path->variance, ALL(LEAST)), root = root_of(positive);
    floats mixed = RHO * XI * h * z[0] + sqrtf(1 - RHO * RHO) * XI * h * z[1];
    path->log_price = path->log_price - 0.5f * length * positive + root * z[0];
    path->variance += KAPPA * h * length * THETA * h - KAPPA * h * length * positive + root * mixed;
}

INLINE floats payoff(Path path) {
    floats gain = SPOT * expf(LOG_SHIFT) * exponential(path.log_price) - 100 * expf(-RATE);
    return MAXIMUM(gain, ALL(0));
}

#include "euler.h"
