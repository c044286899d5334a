// A cell's exact counts, as formulas in the rate: count_probability() of lib/integrated.stan.
#include <cmath>

namespace vestan {

namespace policies = boost::math::policies;
typedef policies::policy<policies::domain_error<policies::ignore_error>,
                         policies::pole_error<policies::ignore_error>,
                         policies::overflow_error<policies::ignore_error>,
                         policies::promote_double<false>> NeverThrow;
inline double log_gamma(double x) { return boost::math::lgamma(x, NeverThrow()); }
inline double digamma(double x) { return boost::math::digamma(x, NeverThrow()); }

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

// What a count's probability has of the days and phi alone, at each rate node. `term` is the
// expected count for a Poisson count, and else log(expected + phi). `slope` is its derivative by
// the log of the days.
struct Exposure { double days, phi, log_days, *term, *slope; };

// The log probability and its derivatives, at N rate nodes from node k.
struct ExactCount {
  double n, constant, power, constant_by_phi, power_over_phi;
  const double *log_rate, *term, *slope;
  long phi_input, scale_input;  // -1 if it has none

  template <int N>
  VESTAN_INLINE typename Lanes<N>::V log_value(int k) const {
    return constant + n * Lanes<N>::load(log_rate + k) - power * Lanes<N>::load(term + k);
  }

  template <int N>
  VESTAN_INLINE typename Lanes<N>::V by_phi(int k) const {
    return constant_by_phi - Lanes<N>::load(term + k) - power_over_phi * (1 - Lanes<N>::load(slope + k));
  }

  template <int N>
  VESTAN_INLINE typename Lanes<N>::V by_log_days(int k) const { return n - power * Lanes<N>::load(slope + k); }
};

struct CountReport;

struct CellCounts {
  int n_exact;
  ExactCount exact[3];
  const CountReport* reports;  // once count_reports.hpp has made them

  VESTAN_INLINE const ExactCount* begin() const { return exact; }
  VESTAN_INLINE const ExactCount* end() const { return exact + n_exact; }
};

template <int W>
class ExactCounts {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kSlotBits = 10, kSlots = 1 << kSlotBits, kFewScalings = 4;

 public:
  const int n_rates;
  double *const rate, *const log_rate;

  VESTAN_INLINE ExactCounts(const Problem& problem, Arena& lasting, Arena& scratch)
      : n_rates(problem.data.log_rate_nodes.size()), rate(lasting.take(n_rates)), log_rate(lasting.take(n_rates)),
        p_(problem), d_(problem.data), lasting_(lasting), scratch_(scratch), n_counts_(d_.counts.size()) {
    for (int k = 0; k < n_rates + kPadding; ++k) {
      log_rate[k] = d_.log_rate_nodes[std::min(k, n_rates - 1)];
      rate[k] = std::exp(log_rate[k]);
    }
    for (int g = 0; g < p_.n_groups(); ++g)
      for (int j = 0; j < n_counts_; ++j) constants_.emplace_back(p_.input[p_.by_group.at(g, kPhi + j)]);
  }

  VESTAN_INLINE CountConstants& constants(int group, int j) { return constants_[group * n_counts_ + j]; }

  VESTAN_INLINE void read(int cell, int group, CellCounts& out) {
    out.n_exact = 0, out.reports = nullptr;
    for (int j = 0; j < n_counts_; ++j) {
      const int count = d_.counts[j][cell];
      if (count < 0) continue;
      const CountConstants::Pair own = constants(group, j).of(count);
      const double n = count, phi = constants(group, j).phi;
      const double days = p_.scaled_days(cell, 1 + j);
      const Exposure known = p_.scales.rows > kFewScalings ? from_nearby(days, phi) : exposure(days, phi);
      out.exact[out.n_exact++] = {n, own.log_value + (count ? n * known.log_days : 0), phi > 0 ? n + phi : 1,
                                  own.by_phi, phi > 0 ? 1 + n / phi : 0, log_rate, known.term, known.slope,
                                  phi > 0 ? p_.by_group.at(group, kPhi + j) : -1, p_.scale_at(cell, 1 + j)};
    }
  }

 private:
  // A covariate gives every cell days of its own. Those with 8 leading bits are within 0.4% of
  // them, where a short series is good to 1e-10, and is much cheaper than a logarithm.
  VESTAN_INLINE Exposure from_nearby(double days, double phi) {
    std::uint64_t bits;
    double rounded;
    std::memcpy(&bits, &days, sizeof bits);
    bits = (bits + (1ULL << 44)) >> 45 << 45;
    std::memcpy(&rounded, &bits, sizeof bits);
    const Exposure near = exposure(rounded, phi);
    const double excess = days / rounded - 1;
    const int size = Lanes<2 * W>::round_up(n_rates);
    double* term = scratch_.make_array<double>(2 * size);
    for (int k = 0; k < size; k += W) {
      const V slope = L::load(near.slope + k), x = excess * slope;
      L::store(term + k, L::load(near.term + k) + (phi > 0 ? x * (1 - x * (0.5 - x * (1.0 / 3))) : x));
      L::store(term + size + k, (slope + x) * (phi > 0 ? 1 - x * (1 - x * (1 - x)) : V{} + 1));
    }
    return {days, phi, near.log_days + excess * (1 - excess * (0.5 - excess * (1.0 / 3))), term, term + size};
  }

  // Intervals are of few lengths, so the first ones are kept, in a hash table.
  VESTAN_INLINE Exposure exposure(double days, double phi) {
    std::uint64_t bits;
    const double key = days + phi;
    std::memcpy(&bits, &key, sizeof bits);
    int slot = (bits >> 32) * 0x9e3779b97f4a7c15ULL >> (64 - kSlotBits);
    for (; kept_[slot].term; slot = (slot + 1) % kSlots)
      if (kept_[slot].days == days && kept_[slot].phi == phi) return kept_[slot];
    const bool has_room = n_kept_ < kSlots / 2;
    const int size = Lanes<2 * W>::round_up(n_rates);
    double* term = (has_room ? lasting_ : scratch_).make_array<double>(2 * size);
    const Exposure made{days, phi, std::log(days), term, term + size};
    for (int k = 0; k < size; k += W) {
      const V expected = days * L::load(rate + k);
      L::store(term + k, phi > 0 ? L::log(expected + phi) : expected);
      L::store(term + size + k, phi > 0 ? expected / (expected + phi) : expected);
    }
    if (has_room) kept_[slot] = made, ++n_kept_;
    return made;
  }

  const Problem& p_;
  const Data& d_;
  Arena &lasting_, &scratch_;
  const int n_counts_;
  std::vector<CountConstants> constants_;  // by group and count
  Exposure kept_[kSlots] = {};
  int n_kept_ = 0;
};

}  // namespace vestan
