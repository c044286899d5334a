// The probability of all a cell's counts, exact or in a range, as arrays over the rate nodes.
#include <cmath>
#include <map>
#include <numeric>
#include <tuple>

namespace vestan {

// At each node, `factor` times `value` is the derivative of the log probability by one input.
struct Slope { const double* value; long input; double factor; };

// It is exp(log_value) for exact counts. For one term of a range it is `value`, of either sign.
struct CountReport {
  double *log_value, *value;
  Range nodes;  // where it is not negligible
  int n_slopes;
  Slope slopes[6];  // by the phi and the scale of each of up to three counts
};

// By table, group, scale and days.
typedef std::map<std::tuple<int, int, long, double>, CountReport*> KeptRanges;

// A range of Poisson counts that nothing scales holds no parameter, so it is computed only once.
struct Memo {
  Arena arena;
  KeptRanges ranges;
};

template <int W>
class CountReports {
  typedef Lanes<W> L;
  typedef typename L::V V;

 public:
  VESTAN_INLINE CountReports(const Problem& problem, ExactCounts<W>& exact, Arena& lasting, Arena& scratch, Memo& memo)
      : p_(problem), d_(problem.data), exact_(exact), lasting_(lasting), scratch_(scratch), memo_(memo), n_(exact.n_rates),
        rate_(exact.rate), log_rate_(exact.log_rate), floor_(3 * std::log(d_.tolerance) - 8) {
    if (!d_.delta_nodes.empty()) place_stencils();
  }

  // One report for each of the cell's `cell_rank` terms. They are made on first use.
  VESTAN_INLINE const CountReport* of(int cell, int group, CellCounts& counts) {
    if (counts.reports) return counts.reports;
    const int rank = d_.cell_rank[cell];
    bool started = d_.cell_table[cell] != 0;
    if (started && !counts.n_exact && p_.scales.rows <= kFewScalings) return counts.reports = kept_range(cell, group);
    CountReport* out = scratch_.make_array<CountReport>(rank);
    if (started) range(cell, group, out, scratch_);
    for (const ExactCount& count : counts) {
      CountReport other;
      evaluate(count, started ? other : *out);
      for (int r = 0; started && r < rank; ++r) multiply(out[r], other);
      started = true;
    }
    if (!started) *out = {scratch_.zeros(n_), nullptr, {0, n_}, 0, {}};
    return counts.reports = out;
  }

 private:
  static constexpr int kStencil = 6, kFewScalings = 16;

  // Many cells have the same range in the same days.
  VESTAN_INLINE const CountReport* kept_range(int cell, int group) {
    const bool is_fixed = exact_.constants(group, 0).phi == 0 && p_.scales.rows == 0;
    Arena& arena = is_fixed ? memo_.arena : lasting_;
    CountReport*& kept = (is_fixed ? memo_.ranges : kept_)[{d_.cell_table[cell], group, p_.scale_at(cell, 1), d_.days[1][cell]}];
    if (!kept) range(cell, group, kept = arena.make_array<CountReport>(d_.cell_rank[cell]), arena);
    return kept;
  }

  // The nodes of interpolated(), and the denominators of the Lagrange basis that starts at each.
  void place_stencils() {
    means_.push_back(0);
    for (const Reals& node : d_.delta_nodes) means_.push_back(std::exp(node[0]));
    for (std::size_t first = 0; first + kStencil <= means_.size(); ++first) {
      for (int i = 0; i < kStencil; ++i) {
        double product = 1;
        for (int j = 0; j < kStencil; ++j) product *= j == i ? 1 : means_[first + i] - means_[first + j];
        reciprocals_.push_back(1 / product);
      }
    }
  }

  VESTAN_INLINE void set_slopes(CountReport& report, const double* by_phi, long phi_input,
                                const double* by_log_days, long scale_input) const {
    report.n_slopes = 0;
    if (by_phi) report.slopes[report.n_slopes++] = {by_phi, phi_input, 1};
    if (by_log_days) report.slopes[report.n_slopes++] = {by_log_days, scale_input, 1 / p_.input[scale_input]};
  }

  VESTAN_INLINE void evaluate(const ExactCount count, CountReport& out) {
    double *log_value = scratch_.take(n_), *by_phi = count.phi_input < 0 ? nullptr : scratch_.take(n_);
    double* by_log_days = count.scale_input < 0 ? nullptr : scratch_.take(n_);
    for (int k = 0, size = n_; k < size; k += W) {
      L::store(log_value + k, count.log_value<W>(k));
      if (by_phi) L::store(by_phi + k, count.by_phi<W>(k));
      if (by_log_days) L::store(by_log_days + k, count.by_log_days<W>(k));
    }
    for (double* each : {log_value, by_phi, by_log_days})
      if (each) L::store(each + L::round_up(n_), V{});
    out.log_value = log_value, out.value = nullptr, out.nodes = L::above(log_value, {0, n_}, floor_);
    set_slopes(out, by_phi, count.phi_input, by_log_days, count.scale_input);
  }

  VESTAN_INLINE void multiply(CountReport& into, const CountReport& other) const {
    for (int k = 0; k < n_; k += W) {
      const V log_value = L::load(other.log_value + k);
      if (into.value) L::store(into.value + k, L::load(into.value + k) * L::exp(log_value));
      else L::store(into.log_value + k, L::load(into.log_value + k) + log_value);
    }
    into.nodes.first = std::max(into.nodes.first, other.nodes.first);
    into.nodes.last = std::max(std::min(into.nodes.last, other.nodes.last), into.nodes.first);
    for (int s = 0; s < other.n_slopes; ++s) into.slopes[into.n_slopes++] = other.slopes[s];
  }

