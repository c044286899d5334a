// The short way through a series with no infection and a small risk, in single precision.
//
// Rates and shares meet only in the chance of escape, exp(-rate * (outside + difference * share)).
// Put each share's posterior mean there, and the first-order error vanishes: the likelihood is a
// sum over the rate effect times a sum over the share effect. A series is declined if the
// second-order error could pass the tolerance, or if floats could not hold its reports.

namespace vestan {

struct SeparatedInterval {
  Rows<float> report;  // of the subset
  float share, by_share;  // the posterior mean, and its adjoint
};

struct Separated {
  SeparatedInterval* intervals;
  Rows<float> at_node, at_effect;  // each interval's probability of the counts and the escape
  Range nodes;  // where any is not negligible
  float *a, *b;  // the posteriors of the effects, under standard normal priors
};

template <int W>
class Separable {
  static constexpr int F = 2 * W, kCellsAhead = 12;
  typedef Singles<F> S;
  typedef typename S::V V;
  typedef SeparatedShares<F> Shares;
  static constexpr double kLeastProbability = 1e-12, kNegligible = 1e-19;

 public:
  VESTAN_INLINE Separable(const Problem& problem, Copulas<W>& copulas, const Grid& a, const Grid& b,
                          const double* rate, Arena& lasting, Arena& scratch)
      : p_(problem), d_(problem.data), copulas_(copulas), a_(a), scratch_(scratch),
        n_rates_(d_.log_rate_nodes.size()), rates_{0, S::round_up(n_rates_)}, as_{0, S::round_up(a.size)},
        bs_{0, S::round_up(b.size)},
        serves_(fits_singles(d_)),
        rate_(narrowed(rate, rates_, lasting)), a_prior_(narrowed(a.prior, as_, lasting)),
        b_prior_(narrowed(b.prior, bs_, lasting)), shares_(d_, copulas.shares, lasting) {
    for (const CopulaKernel<W>& kernel : copulas.rates) {
      by_rate_.push_back(SingleTable<F>::of(kernel, lasting));
      by_effect_.push_back(SingleTable<F>::transposed(kernel, lasting));
    }
  }

  // Sets `series.separated`, its `marginal` and the intervals' scales, or declines.
  // `slack` multiplies the tolerance.
  VESTAN_INLINE bool start(Series& series, double slack) {
    if (!serves_ || !is_promising(series, 2 * slack)) return false;
    Separated* own = scratch_.make(Separated{scratch_.make_array<SeparatedInterval>(series.size),
                                             rows(series.size, rates_), rows(series.size, as_), rates_,
                                             S::take(scratch_, as_.last), S::take(scratch_, bs_.last)});
    if (!sum_shares(series, *own) || !sum_rates(series, *own) || !is_accurate(series, *own, slack)) return false;
    series.separated = own, series.marginal = own->a;
    return true;
  }

  // `seeds[j]` is the adjoint of `series.marginal[j]`.
  VESTAN_INLINE void differentiate(const Series& series, const double* seeds, double* gradient) {
    const Separated own = *series.separated;
    const Range window = series.a.window, effects = S::aligned(window);
    const Rows<float> d_effect = rows(series.size, as_), d_node = rows(series.size, rates_);
    float* posterior = S::take(scratch_, as_.last);
    double mass = 0;
    for (int j = window.first; j < window.last; ++j) mass += posterior[j] = seeds[j] * own.a[j];
    for (int j = effects.first; j < effects.last; j += F)
      for (int t = 0; t < series.size; ++t)
        S::store(d_effect[t] + j, S::load(posterior + j) / (S::load(own.at_effect[t] + j) + 1e-30f));
    by_effect_[series.group].combine(series.size, d_effect, window, d_node, own.nodes);
    by_effect_[series.group].add_adjoint(series.size, d_effect, window, own.at_node, own.nodes);
    for (int t = 0; t < series.size; ++t)
      differentiate_interval(series.intervals[t], own, t, d_node[t], mass, gradient);
    if (d_.share_nodes.size() > 1) differentiate_shares(series.size, own, mass);
  }

  // Carries the adjoints to the kernels, after the last subject.
  VESTAN_INLINE void finish() {
    shares_.finish();
    for (std::size_t g = 0; g < by_effect_.size(); ++g)
      for (int k = 0; k < n_rates_; ++k)
        for (int j = 0; j < a_.size; ++j) copulas_.rates[g].row_adjoint(k)[j] += by_effect_[g].adjoint[j][k];
  }

