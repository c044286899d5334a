// The probability of a reported count, or of a range of counts, at each rate node.
#include <cmath>

namespace vestan {

// It is exp(log_value) for an exact count. For one term of a range it is `value`, of either sign.
struct CountReport {
  const double *log_value, *value;
  const double* by_phi;  // the derivative of its logarithm
  Range nodes;           // where it is not negligible
};

template <int W>
class CountReports {
  typedef Lanes<W> L;
  typedef typename L::V V;
  static constexpr int kTabledCounts = 4096;

 public:
  VESTAN_INLINE CountReports(const Problem& problem, Arena& lasting)
      : p_(problem), n_(problem.log_rate_nodes.size()), rate_(lasting.take(n_)),
        log_rate_(lasting.take(n_)), floor_(3 * std::log(problem.tolerance) - 8) {
    for (int k = 0; k < n_ + kPadding; ++k) {
      log_rate_[k] = p_.log_rate_nodes[std::min(k, n_ - 1)];
      rate_[k] = std::exp(log_rate_[k]);
    }
    if (p_.phi > 0) zero_ = {p_.phi * std::log(p_.phi), std::log(p_.phi) + 1};
  }

  VESTAN_INLINE const double* rate() const { return rate_; }

  // report_probability() of functions/subject_loop.stan.
  VESTAN_INLINE CountReport exact(int count, double days, Arena& scratch) {
    const double n = count, phi = p_.phi;
    const Constants own = constants(count);
    double *log_value = scratch.take(n_), *by_phi = scratch.take(n_);
    const double constant = own.log_value + (count ? n * std::log(days) : 0);
    V first = V{} + n_, last{}, index = L::indices();
    for (int k = 0; k < n_; k += W, index += W) {
      const V expected = days * L::load(rate_ + k);
      V value = constant + n * L::load(log_rate_ + k);
      if (phi > 0) {
        const V log_sum = L::log(expected + phi);
        value -= (n + phi) * log_sum;
        L::store(by_phi + k, own.by_phi - log_sum - (n + phi) / (expected + phi));
      } else {
        value -= expected;
      }
      L::store(log_value + k, value);
      L::extend(first, last, index, value - floor_);
    }
    L::store(log_value + L::round_up(n_), V{});
    L::store(by_phi + L::round_up(n_), V{});
    return {log_value, nullptr, by_phi, L::range(first, last, {0, n_})};
  }

  // range_probability() of functions/subject_loop.stan, for `rank` tables from `first` on.
  VESTAN_INLINE void range(int first, int rank, double days, Arena& scratch, CountReport* out) {
    double *values = scratch.zeros(rank * (n_ + kPadding)), *slopes = nullptr;
    if (p_.phi > 0) {
      slopes = scratch.zeros(rank * (n_ + kPadding));
      mix_over_delta(first, rank, days, values, slopes);
    }
    for (int r = 0; r < rank; ++r) {
      double *value = values + r * (n_ + kPadding), *by_phi = nullptr;
      if (p_.phi > 0) {
        by_phi = slopes + r * (n_ + kPadding);
        for (int k = 0; k < n_; ++k) by_phi[k] = value[k] == 0 ? 0 : by_phi[k] / value[k];
      } else {
        std::copy_n(p_.range_tables[first + r].data(), n_, value);
      }
      out[r] = {nullptr, value, by_phi, r ? out[0].nodes : L::trim(value, {0, n_}, std::exp(floor_))};
    }
  }

 private:
  // The part of a count's log probability that is free of the rate, and its derivative.
  struct Constants { double log_value, by_phi; };

  VESTAN_INLINE Constants constants(int n) {
    const double phi = p_.phi;
    if (n >= kTabledCounts) {
      using stan::math::digamma;
      using stan::math::lgamma;
      if (phi == 0) return {-lgamma(n + 1.0), 0};
      return {zero_.log_value + lgamma(n + phi) - lgamma(phi) - lgamma(n + 1.0),
              zero_.by_phi + digamma(n + phi) - digamma(phi)};
    }
    if (table_.empty()) table_.push_back(zero_);
    for (int k = table_.size() - 1; k < n; ++k)
      table_.push_back({table_[k].log_value + std::log((phi > 0 ? k + phi : 1) / (k + 1.0)),
                        table_[k].by_phi + (phi > 0 ? 1 / (k + phi) : 0)});
    return table_[n];
  }

  VESTAN_INLINE void mix_over_delta(int first, int rank, double days, double* values,
                                    double* slopes) {
    const double phi = p_.phi, log_days = std::log(days);
    const double constant = zero_.log_value - stan::math::lgamma(phi);
    const double slope = zero_.by_phi - stan::math::digamma(phi);
    for (std::size_t j = 0; j <= p_.delta_nodes.size(); ++j) {
      if (p_.range_tables[first][j] == 0) continue;
      const double log_delta = j ? p_.delta_nodes[j - 1][0] : 0, delta = std::exp(log_delta);
      for (int k = 0; k < n_; k += W) {
        const V expected = days * L::load(rate_ + k);
        V weight, by_phi;
        if (j == 0) {  // a count of zero
          const V log_sum = L::log(expected + phi);
          weight = L::exp(zero_.log_value - phi * log_sum);
          by_phi = zero_.by_phi - log_sum - phi / (expected + phi);
        } else {
          const V shape = log_delta - log_days - L::load(log_rate_ + k) - delta / expected;
          weight = p_.delta_nodes[j - 1][1] * L::exp(constant + phi * shape);
          by_phi = slope + shape;
        }
        for (int r = 0, at = k; r < rank; ++r, at += n_ + kPadding) {
          const V term = p_.range_tables[first + r][j] * weight;
          L::store(values + at, L::load(values + at) + term);
          L::store(slopes + at, L::load(slopes + at) + term * by_phi);
        }
      }
    }
  }

  const Problem& p_;
  int n_;
  double *rate_, *log_rate_, floor_;
  Constants zero_{0, 0};
  std::vector<Constants> table_;
};

}  // namespace vestan
