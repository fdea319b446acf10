// Fits the filters to one value of the parameters: the scheme, the cuts and the particles.
#ifndef SDEBRIDGE_ESTIMATE_TUNING_H_
#define SDEBRIDGE_ESTIMATE_TUNING_H_

#include <string>

#include "filter/session.h"

namespace sdebridge {

struct TuningRequest {
  std::string scheme = "auto";
  bool has_levels = false;  // The caller will pick levels, which an exact transition lacks.
  bool cuts = true;
  bool guided = true;
  bool backward = true;
  int particles = 0;  // Zero to have them chosen.
};

struct Tuned {
  Tuning tuning;
  int order = 1;             // At which the error of a level shrinks; zero if it has none.
  int first_level = 0;       // The coarsest that is usually accurate.
  double coarsest_step = 1;  // As in Scaling.
  int burn_in = 0;
  // The share of sweeps that replace the path where it sticks most; NaN if that was not measured.
  double renewal = NAN;
  int stickiest_row = 0;
  double kinship = 1;      // As in Filter.
  bool has_kinks = false;  // In the model, or where its paths meet a bound.
};

// Forward steps may need more pieces than the drift calls for, to follow noise that some states
// only integrate.
bool has_inner_noise(const std::string& scheme, const Traits& traits);
// What a scheme calls for. Inner noise counts if there is an approximation that has just run a pair
// of passes.
Pieces wanted_pieces(const std::string& scheme, const Cuts& cuts, Approximation* paired);
// The same with no such passes to go by.
std::vector<int> suited_pieces(const std::string& scheme, const Cuts& cuts, Session& session,
                               const VectorXd& parameters);

Tuned tune(Session& session, const VectorXd& parameters, const TuningRequest& request,
           Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_TUNING_H_
