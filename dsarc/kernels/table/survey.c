#include "survey.h"

#include <math.h>
#include <string.h>

enum { TRUSTS = 4, REWEIGHINGS = 4 };
typedef float four_floats __attribute__((vector_size(16)));
typedef int32_t four_ints __attribute__((vector_size(16)));

/* To within 0.01, and alike on every machine, which the C library's is not. */
static inline four_floats quick_log2(four_floats x) {
    const four_ints bits = (four_ints)x;
    const four_floats part = __builtin_convertvector(bits & 0x7fffff, four_floats) / 8388608.f;
    return __builtin_convertvector((bits >> 23) - 127, four_floats) +
           part * (1.3466f - 0.3466f * part);
}

double curve_chances(const int64_t *values, size_t count, float *chances) {
    float shares[BUCKETS] = {0};
    double bits = 0;
    for (size_t i = 0; i < count; i++)
        shares[HALF_BUCKETS + signed_bucket(values[i])]++;
    for (int b = 1; b < BUCKETS; b++) {
        const int size = (int)magnitude(b - HALF_BUCKETS);
        const float seen = shares[b];
        shares[b] = seen / (float)count / (size < 4 ? 1 : (float)((uint64_t)1 << (size / 2 - 1)));
        bits -= seen ? seen * quick_log2((four_floats){shares[b]})[0] : 0;
    }
    for (size_t i = 0; i < count; i++)
        chances[i] = shares[HALF_BUCKETS + signed_bucket(values[i])];
    return bits / (double)count;
}

/* How far to trust the chances so far is tried four ways, and the best is kept. */
double refine_chances(const int64_t *target, const int64_t *const *features, int feature_count,
                      size_t count, const float *chances, uint16_t *tallies, int bits,
                      float *refined) {
    static const four_floats TRUST = {0.3f, 2, 12, 80};
    four_floats sum = {0}, *all = (four_floats *)refined;
    for (size_t i = 0; i < count; i++) {
        uint64_t hash = 1;
        for (int k = 0; k < feature_count; k++)
            hash = ((hash ^ hash >> 29) + (uint64_t)features[k][i]) * 0x9e3779b97f4a7c15u;
        const uint64_t pair = ((hash ^ hash >> 29) + (uint64_t)target[i]) * 0xd6e8feb86659fd93u;
        uint16_t *total = tallies + (hash >> (64 - bits));
        uint16_t *own = tallies + ((size_t)1 << bits) + (pair >> (64 - bits));
        /* A count has a check above it, so that a collision is seldom taken for a hit. */
        const uint16_t check = (uint16_t)(pair >> 24 & 0xf000);
        const int seen = (*own & 0xf000) == check ? *own & 0xfff : 0;
        if (*total < 0xfff)
            *own = (uint16_t)(check | (seen + (seen < 0xfff)));
        all[i] =
            ((float)(seen < *total ? seen : *total) + TRUST * chances[i]) / ((float)*total + TRUST);
        all[i] += 1e-30f;
        *total += *total < 0xfff;
        sum -= quick_log2(all[i]);
    }
    int best = 0;
    for (int k = 1; k < TRUSTS; k++)
        best = sum[k] < sum[best] ? k : best;
    for (size_t i = 0; i < count; i++)
        refined[i] = all[i][best];
    return sum[best] / (double)count;
}

static double dot(const double *a, const double *b, size_t count) {
    double sums[8] = {0};
    for (size_t i = 0; i < count; i += 8) {
        for (int k = 0; k < 8; k++)
            sums[k] += a[i + k] * b[i + k];
    }
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7];
}

/* Scales each value by its row's weight, and takes the weighted mean away. Returns that mean. */
static double centre(const int64_t *values, const double *rows, double total, size_t count,
                     double *out) {
    for (size_t i = 0; i < count; i++)
        out[i] = (double)(values[i] - values[0]) * rows[i];
    const double mean = dot(out, rows, count) / total;
    for (size_t i = 0; i < count; i++)
        out[i] -= mean * rows[i];
    return mean;
}

/* Forward selection, on the Cholesky factor of the features chosen so far. */
static void select_features(const double *y, const double *x, int features, size_t count,
                            int most_terms, double *weights) {
    double factor[MAX_TERMS][MAX_FEATURES], along[MAX_FEATURES], length[MAX_FEATURES];
    double least[MAX_FEATURES], gains[MAX_TERMS], left = dot(y, y, count);
    int chosen[MAX_TERMS], terms = 0;
    for (int f = 0; f < features; f++) {
        along[f] = dot(x + f * count, y, count);
        length[f] = dot(x + f * count, x + f * count, count);
        least[f] = length[f] * 1e-11 + 1e-200, weights[f] = 0;
    }
    for (const double enough = left * 1e-13; terms < most_terms && left > enough; terms++) {
        int best = -1;
        double most = left * (0.012 + 14 / (double)count);
        for (int f = 0; f < features; f++) {
            if (length[f] > least[f] && along[f] * along[f] / length[f] > most * 1.000001)
                most = along[f] * along[f] / length[f], best = f;
        }
        if (best < 0)
            break;
        const double root = sqrt(length[best]);
        chosen[terms] = best, gains[terms] = along[best] / root, left -= most;
        for (int f = 0; f < features; f++) {
            double shared = dot(x + f * count, x + best * count, count);
            for (int t = 0; t < terms; t++)
                shared -= factor[t][f] * factor[t][best];
            factor[terms][f] = shared /= root;
            along[f] -= shared * gains[terms], length[f] -= shared * shared;
        }
    }
    for (int t = terms; t--;) {
        for (int later = t + 1; later < terms; later++)
            gains[t] -= factor[t][chosen[later]] * weights[chosen[later]];
        weights[chosen[t]] = gains[t] / factor[t][chosen[t]];
    }
}

/* Weighs each row by how usual its error is. Returns the mean log of the errors' sizes. */
static double reweigh(const double *errors, size_t count, double widening, double *rows) {
    double logs = 0;
    for (size_t i = 0; i < count; i++)
        logs += quick_log2((four_floats){(float)fabs(errors[i]) + 0.5f})[0];
    logs /= (double)count;
    const double usual = ldexp(1 + logs - floor(logs), (int)floor(logs)) * widening;
    for (size_t i = 0; i < count; i++)
        rows[i] = usual / sqrt(usual * usual + errors[i] * errors[i]);
    return logs;
}

void regress(const int64_t *target, const int64_t *const *features, int feature_count, size_t count,
             int most_terms, double *room, double *weights) {
    double *rows = room, *errors = room + count, *y = room + 2 * count, *x = room + 3 * count;
    double tried[MAX_FEATURES], best = INFINITY;
    for (size_t i = 0; i < count; i++)
        rows[i] = 1;
    for (int round = 0; round < REWEIGHINGS; round++) {
        const double total = dot(rows, rows, count);
        centre(target, rows, total, count, y);
        for (int f = 0; f < feature_count; f++)
            centre(features[f], rows, total, count, x + f * count);
        select_features(y, x, feature_count, count, most_terms, tried);
        for (int f = 0; f < feature_count; f++) {
            for (size_t i = 0; tried[f] != 0 && i < count; i++)
                y[i] -= tried[f] * x[f * count + i];
        }
        for (size_t i = 0; i < count; i++)
            errors[i] = y[i] / rows[i];
        const double cost = reweigh(errors, count, round ? 2 : 4, rows);
        if (cost < best)
            best = cost, memcpy(weights, tried, feature_count * sizeof *weights);
    }
}
