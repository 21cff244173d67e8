/* Quick estimates, on a sample, of what would predict a series. Never needed to decode. */
#ifndef DSARC_SURVEY_H
#define DSARC_SURVEY_H

#include "series.h"

enum { MAX_SAMPLE = 1 << 15, MAX_FEATURES = 128 };

/* Each value's chance under a curve about 0. Returns the mean cost in bits. */
double curve_chances(const int64_t *values, size_t count, float *chances);

/* The mean cost if what followed each context before refined `chances`, which `refined` gets.
 * `tallies` is zeroed, and has 2 << bits counts. */
double refine_chances(const int64_t *target, const int64_t *const *features, int feature_count,
                      size_t count, const float *chances, uint16_t *tallies, int bits,
                      float *refined);

/* Weights for the few features that best add up to the target, heeding outliers little.
 * `count` is a multiple of 8, and `room` has `count` doubles for each feature and four more. */
void regress(const int64_t *target, const int64_t *const *features, int feature_count, size_t count,
             int most_terms, double *room, double *weights);

#endif
