// The integrated likelihood and its gradient, one subject at a time: the sum over both effects.
//
// functions/subject_loop.stan states the sums. This reaches the same values faster: it drops
// whatever is below the tolerance, and takes each interval's table from expansion.hpp.
#include <limits>

namespace vestan {

template <int W>
class Likelihood {
  typedef Lanes<W> L;
  typedef typename L::V V;

 public:
  VESTAN_INLINE Likelihood(const Problem& problem, Gradient* gradient, Arena& lasting,
                           Arena& scratch)
      : p_(problem), gradient_(gradient), scratch_(scratch),
        a_(make_effect(problem.rate_effects, lasting)),
        b_(make_effect(problem.share_effects, lasting)),
        expansion_(problem, a_, b_, lasting, scratch) {}

  // The log likelihood of one subject, whose gradient is added if one was asked for.
  VESTAN_INLINE double subject(int i) {
    scratch_.release();
    expansion_.group = p_.group[i] - 1;
    intervals_.resize(p_.first_interval[i + 1] - p_.first_interval[i]);
    std::copy(a_.prior, a_.prior + a_.size + kPadding, a_.guess);
    std::copy(b_.prior, b_.prior + b_.size + kPadding, b_.guess);
    int index = p_.first_interval[i] - 1;
    for (Interval& interval : intervals_) {
      expansion_.start(interval, index++);
      L::multiply_and_rescale(a_.guess, interval.leading.u, a_.size);
      L::multiply_and_rescale(b_.guess, interval.leading.v, b_.size);
    }
    if (!find_window(a_) || !find_window(b_)) return -std::numeric_limits<double>::infinity();

    double total;
    do {
      b_.window.last = b_.window.first + L::round_up(b_.window.size());
      expansion_.terms.clear();
      for (Interval& interval : intervals_) expansion_.expand(interval);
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

  VESTAN_INLINE void prefetch(int i) const { expansion_.prefetch(p_.first_interval[i] - 1); }

  // Completes the gradient, after the last subject.
  VESTAN_INLINE void finish() { expansion_.finish(*gradient_); }

 private:
  static VESTAN_INLINE Effect make_effect(const std::vector<double>& nodes, Arena& lasting) {
    const int n = nodes.size();
    Effect effect{n, lasting.zeros(n), lasting.zeros(n), lasting.zeros(n), {0, 0}, 0};
    double total = 0;
    for (int j = 0; j < n; ++j) {
      effect.value[j] = nodes[j];
      total += effect.prior[j] = std::exp(-0.5 * nodes[j] * nodes[j]);
    }
    for (int j = 0; j < n; ++j) effect.prior[j] /= total;
    return effect;
  }

  VESTAN_INLINE bool find_window(Effect& effect) const {
    effect.window = L::trim(effect.guess, {0, effect.size}, p_.tolerance);
    effect.peak = std::max_element(effect.guess + effect.window.first,
                                   effect.guess + effect.window.last) - effect.guess;
    return effect.window.size() > 0;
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
      const Term *first = &expansion_.terms[interval.terms.first], *last = first + interval.terms.size();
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
        const Term& term = expansion_.terms[r];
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
        expansion_.differentiate(interval, r, d_u, *gradient_);
      }
    }
  }

  const Problem& p_;
  Gradient* gradient_;
  Arena& scratch_;
  Effect a_, b_;  // the subject effects of the rate and of the share
  Expansion<W> expansion_;
  std::vector<Interval> intervals_;
  double* joint_ = nullptr;
};

}  // namespace vestan
