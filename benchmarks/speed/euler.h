// A batch of fine and coarse paths of a system. The rival defines `Path`, `start`, `step` and
// `payoff`. A step gets normals with a variance of 1 for each of the `length` fine steps of `h`
// that it spans, and the number of fine steps that have been taken at its end.

INLINE void batch(Source* source, int level, int coupled, floats* differences) {
    const float h = HORIZON / (STEPS << level);
    Path fine[VECTORS], coarse[VECTORS];
    EACH fine[v] = coarse[v] = start(h);
    for (int done = 0; done < STEPS << level; done += 1 + coupled) {
        floats z[2][NOISES][VECTORS], path_z[NOISES];
#pragma GCC unroll 2
        for (int half = 0; half <= coupled; half++) {
            EACH_NOISE normals(source, done + half, n, z[half][n]);
            EACH {
                EACH_NOISE path_z[n] = z[half][n][v];
                step(fine + v, path_z, h, 1, done + half + 1, level);
            }
        }
        if (coupled) EACH {
            EACH_NOISE path_z[n] = z[0][n][v] + z[1][n][v];
            step(coarse + v, path_z, h, 2, done + 2, level);
        }
    }
    EACH differences[v] = coupled ? payoff(fine[v]) - payoff(coarse[v]) : payoff(fine[v]);
}
