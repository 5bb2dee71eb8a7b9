// The module of the cuda back end. The host writes these includes out into one text, and compiles it with NVRTC.
//
// A pass is one launch of `update` (update.cuh). physics/program.h explains the terms.
#include "cuda/value.cuh"
#include "physics/equations.h"
#if WG_RADIUS == 0
#include "cuda/lines.cuh"
#endif
#include "cuda/record.cuh"
#include "cuda/sums.cuh"
#include "cuda/update.cuh"
#if WG_ROWS > 1  // last, since the headers that it shares with the others are written out only once
#include "cuda/links.cuh"
#endif
