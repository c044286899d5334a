// The integrated likelihood and its gradient, one subject at a time.
//
// functions/subject_loop.stan states the sums. This file reaches the same values faster:
// it drops whatever is below the tolerance, and writes each interval's table over the two
// subject effects as a short sum of products, h(a, b) = sum over r of u_r(a) v_r(b).
#include <limits>

namespace vestan {

// The arguments of subject_log_lik(). Matrices are column-major, and indices start at 1.
struct Problem {
  const double *outcomes, *rate_scores, *share_scores;
  int n_cases, n_escapes, n_groups;
  double phi, rho, gamma;
  const std::vector<int>&first_interval, &group, &contacts, &interval_case, &interval_report;
  const std::vector<double>&days, &log_rate_nodes, &share_nodes;
  const std::vector<std::vector<double>>& reports;
  const std::vector<double>&rate_effects, &share_effects;
  double tolerance;
};

// Derivatives of the total log likelihood, laid out as in Problem.
struct Gradient {
  double *outcomes, *rate_scores, *share_scores, *phi, *rho, *gamma;
};

template <int W>
class Likelihood {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kMaxSeries = 10, kMaxEscapes = 4, kTabledCounts = 2048;

  // One of the signed exponentials whose sum is the probability of an interval's outcome.
  struct Escape { double weight, outside, difference; int column; };

  // A distinct report of the subset, and its moments about `centre` given the share effect.
  struct Report {
    const double* weight;
    double centre, spread;
    Range nodes;
    int group, n_moments;
    double *moment[kMaxSeries], *d_moment[kMaxSeries];
  };

  // One product u(a) v(b). `at_node` is u before the kernel is applied: the sum of `part`.
  struct Term {
    double *part[kMaxEscapes], *at_node, *u, *d_v;
    const double* v;
    double share;
    bool follows;  // it is the next term of a series
  };

  struct Interval {
    int index, n_escapes;
    Escape escape[kMaxEscapes];
    Report* report;
    double days, scale;
    double *log_report, *by_phi, *table, *before;
    Range all_nodes, nodes, terms;
    Term leading;
  };

  // The grid of one subject effect, and what the current subject makes of it.
  struct Effect {
    int size;
    double *value, *prior, *guess;
    Range window;
    int peak;
  };

 public:
  VESTAN_INLINE Likelihood(const Problem& problem, Gradient* gradient, Arena& lasting,
                           Arena& scratch)
      : p_(problem), gradient_(gradient), lasting_(lasting), scratch_(scratch),
        n_rates_(problem.log_rate_nodes.size()), n_shares_(problem.share_nodes.size()),
        rate_(lasting.take(n_rates_)), log_rate_(lasting.take(n_rates_)),
        a_(make_effect(problem.rate_effects)), b_(make_effect(problem.share_effects)),
        reports_(problem.reports.size(), Report{}), counts_(kTabledCounts, Count{0, 0, false}),
        log_tolerance_(std::log(problem.tolerance)) {
    for (int k = 0; k < n_rates_ + kPadding; ++k) {
      log_rate_[k] = p_.log_rate_nodes[std::min(k, n_rates_ - 1)];
      rate_[k] = std::exp(log_rate_[k]);
    }
    for (int g = 0; g < p_.n_groups; ++g) {
      const double* rate = p_.rate_scores + 2 * g * n_rates_;
      const double* share = p_.share_scores + 2 * g * n_shares_;
      rate_kernels_.push_back(CopulaKernel<W>(rate, rate + n_rates_, n_rates_, a_.value, a_.size,
                                              p_.rho, p_.tolerance, lasting));
      share_kernels_.push_back(CopulaKernel<W>(share, share + n_shares_, n_shares_, b_.value,
                                               b_.size, p_.gamma, p_.tolerance, lasting));
    }
  }