  VESTAN_INLINE void range(int cell, int group, CountReport* out, Arena& arena) {
    const int first = d_.cell_table[cell] - 1, rank = d_.cell_rank[cell], stride = n_ + kPadding;
    CountConstants& constants = exact_.constants(group, 0);
    const bool mixed = constants.phi > 0;
    double* values = arena.zeros(rank * stride);
    double* by_phi = mixed ? arena.zeros(rank * stride) : nullptr;
    double* by_log_days = p_.scales.rows ? arena.zeros(rank * stride) : nullptr;
    if (mixed) mix_over_delta(first, rank, p_.scaled_days(cell, 1), constants, values, by_phi, by_log_days);
    else interpolate(first, rank, p_.scaled_days(cell, 1), values, by_log_days);
    for (int r = 0; r < rank; ++r) {
      double* value = values + r * stride;
      double* slopes[] = {by_phi, by_log_days};
      for (double*& slope : slopes) {
        if (!slope) continue;
        slope += r * stride;
        for (int k = 0; k < n_; ++k) slope[k] = value[k] == 0 ? 0 : slope[k] / value[k];
      }
      out[r].log_value = nullptr, out[r].value = value;
      out[r].nodes = r ? out[0].nodes : L::trim(value, {0, n_}, std::exp(floor_));
      set_slopes(out[r], slopes[0], p_.by_group.at(group, kPhi), slopes[1], p_.scale_at(cell, 1));
    }
  }

  static VESTAN_INLINE bool is_zero(const double* stencil) {
    bool zero = true;
    for (int i = 0; i < kStencil; ++i) zero &= stencil[i] == 0;
    return zero;
  }

  // The values of interpolated(), and their derivatives.
  VESTAN_INLINE void interpolate(int first_table, int rank, double days, double* values, double* d_log_days) const {
    const int last = means_.size() - kStencil;
    for (int k = 0, first = 0; k < n_; ++k) {
      const double expected = std::min(days * rate_[k], means_.back());
      while (first < last && means_[first + kStencil / 2] < expected) ++first;
      if (is_zero(d_.range_tables[first_table].data() + first)) continue;  // and so are the other terms'
      // The products of the gaps to the nodes before and after each, and their derivatives.
      double weight[kStencil], slope[kStencil], product = 1, by_expected = 0;
      for (int i = 0; i < kStencil; ++i) {
        weight[i] = product, slope[i] = by_expected;
        const double gap = expected - means_[first + i];
        by_expected = by_expected * gap + product, product *= gap;
      }
      product = 1, by_expected = 0;
      for (int i = kStencil - 1; i >= 0; --i) {
        const double gap = expected - means_[first + i], reciprocal = reciprocals_[first * kStencil + i];
        slope[i] = (slope[i] * product + weight[i] * by_expected) * reciprocal;
        weight[i] *= product * reciprocal;
        by_expected = by_expected * gap + product, product *= gap;
      }
      for (int r = 0, at = k; r < rank; ++r, at += n_ + kPadding) {
        const double* table = d_.range_tables[first_table + r].data() + first;
        values[at] = std::inner_product(weight, weight + kStencil, table, 0.0);
        if (d_log_days && expected < means_.back())
          d_log_days[at] = expected * std::inner_product(slope, slope + kStencil, table, 0.0);
      }
    }
  }

  // Adds up the values of range_probability(), and their derivatives.
  VESTAN_INLINE void mix_over_delta(int first, int rank, double days, CountConstants& constants,
                                    double* values, double* d_phi, double* d_log_days) {
    const CountConstants::Pair zero = constants.of(0);
    const double phi = constants.phi, log_days = std::log(days);
    const double constant = zero.log_value - log_gamma(phi);
    const double slope = zero.by_phi - digamma(phi);
    for (std::size_t j = 0; j <= d_.delta_nodes.size(); ++j) {
      if (d_.range_tables[first][j] == 0) continue;
      const double log_delta = j ? d_.delta_nodes[j - 1][0] : 0, delta = std::exp(log_delta);
      for (int k = 0; k < n_; k += W) {
        const V expected = days * L::load(rate_ + k);
        V weight, by_phi, by_log_days;
        if (j == 0) {  // a count of zero
          const V log_sum = L::log(expected + phi), ratio = phi / (expected + phi);
          weight = L::exp(zero.log_value - phi * log_sum);
          by_phi = zero.by_phi - log_sum - ratio;
          by_log_days = -expected * ratio;
        } else {
          const V ratio = delta / expected, shape = log_delta - log_days - L::load(log_rate_ + k) - ratio;
          weight = d_.delta_nodes[j - 1][1] * L::exp(constant + phi * shape);
          by_phi = slope + shape;
          by_log_days = phi * (ratio - 1);
        }
        for (int r = 0, at = k; r < rank; ++r, at += n_ + kPadding) {
          const V term = d_.range_tables[first + r][j] * weight;
          L::store(values + at, L::load(values + at) + term);
          L::store(d_phi + at, L::load(d_phi + at) + term * by_phi);
          if (d_log_days) L::store(d_log_days + at, L::load(d_log_days + at) + term * by_log_days);
        }
      }
    }
  }

  const Problem& p_;
  const Data& d_;
  ExactCounts<W>& exact_;
  Arena &lasting_, &scratch_;
  Memo& memo_;
  const int n_;
  const double *rate_, *log_rate_, floor_;
  Reals means_, reciprocals_;
  KeptRanges kept_;
};

}  // namespace vestan
