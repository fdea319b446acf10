#include "gaussian/approximation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// A pass changes little if it moves the log-likelihood, and the mean square of the means in
// standard deviations, by less than these.
constexpr double kSettled = 1e-4;
constexpr double kNearlySettled = 0.01;
constexpr double kRoughlySettled = 0.2;
// Passes that change more than this at the last have failed.
constexpr double kUnsettled = 1;
constexpr int kMostFirstPairs = 40;
constexpr int kMostPairs = 15;
constexpr double kLeastStep = 0.1;
// How often a filter refits a factor that rests on the law which it gives.
constexpr int kReadingRounds = 4;

Table find_pins(const Grid& grid, const Traits& traits) {
  std::vector<int> states;
  for (const ExactReading& reading : traits.exact_readings) states.push_back(reading.state);
  std::sort(states.begin(), states.end());
  states.erase(std::unique(states.begin(), states.end()), states.end());
  Table pins(2 * static_cast<int>(states.size()), grid.n_nodes());
  for (const auto& [state, column] : traits.exact_readings) {
    const auto rank = std::find(states.begin(), states.end(), state) - states.begin();
    for (int row = 0; row < grid.n_rows(); ++row) {
      if (std::isnan(grid.value(row, column))) continue;
      double* pin = pins.at(grid.node_of_row(row)) + 2 * rank;
      pin[0] = 1;
      pin[1] = traits.states[state].working_value(grid.value(row, column));
    }
  }
  return pins;
}

double inner_product(const Table& a, const Table& b) {
  return std::inner_product(a.values.begin(), a.values.end(), b.values.begin(), 0.0);
}

void keep(const Handed<Table*>& point, Handed<Table>& kept) {
  const auto copy = [](const Table* from, Table& to) {
    if (from == nullptr) return;
    to.rows = from->rows;
    to.values = from->values;
  };
  copy(point.near, kept.near);
  copy(point.row_cavities, kept.row_cavities);
  copy(point.start_cavities, kept.start_cavities);
  copy(point.sensitivity, kept.sensitivity);
}

}  // namespace

Approximation::Approximation(Recursions& recursions, const Traits& traits,
                             std::shared_ptr<const Grid> grid, const Kernels& kernels, Poll poll)
    : steps_(&recursions),
      traits_(&traits),
      grid_(std::move(grid)),
      poll_(std::move(poll)),
      order_(*grid_),
      tape_(grid_, kernels),
      pins_(find_pins(*grid_, traits)) {
  for (const int node : order_.node_before) {
    cut_before_.push_back(order_.after_node[node] == node ? node : grid_->n_nodes());
  }
  if (traits.is_linear()) find_distinct_gaps();
}

void Approximation::find_distinct_gaps() {
  const Sites gaps = grid_->gaps();
  std::vector<const double*> columns;
  for (Formulas* step : {&steps_->transition, &steps_->add_events}) {
    if (!step->exists()) continue;
    for (const auto& [slot, given] : step->forward().given_columns) {
      columns.push_back(gaps.columns[given]);
    }
  }
  std::map<std::vector<double>, int> kinds;
  std::vector<double> key(columns.size());
  kind_of_gap_.resize(grid_->n_nodes());
  for (const int node : order_.gaps) {
    for (std::size_t i = 0; i < key.size(); ++i) key[i] = std::fmin(columns[i][node], INFINITY);
    const auto [kind, is_new] = kinds.try_emplace(key, kinds.size());
    if (is_new) distinct_gaps_.push_back(node);
    kind_of_gap_[node] = kind->second;
  }
}

Approximation::Scope Approximation::distinct_gaps() const {
  if (!traits_->is_linear()) return all_gaps();
  return {batch_of(distinct_gaps_), &kind_of_gap_, static_cast<int>(distinct_gaps_.size())};
}

Table* Approximation::make_table(int rows, int places, bool is_term) {
  Table* table = tape_.table(rows, places);
  if (is_term) terms_.push_back(table);
  return table;
}

