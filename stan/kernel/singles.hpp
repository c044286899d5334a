// Arithmetic on F floats at a time, as lanes.hpp does on doubles.

namespace vestan {

// Whether floats may serve. Finer grids, as those of the accuracy check, always take doubles.
inline bool fits_singles(const Data& d) { return d.tolerance >= 1e-6 && d.log_rate_nodes.back() < 30; }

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

  static VESTAN_INLINE V narrow(const typename Lanes<F>::V& v) { return __builtin_convertvector(v, V); }

  static VESTAN_INLINE typename Lanes<F>::V widen(const V& v) {
    return __builtin_convertvector(v, typename Lanes<F>::V);
  }

  static VESTAN_INLINE V load(const double* from) { return narrow(Lanes<F>::load(from)); }

  static VESTAN_INLINE void store(float* to, const V& v) { std::memcpy(to, &v, sizeof v); }

  static VESTAN_INLINE float sum(const V& v) {
    typename Singles<F / 2>::V halves[2];
    std::memcpy(halves, &v, sizeof v);
    return Singles<F / 2>::sum(halves[0] + halves[1]);
  }

  // The sum of the vectors `term(k)` over whole vectors.
  template <typename Term>
  static VESTAN_INLINE float total(Range range, const Term& term) {
    V all{};
    for (int k = range.first; k < range.last; k += F) all += term(k);
    return sum(all);
  }

  static VESTAN_INLINE V indices() {
    const float numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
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

}  // namespace vestan
