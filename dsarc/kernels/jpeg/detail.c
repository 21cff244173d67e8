/* The further features of a thorough model.
 *
 * A *clue* is a known number that the next coefficient may be proportional to. Detail that lies in
 * one part of a tile makes nearby frequencies alike or opposite, and colour follows brightness, but
 * each by a slope that differs from tile to tile. So slopes are fitted to the tile so far and to
 * the tiles around it, and the net is given what each predicts, in units of the expected size. */
#include "detail.h"

#include <stdlib.h>

enum { SLOW, FAST, ROW, COLUMN };
enum { SLOPE_ONE = 256, STEEPEST = 4 * SLOPE_ONE, REACH = 3 };

/* The first clues are the tile's own values, this far down and across. */
static const int8_t LAG[LAGS][2] = {{0, 1}, {1, 0},  {0, 2}, {2, 0},
                                    {1, 1}, {1, -1}, {1, 2}, {2, 1}};

/* Each fit's clue, and which of the tile's places it remembers. */
static const uint8_t FIT[FITS][2] = {
    {GUIDE, SLOW},    {GUIDE + 1, SLOW}, {GUIDE, FAST},    {GUIDE + 1, FAST}, {0, SLOW},
    {1, SLOW},        {2, SLOW},         {3, SLOW},        {4, SLOW},         {5, SLOW},
    {6, SLOW},        {7, SLOW},         {EDGE, SLOW},     {EDGE + 1, SLOW},  {BAND, SLOW},
    {BAND + 1, SLOW}, {SKEW, SLOW},      {SKEW + 1, SLOW}, {0, ROW},          {1, ROW},
    {EDGE + 1, ROW},  {0, COLUMN},       {1, COLUMN},      {EDGE, COLUMN}};

/* Slopes that whole tiles show, of one on another or on itself at a lag, and the clue for each. */
static const uint8_t PRIOR[PRIORS][3] = {{LEFT, OUTER, GUIDE},
                                         {ABOVE, OUTER + 1, GUIDE},
                                         {LEFT, OUTER + 2, GUIDE + 1},
                                         {ABOVE, OUTER + 3, GUIDE + 1},
                                         {LEFT, LEFT, 1},
                                         {ABOVE, ABOVE, 0},
                                         {THIRD, THIRD, 0},
                                         {THIRD, THIRD, 1},
                                         {THIRD, THIRD, 2},
                                         {THIRD, THIRD, 3},
                                         {THIRD, THIRD, 4}};

/* times * a / b towards zero, where that fits a lane. A double is never rounded past it.
 * The compiler vectorises the loop. With vectors of 16 doubles, GCC 12 crashes at -O0. */
INLINE vint quotient(int times, vint a, vint b) {
    int32_t tops[LANES], bottoms[LANES];
    store(tops, a);
    store(bottoms, b);
    _Pragma("GCC unroll 1") for (int i = 0; i < LANES; i++) tops[i] =
        (int32_t)((double)tops[i] * times / bottoms[i]);
    return load(tops);
}

INLINE vint capped(vint x) { return clamp32(x, -CAP, CAP); }
INLINE int is_inside(int v, int u) { return (unsigned)(v | u) < 8; }

INLINE vint slope_of(fit f, int doubt) {
    return clamp32(quotient(SLOPE_ONE, f.cross, f.square + doubt), -STEEPEST, STEEPEST);
}

/* High frequencies are small but tell as much, so they weigh more. */
static vint prior_slope(const vint *tile, const vint *other, int down, int across) {
    fit f = {{0}, {0}};
    for (int v = 0; v < 8 - down; v++) {
        for (int u = 0; u < 8 - across; u++) {
            const vint value = tile[8 * v + u], clue = other[8 * (v + down) + u + across];
            const vint square = tile == other ? (clue * clue + value * value) >> 1 : clue * clue;
            f.cross += value * clue * (v + u) >> 4;
            f.square += square * (v + u) >> 4;
        }
    }
    return slope_of(f, SLOPE_ONE);
}

static void read_tiles(const tile_set *t, vint tiles, vint tables, vint *to) {
    const vint known = tiles >= 0, at = (tiles & known) * (2 * TILE);
    for (int z = 0; z < TILE; z += 4) {
        const vint steps = gather(t->steps, tables + z);
        UNROLL for (int i = 0; i < 4; i += 2) {
            const vint pair = gather((const uint8_t *)t->tiles + 2 * (z + i), at) & known;
            to[ZIGZAG[z + i]] = capped(dot2(pair, max32(steps >> 8 * i & 255, splat(1))));
            to[ZIGZAG[z + i + 1]] =
                capped(dot2(pair >> 16, max32(steps >> 8 * (i + 1) & 255, splat(1))));
        }
    }
}

