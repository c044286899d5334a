// The table of copula_kernel() in lib/integrated.stan, its products and its adjoint.
#include <cmath>

namespace vestan {

template <int W>
class CopulaKernel {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kCorrections = 4;
  static constexpr double kWidth = 1.08;  // of the narrowest Gaussian, in steps

 public:
  // `score` and `step` have one entry per node. `effect` is padded.
  VESTAN_INLINE CopulaKernel(const double* score, const double* step, int n_nodes,
                             const double* effect, int n_effects, double correlation,
                             double tolerance, Arena& arena)
      : score_(score), step_(step), effect_(effect), n_nodes_(n_nodes), n_effects_(n_effects),
        node_stride_((n_effects + 7) / 8 * 8 + kPadding),
        effect_stride_((n_nodes + 7) / 8 * 8 + kPadding),
        loading_(std::sqrt(correlation)), variance_(1 - correlation),
        by_node_(arena.zeros(n_nodes * node_stride_)),
        by_effect_(arena.zeros(n_effects * effect_stride_)),
        adjoint_(arena.zeros(n_nodes * node_stride_)),
        band_(n_effects + 2 * kPadding, Range{n_nodes, 0}) {
    const double usual_reach = std::sqrt(-12 * std::log(tolerance));  // in standard deviations
    for (int k = 0; k < n_nodes; ++k) {
      const double sd = std::sqrt(blur(k).variance);
      // A node far out is there for an outlying report, which no effect comes near.
      const double reach = usual_reach + 2 * std::max(std::fabs(score[k]) - 6, 0.0) / sd;
      for (int a = 0; a < n_effects; a += W) L::store(row(k) + a, entry(k, a, sd).value);
      std::fill(row(k) + n_effects, row(k) + node_stride_, 0.0);
      if (n_nodes == 1) row(k)[0] = 1;  // the quantity is not modelled
      for (int a = 0; a < n_effects; ++a) {
        by_effect_[a * effect_stride_ + k] = row(k)[a];
        const double distance = (score[k] - loading_ * effect[a]) / sd;
        if (distance > -reach) band_[a].first = std::min(band_[a].first, k);
        if (distance < reach) band_[a].last = k + 1;
      }
    }
    std::fill(band_.begin() + n_effects, band_.end(), band_[n_effects - 1]);
  }

  VESTAN_INLINE int n_nodes() const { return n_nodes_; }
  VESTAN_INLINE int n_effects() const { return n_effects_; }
  VESTAN_INLINE double* row(int node) const { return by_node_ + node * node_stride_; }
  VESTAN_INLINE double* row_adjoint(int node) const { return adjoint_ + node * node_stride_; }

  // at_effect[a] = sum over nodes k of at_node[k] * kernel(k, a).
  VESTAN_INLINE void to_effects(const double* at_node, Range nodes, double* at_effect,
                                Range effects) const {
    for (int a = effects.first; a < effects.last; a += 2 * W) {
      const Range near = within_band(nodes, a, 2 * W);
      L::combine(at_effect + a, at_node, near.first, near.last, by_node_ + a, node_stride_);
    }
  }

  // at_node[k] = sum over effects a of at_effect[a] * kernel(k, a).
  VESTAN_INLINE void to_nodes(const double* at_effect, Range effects, double* at_node,
                              Range nodes) const {
    for (int k = nodes.first; k < nodes.last; k += 2 * W)
      L::combine(at_node + k, at_effect, effects.first, effects.last, by_effect_ + k,
                 effect_stride_);
  }

  // The kernel's part of the adjoint of to_effects(). `at_effect` is zero beyond `effects`.
  VESTAN_INLINE void add_adjoint(const double* at_node, Range nodes, const double* at_effect,
                                 Range effects) {
    for (int a = effects.first; a < effects.last; a += W) {
      const Range near = within_band(nodes, a, W);
      const V factor = L::load(at_effect + a);
      double* cell = row_adjoint(near.first) + a;
      for (int k = near.first; k < near.last; ++k, cell += node_stride_)
        L::store(cell, L::load(cell) + at_node[k] * factor);
    }
  }

