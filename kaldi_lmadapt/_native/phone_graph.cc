// Walks over a decoding graph, HCLr.fst or HCLG.fst, phone by phone.
#include <unordered_map>
#include <unordered_set>

#include "fst.h"
#include "key_index.h"

namespace {

// A transition id. Ids outside the table are disambiguation symbols, and read as id 0.
struct Transition {
  int32_t phone, state;  // `state` is Kaldi's transition state
  float cost;            // what the HMM adds to a path that takes it
  bool starts, ends;     // whether it is a phone's first, or last
  bool repeats;          // a self-loop or a way back, which leads to nothing new
};

struct Word {
  int32_t label;
  std::vector<int32_t> phones;
};

using PhoneSet = std::vector<uint8_t>;
using Costs = std::unordered_map<uint64_t, double>;

constexpr int kMaxPhones = 300;       // in a word
constexpr int kMaxVisits = 2000;      // for one word; a phone loop for <unk> has no end
constexpr int kMaxDepth = 3000;       // of recursion
constexpr size_t kMaxKept = 1 << 21;  // remembered costs

class PhoneGraph {
 public:
  // The arcs come as bytes, since a mapped file does not align them.
  PhoneGraph(Array<float> finals, Array<int64_t> offsets, Array<uint8_t> arcs, int32_t start,
             Array<Transition> transitions, int32_t phone_count)
      : kept_{finals, offsets, arcs, transitions}, finals_(finals), offsets_(offsets), arcs_(arcs),
        transitions_(transitions), start_(start), phone_count_(phone_count) {
    for (const Transition& id : transitions_) Require(0 <= id.phone && id.phone < phone_count);
  }

  // Every path from the start through one word, as (label, state of its first arc, cost, phones).
  py::tuple FirstWords(const Array<bool>& begin_array, const Array<bool>& end_array, int32_t backoff) {
    const Span<bool> begins_word(begin_array), ends_word(end_array);
    std::vector<int32_t> labels, sources, phones;
    std::vector<int64_t> offsets{0};
    std::vector<float> costs;
    WithoutGil([&] {
      struct Path {
        int32_t state, prefix, label, source, phone, length;
        float cost;
      };
      KeyIndex prefixes, visited;
      std::unordered_map<int32_t, int> visits;
      std::vector<Path> stack{{start_, prefixes.Add({-1, 0}).first, 0, -1, 0, 0, 0}};
      while (!stack.empty()) {
        const Path path = stack.back();
        stack.pop_back();
        ForArcs(path.state, [&](const FstArc& arc, const Transition& id) {
          if (backoff && arc.olabel == backoff) return;
          Path next = path;
          next.state = arc.target;
          next.cost += arc.weight - id.cost;
          next.label = path.label ? path.label : arc.olabel;
          if (id.starts) {
            if (ends_word.at(path.phone) || begins_word.at(id.phone) != !path.length) return;
            if (!path.length) next.source = path.state;
            if (++next.length > kMaxPhones) return;
            next.phone = id.phone;
            next.prefix = prefixes.Add({path.prefix, id.phone}).first;
          }
          const bool is_whole = next.label && ends_word.at(next.phone);
          if (!visited.Add({is_whole ? -1 : next.state, next.prefix, next.label, next.source}).second) return;
          Require(visited.size() < 4 * ArcCount() + 10000, "tangled");
          if (next.label && ++visits[next.label] > kMaxVisits) return;
          if (!is_whole) return stack.push_back(next);
          for (int32_t at = next.prefix; at; at = prefixes[at][0]) phones.push_back(prefixes[at][1]);
          std::reverse(phones.begin() + offsets.back(), phones.end());
          offsets.push_back(phones.size());
          labels.push_back(next.label), sources.push_back(next.source), costs.push_back(next.cost);
        });
      }
    });
    return py::make_tuple(ToNumpy(std::move(labels)), ToNumpy(std::move(sources)), ToNumpy(std::move(costs)),
                          ToNumpy(std::move(offsets)), ToNumpy(std::move(phones)));
  }

  // The cost, HMMs apart, of saying these phones and this label alone from a state to the end.
  double Cost(int32_t state, int32_t label, std::vector<int32_t> phones, bool at_once) {
    Costs known;
    return Rest({label, std::move(phones)}, state, 0, !label, at_once, known, 0);
  }