/* The numbers of the tiles that a site sees, and the offsets of their steps. */
static void find_tiles(const tile_set *t, const site *s, int lane, vint *tiles, vint *tables) {
    const component *c = t->components + s->component;
    const int32_t steps[NEIGHBOURS] = {c->steps, c->steps, c->plane ? c->guide_steps[0] : c->steps,
                                       c->plane > 1 && c->reference < 0 ? c->guide_steps[1]
                                                                        : c->steps};
    for (int n = 0; n < NEIGHBOURS; n++) {
        tiles[n][lane] = s->neighbours[n];
        tables[n][lane] = TILE * steps[n];
    }
    for (int side = LEFT; side <= ABOVE; side++) {
        const int32_t at = s->neighbours[side] - c->own.first;
        const site beside = at < 0 ? *s : site_of(t, c, at % c->own.width, at / c->own.width);
        for (int g = 0; g < 2; g++) {
            tiles[OUTER + 2 * g + side][lane] = at < 0 ? -1 : beside.neighbours[THIRD + g];
            tables[OUTER + 2 * g + side][lane] = TILE * steps[THIRD + g];
        }
    }
}

void IN_VARIANT(start_detail)(const tile_set *t, const site *sites, int count, detail *d) {
    vint tiles[SEEN], tables[SEEN];
    for (int lane = 0; lane < LANES; lane++)
        find_tiles(t, sites + (lane < count ? lane : count - 1), lane, tiles, tables);
    memset(d, 0, sizeof *d);
    for (int n = 0; n < SEEN; n++) {
        if (n != OWN)
            read_tiles(t, tiles[n], tables[n], d->tiles[n]);
    }
    for (int at = 1; at < TILE; at++) {
        for (int n = 0; n < NEIGHBOURS; n++)
            d->sizes[n][at] = abs32(d->tiles[n][at]);
        d->sizes[OUTER][at] = abs32(d->tiles[OUTER][at]) + abs32(d->tiles[OUTER + 1][at]);
    }
    for (int i = 0; i < PRIORS; i++) {
        const int clue = PRIOR[i][2];
        d->priors[i] = prior_slope(d->tiles[PRIOR[i][0]], d->tiles[PRIOR[i][1]],
                                   clue < LAGS ? LAG[clue][0] : 0, clue < LAGS ? LAG[clue][1] : 0);
    }
    d->blend[GUIDE] = d->blend[GUIDE + 1] = splat(2048);
}

/* The mean sizes near place `z`, in 16ths, over the places from `first` to before `end`. */
static void mean_sizes(const detail *d, int z, int first, int end, vint means[SIZE_GRIDS]) {
    const int v = ZIGZAG[z] / 8, u = ZIGZAG[z] % 8;
    vint sums[SIZE_GRIDS] = {{0}};
    int total = 0;
    for (int k = first; k < end; k++) {
        const int at = ZIGZAG[k], nearness = REACH - abs(at / 8 - v) - abs(at % 8 - u);
        if (nearness < 0)
            continue;
        total += 1 << nearness;
        UNROLL for (int n = 0; n < SIZE_GRIDS; n++) sums[n] += d->sizes[n][at] << nearness;
    }
    UNROLL for (int n = 0; n < SIZE_GRIDS; n++) means[n] =
        sums[n] * (total ? 4096 / total : 0) >> 8;
}

/* A place in the row that meets the left edge, or in the column that meets the upper one. */
INLINE int place_in(int side, int line, int f) {
    return side == LEFT ? 8 * line + f : 8 * f + line;
}

/* A neighbour's coefficient as it looks from across the edge. DC and places outside count as 0. */
INLINE vint mirrored(const detail *d, int side, int line, int f) {
    if (!is_inside(line, f) || line + f == 0)
        return (vint){0};
    return f % 2 ? -d->tiles[side][place_in(side, line, f)]
                 : d->tiles[side][place_in(side, line, f)];
}

/* The step in level at an edge, of the frequencies from this one up. */
static vint band_gap(const detail *d, int side, int line, int frequency) {
    vint gap = {0};
    for (int f = frequency; f < 8 && is_inside(line, f); f++)
        gap += (mirrored(d, side, line, f) - d->tiles[OWN][place_in(side, line, f)]) *
               (8 - f + frequency);
    return gap >> 4;
}

