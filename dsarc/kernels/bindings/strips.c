#include "bindings.h"

PyMethodDef strip_methods[] = {{NULL, NULL, 0, NULL}};
