// What is kept between calls: copies of the data, and the latest results.
#include <cstdint>
#include <cstring>
#include <deque>
#include <memory>

namespace vestan {

// The first of the latest items that `matches`, or else a new one.
template <typename T, typename Matches, typename Make>
std::shared_ptr<const T> remembered(Matches matches, Make make) {
  static thread_local std::deque<std::shared_ptr<const T>> latest;
  for (const auto& each : latest)
    if (matches(*each)) return each;
  if (latest.size() == T::kKept) latest.pop_back();
  latest.push_front(std::make_shared<const T>(make()));
  return latest.front();
}

// Tells sets of data apart, as an edited program may call the function on several.
class Fingerprint {
 public:
  std::uint64_t value = 0;

  void add(double x) { add(Reals{x}); }

  template <typename T>
  void add(const std::vector<T>& values) {
    typedef std::uint64_t Words __attribute__((vector_size(16)));
    const char* bytes = reinterpret_cast<const char*>(values.data());
    const std::size_t size = values.size() * sizeof(T), whole = size - size % sizeof(Words);
    Words rest{};
    if (size > whole) std::memcpy(&rest, bytes + whole, size - whole);
    Words plain = rest ^ (rest >> 29), weighted = plain;
    for (std::size_t k = 0; k < whole; k += sizeof(Words)) {
      Words bits;
      std::memcpy(&bits, bytes + k, sizeof bits);
      weighted += plain += bits ^ (bits >> 29);
    }
    for (const std::uint64_t sum : {plain[0], plain[1], weighted[0], weighted[1], std::uint64_t(size)})
      value = (value ^ (value >> 29) ^ sum) * 0x9e3779b97f4a7c15ULL;
  }

  // Reading all of a long table at every call would cost too much, so its address and some
  // rows stand for it.
  template <typename T>
  void add(const std::vector<std::vector<T>>& rows) {
    if (rows.size() >= 64) add(std::vector<const void*>{rows.data()});
    for (std::size_t k = 0; k < rows.size(); k += 1 + rows.size() / 64) add(rows[k]);
  }
};

// The reverse pass may need the data after the caller's own have gone.
struct KeptData {
  static constexpr std::size_t kKept = 16;
  std::uint64_t fingerprint;
  Data data;
};

// Each transition of Stan's NUTS starts by evaluating a point that the one before it has just
// evaluated, which is a quarter of all the work when trees are short.
struct Result {
  static constexpr std::size_t kKept = 16;
  std::shared_ptr<const KeptData> kept;
  Reals inputs, log_lik;
  Reals partials;  // of the sum of the log likelihoods times `copies`
};

}  // namespace vestan
