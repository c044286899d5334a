// The normal copula of equation 8: from a share or a rate to its normal score, and back.
//
// A share xi is held as logit(xi) and a rate as its logarithm, because small shape parameters
// put real mass where xi or lambda underflows. Two families are served:
// 1, logit of Beta(first, second); 2, log of Gamma(shape = first, scale = second).

// inv_Phi(exp(log_p)), also where exp(log_p) underflows.
real score_of_log_probability(real log_p) {
  if (log_p > -600) {
    return inv_Phi(exp(log_p));
  }
  return -sqrt(-2 * log_p - log(2 * pi() * (-2 * log_p - log(-4 * pi() * log_p))));
}

// inc_beta(a, b, x) divided by x^a (1 - x)^b / (a B(a, b)), for x below (a + 1) / (a + b + 2):
// the continued fraction DLMF 8.17.22. Stan's own inc_beta underflows in the tails that we
// need, and its gradient is slow, and not a number for large a and b.
real inc_beta_fraction(real a, real b, real x) {
  real total = a + b;
  real d = inv(1 - total * x / (a + 1));
  real c = 1;
  real fraction = d;
  for (m in 1:500) {
    real middle = a + 2 * m;
    real even = m * x * (b - m) / ((middle - 1) * middle);
    real odd = -x * (a + m) * (total + m) / (middle * (middle + 1));
    real change;
    d = inv(1 + even * d);
    c = 1 + even / c;
    change = d * c;
    d = inv(1 + odd * d);
    c = 1 + odd / c;
    change *= d * c;
    fraction *= change;
    // A whole-number b ends the fraction, but not its derivative: hence the test of m.
    if (change < 1 + 1e-12 && change > 1 - 1e-12 && (m > 5 || x < 0.01)) {
      break;
    }
  }
  return fraction;
}

// gamma_p(a, x) divided by x^a exp(-x) / Gamma(a): the series DLMF 8.7.1.
// Stan gives gamma_p a gradient of zero for x above 10 a.
real gamma_p_series(real a, real x) {
  real term = inv(a);
  real total = term;
  for (n in 1:2000) {
    term *= x / (a + n);
    total += term;
    if (term < 1e-14 * total) {
      break;
    }
  }
  return total;
}

// gamma_q(a, x) divided by the same factor: the continued fraction DLMF 8.9.2, from its tail.
real gamma_q_fraction(real a, real x) {
  real excess = x - a;
  real rest = 0;
  int depth = 6;
  while (depth < 300 && (depth - 6) * x < 90 + 14 * a * sqrt(a) * a / (a + 0.1 * square(excess))) {
    depth += 4;
  }
  for (i in 1:depth) {
    int n = depth + 1 - i;
    rest = n * (a - n) / (excess + (2 * n + 1) + rest);
  }
  return inv(excess + 1 + rest);
}

// The normal score of each value, and its slope d score / d value, as two columns.
matrix normal_scores(int family, vector value, real first, real second) {
  matrix[rows(value), 2] scores;
  real log_constant = family == 1 ? lbeta(first, second) : lgamma(first);
  real log_scale = log(second);
  real pivot = family == 1 ? log((first + 1) / (second + 1)) : first + 3 + sqrt(first);
  for (k in 1:rows(value)) {
    real log_density;
    real score;
    if (family == 1) {
      real log_share = log_inv_logit(value[k]);
      real log_rest = log_share - value[k];
      log_density = first * log_share + second * log_rest - log_constant;
      if (value[k] < pivot) {
        score = score_of_log_probability(
            log_density + log(inc_beta_fraction(first, second, exp(log_share)) / first));
      } else {
        score = -score_of_log_probability(
            log_density + log(inc_beta_fraction(second, first, exp(log_rest)) / second));
      }
    } else {
      real log_x = value[k] - log_scale;
      real x = exp(log_x);
      log_density = first * log_x - x - log_constant;
      if (x < pivot) {
        score = score_of_log_probability(log_density + log(gamma_p_series(first, x)));
      } else {
        score = -score_of_log_probability(log_density + log(gamma_q_fraction(first, x)));
      }
    }
    scores[k, 1] = score;
    // The cap is reached only by rounding, thousands of standard deviations out.
    scores[k, 2] = sqrt(2 * pi()) * exp(fmin(log_density + 0.5 * square(score), 20));
  }
  return scores;
}

