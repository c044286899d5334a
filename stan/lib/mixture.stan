// A log rate that is a mixture of two normals. A row of `shapes` holds its overall mean and
// variance, the upper component's weight, the share of the variance that lies between the
// components, and the upper one's standard deviation over the lower one's.

// As normal_scores() of copula.stan.
matrix mixture_scores(vector value, row_vector shapes) {
  real weight = shapes[3];
  real gap = sqrt(shapes[4] * shapes[2] / (weight * (1 - weight)));
  real spread = sqrt(2 * (1 - shapes[4]) * shapes[2] / (1 - weight + weight * square(shapes[5])));
  matrix[rows(value), 2] scores;
  for (k in 1:rows(value)) {
    real first = (value[k] - shapes[1] + weight * gap) / spread;
    real second = (value[k] - shapes[1] - (1 - weight) * gap) / (spread * shapes[5]);
    real side = value[k] < shapes[1] ? -1 : 1;  // the nearer tail keeps its digits
    real mass = ((1 - weight) * erfc(side * first) + weight * erfc(side * second)) / 2;
    real density = (1 - weight) * exp(-square(first)) + weight / shapes[5] * exp(-square(second));
    scores[k, 1] = -side * inv_Phi(mass + 1e-300);
    scores[k, 2] = sqrt2() * (density + 1e-300) / spread * exp(0.5 * square(scores[k, 1]));
  }
  return scores;
}

// As node_scores() of nodes.stan.
matrix mixture_node_scores(matrix nodes, matrix shapes) {
  matrix[rows(nodes), 2 * rows(shapes)] scores;
  vector[rows(nodes)] value = nodes[:, 1];
  for (g in 1:rows(shapes)) {
    row_vector[5] own = shapes[g];
    scores[:, (2 * g - 1):(2 * g)] = mixture_scores(value, own);
    scores[:, 2 * g] = scores[:, 2 * g] .* nodes[:, 2];
  }
  return scores;
}

// As from_scores() of latent.stan: Newton's method, kept inside a bracket that halves if need be.
vector mixture_from_scores(vector score, matrix shapes, array[] int cell_group) {
  vector[rows(score)] values;
  for (t in 1:rows(score)) {
    row_vector[5] own = shapes[cell_group[t]];
    vector[1] value = rep_vector(own[1] + sqrt(own[2]) * score[t], 1);
    real low = value[1] - 30 * sqrt(own[2]);
    real high = value[1] + 30 * sqrt(own[2]);
    for (iteration in 1:60) {
      matrix[1, 2] found = mixture_scores(value, own);
      real miss = found[1, 1] - score[t];
      real next = value[1] - miss / found[1, 2];
      if (square(miss) < 1e-12) {  // this last step also gives the right gradient
        value[1] = next;
        break;
      }
      low = miss < 0 ? value[1] : low;
      high = miss > 0 ? value[1] : high;
      value[1] = next > low && next < high && iteration % 8 != 0 ? next : (low + high) / 2;
    }
    values[t] = value[1];
  }
  return values;
}
