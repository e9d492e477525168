// A hash table over one level of a trie, for when there are more lookups than n-grams.
#include "arrays.h"

namespace {

constexpr int kAhead = 32;  // how many items ahead slots are prefetched

class ChildTable {
 public:
  ChildTable(Array<int32_t> offset_array, const Array<int32_t>& word_array)
      : offset_array_(std::move(offset_array)),
        offsets_(offset_array_),
        size_(word_array.size() * 3 / 2 + 1),
        slot_array_(size_),  // numpy asks for huge pages, which scattered reads gain from
        slots_(reinterpret_cast<Slot*>(slot_array_.mutable_data())) {
    const Span<int32_t> words(word_array);
    py::gil_scoped_release released;
    std::fill_n(slots_, size_, Slot{-1, -1});
    for (int64_t parent = 0, ahead = 0; parent + 1 < offsets_.size; ++parent) {
      for (auto [child, end] = Range(offsets_, parent, words.size); child < end; ++child) {
        if (child + kAhead < words.size) {
          while (offsets_.at(ahead + 1) <= child + kAhead) ++ahead;
          __builtin_prefetch(slots_ + Home(ahead, words[child + kAhead]), 1);
        }
        uint64_t at = Home(parent, words[child]);
        while (slots_[at].child >= 0) at = Next(at);
        slots_[at] = {words[child], static_cast<int32_t>(child)};
      }
    }
  }

  py::array_t<int32_t> Find(const Array<int32_t>& parent_array, const Array<int32_t>& word_array) const {
    const Span<int32_t> parents(parent_array), words(word_array);
    Require(parents.size == words.size);
    return ToNumpy(WithoutGil([&] {
      std::vector<int32_t> found(parents.size);
      for (int64_t i = 0; i < parents.size; ++i) {
        if (i + kAhead < parents.size) {
          const Slot* home = slots_ + Home(parents[i + kAhead], words[i + kAhead]);
          __builtin_prefetch(home), __builtin_prefetch(home + 6);  // a probe may cross a cache line
        }
        found[i] = parents[i] < 0 ? -1 : Child(parents[i], words[i]);
      }
      return found;
    }));
  }

 private:
  // The parent is not stored, since a child's index tells it.
  struct Slot {
    int32_t word, child;
  };

  uint64_t Home(uint32_t parent, uint32_t word) const {
    const uint64_t hash = parent * 0x9E3779B97F4A7C15 + word * 0xC2B2AE3D27D4EB4F;
    return (hash >> 32) * size_ >> 32;
  }
  uint64_t Next(uint64_t at) const { return at + 1 < size_ ? at + 1 : 0; }

  int32_t Child(int32_t parent, int32_t word) const {
    const int32_t begin = offsets_.at(parent), end = offsets_.at(int64_t{parent} + 1);
    for (uint64_t at = Home(parent, word);; at = Next(at)) {
      const Slot slot = slots_[at];
      if (slot.child < 0 || (slot.word == word && begin <= slot.child && slot.child < end)) {
        return slot.child;
      }
    }
  }

  const Array<int32_t> offset_array_;
  const Span<int32_t> offsets_;
  const uint64_t size_;
  py::array_t<int64_t> slot_array_;
  Slot* const slots_;
};

}  // namespace

void BindChildTable(py::module_& m) {
  py::class_<ChildTable>(m, "ChildTable")
      .def(py::init<Array<int32_t>, const Array<int32_t>&>())
      .def("find", &ChildTable::Find);
}