/* By how much a guide's value at this place exceeds what its own edge suggests. */
static vint edge_miss(const detail *d, int guide, int side, int line, int frequency) {
    const vint *ours = d->tiles[THIRD + guide], *theirs = d->tiles[OUTER + 2 * guide + side];
    vint gap = {0};
    UNROLL for (int f = 0; f < 8; f++) {
        const int at = place_in(side, line, f);
        const vint other = f % 2 ? -theirs[at] : theirs[at],
                   own = f > frequency ? ours[at] : (vint){0};
        gap += frequency ? -(other + own) * EDGE_SLOPE[f] : (other - own) * EDGE_LEVEL[f];
    }
    return capped(ours[place_in(side, line, frequency)] - (gap >> 6));
}

static void find_clues(detail *d, const tile_vector *c, int z) {
    const int at = ZIGZAG[z], v = at / 8, u = at % 8;
    for (int i = 0; i < LAGS; i++) {
        /* Of the two neighbours on the diagonal, the one that has been read. */
        const int turn = LAG[i][1] < 0 && (v + u) % 2 == 0 ? -1 : 1;
        const int row = v + turn * LAG[i][0], column = u + turn * LAG[i][1];
        d->clues[i] = is_inside(row, column) ? d->tiles[OWN][8 * row + column] : (vint){0};
    }
    const vint base = z ? (vint){0} : 4 * c->centre, step = c->steps[z] & 255;
    for (int side = LEFT; side <= ABOVE; side++) {
        const int line = side == LEFT ? v : u, f = side == LEFT ? u : v;
        d->clues[EDGE + side] = capped((edge_guess(c, side, line, f, z) - base) * step >> 3);
        d->clues[BAND + side] = capped(band_gap(d, side, line, f));
        d->clues[SKEW + side] =
            capped(band_gap(d, side, line + 1, f) - band_gap(d, side, line - 1, f));
    }
    for (int g = 0; g < 2; g++)
        d->clues[GUIDE + g] = z ? d->tiles[THIRD + g][at] : (vint){0};
}

/* `unit` is 2^20 over a size in 16ths. The result is in 64ths of that size. */
INLINE vint in_units(vint x, vint unit, int most) {
    return clamp32((x * unit + 512) >> 10, -most, most);
}
INLINE vint term_of(vint x, vint unit) { return in_units(x, unit, 255); }
INLINE vint term_input(vint term) { return 64 + ((term + 2) >> 2); }
INLINE vint sloped(vint x, vint slope, vint unit) {
    return dot2(in_units(x, unit, 8191), slope & 0xffff);
}
INLINE vint sloped_input(vint x, vint slope, vint unit) {
    return 64 + ((sloped(x, slope, unit) + 256) >> 9);
}

INLINE fit *fit_at(detail *d, int i, int at) {
    return &d->fits[i][FIT[i][1] == ROW ? at / 8 : FIT[i][1] == COLUMN ? at % 8 : 0];
}

/* Sets the expected size and the units. Returns the end of the inputs that it wrote. */
INLINE vint *size_inputs(detail *d, int z, vint steps, vint *inputs) {
    vint after[SIZE_GRIDS], before[SIZE_GRIDS], row = {0}, column = {0}, *next = inputs;
    mean_sizes(d, z, z + 1, TILE, after);
    mean_sizes(d, z, 1, z + 1, before);
    const vint *near = z ? before : after;
    d->expected = ((6 * after[OWN] + near[LEFT] + near[ABOVE]) >> 3) + 6 * (steps & 255);
    for (int i = 0; i < 3; i++) {
        const vint guide = i ? (after[THIRD + i - 1] + before[THIRD + i - 1]) >> 1 : (vint){0};
        d->units[i] = quotient(1, splat(1 << 20), d->expected + guide);
    }
    for (int f = 0; f < 8; f++) {
        row += d->sizes[LEFT][ZIGZAG[z] / 8 * 8 + f];
        column += d->sizes[ABOVE][8 * f + ZIGZAG[z] % 8];
    }
    *next++ = d->expected, *next++ = row, *next++ = column;
    for (int n = 0; n < SIZE_GRIDS; n++)
        *next++ = after[n];
    for (int n = 0; n < NEIGHBOURS; n++)
        *next++ = before[n];
    *next++ = before[OUTER];
    for (vint *size = inputs; size < next; size++)
        *size = 24 + log_size(*size * (steps >> 18) >> 12);
    return next;
}

/* Sets the terms of all clues but the guides. */
INLINE vint *plain_inputs(detail *d, int v, int u, vint *next) {
    for (int i = 0; i < GUIDE; i++) {
        d->terms[i] = term_of(d->clues[i], d->units[0]);
        if (i < 4 || (i >= EDGE && i < SKEW))
            *next++ = term_input(d->terms[i]);
    }
    for (int side = LEFT; side <= ABOVE; side++) {
        for (int offset = -1; offset <= 1; offset++) {
            const vint value =
                mirrored(d, side, side == LEFT ? v : u, (side == LEFT ? u : v) + offset);
            *next++ = term_input(term_of(value, d->units[0]));
        }
    }
    return next;
}

