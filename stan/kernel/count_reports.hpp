// The probability of a cell's counts at each rate node: count_probability() of lib/integrated.stan.
#include <cmath>

namespace vestan {

namespace policies = boost::math::policies;
typedef policies::policy<policies::domain_error<policies::ignore_error>,
                         policies::pole_error<policies::ignore_error>,
                         policies::overflow_error<policies::ignore_error>,
                         policies::promote_double<false>> NeverThrow;
inline double log_gamma(double x) { return boost::math::lgamma(x, NeverThrow()); }
inline double digamma(double x) { return boost::math::digamma(x, NeverThrow()); }

// At each node, `factor` times `value` is the derivative of the log probability by one input.
struct Slope { const double* value; long input; double factor; };

// It is exp(log_value) for exact counts. For one term of a range it is `value`, of either sign.
struct CountReport {
  double *log_value, *value;
  Range nodes;  // where it is not negligible
  int n_slopes;
  Slope slopes[6];  // by the phi and the scale of each of up to three counts
};

// The part of a count's log probability that is free of the rate, and its derivative by phi.
class CountConstants {
  static constexpr int kTabled = 4096;

 public:
  struct Pair { double log_value, by_phi; };
  const double phi;  // 0 for a Poisson count

  explicit CountConstants(double phi)
      : phi(phi), table_{phi > 0 ? Pair{phi * std::log(phi), std::log(phi) + 1} : Pair{0, 0}} {}

  VESTAN_INLINE Pair of(int n) { return n < int(table_.size()) ? table_[n] : beyond_table(n); }

 private:
  __attribute__((noinline)) Pair beyond_table(int n) {
    if (n >= kTabled) {
      if (phi == 0) return {-log_gamma(n + 1.0), 0};
      return {table_[0].log_value + log_gamma(n + phi) - log_gamma(phi) - log_gamma(n + 1.0),
              table_[0].by_phi + digamma(n + phi) - digamma(phi)};
    }
    for (int k = table_.size() - 1; k < n; ++k)
      table_.push_back({table_[k].log_value + std::log((phi > 0 ? k + phi : 1) / (k + 1.0)),
                        table_[k].by_phi + (phi > 0 ? 1 / (k + phi) : 0)});
    return table_[n];
  }

  std::vector<Pair> table_;
};

template <int W>
class CountReports {
  typedef Lanes<W> L;
  typedef typename L::V V;

 public:
  VESTAN_INLINE CountReports(const Problem& problem, Arena& lasting, Arena& scratch)
      : p_(problem), d_(problem.data), lasting_(lasting), scratch_(scratch), n_(d_.log_rate_nodes.size()),
        n_counts_(d_.counts.size()), rate_(lasting.take(n_)), log_rate_(lasting.take(n_)),
        floor_(3 * std::log(d_.tolerance) - 8) {
    for (int k = 0; k < n_ + kPadding; ++k) {
      log_rate_[k] = d_.log_rate_nodes[std::min(k, n_ - 1)];
      rate_[k] = std::exp(log_rate_[k]);
    }
    for (int g = 0; g < p_.n_groups(); ++g)
      for (int j = 0; j < n_counts_; ++j) constants_.emplace_back(p_.input[phi_at(g, j)]);
  }

  VESTAN_INLINE const double* rate() const { return rate_; }

  // One report for each of the cell's `cell_rank` terms.
  VESTAN_INLINE CountReport* of(int cell, int group) {
    const int rank = d_.cell_rank[cell];
    CountReport* out = scratch_.make_array<CountReport>(rank);
    bool started = d_.cell_table[cell] != 0;
    if (started) range(cell, group, out);
    for (int j = 0; j < n_counts_; ++j) {
      if (d_.counts[j][cell] < 0) continue;
      CountReport other;
      exact(cell, group, j, started ? other : *out);
      for (int r = 0; started && r < rank; ++r) multiply(out[r], other);
      started = true;
    }
    if (!started) *out = {scratch_.zeros(n_), nullptr, {0, n_}, 0, {}};
    return out;
  }

 private:
  VESTAN_INLINE long phi_at(int group, int j) const { return p_.by_group.at(group, kPhi + j); }

  VESTAN_INLINE void add_slopes(CountReport& report, int cell, int group, int j,
                                const double* by_phi, const double* by_log_days) const {
    report.n_slopes = 0;
    if (by_phi) report.slopes[report.n_slopes++] = {by_phi, phi_at(group, j), 1};
    const long at = p_.scale_at(cell, 1 + j);
    if (by_log_days) report.slopes[report.n_slopes++] = {by_log_days, at, 1 / p_.input[at]};
  }

  // What a count's probability has of the days and phi alone. Intervals are of few lengths, so the
  // latest are kept.
  struct Exposure { double days, phi, log_days, *log_sum, *inverse; };
  static constexpr int kExposureBits = 10;

