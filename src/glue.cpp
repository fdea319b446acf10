#include "glue.h"

#include <system_error>

namespace sdebridge {
namespace {

using Rcpp::List;
using Numbers = std::vector<double>;

List write_failure(const Failure& failure) {
  using Rcpp::_;
  List result = List::create(_["kind"] = failure.kind, _["detail"] = failure.what(),
                             _["row"] = failure.row + 1, _["state"] = failure.state + 1,
                             _["is_impossible"] = failure.is_impossible,
                             _["states"] = failure.states, _["parameters"] = failure.parameters);
  result.attr("class") = "sdebridge_failure";
  return result;
}

template <typename Read>
auto read_each(const List& list, const char* name, Read read) {
  std::vector<decltype(read(List()))> results;
  for (SEXP each : field<List>(list, name)) results.push_back(read(convert<List>(each)));
  return results;
}

Law read_law(const List& law) {
  return {field<std::string>(law, "family"), read_each(law, "arguments", read_formula)};
}

}  // namespace

Coordinate read_coordinate(const List& list) {
  return {field<double>(list, "lower"), field<double>(list, "upper")};
}

Method read_method(const List& problem) {
  const auto list = field<List>(problem, "method");
  Method method{{}, field<bool>(list, "auxiliary_proposal")};
  const auto kind = field<std::string>(list, "auxiliary");
  require(kind == "linear" || kind == "lognormal" || kind == "given", "the auxiliary is unknown");
  if (kind == "lognormal") method.auxiliary.kind = Auxiliary::Kind::kInterpolated;
  if (kind != "given") return method;
  const auto slope = field<Numbers>(list, "slope");
  const auto intercept = field<Numbers>(list, "intercept");
  const std::size_t d = field<List>(problem, "states").size();
  require(intercept.size() == d && slope.size() == d * d && d > 0, "the auxiliary does not fit");
  method.auxiliary = {Auxiliary::Kind::kGiven,
                      transpose(unflatten({slope.begin(), slope.end()}, d)),
                      {intercept.begin(), intercept.end()}};
  return method;
}

SEXP guarded(const std::function<SEXP()>& body) {
  try {
    return body();
  } catch (const Failure& failure) {
    return write_failure(failure);
  } catch (const Rcpp::not_compatible&) {
    return write_failure(Failure("invalid", "a field has the wrong type"));
  } catch (const Rcpp::not_a_matrix&) {
    return write_failure(Failure("invalid", "a table is not a matrix"));
  } catch (const std::bad_alloc&) {
    return write_failure(Failure("limit", "There is not enough memory."));
  } catch (const std::length_error&) {
    return write_failure(Failure("limit", "There is not enough memory."));
  } catch (const std::system_error&) {
    return write_failure(Failure("limit", "A thread could not be started."));
  }
}

const Kernels& read_kernels(const std::string& name) {
  for (const Kernels* kernels : available_kernels()) {
    if (name == kernels->name) return *kernels;
  }
  throw Failure("invalid", "the kernels are not available");
}

Formula read_formula(const List& formula) {
  const auto names = field<std::vector<std::string>>(formula, "names");
  const auto values = field<Numbers>(formula, "values");
  require(names.size() == values.size(), "a formula is ragged");
  Formula tokens;
  for (std::size_t i = 0; i < names.size(); ++i) tokens.push_back({names[i], values[i]});
  return tokens;
}

Specification read_specification(const List& problem) {
  const auto read_state = [](const List& state) {
    return StateSpecification{read_coordinate(state), read_formula(field<List>(state, "drift")),
                              read_each(state, "noise", read_formula),
                              read_law(field<List>(state, "initial")),
                              read_coordinate(field<List>(state, "range"))};
  };
  const auto read_parameter = [](const List& parameter) {
    const auto fixed = field<double>(parameter, "fixed");
    return ParameterSpecification{read_coordinate(parameter),
                                  std::isnan(fixed) ? std::nullopt : std::optional(fixed)};
  };
  const auto read_event = [](const List& event) {
    return Event{field<int>(event, "state"), read_formula(field<List>(event, "value"))};
  };
  Specification specification{
      read_each(problem, "states", read_state), read_each(problem, "parameters", read_parameter), 0,
      read_each(problem, "observations", read_law), read_each(problem, "events", read_event)};
  specification.n_covariates = static_cast<int>(field<List>(problem, "columns").size()) -
                               static_cast<int>(specification.observations.size());
  specification.n_effects = field<int>(problem, "n_effects");
  specification.log_prior = read_formula(field<List>(problem, "log_prior"));
  return specification;
}

Data read_data(const List& problem) {
  Data data{field<std::vector<int>>(problem, "series"),
            field<Numbers>(problem, "time"),
            {},
            field<Numbers>(problem, "t0"),
            field<std::vector<int>>(problem, "event_columns")};
  for (SEXP column : field<List>(problem, "columns"))
    data.columns.push_back(convert<Numbers>(column));
  for (SEXP times : field<List>(problem, "breaks")) data.breaks.push_back(convert<Numbers>(times));
  data.midpoint_column = field<int>(problem, "midpoint_column");
  return data;
}

void* read_handle(SEXP handle, const char* kind) {
  require(TYPEOF(handle) == EXTPTRSXP && Rf_inherits(handle, kind) &&
              R_ExternalPtrAddr(handle) != nullptr,
          "it is not compiled");
  return R_ExternalPtrAddr(handle);
}

Session& read_session(SEXP core) {
  return *static_cast<Session*>(read_handle(core, "sdebridge_core"));
}

VectorXd read_parameters(const Rcpp::NumericVector& values, const Traits& traits) {
  require(values.size() == traits.n_parameters(), "the parameters do not fit");
  return read_vector(values);
}

Tuning read_tuning(const List& tuning) {
  return {field<std::string>(tuning, "scheme"), field<std::vector<int>>(tuning, "pieces"),
          field<int>(tuning, "particles"),      field<bool>(tuning, "backward"),
          field<bool>(tuning, "follows_guide"), field<std::vector<int>>(tuning, "resampled"),
          optional_flag(tuning, "metropolis")};
}

VectorXd read_vector(SEXP values) {
  const auto numbers = convert<Rcpp::NumericVector>(values);
  return Eigen::Map<const VectorXd>(numbers.begin(), numbers.size());
}

MatrixXd read_matrix(SEXP values, Eigen::Index rows) {
  const VectorXd numbers = read_vector(values);
  require(rows > 0 && numbers.size() > 0 && numbers.size() % rows == 0,
          "a table has the wrong size");
  return Eigen::Map<const MatrixXd>(numbers.data(), rows, numbers.size() / rows);
}

Rcpp::NumericMatrix write_matrix(const MatrixXd& matrix) {
  return {static_cast<int>(matrix.rows()), static_cast<int>(matrix.cols()), matrix.data()};
}

Lanes read_lanes(const Rcpp::NumericMatrix& matrix, int rows, int lanes) {
  require(matrix.nrow() == lanes && matrix.ncol() == rows, "a table has the wrong size");
  Lanes values(rows, lanes);
  for (std::ptrdiff_t row = 0; row < rows; ++row) {
    std::copy_n(matrix.begin() + row * lanes, lanes, values[row]);
  }
  return values;
}

Rcpp::NumericMatrix write_lanes(const Lanes& values, int rows, int lanes) {
  Rcpp::NumericMatrix matrix(lanes, values.empty() ? 0 : rows);
  for (std::ptrdiff_t row = 0; row < matrix.ncol(); ++row) {
    std::copy_n(values[row], lanes, matrix.begin() + row * lanes);
  }
  return matrix;
}

std::uint64_t read_key(double number) {
  require(std::abs(number) < 0x1p53, "the seed is out of range");
  return static_cast<std::uint64_t>(static_cast<std::int64_t>(number));
}

Workers make_workers(const Session& session, double seed, double first_stream, int threads) {
  return {session.kernels(), read_key(seed), read_key(first_stream), threads,
          Rcpp::checkUserInterrupt};
}

Context make_context(const Kernels& kernels, double seed, double stream, const Poll& poll) {
  return {{kernels, read_key(seed), read_key(stream)}, poll};
}

}  // namespace sdebridge