  // The log likelihood of one subject, whose gradient is added if one was asked for.
  VESTAN_INLINE double subject(int i) {
    scratch_.release();
    group_ = p_.group[i] - 1;
    intervals_.resize(p_.first_interval[i + 1] - p_.first_interval[i]);
    std::copy(a_.prior, a_.prior + a_.size + kPadding, a_.guess);
    std::copy(b_.prior, b_.prior + b_.size + kPadding, b_.guess);
    int index = p_.first_interval[i] - 1;
    for (Interval& interval : intervals_) {
      start(interval, index++);
      L::multiply_and_rescale(a_.guess, interval.leading.u, a_.size);
      L::multiply_and_rescale(b_.guess, interval.leading.v, b_.size);
    }
    if (!find_window(a_) || !find_window(b_)) return -std::numeric_limits<double>::infinity();

    double total;
    do {
      b_.window.last = b_.window.first + L::round_up(b_.window.size());
      terms_.clear();
      for (Interval& interval : intervals_)
        if (!expand_in_series(interval)) expand_by_node(interval);
      total = multiply_tables();
      if (!(total > 0 && total < 1e300)) return -std::numeric_limits<double>::infinity();
    } while (widen_windows(total));

    if (gradient_) differentiate(total);
    double scale = total, log_lik = 0;
    for (const Interval& interval : intervals_) {
      if (scale < 1e-100 || interval.scale > 1e100) log_lik += std::log(scale), scale = 1;
      scale /= interval.scale;
    }
    return log_lik + std::log(scale);
  }

  // Completes the gradient, after the last subject.
  VESTAN_INLINE void finish() {
    double* weight = lasting_.take(n_shares_);
    for (Report& report : reports_) {
      for (int r = 0; r < report.n_moments; ++r) {
        moment_weights(report, r, weight);
        share_kernels_[report.group].add_adjoint(weight, report.nodes, report.d_moment[r],
                                                 {0, b_.size});
      }
    }
    for (int g = 0; g < p_.n_groups; ++g) {
      double* rate = gradient_->rate_scores + 2 * g * n_rates_;
      double* share = gradient_->share_scores + 2 * g * n_shares_;
      rate_kernels_[g].propagate(rate, rate + n_rates_, *gradient_->rho);
      share_kernels_[g].propagate(share, share + n_shares_, *gradient_->gamma);
    }
  }

 private:
  // The part of a reported count's log probability that is free of the rate.
  struct Count { double constant, by_phi; bool known; };

  VESTAN_INLINE Count count_constants(int n) {
    if (n < kTabledCounts && counts_[n].known) return counts_[n];
    Count count{-stan::math::lgamma(n + 1.0), 0, true};
    if (p_.phi > 0) {
      count.constant += stan::math::lgamma(n + p_.phi) - stan::math::lgamma(p_.phi)
                        + p_.phi * std::log(p_.phi);
      count.by_phi = stan::math::digamma(n + p_.phi) - stan::math::digamma(p_.phi)
                     + std::log(p_.phi) + 1;
    }
    if (n < kTabledCounts) counts_[n] = count;
    return count;
  }

  VESTAN_INLINE Effect make_effect(const std::vector<double>& nodes) {
    const int n = nodes.size();
    Effect effect{n, lasting_.zeros(n), lasting_.zeros(n), lasting_.zeros(n), {0, 0}, 0};
    double total = 0;
    for (int j = 0; j < n; ++j) {
      effect.value[j] = nodes[j];
      total += effect.prior[j] = std::exp(-0.5 * nodes[j] * nodes[j]);
    }
    for (int j = 0; j < n; ++j) effect.prior[j] /= total;
    return effect;
  }

  // The nodes outside which `weight` is below `floor` in magnitude.
  static VESTAN_INLINE Range trim(const double* weight, Range range, double floor) {
    while (range.first < range.last && !(std::fabs(weight[range.first]) > floor)) ++range.first;
    while (range.first < range.last && !(std::fabs(weight[range.last - 1]) > floor)) --range.last;
    return range;
  }

