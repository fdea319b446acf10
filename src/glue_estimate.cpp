// Entry points to the estimator. Parameters are on the working scale.
#include "estimate/replicate.h"
#include "estimate/search.h"
#include "glue.h"
#include "numeric/parallel.h"

using namespace sdebridge;
using Rcpp::_;
using Rcpp::List;

namespace {

MatrixXd read_matrix(const List& list, const char* name, Eigen::Index rows, Eigen::Index columns) {
  const auto values = field<Rcpp::NumericVector>(list, name);
  require(values.size() == rows * columns, "a table has the wrong size");
  return Eigen::Map<const MatrixXd>(values.begin(), rows, columns);
}

Rcpp::NumericMatrix write_matrix(const MatrixXd& matrix) {
  return {static_cast<int>(matrix.rows()), static_cast<int>(matrix.cols()), matrix.data()};
}

VectorXd read_vector(const Rcpp::NumericVector& parameters, const Model& model) {
  return Eigen::Map<const VectorXd>(read_parameters(parameters, model.traits).data(),
                                    parameters.size());
}

ControlVariates read_variates(const List& list, const Problem& problem) {
  const auto strength = field<double>(list, "strength");
  if (strength == 0) return {};
  const Eigen::Index d = problem.model->n_states();
  const Eigen::Index size = d * problem.grid->n_nodes();
  const Eigen::Index p = problem.model->n_parameters();
  return {strength,
          read_matrix(list, "mean", size, 1),
          read_matrix(list, "factor", 2 * d, size),
          read_matrix(list, "slopes", size, p),
          read_matrix(list, "curvatures", 2 * d * size, p),
          read_matrix(list, "divergences", p, 1)};
}

Recipe read_recipe(const List& list, const Problem& problem) {
  const int p = problem.model->n_parameters();
  const auto report = field<std::string>(list, "report");
  require(report == "score" || report == "iterate" || report == "estimate",
          "the report is unknown");
  return {report == "score" ? Report::kScore
                            : (report == "iterate" ? Report::kIterate : Report::kEstimate),
          read_matrix(list, "start", p, 1),
          read_matrix(list, "gain", p, p),
          field<double>(list, "offset"),
          read_matrix(list, "largest_step", p, 1),
          field<int>(list, "burn_in"),
          field<bool>(list, "filtered_start"),
          field<bool>(list, "averages_noise"),
          read_variates(field<List>(list, "variates"), problem)};
}

// Runs `use` on a chain at fixed parameters.
SEXP with_chain(const List& problem, const List& setting, const Rcpp::NumericVector& parameters,
                int fitting_paths, double seed, double stream,
                const std::function<SEXP(TunedChain&, const Session&, const Context&)>& use) {
  return guarded([&] {
    const Session session(problem);
    const Problem posed = session.problem(setting);
    Context context = session.context(seed, stream);
    require(fitting_paths > 1 && session.model.n_parameters() > 0, "there is nothing to fit");
    TunedChain chain(posed, read_filter_settings(setting), read_vector(parameters, session.model),
                     read_matrix(setting, "state_steps", session.model.n_states(), 1),
                     fitting_paths, context);
    return use(chain, session, context);
  });
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP core_survey(const Rcpp::List& problem, const Rcpp::NumericVector& parameters, int level,
                 int most_pieces, int fewest_particles, int most_particles, bool for_filtering,
                 double seed, double stream) {
  return guarded([&] {
    const Session session(problem);
    Context context = session.context(seed, stream);
    Survey survey(session.model, session.data, read_vector(parameters, session.model),
                  {level, most_pieces, fewest_particles}, nullptr, context);
    survey.refine_guide(context);
    survey.choose_particles(most_particles, context);
    const Grid& grid = *survey.problem().grid;
    return List::create(
        _["pieces"] = grid.pieces(), _["nodes"] = grid.n_nodes(),
        _["guide"] = write_lanes(for_filtering ? survey.filtering_guide() : survey.problem().guide,
                                 GuideLayout(session.model.n_states()).rows, grid.n_nodes()),
        _["state_steps"] = as_parameters(survey.state_steps()),
        _["particles"] = survey.filter_settings().particles, _["renewal"] = survey.least_renewal(),
        _["stickiest_row"] = grid.first_row(survey.stickiest_node()) + 1,
        _["work"] = context.particle_steps());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_search(const Rcpp::List& problem, const Rcpp::NumericVector& start, int level,
                 int most_pieces, double most_work, double seed, double stream) {
  return guarded([&] {
    const Session session(problem);
    require(session.model.n_parameters() > 0, "there is nothing to fit");
    Context context = session.context(seed, stream);
    const Summit summit =
        find_maximum(session.model, session.data, read_vector(start, session.model),
                     {level, most_pieces}, most_work, context);
    static constexpr std::array<const char*, 3> kOutcomes{"maximum", "flat", "unfinished"};
    return List::create(
        _["outcome"] = kOutcomes[static_cast<int>(summit.outcome)],
        _["parameters"] = as_parameters(summit.parameters),
        _["log_likelihood"] = summit.log_likelihood.value, _["outruns_data"] = summit.outruns_data,
        _["direction"] = as_parameters(summit.direction), _["is_coarse"] = summit.is_coarse,
        _["is_edge"] = summit.is_edge, _["work"] = context.particle_steps());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_variates(const Rcpp::List& problem, const Rcpp::List& setting,
                   const Rcpp::NumericVector& parameters, int fitting_paths, double seed,
                   double stream) {
  const auto write = [](TunedChain& chain, const Session& /*session*/, const Context& context) {
    const auto& [strength, mean, factor, slopes, curvatures, divergences] = chain.variates();
    return List::create(_["strength"] = strength, _["mean"] = write_matrix(mean),
                        _["factor"] = write_matrix(factor), _["slopes"] = write_matrix(slopes),
                        _["curvatures"] = write_matrix(curvatures),
                        _["divergences"] = write_matrix(divergences),
                        _["work"] = context.particle_steps());
  };
  return with_chain(problem, setting, parameters, fitting_paths, seed, stream, write);
}

// [[Rcpp::export(rng = false)]]
SEXP core_information(const Rcpp::List& problem, const Rcpp::List& setting,
                      const Rcpp::NumericVector& parameters, int fitting_paths, double accuracy,
                      int most_draws, double seed, double stream, int threads) {
  const auto measure = [&](TunedChain& chain, const Session& session, const Context& context) {
    // Streams beside this one belong to the other levels.
    const auto branch = [&](int number, const Poll& poll) {
      return session.context(seed, stream - (kHighestLevel + 1.0) * (number + 1), poll);
    };
    const Measurement at =
        chain.measure_to(accuracy, most_draws, {threads, branch, Rcpp::checkUserInterrupt});
    const VectorXd& scales = at.scales.parameters;
    return List::create(
        _["covariance"] = write_matrix(scales.asDiagonal() * at.covariance * scales.asDiagonal()),
        _["is_concave"] = at.is_concave, _["relative_error"] = at.relative_error(at.covariance),
        _["draws"] = chain.n_draws(), _["work"] = context.particle_steps());
  };
  return with_chain(problem, setting, parameters, fitting_paths, seed, stream, measure);
}

// A task has a level, whether it is coupled, how many of `lengths` it runs to, and a stream.
// `deliver` gets the numbers, reports and costs of tasks as they finish.
// [[Rcpp::export(rng = false)]]
SEXP core_replicates(const Rcpp::List& problem, const Rcpp::List& setting, const Rcpp::List& recipe,
                     const std::vector<int>& lengths, const Rcpp::List& tasks, double seed,
                     int threads, const Rcpp::Function& deliver) {
  return guarded([&] {
    const Session session(problem);
    const Problem posed = session.problem(setting);
    const Recipe shared = read_recipe(recipe, posed);
    const FilterSettings settings = read_filter_settings(setting);
    const auto levels = field<std::vector<int>>(tasks, "level");
    const auto coupled = field<std::vector<int>>(tasks, "coupled");
    const auto depths = field<std::vector<int>>(tasks, "depth");
    const auto streams = field<std::vector<double>>(tasks, "stream");
    const std::size_t n = levels.size();
    require(coupled.size() == n && depths.size() == n && streams.size() == n, "tasks are ragged");

    std::vector<MatrixXd> reports(n);
    std::vector<double> costs(n);
    const auto run = [&](int i, const Poll& poll) {
      require(depths[i] >= 1 && depths[i] <= static_cast<int>(lengths.size()),
              "a task is too long");
      Context context = session.context(seed, streams[i], poll);
      reports[i] =
          run_replicate(posed, {levels[i], settings.particles, coupled[i] != 0, settings.backward},
                        shared, {lengths.begin(), lengths.begin() + depths[i]}, context);
      costs[i] = context.particle_steps();
    };
    const auto report = [&](const std::vector<int>& finished) {
      const auto count = static_cast<R_xlen_t>(finished.size());
      Rcpp::IntegerVector numbers(count);
      Rcpp::NumericVector spent(count);
      List values(count);
      for (R_xlen_t i = 0; i < count; ++i) {
        numbers[i] = finished[i] + 1;
        spent[i] = costs[finished[i]];
        values[i] = write_matrix(reports[finished[i]]);
      }
      deliver(numbers, values, spent);
      Rcpp::checkUserInterrupt();
    };
    run_tasks(static_cast<int>(n), threads, run, report);
    return R_NilValue;
  });
}
