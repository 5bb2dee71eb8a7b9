// The module of the cuda back end. wavegpu/_backends/cuda joins these files and compiles them with NVRTC.
#include "cuda/value.cuh"
#include "physics/equations.h"
#if WG_RADIUS == 0
#include "cuda/lines.cuh"
#endif
#include "cuda/record.cuh"
#include "cuda/stream.cuh"
#include "cuda/sums.cuh"
#include "cuda/update.cuh"