  VESTAN_INLINE bool find_window(Effect& effect) const {
    effect.window = trim(effect.guess, {0, effect.size}, p_.tolerance);
    effect.peak = std::max_element(effect.guess + effect.window.first,
                                   effect.guess + effect.window.last) - effect.guess;
    return effect.window.size() > 0;
  }

  VESTAN_INLINE void moment_weights(const Report& report, int order, double* weight) const {
    const Range nodes = report.nodes;
    std::copy(report.weight + nodes.first, report.weight + nodes.last, weight + nodes.first);
    for (int r = 0; r < order; ++r)
      for (int k = nodes.first; k < nodes.last; ++k) weight[k] *= p_.share_nodes[k] - report.centre;
  }

  // Points a term at a moment of the report, which is computed on first use.
  VESTAN_INLINE void use_moment(Report& report, int order, Term& term) {
    for (; report.n_moments <= order; ++report.n_moments) {
      double* weight = scratch_.take(n_shares_);
      double* moment = report.moment[report.n_moments] = lasting_.zeros(b_.size);
      report.d_moment[report.n_moments] = gradient_ ? lasting_.zeros(b_.size) : nullptr;
      moment_weights(report, report.n_moments, weight);
      share_kernels_[group_].to_effects(weight, report.nodes, moment, {0, b_.size});
    }
    term.v = report.moment[order];
    term.d_v = report.d_moment[order];
  }

  VESTAN_INLINE Report& report_of(int interval) {
    const int index = p_.interval_report[interval] - 1;
    Report& report = reports_[index];
    if (!report.weight) {
      const std::vector<double>& row = p_.reports[index];
      report.centre = row[0];
      report.spread = row[1];
      report.weight = row.data() + 2;
      report.nodes = trim(report.weight, {0, n_shares_}, 0);
      report.group = group_;
    }
    return report;
  }

  // The probability of the reported count at each rate, and the nodes where it matters.
  VESTAN_INLINE void evaluate_report(Interval& interval) {
    const double n = p_.contacts[interval.index], phi = p_.phi;
    const Count count = count_constants(p_.contacts[interval.index]);
    const double constant = count.constant + n * std::log(interval.days);
    double* log_report = interval.log_report = scratch_.take(n_rates_);
    interval.by_phi = scratch_.take(n_rates_);
    for (int k = 0; k < n_rates_ + W; k += W) {
      const V expected = interval.days * L::load(rate_ + k);
      const V shared = constant + n * L::load(log_rate_ + k);
      if (phi > 0) {
        const V log_sum = L::log(expected + phi);
        L::store(log_report + k, shared - (n + phi) * log_sum);
        L::store(interval.by_phi + k, count.by_phi - log_sum - (n + phi) / (expected + phi));
      } else {
        L::store(log_report + k, shared - expected);
      }
    }
    const double floor = 3 * log_tolerance_ - 8;
    Range nodes{0, n_rates_};
    while (nodes.size() > 1 && log_report[nodes.first] < floor) ++nodes.first;
    while (nodes.size() > 1 && log_report[nodes.last - 1] < floor) --nodes.last;
    interval.all_nodes = nodes;
  }

  VESTAN_INLINE void sum_parts(const Interval& interval, Range nodes, Term& term) {
    term.at_node = term.part[0];
    if (interval.n_escapes == 1) return;
    term.at_node = scratch_.take(n_rates_);
    for (int k = nodes.first; k < nodes.last; k += W) {
      V total{};
      for (int j = 0; j < interval.n_escapes; ++j) total += L::load(term.part[j] + k);
      L::store(term.at_node + k, total);
    }
  }

  // `weight` times the probability of the report and the outcome, at each rate and one share.
  VESTAN_INLINE Term term_at_share(const Interval& interval, double share, double weight) {
    Term term{};
    term.share = share;
    const Range nodes = interval.all_nodes;
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escape[j];
      const double hazard = interval.days * (escape.outside + share * escape.difference);
      double* part = term.part[j] = scratch_.take(n_rates_);
      for (int k = nodes.first; k < nodes.last; k += W)
        L::store(part + k, weight * escape.weight * L::exp(L::load(interval.log_report + k)
                                                            - hazard * L::load(rate_ + k)));
    }
    sum_parts(interval, nodes, term);
    return term;
  }

