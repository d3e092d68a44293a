// The SABR receiver by Euler steps, absorbed at zero. The volatility's step is a series of its
// exact one, and square roots are approximate.

enum { NOISES = 2, STEPS = 1, BRIDGES = 1 };

#include "vectors.h"

static const float HORIZON = 10, RHO = -0.3f, NU = 0.4f;

typedef struct {
    floats forward, volatility;  // the second is times the root of the step
} Path;

INLINE Path start(float h) { return (Path){ALL(0.03f), ALL(0.05f * sqrtf(h))}; }

INLINE void step(Path* path, const floats* z, float h, int length, int taken, int level) {
    const float scale = NU * sqrtf(h);
    floats forward = path->forward, root = forward * INVERSE_ROOT(forward + LEAST);
    path->forward = MAXIMUM(forward + root * path->volatility * z[0], ALL(0));
    floats y = scale * RHO * z[0] + scale * sqrtf(1 - RHO * RHO) * z[1];
    path->volatility *= 1 - 0.5f * scale * scale * length + y * (1 + 0.5f * y);
}

INLINE floats payoff(Path path) { return MAXIMUM(300 - 1e4f * path.forward, ALL(0)); }

#include "euler.h"
