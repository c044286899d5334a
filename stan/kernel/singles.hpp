// Arithmetic on F floats at a time, as lanes.hpp does on doubles, and a table of them.

namespace vestan {

template <int F>
struct Singles {
  typedef float V __attribute__((vector_size(4 * F)));
  typedef std::uint32_t Bits __attribute__((vector_size(4 * F)));

  static VESTAN_INLINE int round_up(int n) { return (n + F - 1) / F * F; }

  // The whole vectors that cover `range`.
  static VESTAN_INLINE Range aligned(Range range) { return {range.first / F * F, round_up(range.last)}; }

  static VESTAN_INLINE float* take(Arena& arena, int n) { return arena.make_array<float>(n); }

  static VESTAN_INLINE V load(const float* from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
  }

  static VESTAN_INLINE V load(const double* from) {
    return __builtin_convertvector(Lanes<F>::load(from), V);
  }

  static VESTAN_INLINE void store(float* to, const V& v) { std::memcpy(to, &v, sizeof v); }

  static VESTAN_INLINE float sum(const V& v) {
    typename Singles<F / 2>::V halves[2];
    std::memcpy(halves, &v, sizeof v);
    return Singles<F / 2>::sum(halves[0] + halves[1]);
  }

  // exp(x) to 2e-7 for x below 80. Zero below -80.
  static VESTAN_INLINE V exp(const V& x) {
    const float round = 12582912.0f;  // adding 1.5 * 2^23 rounds to a whole number
    const V shifted = x * 1.44269504f + round;
    const V twos = shifted - round;
    const V r = x - twos * 0.693359375f + twos * 2.12194440e-4f, r2 = r * r;
    const V high = (1.0f / 24 + r * (1.0f / 120)) + r2 * (1.0f / 720 + r * (1.0f / 5040));
    const V series = (1 + r) + r2 * ((0.5f + r * (1.0f / 6)) + r2 * high);
    const Bits in_range = ((Bits)(x + 80) >> 31) - 1;
    return (V)(((Bits)series + ((Bits)shifted << 23)) & in_range);
  }
};

template <>
struct Singles<1> {
  typedef float V;
  static VESTAN_INLINE float sum(float v) { return v; }
};

// A matrix and its adjoint, whose rows are filled up with zeros to whole vectors. A range of
// columns must be of whole vectors too.
template <int F>
class SingleTable {
  typedef Singles<F> S;
  typedef typename S::V V;

 public:
  VESTAN_INLINE SingleTable(int rows, int cols, Arena& arena)
      : stride_(S::round_up(cols)), value_(S::take(arena, 2 * rows * stride_)), adjoint_(value_ + rows * stride_) {
    std::fill_n(value_, 2 * rows * stride_, 0.0f);
  }

  VESTAN_INLINE float* row(int k) const { return value_ + k * stride_; }
  VESTAN_INLINE float* row_adjoint(int k) const { return adjoint_ + k * stride_; }

  // out[j] = sum over k of weight[k] * row(k)[j].
  VESTAN_INLINE void combine(const float* weight, Range rows, float* out, Range cols) const {
    int j = cols.first;
    for (; j + 6 * F <= cols.last; j += 4 * F) combine<4>(weight, rows, out, j);
    switch ((cols.last - j) / F) {
      case 1: return combine<1>(weight, rows, out, j);
      case 2: return combine<2>(weight, rows, out, j);
      case 3: return combine<3>(weight, rows, out, j);
      case 4: return combine<4>(weight, rows, out, j);
      case 5: return combine<5>(weight, rows, out, j);
    }
  }

  // row_adjoint(k)[j] += weight[k] * factor[j].
  VESTAN_INLINE void add_adjoint(const float* weight, Range rows, const float* factor, Range cols) {
    int j = cols.first;
    for (; j + 4 * F <= cols.last; j += 4 * F) add_adjoint<4>(weight, rows, factor, j);
    for (; j < cols.last; j += F) add_adjoint<1>(weight, rows, factor, j);
  }

 private:
  // The N vectors from column j stay in registers: twice over, so that no sum waits for the last.
  template <int N>
  VESTAN_INLINE void combine(const float* weight, Range rows, float* out, int j) const {
    V even[N] = {}, odd[N] = {};
    const float* cell = row(rows.first) + j;
    const long stride = stride_;
    int k = rows.first;
    for (; k + 1 < rows.last; k += 2, cell += 2 * stride) {
      const float first = weight[k], second = weight[k + 1];
#pragma GCC unroll 5
      for (int n = 0; n < N; ++n) {
        even[n] += first * S::load(cell + n * F);
        odd[n] += second * S::load(cell + stride + n * F);
      }
    }
    const float last = k < rows.last ? weight[k] : 0;
    if (k >= rows.last) cell = value_;
#pragma GCC unroll 5
    for (int n = 0; n < N; ++n) S::store(out + j + n * F, even[n] + odd[n] + last * S::load(cell + n * F));
  }

  template <int N>
  VESTAN_INLINE void add_adjoint(const float* weight, Range rows, const float* factor, int j) {
    V own[N];
    for (int n = 0; n < N; ++n) own[n] = S::load(factor + j + n * F);
    const int stride = stride_;
    float* cell = row_adjoint(rows.first) + j;
    for (int k = rows.first; k < rows.last; ++k, cell += stride) {
      const float scale = weight[k];
      for (int n = 0; n < N; ++n) S::store(cell + n * F, S::load(cell + n * F) + scale * own[n]);
    }
  }

  int stride_;
  float *value_, *adjoint_;
};

}  // namespace vestan