 private:
  static VESTAN_INLINE const float* narrowed(const double* values, Range all, Arena& arena) {
    float* own = S::take(arena, all.last);
    std::copy_n(values, all.last, own);
    return own;
  }

  VESTAN_INLINE Rows<float> rows(int count, Range all) { return {S::take(scratch_, count * all.last), all.last}; }

  // The error is about a ninth of the square of this: the sd of each log escape, summed.
  VESTAN_INLINE bool is_small(double spread, double slack) const { return spread * spread < 4 * slack * d_.tolerance; }

  VESTAN_INLINE double spread_per_rate(const Interval& interval) const {
    return interval.days * std::fabs(interval.escapes->difference) * d_.packed.heads[interval.first_report].spread;
  }

  // Before any work, with the reported rates.
  VESTAN_INLINE bool is_promising(const Series& series, double slack) const {
    double spread = 0;
    for (const Interval& interval : series) {
      const std::size_t later = interval.cell + kCellsAhead;
      if (later < d_.cell_report.size()) shares_.prefetch(d_.cell_report[later] - 1);
      if (interval.n_escapes != 1 || d_.cell_table[interval.cell]) return false;
      spread += spread_per_rate(interval) * (d_.counts[0][interval.cell] + 1) / d_.days[1][interval.cell];
    }
    return is_small(spread, slack);
  }

  // With the mean rates given the effect at its posterior mean.
  VESTAN_INLINE bool is_accurate(const Series& series, const Separated& own, double slack) const {
    const auto by_index = [&](int j) VESTAN_LAMBDA { return S::load(own.a + j) * (S::indices() + float(j)); };
    const int centre = std::min(std::max(0.0f, S::total(as_, by_index) + 0.5f), a_.size - 1.0f);
    const float* kernel = by_effect_[series.group].value[centre];
    V spread{};
    for (int t = 0; t < series.size; ++t) {
      const float scale = float(spread_per_rate(series.intervals[t])) / own.at_effect[t][centre];
      for (int k = own.nodes.first; k < own.nodes.last; k += F)
        spread += scale * S::load(kernel + k) * S::load(own.at_node[t] + k) * S::load(rate_ + k);
    }
    return is_small(S::sum(spread), slack);
  }

  // Bayes' rule, with `likelihood(t)` of each interval, whose scales it divides by the evidence.
  // It takes three at a time, or one where floats could not hold three. False if they cannot hold one.
  template <typename Likelihood>
  static VESTAN_INLINE bool update(Series& series, const float* prior, const Likelihood& likelihood,
                                   float* posterior, Range all) {
    for (int t = 0, step = 3; t < series.size;) {
      if (t + step > series.size) step = 1;
      const auto joint = [&](int j) VESTAN_LAMBDA {
        const V first = S::load(prior + j) * S::load(likelihood(t) + j);
        return step == 1 ? first : first * (S::load(likelihood(t + 1) + j) * S::load(likelihood(t + 2) + j));
      };
      const float evidence = S::total(all, joint), scale = 1 / evidence;
      if (!(evidence > kLeastProbability)) {
        if (step == 1) return false;
        step = 1;
        continue;
      }
      for (int j = 0; j < all.last; j += F) S::store(posterior + j, joint(j) * scale);
      series.intervals[t].scale *= scale;
      prior = posterior, t += step;
    }
    return true;
  }

  VESTAN_INLINE bool sum_shares(Series& series, const Separated own) {
    for (int t = 0; t < series.size; ++t) {
      own.intervals[t].report = shares_.at(series.intervals[t].first_report, series.group);
      series.intervals[t].scale = 1 / series.intervals[t].escapes->weight;
    }
    const auto probability = [&](int t) VESTAN_LAMBDA { return own.intervals[t].report[Shares::kProbability]; };
    if (!update(series, b_prior_, probability, own.b, bs_)) return false;
    for (int t = 0; t < series.size; ++t) {
      const float* mean = own.intervals[t].report[Shares::kMean];
      const auto weighted = [&](int j) VESTAN_LAMBDA { return S::load(own.b + j) * S::load(mean + j); };
      own.intervals[t].share = S::total(bs_, weighted);
    }
    return true;
  }

