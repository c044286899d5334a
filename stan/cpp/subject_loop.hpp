// The CmdStan user header: subject_log_lik() of functions/subject_loop.stan, in C++.
// The program must be compiled under the name vestan_model.
#include <stan/model/model_header.hpp>

#include "lanes.hpp"
#include "copula_kernel.hpp"
#include "likelihood.hpp"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace vestan {

template <int W>
VESTAN_INLINE void loop(const Problem& problem, double* log_lik, Gradient* gradient) {
  static thread_local Arena lasting, scratch;
  lasting.release();
  Likelihood<W> likelihood(problem, gradient, lasting, scratch);
  for (std::size_t i = 0; i < problem.group.size(); ++i) log_lik[i] = likelihood.subject(i);
  if (gradient) likelihood.finish();
}

// The instruction set is chosen on the machine that runs the program, not the one that
// compiled it. VESTAN_LANES=2 or 4 forces narrower vectors, so that tests reach each version.
#if defined(__x86_64__)
__attribute__((target("avx512f,avx512dq,avx512vl,fma"))) inline void loop_avx512(
    const Problem& problem, double* log_lik, Gradient* gradient) {
  loop<8>(problem, log_lik, gradient);
}

__attribute__((target("avx2,fma"))) inline void loop_avx2(const Problem& problem, double* log_lik,
                                                          Gradient* gradient) {
  loop<4>(problem, log_lik, gradient);
}

inline void run(const Problem& problem, double* log_lik, Gradient* gradient) {
  static const char* forced = std::getenv("VESTAN_LANES");
  const int lanes = forced ? std::atoi(forced) : 8;
  const unsigned int control = _mm_getcsr();
  _mm_setcsr(control | 0x8040);  // treat denormals as zero: they are slow and negligible
  if (lanes >= 8 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    loop_avx512(problem, log_lik, gradient);
  else if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    loop_avx2(problem, log_lik, gradient);
  else
    loop<2>(problem, log_lik, gradient);
  _mm_setcsr(control);
}
#else
inline void run(const Problem& problem, double* log_lik, Gradient* gradient) {
  loop<2>(problem, log_lik, gradient);
}
#endif

}  // namespace vestan

// Overloads on concrete types: Stan 2.27 declares a template for an external function, and
// later versions do not. These are preferred to that template, and work without it.
#define VESTAN_DATA_ARGUMENTS                                                                  \
  const std::vector<int>&first_interval, const std::vector<int>&group,                         \
      const std::vector<int>&contacts, const std::vector<int>&interval_case,                   \
      const std::vector<int>&interval_report, const std::vector<double>&days,                  \
      const std::vector<double>&log_rate_nodes, const std::vector<double>&share_nodes,         \
      const std::vector<std::vector<double>>&reports, const std::vector<double>&rate_effects,  \
      const std::vector<double>&share_effects, const double&tolerance, const int&by_subject,   \
      std::ostream*
#define VESTAN_PROBLEM(outcomes, rates, shares, dependence)                                    \
  vestan::Problem {                                                                            \
    outcomes.data(), rates.data(), shares.data(), int(outcomes.rows()),                        \
        int(outcomes.cols() / 3), int(rates.cols() / 2), dependence(0), dependence(1),         \
        dependence(2), first_interval, group, contacts, interval_case, interval_report, days,  \
        log_rate_nodes, share_nodes, reports, rate_effects, share_effects, tolerance           \
  }

namespace vestan_model_namespace {

inline Eigen::VectorXd subject_log_lik(const Eigen::MatrixXd& outcomes,
                                       const Eigen::MatrixXd& rate_scores,
                                       const Eigen::MatrixXd& share_scores,
                                       const Eigen::VectorXd& phi_rho_gamma,
                                       VESTAN_DATA_ARGUMENTS) {
  Eigen::VectorXd log_lik(group.size());
  vestan::run(VESTAN_PROBLEM(outcomes, rate_scores, share_scores, phi_rho_gamma), log_lik.data(),
              nullptr);
  if (by_subject) return log_lik;
  return Eigen::VectorXd::Constant(1, log_lik.sum());
}

inline Eigen::Matrix<stan::math::var, -1, 1> subject_log_lik(
    const Eigen::Matrix<stan::math::var, -1, -1>& outcomes,
    const Eigen::Matrix<stan::math::var, -1, -1>& rate_scores,
    const Eigen::Matrix<stan::math::var, -1, -1>& share_scores,
    const Eigen::Matrix<stan::math::var, -1, 1>& phi_rho_gamma, VESTAN_DATA_ARGUMENTS) {
  if (by_subject) throw std::invalid_argument("subject_log_lik: only the total has a gradient");
  const Eigen::MatrixXd cases = stan::math::value_of(outcomes);
  const Eigen::MatrixXd rates = stan::math::value_of(rate_scores);
  const Eigen::MatrixXd shares = stan::math::value_of(share_scores);
  const Eigen::VectorXd scalars = stan::math::value_of(phi_rho_gamma);

  std::vector<stan::math::var> operands(outcomes.data(), outcomes.data() + cases.size());
  operands.insert(operands.end(), rate_scores.data(), rate_scores.data() + rates.size());
  operands.insert(operands.end(), share_scores.data(), share_scores.data() + shares.size());
  operands.insert(operands.end(), phi_rho_gamma.data(), phi_rho_gamma.data() + 3);
  std::vector<double> partials(operands.size(), 0.0);
  double *by_rates = partials.data() + cases.size(), *by_shares = by_rates + rates.size();
  double* by_scalars = by_shares + shares.size();
  vestan::Gradient gradient{partials.data(), by_rates,       by_shares,
                            by_scalars,      by_scalars + 1, by_scalars + 2};

  Eigen::VectorXd log_lik(group.size());
  vestan::run(VESTAN_PROBLEM(cases, rates, shares, scalars), log_lik.data(), &gradient);
  Eigen::Matrix<stan::math::var, -1, 1> total(1);
  total(0) = stan::math::precomputed_gradients(log_lik.sum(), operands, partials);
  return total;
}

}  // namespace vestan_model_namespace
