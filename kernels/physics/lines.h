// The mirror images of a line, for derivatives that are computed along whole lines before an update.
//
// A line's ends are mirrors, so the operator acts on the endless line of its images, where the coefficients
// are constant. A recursive operator's coupling dies away geometrically. Any part of a line can therefore be
// solved by itself, given an overlap, and walls need nothing but the right images in that overlap.
#pragma once
#include "physics/program.h"

// A stored sample of a line, and the sign with which it appears in a mirror image.
struct Folded {
  int index, sign;
};

// Returns the stored sample that an index is the image of. The index may lie any distance beyond the line's ends.
WG_INLINE Folded fold(const Line& line, int index) {
  const int span = 2 * (line.size - 1);  // the distance between the mirrors, in half cells
  if (span == 0) return {0, 0};          // a lone cell and its images are constant, so they have no derivative
  int position = 2 * index + line.half;  // in half cells
  int sign = 1;
  while (position < 0 || position > span) {
    sign *= position < 0 ? line.low : line.high;
    position = position < 0 ? -position : 2 * span - position;
  }
  return {position / 2, sign};
}
