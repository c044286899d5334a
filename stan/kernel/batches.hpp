// Running the profiles in batches, on the best instruction set and on VESTAN_THREADS threads.
//
// The batches depend on the trial alone and are added in order, so the number of threads does
// not change any digit. Like profiles come together, which keeps their reports in cache.
#include <atomic>
#include <cstdlib>
#include <thread>
#include <utility>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace vestan {

constexpr int kCellsPerBatch = 4000;

struct Batch {
  const Problem& problem;
  Range profiles;
  const double* weights;
  double *log_lik, *partials;
  Arena &lasting, &scratch;
  Memo& memo;
};

template <int W>
VESTAN_INLINE void loop(const Batch& batch) {
  batch.lasting.release();
  Likelihood<W> likelihood(batch.problem, batch.partials, batch.lasting, batch.scratch, batch.memo);
  for (int i = batch.profiles.first; i < batch.profiles.last; ++i)
    batch.log_lik[i] = likelihood.profile(i, batch.partials ? batch.weights[i] : 0);
  if (batch.partials) likelihood.finish();
}

inline int setting(const char* name, int otherwise) {
  const char* text = std::getenv(name);
  return text ? std::atoi(text) : otherwise;
}

// The instruction set is chosen on the machine that runs the program, not the one that
// compiled it. VESTAN_LANES=2 or 4 forces narrower vectors, so that tests reach each version.
#if defined(__x86_64__)
__attribute__((target("avx512f,avx512dq,avx512vl,fma"))) inline void loop_avx512(const Batch& batch) {
  loop<8>(batch);
}

__attribute__((target("avx2,fma"))) inline void loop_avx2(const Batch& batch) { loop<4>(batch); }

inline void run_batch(const Batch& batch) {
  static const int lanes = setting("VESTAN_LANES", 8);
  const unsigned int control = _mm_getcsr();
  _mm_setcsr(control | 0x8040);  // treat denormals as zero: they are slow and negligible
  if (lanes >= 8 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    loop_avx512(batch);
  else if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    loop_avx2(batch);
  else
    loop<2>(batch);
  _mm_setcsr(control);
}
#else
inline void run_batch(const Batch& batch) { loop<2>(batch); }
#endif

void run(const Problem& p, double* log_lik, const double* weights, double* partials) {
  static const int threads = std::max(setting("VESTAN_THREADS", 1), 1);
  static thread_local std::vector<Arena> own_arenas(2 * threads);
  std::vector<Arena>& arenas = own_arenas;  // the workers use this thread's
  const long n = p.n_profiles(), size = partials ? p.n_inputs() : 0;
  const long cells = shares_tables(p) ? 4 * kCellsPerBatch : kCellsPerBatch;  // a batch makes its own tables
  const int batches = std::min<long>({long(p.data.cell_rank.size()) / cells + 1, kMostBatches, n});
  static thread_local Reals own_parts;  // each worker's gradient of a batch, left as zeros
  Reals& parts = own_parts;
  if (long(parts.size()) < threads * size) parts.resize(threads * size);
  std::atomic<int> next{0}, added{0};
  const auto work = [&](int worker) {
    double* part = partials ? &parts[worker * size] : nullptr;
    for (int k; (k = next++) < batches; ++added) {
      if (!p.data.memos[k]) p.data.memos[k] = std::make_shared<Memo>();
      run_batch({p, {int(k * n / batches), int((k + 1) * n / batches)}, weights, log_lik, part,
                 arenas[2 * worker], arenas[2 * worker + 1], *p.data.memos[k]});
      while (added != k) std::this_thread::yield();
      for (long j = 0; j < size; ++j) partials[j] += std::exchange(part[j], 0);
    }
  };
  std::vector<std::thread> workers;
  for (int worker = 1; worker < std::min(threads, batches); ++worker) workers.emplace_back(work, worker);
  work(0);
  for (std::thread& worker : workers) worker.join();
}

}  // namespace vestan