  VESTAN_INLINE bool sum_rates(Series& series, Separated& own) {
    for (int t = 0; t < series.size; ++t) {
      const Interval& interval = series.intervals[t];
      const Escape& escape = *interval.escapes;
      if (!(escape.weight > 0)) return false;
      const float hazard = interval.days * (escape.outside + own.intervals[t].share * escape.difference);
      float* at_node = own.at_node[t];
      const float* rate = rate_;
      for (int k = 0, size = rates_.last; k < size; k += F) {
        V log_value = -hazard * S::load(rate + k);
        for (const ExactCount& count : *interval.exact) log_value += S::narrow(count.log_value<F>(k));
        S::store(at_node + k, S::exp(log_value));
      }
    }
    Range& nodes = own.nodes;
    while (nodes.size() > F && is_negligible(series.size, own.at_node, nodes.first)) nodes.first += F;
    while (nodes.size() > F && is_negligible(series.size, own.at_node, nodes.last - F)) nodes.last -= F;
    by_rate_[series.group].combine(series.size, own.at_node, {nodes.first, std::min(nodes.last, n_rates_)},
                                   own.at_effect, as_);
    return update(series, a_prior_, [&](int t) VESTAN_LAMBDA { return own.at_effect[t]; }, own.a, as_);
  }

  // At the vector of nodes from k.
  static VESTAN_INLINE bool is_negligible(int count, Rows<float> at_node, int k) {
    V sum{};
    for (int t = 0; t < count; ++t) sum += S::load(at_node[t] + k);
    return S::sum(sum) < kNegligible;
  }

  // From the adjoint of interval t's `at_node` to its outcome, its share and its counts' inputs.
  VESTAN_INLINE void differentiate_interval(const Interval& interval, const Separated& own, int t,
                                            const float* d_node, double mass, double* gradient) const {
    const auto mean_of = [&](const auto& factor) VESTAN_LAMBDA {
      return S::total(own.nodes, [&](int k) VESTAN_LAMBDA {
        return S::load(d_node + k) * S::load(own.at_node[t] + k) * factor(k);
      });
    };
    const double by_hazard = mean_of([&](int k) VESTAN_LAMBDA { return S::load(rate_ + k); });
    add_escape_gradient(p_, interval, *interval.escapes, mass, by_hazard, own.intervals[t].share * by_hazard, gradient);
    own.intervals[t].by_share = -interval.days * interval.escapes->difference * by_hazard;
    for (const ExactCount& count : *interval.exact) {
      const auto by_phi = [&](int k) VESTAN_LAMBDA { return S::narrow(count.by_phi<F>(k)); };
      const auto by_log_days = [&](int k) VESTAN_LAMBDA { return S::narrow(count.by_log_days<F>(k)); };
      if (count.phi_input >= 0) gradient[count.phi_input] += mean_of(by_phi);
      if (count.scale_input >= 0) gradient[count.scale_input] += mean_of(by_log_days) / p_.input[count.scale_input];
    }
  }

  // `mass` is the adjoint of the log of the shares' sum.
  VESTAN_INLINE void differentiate_shares(int count, const Separated& own, float mass) {
    for (int j = 0; j < bs_.last; j += F) {
      const V weight = S::load(own.b + j);
      V pull = V{} + mass;
      for (int t = 0; t < count; ++t) {
        const SeparatedInterval& each = own.intervals[t];
        pull += each.by_share * (S::load(each.report[Shares::kMean] + j) - each.share);
      }
      for (int t = 0; t < count; ++t) {
        const SeparatedInterval each = own.intervals[t];
        float *by_probability = each.report[Shares::kByProbability] + j, *by_mean = each.report[Shares::kByMean] + j;
        S::store(by_mean, S::load(by_mean) + weight * each.by_share);
        S::store(by_probability, S::load(by_probability) + weight * pull);
      }
    }
  }

  const Problem& p_;
  const Data& d_;
  Copulas<W>& copulas_;
  const Grid& a_;
  Arena& scratch_;
  const int n_rates_;
  const Range rates_, as_, bs_;  // in whole vectors
  const bool serves_;
  const float *rate_, *a_prior_, *b_prior_;
  Shares shares_;
  std::vector<SingleTable<F>> by_rate_, by_effect_;  // the rates' kernels, named for their rows
};

}  // namespace vestan
