// The constants and the plain structs through which the host describes a run to the kernels. Start reading here.
//
// kernels/physics holds the update of one grid point, and both g++ and NVRTC compile it. kernels/cpu and kernels/cuda
// hold the loops that carry that update over the grid. These terms recur in all three:
//
//     pass        One sweep over the grid, which updates some fields from others. A Stage describes it.
//     half        The passes that update the velocities, or those that update the stresses. A time step takes both.
//     sample      The few time steps between two samples of the traces.
//     node        A grid point. A half point lies midway to the next node, and is stored at the index of the first.
//     CPML        The convolutional perfectly matched layer. It divides each derivative by a complex stretch s, by
//                 means of a memory variable.
//     super-grid  An absorbing layer that stretches the grid by a real factor, and removes the shortened waves by
//                 artificial dissipation. It is stable in any medium.
//     taper       A factor on a field. It is the decay in a sponge, and 0 where a wall holds the field at zero.
//     tier        A run of rows with a horizontal spacing of its own. Each is a grid by itself, with ghost rows.
//     SBP         Summation by parts: the operators along z on a grid whose rows conform to surfaces.
//     Born hook   A place in the update where a linearised run saves, injects or integrates a value.
//
// The host defines the WG_ macros in front of the source (wavegpu/_backends/sources.py). wavegpu/_backends/structs.py
// builds its ctypes from this text, so a struct here may hold only numbers, pointers, other such structs and arrays.
#pragma once

using Real = WG_REAL;
using Offset = long long;  // 3-D grids can have more than 2^31 cells

// An offset within one array. On the GPU it has 32 bits if that is enough, since an address then takes one instruction.
using CellOffset = WG_NEAR;

constexpr int kDims = WG_DIMS;
constexpr int kRadius = WG_RADIUS;  // the stencil's radius; 0 if derivatives are computed along lines before the update
constexpr bool kStaggered = WG_STAGGERED;
constexpr bool kSecondOrder = WG_SECOND_ORDER;  // whether the equation is the scalar one, of second order in time
constexpr bool kSinglePass = WG_SINGLE_PASS;    // whether one pass takes it through a whole step
constexpr bool kHasSuperGrid = WG_SUPER_GRID;   // whether the equation can have super-grid layers
constexpr bool kConforming = WG_ROWS > 0;       // whether the rows conform to surfaces
constexpr bool kCurved = WG_ROWS > 1;           // whether any of those surfaces slopes
constexpr bool kGraded = WG_GRADED;             // whether any row may have another spacing in Stage::metric
constexpr int kMechanisms = WG_MECHANISMS;      // the number of relaxation mechanisms
constexpr bool kLossy = kMechanisms > 0;
constexpr bool kAnisotropic = WG_LAW > 0;
constexpr bool kTilted = WG_LAW > 1;                   // whether the medium's symmetry is not aligned with the grid
constexpr bool kInterpolates = kTilted && kStaggered;  // whether values are interpolated between nodes and half points
constexpr bool kLayered = WG_LAYERED;        // whether the densities and the shear moduli are kept where they act
constexpr bool kHasWallStencils = WG_WALLS;  // whether cells beside a void or a free side have their own stencils
constexpr bool kFlooded = WG_FLOODED;        // whether a solid has flooded cavities, whose fluid has fields of its own
constexpr bool kHasBornHooks = WG_HOOKED;    // whether a run can be linearised

// The number of vector fields whose strains are taken: 2 for pseudo-acoustic waves (A v and N v), and otherwise 1.
constexpr int kSystems = WG_SYSTEMS;

// The masks have a bit for each axis that can have a CPML, a super-grid layer or a taper. kInPlace says that every
// stage overwrites the values that it starts from. The host defines these if it compiles for one kind of grid.
#ifdef WG_PML_AXES
constexpr int kPmlAxes = WG_PML_AXES;
constexpr int kSuperGridAxes = WG_SUPER_GRID_AXES;
constexpr int kTaperAxes = WG_TAPER_AXES;
constexpr bool kInPlace = WG_IN_PLACE;
#else
constexpr int kAllAxes = 7;
constexpr int kPmlAxes = kCurved || kAnisotropic ? 0 : kAllAxes;  // a CPML is unstable with slopes or anisotropy
constexpr int kSuperGridAxes = kHasSuperGrid ? kAllAxes : 0;
constexpr int kTaperAxes = kAllAxes;
constexpr bool kInPlace = false;
#endif