  // Reads an interval, and computes the leading term of its series on the whole grids.
  VESTAN_INLINE void start(Interval& interval, int index) {
    interval.index = index;
    interval.days = p_.days[index];
    interval.report = &report_of(index);
    interval.n_escapes = 0;
    for (int j = 0; j < p_.n_escapes; ++j) {
      const int column = 3 * j * p_.n_cases + p_.interval_case[index] - 1;
      const double *cell = p_.outcomes + column, outside = cell[p_.n_cases];
      if (*cell != 0)
        interval.escape[interval.n_escapes++] = {*cell, outside, cell[2 * p_.n_cases] - outside,
                                                 column};
    }
    evaluate_report(interval);
    Term& term = interval.leading = term_at_share(interval, interval.report->centre, 1);
    use_moment(*interval.report, 0, term);
    term.u = scratch_.take(a_.size);
    rate_kernels_[group_].to_effects(term.at_node, interval.all_nodes, term.u, {0, a_.size});
  }

  VESTAN_INLINE void add_term(const Interval& interval, Term term) {
    term.u = scratch_.take(a_.size);
    rate_kernels_[group_].to_effects(term.at_node, interval.nodes, term.u, a_.window);
    terms_.push_back(term);
  }

  // The weight that the subject's other intervals give each rate node. Also narrows
  // interval.nodes to where the interval's rate has posterior mass.
  VESTAN_INLINE const double* weigh_rates(Interval& interval) {
    const Range all = interval.all_nodes;
    double *others = scratch_.take(a_.size), *weight = scratch_.take(n_rates_);
    double* posterior = scratch_.take(n_rates_);
    for (int a = a_.window.first; a < a_.window.last; a += W)
      L::store(others + a, L::load(a_.guess + a) / (L::load(interval.leading.u + a) + 1e-300));
    rate_kernels_[group_].to_nodes(others, a_.window, weight, all);
    for (int k = all.first; k < all.last; k += W)
      L::store(posterior + k, L::load(weight + k) * L::load(interval.leading.at_node + k));
    // Whole vectors cost no more than parts of one, but must lie inside what was computed.
    Range nodes = trim(posterior, all, 0.1 * p_.tolerance);
    const int size = L::round_up(nodes.size());
    nodes.first = std::min(nodes.first, all.first + L::round_up(all.size()) - size);
    interval.nodes = {nodes.first, std::min(nodes.first + size, all.last)};
    return weight;
  }

  // Taylor series of the outcome's probability in the share. False if it converges too slowly.
  VESTAN_INLINE bool expand_in_series(Interval& interval) {
    interval.terms.first = terms_.size();
    const double* weight = weigh_rates(interval);
    const Range nodes = interval.nodes;
    terms_.push_back(interval.leading);
    double moment_bound = 1;
    for (int r = 1; n_shares_ > 1; ++r) {
      Term term{};
      term.share = interval.report->centre;
      term.follows = true;
      for (int j = 0; j < interval.n_escapes; ++j) {
        const double factor = -interval.days * interval.escape[j].difference / r;
        const double* previous = terms_.back().part[j];
        double* part = term.part[j] = scratch_.take(n_rates_);
        for (int k = nodes.first; k < nodes.last; k += W)
          L::store(part + k, factor * L::load(rate_ + k) * L::load(previous + k));
      }
      sum_parts(interval, nodes, term);
      V size{};
      for (int k = nodes.first; k < nodes.last; k += W)
        size += L::abs(L::load(weight + k) * L::load(term.at_node + k));
      moment_bound *= interval.report->spread * std::max(r - 1, 1);
      // The first-order term always stays: it is tiny where its derivative is not.
      if (r > 1 && L::sum(size) * std::min(moment_bound, 1.0) < 0.2 * p_.tolerance) break;
      if (r == kMaxSeries) {
        terms_.resize(interval.terms.first);
        return false;
      }
      use_moment(*interval.report, r, term);
      add_term(interval, term);
    }
    interval.terms.last = terms_.size();
    return true;
  }