/* Sets the terms of the guides. */
INLINE vint *sloped_inputs(detail *d, int v, int u, vint *next) {
    const vint unit = d->units[0];
    vint slopes[FITS], sum = {0};
    for (int i = 0; i < FITS; i++) {
        const int clue = FIT[i][0];
        const int doubt = clue >= GUIDE ? 4096 : FIT[i][1] == SLOW ? 32768 : 12288;
        slopes[i] = slope_of(*fit_at(d, i, 8 * v + u), doubt);
        *next++ = sloped_input(d->clues[clue], slopes[i], unit);
        sum += clue < GUIDE ? next[-1] - 64 : (vint){0};
    }
    *next++ = 64 + (sum >> 2);
    for (int i = 0; i < PRIORS; i++)
        *next++ = sloped_input(d->clues[PRIOR[i][2]], d->priors[i], unit);
    for (int g = 0; g < 2; g++) {
        const vint slope = (2 * slopes[g] + d->priors[2 * g] + d->priors[2 * g + 1]) >> 2;
        d->terms[GUIDE + g] = clamp32(sloped(d->clues[GUIDE + g], slope, unit) >> 8, -255, 255);
        *next++ = sloped_input(edge_miss(d, g, LEFT, v, u), slope, unit);
        *next++ = sloped_input(edge_miss(d, g, ABOVE, u, v), slope, unit);
        *next++ = 64 + (abs32(slopes[g]) >> 3);
    }
    return next;
}

void IN_VARIANT(detail_context)(detail *d, const tile_vector *c, int z, vint *features) {
    const int v = ZIGZAG[z] / 8, u = ZIGZAG[z] % 8;
    vint inputs[4 * DETAIL_QUADS], blended = {0};
    find_clues(d, c, z);
    vint *next = size_inputs(d, z, c->steps[z], inputs);
    next = plain_inputs(d, v, u, next);
    next = sloped_inputs(d, v, u, next);
    for (int i = 0; i < CLUES; i++)
        blended += d->blend[i] * d->terms[i];
    d->blended = clamp32(blended >> 12, -255, 255);
    *next = 64 + (d->blended >> 1);
    for (int q = 0; q < DETAIL_QUADS; q++)
        features[(VALUE_QUADS + q) * VECTORS] = pack_activations(
            inputs[4 * q], inputs[4 * q + 1], inputs[4 * q + 2], inputs[4 * q + 3]);
}

/* One step of normalised least mean squares. */
INLINE void teach_blend(detail *d, vint error) {
    vint energy = splat(40 << 12);
    for (int i = 0; i < CLUES; i++)
        energy += d->terms[i] * d->terms[i];
    const vint step = quotient(1 << 20, error, energy);
    for (int i = 0; i < CLUES; i++)
        d->blend[i] += (step * d->terms[i] + 128) >> 8;
}

/* Lanes whose bound lies before this place are left as they are. */
void IN_VARIANT(take_detail)(detail *d, const tile_vector *c, int z) {
    const int at = ZIGZAG[z], diagonal = at / 8 + at % 8;
    const vint value = capped(c->own[padded(z)] * (c->steps[z] & 255)),
               inside = c->bound >= diagonal;
    const vint terms[3] = {term_of(value, d->units[0]), term_of(value, d->units[1]),
                           term_of(value, d->units[2])};
    d->tiles[OWN][at] = value;
    d->sizes[OWN][at] = abs32(value);
    d->sizes[MISSED][at] = size_of(value - (d->blended * d->expected >> 10)) & inside;
    teach_blend(d, (terms[0] - d->blended) & inside);
    for (int i = 0; i < FITS; i++) {
        const int number = FIT[i][0], unit = number < GUIDE ? 0 : 1 + number - GUIDE;
        const vint clue =
            (unit ? term_of(d->clues[number], d->units[unit]) : d->terms[number]) & inside;
        fit *f = fit_at(d, i, at);
        if (FIT[i][1] <= FAST) {
            f->cross -= f->cross >> (FIT[i][1] == FAST ? 2 : 5);
            f->square -= f->square >> (FIT[i][1] == FAST ? 2 : 5);
        }
        f->cross += dot2(clue & 0xffff, terms[unit]);
        f->square += dot2(clue & 0xffff, clue);
    }
}
