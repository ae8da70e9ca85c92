// A kernel's view of its arguments and results, for one element of a batch.
#pragma once

#include "plan.h"

namespace jaxre {

// An array of the caller's, with its rows end to end. Arguments are floats. A result of one row
// may also hold whole numbers of four bytes, or flags of one.
struct Buffer {
  char* data;
  int64_t rows, columns, item_bytes;
};

// Arguments are taken, and results are given, in their order.
class Call {
 public:
  Plan plan;

  Call(Plan packed, const Buffer* buffers, int count)
      : plan(packed), next_(buffers), end_(buffers + count) {}

  const Buffer& buffer() {
    if (next_ == end_) give_up(WRONG_SHAPE);
    if (next_->rows > INT32_MAX / 2 || next_->columns > INT32_MAX / 2) give_up(OUT_OF_MEMORY);
    return *next_++;
  }

  bool wants_more() const { return next_ != end_; }

  Matrix take() {
    const Buffer& from = buffer();
    const int columns = static_cast<int>(from.columns);
    const View unpadded = {reinterpret_cast<double*>(from.data), static_cast<int>(from.rows),
                           columns, columns};
    return columns_from(unpadded, 0, columns);
  }

  // A result that the caller has given no room is not wanted.
  void give(const View& result) {
    const Buffer& to = buffer();
    if (to.rows * to.columns == 0) return;
    if (to.rows != result.rows || to.columns != result.columns) give_up(WRONG_SHAPE);
    if (to.item_bytes == sizeof(double)) {
      set_block({reinterpret_cast<double*>(to.data), result.rows, result.columns, result.columns},
                0, 0, result);
    } else if (to.item_bytes == sizeof(int32_t)) {
      auto* numbers = reinterpret_cast<int32_t*>(to.data);
      for (int j = 0; j < result.columns; j++) numbers[j] = static_cast<int32_t>(result[j]);
    } else {
      for (int j = 0; j < result.columns; j++) to.data[j] = result[j] != 0 ? 1 : 0;
    }
  }

  void give(double result) { give(filled(1, 1, result)); }

 private:
  const Buffer *next_, *end_;
};

}  // namespace jaxre
