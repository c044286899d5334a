// The integrated likelihood and its gradient, one profile at a time: a weighted sum of terms, each
// a product over the types of contact, which one common factor ties together.
//
// lib/integrated.stan states the sums. This reaches the same values faster: it drops whatever is
// below the tolerance, and takes each series from separable.hpp, shared_tables.hpp or series.hpp.
#include <limits>
#include <numeric>

namespace vestan {

constexpr double kImpossible = -std::numeric_limits<double>::infinity();

template <int W>
class Likelihood {
  typedef Lanes<W> L;

  // A series as a function of its rate effect, and of the common factor.
  struct Margins { double *by_effect, *by_factor; };
  struct Term { Series* series; Margins* margins; double total, log_value; };

 public:
  VESTAN_INLINE Likelihood(const Problem& problem, double* gradient, Arena& lasting, Arena& scratch, Memo& memo)
      : p_(problem), d_(problem.data), n_types_(d_.n_types), groups_per_type_(p_.n_groups() / n_types_),
        gradient_(gradient), scratch_(scratch),
        a_(d_.rate_effects, lasting), b_(d_.share_effects, lasting), factor_(d_.type_factors, lasting),
        steps_(a_.size, a_.size > 1 ? a_.value[1] - a_.value[0] : 1), exact_(problem, lasting, scratch),
        counts_(problem, exact_, lasting, scratch, memo), copulas_(problem, a_, b_, lasting),
        expansion_(problem, copulas_, exact_.rate, lasting, scratch), sums_(expansion_, d_.tolerance, scratch),
        separable_(problem, copulas_, a_, b_, exact_.rate, lasting, scratch),
        tables_(problem, copulas_, counts_, a_, b_, exact_.rate, lasting, scratch),
        coupling_(a_.value, steps_.data(), a_.size, factor_.value, factor_.size,
                  p_.input[p_.rho_types.first], d_.tolerance, lasting) {}

  // The log likelihood of one profile. Its gradient, times `weight`, is added.
  VESTAN_INLINE double profile(int i, double weight) {
    scratch_.release();
    expansion_.products.clear();
    const int first_cell = d_.first_cell[i] - 1, n_cells = d_.first_cell[i + 1] - 1 - first_cell;
    const int first_term = d_.first_term[i] - 1, n_terms = d_.first_term[i + 1] - 1 - first_term;
    CellCounts* counts = scratch_.make_array<CellCounts>(n_cells);
    for (int k = 0, n = n_cells / n_types_; k < n_types_; ++k)
      for (int c = k * n; c < (k + 1) * n; ++c) exact_.read(first_cell + c, group_of(i, k), counts[c]);

    Term* terms = scratch_.make_array<Term>(n_terms);
    const double* log_weight = p_.input + p_.log_weight.at(first_term);
    const double heaviest = n_terms ? *std::max_element(log_weight, log_weight + n_terms) : 0;
    double largest = kImpossible, total = 0;
    for (int j = 0; j < n_terms; ++j) {
      // A term's error counts by its weight, so a light one may be rougher.
      const double slack = log_weight[j] < heaviest ? std::exp(std::min(heaviest - log_weight[j], 7.0)) : 1;
      start(terms[j], i, &d_.entry_risk[d_.first_entry[i] + long(j) * n_cells], counts, slack);
      terms[j].log_value = log_weight[j] + log_probability(terms[j]);
      largest = std::max(largest, terms[j].log_value);
    }
    if (largest == kImpossible) return kImpossible;
    const auto relative = [&](int j) { return n_terms == 1 ? 1 : std::exp(terms[j].log_value - largest); };
    for (int j = 0; j < n_terms; ++j) total += relative(j);
    for (int j = 0; weight != 0 && j < n_terms; ++j) {
      const double share = relative(j) / total;
      gradient_[p_.log_weight.at(first_term + j)] += weight * share;
      if (share > 1e-3 * d_.tolerance) differentiate(terms[j], weight * share / terms[j].total);
    }
    return n_terms == 1 ? largest : largest + std::log(total);
  }

  // Completes the gradient, after the last profile.
  VESTAN_INLINE void finish() {
    expansion_.finish();
    separable_.finish();
    tables_.finish(gradient_);
    copulas_.propagate(p_, gradient_);
    Reals unused(a_.size);
    if (n_types_ > 1) coupling_.propagate(unused.data(), unused.data(), gradient_[p_.rho_types.first]);
  }

 private:
  VESTAN_INLINE int group_of(int profile, int type) const {
    return d_.group[profile] - 1 + type * groups_per_type_;
  }

  VESTAN_INLINE Effect effect_on(const Grid& grid) {
    return {grid.size, grid.prior, scratch_.take(grid.size), {0, 0}, 0};
  }

