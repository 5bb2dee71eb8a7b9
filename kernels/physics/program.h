// The plan as the kernels see it. wavegpu/_backends/structs.py builds its ctypes from this text.
//
// The host defines the WG_ macros in front of the source: see wavegpu/_backends/sources.py.
#pragma once

using Real = WG_REAL;
using Offset = long long;  // 3-D grids pass 2^31 cells
using Near =
    WG_NEAR;  // an offset within an array: on the GPU 32 bits if that is enough, which makes an address one instruction

constexpr int kDims = WG_DIMS;
constexpr int kRadius = WG_RADIUS;  // of the inline stencil; 0 if derivatives are computed before the update
constexpr bool kStaggered = WG_STAGGERED, kSecondOrder = WG_SECOND_ORDER;
constexpr bool kLayers = WG_LAYERS;         // whether the equation can have stable layers
constexpr bool kFitted = WG_ROWS > 0;       // whether the rows follow surfaces
constexpr bool kCurved = WG_ROWS > 1;       // and whether any of those slopes
constexpr int kMechanisms = WG_MECHANISMS;  // of relaxation
constexpr bool kLossy = kMechanisms > 0;
constexpr bool kAnisotropic = WG_LAW > 0, kTilted = WG_LAW > 1;
constexpr bool kInterpolates = kTilted && kStaggered;  // between the nodes and the points around them
constexpr int kSystems = WG_SYSTEMS;                   // how many vectors have their strains taken
constexpr bool kHooked = WG_HOOKED;                    // whether a run can be linearised

// Masks of the axes that can have a PML, a stable layer and a taper; and whether stages are known to overwrite what
// they start from. For one grid, the host may say.
#ifdef WG_PML_AXES
constexpr int kPmlAxes = WG_PML_AXES, kLayerAxes = WG_LAYER_AXES, kTaperAxes = WG_TAPER_AXES;
constexpr bool kInPlace = WG_IN_PLACE;
#else
constexpr int kPmlAxes = kCurved || kAnisotropic ? 0 : 7, kLayerAxes = kLayers ? 7 : 0, kTaperAxes = 7;
constexpr bool kInPlace = false;
#endif

// The GPU's modules know which ports are open: masks like those of Porting, and how many strains can have a source.
// The CPU asks the Stage.
#ifdef WG_SAVED
constexpr bool kFixedHooks = true;
constexpr int kSaved = WG_SAVED, kInjected = WG_INJECTED, kIntegrated = WG_INTEGRATED, kFiltered = WG_FILTERED;
constexpr int kImposed = WG_IMPOSED;
#else
constexpr bool kFixedHooks = false;
constexpr int kSaved = 0, kInjected = 0, kIntegrated = 0, kFiltered = 0, kImposed = 0;
#endif

constexpr int Z = 0, Y = 1, X = kDims - 1;  // Y exists only in 3-D

// The velocities are the components from kFirstMotion up to kMotionEnd. In 2-D number 2 is that of SH waves, along
// which nothing varies and nothing is staggered.
constexpr int kFirstMotion = WG_FIRST_MOTION, kMotions = WG_MOTIONS, kMotionEnd = kFirstMotion + kMotions;

constexpr int kMaxRadius = 8;
constexpr int kMaxTaps = 513, kMaxPoles = 3, kMaxLevels = 32, kMaxAddends = 32;
constexpr int kMaxMechanisms = 6, kLossTerms = 3;
constexpr int kPmlRadius = 2, kDissipationRadius = 3, kRowRadius = 4;
constexpr int kInterpolationRadius = kRadius == 0 ? kMaxRadius : kRadius < kRowRadius ? kRowRadius : kRadius;
constexpr int kWideRadius = kFitted || kInterpolates ? kInterpolationRadius : kRadius;
constexpr int kMaxFields = 6, kMaxMaterials = 27;  // of one pass; the host follows any change
constexpr int kMaxSlots = 3 * kMaxFields;          // one for each input and axis

// The first port of each kind, as in wavegpu/_equations/born_hooks.py. A PML's filter serves the velocities and six strains.
constexpr int kAcceleration = 0, kVelocity = 3, kGradient = 6, kAcross = 9, kStrain = 12, kMaxHooks = 21;
constexpr int kMaxFilters = 27;

struct Range {
  int begin, end;
};

struct Box {
  Range range[3];
};

// Cells are indexed (z, x) or (z, y, x). Rows are aligned, and ghost cells surround the grid.
struct Grid {
  int size[3];
  int table_stride;      // between the rows of a Stage's tables
  int prefetch;          // whether the CPU asks for cells ahead of their use
  Range quiet[3];        // no boundary of any kind acts within these
  Range unstretched[3];  // neither a PML nor a stable layer acts within these; their memory leaves them out
  Range without_pml[3], without_layer[3];     // the same for each of the two
  Offset stride[3];                           // of fields and materials
  Offset memory_stride[3][3];                 // of the PML memory of each axis
  Offset shot_stride, memory_shot_stride[3];  // between the shots of a batch, which share the materials
};

