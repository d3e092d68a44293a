// The worst-of autocallable by Euler steps. All points of the surface are multiples of 0.1, so a
// volatility is one entry of each of two tables that registers hold.

enum { NOISES = 3, STEPS = 504, BRIDGES = 0 };

#include "vectors.h"

static const float HORIZON = 2, RATE = 0.03f, COUPON = 0.05f;
static const float SCALES[3] = {1, 1.2f, 1.4f};
static const float ROOT[3][3] = {{1}, {0.6f, 0.8f}, {0.4f, 0.325f, 0.856956825f}};  // Cholesky's
static const float POINTS[5] = {5, 8, 10, 12, 16};  // prices are in tenths throughout
static const float SURFACE[3][5] = {
    {0.38f, 0.27f, 0.2f, 0.17f, 0.18f},
    {0.34f, 0.26f, 0.21f, 0.18f, 0.18f},
    {0.31f, 0.25f, 0.22f, 0.19f, 0.19f},
};
static floats lines[3][2][16 / WIDTH];  // as [year][constant or slope][whole tenths]

__attribute__((constructor)) static void tabulate(void) {
    for (int year = 0; year < 3; year++)
        for (int piece = 0; piece < 4; piece++) {
            const float* values = SURFACE[year] + piece;
            float slope = (values[1] - values[0]) / (POINTS[piece + 1] - POINTS[piece]);
            for (int n = POINTS[piece]; n < POINTS[piece + 1]; n++) {
                lines[year][0][n / WIDTH][n % WIDTH] = values[0] - slope * POINTS[piece];
                lines[year][1][n / WIDTH][n % WIDTH] = slope;
            }
        }
}

typedef struct {
    floats prices[3], lowest, called;  // `called` is what an early call has paid, or 0
} Path;

INLINE Path start(float h) { return (Path){{ALL(10), ALL(10), ALL(10)}, ALL(10), ALL(0)}; }

INLINE floats worst_of(const Path* path) {
    return MINIMUM(MINIMUM(path->prices[0], path->prices[1]), path->prices[2]);
}

INLINE void step(Path* path, const floats* z, float h, int length, int taken, int level) {
    const float time = (taken - 0.5f * length) * h;
    const int year = time >= 1;
    floats line[2][16 / WIDTH];
    for (int n = 0; n < 2; n++)
        for (int part = 0; part < 16 / WIDTH; part++) {
            floats before = lines[year][n][part];
            line[n][part] = before + (time - year) * (lines[year + 1][n][part] - before);
        }
    EACH_NOISE {
        floats price = path->prices[n], noise = SCALES[n] * sqrtf(h) * ROOT[n][0] * z[0];
        for (int other = 1; other <= n; other++)
            noise += SCALES[n] * sqrtf(h) * ROOT[n][other] * z[other];
        floats within = MINIMUM(MAXIMUM(price, ALL(5)), ALL(15.99999f));
        ints tenths = __builtin_convertvector(within, ints);
        floats volatility = PICK(line[0], tenths) + PICK(line[1], tenths) * within;
        path->prices[n] = price + price * (RATE * h * length + volatility * noise);
    }
    if (taken & ((1 << level) - 1)) return;
    const int day = taken >> level;
    path->lowest = MINIMUM(path->lowest, worst_of(path));
    if (__builtin_expect(day % 126 == 0 && day < STEPS, 0)) {
        static const float paid[] = {0, 1.03436754f, 1.06749009f, 1.09939710f};  // discounted
        path->called += only_if((path->called == 0) & (worst_of(path) >= 10), ALL(paid[day / 126]));
    }
}

INLINE floats payoff(Path path) {
    ints knocked = path.lowest < 6.5f;
    floats last = only_if(knocked, MINIMUM(0.1f * worst_of(&path), ALL(1))) +
                  only_if(~knocked, ALL(1 + 4 * COUPON));
    return 100 * (path.called + only_if(path.called == 0, expf(-RATE * HORIZON) * last));
}

#include "euler.h"
