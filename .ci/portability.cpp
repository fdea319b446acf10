// The kernels against the C library, and a small fit against the Kalman filter, with no R.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <vector>

#include "estimate/ubmsa.h"
#include "filter/session.h"
#include "numeric/workers.h"

namespace {

using namespace sdebridge;

bool report(const char* name, double error, double allowed) {
  const bool holds = std::abs(error) < allowed;
  std::printf("%-12s %9.2g  %s\n", name, error, holds ? "ok" : "WRONG");
  return holds;
}

bool check_function(const Kernels& kernels, const char* name, Op op, double (*exact)(double)) {
  constexpr int kLanes = 256;
  Lanes values(2, kLanes);
  for (int i = 0; i < kLanes; ++i) values[0][i] = std::exp((i - 200) / 10.0);
  const std::array<double*, 2> slots{values[0], values[1]};
  const Run run{op, 1, 1};
  const std::array<int, 2> result_and_operand{1, 0};
  kernels.run({&run, &run + 1, result_and_operand.data()}, slots.data(), kLanes);
  double squares = 0;
  for (int i = 0; i < kLanes; ++i) {
    const double wanted = exact(values[0][i]);
    squares += std::pow((values[1][i] - wanted) / std::max(std::abs(wanted), 1.0), 2);
  }
  return report(name, std::sqrt(squares), 1e-13);
}

// In standard errors.
bool check_normals(const Kernels& kernels) {
  constexpr int kDraws = 100000;
  std::vector<double> draws(kDraws);
  Stream(kernels, 1, 1).fill(Distribution::kNormal, draws.data(), kDraws);
  double squares = 0;
  for (const double draw : draws) squares += draw * draw;
  return report("normals", (squares - kDraws) / std::sqrt(2.0 * kDraws), 4);
}

// dx = -x dt + s dW from a standard normal, read at unit gaps with an error of kError.
constexpr double kError = 0.5;

double kalman_log_likelihood(const std::vector<double>& readings, double log_s) {
  const double stationary = std::exp(2 * log_s) / 2;
  double mean = 0;
  double variance = 1;
  double sum = 0;
  for (const double y : readings) {
    const double total = variance + kError * kError;
    sum -= 0.5 * (std::log(total) + (y - mean) * (y - mean) / total);
    mean = std::exp(-1) * (mean + variance / total * (y - mean));
    variance = stationary + std::exp(-2) * (variance * kError * kError / total - stationary);
  }
  return sum;
}

// Algorithm 5 on two threads, from a start that is off. The error is in its own standard errors.
bool check_fit(const Kernels& kernels) {
  constexpr int kRows = 30;
  Data data{std::vector<int>(kRows), {}, {std::vector<double>(kRows)}, {0}, {}};
  for (int row = 0; row < kRows; ++row) data.time.push_back(row);
  Stream stream(kernels, 1, 2);
  stream.fill(Distribution::kNormal, data.columns[0].data(), kRows);

  double exact = 0;
  double information = 0;
  for (int step = 0; step < 20; ++step) {
    const auto at = [&](double by) { return kalman_log_likelihood(data.columns[0], exact + by); };
    information = (2 * at(0) - at(1e-3) - at(-1e-3)) / 1e-6;
    exact += (at(1e-3) - at(-1e-3)) / 2e-3 / information;
  }

  const Formula x{{"name", 0}};
  const auto number = [](double value) { return Formula{{"number", value}}; };
  Specification model;
  model.states = {
      {{}, {{"name", 0}, {"-", 1}}, {{{"name", 1}}}, {"normal", {number(0), number(1)}}, {}}};
  model.parameters = {{{0, INFINITY}, {}}};
  model.observations = {{"normal", {x, number(kError)}}};
  Session session(model, data, {}, kernels, [] {});

  Settings settings;
  settings.report = Report::kDisplacement;
  settings.start = VectorXd::Constant(1, exact + 0.01);
  settings.gain = MatrixXd::Constant(1, 1, 1 / information);
  settings.offset = 64;
  settings.largest_step = VectorXd::Ones(1);
  settings.burn_in = 2;
  const Problem problem = session.problem({"trapezoid", std::vector<int>(kRows, 2)}, settings.start,
                                          VectorXd::Constant(1, 1 / std::sqrt(information)));
  const Design design{0, {4}, Eigen::Vector3d(20, 20, 20), false, 4.0 / 3};
  const std::vector<Draw> draws = draw_replicates(design, stream);
  std::vector<MatrixXd> reports(draws.size());
  Workers(kernels, 1, 3, 2, [] {
  }).run(static_cast<int>(draws.size()), [&](int i, Context& context) {
    const int level = draws[i].level;
    reports[i] = run_replicate(problem, settings, level, level > 0, design.lengths, context);
  });
  const Estimate estimate = combine_replicates(design, draws, reports, VectorXd::Zero(1));
  const double error = std::sqrt(estimate.level_variances.sum());
  return report("fit's error", error, 0.002) &&
         report("fit", (settings.start[0] + estimate.mean[0] - exact) / error, 4);
}

}  // namespace

int main() {
  int failures = 0;
  for (const Kernels* kernels : available_kernels()) {
    std::printf("Kernels: %s\n", kernels->name);
    for (const bool holds : {check_function(*kernels, "exp", Op::kExp, std::exp),
                             check_function(*kernels, "expm1", Op::kExpm1, std::expm1),
                             check_function(*kernels, "log", Op::kLog, std::log),
                             check_function(*kernels, "log1p", Op::kLog1p, std::log1p),
                             check_function(*kernels, "sqrt", Op::kSqrt, std::sqrt),
                             check_function(*kernels, "tanh", Op::kTanh, std::tanh),
                             check_function(*kernels, "lgamma", Op::kLgamma, std::lgamma),
                             check_normals(*kernels), check_fit(*kernels)}) {
      failures += holds ? 0 : 1;
    }
  }
  return failures;
}