  // The phones that can begin next after a state, on paths that stay below state `limit`.
  py::array_t<uint8_t> NextPhones(int32_t state, int32_t limit) {
    PhoneSet phones(phone_count_);
    work_ = 0;
    wide_states_.clear();
    AddNextPhones(state, limit, phones, 0);
    return ToNumpy(std::move(phones));
  }

  // Visits each state with each phone that leads to it. Returns
  // - (left phone, transition state) pairs below state `original`, with the right phones of each;
  // - (state, left phone, first phone) rows, with the mean cost of that phone's probes, for each
  //   state from which the probes of all its first phones can be said.
  py::tuple Survey(const std::vector<std::pair<int32_t, std::vector<int32_t>>>& probe_list, int32_t original) {
    std::vector<int32_t> pairs, rows;
    std::vector<uint8_t> rights;
    std::vector<float> costs;
    WithoutGil([&] {
      std::vector<std::vector<std::pair<Word, Costs>>> probes(phone_count_);
      for (const auto& [label, phones] : probe_list) probes.at(phones.at(0)).push_back({{label, phones}, {}});
      struct Node {
        int32_t state, left, phone;  // `left` is -1 once `phone` has ended
      };
      std::unordered_map<uint64_t, PhoneSet> contexts;
      std::vector<int32_t> first_arrival(finals_.size, -1);
      std::unordered_set<uint64_t> other_arrivals;
      std::vector<Node> stack{{start_, -1, 0}};
      std::vector<int32_t> firsts;
      size_t remembered = 0;
      work_ = 0;
      wide_states_.clear();
      while (!stack.empty()) {
        const Node node = stack.back();
        stack.pop_back();
        firsts.clear();
        ForArcs(node.state, [&](const FstArc& arc, const Transition& id) {
          Node next{arc.target, node.left, node.phone};
          if (id.phone) {
            Require(id.starts ? node.left < 0 : node.left >= 0 && id.phone == node.phone, "order");
            const int32_t left = id.starts ? node.phone : node.left;
            if (node.state < original && arc.target < original) {
              auto& phones = contexts.try_emplace(Key(left, id.state), phone_count_).first->second;
              AddNextPhones(arc.target, original, phones, 0);
            }
            if (id.starts && !probes[id.phone].empty()) firsts.push_back(id.phone);
            next = {arc.target, id.ends ? -1 : left, id.phone};
          }
          const int32_t arrival = (next.left + 1) * phone_count_ + next.phone;
          int32_t& first = first_arrival.at(next.state);
          if (first == arrival || (first >= 0 && !other_arrivals.insert(Key(next.state, arrival)).second)) return;
          if (first < 0) first = arrival;
          stack.push_back(next);
        });
        std::sort(firsts.begin(), firsts.end());
        firsts.erase(std::unique(firsts.begin(), firsts.end()), firsts.end());
        const size_t before = costs.size();
        for (const int32_t phone : firsts) {
          double total = 0;
          for (auto& [word, known] : probes[phone]) {
            remembered -= known.size();
            if (total < kInfinity) total += Rest(word, node.state, 0, false, true, known, 0);
            remembered += known.size();
          }
          if (!(total < kInfinity)) {
            costs.resize(before), rows.resize(3 * before);
            break;
          }
          costs.push_back(total / probes[phone].size());
          rows.insert(rows.end(), {node.state, node.phone, phone});
        }
        if (remembered < kMaxKept) continue;
        remembered = 0;
        for (auto& group : probes) {
          for (auto& probe : group) probe.second = {};
        }
      }
      for (const auto& [key, phones] : contexts) {
        pairs.insert(pairs.end(), {static_cast<int32_t>(key >> 32), static_cast<int32_t>(key)});
        rights.insert(rights.end(), phones.begin(), phones.end());
      }
    });
    return py::make_tuple(ToNumpy(std::move(pairs)), ToNumpy(std::move(rights)), ToNumpy(std::move(rows)),
                          ToNumpy(std::move(costs)));
  }

 private:
  static uint64_t Key(uint32_t high, uint32_t low) { return uint64_t{high} << 32 | low; }
  int64_t ArcCount() const { return arcs_.size / sizeof(FstArc); }

