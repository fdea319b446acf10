// Conversions between R's lists and the core's types.
#ifndef SDEBRIDGE_GLUE_H_
#define SDEBRIDGE_GLUE_H_

#include <Rcpp/Lightest>
#include <functional>
#include <string>
#include <type_traits>
#include <vector>

#include "filter/filter.h"
#include "filter/session.h"
#include "numeric/workers.h"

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

inline SEXP element(const Rcpp::List& list, const char* name) {
  require(list.containsElementNamed(name), "a field is missing");
  return list[name];
}

template <typename T>
T field(const Rcpp::List& list, const char* name) {
  return convert<T>(element(list, name));
}

// One that older plans lack.
inline bool optional_flag(const Rcpp::List& list, const char* name) {
  return list.containsElementNamed(name) && field<bool>(list, name);
}

const Kernels& read_kernels(const std::string& name);
std::uint64_t read_key(double number);  // A seed, or the number of a stream.
Context make_context(const Kernels& kernels, double seed, double stream,
                     const Poll& poll = Rcpp::checkUserInterrupt);
Formula read_formula(const Rcpp::List& formula);
Specification read_specification(const Rcpp::List& problem);
Data read_data(const Rcpp::List& problem);
Coordinate read_coordinate(const Rcpp::List& list);
Method read_method(const Rcpp::List& problem);
Workers make_workers(const Session& session, double seed, double first_stream, int threads);
void* read_handle(SEXP handle, const char* kind);
Session& read_session(SEXP core);
VectorXd read_parameters(const Rcpp::NumericVector& values, const Traits& traits);
Tuning read_tuning(const Rcpp::List& tuning);

MatrixXd read_matrix(SEXP values, Eigen::Index rows);
VectorXd read_vector(SEXP values);
Rcpp::NumericMatrix write_matrix(const MatrixXd& matrix);

// Matrices have a row per lane.
Lanes read_lanes(const Rcpp::NumericMatrix& matrix, int rows, int lanes);
Rcpp::NumericMatrix write_lanes(const Lanes& values, int rows, int lanes);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GLUE_H_
