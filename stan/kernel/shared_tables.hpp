// The short way through a series of ranges, in single precision.
//
// Categories are few, so many intervals have the same report, length and risk. Their table over
// the two subject effects is computed once, by the sums over both kinds of node that
// lib/integrated.stan states. A series is declined if floats could not hold its reports.
#include <array>
#include <unordered_map>

namespace vestan {

// Whether most reports are ranges, with so few risks and scalings that its intervals repeat.
inline bool shares_tables(const Problem& p) {
  const Data& d = p.data;
  const std::size_t kinds = d.first_escape.size() * std::max(p.scales.rows, 1);
  if (d.delta_nodes.empty() || d.counts.size() > 1 || d.share_nodes.size() == 1 || !fits_singles(d)) return false;
  const std::size_t exact = std::count_if(d.counts[0].begin(), d.counts[0].end(), [](int n) { return n > 0; });
  return 2 * exact < d.counts[0].size() && 100 * kinds < d.entry_risk.size();
}

struct SharedTable {
  Interval interval;  // the first that needed it
  int group, n_slopes;
  Range nodes, shares, columns;  // where the report is not negligible, and `shares` in whole vectors
  Slope slopes[2];
  // With a row for each of `nodes`:
  Rows<float> by_term[3];  // the count's factor of each term of the report, and that times each slope
  Rows<float> by_share, by_share_effect;  // the probability of the report and the outcome
  // With a row for each rate effect, and a column for each share effect:
  Rows<float> value, posterior;  // the second is the adjoint of the first's logarithm
};

struct Tabled {
  SharedTable** tables;
  Rows<float> joint;  // the posterior of the effects, under standard normal priors
};

template <int W>
class SharedTables {
  static constexpr int F = 2 * W;
  typedef Lanes<W> L;
  typedef Singles<F> S;
  typedef Singles<W> Half;
  typedef typename S::V V;
  typedef SingleTable<F> Table;
  typedef std::array<double, 8> Key;
  // Of a report, given those before it. A rate at which it is under a millionth of that is left out.
  static constexpr double kLeastEvidence = 1e-6, kNegligible = 1e-12;

  struct Hash {
    std::size_t operator()(const Key& key) const {
      double mixed = 0;
      for (const double each : key) mixed = 3.14159 * mixed + each;
      return std::hash<double>()(mixed);
    }
  };

  // A group's copula kernels, each named for its rows.
  struct Kernels { Table by_rate, by_rate_effect, by_share, by_share_effect; };

 public:
  VESTAN_INLINE SharedTables(const Problem& problem, Copulas<W>& copulas, CountReports<W>& counts, const Grid& a,
                             const Grid& b, const double* rate, Arena& lasting, Arena& scratch)
      : p_(problem), d_(problem.data), copulas_(copulas), counts_(counts), a_(a), b_(b), rate_(rate),
        lasting_(lasting), scratch_(scratch), serves_(shares_tables(problem)), n_rates_(d_.log_rate_nodes.size()),
        n_shares_(d_.share_nodes.size()), shares_{0, S::round_up(n_shares_)}, as_{0, S::round_up(a.size)},
        bs_{0, S::round_up(b.size)}, share_(lasting.zeros(n_shares_)) {
    if (!serves_) return;
    std::copy_n(d_.share_nodes.data(), n_shares_, share_);
    weights_ = rows(lasting, d_.reports.size(), shares_), prior_ = rows(lasting, a.size, bs_);
    for (std::size_t r = 0; r < d_.reports.size(); ++r)
      for (int j = 0; j < shares_.last; ++j) weights_[r][j] = j < n_shares_ ? d_.reports[r][4 + j] : 0;
    for (int i = 0; i < a.size; ++i)
      for (int j = 0; j < bs_.last; ++j) prior_[i][j] = a.prior[i] * b.prior[j];
    for (int g = 0; g < p_.n_groups(); ++g)
      kernels_.push_back({Table::of(copulas.rates[g], lasting), Table::transposed(copulas.rates[g], lasting),
                          Table::of(copulas.shares[g], lasting), Table::transposed(copulas.shares[g], lasting)});
  }

