/* Codes bytes under a gated net of two layers, which learns as it goes. */
#include "past.h"

enum { ROWS = BYTE_INPUTS / 8, OWN_ROW = ROWS - 1, LINE_DEPTH = 4 };
enum { FIRST_WEIGHT = 3000, FIRST_OUTPUT = 65536 / GATES, BIAS = 256 };
enum { EARLY_RATE = 1500, OUTPUT_RATE = 50, LEAST_ERROR = 16, MAX_LESSONS = 1 << 24 };
enum { TRACKERS = MATCHES + 2 };

typedef struct {
    const bootstrap *model;
    supporter *net;
    mixer banks[BYTE_BANKS];
    bit_coder coder;
    past past;
    int votes;
} state;

/* All that one decision reads, kept until its bit is known. */
typedef struct {
    opinion opinions[BYTE_BANKS];
    eight summaries[BYTE_BANKS], summary_chances[BYTE_BANKS];
    chance *trackers[TRACKERS];
    eight inputs[ROWS], logits;
    neuron *neurons[GATES];
    int expected[MATCHES]; /* 0 for no opinion, or 1 more than the bit */
} decision;

static void fill(chance *chances, size_t bytes) {
    for (size_t i = 0; i < bytes / sizeof *chances; i++)
        chances[i] = EVEN_CHANCE;
}

static void start_supporter(supporter *net) {
    for (int value = 0; value < GATE_VALUES; value++) {
        for (int gate = 0; gate < GATES; gate++) {
            net->output[value][gate] = FIRST_OUTPUT;
            for (int i = 0; i < BYTE_INPUTS; i++)
                net->hidden[gate][value].weights[i] = FIRST_WEIGHT;
        }
    }
    fill((chance *)net->summaries, sizeof net->summaries);
    fill((chance *)net->matches, sizeof net->matches);
    fill(net->votes, sizeof net->votes);
    fill((chance *)net->pairs, sizeof net->pairs);
}

/* The top 16 bits of adaptive chances, less a half. */
#define CENTRED(chances) (((chances) ^ INT32_MIN) >> 16)

/* A slot speaks for itself, and through what has followed slots in a like state. */
INLINE void read_bank(const state *s, int bank, int slot, decision *d) {
    opinion *o = &d->opinions[bank];
    consult(&s->banks[bank], slot, o);
    const eight seen = o->slots & 255;
    const eight age =
        (seen & (seen < 4)) - 4 * (seen >= 4) - (seen >= 6) - (seen >= 12) - (seen >= 40);
    const eight summaries = age << 8 | (o->slots >> 8 & 255);
    eight chances;
    UNROLL for (int k = 0; k < 8; k++) chances[k] = s->net->summaries[8 * bank + k][summaries[k]];
    d->summaries[bank] = summaries, d->summary_chances[bank] = chances;
    const eight centred = CENTRED(chances) & (seen > 0);
    d->inputs[3 * bank] = o->inputs[MIXED_INPUTS];
    d->inputs[3 * bank + 1] = STRETCHED(centred);
    d->inputs[3 * bank + 2] = centred >> 6;
}

INLINE void read_trackers(const state *s, int node, uint32_t path, decision *d) {
    eight chances = {0}, heard = {0, 0, -1, -1};
    for (int k = 0; k < MATCHES; k++) {
        const match *m = &s->past.matches[k];
        const uint32_t code = m->from ? s->model->codes[expected_byte(&s->past, k)] : 0;
        const int below = bit_length(code) - bit_length(path) - 1;
        const int agrees = below >= 0 && code >> (below + 1) == path;
        const int bit = agrees && code >> below & 1, misses = __builtin_popcount(m->misses);
        const int match_state = 8 * length_class(m) + (misses < 7 ? misses : 7);
        d->expected[k] = agrees + bit;
        d->trackers[k] = &s->net->matches[k][agrees ? match_state : MATCH_STATES - 1][bit];
        heard[k] = -agrees;
    }
    d->trackers[MATCHES] = &s->net->votes[CHECKS + (node ? 0 : s->votes)];
    d->trackers[MATCHES + 1] = &s->net->pairs[byte_back(&s->past, 1)][node];
    heard[MATCHES] = -(!node && s->votes);
    for (int k = 0; k < TRACKERS; k++)
        chances[k] = *d->trackers[k];
    const eight centred = CENTRED(chances) & heard;
    d->inputs[OWN_ROW] =
        STRETCHED(centred) + (eight){0, 0, 0, 0, centred[0] >> 6, centred[1] >> 6, BIAS, 0};
}