  // Reads the term's series, and guesses the posterior of each effect. With several types, the
  // guess of a rate effect lacks its prior.
  VESTAN_INLINE void start(Term& term, int i, const int* risks, CellCounts* counts, double slack) {
    const int first_cell = d_.first_cell[i] - 1, n = (d_.first_cell[i + 1] - 1 - first_cell) / n_types_;
    term.series = scratch_.make_array<Series>(n_types_);
    for (int k = 0, c = 0; k < n_types_; ++k) {
      Series& series = term.series[k];
      series = {group_of(i, k), n, scratch_.make_array<Interval>(n), effect_on(a_), effect_on(b_)};
      for (Interval& interval : series)
        read_interval(p_, interval, first_cell + c, risks[c] - 1, counts + c, scratch_), ++c;
      if (separable_.start(series, slack) || tables_.start(series)) {
        std::copy_n(series.marginal, a_.size, series.a.guess);
        L::store(series.a.guess + a_.size, typename L::V{});
        for (int j = 0; n_types_ > 1 && j < a_.size; ++j) series.a.guess[j] /= a_.prior[j];
        continue;
      }
      for (const Interval& interval : series)
        prefetch_lines(d_.reports[interval.first_report].data(), d_.share_nodes.size() / 8 + 2);
      std::copy_n(a_.prior, a_.size + kPadding, series.a.guess);
      std::copy_n(b_.prior, b_.size + kPadding, series.b.guess);
      if (n_types_ > 1) std::fill_n(series.a.guess, a_.size, 1.0);
      for (Interval& interval : series) {
        interval.counts = counts_.of(interval.cell, series.group, *interval.exact);
        expansion_.start(series, interval);
        L::multiply_and_rescale(series.a.guess, interval.leading.u, a_.size);
        L::multiply_and_rescale(series.b.guess, interval.leading.v, b_.size);
      }
    }
    if (n_types_ > 1) inform_priors(term);
  }

  // Gives each type's rate effect the prior that the other types imply, so that its window is right.
  VESTAN_INLINE void inform_priors(Term& term) {
    term.margins = scratch_.make_array<Margins>(n_types_);
    for (int k = 0; k < n_types_; ++k) {
      term.margins[k] = {scratch_.zeros(a_.size), scratch_.zeros(factor_.size)};
      coupling_.to_effects(term.series[k].a.guess, {0, a_.size}, term.margins[k].by_factor, {0, factor_.size});
    }
    for (int k = 0; k < n_types_; ++k) {
      double* prior = scratch_.zeros(a_.size);
      coupling_.to_nodes(others(term, k, 1), {0, factor_.size}, prior, {0, a_.size});
      for (int a = 0; a < a_.size; ++a) prior[a] = std::fabs(prior[a]) + 1e-100;
      term.series[k].a.prior = prior;
      L::multiply_and_rescale(term.series[k].a.guess, prior, a_.size);
    }
  }

  // At each value of the common factor: `scale` times its prior times every type but one.
  VESTAN_INLINE double* others(const Term& term, int but, double scale) {
    double* product = scratch_.zeros(factor_.size);
    for (int f = 0; f < factor_.size; ++f) product[f] = scale * factor_.prior[f];
    for (int k = 0; k < n_types_; ++k)
      for (int f = 0; k != but && f < factor_.size; ++f) product[f] *= term.margins[k].by_factor[f];
    return product;
  }

  VESTAN_INLINE double log_probability(Term& term) {
    for (int k = 0; k < n_types_; ++k) {
      Series& series = term.series[k];
      // On a short way, the scales hold all of the likelihood.
      if (series.separated) series.a.window = L::trim(series.a.guess, {0, a_.size}, d_.tolerance);
      if (series.tabled) series.a.window = {0, a_.size};
      term.total = series.marginal ? series.a.window.size() > 0 : sums_.sum(series);
      if (term.total == 0) return kImpossible;
    }
    if (n_types_ > 1 && !((term.total = sum_over_factor(term)) > 0)) return kImpossible;
    double scale = term.total, log_scale = 0;
    for (int k = 0; k < n_types_; ++k) {
      for (const Interval& interval : term.series[k]) {
        if (scale < 1e-100 || interval.scale > 1e100) log_scale += std::log(scale), scale = 1;
        scale /= interval.scale;
      }
    }
    return log_scale + std::log(scale);
  }

  VESTAN_INLINE double sum_over_factor(Term& term) {
    for (int k = 0; k < n_types_; ++k) {
      const Series& series = term.series[k];
      const Effect& a = series.a;
      double* by_effect = term.margins[k].by_effect;
      for (int j = a.window.first; j < a.window.last; ++j)
        by_effect[j] = series.marginal ? series.marginal[j] / a_.prior[j]
                                       : sums_.margin(series, j - a.window.first) / a.prior[j];
      coupling_.to_effects(by_effect, a.window, term.margins[k].by_factor, {0, factor_.size});
    }
    const double* product = others(term, -1, 1);
    return std::accumulate(product, product + factor_.size, 0.0);
  }

  // `seed` is the adjoint of the term's total.
  VESTAN_INLINE void differentiate(const Term& term, double seed) {
    for (int k = 0; k < n_types_; ++k) {
      const Series& series = term.series[k];
      const Effect& a = series.a;
      double* seeds = scratch_.take(a_.size);
      if (n_types_ == 1) {
        std::fill(seeds + a.window.first, seeds + a.window.last, seed);
      } else {
        const double* d_factor = others(term, k, seed);
        coupling_.add_adjoint(term.margins[k].by_effect, a.window, d_factor, {0, factor_.size});
        coupling_.to_nodes(d_factor, {0, factor_.size}, seeds, a.window);
        for (int j = a.window.first; j < a.window.last; ++j) seeds[j] /= series.marginal ? a_.prior[j] : a.prior[j];
      }
      if (series.separated) separable_.differentiate(series, seeds, gradient_);
      else if (series.tabled) tables_.differentiate(series, seeds);
      else sums_.differentiate(series, seeds + a.window.first, gradient_);
    }
  }

  const Problem& p_;
  const Data& d_;
  const int n_types_, groups_per_type_;
  double* gradient_;
  Arena& scratch_;
  Grid a_, b_, factor_;
  Reals steps_;
  ExactCounts<W> exact_;
  CountReports<W> counts_;
  Copulas<W> copulas_;
  Expansion<W> expansion_;
  SeriesSums<W> sums_;
  Separable<W> separable_;
  SharedTables<W> tables_;
  CopulaKernel<W> coupling_;  // the probability of each rate effect given the common factor
};

}  // namespace vestan
