// Each interval's table over the two subject effects as a short sum of products,
// h(a, b) = sum over terms of u(a) v(b), and the way back from the adjoints of u and v.
#include <cmath>

namespace vestan {

constexpr int kMaxEscapes = 4;

// One of the signed exponentials whose sum is the probability of an interval's outcome.
struct Escape { double weight, outside, difference; int column; };

// One product u(a) v(b). `at_node` is u before the kernel is applied: the sum of `part`.
struct Term {
  double *part[kMaxEscapes], *at_node, *u, *d_v;
  const double *v, *by_phi;
  double share;
  Range nodes;
  bool follows;  // it is the next term of a series
};

// The reports of an interval are a sum of `rank` products of a count's and a share's factor.
struct Interval {
  int n_escapes, rank, first_report;
  Escape escape[kMaxEscapes];
  CountReport* counts;
  double days;
  Term leading;
  Range terms;
  double scale, *table, *before;  // for the sum over the effects
};

// The grid of one subject effect, and what the current subject makes of it.
struct Effect {
  int size;
  double *value, *prior, *guess;
  Range window;
  int peak;
};

template <int W>
class Expansion {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kMaxSeries = 10, kMaxRangeSeries = 24;

 public:
  std::vector<Term> terms;
  int group = 0;

  VESTAN_INLINE Expansion(const Problem& problem, const Effect& a, const Effect& b, Arena& lasting,
                          Arena& scratch)
      : p_(problem), a_(a), b_(b), scratch_(scratch), n_rates_(problem.log_rate_nodes.size()),
        n_shares_(problem.share_nodes.size()), counts_(problem, lasting),
        shares_(problem, share_kernels_, lasting), rate_(counts_.rate()),
        others_(lasting.zeros(a.size)), weight_(lasting.zeros(n_rates_)),
        work_(lasting.zeros(n_rates_)) {
    for (int g = 0; g < p_.n_groups; ++g) {
      const double* rate = p_.rate_scores + 2 * g * n_rates_;
      const double* share = p_.share_scores + 2 * g * n_shares_;
      rate_kernels_.push_back(CopulaKernel<W>(rate, rate + n_rates_, n_rates_, a.value, a.size,
                                              p_.rho, p_.tolerance, lasting));
      share_kernels_.push_back(CopulaKernel<W>(share, share + n_shares_, n_shares_, b.value,
                                               b.size, p_.gamma, p_.tolerance, lasting));
    }
  }

  // The schedule jumps about in the data, so ask for an interval's before it is needed.
  VESTAN_INLINE void prefetch(int index) const {
    for (auto* each : {&p_.contacts, &p_.interval_case, &p_.interval_report, &p_.interval_table,
                       &p_.interval_rank}) __builtin_prefetch(each->data() + index);
    __builtin_prefetch(p_.days.data() + index);
  }

  // Reads an interval, and computes its leading term on the whole grids.
  VESTAN_INLINE void start(Interval& interval, int index) {
    interval.days = p_.days[index];
    interval.rank = p_.interval_rank[index];
    interval.first_report = p_.interval_report[index] - 1;
    interval.n_escapes = 0;
    for (int j = 0; j < p_.n_escapes; ++j) {
      const int column = 3 * j * p_.n_cases + p_.interval_case[index] - 1;
      const double *cell = p_.outcomes + column, outside = cell[p_.n_cases];
      if (*cell != 0)
        interval.escape[interval.n_escapes++] = {*cell, outside, cell[2 * p_.n_cases] - outside,
                                                 column};
    }
    interval.counts = scratch_.make_array<CountReport>(interval.rank);
    if (const int table = p_.interval_table[index])
      counts_.range(table - 1, interval.rank, interval.days, scratch_, interval.counts);
    else
      interval.counts[0] = counts_.exact(p_.contacts[index], interval.days, scratch_);
    ShareReport& report = shares_.at(interval.first_report, group);
    Term& term = interval.leading;
    at_share(interval, interval.counts[0], report.centre, 1, term);
    use(shares_.moment(report, 0), term);
    term.u = scratch_.take(a_.size);
    rate_kernels_[group].to_effects(term.at_node, term.nodes, term.u, {0, a_.size});
  }

