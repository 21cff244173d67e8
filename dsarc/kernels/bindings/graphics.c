#include "bindings.h"

PyMethodDef graphics_methods[] = {{NULL, NULL, 0, NULL}};
