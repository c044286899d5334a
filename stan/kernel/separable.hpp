// The short way through a series with no infection and a small risk, in single precision.
//
// Rates and shares meet only in the chance of escape, exp(-rate * (outside + difference * share)).
// Put each share's posterior mean there, and the first-order error vanishes: the likelihood is a
// sum over the rate effect times a sum over the share effect. A series is declined if the
// second-order error could pass the tolerance, or if floats could not hold its reports.

namespace vestan {

// A distinct report of the subset, at each share effect.
struct SeparatedReport {
  float *probability, *offset;  // the share's mean, less the report's centre
  float *by_probability, *by_offset;  // adjoints: of the first's logarithm, and of the second
  float* weight;  // at each of its nodes, and then that times the node's offset
  Range nodes;
  double centre;
  int group;
};

struct SeparatedInterval {
  SeparatedReport* report;
  float *at_node, *at_effect;  // the probability of the counts and the escape
  Range nodes;
  double share;
};

struct Separated {
  SeparatedInterval* intervals;
  float *a, *b;  // the posteriors of the effects, under standard normal priors
};

template <int W>
class Separable {
  static constexpr int F = 2 * W, kCellsAhead = 12;
  typedef Singles<F> S;
  typedef typename S::V V;
  // Finer grids, as those of the accuracy check, never come this way.
  static constexpr double kFinestTolerance = 1e-6;
  static constexpr double kLeastProbability = 1e-12, kLargestLogRate = 30;

 public:
  VESTAN_INLINE Separable(const Problem& problem, Copulas<W>& copulas, const Grid& a, const Grid& b,
                          const double* rate, Arena& lasting, Arena& scratch)
      : p_(problem), d_(problem.data), copulas_(copulas), a_(a), b_(b), lasting_(lasting), scratch_(scratch),
        n_rates_(d_.log_rate_nodes.size()), n_shares_(d_.share_nodes.size()),
        as_{0, S::round_up(a.size)}, bs_{0, S::round_up(b.size)},
        serves_(d_.tolerance >= kFinestTolerance && d_.log_rate_nodes.back() < kLargestLogRate),
        rate_(S::take(lasting, S::round_up(n_rates_))),
        reports_(d_.reports.size(), nullptr) {
    for (int k = 0; k < n_rates_; k += F) S::store(rate_ + k, S::load(rate + k));
    for (int g = 0; serves_ && g < p_.n_groups(); ++g) {
      by_rate_.push_back(SingleTable<F>(n_rates_, a.size, lasting));
      by_effect_.push_back(SingleTable<F>(a.size, n_rates_, lasting));
      by_share_.push_back(SingleTable<F>(n_shares_, b.size, lasting));
      for (int k = 0; k < n_rates_; ++k)
        for (int j = 0; j < a.size; ++j) by_rate_[g].row(k)[j] = by_effect_[g].row(j)[k] = copulas.rates[g].row(k)[j];
      for (int k = 0; k < n_shares_; ++k) std::copy_n(copulas.shares[g].row(k), b.size, by_share_[g].row(k));
    }
  }

  // Sets `series.separated`, the guess of the rate effect and the intervals' scales, or declines.
  // `slack` multiplies the tolerance.
  VESTAN_INLINE bool start(Series& series, double slack) {
    if (!serves_ || !is_promising(series, 2 * slack)) return false;
    Separated* own = scratch_.make(Separated{scratch_.make_array<SeparatedInterval>(series.size),
                                             prior_of(a_), prior_of(b_)});
    if (!sum_shares(series, *own) || !sum_rates(series, *own)) return false;
    const int peak = std::max_element(own->a, own->a + a_.size) - own->a;
    if (!is_accurate(series, *own, peak, slack)) return false;
    series.separated = own;
    std::copy_n(own->a, as_.last, series.a.guess);
    for (int j = 0; d_.n_types > 1 && j < a_.size; ++j) series.a.guess[j] = given_effect(series, j);
    return true;
  }

  // As SeriesSums::sum(), for one type. The scales hold all of the likelihood.
  VESTAN_INLINE double sum(Series& series) const {
    series.a.window = Lanes<W>::trim(series.a.guess, {0, a_.size}, d_.tolerance);
    return series.a.window.size() > 0;
  }

  VESTAN_INLINE double given_effect(const Series& series, int j) const {
    return series.separated->a[j] / a_.prior[j];
  }