  // Appends the interval's terms, within the effects' windows.
  VESTAN_INLINE void expand(Interval& interval) {
    interval.terms.first = terms.size();
    const Range nodes = weigh_rates(interval);
    for (int r = 0; r < interval.rank; ++r) {
      ShareReport& report = shares_.at(interval.first_report + r, group);
      const int before = terms.size();
      terms.push_back(interval.leading);
      Term& term = terms.back();
      if (r > 0) at_share(interval, interval.counts[r], report.centre, 1, term);
      term.nodes = nodes;
      if (r > 0) use(shares_.moment(report, 0), term), apply_kernel(term);
      if (n_shares_ > 1 && !continue_series(interval, report, nodes)) {
        terms.resize(before);
        expand_by_node(interval, interval.counts[r], report);
      }
    }
    interval.terms.last = terms.size();
  }

  // From the adjoint of term r's u to the rate kernel, phi and the outcome's hazards.
  VESTAN_INLINE void differentiate(const Interval& interval, int r, const double* d_u,
                                   Gradient& gradient) {
    const Term& term = terms[r];
    const Range nodes = term.nodes;
    double* d_node = work_;
    rate_kernels_[group].add_adjoint(term.at_node, nodes, d_u, a_.window);
    rate_kernels_[group].to_nodes(d_u, a_.window, d_node, nodes);
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escape[j];
      const double* previous = term.follows ? terms[r - 1].part[j] : nullptr;
      V by_weight{}, by_phi{}, by_hazard{}, by_difference{};
      for (int k = nodes.first; k < nodes.last; k += W) {
        const V adjoint = L::load(d_node + k), mass = adjoint * L::load(term.part[j] + k);
        by_weight += mass;
        by_hazard += mass * L::load(rate_ + k);
        if (p_.phi > 0) by_phi += mass * L::load(term.by_phi + k);
        if (previous) by_difference += adjoint * L::load(previous + k) * L::load(rate_ + k);
      }
      const V slope = term.share * by_hazard + by_difference;
      double* cell = gradient.outcomes + escape.column;
      cell[0] += L::sum(by_weight) / escape.weight;
      cell[p_.n_cases] -= interval.days * L::sum(by_hazard - slope);
      cell[2 * p_.n_cases] -= interval.days * L::sum(slope);
      by_phi_ += by_phi;
    }
  }

  // Completes the gradient, after the last subject.
  VESTAN_INLINE void finish(Gradient& gradient) {
    *gradient.phi += L::sum(by_phi_);
    shares_.propagate();
    for (int g = 0; g < p_.n_groups; ++g) {
      double* rate = gradient.rate_scores + 2 * g * n_rates_;
      double* share = gradient.share_scores + 2 * g * n_shares_;
      rate_kernels_[g].propagate(rate, rate + n_rates_, *gradient.rho);
      share_kernels_[g].propagate(share, share + n_shares_, *gradient.gamma);
    }
  }

 private:
  static VESTAN_INLINE void use(const Moment& moment, Term& term) {
    term.v = moment.value;
    term.d_v = moment.adjoint;
  }

  VESTAN_INLINE void apply_kernel(Term& term) {
    term.u = scratch_.take(a_.size);
    rate_kernels_[group].to_effects(term.at_node, term.nodes, term.u, a_.window);
  }

  VESTAN_INLINE void sum_parts(const Interval& interval, Term& term) {
    term.at_node = term.part[0];
    if (interval.n_escapes == 1) return;
    term.at_node = scratch_.take(n_rates_);
    for (int k = term.nodes.first; k < term.nodes.last; k += W) {
      V total{};
      for (int j = 0; j < interval.n_escapes; ++j) total += L::load(term.part[j] + k);
      L::store(term.at_node + k, total);
    }
  }

