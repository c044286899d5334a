// Vaccine efficacy per infectious injection with a shared needle, by HIV subtype: the VAX003
// model of Yang, Gilbert, Longini and Halloran (2008), Ann. Appl. Stat. 2, 1409. With one subtype
// it is the model of equation 5. Equation numbers are the paper's. Start reading at the data block.
functions {
  // Standard normal scores with correlation r within a subject: N(0, r J + (1 - r) I) for each.
  real exchangeable_normal_lpdf(vector score, real r, array[] int subject, vector n_intervals) {
    vector[rows(n_intervals)] total = zeros_vector(rows(n_intervals));
    for (t in 1:rows(score)) {
      total[subject[t]] += score[t];
    }
    vector[rows(total)] spread = 1 + (n_intervals - 1) * r;
    return -((dot_self(score) - r * sum(square(total) ./ spread)) / (1 - r)
             + sum(n_intervals - 1) * log1m(r) + sum(log(spread))) / 2;
  }

  // n nodes that are dense within `width` of 0, and reach far into tails of these lengths.
  vector nodes(real width, real left_tail, real right_tail, int n) {
    real reach = 5 * sqrt(n);
    real bend = 2 * log1p(width * sqrt(reach / 2));
    real left = asinh((bend + reach * left_tail) / width);
    real right = asinh((bend + reach * right_tail) / width);
    return width * sinh(linspaced_vector(n, 0, 1) * (left + right) - left);
  }

  // A cubic Hermite spline from normal scores to x, given the score and log density of some x.
  // Each row holds the score at which a piece starts, and its four coefficients.
  matrix inverse_spline(vector x, vector score, vector log_density) {
    int n = rows(x);
    vector[n] slope = exp(-square(score) / 2 - log_density) / sqrt(2 * pi());
    matrix[n, 5] spline;
    for (k in 1:(n - 1)) {
      real gap = score[k + 1] - score[k];
      real secant = (x[k + 1] - x[k]) / gap;
      spline[k] = [score[k], x[k], slope[k], (3 * secant - 2 * slope[k] - slope[k + 1]) / gap,
                   (slope[k] + slope[k + 1] - 2 * secant) / square(gap)];
    }
    spline[n] = [score[n], x[n], slope[n], 0, 0];
    return spline;
  }

  // The x that has this normal score.
  real quantile_at(real score, matrix spline) {
    int k = 1;
    while (k < rows(spline) && spline[k + 1, 1] < score) {
      k += 1;
    }
    real d = fmax(score - spline[k, 1], 0);
    return fma(d, fma(d, fma(d, spline[k, 5], spline[k, 4]), spline[k, 3]), spline[k, 2]);
  }

  // Psi of equation 8: the beta distribution function, at the share whose logit is x. Small shapes
  // reach shares that underflow. The tail is exponential there, and is continued as such.
  real Psi(real x, real alpha, real beta) {
    return inc_beta(alpha, beta, inv_logit(fmax(x, -50))) * exp(alpha * fmin(x + 50, 0));
  }

  // Solves Phi(score) = Psi(x) for x. The gradient of inv_inc_beta is too slow to call it for every
  // interval, so we find the scores of a few x, each from its nearer tail, and interpolate back.
  matrix logit_beta_quantiles(real alpha, real beta, int n) {
    real centre = log((alpha + 1) / (beta + 1));
    vector[n] x = centre + nodes(sqrt(1 / (alpha + 1) + 1 / (beta + 1)), 1 / alpha, 1 / beta, n);
    vector[n] score;
    for (k in 1:n) {
      score[k] = x[k] < centre ? inv_Phi(Psi(x[k], alpha, beta))
                               : -inv_Phi(Psi(-x[k], beta, alpha));
    }
    vector[n] log_density = (alpha + beta) * log_inv_logit(x) - beta * x - lbeta(alpha, beta);
    return inverse_spline(x, score, log_density);
  }

  // The same for x, the log of a Gamma(shape, 1) variable.
  matrix log_gamma_quantiles(real shape, int n) {
    vector[n] x = log1p(shape) + nodes(inv_sqrt(shape + 1), 1 / shape, 0, n);
    vector[n] score;
    for (k in 1:n) {
      score[k] = x[k] < log1p(shape)
          ? inv_Phi(exp(gamma_lcdf(exp(fmax(x[k], -50)) | shape, 1) + shape * fmin(x[k] + 50, 0)))
          : -inv_Phi(exp(gamma_lccdf(exp(x[k]) | shape, 1)));
    }
    return inverse_spline(x, score, shape * x - exp(x) - lgamma(shape));
  }

  // The rest serve only `offset` and `multiplier`, which let a latent variable follow its report as
  // the parameters move. They make sampling faster, and cannot change the posterior.

  // About the score of a share after m of n reports, by Paulson's approximation.
  vector likely_share_score(vector m, vector n, vector alpha, vector beta) {
    vector[rows(n)] f = cbrt((1 + m ./ alpha) ./ (1 + (n - m) ./ beta));
    return ((3 - inv(3 * beta)) .* f - 3 + inv(3 * alpha)) ./ sqrt(square(f) ./ beta + inv(alpha));
  }

  // About the score of a rate after n contacts in so many days, by Wilson and Hilferty's.
  vector likely_rate_score(vector n, vector days, vector shape, vector scale) {
    return sqrt(shape) .* (3 * cbrt((1 + n ./ shape) ./ (1 + days .* scale)) - 3 + inv(3 * shape));
  }
}
data {
  int<lower=1> n_subjects;
  int<lower=1> n_subtypes;
  int<lower=1> n_groups;                               // the incarceration histories in the trial
  int<lower=1> N;                                      // intervals of follow-up
  array[N] int<lower=1, upper=n_subjects> subject;     // i
  array[N] int<lower=1, upper=n_groups> group;         // each has its own rates and shares
  vector<lower=0>[N] days;                             // l
  vector<lower=0, upper=1>[N] vaccine;                 // v
  vector<lower=0, upper=1>[N] incarcerated;            // u
  array[N] int<lower=0> contacts;                      // injections as reported: n with a tilde
  array[N] int<lower=0> subset;                        // those with a shared needle: m with a tilde
  array[N] int<lower=0, upper=1> infected;             // y
  array[N] int<lower=0, upper=n_subtypes> subtype;     // 0 unless infected and typed
  matrix<lower=0, upper=1>[N, n_subtypes] prevalence;  // pi
  real<lower=0> p0_lower;                              // a_p
  real<lower=p0_lower, upper=1> p0_upper;              // b_p
  int<lower=4> n_nodes;                                // of the splines that give the quantiles
}
transformed data {
  vector[N] n = to_vector(contacts);
  vector[N] m = to_vector(subset);
  vector[n_subjects] n_intervals = zeros_vector(n_subjects);
  for (i in subject) {
    n_intervals[i] += 1;
  }
}
parameters {
  // Equation 1. The efficacy per infectious shared needle is 1 - exp(theta_vaccine).
  vector<lower=p0_lower, upper=p0_upper>[n_subtypes] p0;  // risk per such needle, with no effects
  vector[n_subtypes] theta_vaccine;                       // log odds ratios
  real theta_incarceration;

  // Equation 7, with a gamma rate. Without bounds on the shapes the posterior would be improper.
  vector<lower=0.005, upper=1000>[n_groups] rate_shape;   // of the daily rate of injections
  vector<lower=0>[n_groups] rate_scale;
  real<lower=0, upper=1> rho;                             // correlation of a subject's rate scores
  vector<offset=likely_rate_score(n, days, rate_shape[group], rate_scale[group]),
         multiplier=inv_sqrt(2 + 3 * n)>[N] rate_score;

  // Equation 8.
  vector<lower=0.005, upper=1000>[n_groups] alpha;        // the shared part is Beta(alpha, beta)
  vector<lower=0.005, upper=1000>[n_groups] beta;
  real<lower=0, upper=1> gamma;                           // correlation of a subject's share scores
  vector<offset=likely_share_score(m, n, alpha[group], beta[group]),
         multiplier=inv_sqrt(2 + 4 * m .* (n - m) ./ (n + 1))>[N] share_score;  // epsilon
}
transformed parameters {
  vector[N] log_expected;  // of the mean of an interval's injections, both true and reported
  vector[N] logit_share;   // of those with a shared needle
  vector[N] hazard;
  vector[N] hazard_of_others;  // of all subtypes but the one that was found
  {
    // Equations 7 and 8: gamma rates (lambda) and beta shares (xi) from their normal scores.
    array[n_groups] matrix[n_nodes, 5] rates, shares;
    for (g in 1:n_groups) {
      rates[g] = log_gamma_quantiles(rate_shape[g], n_nodes);
      shares[g] = logit_beta_quantiles(alpha[g], beta[g], n_nodes);
    }
    for (t in 1:N) {
      log_expected[t] = log(days[t] * rate_scale[group[t]]) + quantile_at(rate_score[t], rates[group[t]]);
      logit_share[t] = quantile_at(share_score[t], shares[group[t]]);
    }

    // Equation 1: the chance that a shared needle passes on each subtype, and that it passes on none.
    matrix[N, n_subtypes] risk;
    vector[N] harmless = ones_vector(N);
    for (s in 1:n_subtypes) {
      vector[N] eta = logit(p0[s]) + theta_vaccine[s] * vaccine + theta_incarceration * incarcerated;
      risk[:, s] = prevalence[:, s] .* inv_logit(eta);
      harmless .*= 1 - risk[:, s];
    }

    // Equation 5, with the true counts summed out by Poisson thinning. The needles that would infect
    // are Poisson with mean `hazard`, so the chance of escape, Q, has the mean exp(-hazard).
    vector[N] shared = exp(log_expected) .* inv_logit(logit_share);
    hazard = shared .* (1 - harmless);
    for (t in 1:N) {
      hazard_of_others[t] = subtype[t] ? shared[t] * (1 - harmless[t] / (1 - risk[t, subtype[t]])) : 0;
    }
  }
}
model {
  // Equation 7, as section 4.2 changes it: a normal copula for the rates, and Poisson reports.
  rate_score ~ exchangeable_normal(rho, subject, n_intervals);
  contacts ~ poisson_log(log_expected);

  // Equation 8: a normal copula for the shares, and the reported shared needles.
  share_score ~ exchangeable_normal(gamma, subject, n_intervals);
  subset ~ binomial_logit(contacts, logit_share);

  // Equations 5 and 6. A typed infection also escaped the other subtypes: its chance, given y = 1.
  infected ~ bernoulli(-expm1(-hazard));
  for (t in 1:N) {
    if (subtype[t] > 0) {
      target += log_diff_exp(-hazard_of_others[t], -hazard[t]) - log1m_exp(-hazard[t]);
    }
  }

  // Equation 9. p0, rho and gamma are uniform, and the last two priors are Jeffreys'.
  theta_vaccine ~ normal(0, 2);
  theta_incarceration ~ normal(0, 2);
  target += log(rate_shape .* trigamma(rate_shape) - 1) / 2 - log(rate_scale);
  target += log(trigamma(alpha) .* trigamma(beta)
                - trigamma(alpha + beta) .* (trigamma(alpha) + trigamma(beta))) / 2;
}