  // One term for each share node: slower than the series, and exact for any transmission.
  VESTAN_INLINE void expand_by_node(Interval& interval) {
    const Report& report = *interval.report;
    interval.nodes = interval.all_nodes;
    for (int k = report.nodes.first; k < report.nodes.last; ++k) {
      Term term = term_at_share(interval, p_.share_nodes[k], report.weight[k]);
      term.v = share_kernels_[group_].row(k);
      term.d_v = share_kernels_[group_].row_adjoint(k);
      add_term(interval, term);
    }
    interval.terms.last = terms_.size();
  }

  // The sum over both effects of the prior times every interval's table. Each table is
  // scaled to one at the peak. Tables are stored as columns of W share effects.
  VESTAN_INLINE double multiply_tables() {
    const Range as = a_.window, bs = b_.window;
    const int cells = as.size() * bs.size();
    double* cell = joint_ = scratch_.take(cells);
    for (int b = bs.first; b < bs.last; b += W)
      for (int a = as.first; a < as.last; ++a, cell += W)
        L::store(cell, a_.prior[a] * L::load(b_.prior + b));
    for (Interval& interval : intervals_) {
      const Term *first = &terms_[interval.terms.first], *last = first + interval.terms.size();
      double peak = 0;
      for (const Term* t = first; t != last; ++t) peak += t->u[a_.peak] * t->v[b_.peak];
      interval.scale = 1 / std::max(std::fabs(peak), 1e-200);
      interval.table = scratch_.take(cells);
      interval.before = joint_;
      joint_ = scratch_.take(cells);
      for (int b = bs.first, column = 0; b < bs.last; b += W, column += as.size() * W) {
        double* table = interval.table + column;
        for (const Term* t = first; t != last; ++t) {
          const V v = interval.scale * L::load(t->v + b);
          const double* u = t->u + as.first;
          if (t == first)
            for (int a = 0; a < as.size(); ++a) L::store(table + a * W, u[a] * v);
          else
            for (int a = 0; a < as.size(); ++a)
              L::store(table + a * W, L::load(table + a * W) + u[a] * v);
        }
      }
      const double *before = interval.before, *table = interval.table;
      double* joint = joint_;
      for (int c = 0; c < cells; c += W) L::store(joint + c, L::load(before + c) * L::load(table + c));
    }
    V total{};
    for (int c = 0; c < cells; c += W) total += L::load(joint_ + c);
    return L::sum(total);
  }

  // Widens a window whose edge holds much more mass than the guess that placed it.
  VESTAN_INLINE bool widen(Effect& effect, double first_mass, double last_mass) const {
    const Range old = effect.window;
    const auto surprising = [&](double mass, int at) {
      return mass > 20 * std::max(std::fabs(effect.guess[at]), p_.tolerance);
    };
    const int more = old.size() / 2 + 1;
    if (surprising(first_mass, old.first)) effect.window.first = std::max(old.first - more, 0);
    if (old.last < effect.size && surprising(last_mass, old.last - 1)) effect.window.last += more;
    effect.window.last = std::min(effect.window.last, effect.size);
    if (effect.window.first < old.first || effect.window.last > old.last) return true;
    effect.window = old;
    return false;
  }

  // The windows come from the leading terms alone, which frequent transmission can mislead.
  VESTAN_INLINE bool widen_windows(double total) {
    const int column = a_.window.size() * W, cells = a_.window.size() * b_.window.size();
    V first_a{}, last_a{};
    double first_b = 0, last_b = 0;
    for (int c = 0; c < cells; c += column) {
      first_a += L::load(joint_ + c);
      last_a += L::load(joint_ + c + column - W);
    }
    for (int c = 0; c < column; c += W) first_b += joint_[c], last_b += joint_[cells - 1 - c];
    const bool wider_a = widen(a_, L::sum(first_a) / total, L::sum(last_a) / total);
    const bool wider_b = widen(b_, first_b / total, last_b / total);
    if (wider_a || wider_b) b_.window.last = std::min(b_.window.last, b_.size);
    return wider_a || wider_b;
  }