// A table for inverting normal_scores(): one row per piece of a cubic Hermite spline, holding
// the score at which it starts and its four coefficients. The nodes are dense where the
// distribution bends, and reach scores of about 8 on each side. The end pieces are linear.
matrix quantile_table(int family, int n_nodes, real first, real second) {
  real centre = family == 1 ? log((first + 1) / (second + 1)) : log((first + 1) * second);
  real width = sqrt(inv(first + 1) + (family == 1 ? inv(second + 1) : 0));
  real bend = log1p(8 * width + 35 * square(width));
  real below = asinh((bend + 35 / first) / width);
  real above = asinh((bend + (family == 1 ? 35 / second : 0)) / width);
  vector[n_nodes] value = centre + width * sinh(linspaced_vector(n_nodes, 0, 1) * (below + above) - below);
  matrix[n_nodes, 2] scores = normal_scores(family, value, first, second);
  matrix[n_nodes + 1, 5] table;
  table[1] = [scores[1, 1], value[1], inv(scores[1, 2]), 0, 0];
  for (k in 1:(n_nodes - 1)) {
    real gap = scores[k + 1, 1] - scores[k, 1];
    real secant = (value[k + 1] - value[k]) / gap;
    real left = inv(scores[k, 2]);
    real right = inv(scores[k + 1, 2]);
    table[k + 1] = [scores[k, 1], value[k], left, (3 * secant - 2 * left - right) / gap,
                    (left + right - 2 * secant) / square(gap)];
  }
  table[n_nodes + 1] = [scores[n_nodes, 1], value[n_nodes], inv(scores[n_nodes, 2]), 0, 0];
  return table;
}

// The value whose normal score is `score`, read from a quantile_table().
real interpolate_quantile(matrix table, real score) {
  int low = 1;
  int high = rows(table);
  real gap;
  while (low < high) {
    int middle = (low + high + 1) %/% 2;
    if (score < table[middle, 1]) {
      high = middle - 1;
    } else {
      low = middle;
    }
  }
  gap = score - table[low, 1];
  return fma(gap, fma(gap, fma(gap, table[low, 5], table[low, 4]), table[low, 3]), table[low, 2]);
}

// The normal score by Stan's own inc_beta, gamma_p and gamma_q, and not a number where their
// argument underflows. It shares nothing with normal_scores(), which it checks.
real builtin_score(int family, real value, real first, real second) {
  if (family == 1) {
    if (square(value) > square(600)) {
      return not_a_number();
    }
    return value < 0 && inc_beta(first, second, inv_logit(value)) < 0.9999
           || value >= 0 && inc_beta(second, first, inv_logit(-value)) >= 0.9999
           ? inv_Phi(inc_beta(first, second, inv_logit(value)))
           : -inv_Phi(inc_beta(second, first, inv_logit(-value)));
  }
  if (value < -600) {
    return not_a_number();
  }
  return exp(value) < first * second ? inv_Phi(gamma_p(first, exp(value) / second))
                                     : -inv_Phi(gamma_q(first, exp(value) / second));
}

// The exact inverse of inc_beta (or gamma_p) at Phi(score), by Newton's method from `start`.
// Every latent fit checks its tables against it.
real exact_quantile(int family, real score, real start, real first, real second) {
  real value = start;
  for (iteration in 1:50) {
    matrix[1, 2] own = normal_scores(family, [value]', first, second);
    real builtin = builtin_score(family, value, first, second);
    real miss = (is_nan(builtin) || is_inf(builtin) ? own[1, 1] : builtin) - score;
    value -= miss / own[1, 2];
    if (square(miss) < 1e-14) {
      break;
    }
  }
  return value;
}
