// The likelihood with every rate and share integrated out. Its faster twin, integrated_log_lik_cpp,
// agrees to within `tolerance` and the grids' error, and uses none of this code.
//
// An exchangeable score is sqrt(r) * effect + sqrt(1 - r) * noise, with one effect per subject.
// Given the effects a (of the rate) and b (of the share), a subject's intervals are independent.
// So the likelihood is a sum over a and b of a product over intervals of sums over nodes.

// The probability of each node (rows) given each value of the subject effect (columns).
//
// That is step * normal density(score | sqrt(r) * effect, 1 - r), unless the normal is narrower
// than the step, as when r nears 1. Then a normal 1.08 steps wide is sampled, and the variance
// that this adds is taken out again by four terms of a Laguerre series. A narrower one would leave
// a ripple, which is the same for every subject and so adds up.
matrix copula_kernel(vector score, vector step, row_vector effect, real correlation) {
  matrix[rows(score), cols(effect)] kernel;
  if (rows(score) == 1) {  // the quantity is not modelled
    return rep_matrix(1, 1, cols(effect));
  }
  for (k in 1:rows(score)) {
    real variance = ((1 - correlation) ^ 4 + 1 - inv(1 + (1.08 * step[k]) ^ 8) + 1e-60) ^ 0.25;
    real excess = 1 - (1 - correlation) / variance;
    real shift = correlation > 0 ? sqrt(correlation) : 0;
    for (a in 1:cols(effect)) {
      real x = square(score[k] - shift * effect[a]) / (2 * variance);
      real earlier = 1;
      real term = excess * (0.5 - x);
      real series = 1 + term;
      for (j in 2:4) {
        real later = excess * ((2 * j - 1.5 - x) * term - (j - 1.5) * excess * earlier) / j;
        earlier = term;
        term = later;
        series += term;
      }
      kernel[k, a] = step[k] * exp(-x) * series / sqrt(2 * pi() * variance);
    }
  }
  return kernel;
}

// The first and last row in which some |weight| is above `cut` times the largest.
array[] int support(matrix weight, real cut) {
  real least = cut * fmax(max(weight), -min(weight));
  int first = 1;
  int last = rows(weight);
  while (first < last && fmax(max(weight[first]), -min(weight[first])) <= least) {
    first += 1;
  }
  while (first < last && fmax(max(weight[last]), -min(weight[last])) <= least) {
    last -= 1;
  }
  return {first, last};
}

// Equation 7: the probability of a reported count at each expected count. phi = 0 means Poisson.
vector report_probability(int count, vector log_expected, real phi) {
  if (phi == 0) {
    return exp(count * log_expected - exp(log_expected) - lgamma(count + 1));
  }
  return exp(count * log_expected - (count + phi) * log(exp(log_expected) + phi)
             + (lgamma(count + phi) - lgamma(phi) - lgamma(count + 1) + phi * log(phi)));
}

// The polynomial through the six entries of a table that are nearest to each expected count. The
// first entry is at a count of 0, and the others at `delta_nodes`. Beyond the last it is constant.
vector interpolated(data array[] real table, data array[,] real delta_nodes, vector expected) {
  vector[size(table)] node = append_row(0, exp(to_vector(delta_nodes[:, 1])));
  vector[rows(expected)] total = rep_vector(0, rows(expected));
  int first = 1;
  for (k in 1:rows(expected)) {
    real x = fmin(expected[k], node[size(table)]);
    while (first + 5 < size(table) && node[first + 3] < x) {
      first += 1;
    }
    for (i in first:(first + 5)) {
      real term = table[i];
      for (j in first:(table[i] == 0 ? 0 : first + 5)) {
        if (j != i) {
          term *= (x - node[j]) / (node[i] - node[j]);
        }
      }
      total[k] += term;
    }
  }
  return total;
}

// One term of the probability of a range of counts, at each expected count. The table holds a count
// of zero, and then the other counts at each node of delta, the gamma variable of equation 7. With
// Poisson reports delta is the expected count itself, and the table holds all the counts.
vector range_probability(data array[] real table, data array[,] real delta_nodes,
                         vector log_expected, real phi) {
  vector[rows(log_expected)] total;
  if (phi == 0) {
    return interpolated(table, delta_nodes, exp(log_expected));
  }
  total = table[1] * report_probability(0, log_expected, phi);
  for (j in 1:size(delta_nodes)) {
    if (table[j + 1] != 0) {
      vector[rows(log_expected)] log_ratio = delta_nodes[j, 1] - log_expected;
      total += table[j + 1] * delta_nodes[j, 2]
               * exp(phi * (log_ratio - exp(log_ratio)) + (phi * log(phi) - lgamma(phi)));
    }
  }
  return total;
}

// The probability of all of a cell's counts at each rate node, with a column for each term of a range.
matrix count_probability(int cell, vector log_rate, row_vector scale, row_vector phi,
                         array[,] int counts, data array[,] real days, int table, int rank,
                         data array[,] real range_tables, data array[,] real delta_nodes) {
  matrix[rows(log_rate), rank] total = rep_matrix(1, rows(log_rate), rank);
  for (j in 1:size(counts)) {
    vector[rows(log_rate)] log_expected = log_rate + log(days[1 + j, cell] * scale[1 + j]);
    for (r in 1:(j == 1 && table ? rank : 0)) {
      total[:, r] = range_probability(range_tables[table + r - 1], delta_nodes, log_expected, phi[1]);
    }
    if (counts[j, cell] >= 0) {
      total = diag_pre_multiply(report_probability(counts[j, cell], log_expected, phi[j]), total);
    }
  }
  return total;
}

