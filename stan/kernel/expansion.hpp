// Each interval's table over the two subject effects as a short sum of products,
// h(a, b) = sum of u(a) v(b), and the way back from the adjoints of u and v.
#include <cmath>

namespace vestan {

template <int W>
class Expansion {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kMaxTaylor = 10, kMaxRangeTaylor = 24;

 public:
  std::vector<Product> products;

  VESTAN_INLINE Expansion(const Problem& problem, Copulas<W>& copulas, const double* rate,
                          Arena& lasting, Arena& scratch)
      : p_(problem), d_(problem.data), scratch_(scratch), n_rates_(d_.log_rate_nodes.size()),
        n_shares_(d_.share_nodes.size()), stride_((n_rates_ + 7) / 8 * 8 + kPadding),
        rate_kernels_(copulas.rates), share_kernels_(copulas.shares),
        shares_(d_, share_kernels_, lasting), rate_(rate), others_(lasting.zeros(d_.rate_effects.size())),
        others_of_share_(lasting.zeros(d_.share_effects.size())), weight_(lasting.zeros(n_rates_)), work_(lasting.zeros(n_rates_)) {}

  // Computes the interval's leading product on the whole grids.
  VESTAN_INLINE void start(const Series& series, Interval& interval) {
    ShareReport& report = shares_.at(interval.first_report, series.group);
    Product& product = interval.leading;
    at_share(interval, interval.counts[0], report.centre, 1, interval.counts[0].nodes, product);
    use(shares_.moment(report, 0), product);
    apply_kernel(series, product, {0, series.a.size});
  }

  // Appends the interval's products, within the effects' windows.
  VESTAN_INLINE void expand(const Series& series, Interval& interval) {
    interval.products.first = products.size();
    const Range nodes = weigh_rates(series, interval);
    bool constant = true;  // in the share, as when nothing can infect
    for (int j = 0; j < interval.n_escapes; ++j)
      constant &= interval.escapes[j].outside == 0 && interval.escapes[j].difference == 0;
    const bool is_range = interval.counts[0].value != nullptr;
    for (int k = series.b.window.first; is_range && k < series.b.window.last; k += W)
      L::store(others_of_share_ + k, L::abs(L::load(series.b.guess + k) / (L::load(interval.leading.v + k) + 1e-300)));
    for (int r = 0; r < interval.rank; ++r) {
      ShareReport& report = shares_.at(interval.first_report + r, series.group);
      const int before = products.size();
      products.push_back(interval.leading);
      Product& product = products.back();
      if (r > 0) at_share(interval, interval.counts[r], report.centre, 1, nodes, product);
      product.nodes = nodes;
      if (r > 0) use(shares_.moment(report, 0), product), apply_kernel(series, product, series.a.window);
      if (n_shares_ > 1 && !constant && !continue_taylor(series, interval, report, nodes, r == 0)) {
        products.resize(before);
        expand_by_node(series, interval, interval.counts[r], report);
      }
    }
    interval.products.last = products.size();
  }

  // From the adjoint of product r's u to the rate kernel, the counts' inputs and the outcome's.
  VESTAN_INLINE void differentiate(const Series& series, const Interval& interval, int r,
                                   const double* d_u, double* gradient) {
    const Product& product = products[r];
    const Range nodes = product.nodes;
    double* d_node = work_;
    rate_kernels_[series.group].add_adjoint(product.at_node, nodes, d_u, series.a.window);
    rate_kernels_[series.group].to_nodes(d_u, series.a.window, d_node, nodes);
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escapes[j];
      const double* part = product.parts + j * stride_;
      const double* previous = product.follows ? products[r - 1].parts + j * stride_ : nullptr;
      V by_weight{}, by_hazard{}, by_difference{};
      for (int k = nodes.first; k < nodes.last; k += W) {
        const V adjoint = L::load(d_node + k), mass = adjoint * L::load(part + k);
        by_weight += mass;
        by_hazard += mass * L::load(rate_ + k);
        if (previous) by_difference += adjoint * L::load(previous + k) * L::load(rate_ + k);
      }
      add_escape_gradient(p_, interval, escape, L::sum(by_weight), L::sum(by_hazard),
                          L::sum(product.share * by_hazard + by_difference), gradient);
    }
    for (int s = 0; s < product.count->n_slopes; ++s) {
      const Slope& slope = product.count->slopes[s];
      V total{};
      for (int k = nodes.first; k < nodes.last; k += W)
        total += L::load(d_node + k) * L::load(product.at_node + k) * L::load(slope.value + k);
      gradient[slope.input] += slope.factor * L::sum(total);
    }
  }

  // Carries the adjoints to the kernels, after the last subject.
  VESTAN_INLINE void finish() { shares_.propagate(); }

 private:
  static VESTAN_INLINE void use(const Moment& moment, Product& product) {
    product.v = moment.value;
    product.d_v = moment.adjoint;
  }

  VESTAN_INLINE void apply_kernel(const Series& series, Product& product, Range effects) {
    product.u = scratch_.take(series.a.size);
    rate_kernels_[series.group].to_effects(product.at_node, product.nodes, product.u, effects);
  }

  VESTAN_INLINE void sum_parts(const Interval& interval, Product& product) {
    product.at_node = product.parts;
    if (interval.n_escapes == 1) return;
    product.at_node = scratch_.take(n_rates_);
    for (int k = product.nodes.first; k < product.nodes.last; k += W) {
      V total{};
      for (int j = 0; j < interval.n_escapes; ++j) total += L::load(product.parts + j * stride_ + k);
      L::store(product.at_node + k, total);
    }
  }