// A GPU module is compiled for one set of active Born hooks, given as masks like those of HookArrays. The CPU's
// kernels read the masks from the Stage at run time.
#ifdef WG_SAVED
constexpr bool kFixedHooks = true;
constexpr int kSavedHooks = WG_SAVED, kInjectedHooks = WG_INJECTED;
constexpr int kIntegratedHooks = WG_INTEGRATED, kFilteredHooks = WG_FILTERED;
constexpr int kImposedStrains = WG_IMPOSED;  // how many of the first strains can have a source
#else
constexpr bool kFixedHooks = false;
constexpr int kSavedHooks = 0, kInjectedHooks = 0;
constexpr int kIntegratedHooks = 0, kFilteredHooks = 0;
constexpr int kImposedStrains = 0;
#endif

constexpr int Z = 0, Y = 1, X = kDims - 1;  // Y exists only in 3-D

// The velocity has the components from kFirstMotion up to kMotionEnd. In 2-D, component 2 is the motion of SH waves.
// Nothing varies along it, and nothing is staggered along it.
constexpr int kFirstMotion = WG_FIRST_MOTION;
constexpr int kMotions = WG_MOTIONS;
constexpr int kMotionEnd = kFirstMotion + kMotions;

// The radii of the stencils, in cells.
constexpr int kMaxRadius = 8;
constexpr int kPmlRadius = 2;          // the first derivatives in the scalar equation's CPML
constexpr int kDissipationRadius = 3;  // the sixth difference of the artificial dissipation
constexpr int kSbpRadius = 4;          // the interior stencil of the SBP operators
constexpr int kInterpolationRadius = kRadius == 0 ? kMaxRadius : kRadius < kSbpRadius ? kSbpRadius : kRadius;
constexpr int kWideRadius = kConforming || kInterpolates ? kInterpolationRadius : kRadius;  // with any interpolation

// The lengths of the structs' arrays. The host's ctypes follow any change.
constexpr int kMaxTaps = 513, kMaxPoles = 3, kMaxLevels = 32;  // in a Filter
constexpr int kMaxAddends = 32;
constexpr int kWallRun = 16;  // the cells along x that share an entry of WallStencils::numbers
constexpr int kMaxMechanisms = 6, kLossTerms = 3;
constexpr int kMaxFields = 6, kMaxMaterials = 27;  // in one pass
constexpr int kMaxSlots = 3 * kMaxFields;          // a slot is one derivative: input * kDims + axis

// The number of the first Born hook of each kind, as in wavegpu/_equations/born_hooks.py.
constexpr int kAcceleration = 0, kVelocity = 3, kGradient = 6, kAcross = 9, kStrain = 12;
constexpr int kMaxHooks = 21;
constexpr int kMaxFilters = 27;  // the hooks' CPML memories: three velocities and six strains, along three axes

// The indices from `begin` up to, but not including, `end`.
struct Range {
  int begin, end;
};

struct Box {
  Range range[3];
};

// The grid's size, the extent of its absorbers and its layout in memory.
// Cells are indexed (z, x) or (z, y, x). Rows are aligned, and ghost cells surround the grid.
struct Grid {
  int size[3];
  int table_stride;             // the distance between two rows of a Stage's tables
  int prefetch;                 // 1 if the CPU is to prefetch cells, and otherwise 0
  Range quiet[3];               // the indices at which no boundary of any kind acts
  Range unstretched[3];         // those outside the CPML and the super-grid layers; their memories leave these out
  Range without_pml[3];         // those outside the CPML
  Range without_super_grid[3];  // those outside the super-grid layers
  Offset stride[3];             // the strides of fields and materials
  Offset memory_stride[3][3];   // [absorber's axis][axis]: the strides of the absorbers' memories
  // The distances between the shots of a batch, in a field and in each axis's memory. The shots share the materials.
  Offset shot_stride, memory_shot_stride[3];
};

// The stencils. Entry 0 weighs the centre, and entry k the k-th pair of samples around it. The weights of derivatives
// are already divided by the spacing.
struct Weights {
  Real stencil[3][kMaxRadius + 1];   // [axis]: the equation's derivative
  Real pml[3][kPmlRadius + 1];       // [axis]: the first derivative in the scalar equation's CPML
  Real unstaggered[kSbpRadius + 1];  // d/dz for the slope terms
  Real midpoint[3][kMaxRadius + 1];  // [axis]: the interpolation between nodes and half points
};

