// The joint density of the data and of each interval's rate (lambda) and share (xi).
vector[n_intervals] log_expected;  // log(lambda * l), times any bias of the reports
vector[n_intervals] share = rep_vector(0, n_intervals);
vector[n_intervals] logit_share = rep_vector(0, n_intervals);
vector[n_intervals] log_outcome;

// Equation 7: the rates, and the reported counts with delta integrated out.
vector[n_intervals + 1] score = exchangeable_scores(
    rate_latent, rate_correlation,
    approximate_reports(reported_log_rate + sum(log(phi) - digamma(phi)),
                        inv(count) + range_variance + sum(trigamma(phi)),
                        rate_side, rate_scores, rate_nodes[:, 1], rate_node, interval_group),
    first_interval, interval_subject);
real total = score[n_intervals + 1];
if (rate_family == 1) {
  log_expected = log_days + mu[interval_group] + sqrt(sigma2)[interval_group] .* score[:n_intervals];
} else {
  log_expected = log_days + from_scores(2, score[:n_intervals], rate_shape, rate_scale,
                                        interval_group, n_table_nodes, exact_quantiles);
}
total += reporting == 2 ? neg_binomial_2_log_lpmf(contacts[exact] | log_expected[exact], phi[1])
                        : poisson_log_lpmf(contacts[exact] | log_expected[exact]);

// Equation 8: the shares, by inverting inc_beta, and the reported subsets.
if (has_share) {
  score = exchangeable_scores(
      share_latent, share_correlation,
      approximate_reports(reported_logit, inv(inside) + inv(outside), share_side, share_scores,
                          share_nodes[:, 1], share_node, interval_group),
      first_interval, interval_subject);
  logit_share = from_scores(1, score[:n_intervals], alpha, beta, interval_group, n_table_nodes,
                            exact_quantiles);
  total += score[n_intervals + 1] + binomial_logit_lpmf(subset[exact] | contacts[exact], logit_share[exact]);
  share = inv_logit(logit_share);
}

// The reports that are ranges.
for (t in 1:n_intervals) {
  if (interval_range[t] > 0) {
    total += log_range_probability(ranges[interval_range[t]], log_expected[t], logit_share[t], sum(phi));
  }
}

// Equations 3 to 6, with the true counts summed out.
for (t in 1:n_intervals) {
  log_outcome[t] = log_outcome_thinned(scaled_outcomes[interval_case[t]], exp(log_expected[t]), share[t]);
}
log_lik = rep_vector(total + sum(log_outcome), 1);
