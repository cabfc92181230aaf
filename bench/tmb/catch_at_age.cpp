// The model that docs/asap.md fits to an ASAP3 file: an F for each fleet and year, a selectivity
// for each age, and random recruits about their mean. Sources are the fleets and then the surveys.
// A key counts from zero, and is -1 for a known value.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(natural_mortality);  // year x age
  DATA_MATRIX(spawning_output);
  DATA_SCALAR(spawning_time);
  DATA_VECTOR(timing);  // of each survey
  DATA_IMATRIX(key_f);  // fleet x year
  DATA_IARRAY(key_selectivity);  // source x year x age
  DATA_ARRAY(known_selectivity);
  DATA_ARRAY(weight);  // of each age in the total
  DATA_MATRIX(log_total);  // source x year
  DATA_MATRIX(total_sd);  // 0 where there is no total
  DATA_ARRAY(counts);
  DATA_IMATRIX(is_sampled);  // source x age
  DATA_SCALAR(constant);

  PARAMETER_VECTOR(log_selectivity);  // at most 0
  PARAMETER_VECTOR(log_f);
  PARAMETER_VECTOR(log_q);
  PARAMETER_VECTOR(log_start);
  PARAMETER(log_mean);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(log_recruits);

  int n_fleets = key_f.rows(), n_sources = log_total.rows();
  int n_years = key_f.cols(), n_ages = log_start.size();
  vector<Type> estimated = exp(log_selectivity), n = exp(log_start), log_ssb(n_years);
  Type sd = exp(log_sd);
  Type nll = constant - dnorm(log_recruits, log_mean - sd * sd / Type(2), sd, true).sum();

  for (int y = 0; y < n_years; y++) {
    matrix<Type> share(n_sources, n_ages);
    vector<Type> z = natural_mortality.row(y);
    for (int s = 0; s < n_sources; s++) {
      Type rate = s >= n_fleets ? Type(1) : key_f(s, y) < 0 ? Type(0) : exp(log_f(key_f(s, y)));
      for (int a = 0; a < n_ages; a++) {
        int key = key_selectivity(s, y, a);
        share(s, a) = rate * (key < 0 ? known_selectivity(s, y, a) : estimated(key));
        if (s < n_fleets) z(a) += share(s, a);
      }
    }
    vector<Type> survivors = n * exp(-z), exposed = (n - survivors) / z;
    vector<Type> output = spawning_output.row(y);
    log_ssb(y) = log((n * exp(-spawning_time * z) * output).sum());

    for (int s = 0; s < n_sources; s++) {
      vector<Type> met = exposed;
      if (s >= n_fleets) met = n * exp(-timing(s - n_fleets) * z);
      Type total = 0, sampled = 0, size = 0;
      for (int a = 0; a < n_ages; a++) {
        met(a) *= share(s, a);
        total += met(a) * weight(s, y, a);
        if (is_sampled(s, a)) sampled += met(a);
        if (counts(s, y, a) > 0) nll -= counts(s, y, a) * log(met(a));
        size += counts(s, y, a);
      }
      if (size > 0) nll += size * log(sampled);
      Type own = total_sd(s, y);
      if (own > 0) {
        Type expected = log(total) + (s < n_fleets ? Type(0) : log_q(s - n_fleets));
        nll -= dnorm(log_total(s, y), expected - own * own / Type(2), own, true);
      }
    }
    if (y + 1 == n_years) break;
    n(0) = exp(log_recruits(y));
    n.tail(n_ages - 1) = survivors.head(n_ages - 1);
    n(n_ages - 1) += survivors(n_ages - 1);
  }
  ADREPORT(log_ssb);
  return nll;
}
