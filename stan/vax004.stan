// Vaccine efficacy per infectious sexual contact, adjusted for error in the reported contacts:
// the VAX004 model of Yang, Gilbert, Longini and Halloran (2008), Ann. Appl. Stat. 2, 1409.
// Equation numbers are the paper's. Start reading at the data block.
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

  // The rest serve only `offset` and `multiplier`, which let a latent variable follow its report as
  // the parameters move. They make sampling faster, and cannot change the posterior.

  // About the score of a share after m of n reports, by Paulson's approximation.
  vector likely_share_score(vector m, vector n, real alpha, real beta) {
    vector[rows(n)] f = cbrt((1 + m / alpha) ./ (1 + (n - m) / beta));
    return ((3 - inv(3 * beta)) * f - 3 + inv(3 * alpha)) ./ sqrt(square(f) / beta + inv(alpha));
  }

  // About the mean and sd of a log rate, given its prior and n contacts reported in so many days.
  vector likely_log_rate(vector prior_mean, real variance, real phi, vector n, vector days) {
    vector[rows(n)] weight = variance ./ (variance + inv(phi) + inv(n + 0.5));
    return prior_mean + weight .* (log((n + 0.5) ./ days) - prior_mean);
  }

  vector log_rate_sd(real variance, real phi, vector n) {
    return inv_sqrt(inv(variance) + inv(inv(phi) + inv(n + 0.5)));
  }
}
data {
  int<lower=1> n_subjects;
  int<lower=1> N;                                   // intervals of follow-up
  array[N] int<lower=1, upper=n_subjects> subject;  // i
  vector<lower=0>[N] days;                          // l
  vector<lower=0, upper=1>[N] vaccine;              // v
  array[N] int<lower=0> contacts;                   // as reported: n with a tilde
  array[N] int<lower=0> subset;                     // those with a condom: m with a tilde
  array[N] int<lower=0, upper=1> infected;          // y
  vector<lower=0, upper=1>[N] prevalence;           // pi
  real<lower=0> p0_lower;                           // a_p
  real<lower=p0_lower, upper=1> p0_upper;           // b_p
  int<lower=4> n_nodes;                             // of the spline that inverts Psi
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
  // Equation 1. The efficacy per infectious contact is 1 - exp(theta_vaccine).
  real<lower=p0_lower, upper=p0_upper> p0;  // risk per such contact, with no vaccine or condom
  real theta_vaccine;                       // log odds ratios
  real theta_condom;

  // Equation 7. Without bounds on phi, sigma2, alpha and beta the posterior would be improper.
  real<lower=0.01, upper=1000> phi;         // reports come closer to Poisson as it grows
  real mu;                                  // mean of the log daily rate of contacts
  real<lower=0.001, upper=100> sigma2;      // its variance
  real<lower=0, upper=1> rho;               // its correlation within a subject
  vector[n_subjects] subject_log_rate;
  vector<offset=likely_log_rate(subject_log_rate[subject], sigma2 * (1 - rho), phi, n, days),
         multiplier=log_rate_sd(sigma2 * (1 - rho), phi, n)>[N] log_rate;  // log(lambda)

  // Equation 8.
  real<lower=0.005, upper=1000> alpha;      // the share with a condom is Beta(alpha, beta)
  real<lower=0.005, upper=1000> beta;
  real<lower=0, upper=1> gamma;             // correlation of a subject's share scores
  vector<offset=likely_share_score(m, n, alpha, beta),
         multiplier=inv_sqrt(2 + 8 * m .* (n - m) ./ (n + 1))>[N] share_score;  // epsilon
}
transformed parameters {
  // Equation 7: the mean of an interval's contacts, both true and reported.
  vector[N] expected = days .* exp(log_rate);

  // Equation 8: beta shares (xi) from their normal scores.
  vector[N] logit_share;
  {
    matrix[n_nodes, 5] share_quantiles = logit_beta_quantiles(alpha, beta, n_nodes);
    for (t in 1:N) {
      logit_share[t] = quantile_at(share_score[t], share_quantiles);
    }
  }

  // Equations 2 to 4, with the true counts summed out by Poisson thinning. The contacts that would
  // infect are Poisson with mean `hazard`, so the chance of escape, Q, has the mean exp(-hazard).
  vector[N] hazard;
  {
    // Equation 1: the risk per infectious contact, without a condom and with one.
    vector[N] eta = logit(p0) + theta_vaccine * vaccine;
    vector[N] p_without = inv_logit(eta);
    vector[N] p_with = inv_logit(eta + theta_condom);
    vector[N] share = inv_logit(logit_share);
    hazard = expected .* prevalence .* ((1 - share) .* p_without + share .* p_with);
  }
}
model {
  // Equation 7: rates that are exchangeable within a subject, and the reported contacts.
  // The negative binomial is the Poisson with its gamma mean, delta, integrated out.
  subject_log_rate ~ normal(mu, sqrt(sigma2 * rho));
  log_rate ~ normal(subject_log_rate[subject], sqrt(sigma2 * (1 - rho)));
  contacts ~ neg_binomial_2(expected, phi);

  // Equation 8: a normal copula for the shares, and the reported contacts with a condom.
  share_score ~ exchangeable_normal(gamma, subject, n_intervals);
  subset ~ binomial_logit(contacts, logit_share);

  // Equation 4.
  infected ~ bernoulli(-expm1(-hazard));

  // Equation 9. p0, mu, rho and gamma are uniform, and the last three priors are Jeffreys'.
  theta_vaccine ~ normal(0, 2);
  theta_condom ~ normal(0, 2);
  target += -log(sigma2);
  target += log(trigamma(phi) - 1 / phi) / 2;
  target += log(trigamma(alpha) * trigamma(beta)
                - trigamma(alpha + beta) * (trigamma(alpha) + trigamma(beta))) / 2;
}