  // `weight` times the probability of the count and the outcome, at each rate and one share.
  VESTAN_INLINE void at_share(const Interval& interval, const CountReport& count, double share,
                              double weight, Term& term) {
    const Range nodes = term.nodes = count.nodes;
    term.share = share;
    term.by_phi = count.by_phi;
    term.follows = false;
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escape[j];
      const double hazard = interval.days * (escape.outside + share * escape.difference);
      const double factor = weight * escape.weight;
      double* part = term.part[j] = scratch_.take(n_rates_);
      for (int k = nodes.first; k < nodes.last; k += W) {
        const V log_escape = -hazard * L::load(rate_ + k);
        L::store(part + k, count.value ? factor * L::load(count.value + k) * L::exp(log_escape)
                                       : factor * L::exp(L::load(count.log_value + k) + log_escape));
      }
    }
    sum_parts(interval, term);
  }

  // Sets weight_ to what the subject's other intervals make of each rate node, and returns the
  // nodes where the interval's rate has posterior mass.
  VESTAN_INLINE Range weigh_rates(const Interval& interval) {
    const Term& leading = interval.leading;
    const Range all = leading.nodes;
    for (int a = a_.window.first; a < a_.window.last; a += W)
      L::store(others_ + a, L::load(a_.guess + a) / (L::load(leading.u + a) + 1e-300));
    rate_kernels_[group].to_nodes(others_, a_.window, weight_, all);
    for (int k = all.first; k < all.last; k += W)
      L::store(work_ + k, L::load(weight_ + k) * L::load(leading.at_node + k));
    // Whole vectors cost no more than parts of one, but must lie inside what was computed.
    const Range nodes = L::trim(work_, all, 0.1 * p_.tolerance);
    const int size = L::round_up(nodes.size());
    const int first = std::min(nodes.first, all.first + L::round_up(all.size()) - size);
    return {first, std::min(first + size, all.last)};
  }

  // The mean size of a moment under the guess of the share effect, relative to the leading term's.
  VESTAN_INLINE double size_of(const Moment& moment, const Interval& interval) const {
    V size{};
    for (int b = b_.window.first; b < b_.window.last; b += W)
      size += L::abs(L::load(b_.guess + b) * L::load(moment.value + b)
                     / (L::load(interval.leading.v + b) + 1e-300));
    return L::sum(size);
  }

  // The Taylor series of the outcome's probability in the share, after its first term.
  // False if it converges too slowly.
  VESTAN_INLINE bool continue_series(const Interval& interval, ShareReport& report, Range nodes) {
    const bool is_range = interval.counts[0].value != nullptr;
    double bound = is_range ? size_of(shares_.moment(report, 0), interval) : 1;
    for (int r = 1;; ++r) {
      terms.push_back(terms.back());
      Term& term = terms.back();
      term.follows = true;
      for (int j = 0; j < interval.n_escapes; ++j) {
        const double factor = -interval.days * interval.escape[j].difference / r;
        const double* previous = term.part[j];
        double* part = term.part[j] = scratch_.take(n_rates_);
        for (int k = nodes.first; k < nodes.last; k += W)
          L::store(part + k, factor * L::load(rate_ + k) * L::load(previous + k));
      }
      sum_parts(interval, term);
      // An odd moment can vanish by symmetry, so the one before it limits how fast they may fall.
      if (is_range) bound = std::max(size_of(shares_.moment(report, r), interval), report.spread * bound);
      else bound *= report.spread * std::max(r - 1, 1);
      if (r > 1) {  // the first-order term always stays: it is tiny where its derivative is not
        V size{};
        for (int k = nodes.first; k < nodes.last; k += W)
          size += L::abs(L::load(weight_ + k) * L::load(term.at_node + k));
        if (L::sum(size) * std::min(bound, 1.0) < 0.2 * p_.tolerance) return terms.pop_back(), true;
        if (r == (is_range ? kMaxRangeSeries : kMaxSeries)) return false;
      }
      use(shares_.moment(report, r), term);
      apply_kernel(term);
    }
  }

  // One term for each share node: slower than the series, and exact for any transmission.
  VESTAN_INLINE void expand_by_node(const Interval& interval, const CountReport& count,
                                    const ShareReport& report) {
    for (int k = report.nodes.first; k < report.nodes.last; ++k) {
      Term term;
      at_share(interval, count, p_.share_nodes[k], report.weight[k], term);
      term.v = share_kernels_[group].row(k);
      term.d_v = share_kernels_[group].row_adjoint(k);
      apply_kernel(term);
      terms.push_back(term);
    }
  }

  const Problem& p_;
  const Effect &a_, &b_;
  Arena& scratch_;
  int n_rates_, n_shares_;
  std::vector<CopulaKernel<W>> rate_kernels_, share_kernels_;
  CountReports<W> counts_;
  ShareReports<W> shares_;
  const double* rate_;
  double *others_, *weight_, *work_;
  V by_phi_{};
};

}  // namespace vestan
