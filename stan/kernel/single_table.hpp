// Products of small matrices of floats.
#include <type_traits>

// A loop that is written out in full, so that its arrays stay in registers.
#define VESTAN_EACH(i, n) _Pragma("GCC unroll 6") for (int i = 0; i < n; ++i)

namespace vestan {

// Arrays at even distances in memory.
template <typename T>
struct Rows {
  T* first;
  long stride;
  VESTAN_INLINE T* operator[](long r) const { return first + r * stride; }
  VESTAN_INLINE Rows from(long r) const { return {first + r * stride, stride}; }
  VESTAN_INLINE operator Rows<const T>() const { return {first, stride}; }
};

// A matrix and its adjoint, whose rows are filled up with zeros to whole vectors. A range of
// columns must be of whole vectors too.
template <int F>
class SingleTable {
  typedef Singles<F> S;
  typedef typename S::V V;
  typedef Rows<const float> Input;
  static constexpr int kSets = F == 16 ? 6 : 3;  // of weights at once: the widest target has twice the registers

 public:
  const Rows<float> value, adjoint;

  VESTAN_INLINE SingleTable(int rows, int cols, Arena& arena)
      : value(zeros(rows, cols, arena)), adjoint(zeros(rows, cols, arena)) {}

  // For combine() alone.
  VESTAN_INLINE explicit SingleTable(Rows<float> value) : value(value), adjoint{} {}

  // A copula's kernel, with a row for each node.
  static VESTAN_INLINE SingleTable of(const CopulaKernel<F / 2>& kernel, Arena& arena) {
    const SingleTable table(kernel.n_nodes(), kernel.n_effects(), arena);
    for (int k = 0; k < kernel.n_nodes(); ++k) std::copy_n(kernel.row(k), kernel.n_effects(), table.value[k]);
    return table;
  }

  static VESTAN_INLINE SingleTable transposed(const CopulaKernel<F / 2>& kernel, Arena& arena) {
    const SingleTable table(kernel.n_effects(), kernel.n_nodes(), arena);
    for (int k = 0; k < kernel.n_nodes(); ++k)
      for (int j = 0; j < kernel.n_effects(); ++j) table.value[j][k] = kernel.row(k)[j];
    return table;
  }

  // The way back from of(). It leaves zeros.
  VESTAN_INLINE void move_adjoint_to(CopulaKernel<F / 2>& kernel) const {
    for (int k = 0; k < kernel.n_nodes(); ++k) {
      for (int j = 0; j < kernel.n_effects(); ++j) kernel.row_adjoint(k)[j] += adjoint[k][j];
      std::fill_n(adjoint[k], adjoint.stride, 0.0f);
    }
  }

  // out[r][j] = sum over k of weight[r][k] * value[k][j], for r < count.
  VESTAN_INLINE void combine(int count, Input weight, Range rows, Rows<float> out, Range cols) const {
    in_tiles(count, cols, [&](auto sets, auto vectors, int r, int j) VESTAN_LAMBDA {
      this->combine_tile<decltype(sets)::value, decltype(vectors)::value>(weight.from(r), rows, out.from(r), j);
    });
  }

  // adjoint[k][j] += sum over r < count of weight[r][k] * factor[r][j].
  VESTAN_INLINE void add_adjoint(int count, Input weight, Range rows, Input factor, Range cols) {
    in_tiles(count, cols, [&](auto sets, auto vectors, int r, int j) VESTAN_LAMBDA {
      this->add_tile<decltype(sets)::value, decltype(vectors)::value>(weight.from(r), rows, factor.from(r), j);
    });
  }

 private:
  template <int N>
  using Size = std::integral_constant<int, N>;

  static VESTAN_INLINE Rows<float> zeros(int rows, int cols, Arena& arena) {
    const int stride = S::round_up(cols);
    float* all = S::take(arena, rows * stride);
    std::fill_n(all, rows * stride, 0.0f);
    return {all, stride};
  }

  // Covers the sets and the columns with the largest tiles that fit, whose sizes the compiler knows.
  template <typename Tile>
  static VESTAN_INLINE void in_tiles(int count, Range cols, const Tile& tile) {
    const auto across = [&](auto sets, int r) VESTAN_LAMBDA {
      int j = cols.first;
      for (; j + 4 * F <= cols.last && j + 5 * F != cols.last; j += 4 * F) tile(sets, Size<4>(), r, j);
      if (j + 3 * F <= cols.last) tile(sets, Size<3>(), r, j), j += 3 * F;
      if (j + 2 * F <= cols.last) tile(sets, Size<2>(), r, j), j += 2 * F;
      if (j < cols.last) tile(sets, Size<1>(), r, j);
    };
    int r = 0;
    for (; r + kSets <= count; r += kSets) across(Size<kSets>(), r);
    if (kSets > 3 && r + 3 <= count) across(Size<3>(), r), r += 3;
    for (; r < count; ++r) across(Size<1>(), r);
  }

  // R sets, and N vectors from column j.
  template <int R, int N>
  VESTAN_INLINE void combine_tile(Input weight, Range rows, Rows<float> out, int j) const {
    V sums[R][N] = {};
    const float* cell = value[rows.first] + j;
    for (long k = rows.first; k < rows.last; ++k, cell += value.stride)
      VESTAN_EACH(n, N) VESTAN_EACH(r, R) sums[r][n] += weight[r][k] * S::load(cell + n * F);
    VESTAN_EACH(r, R) VESTAN_EACH(n, N) S::store(out[r] + j + n * F, sums[r][n]);
  }

  template <int R, int N>
  VESTAN_INLINE void add_tile(Input weight, Range rows, Input factor, int j) {
    V own[R][N];
    VESTAN_EACH(r, R) VESTAN_EACH(n, N) own[r][n] = S::load(factor[r] + j + n * F);
    float* cell = adjoint[rows.first] + j;
    for (long k = rows.first, stride = adjoint.stride; k < rows.last; ++k, cell += stride) {
      float scale[R];
      VESTAN_EACH(r, R) scale[r] = weight[r][k];
      VESTAN_EACH(n, N) {
        V sum = S::load(cell + n * F);
        VESTAN_EACH(r, R) sum += scale[r] * own[r][n];
        S::store(cell + n * F, sum);
      }
    }
  }
};

}  // namespace vestan
