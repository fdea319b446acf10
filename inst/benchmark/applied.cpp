// TMB's template for the two cases of applied.R. The parameters come in the order of their `start`.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_STRING(name);
  PARAMETER_VECTOR(log_parameters);
  const vector<Type> parameters = exp(log_parameters);
  Type loglik = 0;

  if (name == "stock") {
    // Euler steps of the log biomass, which is the random effect. The rows are a year apart.
    DATA_VECTOR(log_index);
    DATA_VECTOR(landings);
    DATA_INTEGER(steps);
    PARAMETER_VECTOR(hidden);
    const Type r = parameters(0), K = parameters(1), sigma = parameters(3), tau = parameters(4);
    const Type step = Type(1) / steps, spread = sigma * sqrt(step);
    loglik += dnorm(hidden(0), log_parameters(1), Type(0.1), true);
    for (int i = 0; i + 1 < hidden.size(); ++i) {
      const Type biomass = exp(hidden(i));
      const Type rate = r * (1 - biomass / K) - landings(i / steps) / biomass - sigma * sigma / 2;
      loglik += dnorm(hidden(i + 1), hidden(i) + rate * step, spread, true);
    }
    for (int row = 0; row < log_index.size(); ++row) {
      loglik += dnorm(log_index(row), log_parameters(2) + hidden(row * steps), tau, true);
    }
  } else {
    // Each subject has two standard normal effects. The compartments are solved by hand.
    DATA_VECTOR(conc);
    DATA_VECTOR(time);
    DATA_VECTOR(dose);
    DATA_IVECTOR(subject);
    PARAMETER_MATRIX(hidden);
    const Type volume = parameters(4), tau = parameters(5);
    const vector<Type> first = hidden.col(0), second = hidden.col(1);
    const vector<Type> absorption = parameters(0) * exp(parameters(1) * first);
    const vector<Type> elimination = parameters(2) / volume * exp(parameters(3) * second);
    loglik -= (first * first + second * second).sum() / 2;
    for (int row = 0; row < conc.size(); ++row) {
      const Type ka = absorption(subject(row)), ke = elimination(subject(row));
      const Type share = ka / (ka - ke) * (exp(-ke * time(row)) - exp(-ka * time(row)));
      loglik += dnorm(conc(row), dose(row) * share / volume, tau, true);
    }
  }
  return -loglik;
}