  // `seeds[j]` is the adjoint of given_effect(j) times the series' own prior there.
  VESTAN_INLINE void differentiate(const Series& series, const double* seeds, double* gradient) {
    const Separated& own = *series.separated;
    const Range window = series.a.window, effects = S::aligned(window);
    float *posterior = S::take(scratch_, as_.last), *d_effect = S::take(scratch_, as_.last);
    float *d_node = S::take(scratch_, S::round_up(n_rates_)), *d_share = S::take(scratch_, series.size);
    for (int j = effects.first; j < effects.last; j += F) S::store(posterior + j, V{});
    double mass = 0;
    for (int j = window.first; j < window.last; ++j)
      mass += posterior[j] = seeds[j] * (d_.n_types > 1 ? series.a.prior[j] * given_effect(series, j) : own.a[j]);
    for (int t = 0; t < series.size; ++t) {
      const Interval& interval = series.intervals[t];
      const SeparatedInterval& each = own.intervals[t];
      for (int j = effects.first; j < effects.last; j += F)
        S::store(d_effect + j, S::load(posterior + j) / (S::load(each.at_effect + j) + 1e-30f));
      by_effect_[series.group].combine(d_effect, window, d_node, each.nodes);
      by_effect_[series.group].add_adjoint(d_effect, window, each.at_node, each.nodes);
      const double by_hazard = total(d_node, each, rate_);
      add_escape_gradient(p_, interval, *interval.escapes, mass, by_hazard, each.share * by_hazard, gradient);
      d_share[t] = -interval.days * interval.escapes->difference * by_hazard;
      for (int s = 0; s < interval.counts->n_slopes; ++s) {
        const Slope& slope = interval.counts->slopes[s];
        gradient[slope.input] += slope.factor * total(d_node, each, slope.value);
      }
    }
    if (n_shares_ > 1) differentiate_shares(series, mass, d_share);
  }

  // Carries the adjoints to the kernels, after the last subject.
  VESTAN_INLINE void finish() {
    for (const SeparatedReport* report : used_) {
      for (int j = 0; j < bs_.last; j += F) {
        const V inverse = 1 / S::load(report->probability + j), by_offset = S::load(report->by_offset + j) * inverse;
        S::store(report->by_probability + j,
                 S::load(report->by_probability + j) * inverse - S::load(report->offset + j) * by_offset);
        S::store(report->by_offset + j, by_offset);
      }
      const Range nodes = report->nodes;
      by_share_[report->group].add_adjoint(report->weight, nodes, report->by_probability, bs_);
      by_share_[report->group].add_adjoint(report->weight + n_shares_, nodes, report->by_offset, bs_);
    }
    for (std::size_t g = 0; g < by_rate_.size(); ++g) {
      for (int k = 0; k < n_rates_; ++k)
        for (int j = 0; j < a_.size; ++j) copulas_.rates[g].row_adjoint(k)[j] += by_effect_[g].row_adjoint(j)[k];
      for (int k = 0; k < n_shares_; ++k)
        for (int j = 0; j < b_.size; ++j) copulas_.shares[g].row_adjoint(k)[j] += by_share_[g].row_adjoint(k)[j];
    }
  }

 private:
  // The error is about a ninth of the square of this: the sd of each log escape, summed.
  VESTAN_INLINE bool is_small(double spread, double slack) const { return spread * spread < 4 * slack * d_.tolerance; }

  VESTAN_INLINE double spread_per_rate(const Interval& interval) const {
    return interval.days * std::fabs(interval.escapes->difference) * d_.reports[interval.first_report][1];
  }

  VESTAN_INLINE void prefetch(int index) const {
    const Reals& row = d_.reports[index];
    for (std::size_t k = 0; k < (reports_[index] ? 1 : row.size()); k += 8) __builtin_prefetch(&row[k]);
  }

  // Before any work, with the reported rates.
  VESTAN_INLINE bool is_promising(const Series& series, double slack) const {
    double spread = 0;
    for (const Interval& interval : series) {
      const std::size_t later = interval.cell + kCellsAhead;
      if (later < d_.cell_report.size()) prefetch(d_.cell_report[later] - 1);
      if (interval.n_escapes != 1 || interval.counts->value) return false;
      spread += spread_per_rate(interval) * (d_.counts[0][interval.cell] + 1) / d_.days[1][interval.cell];
    }
    return is_small(spread, slack);
  }

  // With the mean rates given the likeliest effect.
  VESTAN_INLINE bool is_accurate(const Series& series, const Separated& own, int peak, double slack) const {
    const float* kernel = by_effect_[series.group].row(peak);
    V spread{};
    for (int t = 0; t < series.size; ++t) {
      const SeparatedInterval& each = own.intervals[t];
      const float scale = spread_per_rate(series.intervals[t]) / each.at_effect[peak];
      for (int k = each.nodes.first; k < each.nodes.last; k += F)
        spread += scale * S::load(kernel + k) * S::load(each.at_node + k) * S::load(rate_ + k);
    }
    return is_small(S::sum(spread), slack);
  }

  VESTAN_INLINE float* prior_of(const Grid& grid) {
    float* prior = S::take(scratch_, S::round_up(grid.size));
    for (int j = 0; j < grid.size; j += F) S::store(prior + j, S::load(grid.prior + j));
    return prior;
  }

  // Bayes' rule. Returns the reciprocal of the evidence, or 0 if that is too small to trust.
  static VESTAN_INLINE float update(float* posterior, const float* likelihood, int n) {
    V sum{};
    for (int j = 0; j < n; j += F) sum += S::load(posterior + j) * S::load(likelihood + j);
    const float evidence = S::sum(sum), scale = 1 / evidence;
    for (int j = 0; j < n; j += F) S::store(posterior + j, S::load(posterior + j) * S::load(likelihood + j) * scale);
    return evidence > kLeastProbability ? scale : 0;
  }

