// The copula on fixed nodes of the log rate and of the logit share.
// Each function returns two columns per group: the normal score of every node, and the step
// in that score from one node to the next. `nodes` has the columns value and step.

matrix lognormal_node_scores(matrix nodes, vector mu, vector sigma2) {
  matrix[rows(nodes), 2 * rows(mu)] scores;
  for (g in 1:rows(mu)) {
    scores[:, 2 * g - 1] = (nodes[:, 1] - mu[g]) * inv_sqrt(sigma2[g]);
    scores[:, 2 * g] = nodes[:, 2] * inv_sqrt(sigma2[g]);
  }
  return scores;
}

// See copula.stan for `family`.
matrix node_scores(int family, matrix nodes, vector first, vector second) {
  matrix[rows(nodes), 2 * rows(first)] scores;
  for (g in 1:rows(first)) {
    matrix[rows(nodes), 2] score_and_slope = normal_scores(family, nodes[:, 1], first[g], second[g]);
    scores[:, 2 * g - 1] = score_and_slope[:, 1];
    scores[:, 2 * g] = score_and_slope[:, 2] .* nodes[:, 2];
  }
  return scores;
}