Operand Approximation::apply(Formulas& step, const Scope& scope,
                             std::initializer_list<Operand> inputs, double scalar) {
  const Operand result(make_table(step.rows(), scope.size), scope.places);
  tape_.run(step, scope.batch, inputs, {result}, scalar);
  return result;
}

double Approximation::log_likelihood() const {
  double sum = 0;
  for (const Table* table : terms_) sum += table->sum();
  return sum;
}

Approximation::Flows Approximation::find_flows(const Scope& gaps, Operand left, Operand right,
                                               Table* sensitivity, Operand to_left,
                                               Operand to_right) {
  constexpr double kMostDoublings = 60;
  Operand flow(make_table(steps_->transition.rows(), gaps.size), gaps.places);
  tape_.run(steps_->transition, gaps.batch, {left, right, sensitivity}, {flow, to_left, to_right});
  Flows flows{{}, nullptr, gaps.places};
  if (steps_->integrate.exists()) {
    Table sizes(1, gaps.size);
    tape_.run(steps_->measure, gaps.batch, {flow}, {{&sizes, gaps.places}});
    tape_.forget_run();
    double size = kShortFlow;
    for (const double each : sizes.values) size = std::fmax(size, each);
    const auto doublings =
        static_cast<int>(std::min(std::ceil(std::log2(size / kShortFlow)), kMostDoublings));
    flow = apply(steps_->integrate, gaps, {flow}, std::ldexp(1, -doublings));
    for (int done = 0; done < doublings; ++done) {
      flows.halves.push_back(flow.table);
      flow = apply(steps_->doubling, gaps, {flow});
    }
  }
  flows.halves.push_back(flow.table);
  flows.with_events =
      (traits_->has_events ? apply(steps_->add_events, gaps, {left, flow}) : flow).table;
  return flows;
}

// ---- The filter ----

void Approximation::predict_anew(Batch nodes) {
  const Scope scope{nodes, &order_.series_of_node, grid_->n_series()};
  const Operand before(filtered_, &order_.after_node_before);
  const Operand flow = find_flows(scope, before, before).whole();
  const Operand predicted = apply(steps_->predict, scope, {before, flow});
  tape_.run(steps_->relinearise, nodes, {before, predicted, {}}, {filtered_}, 1);
}

Operand Approximation::fit_anew(Batch rows) {
  const Scope scope{rows, &order_.series_of_row, grid_->n_series()};
  StandInSteps& steps = steps_->at_rows;
  const Operand predicted(filtered_, &order_.before_row);
  Operand near = predicted;
  for (int round = steps_->reads_near ? kReadingRounds : 1;; --round) {
    const Operand cavities = apply(steps.remove, scope, {near, predicted, {}, {}}, 1);
    const Operand factors(make_table(steps.fit.rows(), scope.size), scope.places);
    tape_.run(steps.fit, rows, {near, cavities},
              {factors, round == 1 ? reading_terms_ : nullptr, {}, {}});
    if (round == 1) return factors;
    const Operand law(make_table(filtered_->rows, scope.size), scope.places);
    tape_.run(steps.absorb, rows, {predicted, factors}, {law, {}});
    near = apply(steps_->relinearise, scope, {near, law, {}}, 1);
  }
}