  // Sets `series.tabled`, its `marginal` and the intervals' scales, or declines.
  VESTAN_INLINE bool start(Series& series) {
    if (!serves_) return false;
    for (const Interval& interval : series)
      if (d_.counts[0][interval.cell] > 0) return false;  // exact counts seldom repeat
    Tabled* own = scratch_.make(Tabled{scratch_.make_array<SharedTable*>(series.size), rows(scratch_, a_.size, bs_)});
    for (int t = 0; t < series.size; ++t) own->tables[t] = table_of(series.intervals[t], series.group);
    float *joint = own->joint.first, scale = 1;
    const float* before = prior_.first;
    for (int t = 0; t < series.size; ++t, before = joint) {
      const float* table = own->tables[t]->value.first;
      const float evidence = S::total({0, a_.size * bs_.last}, [&](int c) VESTAN_LAMBDA {
        const V product = scale * S::load(before + c) * S::load(table + c);
        return S::store(joint + c, product), product;
      });
      if (!(evidence > kLeastEvidence)) return false;
      series.intervals[t].scale = scale = 1 / evidence;
    }
    float* marginal = S::take(scratch_, a_.size);
    for (int i = 0; i < a_.size; ++i)
      marginal[i] = S::total(bs_, [&](int j) VESTAN_LAMBDA {
        const V posterior = scale * S::load(own->joint[i] + j);
        return S::store(own->joint[i] + j, posterior), posterior;
      });
    series.tabled = own, series.marginal = marginal;
    return true;
  }

  // `seeds[i]` is the adjoint of `series.marginal[i]`.
  VESTAN_INLINE void differentiate(const Series& series, const double* seeds) {
    const Tabled own = *series.tabled;
    for (int t = 0; t < series.size; ++t) {
      const Rows<float> sum = own.tables[t]->posterior;
      for (int i = 0; i < a_.size; ++i)
        for (int j = 0; j < bs_.last; j += F)
          S::store(sum[i] + j, S::load(sum[i] + j) + float(seeds[i]) * S::load(own.joint[i] + j));
    }
  }

  // Carries the adjoints to the inputs and the kernels, after the last subject.
  VESTAN_INLINE void finish(double* gradient) {
    for (std::size_t k = 0; k < made_.size(); ++k) {
      if (k + 1 < made_.size()) prefetch_lines(made_[k + 1]->value.first, a_.size * bs_.last / 8);
      scratch_.release();
      reverse(*made_[k], gradient);
      // A long sum of floats would lose its smallest terms.
      if (k % 8 == 7) kernels_[made_[k]->group].by_share.move_adjoint_to(copulas_.shares[made_[k]->group]);
    }
    for (std::size_t g = 0; g < kernels_.size(); ++g) {
      kernels_[g].by_rate.move_adjoint_to(copulas_.rates[g]);
      kernels_[g].by_share.move_adjoint_to(copulas_.shares[g]);
    }
  }

 private:
  static VESTAN_INLINE Rows<float> rows(Arena& arena, int count, Range all) {
    return {S::take(arena, count * all.size()) - all.first, all.size()};
  }

  VESTAN_INLINE SharedTable* table_of(const Interval& interval, int group) {
    const int cell = interval.cell;
    SharedTable*& found = found_[{double(d_.cell_table[cell]), double(d_.counts[0][cell]), double(group),
                                  double(interval.first_report), double(interval.risk),
                                  double(p_.scale_at(cell, 0)), d_.days[0][cell], d_.days[1][cell]}];
    if (found) prefetch_lines(found->value.first, a_.size * bs_.last / 16);
    else made_.push_back(found = make(interval, group));
    return found;
  }

  VESTAN_INLINE SharedTable* make(const Interval& interval, int group) {
    SharedTable* table = lasting_.make(SharedTable{interval, group});
    table->interval.escapes = lasting_.make_array<Escape>(interval.n_escapes);
    std::copy_n(interval.escapes, interval.n_escapes, table->interval.escapes);
    read_counts(*table, counts_.of(interval.cell, group, *interval.exact));
    find_shares(*table);
    const int n = table->nodes.size();
    table->by_share = rows(lasting_, n, table->columns), table->by_share_effect = rows(lasting_, n, bs_);
    table->value = rows(lasting_, a_.size, bs_), table->posterior = rows(lasting_, a_.size, bs_);
    std::fill_n(table->posterior.first, a_.size * bs_.last, 0.0f);

    const Kernels& kernels = kernels_[group];
    sum_terms(*table, 0, table->by_share);
    multiply_by_outcome(*table, table->by_share);
    kernels.by_share.combine(n, table->by_share, table->shares, table->by_share_effect, bs_);
    Table(table->by_share_effect.from(-table->nodes.first))
        .combine(a_.size, kernels.by_rate_effect.value, table->nodes, table->value, bs_);
    return table;
  }

