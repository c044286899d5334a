// The latent form: each interval's rate and share are parameters, through their normal scores.

// A normal approximation to what each report says about its score, as two columns: the precision,
// and the precision times the mean. It only guides the sampler, and cannot change the posterior.
//
// The report puts the log rate or logit share near `value`, with the given `variance`, if `side`
// is 2. With -1 or 1 it only says that it lies below or above `value`, and with 0 nothing.
// `scores` holds the score and its slope at `nodes`, as node_scores() returns them.
matrix approximate_reports(vector value, vector variance, array[] int side, matrix scores,
                           vector nodes, array[] int nearest_node, array[] int interval_group) {
  matrix[rows(value), 2] evidence = rep_matrix(0, rows(value), 2);
  for (t in 1:rows(value)) {
    int k = nearest_node[t];
    real slope = scores[k, 2 * interval_group[t]];
    real score = fma(slope, value[t] - nodes[k], scores[k, 2 * interval_group[t] - 1]);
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

// Scores that are exchangeable within subject, as in equations 7 and 8, and then one more entry:
// their log density. Each score is sqrt(r) * effect + sqrt(1 - r) * noise, where the subject's
// effect and the interval's noise are standard normal.
//
// `free` has an entry per interval and then one per subject. They are the noise and the effects,
// standardised by their posterior under `evidence`. So they stay near independent standard
// normals whatever the other parameters do, however sharp the reports or strong the correlation.
vector exchangeable_scores(vector free, real correlation, matrix evidence,
                           array[] int first_interval, array[] int interval_subject) {
  int n = rows(evidence);
  int n_subjects = rows(free) - n;
  real loading = correlation > 0 ? sqrt(correlation) : 0;
  real within = sqrt(1 - correlation);
  vector[n] noise_precision = 1 + (1 - correlation) * evidence[:, 1];
  vector[n] weight = evidence[:, 1] ./ noise_precision;
  vector[n] pull = evidence[:, 2] ./ noise_precision;
  vector[n_subjects] effect_precision;
  vector[n_subjects] effect;
  vector[n] common;
  vector[n] noise;
  for (i in 1:n_subjects) {
    int length = first_interval[i + 1] - first_interval[i];
    effect_precision[i] = 1 + correlation * sum(segment(weight, first_interval[i], length));
    effect[i] = loading * sum(segment(pull, first_interval[i], length)) / effect_precision[i]
                + free[n + i] * inv_sqrt(effect_precision[i]);
  }
  common = (loading * effect)[interval_subject];
  noise = within * (pull - weight .* common) + free[:n] .* inv_sqrt(noise_precision);
  return append_row(common + within * noise,
                    -0.5 * (dot_self(effect) + dot_self(noise) + rows(free) * log(2 * pi())
                            + sum(log(effect_precision)) + sum(log(noise_precision))));
}

// The index of the nearest of some increasing nodes.
array[] int nearest_nodes(vector value, vector nodes) {
  array[rows(value)] int nearest = rep_array(1, rows(value));
  for (t in 1:rows(value)) {
    while (nearest[t] < rows(nodes) && 2 * value[t] > nodes[nearest[t]] + nodes[nearest[t] + 1]) {
      nearest[t] += 1;
    }
  }
  return nearest;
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
