// A model as R hands it over.
#ifndef SDEBRIDGE_MODEL_SPECIFICATION_H_
#define SDEBRIDGE_MODEL_SPECIFICATION_H_

#include <optional>
#include <string>
#include <vector>

#include "model/coordinate.h"
#include "model/formula.h"

namespace sdebridge {

struct Law {
  // One that density.h knows, "fixed" or "stationary" for a start, or "exact" for a reading.
  std::string family;
  std::vector<Formula> arguments;
};

struct StateSpecification {
  Coordinate coordinate;
  Formula drift;
  std::vector<Formula> noise;  // One per Brownian motion.
  Law initial;
  Coordinate range;  // Ends included. A state that starts on one has a coordinate that ignores it.
};

struct ParameterSpecification {
  Coordinate coordinate;
  std::optional<double> fixed;
};

// A jump in one state, just after a row.
struct Event {
  int state;
  Formula value;
};

// Formulas number their names in this order: states, parameters, covariates, responses, time.
struct Specification {
  std::vector<StateSpecification> states;
  std::vector<ParameterSpecification> parameters;
  int n_covariates = 0;
  std::vector<Law> observations;  // One per response.
  std::vector<Event> events;      // The last covariates say on which rows each one happens.
  // The first states are random effects, which never move. An initial law may use the random
  // starts before it, and the law of a response those responses before it that are not exact.
  int n_effects = 0;
  Formula log_prior = {{"number", 0}};  // Each series' share of it.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_SPECIFICATION_H_