// Per axis, the weight of the centre and of each pair, already divided by the spacing.
struct Weights {
  Real stencil[3][kMaxRadius + 1];
  Real pml[3][kPmlRadius + 1];
  Real unstaggered[kRowRadius + 1];  // d/dz for the slope terms
  Real midpoint[3][kMaxRadius + 1];
};

// One row of a matrix along z: `count` weights from `start` on, for the rows from `first` rows away. With a count of
// 0 it is the regular stencil, times one weight.
struct Band {
  int first, count, start;
};

// The rows that follow surfaces. physics/fitted.h says what they hold.
struct Layering {
  const Band* bands;  // [matrix][row]
  const Real* weights;
  const int* blocks;         // [row]; complemented if the block's top and bottom are parallel
  const Real* shares;        // [node, half row][row]: how far down its block a row lies
  const Real* planes;        // [block][kind][staggering], each laid out like one row of a field
  Real* slopes[kMaxFields];  // for each velocity: what a pass leaves for the slope terms of the next
};

// The mechanisms that attenuate. physics/relaxation.h says how.
struct Relaxing {
  const Real* in;  // [strain][mechanism], each laid out like a field
  const Real* base;
  Real* out;
  Offset pitch;  // between those arrays
  Real weights[kMaxMechanisms][4];
  Real shares[kMaxMechanisms][kLossTerms];
};

// Where a linearised run reads and adds values. The masks have a bit for each port.
struct Hooks {
  Real* const* arrays;  // indirect, so that a CUDA graph can be replayed for another frame
  Offset places[kMaxHooks];
  Real* imposed[3];            // sources of the first strains, which are read once and cleared
  Real* filters[kMaxFilters];  // [velocity, then strain][axis]
  int saved, injected, integrated, filtered;
};

// One pass over the grid: out = T (T base + step rate), T being the taper.
// Pointers point at cell 0.
struct Stage {
  const Real* inputs[kMaxFields];
  const Real* base[kMaxFields];
  Real* out[kMaxFields];
  const Real* takes[kMaxFields];  // of which only the cell's own value is read
  Real* leaves[kMaxFields];       // for a later pass of the same half
  const Real* material[kMaxMaterials];
  const Real* memory_in[kMaxSlots];
  const Real* memory_base[kMaxSlots];
  Real* memory_out[kMaxSlots];
  Real* dissipation[3 * 3];  // [velocity][axis]: what the stress pass leaves for the velocity pass in a stable layer
  const Real* derivative[kMaxSlots];  // where kRadius is 0
  Offset derivative_stride[2];
  const Real* taper;             // [output, then what it leaves][axis][index]
  const Real* memory_weights;    // [axis][1/s, s][node, half point][4][index]
  const Real* dissipation_weights;  // [axis][node, half point][tap][index]
  const Real* metric;            // [axis][node, half point][index]: the spacing over the stretched cell's size
  Layering layering;
  Relaxing relaxing;
  Hooks hooks;
  Real step;
  Real carried;  // the share of its last change that a field keeps in Point::leap
};

// One axis's line operator: a numerator, then tridiagonal factors as the CPU or as the GPU solves them.
struct Filter {
  Real taps[kMaxTaps];
  Real gain;
  int overlap;  // how many cells away the factors still matter
  int poles, levels;
  int strides[kMaxLevels];
  Real ratios[kMaxPoles], betas[kMaxLevels];
};

// One derivative of one field, along `count` lines of `size` cells. Output i starts at input i + first.
struct Line {
  const Real* input;
  Real* out;
  Offset stride, count;
  int slot, axis, size, first, tap_count;
  int half, low, high;    // the input's staggering, and the signs of its images
  int length, lane_bits;  // of a tile on the GPU
};

// A mirror on the first or the last node of an axis; or an end of one that is periodic.
struct Wall {
  Real* field;
  int axis, high, half, periodic;
  Real sign;
};

// A horizon's two rows, `row` and the next, which both take their weighted mean.
struct Interface {
  Real* field;
  const Real* share;  // of the lower, for each column
  int row;
};

// A sparse matrix from signals to cells. Cells are sorted and each stands once.
struct Injection {
  const Offset* cells;
  const int* outputs;
  const int* starts;
  const int* signals;
  const Real* weights;
  const Real* amplitudes;  // [step][signal]
  const int* order;        // on the GPU, the rows tile by tile
  int count, signal_count;
};

// Each receiver is a product of one short filter per axis.
struct Recording {
  const Real* field;
  Real* traces;            // [sample][receiver]
  const Offset* corners;   // the first cell of each receiver's filter
  const Real* weights[3];  // [receiver][width]
  int width[3];
  int count;
};

// Sums that each gain a multiple of one field.
struct Addends {
  const Real* field;
  Real* sums[kMaxAddends];
  Real weights[kMaxAddends];
  int count;
};

// out = weight a b, or out gains that. Each of the three lies at a byte address, which may count from a frame's.
struct Product {
  Offset places[3];
  int framed[3];
  int single, adds;  // a single one has no b
  Real weight;
};
