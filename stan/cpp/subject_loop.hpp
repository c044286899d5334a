// The CmdStan user header: subject_log_lik() of functions/subject_loop.stan, in C++.
// The program must be compiled under the name vestan_model.
#include <stan/model/model_header.hpp>

#include "problem.hpp"
#include "lanes.hpp"
#include "arena.hpp"
#include "copula_kernel.hpp"
#include "count_reports.hpp"
#include "share_reports.hpp"
#include "expansion.hpp"
#include "likelihood.hpp"
#include "batches.hpp"
#include "memory.hpp"

// Overloads on concrete types: Stan 2.27 declares a template for an external function, and
// later versions do not. These are preferred to that template, and work without it.
#define VESTAN_DATA_ARGUMENTS                                                                   \
  const std::vector<int>&first_interval, const std::vector<int>&group,                          \
      const std::vector<int>&schedule, const std::vector<int>&contacts,                         \
      const std::vector<int>&interval_case, const std::vector<int>&interval_report,             \
      const std::vector<int>&interval_table, const std::vector<int>&interval_rank,              \
      const std::vector<double>&days, const std::vector<double>&log_rate_nodes,                 \
      const std::vector<double>&share_nodes, const std::vector<std::vector<double>>&reports,    \
      const std::vector<std::vector<double>>&range_tables,                                      \
      const std::vector<std::vector<double>>&delta_nodes, const std::vector<double>&rate_effects, \
      const std::vector<double>&share_effects, const double&tolerance, const int&by_subject,    \
      std::ostream*
#define VESTAN_PROBLEM(outcome_values, rates, shares, scalars)                                  \
  vestan::Problem {                                                                             \
    outcome_values, rates, shares, int(outcomes.rows()), int(outcomes.cols() / 3),              \
        int(rate_scores.cols() / 2), (scalars)[0], (scalars)[1], (scalars)[2], first_interval,  \
        group, schedule, contacts, interval_case, interval_report, interval_table,              \
        interval_rank, days, log_rate_nodes, share_nodes, reports, range_tables, delta_nodes,   \
        rate_effects, share_effects, tolerance                                                  \
  }

namespace vestan_model_namespace {

inline Eigen::VectorXd subject_log_lik(const Eigen::MatrixXd& outcomes,
                                       const Eigen::MatrixXd& rate_scores,
                                       const Eigen::MatrixXd& share_scores,
                                       const Eigen::VectorXd& phi_rho_gamma,
                                       VESTAN_DATA_ARGUMENTS) {
  Eigen::VectorXd log_lik(group.size());
  vestan::run(VESTAN_PROBLEM(outcomes.data(), rate_scores.data(), share_scores.data(),
                             phi_rho_gamma.data()),
              log_lik.data(), nullptr);
  if (by_subject) return log_lik;
  return Eigen::VectorXd::Constant(1, log_lik.sum());
}

inline Eigen::Matrix<stan::math::var, -1, 1> subject_log_lik(
    const Eigen::Matrix<stan::math::var, -1, -1>& outcomes,
    const Eigen::Matrix<stan::math::var, -1, -1>& rate_scores,
    const Eigen::Matrix<stan::math::var, -1, -1>& share_scores,
    const Eigen::Matrix<stan::math::var, -1, 1>& phi_rho_gamma, VESTAN_DATA_ARGUMENTS) {
  if (by_subject) throw std::invalid_argument("subject_log_lik: only the total has a gradient");
  std::vector<stan::math::var> operands(outcomes.data(), outcomes.data() + outcomes.size());
  operands.insert(operands.end(), rate_scores.data(), rate_scores.data() + rate_scores.size());
  operands.insert(operands.end(), share_scores.data(), share_scores.data() + share_scores.size());
  operands.insert(operands.end(), phi_rho_gamma.data(), phi_rho_gamma.data() + 3);
  std::vector<double> inputs;
  for (const stan::math::var& operand : operands) inputs.push_back(operand.val());
  const double *rates = inputs.data() + outcomes.size(), *shares = rates + rate_scores.size();
  const vestan::Result& result = vestan::with_gradient(
      VESTAN_PROBLEM(inputs.data(), rates, shares, shares + share_scores.size()), inputs);
  Eigen::Matrix<stan::math::var, -1, 1> total(1);
  total(0) = stan::math::precomputed_gradients(result.total, operands, result.partials);
  return total;
}

}  // namespace vestan_model_namespace
