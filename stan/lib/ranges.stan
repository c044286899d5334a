// Reports that are ranges of counts, in the latent form: the sum of equations 7 and 8 over them.
//
// Six bounds b describe a report. The reported n is from b[1] to b[2], and the reported m is from
// (b[3] + b[4] n) / 600 to (b[5] + b[6] n) / 600. So m can be a count, or a share of n.

// A count's upper bound of this size means that it has none.
int max_count() {
  return 1000000;
}

// The smallest whole number from `low` to `high` that is at least x, or else `high`.
int count_at_least(real x, int low, int high) {
  int below = low;
  int above = high;
  while (below < above) {
    int middle = (below + above) %/% 2;
    if (middle < x) {
      below = middle + 1;
    } else {
      above = middle;
    }
  }
  return below;
}

real binomial_mass(int m, int n, real log_share, real logit_share) {
  if (m < 0 || m > n) {
    return 0;
  }
  return exp(lchoose(n, m) + n * log_share - (n - m) * logit_share);
}

// The log probability of the report. phi = 0 means Poisson.
real log_range_probability(array[] int b, real log_expected, real logit_share, real phi) {
  int any_subset = b[3] <= 0 && b[4] == 0 && b[5] >= 0 && b[6] == 600;
  real expected = exp(log_expected);
  real log_share = log_inv_logit(logit_share);
  real share = exp(log_share);
  real reach = 7 * sqrt(expected) + 12;
  // Counts further from the expected one, or from the nearer bound, add less than 1e-9 of the sum.
  int first = phi > 0 ? b[1] : count_at_least(fmin(expected, b[2]) - reach, b[1], b[2]);
  int last = count_at_least(fmax(expected, b[1]) + reach + (phi > 0 ? expected * (24 / phi + 7 / sqrt(phi)) : 0),
                            first, b[2]);
  real odds = phi > 0 ? expected / (expected + phi) : expected;
  int is_missing = any_subset && b[1] == 0 && b[2] == max_count();
  vector[is_missing ? 0 : last - first + 1] log_count;
  vector[rows(log_count)] in_subset = rep_vector(1, rows(log_count));
  if (is_missing) {
    return 0;
  }
  log_count[1] = phi > 0 ? neg_binomial_2_log_lpmf(first | log_expected, phi)
                         : poisson_log_lpmf(first | log_expected);
  for (n in (first + 1):last) {
    log_count[n - first + 1] = log_count[n - first] + log(odds * (phi > 0 ? n - 1 + phi : 1) / n);
  }
  if (!any_subset) {
    // The binomial probability from `low` to `high` follows n, and the bounds, a step at a time.
    int low = (b[3] + b[4] * first + 599) %/% 600;
    int high = low - 1;
    real between = 0;
    for (n in first:last) {
      int new_low = (b[3] + b[4] * n + 599) %/% 600;
      int new_high = (b[5] + b[6] * n + 600) %/% 600 - 1;
      if (new_low >= new_high) {  // one count or none: start afresh, since differences lose digits
        low = new_low;
        high = low - 1;
        between = 0;
      } else if (n > first && high >= low) {
        between += share * (binomial_mass(low - 1, n - 1, log_share, logit_share)
                            - binomial_mass(high, n - 1, log_share, logit_share));
      }
      while (high < new_high) {
        high += 1;
        between += binomial_mass(high, n, log_share, logit_share);
      }
      while (low < new_low) {
        between -= binomial_mass(low, n, log_share, logit_share);
        low += 1;
      }
      in_subset[n - first + 1] = fmax(between, 1e-300);
    }
  }
  return log_sum_exp(log_count + log(in_subset));
}
