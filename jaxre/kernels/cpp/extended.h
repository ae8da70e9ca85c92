// Sums of products with about 32 digits, for the residuals of an ill-conditioned model.
#pragma once

#include "matrix.h"

namespace jaxre {

// Each entry is high + low, where low is what a float loses of it (Dekker, 1971).
struct Extended {
  Matrix high, low;

  explicit Extended(const View& a) : high(a), low(zeros_like(a)) {}

  void add(int i, int j, double term) const {
    const double old = high(i, j), sum = old + term, taken = sum - old;
    high(i, j) = sum;
    low(i, j) += (old - (sum - taken)) + (term - taken);
  }

  void operator+=(const View& terms) const {
    for (int i = 0; i < high.rows; i++) {
      for (int j = 0; j < high.columns; j++) add(i, j, terms(i, j));
    }
  }

  void add_product(const Extended& a, const Extended& b) const {
    for (int i = 0; i < high.rows; i++) {
      for (int k = 0; k < b.high.rows; k++) {
        const double x = a.high(i, k), x_low = a.low(i, k);
        for (int j = 0; j < high.columns && (x != 0 || x_low != 0); j++) {
          // `volatile` makes the compiler round this product, and not fuse it into the sum.
          const volatile double rounded = x * b.high(k, j);
          add(i, j, rounded);
          low(i, j) += fma(x, b.high(k, j), -rounded) + x * b.low(k, j) + x_low * b.high(k, j);
        }
      }
    }
  }

  Extended rows(Places places) const {
    Extended chosen(rows_of(high, places));
    chosen.low = rows_of(low, places);
    return chosen;
  }

  Matrix rounded() const { return high + low; }
};

}  // namespace jaxre
