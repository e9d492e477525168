// Splitting lines into fields and reading numbers. Only space, tab, CR and LF separate.
#pragma once

#include <charconv>
#include <cstdlib>

#include "arrays.h"

inline bool IsBlank(char c) { return c == ' ' || c == '\t' || c == '\r'; }

inline uint64_t EightBytes(const char* at) {
  uint64_t bytes;
  std::memcpy(&bytes, at, 8);
  return bytes;
}

class FieldReader {
 public:
  explicit FieldReader(std::string_view text) : at_(text.data()), end_(at_ + text.size()) { Load(at_); }

  bool Done() const { return at_ == end_; }
  int64_t line() const { return line_; }

  // Empty at the end of the line.
  std::string_view Next() {
    for (;;) {
      while (!marks_) Load(window_ + 64);
      const char* const mark = window_ + __builtin_ctzll(marks_);
      const std::string_view field(at_, mark - at_);
      if (mark == end_ || *mark == '\n') return at_ = mark, field;
      marks_ &= marks_ - 1;
      if (!IsBlank(*mark)) continue;  // other control characters belong to words
      at_ = mark + 1;
      if (!field.empty()) return field;
    }
  }

  // Call once Next() has come back empty.
  void EndLine() {
    if (at_ != end_) ++at_, marks_ &= marks_ - 1;
    ++line_;
  }

 private:
  // Sets a bit for each of 64 bytes that is a space or below, or is past the end. Finding a field
  // then need not wait for the one before it.
  void Load(const char* window) {
    window_ = window, marks_ = 0;
    char last[64];
    if (end_ - window < 64) {
      std::fill(std::copy(window, end_, last), last + 64, 0);
      window = last;
    }
    for (int i = 0; i < 64; i += 8) {
      const uint64_t bytes = EightBytes(window + i);
      const uint64_t low = ~(((bytes & 0x7F7F7F7F7F7F7F7F) + 0x5F5F5F5F5F5F5F5F) | bytes) & 0x8080808080808080;
      marks_ |= (low * 0x0002040810204081 >> 56) << i;
    }
  }

  const char *at_, *end_, *window_;
  uint64_t marks_;
  int64_t line_ = 0;
};

inline constexpr double kPowers[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                     1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};

// The usual log-probability, without a loop: after `skip` bytes, a digit, a point and up to eight
// decimals, in a field of at least eight bytes.
inline std::optional<double> ParseShortDecimal(std::string_view field, size_t skip) {
  const size_t decimals = field.size() - skip - 2;
  if (field.size() < 8 || decimals > 8 || field[skip + 1] != '.') return {};
  const unsigned whole = field[skip] - '0';
  uint64_t digits = EightBytes(field.data() + field.size() - 8) ^ 0x3030303030303030;
  digits &= ~0ull << 8 * (8 - decimals);
  if (whole > 9 || ((digits | (digits + 0x7676767676767676)) & 0x8080808080808080)) return {};
  digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF;
  digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFF;
  const uint32_t fraction = digits * 10000 + (digits >> 32);
  return (whole * kPowers[decimals] + fraction) / kPowers[decimals];
}

// NaN if the field is not a number.
inline double ParseNumber(std::string_view field) {
  if (field.empty()) return NAN;
  const bool negative = field[0] == '-';
  if (const auto size = ParseShortDecimal(field, negative)) return negative ? -*size : *size;
  uint64_t mantissa = 0;
  size_t i = negative;
  const auto read_digits = [&] {
    const size_t first = i;
    for (unsigned digit; i < field.size() && (digit = field[i] - '0') < 10; ++i) {
      mantissa = mantissa * 10 + digit;
    }
    return i - first;
  };
  const size_t whole = read_digits();
  const size_t decimals = i < field.size() && field[i] == '.' ? (++i, read_digits()) : 0;
  if (i == field.size() && whole + decimals > 0 && whole + decimals <= 15) {
    const double value = static_cast<int64_t>(mantissa) / kPowers[decimals];
    return negative ? -value : value;
  }
  const std::string terminated(field);
  char* end;
  const double value = std::strtod(terminated.c_str(), &end);
  return end == terminated.c_str() + terminated.size() ? value : NAN;
}

// The shortest digits that read back as the same value.
template <class T>
void AppendNumber(ByteWriter& out, T value) {
  char* digits = out.Room(32);
  out.Advance(std::to_chars(digits, digits + 32, value).ptr - digits);
}
