// The measurement error submodel (section 3.1.2) joined to `outcomes`. Sets `log_lik`, with
// every normalising constant: one entry per subject if `by_subject`, and otherwise the total.
// With one interval per subject there is nothing for a correlation to act on.
real rate_correlation = n_rho && n_intervals > n_subjects ? rho[1] : 0;
real share_correlation = n_share_correlation && n_intervals > n_subjects ? gamma[1] : 0;

if (reporting == 0) {
  // The reports are the true counts.
  log_lik = rep_vector(0, rows(log_lik));
  for (i in 1:n_subjects) {
    for (t in first_interval[i]:(first_interval[i + 1] - 1)) {
      log_lik[by_subject ? i : 1]
          += log_outcome_given_counts(outcomes[interval_case[t]], contacts[t], subset[t]);
    }
  }
} else {
  matrix[n_rate_nodes, 2 * n_groups] rate_scores
      = rate_family == 1 ? lognormal_node_scores(rate_nodes, mu, sigma2)
                         : node_scores(2, rate_nodes, rate_shape, rate_scale);
  matrix[n_share_nodes, 2 * n_groups] share_scores = rep_matrix(0, n_share_nodes, 2 * n_groups);
  matrix[n_cases, cols(outcomes)] scaled_outcomes = per_reported_contact(outcomes, case_report_factor);
  if (has_share) {
    share_scores = node_scores(1, share_nodes, alpha, beta);
  }
  if (latent) {
#include blocks/latent_likelihood.stan
  } else {
    // The same with every rate and share integrated out.
    vector[3] phi_rho_gamma = [n_phi ? phi[1] : 0, rate_correlation, share_correlation]';
    log_lik = subject_log_lik(scaled_outcomes, rate_scores, share_scores, phi_rho_gamma,
                              first_interval, group, schedule, contacts, interval_case,
                              interval_report, interval_table, interval_rank, report_days,
                              log_rate_values, share_values, reports, range_tables, delta_nodes,
                              rate_effects, share_effects, tolerance, by_subject);
  }
}
