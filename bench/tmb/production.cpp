// The yearly state-space Schaefer model of docs/production.md, with one index on 1 January.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(catches);
  DATA_VECTOR(log_index);
  DATA_VECTOR(r_prior);  // the median and the log sd
  DATA_SCALAR(process_sd);
  PARAMETER(log_r);
  PARAMETER(log_k);
  PARAMETER(log_q);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(log_b);

  Type r = exp(log_r), k = exp(log_k), sd = exp(log_sd), expected = log_k;
  Type nll = -dnorm(log_r, log(r_prior(0)), r_prior(1), true);
  for (int t = 0; t < log_b.size(); t++) {
    nll -= dnorm(log_b(t), expected, process_sd, true) + dnorm(log_index(t), log_q + log_b(t), sd, true);
    Type b = exp(log_b(t)), kept = 1 + r * (1 - b / k) - catches(t) / b;
    expected = log_b(t) + log(0.01 * (1 + logspace_add(Type(0), 100 * kept - 1)));
  }
  REPORT(expected);
  return nll;
}