  VESTAN_INLINE double* take_parts(const Interval& interval) {
    return scratch_.take(std::max(interval.n_escapes, 1) * stride_ - kPadding);
  }

  // `weight` times the probability of the counts and the outcome, at each rate and one share.
  VESTAN_INLINE void at_share(const Interval& interval, const CountReport& count, double share,
                              double weight, Range nodes, Product& product) {
    product.nodes = nodes;
    const double *value = count.value, *log_value = count.log_value;
    product.share = share;
    product.count = &count;
    product.follows = false;
    product.parts = take_parts(interval);
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escapes[j];
      const double hazard = interval.days * (escape.outside + share * escape.difference);
      const double factor = weight * escape.weight;
      double* part = product.parts + j * stride_;
      for (int k = nodes.first; k < nodes.last; k += W) {
        const V log_escape = -hazard * L::load(rate_ + k);
        L::store(part + k, value ? factor * L::load(value + k) * L::exp(log_escape)
                                 : factor * L::exp(L::load(log_value + k) + log_escape));
      }
    }
    sum_parts(interval, product);
  }

  // Sets weight_ to what the subject's other intervals make of each rate node, and returns the
  // nodes where the interval's rate has posterior mass.
  VESTAN_INLINE Range weigh_rates(const Series& series, const Interval& interval) {
    const Product& leading = interval.leading;
    const Range all = leading.nodes, window = series.a.window;
    for (int a = window.first; a < window.last; a += W)
      L::store(others_ + a, L::load(series.a.guess + a) / (L::load(leading.u + a) + 1e-300));
    rate_kernels_[series.group].to_nodes(others_, window, weight_, all);
    for (int k = all.first; k < all.last; k += W)
      L::store(work_ + k, L::load(weight_ + k) * L::load(leading.at_node + k));
    // Whole vectors cost no more than parts of one, but must lie inside what was computed.
    const Range nodes = L::trim(work_, all, 0.1 * d_.tolerance);
    const int size = L::round_up(nodes.size());
    const int first = std::min(nodes.first, all.first + L::round_up(all.size()) - size);
    return {first, std::min(first + size, all.last)};
  }

  // The mean size of a moment under the guess of the share effect, relative to the leading one's.
  VESTAN_INLINE double size_of(const Moment& moment, const Effect& b) const {
    V size{};
    for (int k = b.window.first; k < b.window.last; k += W)
      size += L::load(others_of_share_ + k) * L::abs(L::load(moment.value + k));
    return L::sum(size);
  }

  static VESTAN_INLINE bool only_inside(const Interval& interval) {
    for (int j = 0; j < interval.n_escapes; ++j)
      if (interval.escapes[j].outside != 0) return false;
    return true;
  }

  // The Taylor series of the outcome's probability in the share, after its first term.
  // False if it converges too slowly.
  VESTAN_INLINE bool continue_taylor(const Series& series, const Interval& interval,
                                     ShareReport& report, Range nodes, bool leads) {
    const bool is_range = interval.counts[0].value != nullptr;
    double bound = is_range ? size_of(shares_.moment(report, 0), series.b) : 1;
    for (int r = 1;; ++r) {
      products.push_back(products.back());
      Product& product = products.back();
      const double* earlier = product.parts;
      product.follows = true;
      product.parts = take_parts(interval);
      for (int j = 0; j < interval.n_escapes; ++j) {
        const double factor = -interval.days * interval.escapes[j].difference / r;
        const double* previous = earlier + j * stride_;
        double* part = product.parts + j * stride_;
        for (int k = nodes.first; k < nodes.last; k += W)
          L::store(part + k, factor * L::load(rate_ + k) * L::load(previous + k));
      }
      sum_parts(interval, product);
      // An odd moment can vanish by symmetry, so the one before it limits how fast they may fall.
      if (is_range)
        bound = std::max(size_of(shares_.moment(report, r), series.b), report.spread * bound);
      else
        bound *= report.spread * std::max(r - 1, 1);
      // The first-order term can be tiny where its derivative is not, so it may have to stay.
      if (r > 1 || (!leads && only_inside(interval))) {
        V size{};
        for (int k = nodes.first; k < nodes.last; k += W)
          size += L::abs(L::load(weight_ + k) * L::load(product.at_node + k));
        if (L::sum(size) * std::min(bound, 1.0) < 0.2 * d_.tolerance) return products.pop_back(), true;
        if (r == (is_range ? kMaxRangeTaylor : kMaxTaylor)) return false;
      }
      use(shares_.moment(report, r), product);
      apply_kernel(series, product, series.a.window);
    }
  }

  // One product for each share node: slower than the series, and exact for any transmission.
  VESTAN_INLINE void expand_by_node(const Series& series, const Interval& interval,
                                    const CountReport& count, const ShareReport& report) {
    for (int k = report.nodes.first; k < report.nodes.last; ++k) {
      Product product;
      at_share(interval, count, d_.share_nodes[k], report.weight[k], count.nodes, product);
      product.v = share_kernels_[series.group].row(k);
      product.d_v = share_kernels_[series.group].row_adjoint(k);
      apply_kernel(series, product, series.a.window);
      products.push_back(product);
    }
  }

  const Problem& p_;
  const Data& d_;
  Arena& scratch_;
  int n_rates_, n_shares_, stride_;
  std::vector<CopulaKernel<W>>&rate_kernels_, &share_kernels_;
  ShareReports<W> shares_;
  const double* rate_;
  double *others_, *others_of_share_, *weight_, *work_;
};

}  // namespace vestan