  VESTAN_INLINE const Exposure& exposure(double days, double phi) {
    std::uint64_t bits;
    const double key = days + phi;
    std::memcpy(&bits, &key, sizeof bits);
    Exposure& kept = exposures_[(bits >> 32) * 0x9e3779b97f4a7c15ULL >> (64 - kExposureBits)];
    if (kept.log_sum && kept.days == days && kept.phi == phi) return kept;
    if (!kept.log_sum) kept.log_sum = lasting_.take(2 * L::round_up(n_));
    kept = {days, phi, std::log(days), kept.log_sum, kept.log_sum + L::round_up(n_)};
    for (int k = 0; phi > 0 && k < n_; k += W) {
      const V sum = days * L::load(rate_ + k) + phi;
      L::store(kept.log_sum + k, L::log(sum));
      L::store(kept.inverse + k, 1 / sum);
    }
    return kept;
  }

  VESTAN_INLINE void exact(int cell, int group, int j, CountReport& out) {
    CountConstants& constants = constants_[group * n_counts_ + j];
    const int count = d_.counts[j][cell];
    const double n = count, phi = constants.phi, days = p_.scaled_days(cell, 1 + j);
    const CountConstants::Pair own = constants.of(count);
    double *log_value = scratch_.take(n_), *by_phi = phi > 0 ? scratch_.take(n_) : nullptr;
    double* by_log_days = p_.scales.rows ? scratch_.take(n_) : nullptr;
    const Exposure known = exposure(days, phi);
    const double constant = own.log_value + (count ? n * known.log_days : 0);
    const double *rate = rate_, *log_rate = log_rate_;
    const int size = n_;
    for (int k = 0; phi > 0 && k < size; k += W) {
      const V log_sum = L::load(known.log_sum + k), ratio = (n + phi) * L::load(known.inverse + k);
      L::store(log_value + k, constant + n * L::load(log_rate + k) - (n + phi) * log_sum);
      L::store(by_phi + k, own.by_phi - log_sum - ratio);
      if (by_log_days) L::store(by_log_days + k, n - days * L::load(rate + k) * ratio);
    }
    for (int k = 0; phi == 0 && k < size; k += W) {
      const V expected = days * L::load(rate + k);
      L::store(log_value + k, constant + n * L::load(log_rate + k) - expected);
      if (by_log_days) L::store(by_log_days + k, n - expected);
    }
    for (double* each : {log_value, by_phi, by_log_days})
      if (each) L::store(each + L::round_up(n_), V{});
    out.log_value = log_value, out.value = nullptr, out.nodes = above_floor(log_value);
    add_slopes(out, cell, group, j, by_phi, by_log_days);
  }

  VESTAN_INLINE Range above_floor(const double* log_value) const {
    Range nodes{0, n_};
    while (nodes.first < n_ && log_value[nodes.first] < floor_) ++nodes.first;
    while (nodes.size() > 0 && log_value[nodes.last - 1] < floor_) --nodes.last;
    return nodes;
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

  VESTAN_INLINE void range(int cell, int group, CountReport* out) {
    const int first = d_.cell_table[cell] - 1, rank = d_.cell_rank[cell], stride = n_ + kPadding;
    CountConstants& constants = constants_[group * n_counts_];
    const bool mixed = constants.phi > 0;
    double* values = scratch_.zeros(rank * stride);
    double* by_phi = mixed ? scratch_.zeros(rank * stride) : nullptr;
    double* by_log_days = mixed && p_.scales.rows ? scratch_.zeros(rank * stride) : nullptr;
    if (mixed) mix_over_delta(first, rank, p_.scaled_days(cell, 1), constants, values, by_phi, by_log_days);
    for (int r = 0; r < rank; ++r) {
      double* value = values + r * stride;
      double* slopes[] = {by_phi, by_log_days};
      if (!mixed) std::copy_n(d_.range_tables[first + r].data(), n_, value);
      for (double*& slope : slopes) {
        if (!slope) continue;
        slope += r * stride;
        for (int k = 0; k < n_; ++k) slope[k] = value[k] == 0 ? 0 : slope[k] / value[k];
      }
      out[r].log_value = nullptr, out[r].value = value;
      out[r].nodes = r ? out[0].nodes : L::trim(value, {0, n_}, std::exp(floor_));
      add_slopes(out[r], cell, group, 0, slopes[0], slopes[1]);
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
  Arena &lasting_, &scratch_;
  int n_, n_counts_;
  double *rate_, *log_rate_, floor_;
  std::vector<CountConstants> constants_;  // by group and count
  Exposure exposures_[1 << kExposureBits] = {};
};

}  // namespace vestan
