/* Runs a net on one pixel, with its neurons as the lanes. */
#include "teacher.h"
#include "mixture.h"

enum { MAX_QUADS = MAX_WIDTH / 4 };

struct teacher {
    int32_t weights[MAX_PLANES][MAX_LAYERS][MAX_QUADS][MAX_WIDTH];
    int32_t biases[MAX_PLANES][MAX_LAYERS][MAX_WIDTH];
    mixture mixture;
    const teaching *from;
    const image *image;
    int plane;
};

size_t IN_VARIANT(teacher_size)(void) { return sizeof(teacher); }

void IN_VARIANT(start_teacher)(teacher *t, const teaching *from) {
    t->from = from;
    for (int plane = 0; plane < from->arena.planes; plane++) {
        const net *n = &from->models[plane].net;
        for (int k = 0, quads = n->quads; k < n->layer_count; quads = n->layers[k++].width / 4) {
            const layer *l = n->layers + k;
            memcpy(t->biases[plane][k], l->biases, 4 * l->width);
            for (int i = 0; i < l->width * quads; i++)
                t->weights[plane][k][i % quads][i / quads] = load_quad(l->weights + 4 * i);
        }
    }
}

void IN_VARIANT(lead_teacher)(teacher *t, size_t number, int plane) {
    t->image = t->from->arena.images + number, t->plane = plane;
}

void IN_VARIANT(show_teacher)(teacher *t, int x, int y, int value) {
    const arena *a = &t->from->arena;
    const int32_t stride = image_stride(t->image);
    uint8_t *pixel =
        a->bytes + (size_t)t->plane * a->plane_size + t->image->origin + y * stride + x;
    *pixel = (uint8_t)value;
    fill_margins(pixel, stride, edges_of(t->image, x, y));
}

INLINE void run_alone(const teacher *t, int plane, uint8_t *activations, int32_t *sums) {
    const net *n = &t->from->models[plane].net;
    for (int k = 0, quads = n->quads; k < n->layer_count; quads = n->layers[k++].width / 4) {
        const layer *l = n->layers + k;
        for (int i = 0; i < l->width; i += LANES) {
            vint sum = load(t->biases[plane][k] + i);
            for (int q = 0; q < quads; q++)
                sum = add_dot4(sum, splat(load_quad(activations + 4 * q)),
                               load(t->weights[plane][k][q] + i));
            store(sums + i, sum >> l->shift);
        }
        for (int i = 0, width = l->width; i < width; i++)
            activations[i] = (uint8_t)(sums[i] < 0 ? 0 : sums[i] > 127 ? 127 : sums[i]);
    }
}

void IN_VARIANT(ask_teacher)(teacher *t, int x, int y) {
    const plane_model *m = t->from->models + t->plane;
    batch pixel;
    set_pixel(&pixel, 0, t->image, x, y);
    store(pixel.at, splat(pixel.at[0])), store(pixel.stride, splat(pixel.stride[0]));
    store(pixel.reference, splat(pixel.reference[0])), store(pixel.place, splat(pixel.place[0]));
    context c;
    vint spread[MAX_QUADS * VECTORS];
    read_context(&t->from->arena, m, &pixel, 0, &c, spread);
    int32_t activations[MAX_QUADS], sums[MAX_WIDTH];
    for (int q = 0; q < m->net.quads; q++)
        activations[q] = spread[q * VECTORS][0];
    run_alone(t, t->plane, (uint8_t *)activations, sums);
    for (int k = 0; k < OUTPUTS; k++)
        spread[k * VECTORS] = spread[k * VECTORS + 1] = splat(sums[k]);
    anchors given[2] = {{.prediction = c.prediction}};
    memcpy(given[0].spikes, c.spikes, sizeof c.spikes);
    given[1] = given[0];
    build_mixture(given, spread, &t->mixture);
}

int IN_VARIANT(taught_mass)(const teacher *t, int edge) {
    if (!edge || edge > 255)
        return edge ? 1 << TOTAL_BITS : 0;
    vint masses[2];
    mass_below(&t->mixture, splat16((int16_t)edge), masses);
    return masses[0][0];
}