  // add_adjoint() on all effects for weight * (x - centre)^r with at_effect[r], r = 0, 1 and 2.
  VESTAN_INLINE void add_quadratic_adjoint(const double* weight, const double* x, double centre,
                                           Range nodes, const double* const* at_effect) {
    for (int a = 0; a < n_effects_; a += W) {
      const Range near = within_band(nodes, a, W);
      const V zeroth = L::load(at_effect[0] + a), first = L::load(at_effect[1] + a);
      const V second = L::load(at_effect[2] + a);
      double* cell = row_adjoint(near.first) + a;
      for (int k = near.first; k < near.last; ++k, cell += node_stride_) {
        const double gap = x[k] - centre;
        L::store(cell, L::load(cell) + weight[k] * (zeroth + gap * (first + gap * second)));
      }
    }
  }

  // Carries the accumulated adjoint back to the scores, the steps and the correlation.
  VESTAN_INLINE void propagate(double* d_score, double* d_step, double& d_correlation) {
    if (n_nodes_ == 1) return;
    for (int k = 0; k < n_nodes_; ++k) {
      std::fill(row_adjoint(k) + n_effects_, row_adjoint(k) + node_stride_, 0.0);
      const Blur base = blur(k);
      const double sd = std::sqrt(base.variance);
      V by_step{}, by_score{}, by_loading{}, by_variance{}, by_blur{};
      for (int a = 0; a < n_effects_; a += W) {
        const V adjoint = L::load(row_adjoint(k) + a);
        const Entry e = entry(k, a, sd);
        by_step += adjoint * e.density;
        by_score += adjoint * e.by_score;
        by_loading -= adjoint * e.by_score * L::load(effect_ + a);
        by_variance += adjoint * e.by_variance;
        by_blur += adjoint * e.by_blur;
      }
      d_score[k] += L::sum(by_score);
      d_step[k] += L::sum(by_step) + L::sum(by_blur) * base.by_step;
      d_correlation -= L::sum(by_variance) + L::sum(by_blur) * base.by_variance;
      if (loading_ > 0) d_correlation += L::sum(by_loading) / (2 * loading_);
    }
  }

 private:
  struct Blur { double variance, by_variance, by_step; };
  struct Entry { V value, density, by_score, by_variance, by_blur; };

  // The variance of the Gaussian that is sampled at node k, and its derivatives.
  VESTAN_INLINE Blur blur(int k) const {
    const double width = kWidth * step_[k], width2 = width * width, width8 = width2 * width2 * width2 * width2;
    const double cube = variance_ * variance_ * variance_, capped = 1 / (1 + width8);
    const double fourth = cube * variance_ + (1 - capped) + 1e-60;
    const double value = std::sqrt(std::sqrt(fourth));
    return {value, value / fourth * cube,
            value / fourth * 2 * width2 * width2 * width2 * width * kWidth * capped * capped};
  }

  // Derivative n of a Gaussian is the Gaussian times the Hermite polynomial He_n / (-sd)^n.
  VESTAN_INLINE Entry entry(int k, int a, double sd) const {
    const V x = (score_[k] - loading_ * L::load(effect_ + a)) * (1 / sd);
    const V gaussian = L::exp(-0.5 * x * x) * (0.3989422804014327 / sd);
    const double half_excess = (variance_ / (sd * sd) - 1) / 2;
    V even = gaussian, odd = x * gaussian, value{}, slope{}, curvature{}, last_curvature{};
    double coefficient = 1;
    for (int j = 0; j <= kCorrections; ++j) {
      value += coefficient * even;
      slope += coefficient * odd;
      even = x * odd - (2.0 * j + 1) * even;
      odd = x * even - (2.0 * j + 2) * odd;
      curvature += last_curvature;
      last_curvature = coefficient * even;
      coefficient *= half_excess / (j + 1);
    }
    const double step = step_[k], second = step / (2 * sd * sd);
    return {step * value, value, (-step / sd) * slope, second * curvature, second * last_curvature};
  }

  VESTAN_INLINE Range within_band(Range nodes, int effect, int count) const {
    return {std::max(nodes.first, band_[effect].first),
            std::min(nodes.last, band_[effect + count - 1].last)};
  }

  const double *score_, *step_, *effect_;
  int n_nodes_, n_effects_, node_stride_, effect_stride_;
  double loading_, variance_;
  double *by_node_, *by_effect_, *adjoint_;
  std::vector<Range> band_;  // for each effect, the nodes where the kernel is not negligible
};

}  // namespace vestan
