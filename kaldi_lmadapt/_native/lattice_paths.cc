// Walks over a lattice: sorting, the best path, extra costs and posteriors.
#include <numeric>
#include <queue>

#include "lattice.h"

std::vector<Arc> Canonical(std::vector<Arc> arcs, int32_t state_count, int32_t start) {
  if (start < 0) return {};
  const auto by_source = [](const Arc& a, const Arc& b) { return a.source < b.source; };
  if (!std::is_sorted(arcs.begin(), arcs.end(), by_source)) {
    std::stable_sort(arcs.begin(), arcs.end(), by_source);
  }
  std::vector<int32_t> first(state_count + 1), entering(state_count), order;
  for (const Arc& arc : arcs) {
    Require(arc.source >= 0 && std::max(arc.source, arc.target) < state_count, "state");
    ++first[arc.source + 1];
  }
  std::partial_sum(first.begin(), first.end(), first.begin());
  const auto leaving = [&](int32_t s) { return Span(arcs.data() + first[s], first[s + 1] - first[s]); };

  size_t reached = 0;
  for (std::vector<int32_t> stack{start}; !stack.empty(); ++reached) {
    const int32_t state = stack.back();
    stack.pop_back();
    for (const Arc& arc : leaving(state)) {
      Require(arc.target != start, "cycle");
      if (arc.target != kFinal && entering[arc.target]++ == 0) stack.push_back(arc.target);
    }
  }
  // Lowest id first, so a lattice that is already sorted keeps its numbers.
  std::priority_queue<int32_t, std::vector<int32_t>, std::greater<>> ready;
  for (ready.push(start); !ready.empty();) {
    order.push_back(ready.top());
    ready.pop();
    for (const Arc& arc : leaving(order.back())) {
      if (arc.target != kFinal && --entering[arc.target] == 0) ready.push(arc.target);
    }
  }
  Require(order.size() == reached, "cycle");

  std::vector<bool> useful(state_count);
  const auto leads_on = [&](const Arc& arc) { return arc.target == kFinal || useful[arc.target]; };
  for (auto state = order.rbegin(); state != order.rend(); ++state) {
    useful[*state] = std::any_of(leaving(*state).begin(), leaving(*state).end(), leads_on);
  }
  std::vector<int32_t> number(state_count);
  int32_t count = 0;
  for (const int32_t state : order) number[state] = useful[state] ? count++ : kFinal;
  std::vector<Arc> sorted;
  sorted.reserve(arcs.size());
  for (const int32_t state : order) {
    for (Arc arc : leaving(state)) {
      if (!leads_on(arc)) continue;
      arc.source = number[state];
      if (arc.target != kFinal) arc.target = number[arc.target];
      sorted.push_back(arc);
    }
  }
  return sorted;
}

namespace {

std::vector<int32_t> BestPath(Span<Arc> arcs, Span<double> costs) {
  const StateTable states(arcs);
  std::vector<double> to_end(states.size() + 1, 0);
  std::vector<int32_t> choice(states.size(), -1), path;
  for (int64_t i = arcs.size - 1; i >= 0; --i) {
    const int32_t source = arcs[i].source;
    const double cost = costs.at(i) + to_end[states.Slot(arcs[i].target)];
    if (choice[source] < 0 || cost <= to_end[source]) to_end[source] = cost, choice[source] = i;
  }
  for (int32_t state = arcs.size ? 0 : kFinal; state != kFinal; state = arcs[path.back()].target) {
    path.push_back(choice[state]);
  }
  return path;
}

// How much the best path through each arc costs beyond the best of all. It is summed from
// differences that are exactly 0 on a state's best arc, so any threshold leaves whole paths.
std::vector<double> ExtraCosts(Span<Arc> arcs, Span<double> costs) {
  const StateTable states(arcs);
  std::vector<double> to_end(states.size() + 1, kInfinity), of_state = to_end, extra(arcs.size);
  to_end.back() = of_state[0] = 0;
  for (int64_t i = arcs.size - 1; i >= 0; --i) {
    extra[i] = costs.at(i) + to_end[states.Slot(arcs[i].target)];
    to_end[arcs[i].source] = std::min(to_end[arcs[i].source], extra[i]);
  }
  for (int64_t i = 0; i < arcs.size; ++i) {
    const int32_t source = arcs[i].source, target = states.Slot(arcs[i].target);
    extra[i] = of_state[source] + (extra[i] == to_end[source] ? 0 : extra[i] - to_end[source]);
    of_state[target] = std::min(of_state[target], extra[i]);
  }
  return extra;
}

double AddCosts(double a, double b) {
  if (a > b) std::swap(a, b);
  return b - a < 30 ? a - std::log1p(std::exp(a - b)) : a;
}

std::vector<double> Posteriors(Span<Arc> arcs, Span<double> costs) {
  const StateTable states(arcs);
  std::vector<double> to_end(states.size() + 1, kInfinity), visits(states.size() + 1, 0);
  to_end.back() = 0;
  for (int64_t i = arcs.size - 1; i >= 0; --i) {
    double& total = to_end[arcs[i].source];
    total = AddCosts(total, costs.at(i) + to_end[states.Slot(arcs[i].target)]);
  }
  std::vector<double> posteriors(arcs.size);
  visits[0] = 1;
  for (int64_t i = 0; i < arcs.size; ++i) {
    const int32_t source = arcs[i].source, target = states.Slot(arcs[i].target);
    posteriors[i] = visits[source] * std::exp(to_end[source] - costs[i] - to_end[target]);
    visits[target] += posteriors[i];
  }
  return posteriors;
}

template <auto Walk>
auto Bound(const Array<Arc>& arc_array, const Array<double>& cost_array) {
  const Span<Arc> arcs(arc_array);
  const Span<double> costs(cost_array);
  return ToNumpy(WithoutGil([&] { return Walk(arcs, costs); }));
}

}  // namespace

void BindLatticePaths(py::module_& m) {
  m.def("best_path", Bound<BestPath>);
  m.def("extra_costs", Bound<ExtraCosts>);
  m.def("arc_posteriors", Bound<Posteriors>);
  m.def("sort_lattice", [](const Array<Arc>& arcs, int32_t state_count) {
    Require(state_count > 0);
    return ToNumpy(Canonical({arcs.data(), arcs.data() + arcs.size()}, state_count, 0));
  });
}
