// Words to dense ids and back.
#pragma once

#include "arrays.h"

class WordIndex {
 public:
  int32_t size() const { return starts_.size() - 1; }
  // Every word, each followed by a newline.
  const std::string& joined() const { return joined_; }

  std::string_view Word(int32_t id) const {
    Require(id >= 0 && id < size());
    return {joined_.data() + starts_[id], starts_[id + 1] - starts_[id] - 1};
  }

  // Copies a word and returns its end. It may write 16 bytes, since a fixed size needs no call.
  char* PutWord(char* at, int32_t id) const {
    const size_t start = starts_[id], length = starts_[id + 1] - start - 1;
    if (length <= 16 && start + 16 <= joined_.size()) {
      std::memcpy(at, joined_.data() + start, 16);
    } else {
      std::memcpy(at, joined_.data() + start, length);
    }
    return at + length;
  }

  // `head` and `tail` are a word's first 11 bytes and its length, so most words are told apart by
  // one cache line.
  struct Key {
    std::string_view word;
    uint64_t head;
    uint32_t tail, hash;
  };

  // Also starts loading the word's slot, so that a later Find need not wait for it. Bytes up to
  // `readable` may be loaded, which saves branches on the length.
  Key Prepare(std::string_view word, const char* readable) const {
    constexpr uint64_t kOdd = 0x9E3779B97F4A7C15;
    const size_t length = std::min(word.size(), kShort + 1);
    uint64_t bytes[2] = {}, masks[2];
    if (readable - word.data() >= 16) {
      std::memcpy(bytes, word.data(), 16);
    } else {
      std::copy_n(word.data(), length, reinterpret_cast<char*>(bytes));
    }
    std::memcpy(masks, kMasks + 16 - length, 16);
    const uint64_t head = bytes[0] & masks[0];
    const uint32_t tail = (bytes[1] & masks[1]) << 8 | length;
    uint64_t hash = head * kOdd + tail;
    for (size_t i = kShort; i < word.size(); ++i) hash = (hash ^ hash >> 32 ^ word[i]) * kOdd;
    hash = (hash ^ hash >> 32) * kOdd >> 32;
    __builtin_prefetch(&slots_[hash & (slots_.size() - 1)]);
    return {word, head, tail, static_cast<uint32_t>(hash)};
  }
  Key Prepare(std::string_view word) const { return Prepare(word, word.data() + word.size()); }

  int32_t Find(const Key& key) const { return slots_[Probe(key)].id; }

  int32_t Add(const Key& key) {
    Slot& slot = slots_[Probe(key)];
    if (slot.id >= 0) return slot.id;
    slot = {key.head, key.tail, size()};
    joined_.append(key.word).push_back('\n');
    starts_.push_back(joined_.size());
    if (starts_.size() * 5 > slots_.size() * 3) Grow();
    return size() - 1;
  }

 private:
  static constexpr size_t kShort = 11;
  static constexpr int8_t kMasks[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};

  struct Slot {
    uint64_t head = 0;
    uint32_t tail = 0;
    int32_t id = -1;
  };

  size_t Probe(const Key& key) const {
    for (size_t i = key.hash;; ++i) {
      i &= slots_.size() - 1;
      const Slot& slot = slots_[i];
      if (slot.id < 0) return i;
      if (slot.head == key.head && slot.tail == key.tail &&
          (key.word.size() <= kShort || Word(slot.id) == key.word)) {
        return i;
      }
    }
  }

  // Early words are mostly the common ones, so they get first choice of the slots.
  void Grow() {
    slots_.assign(slots_.size() * 2, Slot{});
    for (int32_t id = 0; id < size(); ++id) {
      const Key key = Prepare(Word(id), joined_.data() + joined_.size());
      slots_[Probe(key)] = {key.head, key.tail, id};
    }
  }

  std::string joined_;
  std::vector<size_t> starts_{0};
  std::vector<Slot> slots_{64};
};
