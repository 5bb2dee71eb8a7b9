// Every pass that the host may name as a kernel. wavegpu/_equations has the same updates in NumPy.
//
// A pass is a struct with a static function update(point), which takes a Point of physics/point.h. These members tell
// the back ends what it reads and writes:
//
//     kInputs, kOutputs            how many of Stage::inputs it reads, and how many of Stage::out it advances
//     kMaterials                   how many of Stage::material are prefetched
//     differentiates(input, axis)  whether it reads an input's neighbours along an axis
//
// Only the last pass of each half needs kMaterials and differentiates. The host names those two passes as WG_FIRST and
// WG_SECOND. WG_FIRST also describes the whole equation:
//
//     kHaloWidth       how many ghost cells have to be filled beyond a wall
//     input_for(a, b)  which input is stress (a, b), or -1 if there is none; only for first-order equations
//
// Each pass's comment counts the words that it has to move for a cell, outside the absorbers and without Born hooks.
// A word has 4 bytes in float32. Attenuation adds the losses, and a read and a write of each memory variable.
#pragma once
#include "physics/acoustic.h"
#include "physics/drift.h"
#include "physics/elastic.h"
#include "physics/scalar.h"
#if WG_LAW > 0
#include "physics/anisotropic.h"
#include "physics/pseudo_acoustic.h"
#endif
#if WG_FLOODED
#include "physics/flood.h"
#endif
#if WG_ROWS > 1
#include "physics/slopes.h"
#endif

template <class A, class B>
constexpr bool kIsSame = false;
template <class A>
constexpr bool kIsSame<A, A> = true;

// Whether a pass is the last of its half, and so says what it reads. Drift does not count.
template <class Physics>
constexpr bool kEndsAHalf = kIsSame<Physics, WG_FIRST> || (kIsSame<Physics, WG_SECOND> && !kIsSame<Physics, Drift>);

// Whether a pass can have a CPML, and so says which inputs it differentiates.
template <class Physics>
constexpr bool kMayHaveCpml = kEndsAHalf<Physics>;
#if WG_FLOODED
template <>
constexpr bool kMayHaveCpml<FloodVelocity> = true;
template <>
constexpr bool kMayHaveCpml<FloodPressure> = true;
#endif
