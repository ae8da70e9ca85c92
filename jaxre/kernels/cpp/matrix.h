// Dense matrices, stored by rows. A vector is a matrix of one row.
#pragma once

#include <math.h>

#include "memory.h"

namespace jaxre {

// A packet is the numbers that one instruction of the processor works on.
#ifdef __AVX2__
constexpr int PACKET = 4;
#else
constexpr int PACKET = 2;
#endif
using Packet = double __attribute__((vector_size(8 * PACKET)));

inline Packet& packet(double* at) { return *reinterpret_cast<Packet*>(at); }
inline Packet packet(const double* at) { return *reinterpret_cast<const Packet*>(at); }

constexpr int padded(int columns) { return (columns + PACKET - 1) / PACKET * PACKET; }

// y += factor x, over a whole number of packets.
inline void add_multiple(double* y, double factor, const double* x, size_t length) {
  for (size_t j = 0; j < length; j += PACKET) packet(y + j) += factor * packet(x + j);
}

inline double total(Packet entries) {
  double sum = entries[0];
  for (int i = 1; i < PACKET; i++) sum += entries[i];
  return sum;
}

inline double dot(const double* x, const double* y, size_t length) {
  Packet sums[2] = {};
  size_t j = 0;
  for (; j + PACKET < length; j += size_t{2} * PACKET) {
    sums[0] += packet(x + j) * packet(y + j);
    sums[1] += packet(x + j + PACKET) * packet(y + j + PACKET);
  }
  if (j < length) sums[0] += packet(x + j) * packet(y + j);
  return total(sums[0] + sums[1]);
}

// Positions, such as those of the states among the variables.
struct Places {
  const int32_t* at = nullptr;
  int count = 0;

  int operator[](int i) const { return at[i]; }
  int find(int place) const {
    for (int i = 0; i < count; i++) {
      if (at[i] == place) return i;
    }
    return -1;
  }
};

// Some rows of a matrix, which it does not own. Each row ends with zeros up to a whole packet.
struct View {
  double* data = nullptr;
  int rows = 0, columns = 0, stride = 0;

  double* row(int i) const { return data + static_cast<size_t>(i) * stride; }
  double& operator()(int i, int j) const { return row(i)[j]; }
  double& operator[](int j) const { return data[j]; }
  size_t length() const { return static_cast<size_t>(rows) * stride; }
  bool empty() const { return rows == 0 || columns == 0; }
  View slice(int first, int count = 1) const { return {row(first), count, columns, stride}; }

