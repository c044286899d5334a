// What compiling.py puts in the place of a model's log_prob(), so that less is compiled.
//
// Stan compiles the model block 16 times: with and without constants and the Jacobian, for two
// containers and two types of number. Sampling needs one for each type of number.
#include <type_traits>
#include <vector>

namespace vestan {

inline thread_local bool values_only = false;  // then the kernel finds no gradient

template <typename Model, typename Parameters>
auto density(const Model& model, const Parameters& parameters, std::ostream* out) {
  // The copy outlives the call, as Stan's own argument does: the reverse pass may read it.
  static thread_local std::vector<std::decay_t<decltype(parameters[0])>> reals;
  reals.assign(parameters.data(), parameters.data() + parameters.size());
  std::vector<int> ints;
  return model.template log_prob_impl<false, true>(reals, ints, out);
}

// Compiles the model block once, by taking even plain values through the tape. That suits a program
// whose likelihood is all in the kernel, as its tape is short.
template <typename Model, typename Parameters>
auto density_by_tape(const Model& model, const Parameters& parameters, std::ostream* out) {
  if constexpr (std::is_same_v<std::decay_t<decltype(parameters[0])>, double>) {
    struct Scope : stan::math::nested_rev_autodiff {
      Scope() { values_only = true; }
      ~Scope() { values_only = false; }
    } scope;
    std::vector<stan::math::var> reals(parameters.data(), parameters.data() + parameters.size());
    std::vector<int> ints;
    return model.template log_prob_impl<false, true>(reals, ints, out).val();
  } else {
    return density(model, parameters, out);
  }
}

}  // namespace vestan
