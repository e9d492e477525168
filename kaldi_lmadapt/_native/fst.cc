// The states of OpenFst `vector` files: read into arrays, or written straight from a model.
#include "fst.h"

#include "trie.h"

namespace {

py::tuple ReadVectorStates(const Array<uint8_t>& bytes, int64_t state_count) {
  ByteReader in{View(bytes)};
  std::vector<float> finals;
  std::vector<int64_t> offsets{0};
  std::vector<FstArc> arcs;
  WithoutGil([&] {
    arcs.reserve(in.bytes.size() / sizeof(FstArc));
    // A writer that could not seek leaves the count at -1.
    while (state_count < 0 ? in.position < in.bytes.size()
                           : static_cast<int64_t>(finals.size()) < state_count) {
      finals.push_back(in.Read<float>());
      for (int64_t left = in.Read<int64_t>(); left != 0; --left) {
        Require(left > 0, "count");
        arcs.push_back(in.Read<FstArc>());
      }
      offsets.push_back(arcs.size());
    }
  });
  return py::make_tuple(ToNumpy(std::move(finals)), ToNumpy(std::move(offsets)),
                        ToNumpy(std::move(arcs)));
}

// Where an arc into a history really goes, and the backoff cost of the states skipped on the way.
struct Landing {
  int32_t state;
  float cost;
};

py::array_t<uint8_t> GrammarStates(const Trie& trie, int level, const Array<int32_t>& history_array,
                                   const std::vector<Array<Landing>>& landing_arrays,
                                   const Array<int32_t>& label_array, int32_t end_word,
                                   int32_t backoff_label) {
  const Span<int32_t> histories(history_array), labels(label_array);
  const std::vector<Span<Landing>> landings(landing_arrays.begin(), landing_arrays.end());
  const Trie::Level& children = trie.level(level + 1);
  // A state is a final cost, a count and its arcs: at most one for each child and one to back off.
  constexpr int64_t kStateBytes = sizeof(float) + sizeof(int64_t);
  const auto children_of = [&](int64_t i) { return trie.Children({level, histories[i]}); };
  const int64_t child_count = histories.size ? children_of(histories.size - 1).second - children_of(0).first : 0;
  Require(child_count >= 0);
  py::array_t<uint8_t> bytes(sizeof(FstArc) * (child_count + histories.size) + kStateBytes * histories.size);
  uint8_t *const begin = bytes.mutable_data(), *const limit = begin + bytes.size(), *at = begin;
  WithoutGil([&] {
    const bool is_top = level + 1 == trie.order();
    const Span<Landing> after = landings.at(level + !is_top), shorter = landings.at(std::max(level - 1, 0));
    const auto arc = [](int32_t ilabel, int32_t olabel, double log10_weight, Landing landing) {
      return FstArc{ilabel, olabel, static_cast<float>(landing.cost - kLn10 * log10_weight), landing.state};
    };
    const auto by_label = [](const FstArc& a, const FstArc& b) { return a.ilabel < b.ilabel; };
    for (const int32_t index : histories) {
      const Node history{level, index};
      auto [child, end] = trie.Children(history);
      Require(kStateBytes + (end - child + 1) * int64_t{sizeof(FstArc)} <= limit - at);
      FstArc* const arcs = reinterpret_cast<FstArc*>(at + kStateBytes);
      float final_cost = kInfinity;
      int64_t count = 0;
      bool sorted = true;
      auto add = [&, previous = 0](FstArc next) mutable {
        sorted &= previous <= next.ilabel;
        previous = next.ilabel, arcs[count++] = next;
      };
      for (; child < end; ++child) {
        if (is_top && child + 24 < children.suffix.size) __builtin_prefetch(after.data + children.suffix[child + 24]);
        const float logprob = children.logprob.at(child);
        if (children.word[child] == end_word) {
          final_cost = -kLn10 * logprob;
        } else if (const int32_t label = labels.at(children.word[child]); label > 0) {
          add(arc(label, label, logprob, after.at(is_top ? children.suffix.at(child) : child)));
        }
      }
      if (level > 0) add(arc(backoff_label, 0, trie.Backoff(history), shorter.at(trie.Suffix(history).index)));
      if (!sorted) std::sort(arcs, arcs + count, by_label);
      std::memcpy(at, &final_cost, sizeof final_cost);
      std::memcpy(at + sizeof final_cost, &count, sizeof count);
      at += kStateBytes + count * sizeof(FstArc);
    }
  });
  return py::array_t<uint8_t>(at - begin, begin, bytes);
}

}  // namespace

void BindFst(py::module_& m) {
  PYBIND11_NUMPY_DTYPE(FstArc, ilabel, olabel, weight, target);
  PYBIND11_NUMPY_DTYPE(Landing, state, cost);
  m.attr("FST_ARC") = py::dtype::of<FstArc>();
  m.attr("LANDING") = py::dtype::of<Landing>();
  m.def("read_vector_states", ReadVectorStates);
  m.def("grammar_states", GrammarStates);
}