// One row of a banded matrix along z. Its `count` weights start at Layering::weights[start], and the first of them
// applies `first` rows away. A count of 0 stands for the interior stencil, times the one weight at `start`.
struct Band {
  int first, count, start;
};

// What is known of some rows. On a regular grid all are plain.
enum class Rows {
  kPlain = 0,   // They use the interior SBP stencils, in a layer of constant thickness.
  kUneven = 1,  // They use those stencils, in a layer whose thickness varies.
  kAny = 2,     // Nothing is known, so each row is looked up.
};

// The geometry and the SBP operators of a grid whose rows conform to surfaces. physics/curvilinear.h uses them.
struct Layering {
  const Band* bands;         // [matrix][row]
  const Real* weights;       // the weights of all bands
  const int* layers;         // [row]: the row's layer, or ~layer if that layer's top and bottom are parallel
  const Real* shares;        // [node, half row][row]: how far down its layer a row lies, from 0 to 1
  const Real* planes;        // [layer][kind][staggering]: Jacobians and slopes, each laid out like one row of a field
  Real* slopes[kMaxFields];  // [velocity]: what a pass of physics/slopes.h stores for the slope terms of the next pass
};

// The stencils that take the place of the regular ones beside walls. physics/wall_stencils.h applies them.
struct WallStencils {
  // [slot][offset / kWallRun]: the number of a run's band, or 0. The slots of Stage::inputs come first, and then those
  // of Layering::slopes, or on level rows those of Stage::takes.
  const int* numbers[2 * kMaxSlots];
  const Band* bands;    // in which `start` counts rows of `weights`
  const Real* weights;  // [tap][cell of the run]
};

// The fluid in flooded cavities: 1 / rho, the unrelaxed bulk modulus and its loss. physics/flood.h uses them.
struct Flood {
  Real buoyancy, modulus, loss;
};

// The memory variables and the coefficients of the relaxation mechanisms. physics/relaxation.h uses them.
// `in`, `base` and `out` each point at arrays [strain][mechanism] that are laid out like fields.
struct RelaxationArrays {
  const Real* in;
  const Real* base;
  Real* out;
  Offset pitch;                             // the distance between two of those arrays
  Real weights[kMaxMechanisms][4];          // the four weights of a memory's update, as for the CPML
  Real shares[kMaxMechanisms][kLossTerms];  // the factors of the loss, its square and its cube in a mechanism's share
};

// The arrays behind the Born hooks, and which hooks are active.
struct HookArrays {
  Real* const* arrays;         // indirect, so that a CUDA graph can be replayed for another saved wavefield
  Offset places[kMaxHooks];    // where each hook's array starts, counted from *arrays
  Real* imposed[3];            // sources of the first strains, which are read once and cleared
  Real* filters[kMaxFilters];  // [velocity, then strain][axis]: the memories of Point::times_cpml_stretch
  int saved, injected, integrated, filtered;  // masks with a bit for each hook
};

// The arguments of one pass, which computes out = T (T base + step rate). T is the taper, and the rate follows from
// the inputs. The pointer to a field points at its cell 0.
struct Stage {
  const Real* inputs[kMaxFields];
  const Real* base[kMaxFields];
  Real* out[kMaxFields];
  const Real* takes[kMaxFields];  // further inputs, whose neighbours only a flooded wall reads
  Real* leaves[kMaxFields];       // intermediate results, for a later pass of the same half
  const Real* material[kMaxMaterials];

  // The CPML memory of each derivative, in the same three roles as the fields.
  const Real* memory_in[kMaxSlots];
  const Real* memory_base[kMaxSlots];
  Real* memory_out[kMaxSlots];

  // [velocity][axis]: the artificial dissipation, which the stress pass stores for the velocity pass.
  Real* dissipation[3 * 3];

  // The derivatives that were computed along lines, if kRadius is 0, and their strides along z and y.
  const Real* derivative[kMaxSlots];
  Offset derivative_stride[2];