  VESTAN_INLINE void read_counts(SharedTable& table, const CountReport* counts) {
    const Range nodes = table.nodes = counts->value ? L::trim(counts->value, counts->nodes, kNegligible)
                                                    : L::above(counts->log_value, counts->nodes, std::log(kNegligible));
    const Range terms{0, table.interval.rank};
    table.n_slopes = counts->n_slopes;
    std::copy_n(counts->slopes, table.n_slopes, table.slopes);
    for (int s = 0; s <= table.n_slopes; ++s) {
      const Rows<float> own = table.by_term[s] = rows(lasting_, nodes.size(), terms);
      for (int r = 0; r < terms.last; ++r) {
        const CountReport& count = counts[r];
        for (int k = nodes.first; k < nodes.last; ++k)
          own[k - nodes.first][r] = (count.value ? count.value[k] : std::exp(count.log_value[k]))
                                    * (s ? count.slopes[s - 1].value[k] : 1);
      }
    }
  }

  VESTAN_INLINE void find_shares(SharedTable& table) const {
    table.shares = {n_shares_, 0};
    for (int r = 0; r < table.interval.rank; ++r) {
      const PackedReports::Head head = d_.packed.heads[table.interval.first_report + r];
      table.shares = {std::min(table.shares.first, head.first), std::max(table.shares.last, head.last)};
    }
    table.columns = S::aligned(table.shares);
  }

  // The report's probability at each pair of nodes, or else its derivative along slope s - 1.
  VESTAN_INLINE void sum_terms(const SharedTable& table, int s, Rows<float> out) const {
    Table(weights_.from(table.interval.first_report))
        .combine(table.nodes.size(), table.by_term[s], {0, table.interval.rank}, out, table.columns);
  }

  // One escape's part of the outcome's probability, at the table's k-th rate and W shares from j.
  VESTAN_INLINE typename L::V part(const SharedTable& table, const Escape& escape, int k, int j) const {
    const double contacts = table.interval.days * rate_[table.nodes.first + k];
    return escape.weight * L::exp(-contacts * (escape.outside + escape.difference * L::load(share_ + j)));
  }

  VESTAN_INLINE void multiply_by_outcome(const SharedTable& table, Rows<float> values) const {
    const Interval& interval = table.interval;
    const double* rate = rate_ + table.nodes.first;
    const int n = table.nodes.size();
    if (interval.n_escapes == 1) {
      const float days = interval.days, weight = interval.escapes->weight;
      const float outside = interval.escapes->outside, difference = interval.escapes->difference;
      for (int j = table.columns.first; j < table.columns.last; j += F) {
        const V hazard = days * (outside + difference * S::load(share_ + j));
        for (int k = 0; k < n; ++k)
          S::store(values[k] + j, S::load(values[k] + j) * weight * S::exp(-float(rate[k]) * hazard));
      }
      return;
    }
    for (int k = 0; k < n; ++k) {  // the probability of an infection is a difference, which needs doubles
      for (int j = table.shares.first / W * W; j < table.shares.last; j += W) {
        typename L::V sum{};
        for (int e = 0; e < interval.n_escapes; ++e) sum += part(table, interval.escapes[e], k, j);
        Half::store(values[k] + j, Half::load(values[k] + j) * Half::narrow(sum));
      }
    }
  }

