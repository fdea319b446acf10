// Entry points to the estimator. Parameters are on the working scale. A `plan` holds a tuning, the
// settings of the stochastic approximation, and the scaling of its cost.
#include "estimate/pilot.h"
#include "estimate/tuning.h"
#include "glue.h"

using namespace sdebridge;
using Eigen::Index;
using Rcpp::_;
using Rcpp::List;

namespace {

Settings read_settings(const List& plan, const Traits& traits) {
  const auto report = field<std::string>(plan, "report");
  require(report == "score" || report == "iterate" || report == "displacement",
          "the report is unknown");
  const Index p = traits.n_parameters();
  Settings settings{report == "score"
                        ? Report::kScore
                        : (report == "iterate" ? Report::kIterate : Report::kDisplacement),
                    read_vector(element(plan, "start")),
                    read_matrix(element(plan, "gain"), p),
                    field<double>(plan, "offset"),
                    read_vector(element(plan, "largest_step")),
                    field<int>(plan, "burn_in"),
                    field<bool>(plan, "filtered_start"),
                    field<bool>(plan, "control_variates"),
                    field<int>(plan, "particles"),
                    field<bool>(plan, "backward"),
                    optional_flag(plan, "metropolis")};
  require(settings.start.size() == p && settings.gain.cols() == p &&
              settings.largest_step.size() == p && settings.burn_in >= 0,
          "the settings do not fit");
  return settings;
}

Problem read_problem(Session& session, const List& plan, const VectorXd& parameters) {
  const Tuning tuning = read_tuning(plan);
  if (!field<bool>(plan, "control_variates")) return session.problem(tuning, parameters);
  const VectorXd errors = read_vector(element(plan, "errors"));
  require(errors.size() == parameters.size(), "the errors do not fit");
  return session.problem(tuning, parameters, errors);
}

Scaling read_scaling(const List& plan) {
  const Scaling scaling{field<int>(plan, "order"), field<double>(plan, "coarsest_step"),
                        field<int>(plan, "burn_in"), field<double>(plan, "sweep_cost")};
  require(scaling.order >= 0 && scaling.order <= 2 && scaling.burn_in >= 0,
          "the scaling is unknown");
  return scaling;
}

std::vector<MatrixXd> read_matrices(const List& list, Index rows) {
  std::vector<MatrixXd> matrices;
  for (SEXP each : list) matrices.push_back(read_matrix(each, rows));
  return matrices;
}

void require_level(int level) {
  require(level >= 0 && level <= kHighestLevel, "a level is out of range");
}

Design read_design(const List& list) {
  const auto lengths = field<std::vector<int>>(list, "lengths");
  Design design{
      field<int>(list, "base"), lengths,
      read_matrix(element(list, "counts"), field<Rcpp::NumericMatrix>(list, "counts").nrow()),
      field<bool>(list, "single_term"), field<double>(list, "top_weight")};
  require_level(design.base);
  constexpr double kMostReplicates = 2e7;
  require(design.n_lengths() == static_cast<int>(lengths.size()) &&
              (design.counts.array() >= 0).all() && design.counts.col(0).sum() < kMostReplicates,
          "the design is not one");
  return design;
}

PilotEstimate read_pilot_estimate(const List& list) {
  const VectorXd bias = read_vector(element(list, "bias"));
  PilotEstimate pilot{field<int>(list, "base"),
                      read_matrix(element(list, "variances"), bias.size()),
                      read_vector(element(list, "chains")), bias};
  require_level(pilot.base);
  require(pilot.chains.size() == pilot.variances.cols() && pilot.variances.allFinite(),
          "the pilot is not one");
  return pilot;
}

List write_pilot_estimate(const PilotEstimate& pilot) {
  return List::create(_["base"] = pilot.base, _["variances"] = write_matrix(pilot.variances),
                      _["chains"] = as_parameters(pilot.chains),
                      _["bias"] = as_parameters(pilot.bias));
}

// In R, a replicate's `depth` is the number of lengths that it runs to.
std::vector<Draw> read_draws(const List& tasks) {
  const auto levels = field<std::vector<int>>(tasks, "level");
  const auto depths = field<std::vector<int>>(tasks, "depth");
  require(depths.size() == levels.size(), "tasks are ragged");
  std::vector<Draw> draws;
  for (std::size_t i = 0; i < levels.size(); ++i) {
    require_level(levels[i]);
    require(depths[i] > 0, "a task has no length");
    draws.push_back({levels[i], depths[i] - 1, 0});
  }
  return draws;
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP core_tune(SEXP core, const Rcpp::NumericVector& parameters, const Rcpp::List& request,
               double seed, double stream) {
  return guarded([&] {
    Session& session = read_session(core);
    Context context = make_context(session.kernels(), seed, stream);
    const Tuned tuned =
        tune(session, read_parameters(parameters, session.traits()),
             {field<std::string>(request, "scheme"), field<bool>(request, "has_levels"),
              field<bool>(request, "cuts"), field<bool>(request, "guided"),
              field<bool>(request, "backward"), field<int>(request, "particles")},
             context);
    const auto& [scheme, pieces, particles, backward, follows_guide, resampled, metropolis] =
        tuned.tuning;
    return List::create(_["scheme"] = scheme, _["pieces"] = pieces, _["particles"] = particles,
                        _["backward"] = backward, _["follows_guide"] = follows_guide,
                        _["resampled"] = resampled, _["metropolis"] = metropolis,
                        _["nodes"] = Grid(session.data(), pieces).n_nodes(),
                        _["order"] = tuned.order, _["first_level"] = tuned.first_level,
                        _["coarsest_step"] = tuned.coarsest_step, _["burn_in"] = tuned.burn_in,
                        _["renewal"] = tuned.renewal, _["stickiest_row"] = tuned.stickiest_row + 1,
                        _["kinship"] = tuned.kinship, _["has_kinks"] = tuned.has_kinks,
                        _["operations"] = session.model(scheme).count_operations(),
                        _["work"] = context.particle_steps());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_pilot(SEXP core, const Rcpp::List& plan, const Rcpp::List& request, double seed,
                double first_stream, int threads) {
  return guarded([&] {
    Session& session = read_session(core);
    const Settings settings = read_settings(plan, session.traits());
    const Scaling scaling = read_scaling(plan);
    const PilotRequest wanted{read_matrix(element(request, "metric"), settings.start.size()),
                              field<double>(request, "error"),
                              field<double>(request, "final_error"),
                              field<double>(request, "largest_bias"),
                              field<int>(request, "lowest_base"),
                              field<int>(request, "highest_base"),
                              field<double>(request, "most_work")};
    require(wanted.metric.cols() == settings.start.size() && settings.report == Report::kScore,
            "the pilot does not fit");
    Workers workers = make_workers(session, seed, first_stream, threads);
    const Problem problem = read_problem(session, plan, settings.start);
    const Pilot pilot = run_pilot(problem, settings, scaling, wanted, workers);
    return List::create(
        _["estimate"] = write_pilot_estimate(pilot.in_units(wanted.metric, scaling)),
        _["score"] = as_parameters(pilot.score(scaling)), _["work"] = workers.particle_steps());
  });
}

// Empty if the plan has no guide that moves.
// [[Rcpp::export(rng = false)]]
SEXP core_guide_information(SEXP core, const Rcpp::List& plan) {
  return guarded([&] {
    Session& session = read_session(core);
    const Problem problem =
        read_problem(session, plan, read_settings(plan, session.traits()).start);
    return write_matrix(problem.guide ? problem.guide->information() : MatrixXd());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_allocate(const Rcpp::List& pilot, const Rcpp::List& plan, const Rcpp::List& request) {
  return guarded([&] {
    const PilotEstimate known = read_pilot_estimate(pilot);
    const Scaling scaling = read_scaling(plan);
    const Request wanted{field<double>(request, "error"),
                         field<int>(request, "n_levels"),
                         field<std::vector<int>>(request, "lengths"),
                         read_vector(element(request, "level_law")),
                         read_vector(element(request, "reach")),
                         field<int>(request, "replicates"),
                         field<bool>(request, "single_term"),
                         field<bool>(request, "starts_near")};
    require(wanted.error > 0 && wanted.n_levels <= kHighestLevel + 1,
            "the request is out of range");
    const Design design = allocate(known, scaling, wanted);
    return List::create(
        _["base"] = design.base, _["lengths"] = design.lengths,
        _["counts"] = write_matrix(design.counts), _["single_term"] = design.single_term,
        _["top_weight"] = design.top_weight,
        _["variance"] = as_parameters(expected_variances(design, known, scaling).rowwise().sum()),
        _["work"] = particle_steps(design, scaling));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_draw_replicates(const Rcpp::List& design, double seed, double stream) {
  return guarded([&] {
    Stream uniforms(baseline_kernels(), read_key(seed), read_key(stream));
    std::array<std::vector<int>, 3> columns;
    for (const auto& [level, p, rank] : draw_replicates(read_design(design), uniforms)) {
      columns[0].push_back(level);
      columns[1].push_back(p + 1);
      columns[2].push_back(rank + 1);
    }
    return List::create(_["level"] = columns[0], _["depth"] = columns[1], _["rank"] = columns[2]);
  });
}

// `deliver` gets the numbers, reports and costs of tasks as they finish.
// [[Rcpp::export(rng = false)]]
SEXP core_replicates(SEXP core, const Rcpp::List& plan, int base, const std::vector<int>& lengths,
                     const Rcpp::List& tasks, double seed, int threads,
                     const Rcpp::Function& deliver) {
  return guarded([&] {
    Session& session = read_session(core);
    const Settings settings = read_settings(plan, session.traits());
    const Problem problem = read_problem(session, plan, settings.start);
    const std::vector<Draw> draws = read_draws(tasks);
    const auto streams = field<std::vector<double>>(tasks, "stream");
    require(streams.size() == draws.size(), "tasks are ragged");

    std::vector<MatrixXd> reports(draws.size());
    std::vector<double> costs(draws.size());
    const auto run = [&](int i, const Poll& poll) {
      require(draws[i].p < static_cast<int>(lengths.size()), "a task is too long");
      Context context = make_context(session.kernels(), seed, streams[i], poll);
      reports[i] = run_replicate(problem, settings, draws[i].level, draws[i].level > base,
                                 {lengths.begin(), lengths.begin() + draws[i].p + 1}, context);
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
    run_tasks(static_cast<int>(draws.size()), threads, run, report);
    return R_NilValue;
  });
}

// `round` has its `design`, `tasks`, `reports`, `centre`, `plan` and `pilot`, which is in `unit`s.
// [[Rcpp::export(rng = false)]]
SEXP core_combine(const Rcpp::List& round) {
  return guarded([&] {
    const Design design = read_design(field<List>(round, "design"));
    const VectorXd centre = read_vector(element(round, "centre"));
    const VectorXd unit = read_vector(element(round, "unit"));
    const Scaling scaling = read_scaling(field<List>(round, "plan"));
    PilotEstimate pilot = read_pilot_estimate(field<List>(round, "pilot"));
    require(unit.size() == centre.size() && pilot.bias.size() == unit.size(),
            "the units do not fit");
    Estimate estimate =
        combine_replicates(design, read_draws(field<List>(round, "tasks")),
                           read_matrices(field<List>(round, "reports"), centre.size()), centre);
    if (!design.single_term) {
      const VectorXd squares = unit.cwiseAbs2();
      pilot = pooled(pilot, scaling, design,
                     squares.cwiseInverse().asDiagonal() * estimate.level_variances);
      estimate.level_variances = squares.asDiagonal() * expected_variances(design, pilot, scaling);
    }
    return List::create(_["mean"] = as_parameters(estimate.mean),
                        _["values"] = write_matrix(estimate.values),
                        _["weights"] = as_parameters(estimate.weights),
                        _["level_means"] = write_matrix(estimate.level_means),
                        _["level_variances"] = write_matrix(estimate.level_variances),
                        _["last_doubling"] = as_parameters(estimate.last_doubling),
                        _["pilot"] = write_pilot_estimate(pilot));
  });
}
