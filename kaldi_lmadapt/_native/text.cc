// Running text and ARPA n-gram lines.
#include "fields.h"
#include "word_index.h"

namespace {

constexpr int32_t kUnknown = -1, kEndOfLine = -2;
constexpr float kLogZero = -99;

// Looks words up a batch behind the parser, by when their slots are in the cache.
class WordReader {
 public:
  WordReader(WordIndex& index, std::string_view text, bool grow)
      : index_(index), text_end_(text.data() + text.size()), grow_(grow) {}

  // An empty word stands for the end of a line.
  void Push(std::string_view word) {
    batch_[count_++] = index_.Prepare(word, text_end_);
    if (count_ == std::size(batch_)) Flush();
  }

  std::vector<int32_t>& Flush() {
    ids_.resize(ids_.size() + count_);
    std::transform(batch_, batch_ + count_, ids_.end() - count_, [&](const WordIndex::Key& key) {
      return key.word.empty() ? kEndOfLine : grow_ ? index_.Add(key) : index_.Find(key);
    });
    count_ = 0;
    return ids_;
  }

 private:
  WordIndex& index_;
  const char* const text_end_;
  const bool grow_;
  WordIndex::Key batch_[64];
  size_t count_ = 0;
  std::vector<int32_t> ids_;
};

template <bool kGrow>
py::array_t<int32_t> Tokenize(WordIndex& index, const Array<uint8_t>& text) {
  FieldReader fields(View(text));
  return ToNumpy(WithoutGil([&] {
    WordReader words(index, View(text), kGrow);
    while (!fields.Done()) {
      const auto word = fields.Next();
      words.Push(word);
      if (word.empty()) fields.EndLine();
    }
    return std::move(words.Flush());
  }));
}

float ParseLogValue(std::string_view field, const char* code, int64_t line) {
  const double value = ParseNumber(field);
  Require(value < 1e3, code, line);  // also false for NaN
  return value < -1e3 ? kLogZero : value;
}

// Unigram lines define the words; longer n-grams only look them up, so they can share the index.
py::tuple ParseNgrams(WordIndex& index, const Array<uint8_t>& bytes, int order) {
  WordReader words(index, View(bytes), order == 1);
  std::vector<float> logprobs, backoffs;
  const int64_t line_count = WithoutGil([&] {
    FieldReader fields(View(bytes));
    for (; !fields.Done(); fields.EndLine()) {
      const auto first = fields.Next();
      if (first.empty()) continue;
      logprobs.push_back(ParseLogValue(first, "logprob", fields.line()));
      Require(logprobs.back() < 1e-3, "positive", fields.line());
      for (int k = 0; k < order; ++k) {
        const auto word = fields.Next();
        Require(!word.empty(), "few", fields.line());
        words.Push(word);
      }
      const auto last = fields.Next();
      backoffs.push_back(last.empty() ? 0 : ParseLogValue(last, "backoff", fields.line()));
      Require(fields.Next().empty(), "many", fields.line());
    }
    const auto& ids = words.Flush();
    const auto unknown = std::find(ids.begin(), ids.end(), kUnknown);
    Require(unknown == ids.end(), "word", (unknown - ids.begin()) / order);
    return fields.line();
  });
  return py::make_tuple(ToNumpy(std::move(words.Flush())), ToNumpy(std::move(logprobs)),
                        ToNumpy(std::move(backoffs)), line_count);
}

// The eight decimal digits of a number, one to a byte, the leading one lowest.
uint64_t EightDigits(uint32_t number) {
  const uint64_t fours = number / 10000 | uint64_t{number % 10000} << 32;
  const uint64_t hundreds = (fours * 10486 >> 20) & 0x7F0000007F;
  const uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
  const uint64_t tens = (twos * 103 >> 10) & 0x000F000F000F000F;
  return tens | (twos - 10 * tens) << 8;
}

// Writes digits that read back as the same value, in at most 16 bytes. Nearly all
// log-probabilities need only seven or eight decimals, which is several times faster.
char* PutLogValue(char* at, float value) {
  const float size = std::fabs(value);
  if (size < 10) {
    const int32_t seven = size * 1e7 + 0.5, eight = size * 1e8 + 0.5;
    const int32_t scaled = static_cast<float>(seven / 1e7) == size ? 10 * seven : eight;
    if (static_cast<float>(scaled / 1e8) == size) {
      *at = '-', at += value < 0;
      at[0] = '0' + scaled / 100'000'000, at[1] = '.';
      const uint64_t digits = EightDigits(scaled % 100'000'000), text = digits | 0x3030303030303030;
      std::memcpy(at + 2, &text, 8);
      return digits ? at + 10 - __builtin_clzll(digits) / 8 : at + 1;
    }
  }
  return std::to_chars(at, at + 16, value).ptr;
}

py::array_t<uint8_t> FormatNgrams(const WordIndex& index, const Array<int32_t>& ngrams,
                                  const Array<float>& logprob_array,
                                  const Array<float>& backoff_array) {
  const int64_t order = ngrams.shape(1);
  const Span<int32_t> words(ngrams);
  const Span<float> logprobs(logprob_array), backoffs(backoff_array);
  Require(words.size == logprobs.size * order);
  const size_t room = WithoutGil([&] {
    size_t total = 40 * logprobs.size;
    for (const int32_t word : words) total += index.Word(word).size() + 1;
    return total;
  });
  py::array_t<uint8_t> text(room);
  char* const begin = reinterpret_cast<char*>(text.mutable_data());
  const char* const end = WithoutGil([&] {
    char* at = begin;
    for (int64_t i = 0; i < logprobs.size; ++i) {
      at = PutLogValue(at, logprobs[i]);
      for (int64_t k = 0; k < order; ++k) {
        *at = k ? ' ' : '\t';
        at = index.PutWord(at + 1, words[i * order + k]);
      }
      if (backoffs.size && !std::isnan(backoffs.at(i))) *at = '\t', at = PutLogValue(at + 1, backoffs[i]);
      *at++ = '\n';
    }
    return at;
  });
  return py::array_t<uint8_t>(end - begin, text.data(), text);
}

}  // namespace

void BindText(py::module_& m) {
  m.attr("END_OF_LINE") = kEndOfLine;
  py::class_<WordIndex>(m, "WordIndex")
      .def(py::init<>())
      .def("__len__", &WordIndex::size)
      .def("joined", [](const WordIndex& index) { return py::bytes(index.joined()); })
      .def("find",
           [](const WordIndex& index, std::string_view word) { return index.Find(index.Prepare(word)); })
      .def("word", [](const WordIndex& index, int32_t id) { return py::bytes(index.Word(id)); })
      .def("add_text", Tokenize<true>)
      .def("find_text", Tokenize<false>);
  m.def("parse_ngrams", ParseNgrams);
  m.def("format_ngrams", FormatNgrams);
}
