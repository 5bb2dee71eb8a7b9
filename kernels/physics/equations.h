// Every struct that the host may name as a kernel.
#pragma once
#include "physics/acoustic.h"
#include "physics/drift.h"
#include "physics/elastic.h"
#include "physics/scalar.h"
#if WG_LAW > 0
#include "physics/anisotropic.h"
#include "physics/pseudo_acoustic.h"
#endif
#if WG_ROWS > 1
#include "physics/slopes.h"
#endif
