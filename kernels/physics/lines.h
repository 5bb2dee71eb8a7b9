// Derivatives that are computed along whole lines before an update.
//
// A line's ends are mirrors, so the operator acts on the endless line of its images, where the coefficients
// are constant. A recursive operator's coupling dies away geometrically. Any piece of a line can therefore be
// solved on its own, given an overlap, and walls need nothing but the right images in that overlap.
#pragma once
#include "physics/program.h"

// The stored sample that any index is an image of, and the sign of that image.
struct Folded {
  int index, sign;
};

WG_INLINE Folded fold(const Line& line, int index) {
  const int span = 2 * (line.size - 1);
  if (span == 0) return {0, 0};  // a lone cell and its images are constant, with no derivative
  int twice = 2 * index + line.half, sign = 1;
  while (twice < 0 || twice > span) {
    sign *= twice < 0 ? line.low : line.high;
    twice = twice < 0 ? -twice : 2 * span - twice;
  }
  return {twice / 2, sign};
}
