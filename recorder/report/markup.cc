#include "recorder/report/markup.h"

#include <algorithm>
#include <array>
#include <cstdio>

#include "recorder/capture/quoting.h"

namespace flakerec {
namespace {

// More backticks than `text` has in a row.
std::string Fence(std::string_view text, size_t shortest) {
  std::string fence(shortest, '`');
  size_t run = 0;
  for (const char c : text) {
    run = c == '`' ? run + 1 : 0;
    if (run == fence.size()) fence += '`';
  }
  return fence;
}

}  // namespace

std::string PlainText(std::string_view text) {
  std::string plain;
  while (true) {
    const size_t end = text.find_first_of("\n\t");
    plain += Printable(WithoutColours(text.substr(0, end)));
    if (end == std::string_view::npos) return plain;
    plain += text[end];
    text.remove_prefix(end + 1);
  }
}

std::string HtmlText(std::string_view text) {
  std::string html;
  for (const char c : PlainText(text)) {
    if (std::string_view("&<>\"'").find(c) == std::string_view::npos) {
      html += c;
    } else {
      html += "&#" + std::to_string(c) + ";";
    }
  }
  return html;
}

std::string HtmlElement(std::string_view tag, std::string_view style, std::string_view text) {
  std::string html = "<" + std::string(tag);
  if (!style.empty()) html += " class=\"" + HtmlText(style) + "\"";
  return html + ">" + HtmlText(text) + "</" + std::string(tag) + ">";
}

std::string MarkdownCode(std::string_view text) {
  const std::string fence = Fence(text, 1);
  return fence + " " + Printable(text) + " " + fence;
}

std::string MarkdownBlock(std::string_view text) {
  const std::string plain = PlainText(text);
  const std::string fence = Fence(plain, 3);
  return fence + "text\n" + plain + "\n" + fence + "\n";
}

std::string SizeText(uint64_t bytes) {
  if (bytes < 1024) return CountText(bytes, "byte");
  constexpr std::string_view kPrefixes = "KMGT";
  double size = static_cast<double>(bytes) / 1024;
  size_t power = 0;
  for (; size >= 1024 && power + 1 < kPrefixes.size(); ++power) size /= 1024;
  std::array<char, 32> text{};
  snprintf(text.data(), text.size(), "%.1f %cB", size, kPrefixes[power]);
  return text.data();
}

std::string CountText(uint64_t count, std::string_view noun) {
  return std::to_string(count) + " " + std::string(noun) + (count == 1 ? "" : "s");
}

}  // namespace flakerec