INLINE void choose_neurons(const state *s, int node, int depth, decision *d) {
    const past *p = &s->past;
    const int orders = __builtin_popcount(d->opinions[0].known & 127);
    const int values[GATES] = {
        node ? 2 * CHECKS + 1 : CHECKS + s->votes,
        node,
        (int)last_bits(p, 8),
        9 * length_class(&p->matches[1]) + 3 * d->expected[1] + d->expected[0],
        32 * orders + 4 * (depth < 7 ? depth : 7) + d->expected[0],
        d->opinions[1].known,
        64 * (p->letters < 3 ? p->letters : 3) + (p->shape >> 8 & 63),
    };
    for (int gate = 0; gate < GATES; gate++)
        d->neurons[gate] = &s->net->hidden[gate][values[gate]];
}

INLINE int weigh(const int32_t *weights, const eight *inputs, int rows) {
    eight sum = {0};
    UNROLL for (int row = 0; row < rows; row++) sum +=
        (((const eight *)weights)[row] >> 4) * inputs[row];
    return clamp_logit(sum_lanes(&sum) >> 12);
}

/* Returns whether the error was worth learning from. */
INLINE int correct(int32_t *weights, const eight *inputs, int rows, int logit, int bit, int rate) {
    const int error = (bit << 16) - squash(logit), step = error * rate >> 8;
    if (error < LEAST_ERROR && error > -LEAST_ERROR)
        return 0;
    UNROLL for (int row = 0; row < rows; row++)((eight *)weights)[row] +=
        (inputs[row] * step + (1 << 15)) >> 16;
    return 1;
}

/* `teach_chance`, in each lane. */
INLINE void teach_summaries(supporter *net, int bank, const decision *d, int bit) {
    const eight old = d->summary_chances[bank], seen = old & CHANCE_MEMORY;
    const eight p = old >> 10 & 0x3fffff, rate = (FLOAT_BITS(seen + 2) >> 23) - 127;
    const eight moved = bit ? p + ((0x3fffff - p) >> rate) : p - (p >> rate);
    const eight taught = moved << 10 | (seen - (seen < CHANCE_MEMORY));
    for (int k = 0; k < 8; k++)
        net->summaries[8 * bank + k][d->summaries[bank][k]] = taught[k];
}

INLINE void teach(state *s, int slot, const decision *d, int bit) {
    for (int gate = 0; gate < GATES; gate++) {
        neuron *n = d->neurons[gate];
        const int rate = s->model->rate + (EARLY_RATE >> bit_length(n->lessons >> 6) / 2);
        if (correct(n->weights, d->inputs, ROWS, d->logits[gate], bit, rate))
            n->lessons += n->lessons < MAX_LESSONS;
    }
    for (int bank = 0; bank < BYTE_BANKS; bank++) {
        learn(&s->banks[bank], slot, &d->opinions[bank], bit);
        teach_summaries(s->net, bank, d, bit);
    }
    for (int k = 0; k < TRACKERS; k++)
        teach_chance(d->trackers[k], bit);
}

