// The CmdStan user header: integrated_log_lik() of lib/integrated.stan, in C++.
// The program must be compiled under the name vestan_model.
#include <stan/model/model_header.hpp>

#include "problem.hpp"
#include "memory.hpp"

#define VESTAN_PARAMETER(type, name) const type& name,
#define VESTAN_ARGUMENT(type, name) name,
#define VESTAN_FINGERPRINT(type, name) fingerprint.add(name);

namespace vestan {

inline std::shared_ptr<const KeptData> keep(VESTAN_DATA(VESTAN_PARAMETER) std::ostream*) {
  Fingerprint fingerprint;
  VESTAN_DATA(VESTAN_FINGERPRINT)
  return remembered<KeptData>(
      [&](const KeptData& kept) { return kept.fingerprint == fingerprint.value; },
      [&] {
        std::vector<long> first_entry{0};
        for (std::size_t i = 0; i < group.size(); ++i)
          first_entry.push_back(first_entry[i] + long(first_term[i + 1] - first_term[i])
                                                     * (first_cell[i + 1] - first_cell[i]));
        return KeptData{fingerprint.value, {VESTAN_DATA(VESTAN_ARGUMENT) first_entry, PackedReports(reports)}};
      });
}

// Appends the matrices to `all`, and says where each went.
template <typename T, typename... Matrices>
Blocks gather(std::vector<T>& all, const Matrices&... matrices) {
  const auto append = [&](const auto& matrix) {
    all.insert(all.end(), matrix.data(), matrix.data() + matrix.size());
    return Block{long(all.size() - matrix.size()), int(matrix.rows()), int(matrix.cols())};
  };
  return {append(matrices)...};
}

inline Eigen::VectorXd evaluate(const Blocks& blocks, const Reals& inputs,
                                const std::shared_ptr<const KeptData>& kept) {
  Eigen::VectorXd log_lik(kept->data.group.size());
  run({blocks, kept->data, inputs.data()}, log_lik.data(), nullptr, nullptr);
  return log_lik;
}

// The gradient is found with the values, for the usual use: their sum over all subjects. Any
// other function of them has other adjoints, and takes a second pass with those as weights.
inline Eigen::Matrix<stan::math::var, -1, 1> evaluate(const Blocks& blocks,
                                                      const std::vector<stan::math::var>& operands,
                                                      const std::shared_ptr<const KeptData>& kept) {
  using stan::math::var;
  Reals inputs(operands.size());
  for (std::size_t k = 0; k < inputs.size(); ++k) inputs[k] = operands[k].val();
  const std::shared_ptr<const Result> result = remembered<Result>(
      [&](const Result& each) { return each.kept == kept && each.inputs == inputs; },
      [&] {
        Result made{kept, inputs, Reals(kept->data.group.size()), Reals(inputs.size(), 0.0)};
        run({blocks, kept->data, inputs.data()}, made.log_lik.data(), kept->data.copies.data(),
            made.partials.data());
        return made;
      });
  Eigen::Matrix<var, -1, 1> log_lik(result->log_lik.size());
  for (long i = 0; i < log_lik.size(); ++i) log_lik(i) = result->log_lik[i];

  struct Saved : stan::math::chainable_alloc {  // Stan destroys it with its tape
    std::shared_ptr<const Result> result;
    std::vector<var> operands;
    Eigen::Matrix<var, -1, 1> log_lik;
  };
  Saved* saved = new Saved;
  saved->result = result, saved->operands = operands, saved->log_lik = log_lik;
  stan::math::reverse_pass_callback([saved, blocks] {
    const Result& result = *saved->result;
    Reals weights(result.log_lik.size()), unused(weights.size()), partials;
    for (std::size_t i = 0; i < weights.size(); ++i) weights[i] = saved->log_lik(i).adj();
    const bool usual = weights == result.kept->data.copies;
    if (!usual) {
      partials.assign(result.inputs.size(), 0.0);
      run({blocks, result.kept->data, result.inputs.data()}, unused.data(), weights.data(),
          partials.data());
    }
    const Reals& found = usual ? result.partials : partials;
    for (std::size_t k = 0; k < found.size(); ++k) saved->operands[k].vi_->adj_ += found[k];
  });
  return log_lik;
}

}  // namespace vestan

// Overloads on concrete types: Stan 2.27 declares a template for an external function, and
// later versions do not. These are preferred to that template, and work without it.
#define VESTAN_OVERLOAD(T)                                                                       \
  inline Eigen::Matrix<T, -1, 1> integrated_log_lik(                                             \
      const Eigen::Matrix<T, -1, -1>& outcomes, const Eigen::Matrix<T, -1, 1>& log_weight,       \
      const Eigen::Matrix<T, -1, -1>& scales, const Eigen::Matrix<T, -1, -1>& rate_scores,       \
      const Eigen::Matrix<T, -1, -1>& share_scores, const Eigen::Matrix<T, -1, -1>& by_group,    \
      const Eigen::Matrix<T, -1, 1>& rho_types, VESTAN_DATA(VESTAN_PARAMETER) std::ostream* out) { \
    std::vector<T> inputs;                                                                       \
    const vestan::Blocks blocks = vestan::gather(inputs, outcomes, log_weight, scales,           \
                                                 rate_scores, share_scores, by_group, rho_types); \
    return vestan::evaluate(blocks, inputs, vestan::keep(VESTAN_DATA(VESTAN_ARGUMENT) out));     \
  }

namespace vestan_model_namespace {
VESTAN_OVERLOAD(double)
VESTAN_OVERLOAD(stan::math::var)
}  // namespace vestan_model_namespace