  VESTAN_INLINE bool sum_shares(Series& series, Separated& own) {
    for (int t = 0; t < series.size; ++t) {
      SeparatedReport* report = own.intervals[t].report = report_at(series.intervals[t].first_report, series.group);
      if (!(series.intervals[t].scale = update(own.b, report->probability, bs_.last))) return false;
    }
    for (int t = 0; t < series.size; ++t) {
      const SeparatedReport& report = *own.intervals[t].report;
      V offset{};
      for (int j = 0; j < bs_.last; j += F) offset += S::load(own.b + j) * S::load(report.offset + j);
      own.intervals[t].share = report.centre + S::sum(offset);
    }
    return true;
  }

  VESTAN_INLINE bool sum_rates(Series& series, Separated& own) {
    for (int t = 0; t < series.size; ++t) {
      const Interval& interval = series.intervals[t];
      SeparatedInterval& each = own.intervals[t];
      const float hazard = interval.days * (interval.escapes->outside + each.share * interval.escapes->difference);
      const Range nodes = each.nodes = S::aligned(interval.counts->nodes);
      float* at_node = each.at_node = S::take(scratch_, nodes.last);
      const double* log_value = interval.counts->log_value;
      const float* rate = rate_;
      for (int k = nodes.first; k < nodes.last; k += F)
        S::store(at_node + k, S::exp(S::load(log_value + k) - hazard * S::load(rate + k)));
      each.at_effect = S::take(scratch_, as_.last);
      by_rate_[series.group].combine(at_node, interval.counts->nodes, each.at_effect, as_);
    }
    for (int t = 0; t < series.size; ++t) {
      Interval& interval = series.intervals[t];
      interval.scale *= update(own.a, own.intervals[t].at_effect, as_.last) / interval.escapes->weight;
      if (!(interval.scale > 0)) return false;
    }
    return true;
  }

  // The sum over an interval's nodes of their adjoint, their value and `factor`.
  template <typename T>
  static VESTAN_INLINE double total(const float* d_node, const SeparatedInterval& each, const T* factor) {
    V sum{};
    for (int k = each.nodes.first; k < each.nodes.last; k += F)
      sum += S::load(d_node + k) * S::load(each.at_node + k) * S::load(factor + k);
    return S::sum(sum);
  }

  // `mass` is the adjoint of the log of the shares' sum, and `d_share` that of each mean share.
  VESTAN_INLINE void differentiate_shares(const Series& series, double mass, const float* d_share) {
    const SeparatedInterval* intervals = series.separated->intervals;
    const float* posterior = series.separated->b;
    for (int t = 0; t < series.size; ++t) mass -= d_share[t] * (intervals[t].share - intervals[t].report->centre);
    for (int j = 0; j < bs_.last; j += F) {
      const V weight = S::load(posterior + j);
      V pull = V{} + float(mass);
      for (int t = 0; t < series.size; ++t) pull += d_share[t] * S::load(intervals[t].report->offset + j);
      for (int t = 0; t < series.size; ++t) {
        float *by_probability = intervals[t].report->by_probability + j, *by_offset = intervals[t].report->by_offset + j;
        S::store(by_offset, S::load(by_offset) + weight * d_share[t]);
        S::store(by_probability, S::load(by_probability) + weight * pull);
      }
    }
  }

  // Each is computed on first use.
  VESTAN_INLINE SeparatedReport* report_at(int index, int group) {
    if (reports_[index]) return reports_[index];
    const int n = bs_.last;
    const double* row = d_.reports[index].data();
    const Range nodes{int(row[2]) - 1, int(row[3])};
    float *all = S::take(lasting_, 4 * n + 2 * n_shares_), *weight = all + 4 * n;
    const SeparatedReport report{all, all + n, all + 2 * n, all + 3 * n, weight, nodes, row[0], group};
    for (int k = nodes.first; k < nodes.last; ++k) {
      weight[k] = row[4 + k];
      weight[n_shares_ + k] = row[4 + k] * (d_.share_nodes[k] - row[0]);
    }
    by_share_[group].combine(weight, nodes, report.probability, bs_);
    by_share_[group].combine(weight + n_shares_, nodes, report.offset, bs_);
    for (int j = 0; j < n; j += F) {
      const V probability = S::load(report.probability + j) + 1e-30f;
      S::store(report.probability + j, probability);
      S::store(report.offset + j, S::load(report.offset + j) / probability);
      S::store(report.by_probability + j, V{});
      S::store(report.by_offset + j, V{});
    }
    used_.push_back(reports_[index] = lasting_.make(report));
    return used_.back();
  }

  const Problem& p_;
  const Data& d_;
  Copulas<W>& copulas_;
  const Grid &a_, &b_;
  Arena &lasting_, &scratch_;
  const int n_rates_, n_shares_;
  const Range as_, bs_;
  const bool serves_;
  float* rate_;
  std::vector<SingleTable<F>> by_rate_, by_effect_, by_share_;  // the kernels, named for their rows
  std::vector<SeparatedReport*> reports_, used_;
};

}  // namespace vestan