  // Tables of values that vary along one axis.
  const Real* taper;                // [outputs, then leaves][axis][index]
  const Real* memory_weights;       // [axis][1/s, s][node, half point][4][index]
  const Real* dissipation_weights;  // [axis][node, half point][tap][index]
  // [axis][node, half point][index]: the spacing over the stretched cell's size. For the scalar equation on graded
  // rows there follow the weights of d2/dz2, as [tap][row].
  const Real* metric;

  Layering layering;
  WallStencils wall_stencils;
  RelaxationArrays relaxation;
  HookArrays hooks;
  Flood flood;
  Real step;
  Real carried;  // the share of its last change that a field keeps in Point::leapfrog
};

// The derivative along one axis as a recursive filter: a numerator, followed by tridiagonal factors. The CPU solves
// the factors by recursions (`poles`, `ratios`), and the GPU by cyclic reduction (`levels`, `strides`, `betas`).
struct Filter {
  Real taps[kMaxTaps];  // the numerator
  Real gain;
  int overlap;  // how many cells away the factors still matter
  int poles, levels;
  int strides[kMaxLevels];
  Real ratios[kMaxPoles], betas[kMaxLevels];
};

// One derivative of one field, to be computed along `count` lines of `size` cells that lie `stride` apart.
// The numerator of output i has `tap_count` taps, and starts at input i + first.
struct Line {
  const Real* input;
  Real* out;
  Offset stride, count;
  int slot, axis, size, first, tap_count;
  int half;               // 1 if the input lies on half points
  int low, high;          // the signs of the input's mirror images beyond the two ends
  int length, lane_bits;  // a GPU block's tile has `length` cells of each of 2^lane_bits lines
};

// One end of an axis at which a field's ghost cells are filled. It is a mirror on the first or the last node, or an
// end of a periodic axis.
struct Wall {
  Real* field;
  int axis;
  int high;  // 1 at the end with the last index
  int half;  // 1 if the field lies on half points along the axis
  int periodic;
  Real sign;  // the sign of the mirror image
};

// The coupling of a field across an interface between two layers. The interface has a row in each layer, `row` and
// the next, and both take their weighted mean.
struct Interface {
  Real* field;
  const Real* share;  // [column]: the weight of the lower row
  int row;
};

// The links between the top `rows` rows of `count` stresses that lie at the same points. physics/links.h applies them.
// Its own arrays have those rows alone, with the strides of a field.
struct Links {
  Real* stresses[3];
  Real* before;        // [shot][stress]: the stresses as they were before the pass
  Real* work;          // [shot][stress]
  const Real* tables;  // four for each uncoupled stress, and then the lower triangle of the matrix that couples them
  Real memory_gains[kMaxMechanisms];  // what a change in a strain rate adds to each memory variable
  int slots[3];                       // of the stresses in the law
  int count, rows;
};

// The sources of one pass, as a sparse matrix in CSR form from signals to cells. It has `count` rows.
struct Injection {
  const Offset* cells;     // [row]: sorted, and each stands once
  const int* outputs;      // [row]: which output of the pass the cell belongs to
  const int* starts;       // [row]: the row's first entry
  const int* signals;      // [entry]
  const Real* weights;     // [entry]
  const Real* amplitudes;  // [step][signal]
  const int* order;        // for the GPU: the rows, sorted by tile
  int count, signal_count;
};

// The `count` receivers of one field. Each interpolates with a product of one short filter for each axis.
struct Recording {
  const Real* field;
  Real* traces;            // [sample][receiver]
  const Offset* corners;   // [receiver]: the first cell of its filter
  const Real* weights[3];  // [axis][receiver][width]
  int width[3];
  int count;
};

// The arguments of sums[k] += weights[k] field, for k below `count`.
struct Addends {
  const Real* field;
  Real* sums[kMaxAddends];
  Real weights[kMaxAddends];
  int count;
};

// One product of arrays, cell by cell: out = weight a b, or with `adds`, out += weight a b. `places` has the byte
// addresses of out, a and b. Those that are `framed` count from the address of a saved wavefield. An operand
// that is read some cells away has that shift in its address.
struct Product {
  Offset places[3];
  int framed[3];
  int single, adds;  // a single one has no b
  Real weight;
  int maximum;      // 1 if out = max(out, weight a b), in the place of their sum
  int shifted;      // 1 if a or b has a shift
  Range inside[3];  // [axis]: the cells whose operands lie in the grid. Elsewhere, weight a b counts as zero
};
