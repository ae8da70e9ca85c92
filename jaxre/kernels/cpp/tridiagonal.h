// Block-tridiagonal systems. See linalg/tridiagonal.py.
#pragma once

#include "factors.h"

namespace jaxre {

// Gaussian elimination from the last block row to the first. A pivot may come from either of two
// block rows, so no single block need be invertible. The factors keep only their nonzero entries.
class Tridiagonal {
 public:
  bool regular = true;

  Tridiagonal() = default;

  // `describe(j, set)` calls `set(equation, variable, shift, value)` for each coefficient of block
  // row j on the block j + shift. The caller scales rows and columns to order one.
  template <class Describe>
  Tridiagonal(int blocks, int n, Describe describe)
      : n_(n),
        pivots_(size_t{1} * blocks * n),
        multipliers_(room(blocks, n)),
        upper_(room(blocks, n)) {
    // Three blocks of unknowns are in play at a time, and block j has the columns of j mod 3.
    const Matrix rows(2 * n, 3 * n);
    List<Row> waiting(size_t{2} * n);
    for (int i = 0; i < 2 * n; i++) waiting.add({rows.row(i), 0});
    const auto add_block_row = [&](int j, Row* to) {
      const int left[3] = {(j + 2) % 3 * n, j % 3 * n, (j + 1) % 3 * n};
      for (int i = 0; i < n; i++) to[i].equation = j * n + i;
      describe(j, [&](int i, int variable, int shift, double value) {
        if (j + shift >= 0) to[i].entries[left[shift + 1] + variable] = value;
      });
    };
    add_block_row(blocks - 1, waiting.begin());
    for (int j = blocks - 1; j >= 0 && regular; j--) {
      if (j > 0) add_block_row(j - 1, waiting.begin() + n);
      for (int k = 0; k < n && regular; k++) {
        eliminate(j, k, waiting.begin(), (j > 0 ? 2 * n : n) - k, rows.stride);
      }
    }
  }

  // The solution [(block, variable), column] for the sides [(block, equation), column].
  Matrix solve(Matrix sides) const {
    for (const Multiplier& step : multipliers_) {
      sides.slice(step.row).add(-step.value, sides.slice(step.pivot_row));
    }
    Matrix x(sides.rows, sides.columns, Unfilled{});
    for (int k = pivots_.size() - 1; k >= 0; k--) {
      const Pivot& pivot = pivots_[k];
      for (int c = 0; c < x.stride; c += PACKET) {
        Packet rest = packet(&sides(pivot.equation, c));
        for (int e = pivot.first; e < pivot.end; e++) {
          rest -= upper_[e].value * packet(&x(upper_[e].unknown, c));
        }
        packet(&x(pivot.unknown, c)) = pivot.reciprocal * rest;
      }
    }
    return x;
  }

  // The same for the transposed system, which is the reverse pass of `solve`.
  Matrix solve_transposed(Matrix sides) const {
    Matrix x(sides.rows, sides.columns, Unfilled{});
    for (const Pivot& pivot : pivots_) {
      for (int c = 0; c < x.stride; c += PACKET) {
        const Packet found = pivot.reciprocal * packet(&sides(pivot.unknown, c));
        packet(&x(pivot.equation, c)) = found;
        for (int e = pivot.first; e < pivot.end; e++) {
          packet(&sides(upper_[e].unknown, c)) -= upper_[e].value * found;
        }
      }
    }
    for (int k = multipliers_.size() - 1; k >= 0; k--) {
      const Multiplier& step = multipliers_[k];
      x.slice(step.pivot_row).add(-step.value, x.slice(step.row));
    }
    return x;
  }

 private:
  struct Row {
    double* entries;
    int equation;
  };
  struct Pivot {
    int equation, unknown;
    int first, end;  // the rest of its row, in `upper_`
    double reciprocal;
  };
  struct Multiplier {
    int row, pivot_row;
    double value;
  };
  struct Entry {
    int unknown;
    double value;
  };

  // The most entries that a factor can have.
  static size_t room(int blocks, int n) {
    const size_t entries = size_t{3} * blocks * n * n;
    if (entries > INT32_MAX) give_up(OUT_OF_MEMORY);
    return entries;
  }

  // Clears unknown k of block j from all but one of `count` rows. That one goes to the factors,
  // and leaves a row of zeros in the last place.
  void eliminate(int j, int k, Row* rows, int count, int width) {
    const int column = j % 3 * n_ + k;
    int best = 0;
    double most = 0;
    for (int i = 0; i < count; i++) {
      const double size = fabs(rows[i].entries[column]);
      if (size > most) {
        most = size;
        best = i;
      }
    }
    if (!(most * SINGULAR_ABOVE > 1)) {
      regular = false;
      return;
    }
    exchange(rows[best], rows[count - 1]);
    const Row pivot = rows[count - 1];
    const double reciprocal = 1 / pivot.entries[column];
    for (int i = 0; i < count - 1; i++) {
      double* const entries = rows[i].entries;
      if (entries[column] == 0) continue;
      const double multiplier = entries[column] * reciprocal;
      add_multiple(entries, -multiplier, pivot.entries, width);
      entries[column] = 0;
      multipliers_.add({rows[i].equation, pivot.equation, multiplier});
    }
    const int first = upper_.size();
    for (int block = j; block >= larger(j - 2, 0); block--) {
      const double* const entries = pivot.entries + static_cast<size_t>(block % 3) * n_;
      for (int i = block == j ? k + 1 : 0; i < n_; i++) {
        if (entries[i] != 0) upper_.add({block * n_ + i, entries[i]});
      }
    }
    pivots_.add({pivot.equation, j * n_ + k, first, upper_.size(), reciprocal});
    memset(pivot.entries, 0, sizeof(double) * width);
  }

  int n_ = 0;
  List<Pivot> pivots_;
  List<Multiplier> multipliers_;
  List<Entry> upper_;
};

}  // namespace jaxre
