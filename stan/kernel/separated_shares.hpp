// The shares' side of separable.hpp: each distinct report of the subset, at each share effect.

namespace vestan {

template <int F>
class SeparatedShares {
  typedef Singles<F> S;
  typedef typename S::V V;

 public:
  // A report's rows. The adjoints are of the probability's logarithm, and of the mean.
  enum { kProbability, kMean, kByProbability, kByMean, kRows };

  VESTAN_INLINE SeparatedShares(const Data& data, std::vector<CopulaKernel<F / 2>>& kernels, Arena& lasting)
      : d_(data), kernels_(kernels), lasting_(lasting),
        n_nodes_(data.share_nodes.size()), n_effects_(data.share_effects.size()), stride_(S::round_up(n_effects_)),
        reports_(data.reports.size(), nullptr) {
    for (const auto& kernel : kernels) {
      tables_.push_back(SingleTable<F>(n_nodes_, 2 * stride_, lasting));
      for (int k = 0; k < n_nodes_; ++k) {
        float* row = tables_.back().value[k];
        for (int j = 0; j < n_effects_; ++j)
          row[j] = kernel.row(k)[j], row[stride_ + j] = row[j] * d_.share_nodes[k];
      }
    }
  }

  VESTAN_INLINE void prefetch(int index) const {
    const float* wanted = reports_[index] ? reports_[index] : weights(index)[0] + nodes(index).first;
    prefetch_lines(wanted, 2);
  }

  // Each is computed on first use.
  VESTAN_INLINE Rows<float> at(int index, int group) {
    if (reports_[index]) return rows_of(reports_[index]);
    const Rows<float> own = rows_of(S::take(lasting_, kRows * stride_));
    tables_[group].combine(1, weights(index), nodes(index), own, {0, 2 * stride_});
    for (int j = 0; j < own.stride; j += F) {
      const V probability = S::load(own[kProbability] + j) + 1e-30f;
      S::store(own[kProbability] + j, probability);
      S::store(own[kMean] + j, S::load(own[kMean] + j) / probability);
      S::store(own[kByProbability] + j, V{});
      S::store(own[kByMean] + j, V{});
    }
    used_.push_back({index, group});
    reports_[index] = own.first;
    return own;
  }

  // Carries the adjoints to the kernels, after the last subject.
  VESTAN_INLINE void finish() {
    for (const Used used : used_) {
      const Rows<float> own = rows_of(reports_[used.index]);
      for (int j = 0; j < own.stride; j += F) {
        const V inverse = 1 / S::load(own[kProbability] + j), by_mean = S::load(own[kByMean] + j) * inverse;
        const V by_probability = S::load(own[kByProbability] + j) * inverse;
        S::store(own[kByProbability] + j, by_probability - S::load(own[kMean] + j) * by_mean);
        S::store(own[kByMean] + j, by_mean);
      }
      tables_[used.group].add_adjoint(1, weights(used.index), nodes(used.index), own.from(kByProbability),
                                      {0, 2 * stride_});
    }
    for (std::size_t g = 0; g < tables_.size(); ++g) {
      for (int k = 0; k < n_nodes_; ++k) {
        const float* row = tables_[g].adjoint[k];
        for (int j = 0; j < n_effects_; ++j)
          kernels_[g].row_adjoint(k)[j] += row[j] + row[stride_ + j] * d_.share_nodes[k];
      }
    }
  }

 private:
  struct Used { int index, group; };

  VESTAN_INLINE Rows<float> rows_of(float* report) const { return {report, stride_}; }
  VESTAN_INLINE Range nodes(int index) const { return {d_.packed.heads[index].first, d_.packed.heads[index].last}; }

  // By node.
  VESTAN_INLINE Rows<const float> weights(int index) const {
    return {d_.packed.weights.data() + d_.packed.heads[index].origin, 0};
  }

  const Data& d_;
  std::vector<CopulaKernel<F / 2>>& kernels_;
  Arena& lasting_;
  const int n_nodes_, n_effects_, stride_;
  std::vector<SingleTable<F>> tables_;  // each group's kernel, and beside it that times the share
  std::vector<float*> reports_;
  std::vector<Used> used_;
};

}  // namespace vestan