double Approximation::filter(const VectorXd& parameters) {
  constexpr int kTurnsPerPoll = 1024;
  tape_.set_parameters(parameters);
  tape_.rewind();
  terms_.clear();
  StandInSteps& at_rows = steps_->at_rows;
  filtered_ = make_table(steps_->start.rows(), grid_->n_nodes() + grid_->n_rows());
  reading_terms_ = make_table(at_rows.fit.rows(1), grid_->n_rows(), true);
  tape_.run(steps_->start, batch_of(order_.series), {{}},
            {{filtered_, &order_.first_node}, make_table(1, grid_->n_series(), true)});
  const Operand before(filtered_, &order_.before_row);
  const Operand after(filtered_, &order_.after_row);

  // What is linear is found for all the sites at once, and the rest in turn.
  const Tape::Call* predict = nullptr;
  if (traits_->is_linear()) {
    const Operand flows = find_flows(distinct_gaps(), {}, {}).whole();
    predict =
        &tape_.call(steps_->predict, {{filtered_, &order_.after_node_before}, flows}, {filtered_});
  }
  const Tape::Call* absorb = nullptr;
  if (is_exact()) {
    Table* factors = make_table(at_rows.fit.rows(), grid_->n_rows());
    tape_.run(at_rows.fit, batch_of(order_.rows), {{}, {}}, {factors, reading_terms_, {}, {}});
    absorb = &tape_.call(at_rows.absorb, {before, factors}, {after, reading_terms_});
  }
  const Tape::Mark mark = tape_.mark();
  for (std::size_t t = 0; t < order_.turns.size(); ++t) {
    const auto& [nodes, first_batch, end_batch] = order_.turns[t];
    if (t > 0) predict != nullptr ? tape_.run(*predict, nodes) : predict_anew(nodes);
    for (int k = first_batch; k < end_batch; ++k) {
      const Batch rows = order_.row_batches[k];
      tape_.run(is_exact()
                    ? *absorb
                    : tape_.call(at_rows.absorb, {before, fit_anew(rows)}, {after, reading_terms_}),
                rows);
    }
    if (!is_exact()) tape_.rewind(mark);
    if (t % kTurnsPerPoll == 0) poll_();
  }
  return log_likelihood();
}

const Table& Approximation::filtered_laws() {
  const Scope nodes{batch_of(order_.nodes), nullptr, grid_->n_nodes()};
  return *apply(steps_->expand, nodes, {{filtered_, &order_.after_node}}).table;
}

// ---- The smoother ----

Approximation::Pass Approximation::run_pass(const Point& about, const Flows* known,
                                            Horizon horizon) {
  poll_();
  terms_.clear();
  const int n = grid_->n_nodes();
  const int rows = about.near->rows;
  Pass pass;
  pass.about = about;
  Table* own = make_table(rows, n);
  Table* terms = make_table(1, n, true);
  pass.later = make_table(rows, n + 1);
  const Operand near_before(about.near, &order_.node_before);
  const Operand later_before(pass.later,
                             horizon == Horizon::kAllData ? &order_.node_before : &cut_before_);
  pass.flows = known != nullptr ? *known
                                : find_flows(distinct_gaps(), near_before, about.near,
                                             about.sensitivity, later_before, own);
  const auto fit = [&](Formulas& step, const Indices& sites, const Indices& nodes,
                       Table* cavities) {
    const auto size = static_cast<int>(sites.size());
    Table* factors = make_table(step.rows(), size);
    if (step.rows(1) == 0) return factors;
    tape_.run(step, batch_of(sites), {{about.near, &nodes}, cavities},
              {factors, make_table(step.rows(1), size, true), {own, &nodes}, {terms, &nodes}});
    return factors;
  };
  pass.row_factors = fit(steps_->at_rows.fit, order_.rows, order_.node_of_row, about.row_cavities);
  pass.start_factors =
      fit(steps_->at_starts.fit, order_.series, order_.first_node, about.start_cavities);
  Table* initial = make_table(rows, grid_->n_series());
  tape_.run(steps_->start, batch_of(order_.series), {{about.near, &order_.first_node}},
            {initial, {terms, &order_.first_node}}, 1);

  pass.kernels = make_table(steps_->step_back.rows(), n);
  const Tape::Call& step_back =
      tape_.call(steps_->step_back, {pass.flows.whole(), near_before, about.near, own, pass.later},
                 {pass.kernels, later_before, terms});
  for (std::size_t t = order_.turns.size(); t-- > 1;) tape_.run(step_back, order_.turns[t].nodes);
  pass.laws = make_table(rows, n);
  tape_.run(steps_->step_back_to_start, batch_of(order_.first_node),
            {{initial, &order_.series_of_node}, about.near, own, pass.later}, {pass.laws, terms});
  pass.log_likelihood = log_likelihood();
  return pass;
}

