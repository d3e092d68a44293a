// The Duffing oscillator by leapfrog steps, which are of second order, watched at the nodes.

enum { NOISES = 1, STEPS = 1, BRIDGES = 1 };

#include "vectors.h"

static const float HORIZON = 20;

typedef struct {
    floats q, p, highest;  // p is half a step ahead
} Path;

INLINE Path start(float h) { return (Path){}; }

INLINE void step(Path* path, const floats* z, float h, int length, int taken, int level) {
    const float span = h * length, damping = 1 / (1 + 0.2f * span), kick = span * damping;
    floats q = path->q, p = (2 * damping - 1) * path->p + 1.8f * sqrtf(h) * damping * z[0];
    path->p = p - q * (4 * kick + kick * q * q);
    path->q = q + span * path->p;
    path->highest = MAXIMUM(path->q, path->highest);
}

INLINE floats payoff(Path path) { return only_if(path.highest > 2.2f, ALL(1)); }

#include "euler.h"