  void assign(const View& other) const {
    if (length() != 0) memcpy(data, other.data, sizeof(double) * length());
  }
  void add(double factor, const View& other) const {
    add_multiple(data, factor, other.data, length());
  }
  void operator+=(const View& other) const { add(1.0, other); }
  void operator-=(const View& other) const { add(-1.0, other); }
  void operator*=(double factor) const {
    double* const entries = data;
    for (size_t j = 0, end = length(); j < end; j += PACKET) packet(entries + j) *= factor;
  }
  void fill(double value) const {
    for (int i = 0; i < rows; i++) {
      for (int j = 0; j < columns; j++) (*this)(i, j) = value;
    }
  }
};

struct Unfilled {};

// A matrix that owns its entries. A new one is zero.
struct Matrix : View {
  Matrix() = default;
  Matrix(int height, int width, Unfilled /*tag*/) : View{nullptr, height, width, padded(width)} {
    data = static_cast<double*>(take_memory(sizeof(double) * length()));
  }
  Matrix(int height, int width) : Matrix(height, width, Unfilled{}) {
    // The smallest block is cleared whole, which needs no call of the C library.
    const size_t bytes = sizeof(double) * length();
    bytes <= SMALLEST_BLOCK ? memset(data, 0, SMALLEST_BLOCK) : memset(data, 0, bytes);
  }
  Matrix(const View& other) : Matrix(other.rows, other.columns, Unfilled{}) { assign(other); }
  Matrix(const Matrix& other) : Matrix(static_cast<const View&>(other)) {}
  Matrix(Matrix&& other) noexcept : View(other) { static_cast<View&>(other) = {}; }
  Matrix& operator=(Matrix other) noexcept {
    exchange<View>(*this, other);
    return *this;
  }
  ~Matrix() { return_memory(data); }
};

inline Matrix operator+(Matrix a, const View& b) {
  a += b;
  return a;
}

inline Matrix operator-(Matrix a, const View& b) {
  a -= b;
  return a;
}

inline Matrix operator*(double factor, Matrix a) {
  a *= factor;
  return a;
}

inline Matrix operator-(Matrix a) { return -1.0 * moved(a); }

inline Matrix zeros_like(const View& a) { return {a.rows, a.columns}; }

inline Matrix filled(int rows, int columns, double value) {
  Matrix a(rows, columns);
  a.fill(value);
  return a;
}

inline Matrix plus_identity(Matrix a) {
  for (int i = 0; i < a.rows; i++) a(i, i) += 1;
  return a;
}

inline Matrix identity(int n) { return plus_identity(Matrix(n, n)); }

// The matrix with the entries `entry(i, j)`.
template <class Entry>
Matrix tabulated(int rows, int columns, Entry entry) {
  Matrix a(rows, columns);
  for (int i = 0; i < rows; i++) {
    double* row = a.row(i);
    for (int j = 0; j < columns; j++) row[j] = entry(i, j);
  }
  return a;
}

// A fixed matrix with no structure, whose entries lie between -1 and 1.
inline Matrix arbitrary(int rows, int columns) {
  uint64_t random = 1;
  return tabulated(rows, columns, [&](int, int) {
    random = random * 6364136223846793005U + 1442695040888963407U;
    return static_cast<double>(random >> 11) * 0x1p-52 - 1;
  });
}

inline Matrix transposed(const View& a) {
  Matrix t(a.columns, a.rows);
  int i = 0;
  for (; i + PACKET <= a.rows; i += PACKET) {
    for (int j = 0; j < a.columns; j++) {
      Packet column = {};
#pragma GCC unroll 4
      for (int k = 0; k < PACKET; k++) column[k] = a(i + k, j);
      packet(&t(j, i)) = column;
    }
  }
  for (; i < a.rows; i++) {
    for (int j = 0; j < a.columns; j++) t(j, i) = a(i, j);
  }
  return t;
}

inline Matrix symmetric(const View& a) { return 0.5 * (transposed(a) + a); }

inline Matrix absolute(Matrix a) {
  for (size_t j = 0, end = a.length(); j < end; j++) a.data[j] = fabs(a.data[j]);
  return a;
}

inline Matrix squared_entries(Matrix a) {
  for (size_t j = 0, end = a.length(); j < end; j++) a.data[j] *= a.data[j];
  return a;
}

inline Matrix diagonal(const View& a) {
  return tabulated(1, a.rows, [&](int, int j) { return a(j, j); });
}

// diag(rows) a diag(columns).
inline Matrix scaled(const View& rows, Matrix a, const View& columns) {
  for (int i = 0; i < a.rows; i++) {
    const double factor = rows[i];
    for (int j = 0; j < a.stride; j += PACKET) {
      packet(&a(i, j)) = factor * packet(&a(i, j)) * packet(&columns[j]);
    }
  }
  return a;
}

inline Matrix reciprocals(const View& vector) {
  return tabulated(1, vector.columns, [&](int, int j) { return 1 / vector[j]; });
}

inline Matrix rows_of(const View& a, Places places) {
  Matrix chosen(places.count, a.columns, Unfilled{});
  for (int i = 0; i < places.count; i++) chosen.slice(i).assign(a.slice(places[i]));
  return chosen;
}

inline Matrix columns_of(const View& a, Places places) {
  return tabulated(a.rows, places.count, [&](int i, int j) { return a(i, places[j]); });
}

inline void add_to_rows(const View& a, Places places, const View& rows) {
  for (int i = 0; i < places.count; i++) a.slice(places[i]) += rows.slice(i);
}

inline void add_to_columns(const View& a, Places places, const View& columns) {
  for (int i = 0; i < a.rows; i++) {
    for (int j = 0; j < places.count; j++) a(i, places[j]) += columns(i, j);
  }
}

// The part of a matrix that begins at (top, left).
inline Matrix block(const View& a, int top, int left, int rows, int columns) {
  Matrix part(rows, columns, Unfilled{});
  for (int i = 0; i < rows && columns > 0; i++) {
    double* row = part.row(i);
    const double* from = a.row(top + i) + left;
    packet(row + part.stride - PACKET) = Packet{};
    int j = 0;
    for (; j + PACKET <= columns; j += PACKET) memcpy(row + j, from + j, sizeof(Packet));
    for (; j < columns; j++) row[j] = from[j];
  }
  return part;
}

inline Matrix columns_from(const View& a, int left, int columns) {
  return block(a, 0, left, a.rows, columns);
}

inline void set_block(const View& a, int top, int left, const View& part) {
  for (int i = 0; i < part.rows && part.columns > 0; i++) {
    memcpy(a.row(top + i) + left, part.row(i), sizeof(double) * part.columns);
  }
}

inline Matrix beside(const View& left, const View& right) {
  Matrix both(left.rows, left.columns + right.columns);
  set_block(both, 0, 0, left);
  set_block(both, 0, left.columns, right);
  return both;
}

inline Matrix above(const View& top, const View& bottom) {
  Matrix both(top.rows + bottom.rows, top.columns, Unfilled{});
  both.slice(0, top.rows).assign(top);
  both.slice(top.rows, bottom.rows).assign(bottom);
  return both;
}

// The sum of the products of matching entries.
inline double dot(const View& a, const View& b) { return dot(a.data, b.data, a.length()); }

// The Frobenius norm; infinite for a matrix with a NaN, so that it exceeds every limit.
inline double norm(const View& a) {
  const double square = dot(a, a);
  return isnan(square) ? INFINITY : sqrt(square);
}

// The largest modulus of an entry; NaN if there is a NaN.
inline double largest(const View& a) {
  double most = 0;
  for (size_t j = 0, end = a.length(); j < end; j++) {
    const double size = fabs(a.data[j]);
    if (size > most || isnan(size)) most = size;
  }
  return most;
}

inline bool all_finite(const View& a) { return isfinite(dot(a, a)) || isfinite(largest(a)); }

inline double trace(const View& a) {
  double sum = 0;
  for (int i = 0; i < a.rows; i++) sum += a(i, i);
  return sum;
}

}  // namespace jaxre
