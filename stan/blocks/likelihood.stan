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
} else if (latent) {
  // Equations 7 and 8 given each interval's rate (lambda) and share (xi). The densities of
  // their normal scores are included.
  vector[n_intervals] rate_score
      = centred_rates ? rate_latent : correlate(rate_latent, rate_correlation, first_interval);
  vector[n_intervals] log_expected;
  vector[n_intervals] share = rep_vector(0, n_intervals);
  vector[n_intervals] log_outcome;
  real total = exchangeable_lpdf(rate_latent | centred_rates * rate_correlation, first_interval);
  if (rate_family == 1) {
    log_expected = log_days + mu[interval_group] + sqrt(sigma2)[interval_group] .* rate_score;
  } else {
    log_expected = log_days + from_scores(2, rate_score, rate_shape, rate_scale, interval_group,
                                          n_table_nodes, exact_quantiles);
  }
  if (reporting == 2) {  // delta of equation 7, integrated out
    total += neg_binomial_2_log_lpmf(contacts | log_expected, phi[1]);
  } else {
    total += poisson_log_lpmf(contacts | log_expected);
  }
  if (has_share) {
    vector[n_intervals] logit_share = from_scores(1, share_latent, alpha, beta, interval_group,
                                                  n_table_nodes, exact_quantiles);
    total += exchangeable_lpdf(share_latent | share_correlation, first_interval);
    total += binomial_logit_lpmf(subset | contacts, logit_share);
    share = inv_logit(logit_share);
  }
  for (t in 1:n_intervals) {
    log_outcome[t] = log_outcome_thinned(outcomes[interval_case[t]], exp(log_expected[t]), share[t]);
  }
  log_lik = rep_vector(total + sum(log_outcome), 1);
} else {
  // The same with every rate and share integrated out.
  vector[3] phi_rho_gamma = [n_phi ? phi[1] : 0, rate_correlation, share_correlation]';
  matrix[n_rate_nodes, 2 * n_groups] rate_scores
      = rate_family == 1 ? lognormal_node_scores(rate_nodes, mu, sigma2)
                         : node_scores(2, rate_nodes, rate_shape, rate_scale);
  matrix[n_share_nodes, 2 * n_groups] share_scores = rep_matrix(0, n_share_nodes, 2 * n_groups);
  if (has_share) {
    share_scores = node_scores(1, share_nodes, alpha, beta);
  }
  log_lik = subject_log_lik(outcomes, rate_scores, share_scores, phi_rho_gamma, first_interval, group,
                            contacts, interval_case, interval_report, days, log_rate_values,
                            share_values, reports, rate_effects, share_effects, tolerance,
                            by_subject);
}