Approximation::Point Approximation::next_point(const Pass& pass, const Linearisation& settings) {
  const double step = settings.step;
  const Point& about = pass.about;
  const int n = grid_->n_nodes();
  const Operand near_before(about.near, &order_.node_before);
  const Operand law_before(pass.laws, &order_.node_before);
  const Operand flows = pass.flows.whole();
  const Tape::Call& step_forward =
      tape_.call(steps_->step_forward, {pass.kernels, flows, near_before, law_before}, {pass.laws});
  for (std::size_t t = 1; t < order_.turns.size(); ++t) {
    tape_.run(step_forward, order_.turns[t].nodes);
  }
  const auto remove = [&](Formulas& formulas, const Indices& sites, const Indices& nodes,
                          Table* factors, Table* cavities) {
    return apply(formulas, {batch_of(sites), nullptr, static_cast<int>(sites.size())},
                 {{about.near, &nodes}, {pass.laws, &nodes}, factors, cavities}, step)
        .table;
  };
  const Scope all_nodes{batch_of(order_.nodes), nullptr, n};
  const Operand laws =
      settings.is_lifted ? apply(steps_->lift, all_nodes, {pass.laws}) : Operand(pass.laws);
  Point next{apply(steps_->relinearise, all_nodes, {about.near, laws, &pins_}, step).table,
             remove(steps_->at_rows.remove, order_.rows, order_.node_of_row, pass.row_factors,
                    about.row_cavities),
             remove(steps_->at_starts.remove, order_.series, order_.first_node, pass.start_factors,
                    about.start_cavities),
             nullptr};
  if (steps_->sense.exists()) {
    next.sensitivity = apply(steps_->sense, all_gaps(),
                             {pass.kernels, flows, near_before, law_before,
                              pass.flows.halves.back(), about.sensitivity},
                             step)
                           .table;
  }
  return next;
}

bool Approximation::run_pair(const VectorXd& parameters, Linearisation& about, Horizon horizon) {
  tape_.set_parameters(parameters);
  tape_.rewind();
  first_ = run_pass({&about.near, &about.row_cavities, &about.start_cavities, &about.sensitivity},
                    nullptr, Horizon::kAllData);
  last_ =
      run_pass(next_point(first_, about), traits_->is_linear() ? &first_.flows : nullptr, horizon);
  return std::isfinite(last_.log_likelihood);
}

double Approximation::iterate(const VectorXd& parameters, Linearisation& about, double tolerance,
                              int most_pairs) {
  const auto moves_between = [&](const Point& from, const Point& to) {
    Table moves(traits_->n_states(), grid_->n_nodes());
    tape_.run(steps_->compare, batch_of(order_.nodes), {from.near, to.near}, {&moves});
    tape_.forget_run();
    return moves;
  };
  for (int pair = 1;; ++pair) {
    if (!run_pair(parameters, about)) return NAN;
    const Table moves = moves_between(first_.about, last_.about);
    const double squares = inner_product(moves, moves);
    const double change = std::abs(last_.log_likelihood - first_.log_likelihood) / about.step +
                          squares / (grid_->n_nodes() * about.step * about.step);
    if (!std::isfinite(change)) return NAN;
    if (change < tolerance || pair == most_pairs) {
      return change < kUnsettled ? last_.log_likelihood : NAN;
    }
    const Point end = next_point(last_, about);
    // As in Aitken's method, the step is that which would have left no second move.
    const double ratio = inner_product(moves, moves_between(last_.about, end)) / squares;
    keep(end, about);
    if (ratio < 1) about.step = std::clamp(about.step / (1 - ratio), kLeastStep, 1.0);
  }
}

