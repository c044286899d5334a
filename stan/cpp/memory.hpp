// The latest results. Each transition of Stan's NUTS starts by evaluating a point that the one
// before it has just evaluated, which is a quarter of all the work when trees are short.
#include <deque>

namespace vestan {

struct Result {
  std::vector<double> inputs, partials;
  std::uint64_t data;
  double total;
};

// An edited program might call the function on two sets of data.
inline std::uint64_t fingerprint(const Problem& p) {
  std::uint64_t sum = 0;
  const auto add = [&](const auto& values) {
    std::uint64_t plain = 0, weighted = 0;
    for (const auto& value : values) {
      std::uint64_t bits = 0;
      std::memcpy(&bits, &value, sizeof value);
      weighted += plain += bits ^ (bits >> 29);
    }
    sum = (sum ^ plain) * 0x9e3779b97f4a7c15ULL + weighted;
  };
  for (auto* each : {&p.first_interval, &p.group, &p.contacts, &p.interval_case,
                     &p.interval_report, &p.interval_table, &p.interval_rank}) add(*each);
  for (auto* each : {&p.days, &p.log_rate_nodes, &p.share_nodes, &p.rate_effects, &p.share_effects})
    add(*each);
  add(std::vector<const void*>{p.reports.data(), p.range_tables.data(), p.delta_nodes.data()});
  add(std::vector<double>{p.tolerance});
  return sum;
}

// `inputs` are the values that Problem points to, in the order of Gradient.
inline const Result& with_gradient(const Problem& p, const std::vector<double>& inputs) {
  static thread_local std::deque<Result> latest;
  const std::uint64_t data = fingerprint(p);
  for (const Result& result : latest)
    if (result.data == data && result.inputs == inputs) return result;
  Result result{inputs, std::vector<double>(inputs.size(), 0.0), data, 0};
  std::vector<double> log_lik(p.group.size());
  run(p, log_lik.data(), result.partials.data());
  for (double each : log_lik) result.total += each;
  if (latest.size() == 16) latest.pop_back();
  latest.push_front(std::move(result));
  return latest.front();
}

}  // namespace vestan
