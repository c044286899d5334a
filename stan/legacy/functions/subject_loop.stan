// The integrated likelihood, subject by subject. vestan swaps this file for its faster twin,
// cpp/subject_loop.hpp, which agrees with it to within `tolerance` and the grids' own error.
//
// An exchangeable score is sqrt(r) * effect + sqrt(1 - r) * noise, with one effect per subject.
// Given the effects a (of the rate) and b (of the share), a subject's intervals are independent.
// So the likelihood is a sum over a and b of a product over intervals of sums over nodes.

// The probability of each node (rows) given each value of the subject effect (columns).
//
// That is step * normal density(score | sqrt(r) * effect, 1 - r), unless the normal is narrower
// than the step, as when r nears 1. Then a normal as wide as the step is sampled, and the
// variance that this adds is taken out again by four terms of a Laguerre series.
matrix copula_kernel(vector score, vector step, row_vector effect, real correlation) {
  matrix[rows(score), cols(effect)] kernel;
  if (rows(score) == 1) {  // the quantity is not modelled
    return rep_matrix(1, 1, cols(effect));
  }
  for (k in 1:rows(score)) {
    real variance = ((1 - correlation) ^ 4 + 1 - inv(1 + step[k] ^ 8) + 1e-60) ^ 0.25;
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

// The first and last index at which |weight| is above `cut` times its largest value.
array[] int support(vector weight, real cut) {
  real least = cut * fmax(max(weight), -min(weight));
  real least_negative = -least;
  int first = 1;
  int last = rows(weight);
  while (first < last && weight[first] <= least && weight[first] >= least_negative) {
    first += 1;
  }
  while (first < last && weight[last] <= least && weight[last] >= least_negative) {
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

// One term of the probability of a range of counts, at each expected count. With Poisson reports
// it is data. Otherwise the table holds a count of zero, and then the other counts at each node
// of delta, the gamma variable of equation 7.
vector range_probability(data array[] real table, data array[,] real delta_nodes,
                         vector log_expected, real phi) {
  vector[rows(log_expected)] total;
  if (phi == 0) {
    return to_vector(table);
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

// log_outcome_thinned() as probabilities, for every expected count (rows) and share (columns).
matrix outcome_probability(row_vector outcome, vector expected, row_vector share) {
  matrix[rows(expected), cols(share)] total
      = exp(-expected * (outcome[2] + (outcome[3] - outcome[2]) * share));
  if (outcome[1] != 1) {
    total *= outcome[1];
  }
  for (j in 2:(cols(outcome) %/% 3)) {
    if (outcome[3 * j - 2] != 0) {
      total += outcome[3 * j - 2]
               * exp(-expected * (outcome[3 * j - 1] + (outcome[3 * j] - outcome[3 * j - 1]) * share));
    }
  }
  return total;
}

// The log likelihood of each subject if `by_subject`, and otherwise their total.
vector subject_log_lik(matrix outcomes, matrix rate_scores, matrix share_scores,
                       vector phi_rho_gamma, array[] int first_interval, array[] int group,
                       array[] int schedule, array[] int contacts, array[] int interval_case,
                       array[] int interval_report, array[] int interval_table,
                       array[] int interval_rank, data array[] real days,
                       data array[] real log_rate_nodes, data array[] real share_nodes,
                       data array[,] real reports, data array[,] real range_tables,
                       data array[,] real delta_nodes, data array[] real rate_effects,
                       data array[] real share_effects, data real tolerance, int by_subject) {
  int n_a = size(rate_effects);
  int n_b = size(share_effects);
  vector[size(group)] log_lik;
  vector[n_a] prior_a = softmax(-0.5 * square(to_vector(rate_effects)));
  vector[n_b] prior_b = softmax(-0.5 * square(to_vector(share_effects)));
  for (g in 1:(cols(rate_scores) %/% 2)) {
    matrix[rows(rate_scores), n_a] rate_kernel = copula_kernel(
        rate_scores[:, 2 * g - 1], rate_scores[:, 2 * g], to_row_vector(rate_effects), phi_rho_gamma[2]);
    matrix[rows(share_scores), n_b] share_kernel = copula_kernel(
        share_scores[:, 2 * g - 1], share_scores[:, 2 * g], to_row_vector(share_effects), phi_rho_gamma[3]);
    for (i in schedule) {
      if (group[i] == g) {
        int before = first_interval[i] - 1;
        int n = first_interval[i + 1] - first_interval[i];
        matrix[rows(rate_scores), sum(interval_rank[(before + 1):(before + n)])] reported;
        array[n + 1] int column = rep_array(1, n + 1);  // of each interval's first term
        vector[n_a] guess_a = prior_a;
        vector[n_b] guess_b = prior_b;
        array[2] int a;
        array[2] int b;
        // The reports alone show which effects matter. The margin leaves room for the outcomes.
        for (t in 1:n) {
          vector[rows(rate_scores)] log_expected = to_vector(log_rate_nodes) + log(days[before + t]);
          int table = interval_table[before + t];
          column[t + 1] = column[t] + interval_rank[before + t];
          if (table == 0) {
            reported[:, column[t]] = report_probability(contacts[before + t], log_expected, phi_rho_gamma[1]);
          } else {
            for (r in 0:(interval_rank[before + t] - 1)) {
              reported[:, column[t] + r] = range_probability(range_tables[table + r], delta_nodes,
                                                             log_expected, phi_rho_gamma[1]);
            }
          }
          guess_a = guess_a .* (reported[:, column[t]]' * rate_kernel)' / max(guess_a);
          guess_b = guess_b .* (to_row_vector(reports[interval_report[before + t], 5:]) * share_kernel)'
                    / max(guess_b);
        }
        a = support(guess_a, 1e-3 * tolerance);
        b = support(guess_b, 1e-3 * tolerance);
        {
          matrix[a[2] - a[1] + 1, b[2] - b[1] + 1] joint = prior_a[a[1]:a[2]] * prior_b[b[1]:b[2]]';
          log_lik[i] = 0;
          for (t in 1:n) {
            int row = interval_report[before + t];
            array[2] int x = support(reported[:, column[t]] .* (rate_kernel[:, a[1]:a[2]] * prior_a[a[1]:a[2]]),
                                     square(tolerance));
            array[2] int y = support(to_vector(reports[row, 5:]), 0);
            matrix[x[2] - x[1] + 1, y[2] - y[1] + 1] at_nodes
                = (reported[x[1]:x[2], column[t]:(column[t + 1] - 1)]
                   * to_matrix(reports[row:(row + interval_rank[before + t] - 1), (y[1] + 4):(y[2] + 4)]))
                  .* outcome_probability(outcomes[interval_case[before + t]],
                                         days[before + t] * exp(to_vector(log_rate_nodes[x[1]:x[2]])),
                                         to_row_vector(share_nodes[y[1]:y[2]]));
            real total;
            joint = joint .* (rate_kernel[x[1]:x[2], a[1]:a[2]]' * at_nodes * share_kernel[y[1]:y[2], b[1]:b[2]]);
            if (t == n || t % 8 == 0) {  // rescale before the product can underflow
              total = sum(joint);
              log_lik[i] += log(total);
              joint /= total;
            }
          }
        }
      }
    }
  }
  return by_subject ? log_lik : rep_vector(sum(log_lik), 1);
}
