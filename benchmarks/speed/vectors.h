// What the C rivals share: float32 vectors, two sources of normals, and the loop over batches.
// A rival defines NOISES, STEPS (on level 0) and BRIDGES (whether its normals are increments)
// before it includes this file, and `batch` after it.

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

// GCC turns comparisons and shuffles of vectors wider than a register into scalar code.
#ifdef __AVX512F__
#define WIDTH 16
#define PICK(row, index) __builtin_shuffle((row)[0], index)
#else
#define WIDTH 8
#define PICK(row, index) __builtin_shuffle((row)[0], (row)[1], index)
#endif

enum { PATHS = 64, VECTORS = PATHS / WIDTH, OCTAVES = 16 };  // paths and vectors in a batch
typedef float floats __attribute__((vector_size(4 * WIDTH)));
typedef int32_t ints __attribute__((vector_size(4 * WIDTH)));
typedef uint32_t words __attribute__((vector_size(4 * WIDTH)));

#define INLINE static inline __attribute__((always_inline))
#define EACH _Pragma("GCC unroll 8") for (int v = 0; v < VECTORS; v++)
#define EACH_NOISE _Pragma("GCC unroll 3") for (int n = 0; n < NOISES; n++)
#define ALL(number) ((floats){} + (number))
#define SIGN 0x80000000u

#if WIDTH == 16
#define INVERSE_ROOT _mm512_rsqrt14_ps
#define MAXIMUM _mm512_max_ps
#define MINIMUM _mm512_min_ps
#elif defined __AVX__
#define INVERSE_ROOT _mm256_rsqrt_ps
#define MAXIMUM _mm256_max_ps
#define MINIMUM _mm256_min_ps
#else
INLINE floats INVERSE_ROOT(floats x) {
    for (int i = 0; i < WIDTH; i++) x[i] = 1 / sqrtf(x[i]);
    return x;
}
INLINE floats MAXIMUM(floats x, floats y) {
    for (int i = 0; i < WIDTH; i++) x[i] = fmaxf(x[i], y[i]);
    return x;
}
INLINE floats MINIMUM(floats x, floats y) { return -MAXIMUM(-x, -y); }
#endif

static const float LEAST = 1e-20f;  // stands for 0, whose inverse root is infinite

// An approximate square root of a positive number.
INLINE floats root_of(floats x) { return x * INVERSE_ROOT(x); }

INLINE floats only_if(ints condition, floats x) { return (floats)((ints)x & condition); }

// For -80 < x < 0.3.
INLINE floats exponential(floats x) {
    ints octaves = __builtin_convertvector(x * 1.44269504f - 0.5f, ints);
    floats rest = x - __builtin_convertvector(octaves, floats) * 0.693147181f, sum = {};
    static const float taylor[] = {1 / 720.f, 1 / 120.f, 1 / 24.f, 1 / 6.f, 0.5f, 1, 1};
    for (int n = 0; n < 7; n++) sum = sum * rest + taylor[n];
    return (floats)((ints)sum + (octaves << 23));
}

// xoshiro128+
INLINE words next_word(words s[4]) {
    words word = s[0] + s[3], shifted = s[1] << 9;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= shifted;
    s[3] = s[3] << 11 | s[3] >> 21;
    return word;
}

typedef struct {
    // The normal quantile on each octave of a tail, as a polynomial with the constant first.
    floats quantile[4][OCTAVES / WIDTH];
    words state[3][4];  // two generators that take turns, and one for the correction's bits
    floats* bridged;    // a batch of Sobol normals, as [step][noise][vector]
} Source;

// Gives fine minus coarse for a batch of paths, or the fine payoff if they are not coupled.
INLINE void batch(Source* source, int level, int coupled, floats* differences);

// A whole word gives a normal that needs no correction, for Sobol points and for corrections.
INLINE floats cubic_normal(const Source* source, words word) {
    floats tail = __builtin_convertvector((ints)(word | 1), floats);
    floats size = (floats)((words)tail & ~SIGN);
    ints octave = (ints)((words)MINIMUM(MAXIMUM(size, ALL(0x1p15f)), ALL(0x1.8p30f)) >> 23);
    floats normal = PICK(source->quantile[3], octave);
    for (int n = 2; n >= 0; n--) normal = normal * size + PICK(source->quantile[n], octave);
    return (floats)((words)normal ^ ((words)tail & SIGN));
}

#ifndef SOBOL  // the number of dimensions that have Sobol's direction numbers

// Half a word, read with its sign, is the distance from the nearer end of the unit interval.
INLINE floats linear_normal(const Source* source, words leading) {
    floats tail = __builtin_convertvector((ints)(leading | 0x8000), floats);
    ints octave = (ints)((words)tail >> 23);
    words constant = (words)PICK(source->quantile[0], octave) ^ ((words)tail & SIGN);
    return PICK(source->quantile[1], octave) * tail + (floats)constant;
}

