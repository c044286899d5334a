// Arithmetic on W doubles at a time, with the vector extensions of GCC and Clang.
//
// Nothing here names an instruction set: subject_loop.hpp inlines it into one function per
// target and picks one at run time. Every array is padded, so loops may run past its end
// to the next multiple of W.
#include <algorithm>
#include <cstdint>
#include <cstring>

#pragma GCC diagnostic ignored "-Wpsabi"  // vectors never cross a real function call
#define VESTAN_INLINE inline __attribute__((always_inline))
#define VESTAN_LAMBDA __attribute__((always_inline))  // else it would be compiled for the plainest target

namespace vestan {

constexpr int kPadding = 16;  // twice the widest W

// A half-open range of indices.
struct Range {
  int first, last;
  int size() const { return last - first; }
};

template <int W>
struct Lanes {
  typedef double V __attribute__((vector_size(8 * W)));
  typedef std::uint64_t Bits __attribute__((vector_size(8 * W)));

  static VESTAN_INLINE int round_up(int n) { return (n + W - 1) / W * W; }

  static VESTAN_INLINE V load(const double* from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
  }

  static VESTAN_INLINE void store(double* to, const V& v) { std::memcpy(to, &v, sizeof v); }

  static VESTAN_INLINE V abs(const V& v) { return (V)((Bits)v & 0x7fffffffffffffffULL); }

  static VESTAN_INLINE double sum(const V& v) {
    typename Lanes<W / 2>::V halves[2];
    std::memcpy(halves, &v, sizeof v);
    return Lanes<W / 2>::sum(halves[0] + halves[1]);
  }

  static VESTAN_INLINE V max(const V& x, const V& y) { return x > y ? x : y; }

  static VESTAN_INLINE double largest(const V& v) {
    typename Lanes<W / 2>::V halves[2];
    std::memcpy(halves, &v, sizeof v);
    return Lanes<W / 2>::largest(Lanes<W / 2>::max(halves[0], halves[1]));
  }

  static VESTAN_INLINE V indices() {
    const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
  }

  // With range(), finds where `excess` is not negative, with no branch to mispredict.
  static VESTAN_INLINE void extend(V& first, V& last, const V& index, const V& excess) {
    const V far = (V)(((Bits){} - ((Bits)excess >> 63)) & (Bits)(V{} + 1e9));
    first = -max(-first, -index - far);
    last = max(last, index + 1 - far);
  }

  static VESTAN_INLINE Range range(const V& first, const V& last, Range within) {
    const int end = std::min<int>(largest(last), within.last);
    return {std::min<int>(-largest(-first), end), end};
  }

  // The part of `within` outside which `weight` is below `floor` in magnitude.
  static VESTAN_INLINE Range trim(const double* weight, Range within, double floor) {
    V first = V{} + within.last, last = V{} + within.first, index = indices() + within.first;
    for (int k = within.first; k < within.last; k += W, index += W)
      extend(first, last, index, abs(load(weight + k)) - floor);
    return range(first, last, within);
  }

  // The same for signed values.
  static VESTAN_INLINE Range above(const double* value, Range within, double floor) {
    while (within.size() > 0 && value[within.first] < floor) ++within.first;
    while (within.size() > 0 && value[within.last - 1] < floor) --within.last;
    return within;
  }

  // exp(x) to 1e-15 for x below 700. Zero below -700.
  static VESTAN_INLINE V exp(const V& x) {
    const double round = 6755399441055744.0;  // adding 1.5 * 2^52 rounds to a whole number
    const V shifted = x * 1.4426950408889634 + round;
    const V twos = shifted - round;
    const V r = x - twos * 0.6931471803691238 - twos * 1.9082149292705877e-10;
    const V r2 = r * r, r4 = r2 * r2;
    const V low = (1 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    const V middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    const V high = (1.0 / 40320 + r * (1.0 / 362880))
                   + r2 * (1.0 / 3628800 + r * (1.0 / 39916800)) + r4 * (1.0 / 479001600);
    const V series = low + r4 * (middle + r4 * high);
    const Bits in_range = ((Bits)(x + 700) >> 63) - 1;
    return (V)(((Bits)series + ((Bits)shifted << 52)) & in_range);
  }

  // log(x) to 1e-15 for positive, normal x.
  static VESTAN_INLINE V log(const V& x) {
    const std::uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    const Bits moved = (Bits)x + (one - root_half);
    const V twos = (V)((moved >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    const V mantissa = (V)((moved & 0x000fffffffffffffULL) + root_half);
    const V s = (mantissa - 1) / (mantissa + 1), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    const V low = (2 + s2 * (2.0 / 3)) + s4 * (2.0 / 5 + s2 * (2.0 / 7));
    const V high = (2.0 / 9 + s2 * (2.0 / 11)) + s4 * (2.0 / 13 + s2 * (2.0 / 15))
                   + s8 * (2.0 / 17 + s2 * (2.0 / 19));
    return twos * 0.6931471805599453 + s * (low + s8 * high);
  }

  // out[j] = sum of weight[k] * rows[k * stride + j] over k in [first, last), for j < 2 W.
  static VESTAN_INLINE void combine(double* out, const double* weight, int first, int last,
                                    const double* rows, int stride) {
    V left{}, right{}, next_left{}, next_right{};
    int k = first;
    for (; k + 1 < last; k += 2) {
      const double* row = rows + k * stride;
      left += weight[k] * load(row);
      right += weight[k] * load(row + W);
      next_left += weight[k + 1] * load(row + stride);
      next_right += weight[k + 1] * load(row + stride + W);
    }
    if (k < last) {
      left += weight[k] * load(rows + k * stride);
      right += weight[k] * load(rows + k * stride + W);
    }
    store(out, left + next_left);
    store(out + W, right + next_right);
  }

  // Multiplies `product` by `factor`, and rescales it so that its magnitudes sum to one.
  static VESTAN_INLINE void multiply_and_rescale(double* product, const double* factor, int n) {
    V total{};
    for (int j = 0; j < n; j += W) total += abs(load(product + j) * load(factor + j));
    const double scale = 1 / sum(total);
    for (int j = 0; j < n; j += W) store(product + j, load(product + j) * load(factor + j) * scale);
  }
};

template <>
struct Lanes<1> {
  typedef double V;
  static VESTAN_INLINE double sum(double v) { return v; }
  static VESTAN_INLINE double largest(double v) { return v; }
  static VESTAN_INLINE double max(double x, double y) { return x > y ? x : y; }
};

}  // namespace vestan
