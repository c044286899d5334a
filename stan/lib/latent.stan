// The latent form: each cell's rate and share are parameters, through their normal scores.

// A normal approximation to what each report says about its score, as two columns: the precision,
// and the precision times the mean. It only guides the sampler, and cannot change the posterior.
//
// The report puts the log rate or logit share near `value`, with the given `variance`, if `side`
// is 2. With -1 or 1 it only says that it lies below or above `value`, and with 0 nothing.
// `scores` holds the score and its slope at `nodes`, as node_scores() returns them.
matrix approximate_reports(vector value, vector variance, array[] int side, matrix scores,
                           vector nodes, array[] int nearest_node, array[] int cell_group) {
  matrix[rows(value), 2] evidence = rep_matrix(0, rows(value), 2);
  for (t in 1:rows(value)) {
    int k = nearest_node[t];
    real slope = scores[k, 2 * cell_group[t]];
    real score = fma(slope, value[t] - nodes[k], scores[k, 2 * cell_group[t] - 1]);
    if (side[t] == 2) {
      evidence[t, 1] = inv(fma(square(slope), variance[t], 1e-10));
      evidence[t, 2] = evidence[t, 1] * score;
    } else if (side[t] != 0) {  // match the moments of a softly truncated standard normal
      real sharpness = inv_sqrt(fma(square(slope), variance[t], 1));
      real room = fmax(-side[t] * score * sharpness, -6);
      real mills = exp(-0.5 * square(room)) / (sqrt(2 * pi()) * Phi(room));
      real precision = inv(1 - square(sharpness) * mills * (mills + room));
      evidence[t] = [precision - 1, side[t] * precision * sharpness * mills];
    }
  }
  return evidence;
}

// Scores that are exchangeable within a series, as in equations 7 and 8. Each is
// sqrt(r) * effect + sqrt(1 - r) * noise, where the effect and the noise are standard normal.
// The columns are the score, its part of the log density, and the effect.
//
// `free` has an entry per cell and then one per series. They are the noise and the effects,
// standardised by their posterior under `evidence`. So they stay near independent standard
// normals whatever the other parameters do, however sharp the reports or strong the correlation.
matrix exchangeable_scores(vector free, vector correlation, matrix evidence, array[] int first,
                           array[] int cell_series, array[] int cell_group) {
  int n = rows(evidence);
  vector[n] loading = sqrt(correlation + 1e-300)[cell_group];
  vector[n] within = sqrt(1 - correlation)[cell_group];
  vector[n] noise_precision = 1 + (1 - correlation)[cell_group] .* evidence[:, 1];
  vector[n] weight = evidence[:, 1] ./ noise_precision;
  vector[n] pull = evidence[:, 2] ./ noise_precision;
  vector[size(first) - 1] precision;
  vector[size(first) - 1] effect;
  vector[n] common;
  vector[n] noise;
  vector[n] deviance;
  for (i in 1:rows(effect)) {
    int length = first[i + 1] - first[i];
    precision[i] = 1 + square(loading[first[i]]) * sum(segment(weight, first[i], length));
    effect[i] = loading[first[i]] * sum(segment(pull, first[i], length)) / precision[i]
                + free[n + i] * inv_sqrt(precision[i]);
  }
  common = loading .* effect[cell_series];
  noise = within .* (pull - weight .* common) + free[:n] .* inv_sqrt(noise_precision);
  deviance = square(noise) + log(2 * pi() * noise_precision);
  for (i in 1:rows(effect)) {
    deviance[first[i]] += square(effect[i]) + log(2 * pi() * precision[i]);
  }
  return append_col(append_col(common + within .* noise, -0.5 * deviance), effect[cell_series]);
}

// The same for scores that are an AR(1) chain: r * previous + sqrt(1 - r^2) * noise. `free` has
// an entry per cell. A backward pass gives each score the evidence of the later ones too.
matrix markov_scores(vector free, vector correlation, matrix evidence, array[] int first,
                     array[] int cell_group) {
  matrix[rows(evidence), 2] ahead = evidence;
  matrix[rows(evidence), 3] scores = rep_matrix(0, rows(evidence), 3);
  for (i in 1:(size(first) - 1)) {
    real r = correlation[cell_group[first[i]]];
    for (back in 2:(first[i + 1] - first[i])) {
      int t = first[i + 1] - back;
      real damping = r / (1 + (1 - square(r)) * ahead[t + 1, 1]);
      ahead[t, 1] += r * damping * ahead[t + 1, 1];
      ahead[t, 2] += damping * ahead[t + 1, 2];
    }
    for (t in first[i]:(first[i + 1] - 1)) {
      real centre = t == first[i] ? 0 : r * scores[t - 1, 1];
      real within = t == first[i] ? 1 : sqrt(1 - square(r));
      real precision = 1 + square(within) * ahead[t, 1];
      real noise = within * (ahead[t, 2] - ahead[t, 1] * centre) / precision + free[t] * inv_sqrt(precision);
      scores[t, 1] = centre + within * noise;
      scores[t, 2] = -0.5 * (square(noise) + log(2 * pi() * precision));
    }
  }
  return scores;
}

// For each subject, the log density of their types' effects with a common correlation r, over
// their density if independent. `effect` has a column per subject.
vector log_common_factor(matrix effect, real r) {
  int n = rows(effect);
  row_vector[cols(effect)] squares = columns_dot_self(effect);
  row_vector[cols(effect)] common = r / (1 + (n - 1) * r) * square(rep_row_vector(1, n) * effect);
  return -0.5 * ((squares - common) / (1 - r) - squares + (n - 1) * log1m(r) + log1p((n - 1) * r))';
}

// Equation 7, with delta integrated out. A count of -1 is absent, and phi = 0 means Poisson.
vector log_count_probability(array[] int count, vector log_expected, vector phi) {
  vector[size(count)] total = rep_vector(0, size(count));
  for (t in 1:size(count)) {
    if (count[t] >= 0) {
      total[t] = phi[t] > 0 ? neg_binomial_2_log_lpmf(count[t] | log_expected[t], phi[t])
                            : poisson_log_lpmf(count[t] | log_expected[t]);
    }
  }
  return total;
}

// Each cell's log rate or logit share from its normal score; see copula.stan for `family`.
vector from_scores(int family, vector score, vector first, vector second,
                   array[] int cell_group, int n_nodes, int exact) {
  vector[rows(score)] value;
  for (g in 1:rows(first)) {
    matrix[n_nodes + 1, 5] table = quantile_table(family, n_nodes, first[g], second[g]);
    for (t in 1:rows(score)) {
      if (cell_group[t] == g) {
        value[t] = interpolate_quantile(table, score[t]);
        if (exact) {
          value[t] = exact_quantile(family, score[t], value[t], first[g], second[g]);
        }
      }
    }
  }
  return value;
}
