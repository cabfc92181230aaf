// The model of examples/spatial_index. Years and nodes count from zero.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(count);
  DATA_IVECTOR(year);
  DATA_IVECTOR(node);
  DATA_SPARSE_MATRIX(mass);
  DATA_SPARSE_MATRIX(stiffness);
  DATA_SPARSE_MATRIX(bending);
  PARAMETER_VECTOR(log_density);
  PARAMETER(log_tau);
  PARAMETER(log_kappa);
  PARAMETER_VECTOR(field);

  Type kappa2 = exp(2 * log_kappa);
  Eigen::SparseMatrix<Type> precision = kappa2 * kappa2 * mass + 2 * kappa2 * stiffness + bending;
  Type nll = density::SCALE(density::GMRF(precision), exp(-log_tau))(field);
  for (int i = 0; i < count.size(); i++) {
    nll -= dpois(count(i), exp(log_density(year(i)) + field(node(i))), true);
  }
  vector<Type> log_index = log_density + log(exp(field).sum());
  ADREPORT(log_index);
  return nll;
}