// The probability of a cell's counts, subset and outcome at the rate nodes x and share nodes y.
// `expected` holds the true contacts at each rate node, and `report` the cell's rows of `reports`.
matrix cell_probability(matrix counted, data array[,] real report, matrix outcome, vector expected,
                        data array[] real share_nodes, data real days, array[] int x, array[] int y) {
  row_vector[y[2] - y[1] + 1] share = to_row_vector(share_nodes[y[1]:y[2]]);
  matrix[x[2] - x[1] + 1, cols(share)] total = rep_matrix(0, x[2] - x[1] + 1, cols(share));
  for (j in 1:rows(outcome)) {  // as log_outcomes()
    total += outcome[j, 1] * exp(-days * outcome[j, 4])
             * exp(-expected[x[1]:x[2]] * (outcome[j, 2] + (outcome[j, 3] - outcome[j, 2]) * share));
  }
  return total .* (counted[x[1]:x[2]] * to_matrix(report[:, (y[1] + 4):(y[2] + 4)]));
}

// The log likelihood of each profile: a weighted sum of terms, each a product over the types of
// contact. The types' rate effects have the correlation `rho_types`, through one common factor.
vector integrated_log_lik(
    matrix outcomes, vector log_weight, matrix scales, matrix rate_scores, matrix share_scores,
    matrix by_group, vector rho_types, array[] int first_cell, array[] int first_term,
    array[] int group, data array[] real copies, array[] int entry_risk, array[] int first_escape,
    array[] int cell_scaling, array[,] int counts, data array[,] real days, array[] int cell_report,
    array[] int cell_table, array[] int cell_rank, data array[] real log_rate_nodes, data array[] real share_nodes,
    data array[,] real reports, data array[,] real range_tables, data array[,] real delta_nodes,
    data array[] real rate_effects, data array[] real share_effects,
    data array[] real type_factors, int n_types, data real tolerance) {
  int n_a = size(rate_effects);
  int n_b = size(share_effects);
  int entry = 0;
  vector[rows(rate_scores)] log_rate = to_vector(log_rate_nodes);
  vector[n_a] prior_a = softmax(-0.5 * square(to_vector(rate_effects)));
  vector[n_b] prior_b = softmax(-0.5 * square(to_vector(share_effects)));
  matrix[n_a, size(type_factors)] given_factor = rep_matrix(prior_a, size(type_factors));
  array[rows(by_group)] matrix[rows(rate_scores), n_a] rate_kernel;
  array[rows(by_group)] matrix[rows(share_scores), n_b] share_kernel;
  vector[rows(log_weight)] log_term = log_weight;
  if (n_types > 1 && n_a > 1) {
    given_factor = copula_kernel(to_vector(rate_effects), rep_vector(rate_effects[2] - rate_effects[1], n_a),
                                 to_row_vector(type_factors), rho_types[1]);
  }
  for (g in 1:rows(by_group)) {
    rate_kernel[g] = copula_kernel(rate_scores[:, 2 * g - 1], rate_scores[:, 2 * g],
                                   to_row_vector(rate_effects), by_group[g, 1]);
    share_kernel[g] = copula_kernel(share_scores[:, 2 * g - 1], share_scores[:, 2 * g],
                                    to_row_vector(share_effects), by_group[g, 2]);
  }
  for (i in 1:size(group)) {
    int n = (first_cell[i + 1] - first_cell[i]) %/% n_types;
    for (term in first_term[i]:(first_term[i + 1] - 1)) {
      row_vector[size(type_factors)] by_factor = softmax(-0.5 * square(to_vector(type_factors)))';
      for (k in 0:(n_types - 1)) {
        int g = group[i] + k * (rows(by_group) %/% n_types);
        matrix[n_a, n_b] joint = rep_matrix(prior_b', n_a);
        for (c in (first_cell[i] + k * n):(first_cell[i] + k * n + n - 1)) {
          row_vector[4] scale = rows(scales) ? scales[cell_scaling[c]] : rep_row_vector(1, 4);
          matrix[rows(log_rate), cell_rank[c]] counted = count_probability(
              c, log_rate, scale, by_group[g, 3:], counts, days, cell_table[c], cell_rank[c],
              range_tables, delta_nodes);
          array[2] int x = support(counted, tolerance ^ 3);
          array[2] int y = support(to_matrix(reports[cell_report[c]:(cell_report[c] + cell_rank[c] - 1), 5:])', 0);
          real total;
          entry += 1;
          joint = joint
              .* (rate_kernel[g, x[1]:x[2]]'
                  * cell_probability(counted, reports[cell_report[c]:(cell_report[c] + cell_rank[c] - 1)],
                                     outcomes[first_escape[entry_risk[entry]]:(first_escape[entry_risk[entry] + 1] - 1)],
                                     days[1, c] * scale[1] * exp(log_rate),
                                     share_nodes, days[1, c], x, y)
                  * share_kernel[g, y[1]:y[2]]);
          total = fmax(sum(prior_a' * joint), 1e-300);  // rescale before the product can underflow
          log_term[term] += log(total);
          joint /= total;
        }
        by_factor = by_factor .* ((joint * rep_vector(1, n_b))' * given_factor);
      }
      log_term[term] += log(fmax(sum(by_factor), 1e-300));
    }
  }
  return log_sum_runs(log_term, first_term);
}
