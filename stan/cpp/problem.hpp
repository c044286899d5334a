// What subject_log_lik() is given, and where its derivatives go.
#include <vector>

namespace vestan {

// The arguments of subject_log_lik(). Matrices are column-major, and indices start at 1.
struct Problem {
  const double *outcomes, *rate_scores, *share_scores;
  int n_cases, n_escapes, n_groups;
  double phi, rho, gamma;
  const std::vector<int>&first_interval, &group, &schedule, &contacts, &interval_case;
  const std::vector<int>&interval_report, &interval_table, &interval_rank;
  const std::vector<double>&days, &log_rate_nodes, &share_nodes;
  const std::vector<std::vector<double>>&reports, &range_tables, &delta_nodes;
  const std::vector<double>&rate_effects, &share_effects;
  double tolerance;

  int n_outcomes() const { return 3 * n_escapes * n_cases; }
  int n_rate_scores() const { return 2 * n_groups * log_rate_nodes.size(); }
  int n_share_scores() const { return 2 * n_groups * share_nodes.size(); }
  int n_inputs() const { return n_outcomes() + n_rate_scores() + n_share_scores() + 3; }
};

// The parts of an array of n_inputs() derivatives, each laid out as in Problem.
struct Gradient {
  double *outcomes, *rate_scores, *share_scores, *phi, *rho, *gamma;

  Gradient(const Problem& p, double* all)
      : outcomes(all), rate_scores(outcomes + p.n_outcomes()),
        share_scores(rate_scores + p.n_rate_scores()), phi(share_scores + p.n_share_scores()),
        rho(phi + 1), gamma(phi + 2) {}
};

}  // namespace vestan
