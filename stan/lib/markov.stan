// Scores that are AR(1) chains, with every rate and share integrated out.

matrix markov_kernel(vector score, vector step, real correlation) {
  return append_col(copula_kernel(score, step, score', square(correlation)),
                    copula_kernel(score, step, rep_row_vector(0, 1), 0));
}

// As integrated_log_lik(), by a forward filter over the nodes.
// It has no twin in C++, so it evaluates likelihoods but is too slow to sample.
vector markov_log_lik(
    matrix outcomes, vector log_weight, matrix scales, matrix rate_scores, matrix share_scores,
    matrix by_group, array[] int first_cell, array[] int first_term, array[] int group,
    array[] int entry_risk, array[] int first_escape, array[] int cell_scaling, array[,] int counts,
    data array[,] real days, array[] int cell_report, array[] int cell_table, array[] int cell_rank,
    data array[] real log_rate_nodes, data array[] real share_nodes, data array[,] real reports,
    data array[,] real range_tables, data array[,] real delta_nodes, data real tolerance) {
  int n_x = rows(rate_scores);
  int n_y = rows(share_scores);
  int entry = 0;
  vector[n_x] log_rate = to_vector(log_rate_nodes);
  // Each node's probability given each previous node, and in the last column given none.
  array[rows(by_group)] matrix[n_x, n_x + 1] rate_kernel;
  array[rows(by_group)] matrix[n_y, n_y + 1] share_kernel;
  vector[rows(log_weight)] log_term = log_weight;
  for (g in 1:rows(by_group)) {
    rate_kernel[g] = markov_kernel(rate_scores[:, 2 * g - 1], rate_scores[:, 2 * g], by_group[g, 1]);
    share_kernel[g] = markov_kernel(share_scores[:, 2 * g - 1], share_scores[:, 2 * g], by_group[g, 2]);
  }
  for (i in 1:size(group)) {
    for (term in first_term[i]:(first_term[i + 1] - 1)) {
      matrix[n_x + 1, n_y + 1] mass = rep_matrix(1, n_x + 1, n_y + 1);
      array[2] int from_x = {n_x + 1, n_x + 1};
      array[2] int from_y = {n_y + 1, n_y + 1};
      for (c in first_cell[i]:(first_cell[i + 1] - 1)) {
        int risk = entry_risk[entry + 1];
        row_vector[4] scale = rows(scales) ? scales[cell_scaling[c]] : rep_row_vector(1, 4);
        matrix[n_x, cell_rank[c]] counted = count_probability(
            c, log_rate, scale, by_group[group[i], 3:], counts, days, cell_table[c], cell_rank[c],
            range_tables, delta_nodes);
        array[2] int x = support(counted, tolerance ^ 3);
        array[2] int y = support(to_matrix(reports[cell_report[c]:(cell_report[c] + cell_rank[c] - 1), 5:])', 0);
        matrix[x[2] - x[1] + 1, y[2] - y[1] + 1] next
            = cell_probability(counted, reports[cell_report[c]:(cell_report[c] + cell_rank[c] - 1)],
                               outcomes[first_escape[risk]:(first_escape[risk + 1] - 1)], days[1, c] * scale[1] * exp(log_rate),
                               share_nodes, days[1, c], x, y);
        real total;
        next = next .* (rate_kernel[group[i], x[1]:x[2], from_x[1]:from_x[2]]
                        * mass[from_x[1]:from_x[2], from_y[1]:from_y[2]]
                        * share_kernel[group[i], y[1]:y[2], from_y[1]:from_y[2]]');
        total = fmax(sum(next), 1e-300);
        log_term[term] += log(total);
        mass[x[1]:x[2], y[1]:y[2]] = next / total;
        from_x = x;
        from_y = y;
        entry += 1;
      }
    }
  }
  return log_sum_runs(log_term, first_term);
}
