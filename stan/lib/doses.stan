// Challenges with doses. A hazard is then the dose times the hazard per unit times the frailty, and
// it may be far too large to be held as a chance. A gamma frailty has a closed form, which is the
// approximate beta-Poisson model: the chance of escaping a hazard h is (1 + variance * h)^(-1 / variance).

// The hazard that half escape.
real hazard_of_half(real variance) {
  return variance > 0 ? expm1(variance * log(2)) / variance : log(2);
}

real log_escape_of(real hazard, real variance) {
  return variance > 0 ? -log1p(variance * hazard) / variance : -hazard;
}

// The log probability of each term's outcomes. `outcomes` holds hazards, and `exposure` the doses
// and, in its last column, the number of challenges.
vector log_dose_response(matrix outcomes, array[] int first_escape, array[] int term, array[] int risk,
                         data matrix exposure, int n_terms, real variance) {
  vector[n_terms] escaped = rep_vector(0, n_terms);
  vector[n_terms] total = rep_vector(0, n_terms);
  vector[size(risk)] hazard;
  for (k in 1:size(risk)) {
    int last = first_escape[risk[k] + 1] - 1;
    hazard[k] = outcomes[last, 2] * exposure[k, 1] + outcomes[last, 4] * exposure[k, 3];
    if (last == first_escape[risk[k]]) {
      escaped[term[k]] += hazard[k];
    }
  }
  for (k in 1:size(risk)) {
    if (first_escape[risk[k] + 1] > first_escape[risk[k]] + 1) {  // an infection, among the survivors
      total[term[k]] = log1m_exp(log_escape_of(hazard[k] / (1 + variance * escaped[term[k]]), variance) - 1e-300);
    }
  }
  for (j in 1:n_terms) {
    total[j] += log_escape_of(escaped[j], variance);
  }
  return total;
}
