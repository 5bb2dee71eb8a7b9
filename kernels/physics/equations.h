// Every struct that the host may name as a kernel.
#pragma once
#include "physics/acoustic.h"
#include "physics/drift.h"
#include "physics/elastic.h"
#include "physics/scalar.h"
#if WG_ROWS > 1
#include "physics/slopes.h"
#endif
