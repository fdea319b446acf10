// TMB's template: the logistic diffusion on Euler steps of the log state, which is the random
// effect. The counts are negative binomial if there is a fourth parameter, and Poisson if not.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(counts);
  DATA_IVECTOR(observed_at);
  DATA_VECTOR(step);
  PARAMETER_VECTOR(log_parameters);
  PARAMETER_VECTOR(log_state);

  const vector<Type> parameters = exp(log_parameters);
  const vector<Type> state = exp(log_state);
  const Type r = parameters(0), b = parameters(1), sigma = parameters(2);
  const Type shape = 2 * r / (sigma * sigma), rate = 2 * b / (sigma * sigma);

  Type loglik = shape * (log(rate) + log_state(0)) - rate * state(0) - lgamma(shape);
  for (int i = 0; i < step.size(); ++i) {
    const Type mean = log_state(i) + (r - b * state(i)) * step(i);
    loglik += dnorm(log_state(i + 1), mean, sigma * sqrt(step(i)), true);
  }
  for (int row = 0; row < counts.rows(); ++row) {
    const Type mean = state(observed_at(row));
    for (int column = 0; column < counts.cols(); ++column) {
      const Type count = counts(row, column);
      loglik += parameters.size() == 4
                    ? dnbinom2(count, mean, mean + mean * mean / parameters(3), true)
                    : dpois(count, mean, true);
    }
  }
  return -loglik;
}
