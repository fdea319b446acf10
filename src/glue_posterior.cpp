// The entry point to the posterior's weights. Parameters are on the working scale.
#include <atomic>

#include "estimate/correction.h"
#include "glue.h"

using namespace sdebridge;

// `parameters` has a column for each estimate, whose stream is `first_stream` plus its position.
// The result has the rows `log_base` and `factor`.
// [[Rcpp::export(rng = false)]]
SEXP core_unbiased_likelihoods(const Rcpp::List& problem, const Rcpp::List& tuning, SEXP parameters,
                               double seed, double first_stream, int threads) {
  return guarded([&] {
    const Kernels& kernels = read_kernels(field<std::string>(problem, "kernels"));
    const Specification specification = read_specification(problem);
    const Data data = read_data(problem);
    const Method method = read_method(problem);
    const CorrectionPlan plan{read_tuning(tuning), read_vector(element(tuning, "centre")),
                              field<int>(tuning, "level"), field<int>(tuning, "order")};
    const MatrixXd values =
        read_matrix(parameters, Equations(specification).traits().n_parameters());
    require(plan.centre.size() == values.rows(), "the centre does not fit");
    const std::uint64_t key = read_key(seed);
    const std::uint64_t first = read_key(first_stream);

    MatrixXd results(2, values.cols());
    std::atomic<int> next{0};
    // A session serves only one thread.
    const auto work = [&](int /*thread*/, const Poll& poll) {
      Session session(specification, data, method, kernels, poll);
      Corrector corrector(session, plan);
      for (int i = next++; i < values.cols(); i = next++) {
        poll();
        Context context({kernels, key, first + i}, poll);
        const LikelihoodEstimate found = corrector.estimate(values.col(i), context);
        results.col(i) << found.log_base, found.factor;
      }
    };
    run_tasks(threads, threads, work,
              [](const std::vector<int>& /*finished*/) { Rcpp::checkUserInterrupt(); });
    return write_matrix(results);
  });
}
