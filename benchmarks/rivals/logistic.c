/* Levenberg-Marquardt for the logistic, in float64 throughout. Each lane of a vector holds one curve, so no sum
 * crosses lanes and the small solve is vectorised too. The curves of a pack step until all have converged. */
#include <math.h>

enum { LANES = 8, MOST_POINTS = 1024, MOST_STEPS = 50, LATE = 4 };
static const double TOLERANCE = 1e-9, FIRST_DAMPING = 1e-3;

#define EACH_LANE _Pragma("omp simd") for (int c = 0; c < LANES; c++)

/* The sum of squares, J'e, and the lower triangle of J'J. */
enum { RSS, G0, G1, G2, A00, A10, A20, A11, A21, A22, SUMS };

static void add_up(int points, const double *t, double y[][LANES], double p[3][LANES], double s[SUMS][LANES]) {
    for (int k = 0; k < SUMS; k++) EACH_LANE s[k][c] = 0;
    for (int i = 0; i < points; i++) EACH_LANE {
        double since = t[i] - p[2][c], j0 = 1 / (1 + exp(-p[1][c] * since));
        double error = y[i][c] - p[0][c] * j0, slope = p[0][c] * j0 * (1 - j0);
        double j1 = slope * since, j2 = -slope * p[1][c];
        s[RSS][c] += error * error, s[G0][c] += j0 * error, s[G1][c] += j1 * error, s[G2][c] += j2 * error;
        s[A00][c] += j0 * j0, s[A10][c] += j1 * j0, s[A20][c] += j2 * j0;
        s[A11][c] += j1 * j1, s[A21][c] += j2 * j1, s[A22][c] += j2 * j2;
    }
}

/* With z = y / K, the integral of z locates the midpoint, and that of z (1 - z) is 1 / r. */
static void guess(int points, const double *t, double y[][LANES], double p[3][LANES]) {
    double area[LANES] = {0}, spread[LANES] = {0};
    EACH_LANE p[0][c] = 0;
    for (int i = points - LATE; i < points; i++) EACH_LANE p[0][c] += y[i][c] / LATE;
    for (int i = 0; i < points; i++) {
        double width = (t[i + (i < points - 1)] - t[i - (i > 0)]) / 2;
        EACH_LANE {
            double z = y[i][c] / p[0][c];
            area[c] += width * z, spread[c] += width * z * (1 - z);
        }
    }
    EACH_LANE p[1][c] = 1 / fmax(spread[c], (t[points - 1] - t[0]) / points / 2), p[2][c] = t[points - 1] - area[c];
}

static void fit_pack(int points, const double *t, double y[][LANES], double *rss) {
    double trial[3][LANES], best[3][LANES], found[SUMS][LANES], s[SUMS][LANES] = {{0}}, damping[LANES];
    guess(points, t, y, trial);
    EACH_LANE s[RSS][c] = 1e300, damping[c] = FIRST_DAMPING;
    for (int step = 0, open = 1; step < MOST_STEPS && open; step++) {
        add_up(points, t, y, trial, found);
        long kept[LANES], going[LANES];
        EACH_LANE kept[c] = found[RSS][c] <= s[RSS][c], damping[c] *= kept[c] ? 0.2 : 5;
        for (int k = 0; k < SUMS; k++) EACH_LANE s[k][c] = kept[c] ? found[k][c] : s[k][c];
        for (int k = 0; k < 3; k++) EACH_LANE best[k][c] = kept[c] ? trial[k][c] : best[k][c];
        EACH_LANE { /* by an LDL' factorisation */
            double d0 = s[A00][c] * (1 + damping[c]), l10 = s[A10][c] / d0, l20 = s[A20][c] / d0;
            double d1 = s[A11][c] * (1 + damping[c]) - l10 * s[A10][c], l21 = (s[A21][c] - l20 * s[A10][c]) / d1;
            double d2 = s[A22][c] * (1 + damping[c]) - l20 * s[A20][c] - l21 * l21 * d1, z1 = s[G1][c] - l10 * s[G0][c];
            double x2 = (s[G2][c] - l20 * s[G0][c] - l21 * z1) / d2, x1 = z1 / d1 - l21 * x2;
            double x0 = s[G0][c] / d0 - l10 * x1 - l20 * x2;
            trial[0][c] = best[0][c] + x0, trial[1][c] = best[1][c] + x1, trial[2][c] = best[2][c] + x2;
            going[c] = x0 * s[G0][c] + x1 * s[G1][c] + x2 * s[G2][c] > TOLERANCE * s[RSS][c];
        }
        open = 0;
        for (int c = 0; c < LANES; c++) open |= going[c];
    }
    EACH_LANE rss[c] = s[RSS][c];
}

/* Returns 0 unless the curves fill whole packs and have from LATE to MOST_POINTS points. */
int fit(long curves, int points, const double *t, const double *values, double *rss) {
    if (curves % LANES || points < LATE || points > MOST_POINTS) return 0;
#pragma omp parallel for schedule(dynamic, 64)
    for (long first = 0; first < curves; first += LANES) {
        double y[MOST_POINTS][LANES];
        for (int i = 0; i < points; i++) EACH_LANE y[i][c] = values[(first + c) * points + i];
        fit_pack(points, t, y, rss + first);
    }
    return 1;
}
