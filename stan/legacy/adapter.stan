vector subject_log_lik(matrix outcomes, matrix rate_scores, matrix share_scores,
                       vector phi_rho_gamma, array[] int first_interval, array[] int group,
                       array[] int schedule, array[] int contacts, array[] int interval_case,
                       array[] int interval_report, array[] int interval_table,
                       array[] int interval_rank, data array[] real days,
                       data array[] real log_rate_nodes, data array[] real share_nodes,
                       data array[,] real reports, data array[,] real range_tables,
                       data array[,] real delta_nodes, data array[] real rate_effects,
                       data array[] real share_effects, data real tolerance, int by_subject) {
  // The first form of the kernel's interface, over today's.
  int n = size(group);
  int n_groups = cols(rate_scores) %/% 2;
  array[n + 1] int first_term;
  matrix[rows(outcomes), 4 * (cols(outcomes) %/% 3)] table
      = rep_matrix(0, rows(outcomes), 4 * (cols(outcomes) %/% 3));
  matrix[n_groups, 3] by_group = rep_matrix(phi_rho_gamma[{2, 3, 1}]', n_groups);
  matrix[0, 4] scales;
  vector[1] rho_types = rep_vector(0, 1);
  vector[n] log_lik = rep_vector(0, n);
  array[1, size(contacts)] int counts;
  for (j in 1:(cols(outcomes) %/% 3)) {
    table[:, (4 * j - 3):(4 * j - 1)] = outcomes[:, (3 * j - 2):(3 * j)];
  }
  for (i in 1:(n + 1)) {
    first_term[i] = i;
  }
  for (t in 1:size(contacts)) {
    counts[1, t] = interval_table[t] ? -1 : contacts[t];
  }
  log_lik = integrated_log_lik(
      table, log_lik, scales, rate_scores, share_scores, by_group, rho_types, first_interval,
      first_term, group, rep_array(1.0, n), interval_case, interval_case, counts, {days, days},
      interval_report, interval_table, interval_rank, log_rate_nodes, share_nodes, reports,
      range_tables, delta_nodes, rate_effects, share_effects, {0.0}, 1, tolerance);
  return by_subject ? log_lik : rep_vector(sum(log_lik), 1);
}