  VESTAN_INLINE void differentiate(double total) {
    const Range as = a_.window, bs = b_.window;
    const int cells = as.size() * bs.size(), column = as.size() * W;
    double *after = joint_, *d_u = scratch_.zeros(a_.size);
    std::fill(after, after + cells, 1 / total);
    for (int t = intervals_.size() - 1; t >= 0; --t) {
      const Interval& interval = intervals_[t];
      double* d_table = interval.before;
      const double *table = interval.table, scale = interval.scale;
      for (int c = 0; c < cells; c += W) {
        L::store(d_table + c, L::load(d_table + c) * L::load(after + c) * scale);
        L::store(after + c, L::load(after + c) * L::load(table + c));
      }
      for (int r = interval.terms.first; r < interval.terms.last; ++r) {
        const Term& term = terms_[r];
        const double *u = term.u + as.first, *v = term.v + bs.first;
        for (int b = 0; b < bs.size(); b += W) {
          const double* cell = d_table + b * as.size();
          V d_v = L::load(term.d_v + bs.first + b);
          for (int a = 0; a < as.size(); ++a) d_v += u[a] * L::load(cell + a * W);
          L::store(term.d_v + bs.first + b, d_v);
        }
        for (int a = 0; a < as.size(); ++a) {
          V sum{};
          for (int b = 0, c = a * W; b < bs.size(); b += W, c += column)
            sum += L::load(d_table + c) * L::load(v + b);
          d_u[as.first + a] = L::sum(sum);
        }
        differentiate_term(interval, r, d_u);
      }
    }
  }

  // From the adjoint of a term's u to the rate kernel, phi and the outcome's hazards.
  VESTAN_INLINE void differentiate_term(const Interval& interval, int r, const double* d_u) {
    const Term& term = terms_[r];
    const Range nodes = interval.nodes;
    double* d_node = scratch_.take(n_rates_);
    rate_kernels_[group_].add_adjoint(term.at_node, nodes, d_u, a_.window);
    rate_kernels_[group_].to_nodes(d_u, a_.window, d_node, nodes);
    for (int j = 0; j < interval.n_escapes; ++j) {
      const Escape& escape = interval.escape[j];
      const double* previous = term.follows ? terms_[r - 1].part[j] : nullptr;
      V by_weight{}, by_phi{}, by_hazard{}, by_difference{};
      for (int k = nodes.first; k < nodes.last; k += W) {
        const V adjoint = L::load(d_node + k), mass = adjoint * L::load(term.part[j] + k);
        by_weight += mass;
        by_hazard += mass * L::load(rate_ + k);
        if (p_.phi > 0) by_phi += mass * L::load(interval.by_phi + k);
        if (previous) by_difference += adjoint * L::load(previous + k) * L::load(rate_ + k);
      }
      const double level = -interval.days * L::sum(by_hazard);
      const double slope = term.share * level - interval.days * L::sum(by_difference);
      double* cell = gradient_->outcomes + escape.column;
      cell[0] += L::sum(by_weight) / escape.weight;
      cell[p_.n_cases] += level - slope;
      cell[2 * p_.n_cases] += slope;
      *gradient_->phi += L::sum(by_phi);
    }
  }

  const Problem& p_;
  Gradient* gradient_;
  Arena &lasting_, &scratch_;
  int n_rates_, n_shares_, group_ = 0;
  double *rate_, *log_rate_, *joint_ = nullptr;
  Effect a_, b_;  // the subject effects of the rate and of the share
  std::vector<CopulaKernel<W>> rate_kernels_, share_kernels_;
  std::vector<Report> reports_;
  std::vector<Count> counts_;
  std::vector<Interval> intervals_;
  std::vector<Term> terms_;
  double log_tolerance_;
};

}  // namespace vestan