Linearisation Approximation::linearise(const VectorXd& parameters, bool is_lifted) {
  filter(parameters);
  const Operand filtered(filtered_, &order_.after_node);
  const Scope nodes{batch_of(order_.nodes), nullptr, grid_->n_nodes()};
  Table* near = apply(steps_->relinearise, nodes, {filtered, filtered, &pins_}).table;
  const auto cavities = [&](Formulas& remove, const Indices& sites, const Indices& places) {
    return apply(remove, {batch_of(sites), nullptr, static_cast<int>(sites.size())},
                 {{near, &places}, {filtered_, &places}, {}, {}}, 1)
        .table;
  };
  Linearisation about;
  about.is_lifted = is_lifted;
  keep({near, cavities(steps_->at_rows.remove, order_.rows, order_.node_of_row),
        cavities(steps_->at_starts.remove, order_.series, order_.first_node), nullptr},
       about);
  iterate(parameters, about, kSettled, kMostFirstPairs);
  return about;
}

double Approximation::smooth(const VectorXd& parameters, Linearisation& about) {
  return iterate(parameters, about, kNearlySettled, kMostPairs);
}

double Approximation::smooth_roughly(const VectorXd& parameters, Linearisation& about) {
  return iterate(parameters, about, kRoughlySettled, kMostPairs);
}

Operand Approximation::find_responses() {
  const std::vector<Table*>& halves = last_.flows.halves;
  const auto doublings = static_cast<int>(halves.size()) - 1;
  Operand responses =
      apply(steps_->respond, all_gaps(),
            {{last_.about.near, &order_.node_before}, last_.about.near}, std::ldexp(1, -doublings));
  for (int done = 0; done < doublings; ++done) {
    responses = apply(steps_->double_responses, all_gaps(),
                      {{halves[done], last_.flows.places}, responses});
  }
  return responses;
}

const Table& Approximation::inner_information() {
  return *apply(steps_->weigh_inner_noise, all_gaps(),
                {last_.kernels, last_.flows.whole(), find_responses()})
              .table;
}

Table& Approximation::draw_rows(Drawn drawn) {
  auto found = steps_->draws.find(drawn);
  if (found == steps_->draws.end()) {
    const std::pair made(steps_->make_first_draw(drawn), steps_->make_next_draw(drawn));
    found = steps_->draws.emplace(drawn, made).first;
  }
  auto& [first_draw, next_draw] = found->second;
  const Operand near_before(last_.about.near, &order_.node_before);
  const Operand responses = drawn == Drawn::kIncrements ? find_responses() : Operand();
  const Operand rows = apply(next_draw, all_gaps(),
                             {last_.kernels, last_.flows.whole(), near_before, &pins_, responses});
  tape_.run(first_draw, batch_of(order_.first_node), {last_.laws, &pins_}, {rows});
  return *rows.table;
}

Table Approximation::twist_rows() {
  const int d = traits_->n_states();
  const Scope nodes{batch_of(order_.nodes), nullptr, grid_->n_nodes()};
  const Table& messages = *apply(steps_->expand, nodes, {last_.later}).table;
  Table twists(d + messages.rows, grid_->n_nodes());
  for (const int node : order_.nodes) {
    std::copy_n(last_.about.near->at(node), d, twists.at(node));
    std::copy_n(messages.at(node), messages.rows, twists.at(node) + d);
  }
  return twists;
}

VectorXd Approximation::gradient(const std::function<void()>& seed) {
  tape_.clear_adjoints();
  if (seed) {
    seed();
  } else {
    for (Table* table : terms_) std::fill(table->adjoints.begin(), table->adjoints.end(), 1);
  }
  return tape_.reverse();
}

Lanes means_of(const Table& laws, int n_states, int n_nodes) {
  Lanes means(n_states, n_nodes);
  for (int node = 0; node < n_nodes; ++node) {
    for (int i = 0; i < n_states; ++i) means[i][node] = laws.at(node)[i];
  }
  return means;
}

}  // namespace sdebridge