  VESTAN_INLINE void reverse(const SharedTable& table, double* gradient) {
    const int n = table.nodes.size(), first = table.nodes.first;
    Kernels& kernels = kernels_[table.group];
    const Rows<float> d_value = table.posterior, d_turned = rows(scratch_, b_.size, as_);
    for (int c = 0; c < a_.size * bs_.last; c += F) {
      const V value = S::load(table.value.first + c);
      S::store(d_value.first + c, value == 0 ? V{} : S::load(d_value.first + c) / value);
    }
    for (int j = 0; j < b_.size; ++j) {
      S::store(d_turned[j] + as_.last - F, V{});
      for (int i = 0; i < a_.size; ++i) d_turned[j][i] = d_value[i][j];
    }
    const Rows<float> d_kernel = rows(scratch_, n, as_), d_by_effect = rows(scratch_, n, bs_);
    Table(d_turned).combine(n, table.by_share_effect, {0, b_.size}, d_kernel, as_);
    float* sum = kernels.by_rate.adjoint[first];
    for (int c = 0; c < n * as_.last; c += F) S::store(sum + c, S::load(sum + c) + S::load(d_kernel.first + c));
    Table(d_value).combine(n, kernels.by_rate.value.from(first), {0, a_.size}, d_by_effect, bs_);

    const Rows<float> d_by_share = rows(scratch_, n, table.columns), report = rows(scratch_, n, table.columns);
    kernels.by_share_effect.combine(n, d_by_effect, {0, b_.size}, d_by_share, table.columns);
    kernels.by_share.add_adjoint(n, table.by_share, table.shares, d_by_effect, bs_);
    if (table.interval.n_escapes == 1) differentiate_escape(table, d_by_share, gradient);
    for (int s = table.interval.n_escapes == 1; s <= table.n_slopes; ++s) {
      sum_terms(table, s, report);
      if (s == 0) {
        differentiate_infection(table, report, d_by_share, gradient);
        continue;
      }
      multiply_by_outcome(table, report);
      const Range all{table.columns.first, table.columns.first + n * table.columns.size()};
      const auto term = [&](int c) VESTAN_LAMBDA { return S::load(report.first + c) * S::load(d_by_share.first + c); };
      gradient[table.slopes[s - 1].input] += table.slopes[s - 1].factor * S::total(all, term);
    }
  }

  VESTAN_INLINE void differentiate_escape(const SharedTable& table, Rows<float> d_by_share, double* gradient) const {
    V by_weight{}, by_hazard{}, by_inside{};
    for (int j = table.columns.first; j < table.columns.last; j += F) {
      V by_rate{};
      for (int k = 0; k < table.nodes.size(); ++k) {
        const V mass = S::load(d_by_share[k] + j) * S::load(table.by_share[k] + j);
        by_weight += mass, by_rate += mass * float(rate_[table.nodes.first + k]);
      }
      by_hazard += by_rate, by_inside += by_rate * S::load(share_ + j);
    }
    add_escape_gradient(p_, table.interval, *table.interval.escapes, S::sum(by_weight), S::sum(by_hazard),
                        S::sum(by_inside), gradient);
  }

  VESTAN_INLINE void differentiate_infection(const SharedTable& table, Rows<float> report, Rows<float> d_by_share,
                                             double* gradient) const {
    for (int e = 0; e < table.interval.n_escapes; ++e) {
      const Escape& escape = table.interval.escapes[e];
      typename L::V by_weight{}, by_hazard{}, by_inside{};
      for (int k = 0; k < table.nodes.size(); ++k) {
        const double rate = rate_[table.nodes.first + k];
        for (int j = table.shares.first / W * W; j < table.shares.last; j += W) {
          const auto d_outcome = Half::widen(Half::load(d_by_share[k] + j) * Half::load(report[k] + j));
          const auto mass = d_outcome * part(table, escape, k, j);
          by_weight += mass, by_hazard += mass * rate, by_inside += mass * rate * L::load(share_ + j);
        }
      }
      add_escape_gradient(p_, table.interval, escape, L::sum(by_weight), L::sum(by_hazard), L::sum(by_inside),
                          gradient);
    }
  }

  const Problem& p_;
  const Data& d_;
  Copulas<W>& copulas_;
  CountReports<W>& counts_;
  const Grid &a_, &b_;
  const double* rate_;
  Arena &lasting_, &scratch_;
  const bool serves_;
  const int n_rates_, n_shares_;
  const Range shares_, as_, bs_;  // in whole vectors
  double* share_;
  Rows<float> weights_, prior_;  // of each term of a report at the share nodes, and of the two effects
  std::vector<Kernels> kernels_;
  std::unordered_map<Key, SharedTable*, Hash> found_;
  std::vector<SharedTable*> made_;
};

}  // namespace vestan
