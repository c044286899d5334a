// The CmdStan user header: integrated_log_lik_cpp() of lib/kernel.stan.
// The program must be compiled under the name vestan_model.
#include <stan/model/model_header.hpp>

#include "density.hpp"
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
  long size = 0;
  for (const long each : {long(matrices.size())...}) size += each;
  all.reserve(size);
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
                                                      std::vector<stan::math::var> operands,
                                                      const std::shared_ptr<const KeptData>& kept) {
  using stan::math::var;
  Reals inputs(operands.size());
  for (std::size_t k = 0; k < inputs.size(); ++k) inputs[k] = operands[k].val();
  if (values_only) return evaluate(blocks, inputs, kept).cast<var>();
  const std::shared_ptr<const Result> result = remembered<Result>(
      [&](const Result& each) { return each.kept == kept && each.inputs == inputs; },
      [&] {
        Result made{kept, std::move(inputs), Reals(kept->data.group.size()), Reals(operands.size(), 0.0)};
        run({blocks, kept->data, made.inputs.data()}, made.log_lik.data(), kept->data.copies.data(),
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
  saved->result = result, saved->operands = std::move(operands), saved->log_lik = log_lik;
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

namespace vestan_model_namespace {

// Stan makes every argument of its own definition a template. This one fixes the types of the
// data, so it is the more specialised, and the one that is called.
template <typename A, typename B, typename C, typename D, typename E, typename F, typename G>
auto integrated_log_lik_cpp(const A& outcomes, const B& log_weight, const C& scales,
                            const D& rate_scores, const E& share_scores, const F& by_group,
                            const G& rho_types, VESTAN_DATA(VESTAN_PARAMETER) std::ostream* out) {
  std::vector<stan::return_type_t<A, B, C, D, E, F, G>> inputs;
  const vestan::Blocks blocks =
      vestan::gather(inputs, outcomes.eval(), log_weight.eval(), scales.eval(), rate_scores.eval(),
                     share_scores.eval(), by_group.eval(), rho_types.eval());
  return vestan::evaluate(blocks, std::move(inputs), vestan::keep(VESTAN_DATA(VESTAN_ARGUMENT) out));
}

}  // namespace vestan_model_namespace
