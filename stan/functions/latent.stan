// The latent form: each interval's rate and share are parameters, through their normal scores.

// The log density of scores that are exchangeable within subject: N(0, r J + (1 - r) I), as in
// equations 7 and 8, up to a constant.
real exchangeable_lpdf(vector score, real correlation, array[] int first_interval) {
  int n_subjects = size(first_interval) - 1;
  real rest = 1 - correlation;
  vector[n_subjects] total;
  vector[n_subjects] spread;
  for (i in 1:n_subjects) {
    total[i] = sum(score[first_interval[i]:(first_interval[i + 1] - 1)]);
    spread[i] = fma(correlation, first_interval[i + 1] - first_interval[i] - 1, 1);
  }
  return -0.5 * ((dot_self(score) - correlation * dot_product(total, total ./ spread)) / rest
                 + (rows(score) - n_subjects) * log(rest) + sum(log(spread)));
}

// Turns independent standard normals into exchangeable scores. Sampling the former is easier
// when the reports say little about each interval.
vector correlate(vector independent, real correlation, array[] int first_interval) {
  vector[rows(independent)] score;
  real within = sqrt(1 - correlation);
  for (i in 1:(size(first_interval) - 1)) {
    int start = first_interval[i];
    int n = first_interval[i + 1] - start;
    real common = (sqrt(1 + (n - 1) * correlation) - within) * mean(segment(independent, start, n));
    for (t in start:(start + n - 1)) {
      score[t] = fma(within, independent[t], common);
    }
  }
  return score;
}

// Each interval's log rate or logit share from its normal score; see copula.stan for `family`.
vector from_scores(int family, vector score, vector first, vector second,
                   array[] int interval_group, int n_nodes, int exact) {
  vector[rows(score)] value;
  for (g in 1:rows(first)) {
    matrix[n_nodes + 1, 5] table = quantile_table(family, n_nodes, first[g], second[g]);
    for (t in 1:rows(score)) {
      if (interval_group[t] == g) {
        value[t] = interpolate_quantile(table, score[t]);
        if (exact) {
          value[t] = exact_quantile(family, score[t], value[t], first[g], second[g]);
        }
      }
    }
  }
  return value;
}