INLINE int decide(state *s, int node, uint32_t path, int slot, int bit, int decoding) {
    decision d;
    for (int bank = 0; bank < BYTE_BANKS; bank++)
        read_bank(s, bank, slot, &d);
    read_trackers(s, node, path, &d);
    choose_neurons(s, node, bit_length(path) - 1, &d);
    eight logits = {0};
    UNROLL for (int gate = 0; gate < GATES; gate++) logits[gate] =
        weigh(d.neurons[gate]->weights, d.inputs, ROWS);
    d.logits = logits;
    const int logit = weigh(s->net->output[node], &d.logits, 1);
    bit = code_under(&s->coder, (uint32_t)squash(logit) << 6, bit, decoding);
    correct(s->net->output[node], &d.logits, 1, logit, bit, OUTPUT_RATE);
    teach(s, slot, &d, bit);
    return bit;
}

INLINE void select_banks(state *s, const uint64_t *contexts, uint32_t path) {
    const mixer *m = &s->banks[0];
    for (int k = 0; k < BYTE_CONTEXTS; k++) {
        const uint32_t at = mix_hash(contexts[k], path) & m->line_mask;
        __builtin_prefetch(m->lines + LINE_SLOTS * at);
        __builtin_prefetch(m->lines + LINE_SLOTS * (at ^ 1));
    }
    for (int bank = 0; bank < BYTE_BANKS; bank++)
        select_lines(&s->banks[bank], contexts + 8 * bank, path);
}

INLINE int code_byte(state *s, int byte, int decoding) {
    uint64_t contexts[BYTE_CONTEXTS];
    find_contexts(&s->past, s->model, contexts);
    const uint32_t code = s->model->codes[byte];
    int node = 0, slot = 1, left = bit_length(code) - 1;
    for (uint32_t path = 1; node >= 0;) {
        if (slot == 1)
            select_banks(s, contexts, path);
        const int bit = decide(s, node, path, slot, !decoding && code >> --left & 1, decoding);
        path = 2 * path + bit;
        slot = 2 * slot + bit < 1 << LINE_DEPTH ? 2 * slot + bit : 1;
        node = s->model->children[node][bit];
    }
    return ~node;
}

/* A byte's first decision, and the same unless the checks outvote it. Only bits that were seen
 * vote on that, so a wrong guess cannot sustain itself. */
INLINE uint8_t parities_of(uint32_t code, int votes) {
    const int seen = code >> (bit_length(code) - 2) & 1;
    return seen << SEEN_PARITY | (votes > 1 ? 1 : votes < -1 ? 0 : seen) << CLEANED_PARITY;
}

INLINE void code_bytes(const bootstrap *b, const byte_memory *memory, bit_coder *coder,
                       uint8_t *data, uint32_t size, pulse *progress, int decoding) {
    state s = {.model = b, .net = memory->net, .coder = *coder, .past = {.data = data}};
    start_supporter(s.net);
    for (int bank = 0; bank < BYTE_BANKS; bank++) {
        lend_lines(&s.banks[bank], memory->lines, memory->line_bits);
        use_contexts(&s.banks[bank], MAX_CONTEXTS);
    }
    for (uint32_t at = 0;
         at < size && (decoding || s.coder.at <= s.coder.size) && beat(progress, 1); at++) {
        s.votes = count_votes(b, memory->parities, at, CLEANED_PARITY);
        const int byte = code_byte(&s, decoding ? 0 : data[at], decoding);
        if (decoding)
            data[at] = (uint8_t)byte;
        memory->parities[at] =
            parities_of(b->codes[byte], count_votes(b, memory->parities, at, SEEN_PARITY));
        advance(&s.past, b, memory);
    }
    *coder = s.coder;
}

void IN_VARIANT(bytes_encode)(const bootstrap *b, const byte_memory *memory, bit_coder *coder,
                              uint8_t *data, uint32_t size, pulse *progress) {
    code_bytes(b, memory, coder, data, size, progress, 0);
}

void IN_VARIANT(bytes_decode)(const bootstrap *b, const byte_memory *memory, bit_coder *coder,
                              uint8_t *data, uint32_t size, pulse *progress) {
    code_bytes(b, memory, coder, data, size, progress, 1);
}
