// The state-space assessment of docs/sam.md, for the options that the benchmark uses:
// one catch fleet, surveys at age, independent errors, random-walk recruits, scaled catches.
// Keys count from zero. Matrices are year x age.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(natural_mortality);
  DATA_MATRIX(stock_weight);
  DATA_MATRIX(maturity);
  DATA_MATRIX(f_before_spawning);
  DATA_MATRIX(m_before_spawning);
  DATA_MATRIX(catch_weight);
  DATA_IVECTOR(state_of_age);
  DATA_IVECTOR(key_sd_f);
  DATA_IVECTOR(key_sd_n);
  DATA_IVECTOR(fbar_ages);
  DATA_INTEGER(wide_start);  // for residuals: a wide prior on the first year's states

  // One entry per observation. A negative timing marks a catch.
  DATA_VECTOR(log_observed);
  DATA_VECTOR_INDICATOR(keep, log_observed);
  DATA_VECTOR(timing);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_IVECTOR(last_age);
  DATA_IVECTOR(key_q);
  DATA_IVECTOR(key_sd);
  DATA_IVECTOR(key_scale);

  PARAMETER_VECTOR(logFpar);
  PARAMETER_VECTOR(logSdLogFsta);
  PARAMETER_VECTOR(logSdLogN);
  PARAMETER_VECTOR(logSdLogObs);
  PARAMETER(itrans_rho);
  PARAMETER_VECTOR(logScale);
  PARAMETER_MATRIX(log_f);
  PARAMETER_MATRIX(log_n);

  const int n_years = log_n.rows(), n_ages = log_n.cols(), oldest = n_ages - 1;
  matrix<Type> f(n_years, n_ages), z(n_years, n_ages);
  for (int y = 0; y < n_years; y++) {
    for (int a = 0; a < n_ages; a++) {
      f(y, a) = exp(log_f(y, state_of_age(a)));
      z(y, a) = f(y, a) + natural_mortality(y, a);
    }
  }
  vector<Type> sd_f = exp(logSdLogFsta), sd_n = exp(logSdLogN), sd_obs = exp(logSdLogObs);
  vector<Type> sd_state = sd_f(key_sd_f);
  Type rho = tanh(itrans_rho);

  parallel_accumulator<Type> nll(this);

  if (wide_start) {
    for (int a = 0; a < n_ages; a++) nll -= dnorm(log_n(0, a), Type(0), Type(10), true);
    for (int s = 0; s < log_f.cols(); s++) nll -= dnorm(log_f(0, s), Type(0), Type(10), true);
  }

  // AR1() keeps the Hessian sparse; a dense MVNORM() would slow TMB down.
  for (int y = 1; y < n_years; y++) {
    vector<Type> change = log_f.row(y) - log_f.row(y - 1);
    nll += density::VECSCALE(density::AR1(rho), sd_state)(change);

    nll -= dnorm(log_n(y, 0), log_n(y - 1, 0), sd_n(key_sd_n(0)), true);
    for (int a = 1; a < n_ages; a++) {
      Type expected = log_n(y - 1, a - 1) - z(y - 1, a - 1);
      if (a == oldest) expected = log(exp(expected) + exp(log_n(y - 1, a) - z(y - 1, a)));
      nll -= dnorm(log_n(y, a), expected, sd_n(key_sd_n(a)), true);
    }
  }

  for (int i = 0; i < log_observed.size(); i++) {
    const int y = year(i), a = age(i);
    Type predicted;
    if (timing(i) < 0) {
      predicted = log_n(y, a) + log_f(y, state_of_age(a)) + log((1 - exp(-z(y, a))) / z(y, a));
      if (key_scale(i) >= 0) predicted -= logScale(key_scale(i));
    } else {
      predicted = log_n(y, a) - timing(i) * z(y, a);
      for (int older = a + 1; older <= last_age(i); older++) {
        predicted = log(exp(predicted) + exp(log_n(y, older) - timing(i) * z(y, older)));
      }
      predicted += logFpar(key_q(i));
    }
    nll -= keep(i) * dnorm(log_observed(i), predicted, sd_obs(key_sd(i)), true);
  }

  vector<Type> ssb(n_years), tsb(n_years), fbar(n_years), yield(catch_weight.rows());
  ssb.setZero(), tsb.setZero(), fbar.setZero(), yield.setZero();
  for (int y = 0; y < n_years; y++) {
    for (int a = 0; a < n_ages; a++) {
      Type n = exp(log_n(y, a));
      Type lost = f_before_spawning(y, a) * f(y, a) + m_before_spawning(y, a) * natural_mortality(y, a);
      tsb(y) += n * stock_weight(y, a);
      ssb(y) += n * exp(-lost) * maturity(y, a) * stock_weight(y, a);
      if (y < yield.size()) yield(y) += n * f(y, a) / z(y, a) * (1 - exp(-z(y, a))) * catch_weight(y, a);
    }
    for (int i = 0; i < fbar_ages.size(); i++) fbar(y) += f(y, fbar_ages(i)) / Type(fbar_ages.size());
  }
  vector<Type> log_ssb = log(ssb), log_tsb = log(tsb), log_fbar = log(fbar), log_catch = log(yield);
  vector<Type> log_recruitment = log_n.col(0);
  // The log SSB on the next 1 January, with the last year's biology.
  const int last = n_years - 1;
  Type next_ssb = exp(log_n(last, 0)) * maturity(last, 0) * stock_weight(last, 0);
  for (int a = 0; a < n_ages; a++) {
    const int older = std::min(a + 1, oldest);
    next_ssb += exp(log_n(last, a) - z(last, a)) * maturity(last, older) * stock_weight(last, older);
  }
  Type expected = log(next_ssb);
  REPORT(expected);
  ADREPORT(log_ssb);
  ADREPORT(log_tsb);
  ADREPORT(log_fbar);
  ADREPORT(log_catch);
  ADREPORT(log_recruitment);

  return nll;
}
