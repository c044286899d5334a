// What the kernel holds of one subject: series of intervals, and their outcomes.
#include <cmath>

namespace vestan {

// One of the signed exponentials whose sum is the probability of an interval's outcome.
struct Escape {
  double weight;  // with the chance of escaping the background
  double outside, difference;
  long input;  // the place of its first column
};

// One product u(a) v(b). `at_node` is u before the kernel is applied: the sum of the escapes' `parts`.
struct Product {
  double *parts, *at_node, *u, *d_v;
  const double* v;
  const CountReport* count;
  double share;
  Range nodes;
  bool follows;  // it is the next term of a Taylor series
};

// A cell with one outcome. Its reports are a sum of `rank` products of a count's and a share's factor.
struct Interval {
  int cell, risk, n_escapes, rank, first_report;
  Escape* escapes;
  CellCounts* exact;
  const CountReport* counts;  // unless the series takes a short way
  double days;  // times the rate, the expected true contacts
  Product leading;
  Range products;
  double scale, *table, *before;  // for the sum over the effects
};

// An even grid of a standard normal effect.
struct Grid {
  int size;
  double *value, *prior;

  VESTAN_INLINE Grid(const Reals& nodes, Arena& lasting)
      : size(nodes.size()), value(lasting.zeros(size)), prior(lasting.zeros(size)) {
    double total = 0;
    for (int j = 0; j < size; ++j) {
      value[j] = nodes[j];
      total += prior[j] = std::exp(-0.5 * nodes[j] * nodes[j]);
    }
    for (int j = 0; j < size; ++j) prior[j] /= total;
  }
};

// What one subject makes of an effect's grid.
struct Effect {
  int size;
  const double* prior;
  double* guess;  // of its posterior
  Range window;
  int peak;
};

struct Separated;
struct Tabled;

// A subject's intervals of one type of contact, with one outcome each.
struct Series {
  int group, size;
  Interval* intervals;
  Effect a, b;  // the subject effects of the rate and of the share
  double* joint;
  // A short way serves it in place of expansion.hpp and series.hpp, and sets `marginal` and its own.
  const float* marginal;  // the posterior of the rate effect, under a standard normal prior
  Separated* separated;
  Tabled* tabled;

  VESTAN_INLINE Interval* begin() const { return intervals; }
  VESTAN_INLINE Interval* end() const { return intervals + size; }
};

// Reads a cell with the outcome of that `risk`.
VESTAN_INLINE void read_interval(const Problem& p, Interval& interval, int cell, int risk,
                                 CellCounts* exact, Arena& scratch) {
  interval.cell = cell, interval.risk = risk, interval.exact = exact;
  interval.days = p.scaled_days(cell, 0);
  interval.rank = p.data.cell_rank[cell];
  interval.first_report = p.data.cell_report[cell] - 1;
  interval.n_escapes = 0;
  const int first = p.data.first_escape[risk] - 1, last = p.data.first_escape[risk + 1] - 1;
  interval.escapes = scratch.make_array<Escape>(last - first);
  for (int row = first; row < last; ++row) {
    const auto entry = [&](int which) { return p.input[p.outcomes.at(row, which)]; };
    if (entry(kWeight) == 0) continue;
    const double spared = entry(kBackground) == 0 ? 1 : std::exp(-entry(kBackground) * p.data.days[0][cell]);
    interval.escapes[interval.n_escapes++] = {entry(kWeight) * spared, entry(kOutside),
                                              entry(kInside) - entry(kOutside), p.outcomes.at(row)};
  }
}

// `mass` is the adjoint of the escape's logarithm. `by_hazard` is that times the rate, and
// `by_inside` times the share as well.
VESTAN_INLINE void add_escape_gradient(const Problem& p, const Interval& interval, const Escape& escape,
                                       double mass, double by_hazard, double by_inside, double* gradient) {
  double* own = gradient + escape.input;
  own[kWeight] += mass / p.input[escape.input];
  own[kOutside * p.outcomes.rows] -= interval.days * (by_hazard - by_inside);
  own[kInside * p.outcomes.rows] -= interval.days * by_inside;
  own[kBackground * p.outcomes.rows] -= p.data.days[0][interval.cell] * mass;
  const long scale = p.scale_at(interval.cell, 0);
  if (scale >= 0)
    gradient[scale] -= interval.days * (escape.outside * by_hazard + escape.difference * by_inside)
                       / p.input[scale];
}

// Each group's kernels of the rate and of the share.
template <int W>
struct Copulas {
  std::vector<CopulaKernel<W>> rates, shares;

  VESTAN_INLINE Copulas(const Problem& p, const Grid& a, const Grid& b, Arena& lasting) {
    for (int g = 0; g < p.n_groups(); ++g) {
      const double* rate = p.input + p.rate_scores.at(0, 2 * g);
      const double* share = p.input + p.share_scores.at(0, 2 * g);
      rates.push_back(CopulaKernel<W>(rate, rate + p.rate_scores.rows, p.rate_scores.rows, a.value, a.size,
                                      p.input[p.by_group.at(g, kRho)], p.data.tolerance, lasting));
      shares.push_back(CopulaKernel<W>(share, share + p.share_scores.rows, p.share_scores.rows, b.value, b.size,
                                       p.input[p.by_group.at(g, kGamma)], p.data.tolerance, lasting));
    }
  }

  VESTAN_INLINE void propagate(const Problem& p, double* gradient) {
    for (int g = 0; g < p.n_groups(); ++g) {
      double* rate = gradient + p.rate_scores.at(0, 2 * g);
      double* share = gradient + p.share_scores.at(0, 2 * g);
      rates[g].propagate(rate, rate + p.rate_scores.rows, gradient[p.by_group.at(g, kRho)]);
      shares[g].propagate(share, share + p.share_scores.rows, gradient[p.by_group.at(g, kGamma)]);
    }
  }
};

}  // namespace vestan
