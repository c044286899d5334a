// Group terms such as (1 + vaccine | site): a normal effect for each site, on the link's scale.

// The effects, and each one's part of the log density, as two columns. A run with a `cor_index` is
// of differences between the arms, and has that correlation with the run before it.
//
// An effect is its sd times a standard normal score. `free` holds the scores, standardised by their
// posterior under `guide`: a rough precision of each effect in the data, and that times its estimate.
// So `free` stays near independent standard normals, however large the sites or small the sd. Any
// guide gives the same posterior, and zeros give the usual non-centred form.
matrix site_effects(vector free, vector sd, vector cor, array[] int first, array[] int cor_index,
                    array[] int centred, data matrix guide) {
  matrix[rows(free), 2] effects;
  vector[rows(free)] score;
  for (k in 1:rows(sd)) {
    int n = first[k + 1] - first[k];
    int last = first[k + 1] - 1;
    real r = cor_index[k] ? cor[cor_index[k]] : 0;
    real scale = sd[k] * sqrt(1 - square(r));
    vector[n] precision = guide[first[k]:last, 1];
    vector[n] expected = cor_index[k] ? sd[k] * r * segment(score, first[k - 1], n) : rep_vector(0, n);
    vector[n] width = inv_sqrt(1 + square(scale) * precision);
    vector[n] pull = guide[first[k]:last, 2] - precision .* expected;
    vector[n] own = free[first[k]:last];
    real widening = 1;
    if (centred[k] && sum(precision) > 0) {  // the data say nothing of the effects' mean
      vector[n] common = width .* precision / sqrt(dot_self(width .* precision));
      pull = scale * width .* (pull - precision * (sum(pull) / sum(precision)));
      widening = sqrt(sum(precision) / dot_product(precision, square(width)));
      own += pull + common * ((widening - 1) * dot_product(common, own)
                              + (square(widening) - 1) * dot_product(common, pull));
    } else {
      own += scale * width .* pull;
    }
    score[first[k]:last] = width .* own;
    effects[first[k]:last, 1] = expected + scale * score[first[k]:last];
    effects[first[k]:last, 2] = log(width) + log(widening) / n - 0.5 * square(score[first[k]:last]);
  }
  return effects;
}
