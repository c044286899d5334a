// Padded scratch arrays that are released together. The memory is kept for the next use.
#include <new>
#include <vector>

namespace vestan {

// Asks for cache lines that will be read soon. They need not exist.
VESTAN_INLINE void prefetch_lines(const void* first, int count) {
  for (int k = 0; k < count; ++k)
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(first) + 64 * k));
}

class Arena {
 public:
  void release() { block_ = 0, next_ = end_ = nullptr; }

  // The array starts on a cache line, and holds whatever was there before.
  VESTAN_INLINE double* take(std::size_t n) { return take_lines(n + kPadding); }

  VESTAN_INLINE double* zeros(std::size_t n) {
    double* array = take(n);
    std::memset(array, 0, (n + kPadding) * sizeof(double));
    return array;
  }

  // For plain structs, which need no destructor.
  template <typename T>
  VESTAN_INLINE T* make_array(int n) { return new (take_lines((n * sizeof(T) + 7) / 8)) T[n]; }

  template <typename T>
  VESTAN_INLINE T* make(const T& value) { return new (take_lines((sizeof(T) + 7) / 8)) T(value); }

 private:
  VESTAN_INLINE double* take_lines(std::size_t n) {
    n = (n + 7) / 8 * 8;
    if (__builtin_expect(std::size_t(end_ - next_) < n, 0)) next_block(n);
    return (next_ += n) - n;
  }

  __attribute__((noinline)) void next_block(std::size_t n) {
    while (block_ < blocks_.size() && blocks_[block_].size() < n + 8) ++block_;
    if (block_ == blocks_.size()) blocks_.emplace_back(std::max<std::size_t>(n + 8, 1 << 16));
    std::vector<double>& block = blocks_[block_++];
    next_ = block.data() + (-reinterpret_cast<std::uintptr_t>(block.data()) % 64) / 8;
    end_ = block.data() + block.size();
  }

  std::vector<std::vector<double>> blocks_;
  std::size_t block_ = 0;
  double *next_ = nullptr, *end_ = nullptr;
};

}  // namespace vestan