  // Visits the arcs that lead on, each with its transition.
  template <class Visit>
  void ForArcs(int32_t state, Visit visit) const {
    for (auto [at, end] = Range(offsets_, state, ArcCount()); at < end; ++at) {
      FstArc arc;
      std::memcpy(&arc, arcs_.data + at * sizeof arc, sizeof arc);
      const Transition& id = transitions_.at(arc.ilabel < transitions_.size ? arc.ilabel : 0);
      if (arc.target != state && !id.repeats) visit(arc, id);
    }
  }

  // Phone 0 stands for the end of the utterance.
  void AddNextPhones(int32_t state, int32_t original, PhoneSet& phones, int depth) {
    Require(depth < kMaxDepth && ++work_ < 200 * ArcCount() + 10000, "tangled");
    const auto add_to = [&](PhoneSet& set) {
      set[0] |= finals_.at(state) < kInfinity;
      ForArcs(state, [&](const FstArc& arc, const Transition& id) {
        if (arc.target >= original) return;
        if (id.starts) set[id.phone] = true;
        else AddNextPhones(arc.target, original, set, depth + 1);
      });
    };
    const auto [begin, end] = Range(offsets_, state, ArcCount());
    if (end - begin < 24) return add_to(phones);
    const auto [entry, is_new] = wide_states_.try_emplace(state, phone_count_);
    PhoneSet& known = entry->second;
    if (is_new) add_to(known);
    for (int32_t phone = 0; phone < phone_count_; ++phone) phones[phone] |= known[phone];
  }

  // With `at_once`, the first arc must be that of the first phone.
  double Rest(const Word& word, int32_t state, size_t said, bool labelled, bool at_once, Costs& known,
              int depth) const {
    Require(depth < kMaxDepth, "tangled");
    const uint64_t key = Key(state, 2 * said + labelled);
    if (!at_once) {
      if (const auto [entry, is_new] = known.try_emplace(key, kInfinity); !is_new) return entry->second;
    }
    double best = labelled && said == word.phones.size() ? finals_.at(state) : kInfinity;
    ForArcs(state, [&](const FstArc& arc, const Transition& id) {
      if (id.starts ? said == word.phones.size() || id.phone != word.phones[said] : at_once) return;
      if (arc.olabel && (labelled || arc.olabel != word.label)) return;
      const double rest = Rest(word, arc.target, said + id.starts, labelled || arc.olabel, false, known, depth + 1);
      best = std::min(best, arc.weight - id.cost + rest);
    });
    return at_once ? best : known[key] = best;
  }

  std::vector<py::object> kept_;
  Span<float> finals_;
  Span<int64_t> offsets_;
  Span<uint8_t> arcs_;
  Span<Transition> transitions_;
  int32_t start_, phone_count_;
  std::unordered_map<int32_t, PhoneSet> wide_states_;  // the next phones of states with many arcs
  int64_t work_ = 0;
};

// Where each of `count` lists of intervals starts, in 32-bit cells, and where the last one ends.
// A list is its int64 length, two cells for each interval, and one more.
py::array_t<int64_t> IntervalListOffsets(const Array<int32_t>& cell_array, int64_t count) {
  const Span<int32_t> cells(cell_array);
  std::vector<int64_t> offsets{0};
  for (; count > 0; --count) {
    const int64_t at = offsets.back();
    Require(cells.at(at) >= 0 && cells.at(at + 1) == 0);
    offsets.push_back(at + 3 + int64_t{2} * cells[at]);
  }
  Require(offsets.back() <= cells.size);
  return ToNumpy(std::move(offsets));
}

}  // namespace

void BindPhoneGraph(py::module_& m) {
  PYBIND11_NUMPY_DTYPE(Transition, phone, state, cost, starts, ends, repeats);
  m.attr("TRANSITION") = py::dtype::of<Transition>();
  py::class_<PhoneGraph>(m, "PhoneGraph")
      .def(py::init<Array<float>, Array<int64_t>, Array<uint8_t>, int32_t, Array<Transition>, int32_t>())
      .def("first_words", &PhoneGraph::FirstWords)
      .def("cost", &PhoneGraph::Cost)
      .def("next_phones", &PhoneGraph::NextPhones)
      .def("survey", &PhoneGraph::Survey);
  m.def("interval_list_offsets", IntervalListOffsets);
}
