// How people differ: the classes that a subject may be in, and their probabilities.

// A frailty on a fine grid: each node's value and its log probability. `grid` holds offsets, in
// widths of the distribution, and their log steps. The families are 1, a gamma with mean one and
// variance `spread`; and 2, a beta with this `mean_p0` and the intraclass correlation `spread`.
matrix frailty_grid(int family, real spread, real mean_p0, data matrix grid) {
  vector[rows(grid)] x;
  vector[rows(grid)] log_density;
  if (family == 1) {
    x = fmin(log1p(spread) + sqrt(spread / (1 + spread)) * grid[:, 1], 30);
    log_density = (x - expm1(x)) / spread;
    x = exp(fmax(x, -30));
  } else {
    real a = mean_p0 * (inv(spread) - 1);
    real b = (1 - mean_p0) * (inv(spread) - 1);
    x = log((a + 1) / (b + 1)) + sqrt(inv(a + 1) + inv(b + 1)) * grid[:, 1];
    log_density = a * log_inv_logit(x) + b * log1m_inv_logit(x);
    x = inv_logit(fmin(fmax(x, -30), 30));
  }
  log_density += grid[:, 2];
  return append_col(x, log_softmax(log_density));
}

// The Gauss rule with n nodes for a frailty_grid(), in the variable log(1 + bend * frailty).
// A likelihood is so nearly a polynomial in it that a few nodes do the work of the whole grid.
matrix gauss_rule(matrix fine, int n, data real bend) {
  vector[rows(fine)] current = exp(0.5 * fine[:, 2]);
  vector[rows(fine)] earlier = rep_vector(0, rows(fine));
  vector[rows(fine)] w = log1p(bend * fine[:, 1]);
  real centre = dot_product(square(current), w);
  real width = sqrt(dot_product(square(current), square(w - centre)));
  matrix[n, n] jacobi = rep_matrix(0, n, n);
  real length = 0;
  w = (w - centre) / width;
  for (k in 1:n) {  // Lanczos
    vector[rows(fine)] next = w .* current - length * earlier;
    jacobi[k, k] = dot_product(next, current);
    if (k < n) {
      next -= jacobi[k, k] * current;
      length = sqrt(dot_self(next));
      jacobi[k, k + 1] = length;
      jacobi[k + 1, k] = length;
      earlier = current;
      current = next / length;
    }
  }
  return append_col(expm1(centre + width * eigenvalues_sym(jacobi)) / bend,
                    log(square(eigenvectors_sym(jacobi)[1]') + 1e-300));
}

// The nodes of every rule, one below the other. A rule as long as the grid is the grid.
matrix frailty_nodes(int family, real spread, vector p0, data matrix grid, array[] int rule_size,
                     array[] int rule_p0, data array[] real rule_bend) {
  matrix[sum(rule_size), 2] nodes;
  matrix[rows(grid), 2] fine;
  int done = 0;
  for (r in 1:size(rule_size)) {
    if (r == 1 || rule_p0[r] != rule_p0[r - 1]) {
      fine = frailty_grid(family, spread, p0[rule_p0[r]], grid);
    }
    if (rule_size[r] == rows(grid)) {
      nodes[(done + 1):(done + rule_size[r])] = fine;
    } else {
      nodes[(done + 1):(done + rule_size[r])] = gauss_rule(fine, rule_size[r], rule_bend[r]);
    }
    done += rule_size[r];
  }
  return nodes;
}

// The log probability of each class, but for its frailty. A steady partner's status for each
// strain is 1 or 0, and is -1 if there is no such partner.
vector log_class_probability(array[] int susceptible, vector protected_share, real immune,
                             array[,] int partner, data matrix known_prevalence, vector prevalence) {
  vector[size(susceptible)] total = log1m(immune) + log1m(protected_share);
  for (c in 1:size(susceptible)) {
    if (!susceptible[c]) {
      total[c] = log1m_exp(total[c]);
    }
    for (s in 1:cols(known_prevalence)) {
      if (partner[c, s] >= 0) {
        real infectious = known_prevalence[c, s] * (rows(prevalence) ? prevalence[s] : 1);
        total[c] += partner[c, s] ? log(infectious) : log1m(infectious);
      }
    }
  }
  return total;
}