#ifdef PRECISE  // the same paths with fresh bits behind each half word, for the correction
#define NORMAL(leading) cubic_normal(source, (leading) | next_word(source->state[2]) >> 16)
#else
#define NORMAL(leading) linear_normal(source, leading)
#endif

INLINE void normals(Source* source, int step, int noise, floats* out) {
    EACH if (v % 2 == 0) {
        words word = next_word(source->state[v / 2 % 2]);
        out[v] = NORMAL(word & 0xFFFF0000);
        out[v + 1] = NORMAL(word << 16);
    }
}

#define PREPARE(number)

#else

INLINE void normals(Source* source, int step, int noise, floats* out) {
    EACH out[v] = source->bridged[(step * NOISES + noise) * VECTORS + v];
}

typedef struct {
    words points[VECTORS];    // of the present batch
    uint32_t directions[32];  // for each bit of a point's number
} Dimension;

// Matousek's linear scrambling and a digital shift. It leaves the points of batch `first`.
// Without `directions` they are random, which makes the points pairwise independent.
static void scramble(Dimension* out, const uint32_t* directions, words* state, long first) {
    uint32_t random[48], scrambled[32] = {}, points[PATHS];
    for (int n = 0; n < 48; n += WIDTH) {
        words word = next_word(state);
        memcpy(random + n, &word, sizeof word);
    }
    for (int bit = 0; directions && bit < 32; bit++)
        for (int n = 0; n < 32; n++)
            scrambled[n] ^= directions[n] << bit & SIGN ? (random[bit] | SIGN) >> bit : 0;
    memcpy(out->directions, directions ? scrambled : random, sizeof scrambled);
    points[0] = random[32];
    for (long gray = first ^ first >> 1; gray; gray &= gray - 1)
        points[0] ^= out->directions[6 + __builtin_ctzl(gray)];
    for (int n = 1; n < PATHS; n++)
        points[n] = points[n & (n - 1)] ^ out->directions[__builtin_ctz(n)];
    memcpy(out->points, points, sizeof points);
}

// Fills `bridged`, and moves each dimension on to the next batch in the order of the Gray code.
// A Brownian bridge splits the normal of some steps into those of their two halves.
INLINE void prepare(Source* source, Dimension* dimension, int steps, long number) {
    const int bit = 6 + __builtin_ctzl(number + 1), row = NOISES * VECTORS;
    for (int term = 0; term < steps; term++) {
        int depth = 31 - __builtin_clz(term | 1), span = steps >> depth;
        int first = !BRIDGES ? term : term ? (term - (1 << depth)) * span : 0;
        for (int noise = 0; noise < NOISES; noise++, dimension++) EACH {
            floats* left = source->bridged + first * row + noise * VECTORS + v;
            floats fresh = cubic_normal(source, dimension->points[v] ^ SIGN);
            dimension->points[v] ^= dimension->directions[bit];
            if (BRIDGES && term) {
                floats whole = *left * 0.707106781f;
                *left = whole + fresh * 0.707106781f;
                left[span / 2 * row] = whole - fresh * 0.707106781f;
            } else *left = fresh;
        }
    }
}

#define PREPARE(number) prepare(&source, dimensions, STEPS << level, number)

#endif

// Adds the differences of `batches` batches, and their squares, to `sums`.
INLINE void run(Source source, int level, int coupled, long first, long batches, void* dimensions,
                double* sums) {
    for (long done = 0; done < batches;) {
        floats total[2] = {}, squares[2] = {}, differences[VECTORS];
        for (int n = 0; n < 64 && done < batches; n++, done++) {
            PREPARE(first + done);
            batch(&source, level, coupled, differences);
            EACH total[v % 2] += differences[v], squares[v % 2] += differences[v] * differences[v];
        }
        floats sum = total[0] + total[1], square = squares[0] + squares[1];
        double wide[2] = {};
        for (int i = 0; i < WIDTH; i++) wide[0] += sum[i], wide[1] += square[i];
        sums[0] += wide[0], sums[1] += wide[1];
    }
}

// With Sobol points, a seed names a scrambling, and `first` is the batch from which to go on.
void sample(int level, int coupled, long first, long batches, const void* quantile,
            const void* seed, const uint32_t* directions, double* sums) {
    Source source;
    memcpy(source.quantile, quantile, sizeof source.quantile);
    memcpy(source.state, seed, sizeof source.state);
#ifdef SOBOL
    const int count = NOISES * STEPS << level;
    Dimension* dimensions = aligned_alloc(64, count * sizeof(Dimension));
    source.bridged = aligned_alloc(64, count * VECTORS * sizeof(floats));
    for (int n = 0; n < count; n++)
        scramble(dimensions + n, n < SOBOL ? directions + 32 * n : NULL, source.state[0], first);
#else
    void* dimensions = source.bridged = NULL;
#endif
    if (coupled) run(source, level, 1, first, batches, dimensions, sums);
    else if (level) run(source, level, 0, first, batches, dimensions, sums);
    else run(source, 0, 0, first, batches, dimensions, sums);
    free(dimensions), free(source.bridged);
}
