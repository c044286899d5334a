// The regression submodel (section 3.1.1), with the true counts n and m summed out.
//
// A contact infects with probability h = prevalence * p: `inside` for the m contacts in the
// subset, `outside` for the other n - m. Each outcome of equations 4 and 6 is a weighted sum of
// escape probabilities, which we hold as a row of triples (weight, outside, inside).

// The outcome "escaped": Q.
row_vector escaped(real outside, real inside) {
  return [1, outside, inside, 0, 0, 0];
}

// The outcome "escaped one source, but not all sources": Q_spared - Q_all.
row_vector infected(real spared_outside, real spared_inside, real all_outside, real all_inside) {
  return [1, spared_outside, spared_inside, -1, all_outside, all_inside];
}

// The sum of the effects that apply to each case. Either argument may be empty.
vector linear_predictor(data matrix design, vector theta) {
  if (rows(theta) == 0) {
    return rep_vector(0, rows(design));
  }
  return design * theta;
}

// Equation 1: the transmission probability per infectious contact, under each link.
vector transmission_probability(int link, vector p0, vector effect) {
  vector[rows(p0)] p;
  if (link == 1) {
    return inv_logit(logit(p0) + effect);
  } else if (link == 2) {  // complementary log-log
    return -expm1(log1m(p0) .* exp(effect));
  }
  p = p0 .* exp(effect);
  if (max(p) >= 1) {
    reject("the log link gives a probability of ", max(p));
  }
  return p;
}

// Outcomes whose chances are per reported contact, when reports are `factor` times the truth.
matrix per_reported_contact(matrix outcomes, data vector factor) {
  matrix[rows(outcomes), cols(outcomes)] scaled = outcomes;
  if (min(factor) != 1 || max(factor) != 1) {
    for (j in 1:cols(outcomes)) {
      if (j % 3 != 1) {
        scaled[:, j] = outcomes[:, j] ./ factor;
      }
    }
  }
  return scaled;
}

// log(sum of weight * Q) from each log Q, without cancellation when infection is unlikely.
real log_signed_sum(row_vector outcome, vector log_escape) {
  real relative = outcome[1];
  for (j in 2:rows(log_escape)) {
    relative += outcome[3 * j - 2];
  }
  for (j in 2:rows(log_escape)) {
    relative += outcome[3 * j - 2] * expm1(log_escape[j] - log_escape[1]);
  }
  return log_escape[1] + log(relative);
}

// Equations 3 to 6: the log probability of an outcome given the true counts n and m.
real log_outcome_given_counts(row_vector outcome, int n, int m) {
  vector[cols(outcome) %/% 3] log_escape;
  for (j in 1:rows(log_escape)) {
    log_escape[j] = (n - m) * log1m(outcome[3 * j - 1]) + m * log1m(outcome[3 * j]);
  }
  return outcome[4] == 0 ? log_escape[1] : log_signed_sum(outcome, log_escape);
}

// The same given only the expected count (lambda * l) and the share (xi). By Poisson thinning,
// m and n - m are independent Poisson counts, so the mean of Q over both is exactly
// exp(-expected * (share * inside + (1 - share) * outside)).
real log_outcome_thinned(row_vector outcome, real expected, real share) {
  vector[outcome[4] == 0 ? 1 : cols(outcome) %/% 3] log_escape;
  for (j in 1:rows(log_escape)) {
    log_escape[j] = -expected * fma(share, outcome[3 * j] - outcome[3 * j - 1], outcome[3 * j - 1]);
  }
  return outcome[4] == 0 ? log_escape[1] : log_signed_sum(outcome, log_escape);
}

// What thinning replaces: the explicit sum over n up to max_n and every m (equations 7 and 8).
// No fit calls it. It is the test of log_outcome_thinned(), and a start for other count models.
real log_outcome_summed(row_vector outcome, real expected, real share, int max_n) {
  real total = 0;
  for (n in 0:max_n) {
    for (m in 0:n) {
      total += exp(poisson_lpmf(n | expected) + binomial_lpmf(m | n, share)
                   + log_outcome_given_counts(outcome, n, m));
    }
  }
  return log(total);
}
