// Conversions between R's lists and the core's types.
#ifndef SDEBRIDGE_GLUE_H_
#define SDEBRIDGE_GLUE_H_

#include <Rcpp/Lightest>
#include <functional>
#include <string>
#include <type_traits>
#include <vector>

#include "filter/filter.h"

namespace sdebridge {

// Runs `body`. A Failure, or a lack of memory or threads, comes back as a classed list.
SEXP guarded(const std::function<SEXP()>& body);

// Left to itself, Rcpp evaluates a call that stands for a list, and aborts in a debug build.
template <typename T>
T convert(SEXP value) {
  const int type = TYPEOF(value);
  bool fits = type == REALSXP || type == INTSXP || type == LGLSXP;
  if (std::is_same_v<T, Rcpp::List>) fits = type == VECSXP;
  if (std::is_same_v<T, std::string> || std::is_same_v<T, std::vector<std::string>>) {
    fits = type == STRSXP;
  }
  require(fits, "a field has the wrong type");
  return Rcpp::as<T>(value);
}

template <typename T>
T field(const Rcpp::List& list, const char* name) {
  require(list.containsElementNamed(name), "a field is missing");
  return convert<T>(list[name]);
}

const Kernels& read_kernels(const std::string& name);
Stream make_stream(const Kernels& kernels, double seed, double number);
Formula read_formula(const Rcpp::List& formula);
Specification read_specification(const Rcpp::List& problem);
Data read_data(const Rcpp::List& problem);
Parameters read_parameters(const Rcpp::NumericVector& values, const Traits& traits);
FilterSettings read_filter_settings(const Rcpp::List& settings);

// Matrices have a row per lane.
Lanes read_lanes(const Rcpp::NumericMatrix& matrix, int rows, int lanes);
Rcpp::NumericMatrix write_lanes(const Lanes& values, int rows, int lanes);

// The model and the data of one call.
class Session {
 public:
  explicit Session(const Rcpp::List& problem);

  // `setting` has the pieces and the guide.
  Problem problem(const Rcpp::List& setting) const;
  Context context(double seed, double stream, const Poll& poll = Rcpp::checkUserInterrupt) const;

  const Data data;
  const Model model;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GLUE_H_
